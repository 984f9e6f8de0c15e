//! A subject's wait under the quiet rule, which is in `partition/quiet.rs`.

use super::failure::FoundBy;
use super::ids::Position;
use super::time::MonotonicTime;

/// Nothing is decided about a subject who has one of these.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub until: MonotonicTime,
    /// When it first began, however often it has started over.
    pub since: MonotonicTime,
    /// The event that last changed the subject's violations.
    pub cause: Position,
    /// Set when the cause can have hit many subjects at once: the structure offset from which every
    /// partition must have reported to the failsafe before this one acts.
    pub needs_reports_from: Option<i64>,
    pub found_by: FoundBy,
}
