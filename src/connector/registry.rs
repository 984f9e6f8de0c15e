//! What an applier asks of a registry, and what it is told.

use crate::engine::{Failure, WallTime};
use crate::service::Work;
use crate::wire::pb;

/// What a registry is asked to do. Its name begins each outcome on record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "camelCase")]
pub enum Call {
    AddMember,
    DeleteMember,
}

/// One member to remove from a group, or to restore.
#[derive(Clone)]
pub struct Task {
    pub case: String,
    pub subject: pb::Subject,
    /// For a removal: the failures that justify it.
    pub grounds: Vec<Failure>,
    /// A removal must not be made after this time.
    pub expires_at: Option<WallTime>,
    /// For a restore: the end date that the membership had, and must have again.
    pub ends_at: Option<WallTime>,
}

/// What came of a task.
#[derive(Clone)]
pub enum Answer {
    /// With the registry's word for it.
    Made(String),
    /// Someone else has done it already. With the reason, like the two below.
    NotNeeded(String),
    /// It must not be done any more.
    TooLate(String),
    /// It is to be tried again.
    Failed(String),
}

/// The part of an applier that knows one kind of registry.
pub trait Registry: Sync {
    /// Names the consumer group that reads the commands.
    const RECEIVER: &'static str;
    const WORK: Work;

    /// The most tasks for one call.
    fn batch_size(&self) -> usize;

    /// Does the tasks for the group with this id, and answers for each in order. Before a removal,
    /// it must look whether the registry still bears that out, and have the ledger keep any end date.
    fn carry_out(
        &self,
        call: Call,
        group: &str,
        tasks: &[Task],
    ) -> impl Future<Output = Vec<Answer>> + Send;
}
