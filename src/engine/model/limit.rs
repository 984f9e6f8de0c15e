//! The failsafe's settings, and the words that it counts and answers in.

use serde::{Deserialize, Serialize};

use super::time::Millis;

/// The keys of the `[failsafe]` table.
#[derive(Clone, Debug)]
pub struct Limits {
    pub enable: bool,
    pub window: Millis,
    pub min_group_size: u64,
    pub max_group_percent: u32,
    pub min_population_size: u64,
    pub max_population_percent: u32,
    pub max_removals: u64,
    /// How often in a day a loader may put one member back.
    pub max_loader_returns: u64,
}

/// What removals are counted against.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// By id. Its size is its direct members, less those already told to go.
    Group(String),
    /// Its size is its population.
    Requirement(String),
}

/// One partition's part of a scope's numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Share {
    pub size: i64,
    /// Removals that are about to be decided, or are held.
    pub pending: i64,
}

/// A tripped limit. Cases that trip the same kind on the same key share a hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limit {
    pub kind: LimitKind,
    /// The requirement or the group.
    pub key: String,
    pub reason: String,
}

/// The failsafe's limits, as `docs/concepts.md` lists them.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::IntoStaticStr,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum LimitKind {
    EmptyPopulation,
    PopulationShrank,
    TooManyRemovals,
    GroupShare,
    LoaderLoop,
    UnknownSource,
}
