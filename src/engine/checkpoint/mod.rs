//! The stored form of the index: a magic word, a version, a checksum, and a postcard body.
//!
//! Postcard stores no names, so every type that the two bodies reach is part of format 1, with the
//! order of its fields and variants. A change to one needs a new version, with a reader kept for
//! the old. A reader ignores what follows the body, so values that format 1 lacks are
//! put there, and may be missing.

mod format;
mod partition;
mod partition_copy;
mod structure;

pub use self::format::CheckpointError;
pub use self::partition::SavedPartition;
pub use self::partition_copy::{Copied, PartitionCopy};
pub use self::structure::SavedStructure;
