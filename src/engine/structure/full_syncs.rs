//! Full syncs as the structure topic decides them. Every instance reaches the same outcome.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::groups::{Group, Life, Structure};
use crate::engine::failsafe::check_snapshot_size;
use crate::engine::model::{
    Commit, Cursor, Event, GroupIds, GroupNumber, Journal, OpenSnapshot, Outcome, Refusal,
    Renumbering, Repairs, SnapshotSize, StructureChange, WallTime, numbers,
};

/// How many outcomes are remembered for partitions that replay from further back.
const OUTCOMES_KEPT: usize = 256;
/// Structure changes kept for merging with an exported snapshot.
pub const CHANGES_KEPT: usize = 50_000;

/// The snapshot that is open on the structure topic, and what came of earlier ones.
#[derive(Clone, Serialize, Deserialize)]
pub struct FullSyncs {
    journal: Journal<Arc<StructureChange>>,
    /// How often each change is among the journal's recent ones.
    #[serde(skip)]
    times_had: HashMap<Arc<StructureChange>, u32>,
    /// The open snapshot's rows, applied to an empty structure.
    staged: Structure,
    outcomes: VecDeque<Outcome>,
    last_size: Option<SnapshotSize>,
    latest: Option<String>,
    as_of: Option<WallTime>,
    /// Outcomes that the ledger has yet to hear of.
    #[serde(skip)]
    unreported: Vec<Outcome>,
}

/// A snapshot that is to be applied.
pub struct Accepted {
    /// Its structure, merged with the changes that overtook it.
    pub structure: Structure,
    pub commit: Commit,
    pub begun_offset: i64,
    pub exported: Option<WallTime>,
}

impl FullSyncs {
    pub fn new(horizon: Option<WallTime>) -> Self {
        Self {
            journal: Journal::new(horizon),
            times_had: HashMap::default(),
            staged: Structure::default(),
            outcomes: VecDeque::new(),
            last_size: None,
            latest: None,
            as_of: None,
            unreported: Vec::new(),
        }
    }

    /// Rebuilds what a checkpoint leaves out.
    pub fn reindex(&mut self) {
        self.staged.reindex();
        for (change, _) in self.journal.recent() {
            *self.times_had.entry(change.clone()).or_default() += 1;
        }
    }

    /// The open snapshot's rows so far.
    pub fn staged(&self) -> &Structure {
        &self.staged
    }

    pub fn drop_staged(&mut self) {
        self.staged = Structure::default();
    }

    pub fn renumber(&mut self, renumbering: &Renumbering<GroupNumber>) {
        self.staged.renumber(renumbering);
    }

    /// The id of the last full sync, with a snapshot or without.
    pub fn latest(&self) -> Option<&str> {
        self.latest.as_deref()
    }

    /// The moment that the last snapshot shows.
    pub fn as_of(&self) -> Option<WallTime> {
        self.as_of
    }

    pub fn horizon(&self) -> Option<WallTime> {
        self.journal.horizon()
    }

    pub fn outcome(&self, id: &str) -> Option<&Outcome> {
        self.outcomes.iter().rev().find(|outcome| outcome.id == id)
    }

    pub fn is_open(&self, id: &str) -> bool {
        self.journal.is_open(id)
    }

    /// Whether the stream has had this very change before, as far as that is remembered.
    pub fn has_had(&self, change: &StructureChange) -> bool {
        self.times_had.contains_key(change)
    }

    pub fn last_change_at(&self) -> Option<WallTime> {
        self.journal.recent().next().map(|&(_, at)| at)
    }

    pub fn raise_horizon(&mut self, time: WallTime) {
        self.journal.raise_horizon(time);
    }

    pub fn limit_horizon(&mut self, now: WallTime) {
        self.journal.limit_horizon(now);
    }

