//! What people change: assignments, exemptions, holds, rollbacks and doubts.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::Requests;
use super::problem::Problem;
use crate::clock;
use crate::engine::{Assignment, Owner, Subject};
use crate::ledger::{AssignmentRecord, ExemptionRecord, Hold, NewExemption, RemovalFilter};
use crate::service::deliver::{Output, Relay};
use crate::text::{did_you_mean, time};
use crate::wire::{self, pb};

const MAX_REASON: usize = 2_000;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RequirementView {
    pub id: String,
    pub label: String,
    pub description: String,
    pub index: i64,
    pub attribute: String,
    pub require_group: Option<String>,
    pub require_folder: Option<String>,
    pub read_only: bool,
    pub grace_seconds: i64,
}

#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ExemptionRequest {
    pub subject: Subject,
    /// A group's name or id. Give this, a requirement, or both.
    pub group: Option<String>,
    pub requirement: Option<String>,
    pub reason: String,
    /// A time, or a span from now such as `30d`.
    pub expires: String,
}

impl Requests {
    /// In display order.
    pub fn requirements(&self) -> Vec<RequirementView> {
        let config = self.config();
        let views = config.requirement.iter().map(|(id, requirement)| RequirementView {
            id: id.clone(),
            label: requirement.label.clone().unwrap_or_else(|| id.clone()),
            description: requirement
                .description
                .clone()
                .unwrap_or_else(|| format!("Members must be in {}.", requirement.population())),
            index: requirement.index,
            attribute: requirement.attribute.clone(),
            require_group: requirement.require_group.clone(),
            require_folder: requirement.require_folder.clone(),
            read_only: config.is_read_only(requirement),
            grace_seconds: requirement.grace.0 / 1_000,
        });
        let mut views: Vec<_> = views.collect();
        views.sort_by_key(|view| view.index);
        views
    }

    fn known_requirement(&self, id: &str) -> Result<(), Problem> {
        let config = self.config();
        let hint = || did_you_mean(id, config.requirement.keys().map(String::as_str));
        let missing = || Problem::NotFound(format!("no requirement has the id {id}{}", hint()));
        config.requirement.get(id).map(drop).ok_or_else(missing)
    }

    /// Lets this instance's next answer reflect a change at once. The others poll.
    async fn changed(&self) {
        if let Some(instance) = self.instance() {
            instance.load_controls().await.ok();
            instance.announce_commands();
        }
    }

    /// Assigns a requirement to a group or folder, by name.
    pub async fn assign(
        &self,
        new: &Assignment,
        author: &str,
    ) -> Result<AssignmentRecord, Problem> {
        self.known_requirement(&new.requirement)?;
        let (owner, name) = match &new.owner {
            Owner::Group(name) => {
                self.group(name).await.map(|group| (Owner::Group(group.id), group.name))?
            }
            Owner::Folder(name) if self.folder(name).await?.group_count == 0 => {
                return Err(Problem::NotFound(format!(
                    "no live group is under {name}; check the folder's name"
                )));
            }
            Owner::Folder(name) => (new.owner.clone(), name.clone()),
        };
        let new = Assignment { requirement: new.requirement.clone(), owner };
        let made = self.ledger().assign(&new, &name, author, clock::wall()).await?;
        self.changed().await;
        Ok(made)
    }

    pub async fn unassign(&self, id: &str, author: &str) -> Result<AssignmentRecord, Problem> {
        let ended = self.ledger().assignment(id).await?;
        self.ledger().unassign(id, author, clock::wall()).await?;
        self.changed().await;
        Ok(ended)
    }

    pub async fn exempt(
        &self,
        request: ExemptionRequest,
        author: &str,
    ) -> Result<ExemptionRecord, Problem> {
        let ExemptionRequest { subject, group, requirement, reason, expires } = request;
        let invalid = |text: &str| Err(Problem::Invalid(text.into()));
        wire::check_subject(&subject.source, &subject.id).map_err(Problem::invalid)?;
        let expires_at = time::parse_future(&expires).map_err(Problem::Invalid)?;
        if group.is_none() && requirement.is_none() {
            return invalid("an exemption needs a group, a requirement, or both");
        } else if reason.trim().is_empty() || reason.len() > MAX_REASON || reason.contains('\0') {
            return invalid("an exemption needs a reason, in up to 2000 bytes of text");
        } else if expires_at <= clock::wall() {
            return invalid("the expiry is in the past; give a later time, or a span such as 30d");
        }
        if let Some(id) = &requirement {
            self.known_requirement(id)?;
        }
        let group = match group {
            Some(name) => self.group(&name).await.map(|group| Some((group.id, group.name)))?,
            None => None,
        };
        let made = self
            .ledger()
            .exempt(
                NewExemption { subject, group, requirement, reason, expires_at },
                author,
                clock::wall(),
            )
            .await?;
        self.changed().await;
        Ok(made)
    }

    pub async fn revoke_exemption(
        &self,
        id: &str,
        author: &str,
    ) -> Result<ExemptionRecord, Problem> {
        let ended = self.ledger().revoke_exemption(id, author, clock::wall()).await?;
        self.changed().await;
        Ok(ended)
    }

    /// Releases the cases that the hold had at `revision`, unless more have joined since.
    pub async fn approve(&self, id: &str, revision: i64, author: &str) -> Result<Hold, Problem> {
        let hold = self.ledger().approve(id, revision, author, clock::wall()).await?;
        self.changed().await;
        Ok(hold)
    }

    /// Keeps a hold's members.
    pub async fn reject(&self, id: &str, author: &str) -> Result<Hold, Problem> {
        let hold = self.ledger().reject(id, author, clock::wall()).await?;
        self.changed().await;
        Ok(hold)
    }

    /// Returns how many removals were undone.
    pub async fn roll_back(&self, filter: &RemovalFilter, author: &str) -> Result<u64, Problem> {
        let restored = self
            .ledger()
            .roll_back(filter, author, self.config().rollback.exempt_for.0, clock::wall())
            .await?;
        self.changed().await;
        Ok(restored)
    }

    /// Sends the commands that wait on partitions with no owner, as after a rollback while the
    /// service is stopped.
    pub async fn relay_for_absent_owners(&self) -> Result<(), Problem> {
        let mut lanes = Vec::new();
        for record in self.ledger().membership_partitions(clock::wall()).await? {
            if record.owner.is_none() {
                lanes.push(record.partition.responsible());
            }
        }
        let config = self.config();
        let relay = Relay::new(self.ledger().clone(), &self.cluster()?, Output::Commands);
        while relay.send(&lanes, &config).await.map_err(Problem::unavailable)? {}
        Ok(())
    }

    /// Clears one doubt, or all, and returns how many.
    pub async fn clear_doubts(&self, id: Option<&str>, author: &str) -> Result<u64, Problem> {
        let (cleared, publishers) = self.ledger().clear_doubts(id).await?;
        for publisher in publishers {
            self.reset_sequence(&publisher).await?;
        }
        tracing::info!(author, cleared, "doubts were cleared");
        self.changed().await;
        Ok(cleared)
    }

    /// Forgets the highest sequence seen from a publisher, on every partition.
    pub async fn reset_sequence(&self, publisher: &str) -> Result<(), Problem> {
        let cluster = self.cluster()?;
        let partitions = cluster.prepare().await?;
        let reset =
            pb::event::Change::SequenceReset(pb::SequenceReset { publisher: publisher.into() });
        Ok(cluster.publish(partitions, vec![reset.into()]).await?)
    }
}
