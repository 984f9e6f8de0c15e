//! What is said about a snapshot: its size, its commit, and what came of it.

use serde::{Deserialize, Serialize};

use super::time::WallTime;

/// What the last marker of a snapshot says.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    pub size: SnapshotSize,
    /// Accepts a snapshot that is much smaller than the last.
    pub force: bool,
    pub kept: Kept,
    /// The source's place in its own change log.
    pub position: Option<Sequenced>,
}

/// The parts of the structure that a snapshot does not cover, and so leaves as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    /// With their types, managers and composites, and the folders' names.
    pub groups: bool,
    pub nesting: bool,
    pub assignments: bool,
}

impl Kept {
    pub fn any(self) -> bool {
        self.groups || self.nesting || self.assignments
    }
}

/// How much a snapshot holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotSize {
    pub memberships: u64,
    pub groups: u64,
    pub nestings: u64,
}

/// A place in one publisher's change log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sequenced {
    pub publisher: String,
    pub sequence: u64,
}

impl Sequenced {
    /// Whether a snapshot taken at this place already holds that change.
    pub fn covers(&self, publisher: &str, sequence: u64) -> bool {
        publisher == self.publisher && sequence <= self.sequence
    }
}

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
    #[error(
        "the source is behind: it lacks changes that eligd has applied; try again when it has caught up, or read the primary. If its publisher counts from the start again, run `eligd doubts reset` first"
    )]
    SourceBehind,
}

/// What a snapshot changed in the index or the structure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Repairs {
    pub added: u64,
    pub updated: u64,
    pub deleted: u64,
    /// Memberships of groups that the snapshot does not define.
    pub unresolvable: u64,
}

/// Whether a snapshot is to be applied, as the structure topic decides it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub id: String,
    pub at: WallTime,
    /// The commit, and what it changed in the structure.
    pub result: Result<(Commit, Repairs), Refusal>,
}
