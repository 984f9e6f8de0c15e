//! What the engine has met in the input, and the ledger must hear of.

use super::cursor::Gap;
use super::event::SubjectChange;
use super::ids::{InputPartition, PartitionId, Position};
use super::snapshot::{Outcome, Repairs};
use super::time::WallTime;

/// Something to be stored that is not a case.
pub enum Note {
    Doubt(Doubt),
    /// The structure topic has accepted or refused a snapshot.
    Concluded(Outcome),
    Merged(Merged),
    /// A token that some ledger has published, for this one to look up.
    Token(String),
    SubjectChanged {
        /// The same for each copy of the event, and on each instance.
        key: String,
        change: SubjectChange,
    },
    /// A partition has acted on everything that a full sync found.
    Judged {
        id: String,
        partition: PartitionId,
    },
}

impl Note {
    pub fn partition(&self) -> InputPartition {
        match self {
            Self::Doubt(doubt) => doubt.position.partition,
            Self::Concluded(_) | Self::Token(_) | Self::SubjectChanged { .. } => {
                InputPartition::Structure
            }
            Self::Merged(merged) => merged.partition,
            Self::Judged { partition, .. } => InputPartition::Memberships(*partition),
        }
    }
}

/// A record that could not be used, or one that says changes were lost.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub position: Position,
    pub at: WallTime,
    /// As `source/id`. Unset means everyone.
    pub subject: Option<String>,
    pub cause: String,
    /// For the rejects topic.
    pub record: Option<RejectedRecord>,
}

#[derive(Clone, Debug)]
pub struct RejectedRecord {
    pub key: Vec<u8>,
    pub payload: Vec<u8>,
    pub truncated: bool,
}

/// One partition has merged its share of a snapshot, or has failed to.
pub struct Merged {
    pub id: String,
    pub partition: InputPartition,
    pub begun_offset: i64,
    /// Unset when the begin marker is the moment that it shows.
    pub exported: Option<WallTime>,
    /// It leaves some of the structure as it is.
    pub partial: bool,
    pub result: Result<Repairs, Gap>,
}

/// What has been read since the counts were last taken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub added: u64,
    pub removed: u64,
    /// Membership events that repeated what was known.
    pub unchanged: u64,
    pub structure: u64,
    pub snapshot_rows: u64,
    pub repeats: u64,
    pub rejects: u64,
}
