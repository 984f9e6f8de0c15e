//! Who may be where: checks, loaders' lists and explanations.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{ASKED_AT_ONCE, Desk, Problem};
use crate::engine::{Explanation, FolderView, GroupView, Reason, Subject, SubjectView, Verdict};
use crate::ledger::{Paging, Removal, RemovalFilter};
use crate::service::questions::{Question, Screened};
use crate::wire;

pub const MAX_CANDIDATES: usize = 1_000_000;
/// Candidates judged in one hold on an engine.
const CHUNK: usize = 10_000;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Check {
    pub verdict: Verdict,
    pub reasons: Vec<Reason>,
    /// Why the verdict is `unknown`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Refused {
    pub subject: Subject,
    pub reasons: Vec<Reason>,
}

/// Both lists keep the candidates' order.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Filtered {
    pub eligible: Vec<Subject>,
    pub ineligible: Vec<Refused>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Explained {
    #[serde(flatten)]
    pub explanation: Explanation,
    /// The membership's open case.
    pub case: Option<Removal>,
}

impl Desk {
    /// Fails only on a malformed request: whatever else goes wrong makes the verdict `unknown`.
    pub async fn check(&self, group: &str, subject: &Subject) -> Result<Check, Problem> {
        let asking = async {
            let partition = self.partition_of(subject).await?;
            self.ask::<Vec<Reason>>(
                partition,
                Question::Check { group: group.into(), subject: subject.clone() },
            )
            .await
        };
        let switched_off = self.node().is_some() && !self.config().hook_enable;
        let check = match if switched_off { Ok(Vec::new()) } else { asking.await } {
            Ok(reasons) if reasons.is_empty() => {
                Check { verdict: Verdict::Allowed, reasons, cause: None }
            }
            Ok(reasons) => Check { verdict: Verdict::Vetoed, reasons, cause: None },
            Err(invalid @ Problem::Invalid(_)) => return Err(invalid),
            Err(other) => Check {
                verdict: Verdict::Unknown,
                reasons: Vec::new(),
                cause: Some(other.to_string()),
            },
        };
        metrics::counter!("eligd_checks_total", "verdict" => <&str>::from(check.verdict))
            .increment(1);
        Ok(check)
    }

    /// Splits a loader's candidates. Any unknown answer fails the whole call, since a loader
    /// would take a short list as an order to remove the rest.
    pub async fn filter(
        &self,
        group: Option<String>,
        requirements: Vec<String>,
        candidates: Vec<Subject>,
    ) -> Result<Filtered, Problem> {
        if group.is_none() && requirements.is_empty() {
            return Err(Problem::Invalid("name a group, or at least one requirement".into()));
        }
        if candidates.len() > MAX_CANDIDATES {
            return Err(Problem::Invalid(format!(
                "the list has over {MAX_CANDIDATES} subjects; split it"
            )));
        }
        let (count, mut places) =
            (self.partition_count().await?, BTreeMap::<i32, Vec<usize>>::new());
        for (at, Subject { source, id }) in candidates.iter().enumerate() {
            wire::check_subject(source, id)
                .map_err(|it| Problem::Invalid(format!("subject {}: {it}", at + 1)))?;
            places.entry(wire::partition_of(source, id, count)).or_default().push(at);
        }
        let chunks = places.iter().flat_map(|(&partition, all)| {
            all.chunks(CHUNK).map(move |it| (partition, it.to_vec()))
        });
        let asked = stream::iter(chunks.collect::<Vec<_>>()).map(|(partition, places)| {
            let subjects = places.iter().map(|&at| candidates[at].clone()).collect();
            let question = Question::Screen {
                group: group.clone(),
                requirements: requirements.clone(),
                subjects,
            };
            async move {
                self.ask::<Screened>(partition, question).await.map(|screened| (places, screened))
            }
        });
        let (mut refused, mut applied) = (BTreeMap::new(), BTreeSet::new());
        for (places, screened) in
            asked.buffer_unordered(ASKED_AT_ONCE).try_collect::<Vec<_>>().await?
        {
            refused.extend(
                screened
                    .refused
                    .into_iter()
                    .filter_map(|(at, reasons)| Some((*places.get(at)?, reasons))),
            );
            applied.extend(screened.requirements);
        }
        if refused.len() == candidates.len() {
            self.refuse_empty_populations(&applied).await?;
        }
        let mut filtered = Filtered::default();
        for (at, subject) in candidates.into_iter().enumerate() {
            match refused.remove(&at) {
                Some(reasons) => filtered.ineligible.push(Refused { subject, reasons }),
                None => filtered.eligible.push(subject),
            }
        }
        Ok(filtered)
    }

    async fn refuse_empty_populations(
        &self,
        requirements: &BTreeSet<String>,
    ) -> Result<(), Problem> {
        let sizes = self.ledger.populations().await?;
        match requirements
            .iter()
            .find(|&id| self.config().failsafe.enable && sizes.get(id) == Some(&0))
        {
            Some(id) => Err(Problem::Unavailable(format!(
                "the population of {id} is empty; check the registry"
            ))),
            None => Ok(()),
        }
    }

    pub async fn explain(&self, group: &str, subject: &Subject) -> Result<Explained, Problem> {
        let question = Question::Explain { group: group.into(), subject: subject.clone() };
        let explanation: Explanation =
            self.ask(self.partition_of(subject).await?, question).await?;
        let (group, subject) = (Some(explanation.group_id.clone()), Some(subject.to_string()));
        let cases = self
            .ledger
            .removals(&RemovalFilter { group, subject, ..Default::default() }, &Paging::default())
            .await?;
        Ok(Explained {
            explanation,
            case: cases.items.into_iter().find(|case| case.state.is_open()),
        })
    }

    pub async fn subject(&self, subject: &Subject) -> Result<SubjectView, Problem> {
        self.ask(self.partition_of(subject).await?, Question::Subject(subject.clone())).await
    }

    pub async fn group(&self, name: &str) -> Result<GroupView, Problem> {
        self.ask_anyone(Question::Group(name.into())).await
    }

    pub async fn folder(&self, name: &str) -> Result<FolderView, Problem> {
        self.ask_anyone(Question::Folder(name.into())).await
    }

    /// How many live groups have this in their name, and the first of them.
    pub async fn search(&self, text: &str) -> Result<(u64, Vec<String>), Problem> {
        self.ask_anyone(Question::Search(text.into())).await
    }

    /// The requirements that a subject may see and assign, as a member of their `assigners`.
    pub async fn assignable(&self, subject: &Subject) -> Result<Vec<String>, Problem> {
        let config = self.config();
        let groups: Vec<_> =
            config.requirement.values().flat_map(|it| it.assigners.clone()).collect();
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        let question = Question::MemberOf { subject: subject.clone(), groups };
        let own: Vec<String> = self.ask(self.partition_of(subject).await?, question).await?;
        let assignable = config
            .requirement
            .iter()
            .filter(|(_, it)| it.assigners.iter().any(|group| own.contains(group)));
        Ok(assignable.map(|(id, _)| id.clone()).collect())
    }
}