    pub fn take_unreported(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.unreported)
    }

    /// Remembers a change in the stream, which may have to win over a snapshot. Returns the earlier
    /// changes that are thereby remembered no more.
    pub fn record(
        &mut self,
        change: &StructureChange,
        event: &Event<'_>,
        at: WallTime,
    ) -> Vec<Arc<StructureChange>> {
        let change = Arc::new(change.clone());
        *self.times_had.entry(change.clone()).or_default() += 1;
        let mut forgotten = Vec::new();
        self.journal.record(change, (event, at), CHANGES_KEPT, |earlier| {
            match self.times_had.get_mut(&earlier) {
                Some(times) if *times > 1 => *times -= 1,
                _ => {
                    self.times_had.remove(&earlier);
                    forgotten.push(earlier);
                }
            }
        });
        forgotten
    }

    pub fn stage(&mut self, snapshot: &str, row: &StructureChange, ids: &mut GroupIds) {
        if self.journal.count_row(snapshot) {
            self.staged.apply(ids, row);
        }
    }

    pub fn begin(&mut self, id: String, exported: Option<WallTime>, offset: i64, at: WallTime) {
        if self.journal.is_open(&id) {
            return;
        }
        self.drop_staged();
        if let Some(displaced) = self.journal.begin(id, exported, offset, at) {
            self.conclude(displaced.id, at, Err(Refusal::Overlapped));
        }
    }

    pub fn end(&mut self, id: &str, rows: u64) {
        self.journal.end(id, rows);
    }

    pub fn abort(&mut self, id: String, reason: String, at: WallTime) {
        if self.journal.close(&id).is_some() {
            self.drop_staged();
        }
        self.conclude(id, at, Err(Refusal::Aborted(reason)));
    }

    /// Takes a full sync that has no snapshot, and only has everyone judged afresh.
    pub fn request_judgement(&mut self, id: String) {
        self.latest = Some(id);
    }

    /// Takes a commit marker. None if the snapshot is refused.
    pub fn commit(
        &mut self,
        commit: Commit,
        (current, cursor): (&Structure, &Cursor),
        ids: &mut GroupIds,
        max_shrink_percent: u32,
        at: WallTime,
    ) -> Option<Accepted> {
        let id = commit.id.clone();
        let Some(open) = self.journal.close(&id) else {
            self.conclude(id, at, Err(Refusal::CutShort));
            return None;
        };
        let mut merged = std::mem::take(&mut self.staged);
        let checked = self.check(&open, &commit, max_shrink_percent).and_then(|()| {
            if cursor.is_ahead_of(&open, commit.position.as_ref()) {
                return Err(Refusal::SourceBehind);
            }
            for change in open.winners(commit.position.as_ref()) {
                merged.apply(ids, change);
            }
            merged.fill_in_from(current, commit.kept).map_err(Refusal::NameForId)
        });
        if let Err(refusal) = checked {
            self.conclude(id, at, Err(refusal));
            return None;
        }
        self.as_of = Some(open.as_of);
        self.journal.raise_horizon(open.as_of);
        self.last_size = Some(commit.size);
        self.latest = Some(id.clone());
        self.conclude(id, at, Ok((commit.clone(), repairs(current, &merged, ids.len()))));
        let OpenSnapshot { begun_offset, exported, .. } = open;
        Some(Accepted { structure: merged, commit, begun_offset, exported })
    }

    fn check(
        &self,
        open: &OpenSnapshot<Arc<StructureChange>>,
        commit: &Commit,
        max_shrink_percent: u32,
    ) -> Result<(), Refusal> {
        if self.outcome(&open.id).is_some() || !open.is_whole() {
            Err(Refusal::CutShort)
        } else if open.too_old {
            Err(Refusal::TooOld)
        } else if open.rows == 0 {
            Err(Refusal::Empty("groups".into()))
        } else {
            check_snapshot_size(commit.size, self.last_size, max_shrink_percent, commit.force)
        }
    }

    /// The first outcome stands, so a repeated marker changes nothing.
    fn conclude(&mut self, id: String, at: WallTime, result: Result<(Commit, Repairs), Refusal>) {
        if self.outcome(&id).is_some() {
            return;
        }
        let outcome = Outcome { id, at, result };
        self.outcomes.drain(..self.outcomes.len().saturating_sub(OUTCOMES_KEPT));
        self.outcomes.push_back(outcome.clone());
        self.unreported.push(outcome);
    }
}

/// Counts the groups and the assigned folders that a snapshot changes.
fn repairs(old: &Structure, new: &Structure, group_count: usize) -> Repairs {
    let mut repairs = Repairs::default();
    let exists = |group: &Group| matches!(group.life, Life::Live | Life::Disabled);
    for number in numbers(group_count) {
        let old = old.group(number);
        let new = new.group(number);
        match (exists(old), exists(new)) {
            (false, true) => repairs.added += 1,
            (true, false) => repairs.deleted += 1,
            (true, true) if !is_same(old, new) => repairs.updated += 1,
            _ => {}
        }
    }
    let assigned: BTreeSet<_> =
        old.folder_attributes().keys().chain(new.folder_attributes().keys()).collect();
    for id in assigned {
        if old.folder_name(id) != new.folder_name(id)
            || old.folder_attributes().get(id) != new.folder_attributes().get(id)
        {
            repairs.updated += 1;
        }
    }
    repairs
}

fn is_same(old: &Group, new: &Group) -> bool {
    old.life == new.life
        && old.name == new.name
        && old.types == new.types
        && old.links() == new.links()
}
