//! All of eligd's own SQL: cases, outbox, runs, checkpoints, leases and controls.
//!
//! Each file adds the queries for one table to [`Ledger`], and those that must share a transaction
//! to `Db`. `commit.rs` has the transaction that every decision goes through.

mod announcements;
mod assignments;
#[cfg(test)]
mod backup;
mod binding;
mod blockages;
mod cases;
mod checkpoints;
mod commit;
mod comparisons;
mod db;
mod doubts;
mod error;
mod exemptions;
mod flags;
mod gauges;
mod hold_decisions;
mod hold_summary;
mod holding;
mod holds;
mod imports;
mod jobs;
mod last_seen;
mod leases;
mod messages;
mod near_misses;
mod open;
mod outbox;
mod outcomes;
mod page;
mod paused;
mod pool;
mod prune;
mod recovery;
mod rejections;
mod removals;
mod renaming;
mod rollback;
mod row;
mod runs;
mod shares;
mod subject_changes;
mod suitability;
mod undelivered;
mod witnesses;

pub use self::announcements::{AnnouncementRecord, NewAnnouncement};
pub use self::assignments::AssignmentRecord;
pub use self::blockages::Blockage;
pub use self::comparisons::Comparisons;
pub use self::db::Ledger;
pub use self::doubts::DoubtRecord;
pub use self::error::LedgerError;
pub use self::exemptions::{ExemptionRecord, NewExemption};
pub use self::flags::{ENDED_MUCH_LATER, Finding, FlagState, Watched};
pub use self::hold_decisions::Decider;
pub use self::hold_summary::{GroupTotal, HoldSummary};
pub use self::holds::{Hold, HoldState};
pub use self::jobs::Job;
pub use self::leases::{LEASE, Lost, PartitionRecord};
pub use self::messages::{Command, Letter, Notice, NoticeKind, Reject, Target};
pub use self::near_misses::NearMiss;
pub use self::outbox::Channel;
pub use self::outcomes::Outcome;
pub use self::page::{MAX_PAGE, Page, Paging};
pub use self::removals::{Removal, RemovalFilter};
pub use self::rollback::RollbackPreview;
pub use self::runs::{Run, RunFilter, RunKind, RunStatus};
pub use self::undelivered::{Chosen, Refused, Undelivered};
