//! Commits the engine's decisions, logs them, and saves checkpoints.

pub mod checkpoints;
mod decision_log;
pub mod decisions;
