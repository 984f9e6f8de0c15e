//! Everything that people and programs can ask of a site. The API, the console and the command
//! line all come through here, with or without an instance of their own.

mod columns;
mod controls;
mod eligibility;
mod plan;
mod status;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::columns::{Columns, columns, or_blank};
pub use self::controls::{ExemptionRequest, RequirementView};
pub use self::eligibility::{Check, Explained, Filtered, MAX_CANDIDATES};
pub use self::plan::{Plan, PlanRequest};
pub use self::status::{Obstacle, Status};
use super::Node;
use super::questions::Question;
use crate::config::Config;
use crate::engine::{Millis, Subject};
use crate::kafka::KafkaError;
use crate::ledger::{Ledger, LedgerError};
use crate::snapshot::{SnapshotError, Source, SourceError};
use crate::text::time;
use crate::wire;

/// Where instances put questions to each other.
pub const ASK_PATH: &str = "/internal/ask";
const ASKED_AT_ONCE: usize = 4;
const OWNERS_FRESH: Millis = 1_000;

/// Why a request was not met. The text names the cause and the remedy.
#[derive(Clone, Debug, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Problem {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    /// Trying again may help.
    #[error("{0}")]
    Unavailable(String),
}

impl From<LedgerError> for Problem {
    fn from(error: LedgerError) -> Self {
        match error {
            LedgerError::NotFound(text) => Self::NotFound(text),
            LedgerError::Invalid(text) => Self::Invalid(text),
            LedgerError::Refused(text) => Self::Conflict(text),
            other => Self::Unavailable(other.to_string()),
        }
    }
}

impl From<KafkaError> for Problem {
    fn from(error: KafkaError) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<SnapshotError> for Problem {
    fn from(error: SnapshotError) -> Self {
        match error {
            SnapshotError::Kafka(_) | SnapshotError::Ledger(_) => {
                Self::Unavailable(error.to_string())
            }
            _ => Self::Conflict(error.to_string()),
        }
    }
}

/// Finds the snapshot source that a configuration names.
pub type Sources = fn(&Config) -> Result<Option<Box<dyn Source>>, SourceError>;

#[derive(Clone)]
enum Home {
    Instance(Arc<Node>),
    Outside(Arc<Config>),
}

/// Each partition's owner, and when the ledger said so.
type Owners = (Millis, Arc<[Option<String>]>);

#[derive(Clone)]
pub struct Desk {
    home: Home,
    pub ledger: Ledger,
    sources: Sources,
    client: reqwest::Client,
    owners: Arc<Mutex<Owners>>,
}

impl Desk {
    pub fn inside(node: Arc<Node>, sources: Sources) -> Result<Self, Problem> {
        Self::new(node.ledger.clone(), Home::Instance(node), sources)
    }

    /// For a process that holds no partition.
    pub fn outside(config: Config, ledger: Ledger, sources: Sources) -> Result<Self, Problem> {
        Self::new(ledger, Home::Outside(Arc::new(config)), sources)
    }

    fn new(ledger: Ledger, home: Home, sources: Sources) -> Result<Self, Problem> {
        // The site's secret goes to instances alone: through no proxy, and after no redirect.
        let client =
            reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        let client = client.connect_timeout(Duration::from_secs(2)).build();
        let client = client.map_err(|error| Problem::Unavailable(error.to_string()))?;
        Ok(Self { home, ledger, sources, client, owners: Arc::default() })
    }

    pub fn config(&self) -> Arc<Config> {
        match &self.home {
            Home::Instance(node) => node.config(),
            Home::Outside(config) => config.clone(),
        }
    }

    fn node(&self) -> Option<&Node> {
        match &self.home {
            Home::Instance(node) => Some(node),
            Home::Outside(_) => None,
        }
    }

    async fn owners(&self) -> Result<Arc<[Option<String>]>, Problem> {
        let (at, known) = self.owners.lock().clone();
        if at > time::now() - OWNERS_FRESH && known.iter().all(Option::is_some) {
            return Ok(known);
        }
        let records = self.ledger.partitions(time::now()).await?.into_iter();
        let owners: Arc<[_]> = records.filter(|it| it.number >= 0).map(|it| it.owner).collect();
        if owners.iter().all(Option::is_none) {
            return Err(Problem::Unavailable(
                "no eligd is running on this database; start `eligd run`".into(),
            ));
        }
        *self.owners.lock() = (time::now(), owners.clone());
        Ok(owners)
    }

    async fn partition_count(&self) -> Result<i32, Problem> {
        match self.node().and_then(Node::partition_count) {
            Some(count) => Ok(count),
            None => Ok(self.owners().await?.len() as i32),
        }
    }

    async fn partition_of(&self, subject: &Subject) -> Result<i32, Problem> {
        wire::check_subject(&subject.source, &subject.id)
            .map_err(|it| Problem::Invalid(it.to_string()))?;
        Ok(wire::partition_of(&subject.source, &subject.id, self.partition_count().await?))
    }

    /// Every instance holds the whole structure, so any can answer.
    async fn ask_anyone<T: DeserializeOwned>(&self, question: Question) -> Result<T, Problem> {
        let own = self.node().and_then(|node| node.own_partitions().first().copied());
        let partition = match own {
            Some(partition) => partition,
            None => self.owners().await?.iter().position(Option::is_some).unwrap_or(0) as i32,
        };
        self.ask(partition, question).await
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        partition: i32,
        question: Question,
    ) -> Result<T, Problem> {
        let answer = match self.node().filter(|node| node.owns(partition)) {
            Some(node) => node.answer(partition, question).await?,
            None => self
                .ask_owner(partition, &question)
                .await
                .inspect_err(|_| self.owners.lock().0 = 0)?,
        };
        serde_json::from_value(answer).map_err(|error| {
            Problem::Unavailable(format!("an instance's answer is unreadable: {error}"))
        })
    }

    async fn ask_owner(
        &self,
        partition: i32,
        question: &Question,
    ) -> Result<serde_json::Value, Problem> {
        let owner = self.owners().await?.get(partition as usize).cloned().flatten();
        let owner = owner.ok_or_else(|| {
            Problem::Unavailable(format!("partition {partition} has no owner yet; try again"))
        })?;
        let timeout =
            Duration::from_secs(if matches!(question, Question::Check { .. }) { 5 } else { 50 });
        let request = self
            .client
            .post(format!("{owner}{ASK_PATH}"))
            .bearer_auth(&self.ledger.secret)
            .timeout(timeout);
        let asking = async {
            request.json(&(partition, question)).send().await?.error_for_status()?.json().await
        };
        asking.await.unwrap_or_else(|error: reqwest::Error| {
            let error = error.without_url();
            Err(Problem::Unavailable(format!(
                "cannot ask the instance at {owner}: {error}; check its http.advertise"
            )))
        })
    }
}
