//! The numbers by which things are known. Each kind has a type, so that none can pass for another.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A number that counts up from zero with no holes, and so can be a place in a list.
pub trait Number: Copy {
    fn from_index(index: usize) -> Self;
    fn index(self) -> usize;
}

macro_rules! number {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(u32);

        impl Number for $name {
            #[inline]
            fn from_index(index: usize) -> Self {
                Self(index as u32)
            }

            #[inline]
            fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

number! {
    /// Stands for a group's id within one engine.
    GroupNumber
}

number! {
    /// Stands for a subject within one partition of one engine.
    SubjectNumber
}

number! {
    /// A requirement's place in the settings.
    RequirementNumber
}

/// The first `count` numbers of a kind.
pub fn numbers<N: Number>(count: usize) -> impl Iterator<Item = N> {
    (0..count).map(N::from_index)
}

/// One partition of the membership topic.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct PartitionId(i32);

impl PartitionId {
    /// Its owner also does the work that only one instance should do.
    pub const FIRST: Self = Self(0);

    pub const fn new(number: i32) -> Self {
        Self(number)
    }

    /// Kafka's number for it.
    pub const fn number(self) -> i32 {
        self.0
    }

    /// Every partition of a topic that has `count`.
    pub fn all(count: i32) -> impl Iterator<Item = Self> + Clone {
        (0..count).map(Self)
    }
}

impl fmt::Display for PartitionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// One partition of either input topic. The structure topic has only one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "i32", into = "i32")]
pub enum InputPartition {
    Structure,
    Memberships(PartitionId),
}

/// Stands for the structure topic in the ledger, in checkpoints and in the log.
const STORED_STRUCTURE: i32 = -1;

impl InputPartition {
    /// The structure topic, and then every partition of a membership topic that has `count`.
    pub fn all(count: i32) -> impl Iterator<Item = Self> + Clone {
        std::iter::once(Self::Structure).chain(PartitionId::all(count).map(Self::Memberships))
    }

    /// None for the structure topic.
    pub fn memberships(self) -> Option<PartitionId> {
        match self {
            Self::Structure => None,
            Self::Memberships(partition) => Some(partition),
        }
    }

    /// The partition whose owner acts for this one. The first acts for the structure topic.
    pub fn responsible(self) -> PartitionId {
        self.memberships().unwrap_or(PartitionId::FIRST)
    }

    /// The one number under which it is stored and logged.
    pub fn stored(self) -> i32 {
        self.memberships().map_or(STORED_STRUCTURE, PartitionId::number)
    }
}

impl From<PartitionId> for InputPartition {
    fn from(partition: PartitionId) -> Self {
        Self::Memberships(partition)
    }
}

impl From<i32> for InputPartition {
    fn from(stored: i32) -> Self {
        if stored == STORED_STRUCTURE {
            Self::Structure
        } else {
            Self::Memberships(PartitionId(stored))
        }
    }
}

impl From<InputPartition> for i32 {
    fn from(partition: InputPartition) -> Self {
        partition.stored()
    }
}

/// A record's place in the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub partition: InputPartition,
    pub offset: i64,
}

/// Tells one spell of owning a partition from all others. The ledger refuses writes from an old one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Epoch(pub i64);

/// The right to decide for a partition.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    pub partition: PartitionId,
    pub epoch: Epoch,
}
