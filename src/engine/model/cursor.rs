//! How far one partition has been read, and whether what was read is all there is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::event::Event;
use super::journal::OpenSnapshot;
use super::snapshot::Sequenced;
use super::time::{Millis, WallTime};

/// A publisher is taken to have restarted its count after this many skips in a row.
const MANY_SKIPS: u32 = 20;
/// So it is after this many, if they go on for longer than a retry would.
const FEW_SKIPS: u32 = 3;
const LONGEST_RETRY: Millis = 60_000;

/// Why a partition is incomplete. Only a snapshot ends each of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Gap {
    #[error("no whole snapshot has been applied yet")]
    NoSnapshot,
    #[error("the topic no longer holds every event since the last checkpoint")]
    Retention,
    #[error("the topic was recreated, or has lost its latest records")]
    Recreated,
    #[error("the topic's partition count changed")]
    Repartitioned,
    #[error("this partition's share of the last snapshot was missing or cut short")]
    BadSnapshot,
    #[error("the last snapshot was too old to merge with this partition's changes")]
    OldSnapshot,
}

/// What is known of one publisher's sequence numbers, to recognize repeats.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Sequence {
    highest: u64,
    /// A snapshot already holds every change up to here.
    covered: Option<u64>,
    skips: Option<Skips>,
}

/// A run of events that were all skipped as repeats.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Skips {
    count: u32,
    first_at: WallTime,
    last_at: WallTime,
}

impl Skips {
    fn suggest_a_reset(self) -> bool {
        let go_on_for_long = self.last_at - self.first_at >= LONGEST_RETRY;
        self.count >= MANY_SKIPS || (self.count >= FEW_SKIPS && go_on_for_long)
    }
}

/// The reader's place on one partition of an input topic.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cursor {
    position: i64,
    last_record: Option<(i64, u32)>,
    gap: Option<Gap>,
    applied_snapshot: Option<String>,
    /// By publisher.
    sequences: BTreeMap<String, Sequence>,
    /// Each publisher's highest sequence when the open snapshot began. Older checkpoints lack it.
    #[serde(skip)]
    highest_at_begin: Option<BTreeMap<String, u64>>,
}

impl Cursor {
    pub fn starting(position: i64, gap: Option<Gap>) -> Self {
        Self { position, gap, ..Self::default() }
    }

    /// The next offset to read.
    pub fn position(&self) -> i64 {
        self.position
    }

    /// The last record's offset and checksum, to recognize the topic after a restart.
    pub fn last_record(&self) -> Option<(i64, u32)> {
        self.last_record
    }

    pub fn gap(&self) -> Option<Gap> {
        self.gap
    }

    /// The id of the last snapshot that was applied here.
    pub fn applied_snapshot(&self) -> Option<&str> {
        self.applied_snapshot.as_deref()
    }

    /// Moves past offsets that hold no event.
    pub fn skip_to(&mut self, position: i64) {
        self.position = self.position.max(position);
    }

    pub fn remember_record(&mut self, offset: i64, checksum: u32) {
        self.last_record = Some((offset, checksum));
    }

    /// Moves past an event that happened `at` that time. False if it is a repeat, to be skipped.
    pub fn admit(&mut self, offset: i64, event: &Event<'_>, at: WallTime) -> bool {
        self.position = offset + 1;
        if event.is_snapshot_row() {
            return true;
        }
        let Some(number) = event.sequence else { return true };
        // Looking first spares nearly every event a copy of the name.
        let sequence = match self.sequences.get_mut(event.publisher) {
            Some(sequence) => sequence,
            None => self.sequences.entry(event.publisher.into()).or_default(),
        };
        if number < sequence.highest {
            let skips = sequence.skips.get_or_insert(Skips { count: 0, first_at: at, last_at: at });
            skips.count = skips.count.saturating_add(1);
            skips.last_at = at;
            return false;
        }
        sequence.highest = number;
        sequence.skips = None;
        sequence.covered.is_none_or(|covered| number > covered)
    }

    /// Whether an event is below its publisher's highest sequence.
    pub fn is_below_mark(&self, event: &Event<'_>) -> bool {
        let highest = self.sequences.get(event.publisher).map_or(0, |sequence| sequence.highest);
        event.sequence.is_some_and(|number| number < highest)
    }

    /// By publisher.
    pub fn highest_sequences(&self) -> BTreeMap<String, u64> {
        self.sequences
            .iter()
            .map(|(publisher, sequence)| (publisher.clone(), sequence.highest))
            .collect()
    }

    /// The highest sequences when the last snapshot began. A checkpoint keeps them after its body.
    pub fn highest_at_begin(&self) -> Option<&BTreeMap<String, u64>> {
        self.highest_at_begin.as_ref()
    }

    pub fn restore_highest_at_begin(&mut self, highest: Option<BTreeMap<String, u64>>) {
        self.highest_at_begin = highest;
    }

    pub fn note_snapshot_begun(&mut self) {
        self.highest_at_begin = Some(self.highest_sequences());
    }

    /// Whether a snapshot that was read at `position` lacks changes that were applied before it began.
    /// Those would not win over it, and so would be undone.
    pub fn is_ahead_of<C>(&self, snapshot: &OpenSnapshot<C>, position: Option<&Sequenced>) -> bool {
        // Over an exported snapshot, changes win by their time.
        let (Some(position), None) = (position, snapshot.exported) else { return false };
        let applied = match &self.highest_at_begin {
            Some(highest) => highest.get(&position.publisher).copied(),
            None if snapshot.has_newer_from(&position.publisher) => None,
            None => self.sequences.get(&position.publisher).map(|sequence| sequence.highest),
        };
        applied.is_some_and(|applied| applied > position.sequence)
    }

    pub fn set_gap(&mut self, gap: Gap) {
        self.gap = Some(gap);
    }

    /// Notes that a snapshot was applied, which ends any gap. `covered` is how far into its
    /// source's change log it reaches.
    pub fn apply_snapshot(&mut self, id: &str, covered: Option<&Sequenced>) {
        self.gap = None;
        self.applied_snapshot = Some(id.into());
        if let Some(Sequenced { publisher, sequence }) = covered {
            self.sequences.entry(publisher.clone()).or_default().covered = Some(*sequence);
        }
    }

    pub fn reset_sequence(&mut self, publisher: &str) {
        self.sequences.remove(publisher);
    }

    /// The publishers whose events keep being skipped, and so have probably restarted their count.
    pub fn stuck_publishers(&self) -> impl Iterator<Item = &String> {
        self.sequences
            .iter()
            .filter(|(_, sequence)| sequence.skips.is_some_and(Skips::suggest_a_reset))
            .map(|(publisher, _)| publisher)
    }
}

/// Where reading starts when there is no checkpoint.
#[derive(Clone, Copy)]
pub struct EmptyStart {
    pub position: i64,
    /// Says that what follows is not the whole history.
    pub gap: Option<Gap>,
    /// Changes up to this time may be missing.
    pub horizon: Option<WallTime>,
}
