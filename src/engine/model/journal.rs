//! Recent changes in the stream, kept so that they can win over a snapshot that is older than they.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::change_list::ChangeList;
use super::event::Event;
use super::snapshot::Sequenced;
use super::time::{Millis, WallTime};

/// A snapshot that stays open through this many changes on one partition is given up.
const MAX_NEWER: usize = 4_000_000;

/// A change may be dated this far ahead of the clock, which may be the one that is wrong. Any
/// further, and it would win over the snapshots of days to come.
pub const LONGEST_LEAD: Millis = 3_600_000;

/// One partition's recent changes, of the type `C`, and the snapshot that is open on it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Journal<C> {
    recent: VecDeque<(C, WallTime)>,
    horizon: Option<WallTime>,
    open: Option<OpenSnapshot<C>>,
}

/// A snapshot between its begin marker and its outcome.
#[derive(Clone, Serialize, Deserialize)]
pub struct OpenSnapshot<C> {
    pub id: String,
    /// Unset when the begin marker itself is the moment that it shows.
    pub exported: Option<WallTime>,
    /// The moment that it shows.
    pub as_of: WallTime,
    pub begun_offset: i64,
    pub rows: u64,
    /// The rows that the end marker announced.
    pub announced: Option<u64>,
    /// Some of the changes since that moment are no longer known.
    pub too_old: bool,
    /// The changes since that moment.
    newer: ChangeList<C>,
}

impl<C: Clone> Journal<C> {
    pub fn new(horizon: Option<WallTime>) -> Self {
        Self { recent: VecDeque::new(), horizon, open: None }
    }

    /// Changes up to this time may be missing, so nothing older can be merged.
    pub fn horizon(&self) -> Option<WallTime> {
        self.horizon
    }

    pub fn raise_horizon(&mut self, time: WallTime) {
        self.horizon = Some(self.horizon.map_or(time, |horizon| horizon.max(time)));
    }

    /// Takes back a horizon that a wrong clock has left in the future, where it would bar every export.
    pub fn limit_horizon(&mut self, now: WallTime) {
        if self.horizon.is_some_and(|horizon| horizon > now + 2 * LONGEST_LEAD) {
            self.horizon = Some(now);
        }
    }

    /// Keeps a change that happened `at` that time, and forgets those beyond `capacity`. Each of
    /// these is passed to `forget`.
    pub fn record(
        &mut self,
        change: C,
        (event, at): (&Event<'_>, WallTime),
        capacity: usize,
        mut forget: impl FnMut(C),
    ) {
        if let Some(open) = &mut self.open
            && !open.too_old
            && open.exported.is_none_or(|exported| at >= exported)
        {
            open.newer.push(change.clone(), event.sequence.map(|number| (event.publisher, number)));
            if open.newer.len() > MAX_NEWER {
                open.too_old = true;
                open.newer = ChangeList::default();
            }
        }
        while self.recent.len() >= capacity
            && let Some((forgotten, forgotten_at)) = self.recent.pop_front()
        {
            self.raise_horizon(forgotten_at);
            forget(forgotten);
        }
        // Doubling would leave up to half of a full journal unused.
        let length = self.recent.len();
        if length == self.recent.capacity() {
            self.recent.reserve_exact(length.clamp(1, capacity - length));
        }
        self.recent.push_back((change, at));
    }

    /// Takes a snapshot that has been merged, and shows this moment. No older one can follow it, so
    /// the changes before it are forgotten, but for the last and those that are `still_needed`.
    pub fn follow_snapshot(&mut self, as_of: WallTime, still_needed: impl Fn(&C) -> bool) {
        self.raise_horizon(as_of);
        let last = self.recent.pop_back();
        self.recent.retain(|(change, at)| *at >= as_of || still_needed(change));
        self.recent.extend(last);
        self.recent.shrink_to_fit();
    }

    /// The changes that are kept, each with its time, newest first.
    pub fn recent(&self) -> impl Iterator<Item = &(C, WallTime)> {
        self.recent.iter().rev()
    }

    /// Opens a snapshot, and returns the one that it displaces.
    pub fn begin(
        &mut self,
        id: String,
        exported: Option<WallTime>,
        offset: i64,
        at: WallTime,
    ) -> Option<OpenSnapshot<C>> {
        let mut newer = ChangeList::default();
        let mut too_old = false;
        if let Some(exported) = exported {
            too_old = self.horizon.is_some_and(|horizon| exported < horizon);
            for (change, changed_at) in &self.recent {
                if *changed_at >= exported {
                    newer.push(change.clone(), None);
                }
            }
        }
        self.open.replace(OpenSnapshot {
            id,
            exported,
            as_of: exported.unwrap_or(at),
            begun_offset: offset,
            rows: 0,
            announced: None,
            too_old,
            newer,
        })
    }

    pub fn open(&self) -> Option<&OpenSnapshot<C>> {
        self.open.as_ref()
    }

    pub fn is_open(&self, id: &str) -> bool {
        self.open.as_ref().is_some_and(|open| open.id == id)
    }

    /// Counts a row. False if it belongs to no open snapshot.
    pub fn count_row(&mut self, id: &str) -> bool {
        match &mut self.open {
            Some(open) if open.id == id => {
                open.rows += 1;
                true
            }
            _ => false,
        }
    }

    /// Takes an end marker.
    pub fn end(&mut self, id: &str, rows: u64) {
        if let Some(open) = &mut self.open
            && open.id == id
        {
            open.announced = Some(rows);
        }
    }

    /// Takes the open snapshot out, if it has this id.
    pub fn close(&mut self, id: &str) -> Option<OpenSnapshot<C>> {
        self.open.take_if(|open| open.id == id)
    }

    /// Every change that is kept.
    pub fn changes(&self) -> impl Iterator<Item = &C> {
        let recent = self.recent.iter().map(|(change, _)| change);
        let newer = self.open.iter().flat_map(|open| open.newer.changes());
        recent.chain(newer)
    }

    /// The same, to renumber them.
    pub fn changes_mut(&mut self) -> impl Iterator<Item = &mut C> {
        let recent = self.recent.iter_mut().map(|(change, _)| change);
        let newer = self.open.iter_mut().flat_map(|open| open.newer.changes_mut());
        recent.chain(newer)
    }
}

impl<C> OpenSnapshot<C> {
    /// Whether it has exactly the rows that its end marker announced.
    pub fn is_whole(&self) -> bool {
        self.announced == Some(self.rows)
    }

    pub fn has_newer_from(&self, publisher: &str) -> bool {
        self.newer.has_any_from(publisher)
    }

    /// The changes that win over the snapshot. `covered` is how far into its source's change log
    /// it reaches.
    pub fn winners<'a>(&'a self, covered: Option<&'a Sequenced>) -> impl Iterator<Item = &'a C> {
        self.newer.iter().filter_map(move |(change, place)| match (covered, place) {
            (Some(covered), Some((publisher, sequence))) if covered.covers(publisher, sequence) => {
                None
            }
            _ => Some(change),
        })
    }
}
