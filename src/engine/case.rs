//! The stored life of one violation.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::event::{Millis, Person, Position};
use super::failsafe::Limit;
use super::rules::Why;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ToSchema,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
    strum::VariantArray,
    strum::VariantNames,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum State {
    /// Would be removed, but every requirement that it fails is read-only.
    #[default]
    Observed,
    Grace,
    Held,
    /// The command is in the outbox.
    Decided,
    /// Kafka has the command.
    Published,
    /// The registry reported the membership gone.
    Confirmed,
    Cancelled,
    Restored,
}

impl State {
    pub fn is_open(self) -> bool {
        self <= Self::Published
    }
}

/// What found a violation, in Grouper's words.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ToSchema,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum FoundBy {
    #[default]
    ChangeLog,
    FullDaemon,
}

/// One failed requirement, as it was configured at the time. Stored as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub requirement: String,
    pub attribute: String,
    /// The required group or folder.
    pub required: String,
    pub why: Why,
    pub reason: String,
    /// When this requirement's grace ends.
    pub deadline: Option<Millis>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Case {
    /// Also the id of its `remove` command.
    pub id: String,
    pub group_id: String,
    pub group_name: String,
    pub member: Person,
    pub managers: Vec<Person>,
    pub failures: Vec<Failure>,
    pub state: State,
    pub engine: FoundBy,
    /// The full sync that found it.
    pub run: Option<String>,
    /// The subject's partition and its next offset when the case opened. A removal from there
    /// on closes the case.
    pub judged: Position,
    /// The last event that bore on it.
    pub cause: Position,
    pub opened_at: Millis,
    pub decided_at: Option<Millis>,
    pub closed_at: Option<Millis>,
    pub sends: u32,
    pub sent_at: Option<Millis>,
    pub reminded: bool,
    pub hold: Option<String>,
    /// A population limit that was tripped when the grace began. By the time the grace ends,
    /// the shrink has long left the failsafe's window.
    pub suspect: Option<Limit>,
    /// Why it closed, where the state alone does not say.
    pub note: String,
}

impl Case {
    /// The earliest grace wins.
    pub fn deadline(&self) -> Option<Millis> {
        self.failures.iter().filter_map(|failure| failure.deadline).min()
    }

    pub fn requirements(&self) -> Vec<String> {
        self.failures.iter().map(|failure| failure.requirement.clone()).collect()
    }

    pub fn reason(&self) -> String {
        let mut reasons: Vec<_> = self.failures.iter().map(|it| it.reason.as_str()).collect();
        reasons.dedup();
        reasons.join("; ")
    }
}

/// Shortly after a sent command is cancelled, the registry may still carry it out. The record
/// must then say so.
pub const LINGER: Millis = 24 * 3_600_000;

const MAX_RESEND_WAIT: Millis = 3_600_000;

impl Case {
    pub(super) fn resend_at(&self, first_wait: Millis) -> Option<Millis> {
        let doubled = first_wait.saturating_mul(1 << self.sends.saturating_sub(1).min(20));
        Some(self.sent_at? + doubled.min(MAX_RESEND_WAIT.max(first_wait)))
    }

    /// A short grace is reminded of halfway through.
    pub(super) fn remind_at(&self, before: Millis) -> Option<Millis> {
        let deadline = self.deadline().filter(|_| !self.reminded && before > 0)?;
        Some(deadline - before.min((deadline - self.opened_at) / 2))
    }

    pub(super) fn lingers_until(&self) -> Option<Millis> {
        let lingers = self.state == State::Cancelled && self.sends > 0;
        self.closed_at.filter(|_| lingers).map(|closed| closed + LINGER)
    }

    pub(super) fn close(&mut self, state: State, note: &str, now: Millis) {
        (self.state, self.note, self.closed_at) = (state, note.into(), Some(now));
    }

    pub(super) fn send(&mut self, now: Millis) {
        self.state = self.state.max(State::Decided);
        self.decided_at.get_or_insert(now);
        (self.sends, self.sent_at) = (self.sends + 1, Some(now));
    }
}
