//! Holds removals whose number suggests a fault upstream.
//!
//! Each partition keeps its own [`FailsafeCounts`], and reports them to the ledger. The commit that
//! stores a batch of decisions sums all partitions' counts, and [`judge`]s the batch against them.

mod counts;
mod limits;
mod reports;
mod snapshot_size;
#[cfg(test)]
mod tests;

pub use self::counts::{Contribution, Counted, FailsafeCounts, InPopulations};
pub use self::limits::{Gauge, Gauges, has_shrunk, judge};
pub use self::reports::ReportsHeard;
pub use self::snapshot_size::check_snapshot_size;
