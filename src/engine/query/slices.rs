//! Parts of a partition's index. A question about everyone looks at one part at a time, so that the
//! engine is not kept from other work.

use std::ops::Range;

use super::base::{Query, Unknown};
use crate::engine::model::{Lease, Number, PartitionId, SubjectNumber};
use crate::engine::partition::Partition;

/// Some of a partition's subjects, by their places in its index.
pub struct Slice {
    /// A partition that is loaded again has its subjects at other places.
    lease: Lease,
    places: Range<usize>,
}

impl Slice {
    pub(super) fn subjects(&self) -> impl Iterator<Item = SubjectNumber> + use<> {
        self.places.clone().map(SubjectNumber::from_index)
    }
}

fn slices_of(partition: &Partition, size: usize) -> impl Iterator<Item = Slice> {
    let lease = partition.lease();
    partition.subjects().index().slices(size).map(move |places| Slice { lease, places })
}

impl<'a> Query<'a> {
    /// Slices of this size that together cover every subject on this instance.
    pub fn slices(self, size: usize) -> Vec<Slice> {
        self.partitions.values().flat_map(|partition| slices_of(partition, size)).collect()
    }

    /// The same for one partition, whose index must be complete.
    pub fn slices_of_ready(self, id: PartitionId, size: usize) -> Result<Vec<Slice>, Unknown> {
        Ok(slices_of(self.ready(id)?, size).collect())
    }

    /// A slice's partition, if the slice still fits it.
    pub(super) fn partition_of(self, slice: &Slice) -> Result<&'a Partition, Unknown> {
        let id = slice.lease.partition;
        let partition = self.owned(id)?;
        if partition.lease() == slice.lease
            && slice.places.end <= partition.subjects().index().subject_count()
        {
            Ok(partition)
        } else {
            Err(Unknown::NotNow(format!("partition {id} has just been loaded again")))
        }
    }

    /// The same, if its index is complete. It may be paused, since that leaves its memberships true.
    pub(super) fn complete_partition_of(self, slice: &Slice) -> Result<&'a Partition, Unknown> {
        let partition = self.partition_of(slice)?;
        if partition.progress().is_ready_or_paused_here() {
            Ok(partition)
        } else {
            self.ready(slice.lease.partition)
        }
    }
}
