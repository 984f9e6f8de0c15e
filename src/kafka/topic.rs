//! eligd's five topics.

use crate::engine::{InputPartition, PartitionId};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum Topic {
    Memberships,
    Structure,
    Commands,
    Notifications,
    Rejects,
}

impl Topic {
    /// The topics that a registry publishes to, and that eligd reads.
    pub const INPUTS: [Self; 2] = [Self::Memberships, Self::Structure];

    /// An input partition's topic, and Kafka's number for it.
    pub fn of(partition: InputPartition) -> (Self, i32) {
        match partition {
            InputPartition::Structure => (Self::Structure, 0),
            InputPartition::Memberships(partition) => (Self::Memberships, partition.number()),
        }
    }

    /// The partition of this input topic that has Kafka's `number`.
    pub fn partition(self, number: i32) -> InputPartition {
        if self == Self::Structure {
            InputPartition::Structure
        } else {
            PartitionId::new(number).into()
        }
    }
}
