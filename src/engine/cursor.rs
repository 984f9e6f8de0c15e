//! How far one partition has been read, and whether what was read is all there is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::event::{Event, Millis, Sequenced};

/// A publisher is taken to have restarted its count after this many skips in a row,
const STUCK_SKIPS: u32 = 20;
/// or after a few that go on for longer than a retry would.
const STUCK_FEW: (u32, Millis) = (3, 60_000);

/// Why a partition is incomplete. Only a snapshot ends each of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Gap {
    #[error("no whole snapshot has been applied yet")]
    NoSnapshot,
    #[error("the topic no longer holds every event since the last checkpoint")]
    Retention,
    #[error("the topic was recreated")]
    Recreated,
    #[error("the topic's partition count changed")]
    Repartitioned,
    #[error("this partition's share of the last snapshot was missing or cut short")]
    BadSnapshot,
    #[error("the last snapshot was too old to merge with this partition's changes")]
    OldSnapshot,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Mark {
    highest: u64,
    /// A snapshot already holds every change up to here.
    covered: Option<u64>,
    /// How many events in a row were skipped, and the times of the first and the last.
    skipped: Option<(u32, Millis, Millis)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cursor {
    /// The next offset to read.
    pub position: i64,
    /// The last record's offset and checksum, to recognize the topic after a restart.
    pub last: Option<(i64, u32)>,
    pub gap: Option<Gap>,
    /// The last snapshot applied here.
    pub applied: Option<String>,
    marks: BTreeMap<String, Mark>,
}

impl Cursor {
    pub fn starting(position: i64, gap: Option<Gap>) -> Self {
        Self { position, gap, ..Self::default() }
    }

    /// False for a repeat.
    pub(super) fn admit(&mut self, event: &Event<'_>, at: Millis) -> bool {
        let Some(sequence) = event.sequence else { return true };
        let mark = match self.marks.get_mut(event.publisher) {
            Some(mark) => mark,
            None => self.marks.entry(event.publisher.into()).or_default(),
        };
        if sequence < mark.highest {
            let (count, first, _) = mark.skipped.unwrap_or((0, at, at));
            mark.skipped = Some((count.saturating_add(1), first, at));
            return false;
        }
        (mark.highest, mark.skipped) = (sequence, None);
        mark.covered.is_none_or(|covered| sequence > covered)
    }

    pub(super) fn complete(&mut self, snapshot: &str, position: Option<&Sequenced>) {
        (self.gap, self.applied) = (None, Some(snapshot.into()));
        if let Some(Sequenced { publisher, sequence }) = position {
            self.marks.entry(publisher.clone()).or_default().covered = Some(*sequence);
        }
    }

    pub(super) fn reset(&mut self, publisher: &str) {
        self.marks.remove(publisher);
    }

    /// Publishers whose events keep being skipped.
    pub(super) fn stuck(&self) -> impl Iterator<Item = &String> {
        let stuck = |(count, first, last): (u32, Millis, Millis)| {
            count >= STUCK_SKIPS
                || count >= STUCK_FEW.0 && last.saturating_sub(first) >= STUCK_FEW.1
        };
        self.marks.iter().filter(move |(_, mark)| mark.skipped.is_some_and(stuck)).map(|it| it.0)
    }
}
