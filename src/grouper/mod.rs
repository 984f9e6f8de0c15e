//! Works with a stock Grouper: its configuration, its change log, its tables and its web services.

mod applier;
mod change_log;
mod commands;
mod doctor;
mod entry;
mod esb;
mod feed;
mod offline;
mod outlet;
mod poller;
mod properties;
mod receiver;
mod recheck;
mod settings;
mod source;
mod tables;
mod translate;
mod web;

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use self::applier::Applier;
pub use self::doctor::{Grade, examine};
use self::feed::Feed;
pub use self::properties::Properties;
use self::receiver::Receiver;
pub use self::source::GrouperSource;
use crate::config::FeedKind;
use crate::kafka::KafkaError;
use crate::ledger::LedgerError;
use crate::service::{self, Node};
use crate::text::{FileError, Lines};

/// The name under which the change log's sequence numbers count.
const PUBLISHER: &str = "grouper";
/// The subject source of groups.
const GROUPS: &str = "g:gsa";
const NON_FLATTENED: &str = "changeLog.includeNonFlattenedMemberships";

#[derive(Debug, thiserror::Error)]
pub enum GrouperError {
    #[error("Grouper's database failed: {0}; check grouper.database_url and that role's rights")]
    Database(#[from] sqlx::Error),
    #[error("Grouper's web services failed: {0}; check [grouper.web_services]")]
    Web(String),
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    /// Trying again may help.
    #[error("{0}")]
    Busy(&'static str),
    #[error("{0}")]
    Unusable(String),
}

type Result<T, E = GrouperError> = std::result::Result<T, E>;

fn only_flattened() -> String {
    format!(
        "Grouper's change log has only flattened memberships, which do not say who is a direct \
         member; set {NON_FLATTENED} = true in grouper-loader.properties"
    )
}

/// Pauses that double while failures go on.
#[derive(Default)]
struct BackOff(Duration);

impl BackOff {
    async fn after(&mut self, work: &'static str, error: GrouperError) {
        service::failed(work, error);
        self.0 = (2 * self.0).clamp(Duration::from_millis(500), Duration::from_secs(30));
        tokio::time::sleep(self.0).await;
    }
}

/// The output of `eligd grouper convert`, and what its user should know about it.
pub struct Converted {
    pub text: String,
    pub notes: Vec<String>,
}

/// Turns `.properties` files into a configuration, or files of ESB messages into an events file.
pub fn convert(paths: &[PathBuf]) -> Result<Converted, FileError> {
    let (mut properties, mut history) = (Properties::default(), offline::History::default());
    let (mut kind, mut name) = (None, String::new());
    for path in paths {
        let lines = Lines::open(path)?;
        name = lines.name().to_owned();
        let text = lines.into_text()?;
        let is_json = text.trim_start().starts_with(['{', '[']);
        if *kind.get_or_insert(is_json) != is_json {
            let problem = "properties and ESB messages give different results; convert them apart";
            return Err(FileError { file: name, line: None, problem: problem.into() });
        }
        if is_json {
            esb::read(&name, &text)?.into_iter().for_each(|entry| history.take(entry));
        } else {
            properties.read(&name, &text)?;
        }
    }
    if kind == Some(true) { history.finish(&name) } else { settings::convert(properties, &name) }
}

/// The parts that run inside `eligd run`. Without `[grouper]` there are none.
#[derive(Default)]
pub struct Integration {
    poller: Option<Feed>,
    receiver: Option<Arc<Receiver>>,
    applier: Option<Applier>,
}

impl Integration {
    pub fn new(node: &Arc<Node>) -> Result<Self> {
        let Some(config) = &node.config().grouper else { return Ok(Self::default()) };
        let feed = || Feed::new(node.clone(), config.clone());
        let applier = config.web_services.as_ref().map(|web| Applier::new(node, config, web));
        Ok(Self {
            poller: (config.feed == FeedKind::ChangeLog).then(feed),
            receiver: config.esb_secret.clone().map(|secret| Receiver::new(feed(), secret)),
            applier: applier.transpose()?,
        })
    }

    /// They check their own secret.
    pub fn routes(&self) -> axum::Router {
        self.receiver.clone().map(Receiver::routes).unwrap_or_default()
    }

    pub async fn run(self) -> Infallible {
        use futures_util::future::OptionFuture;
        tokio::join!(
            OptionFuture::from(self.poller.map(poller::run)),
            OptionFuture::from(self.receiver.map(Receiver::start)),
            OptionFuture::from(self.applier.map(Applier::run)),
        );
        std::future::pending().await
    }
}
