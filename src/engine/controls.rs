//! What people and other instances have put in the ledger for the engine to obey.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::event::{Millis, Owner, Subject};

#[derive(Clone, Debug, Default)]
pub struct Controls {
    /// Rises with every change. A removal commits only under the version it was decided with.
    pub version: i64,
    pub exemptions: BTreeMap<Subject, Vec<Exemption>>,
    pub assignments: Vec<Assignment>,
    /// Subjects in doubt, as `source/id`: a record's key cannot be split reliably.
    pub doubted: BTreeSet<String>,
    /// Why removals are held for everyone.
    pub doubt: Option<String>,
    /// Decided holds that still have cases: true for approved, false for rejected.
    pub holds: BTreeMap<String, bool>,
}

/// Spares a subject in one group, under one requirement, or where both match.
#[derive(Clone, Debug, PartialEq)]
pub struct Exemption {
    pub group_id: Option<String>,
    pub requirement: Option<String>,
    pub expires: Millis,
}

/// A requirement assigned in eligd itself: to a group by id, or to a folder by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Assignment {
    pub requirement: String,
    pub owner: Owner,
}

impl Controls {
    pub(super) fn exempts(&self, subject: &Subject, group_id: &str, requirement: &str) -> bool {
        self.exemptions.get(subject).into_iter().flatten().any(|it| {
            it.group_id.as_deref().is_none_or(|id| id == group_id)
                && it.requirement.as_deref().is_none_or(|id| id == requirement)
        })
    }

    pub(super) fn next_expiry(&self) -> Option<Millis> {
        self.exemptions.values().flatten().map(|it| it.expires).min()
    }

    /// Drops the exemptions that have run out, and returns whose they were.
    pub(super) fn expire(&mut self, now: Millis) -> Vec<Subject> {
        let mut subjects = Vec::new();
        self.exemptions.retain(|subject, exemptions| {
            if exemptions.extract_if(.., |it| it.expires <= now).count() > 0 {
                subjects.push(subject.clone());
            }
            !exemptions.is_empty()
        });
        subjects
    }
}
