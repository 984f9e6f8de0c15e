//! Long work on one partition, in slices between which questions can be answered.
//!
//! No event and no decision comes between two slices, so the outcome is that of doing it all at once.
//! A question finds each subject as they were before the pass, or as they will be after it.

use std::ops::Range;

use super::Partition;
use crate::engine::structure::Site;

/// A slice has this many subjects if only their memberships are gone through. In tests it is tiny,
/// so that each of them meets the edges.
pub const SCANNED_AT_ONCE: usize = if cfg!(test) { 3 } else { 2_048 };
/// The same if each is reviewed.
pub const REVIEWED_AT_ONCE: usize = if cfg!(test) { 2 } else { 128 };

/// One partition, in the hands of someone who keeps all other writers out.
pub trait Turns {
    /// Questions go on meanwhile, so this may take long.
    fn look(&self) -> (&Partition, &Site);

    /// Questions wait meanwhile, so this must be short.
    fn change<R>(&mut self, change: impl FnOnce(&mut Partition, &Site) -> R) -> R;

    /// Places that together cover the partition's index.
    fn slices(&self, size: usize) -> Vec<Range<usize>> {
        let (partition, _) = self.look();
        partition.subjects.index().slices(size).collect()
    }
}
