//! Full syncs as the structure topic decides them. Every instance reaches the same outcome.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::event::{Commit, Marker, Millis, SnapshotSize, StructureChange};
use super::journal::Journal;
use super::names::Names;
use super::structure::{Life, Structure};

/// How many outcomes are remembered for partitions that replay from further back.
const OUTCOMES_KEPT: usize = 256;

/// Among fewer groups or nestings than this, losing a large share is ordinary.
const FEW: u64 = 50;

/// Why a snapshot was not applied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("the snapshot is empty: it has no {0}; check the source")]
    Empty(String),
    #[error(
        "the snapshot has {now} {what} where the last had {last}, over {percent}% fewer; \
         check the source, or use --force if the shrink is real"
    )]
    Shrunk { what: String, now: u64, last: u64, percent: u32 },
    #[error("the snapshot was cut short: its rows do not match its end marker; send it again")]
    CutShort,
    #[error("the snapshot overlapped another; send one at a time")]
    Overlapped,
    #[error("the snapshot is too old to merge with the changes since; export a newer one")]
    TooOld,
    #[error("the snapshot has the name {0:?} in place of that group's id; export the ids")]
    NameForId(String),
    #[error("{0}")]
    Aborted(String),
}

impl SnapshotSize {
    /// Refuses a snapshot whose size suggests a failed export.
    pub fn check(self, last: Option<Self>, percent: u32, force: bool) -> Result<(), Refusal> {
        if self.memberships == 0 || self.groups == 0 {
            return Err(Refusal::Empty(
                if self.memberships == 0 { "memberships" } else { "groups" }.into(),
            ));
        }
        let last = last.filter(|_| !force).unwrap_or_default();
        let shrunk = [
            ("memberships", self.memberships, last.memberships, 0),
            ("groups", self.groups, last.groups, FEW),
            ("nestings", self.nestings, last.nestings, FEW),
        ]
        .into_iter()
        .find(|&(_, now, last, few)| {
            last >= few && super::failsafe::is_over(last.saturating_sub(now), percent, last)
        });
        shrunk.map_or(Ok(()), |(what, now, last, _)| {
            Err(Refusal::Shrunk { what: what.into(), now, last, percent })
        })
    }
}

/// What a snapshot changed in the index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Repairs {
    pub added: u64,
    pub updated: u64,
    pub deleted: u64,
    /// Memberships of groups that the snapshot does not define.
    pub unresolvable: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub id: String,
    pub at: Millis,
    /// The commit, and what it changed in the structure.
    pub result: Result<(Commit, Repairs), Refusal>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Syncs {
    pub journal: Journal<StructureChange>,
    /// The open snapshot's rows, applied to nothing.
    pub staged: Structure,
    pub outcomes: VecDeque<Outcome>,
    last_size: Option<SnapshotSize>,
    /// The last full sync, with data or without.
    pub latest: Option<String>,
    /// The as-of time of the last one with data.
    pub as_of: Option<Millis>,
    /// Outcomes that the ledger has yet to hear of.
    #[serde(skip)]
    pub unreported: Vec<Outcome>,
}

impl Syncs {
    pub fn outcome(&self, id: &str) -> Option<&Outcome> {
        self.outcomes.iter().rev().find(|outcome| outcome.id == id)
    }

    /// Follows any marker but a commit.
    pub fn follow(&mut self, marker: Marker, offset: i64, at: Millis) {
        match marker {
            Marker::Begun { id, as_of } if self.journal.staging(&id).is_none() => {
                self.staged = Structure::default();
                if let Some(displaced) = self.journal.begin(id, as_of, offset, at) {
                    self.conclude(displaced.id, at, Err(Refusal::Overlapped));
                }
            }
            Marker::Ended { id, rows } => self.journal.end(&id, rows),
            Marker::Aborted { id, reason } => {
                if self.journal.open.take_if(|open| open.id == id).is_some() {
                    self.staged = Structure::default();
                }
                self.conclude(id, at, Err(Refusal::Aborted(reason)));
            }
            Marker::Judge { id } => self.latest = Some(id),
            _ => {}
        }
    }

    /// The first outcome stands, so a repeated marker changes nothing.
    fn conclude(&mut self, id: String, at: Millis, result: Result<(Commit, Repairs), Refusal>) {
        if self.outcome(&id).is_none() {
            self.outcomes.drain(..self.outcomes.len().saturating_sub(OUTCOMES_KEPT));
            self.outcomes.push_back(Outcome { id, at, result });
            self.unreported.extend(self.outcomes.back().cloned());
        }
    }

    /// Returns the structure to go on with, and the snapshot's begin offset and export time.
    pub fn commit(
        &mut self,
        commit: Commit,
        current: &Structure,
        ids: &mut Names,
        percent: u32,
        at: Millis,
    ) -> Option<(Structure, i64, Option<Millis>)> {
        let id = commit.id.clone();
        let Some(open) = self.journal.open.take_if(|open| open.id == id) else {
            self.conclude(id, at, Err(Refusal::CutShort));
            return None;
        };
        let mut merged = std::mem::take(&mut self.staged);
        let checked = if self.outcome(&id).is_some() || open.announced != Some(open.rows) {
            Err(Refusal::CutShort)
        } else if open.too_old {
            Err(Refusal::TooOld)
        } else if open.rows == 0 {
            Err(Refusal::Empty("groups".into()))
        } else {
            commit.size.check(self.last_size, percent, commit.force)
        };
        let checked = checked.and_then(|()| {
            for change in open.winners(commit.position.as_ref()) {
                merged.apply(ids, change);
            }
            merged.keep(current, commit.kept).map_err(Refusal::NameForId)
        });
        if let Err(refusal) = checked {
            self.conclude(id, at, Err(refusal));
            return None;
        }
        self.as_of = Some(open.as_of);
        self.journal.horizon = self.journal.horizon.max(self.as_of);
        (self.last_size, self.latest) = (Some(commit.size), Some(id.clone()));
        self.conclude(id, at, Ok((commit, repairs(current, &merged, ids.len()))));
        Some((merged, open.begun_offset, open.exported))
    }
}

fn repairs(old: &Structure, new: &Structure, groups: usize) -> Repairs {
    let mut repairs = Repairs::default();
    let exists = |life| matches!(life, Life::Live | Life::Disabled);
    for (old, new) in (0..groups as u32).map(|group| (old.group(group), new.group(group))) {
        match (exists(old.life), exists(new.life)) {
            (false, true) => repairs.added += 1,
            (true, false) => repairs.deleted += 1,
            (true, true) if !old.same_as(new) => repairs.updated += 1,
            _ => {}
        }
    }
    let folder = |structure: &'_ Structure, id: &String| {
        (structure.folder_name(id).to_owned(), structure.folder_attributes.get(id).cloned())
    };
    let assigned = old.folder_attributes.keys().chain(new.folder_attributes.keys());
    let assigned: std::collections::BTreeSet<_> = assigned.collect();
    repairs.updated +=
        assigned.iter().filter(|id| folder(old, id) != folder(new, id)).count() as u64;
    repairs
}
