//! One membership partition: its subjects, and all that is decided about them.
//!
//! Read `quiet.rs` first, and then `decide.rs`.

mod contacts;
mod decide;
mod earlier_rows;
mod history;
mod index;
mod job_change;
mod leavers;
mod membership;
mod origins;
mod prefetch;
mod progress;
mod quiet;
mod recount;
mod report;
mod spellings;
mod staging;
mod structure_review;
mod subject_state;
mod subjects;
#[cfg(test)]
mod tests;
mod violations;
mod whole;

pub use self::decide::StoredCases;
pub use self::earlier_rows::Moment;
pub use self::history::{Departure, History, Loss};
pub use self::index::Index;
pub use self::job_change::possible_losses;
pub use self::leavers::SavedLeavers;
pub use self::prefetch::{Prefetched, prefetch};
pub use self::progress::EndOffsets;
pub use self::staging::ChangedMembership;
pub use self::violations::violations;
pub use self::whole::{
    Partition, PartitionContents, Partitions, Turns, judging, reviews, snapshots,
};
