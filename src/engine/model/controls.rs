//! What people and other instances have put in the ledger for the engine to obey.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::event::Owner;
use super::exemptions::Exemptions;
use super::failure::Failure;
use super::leaving::Announcement;
use super::settings::Settings;
use super::subject::Subject;
use super::time::WallTime;

/// The requirements that the registry's own settings contradict, by id, each with the difference.
/// They count as broken.
pub type Disputed = BTreeMap<String, String>;

/// Exemptions, assignments, doubts and decided holds, as the ledger had them at one moment.
#[derive(Clone, Debug, Default)]
pub struct Controls {
    /// Rises with every change. A removal commits only under the version it was decided with.
    pub version: i64,
    pub exemptions: Exemptions,
    /// The last of the ledger's transactions that the exemptions surely allow for. Unset until loaded.
    pub exemptions_serial: Option<i64>,
    /// Set if the exemptions are those of earlier controls, with only some subjects' read again.
    pub reread: Option<Reread>,
    pub assignments: Vec<Assignment>,
    /// Subjects in doubt, as `source/id`: a record's key cannot be split reliably.
    pub doubted: BTreeSet<String>,
    /// Why everyone is in doubt.
    pub doubt: Option<String>,
    /// The holds that have been decided and still have cases, by id.
    pub holds: BTreeMap<String, HoldDecision>,
    pub disputed: Disputed,
    /// The running graces that a person has extended or ended, by their case's id.
    pub changed_graces: BTreeMap<String, ChangedGrace>,
    pub announcements: Vec<Announcement>,
    /// By population: the time up to which an approval has accepted its losses.
    pub accepted_until: BTreeMap<String, WallTime>,
    /// By feeding group's id: when a loss began that is in an open or a rejected hold. The approval
    /// of another hold does not accept it.
    pub held_since: BTreeMap<String, WallTime>,
}

/// A grace as the ledger has it after a person's change.
#[derive(Clone, Debug, PartialEq)]
pub struct ChangedGrace {
    pub member: Subject,
    /// How many changes there have been.
    pub count: u32,
    pub failures: Vec<Failure>,
    pub reminded: bool,
}

/// What a person said about a hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HoldDecision {
    Approved,
    Rejected,
}

/// The only subjects whose exemptions can differ from those in the controls of one version.
#[derive(Clone, Debug)]
pub struct Reread {
    pub since_version: i64,
    pub subjects: Vec<Subject>,
}

/// A requirement assigned in eligd itself: to a group by id, or to a folder by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Assignment {
    pub requirement: String,
    pub owner: Owner,
}

impl Controls {
    /// An exemption under an id that the settings lack may be for any requirement, now renamed.
    pub fn exempts(
        &self,
        subject: &Subject,
        group_id: &str,
        requirement: &str,
        settings: &Settings,
    ) -> bool {
        let is_gone = |id: &str| !settings.requirements.iter().any(|known| known.id == id);
        self.exemptions.in_group(subject, group_id).any(|exemption| {
            exemption.requirement.as_deref().is_none_or(|id| id == requirement || is_gone(id))
        })
    }

    /// The subjects whose graces have been changed otherwise than in `newer`.
    pub fn with_other_graces(&self, newer: &Self) -> BTreeSet<Subject> {
        let mut subjects = BTreeSet::new();
        for (one, other) in [(self, newer), (newer, self)] {
            for (id, grace) in &one.changed_graces {
                if other.changed_graces.get(id) != Some(grace) {
                    subjects.insert(grace.member.clone());
                }
            }
        }
        subjects
    }

    /// The subjects whose exemptions differ from those in `newer`.
    pub fn exempted_otherwise(&self, newer: &Self) -> BTreeSet<Subject> {
        let candidates: Vec<_> = match &newer.reread {
            Some(reread) if reread.since_version == self.version => {
                reread.subjects.iter().collect()
            }
            _ => self.exemptions.subjects().chain(newer.exemptions.subjects()).collect(),
        };
        let differs =
            |subject: &&Subject| self.exemptions.of(subject) != newer.exemptions.of(subject);
        candidates.into_iter().filter(differs).cloned().collect()
    }
}
