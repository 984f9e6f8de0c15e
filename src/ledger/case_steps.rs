//! What caused a case, and when it reached each step.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::engine::{Case, State};
use crate::text::time::Time;

/// The columns of `cases` that only the ledger writes and reads.
#[derive(Clone, Copy, sqlx::FromRow)]
pub(super) struct StepColumns {
    found_at: Option<i64>,
    grace_at: Option<i64>,
    reminded_at: Option<i64>,
    held_at: Option<i64>,
    published_at: Option<i64>,
    confirmed_at: Option<i64>,
}

/// A time is unset if the case has not had that step, or had it under an earlier release.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct CaseSteps {
    /// What began the violation, such as "left ref:dept:library".
    pub cause: Option<String>,
    pub began_at: Option<Time>,
    /// The group through which the member was eligible, and when they left it.
    pub left_group: Option<String>,
    pub left_at: Option<Time>,
    /// When the case opened.
    pub found_at: Time,
    pub grace_at: Option<Time>,
    /// The deadline before a person first extended it.
    pub extended_from: Option<Time>,
    /// The latest, if an extension brought another.
    pub reminded_at: Option<Time>,
    pub held_at: Option<Time>,
    pub decided_at: Option<Time>,
    /// When Kafka took its command.
    pub published_at: Option<Time>,
    /// When the registry reported the membership gone.
    pub confirmed_at: Option<Time>,
}

impl CaseSteps {
    pub(super) fn of(case: &Case, columns: StepColumns) -> Self {
        let time = |millis: Option<i64>| millis.map(Time::from_millis);
        let left = case.onset.as_ref().and_then(|onset| onset.left.as_ref());
        let closed_by_registry = if case.state == State::Confirmed { case.closed_at } else { None };
        Self {
            cause: case.onset.as_ref().map(|onset| onset.what.to_string()),
            began_at: case.onset.as_ref().map(|onset| Time(onset.at)),
            left_group: left.map(|(group, _)| group.to_string()),
            left_at: left.map(|&(_, at)| Time(at)),
            found_at: time(columns.found_at).unwrap_or(Time(case.opened_at)),
            grace_at: time(columns.grace_at),
            extended_from: case
                .failures
                .iter()
                .filter_map(|failure| failure.extended_from)
                .min()
                .map(Time),
            reminded_at: time(columns.reminded_at),
            held_at: time(columns.held_at),
            decided_at: case.decided_at.map(Time),
            published_at: time(columns.published_at),
            confirmed_at: time(columns.confirmed_at).or(closed_by_registry.map(Time)),
        }
    }
}
