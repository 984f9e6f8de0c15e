//! Reads the topics into the engine, follows rebalances, and finds where the topics end.

mod continuity;
pub mod end_offsets;
pub mod group;
mod intake;
pub mod reader;
pub mod session;
pub mod topic_watch;
mod transactions;
