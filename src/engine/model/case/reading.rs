//! What can be read off a case.

use super::{
    Case, CaseRecord, EXEMPTED, Facts, Failing, ID_CHANGED, LATE_CONFIRMATION, NOT_IN_VIOLATION,
    PAUSE_NOTES,
};
use crate::engine::model::case_state::State;
use crate::engine::model::failure::{Failure, Review};
use crate::engine::model::limit::Scope;
use crate::engine::model::settings::Settings;
use crate::engine::model::time::{Millis, WallTime};

impl Case {
    /// A case as the ledger has stored it.
    pub fn from_record(record: CaseRecord) -> Self {
        Self { record, is_due: false, is_postponed: false, was_postponed: false }
    }

    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// Whether it is held, and its member has yet to be given their grace.
    pub fn awaits_grace(&self) -> bool {
        self.failures.iter().any(|failure| failure.review == Some(Review::HeldBeforeGrace))
    }

    /// Whether a person has accepted it, for the reason that brings its removal about soonest.
    pub fn is_accepted(&self) -> bool {
        // No deadline sorts before any, as it should: that removal is due at once.
        let soonest = self.failures.iter().map(|failure| failure.deadline).min();
        self.failures.iter().any(|failure| {
            Some(failure.deadline) == soonest && failure.review == Some(Review::Accepted)
        })
    }

    /// When its grace ends. The earliest of its requirements wins.
    pub fn deadline(&self) -> Option<WallTime> {
        self.failures.iter().filter_map(|failure| failure.deadline).min()
    }

    /// When its one reminder is due: `before` the deadline, but for a short grace halfway through.
    pub fn remind_at(&self, before: Millis) -> Option<WallTime> {
        if self.reminded || before <= 0 {
            return None;
        }
        let deadline = self.deadline()?;
        Some(deadline - before.min((deadline - self.opened_at) / 2))
    }

    /// When its command is to be sent again. The wait doubles with each send, up to the time
    /// at which the last one expires.
    pub fn resend_at(&self, settings: &Settings) -> Option<WallTime> {
        let first_wait = settings.resend_after;
        let doublings = self.sends.saturating_sub(1).min(20);
        let wait = first_wait.saturating_mul(1 << doublings);
        Some(self.sent_at? + wait.min(settings.command_lifetime.max(first_wait)))
    }

    /// For a case that was cancelled after its command went out: until when it can be confirmed.
    pub fn confirmable_until(&self) -> Option<WallTime> {
        if self.state != State::Cancelled || self.sends == 0 || self.note == ID_CHANGED {
            return None;
        }
        Some(self.closed_at? + LATE_CONFIRMATION)
    }

    /// Whether a snapshot still shows the member, although the command was sent repeatedly and
    /// before the snapshot. The receiver drops this id by now, so the removal needs a new case.
    pub fn was_ignored(&self, snapshot_as_of: Option<WallTime>) -> bool {
        let (Some(as_of), Some(decided_at)) = (snapshot_as_of, self.decided_at) else {
            return false;
        };
        self.sends >= 2 && decided_at < as_of
    }

    /// Whether the member still fails one of its requirements whose grace was over when it
    /// was decided.
    pub fn has_used_up_grace(&self, facts: &Facts<'_>) -> bool {
        let Failing::Enforced(failures) = &facts.failing else { return false };
        let mut still_failed = failures.iter().filter_map(|failure| self.failure_like(failure));
        still_failed.any(|failure| self.is_ground(failure))
    }

    /// Whether one of its failures had no grace left when its removal was decided.
    pub fn is_ground(&self, failure: &Failure) -> bool {
        self.decided_at.is_some_and(|decided_at| !failure.has_grace_at(decided_at))
    }

    /// Whether it has just ended well for a member who had been given a deadline.
    pub fn has_lifted_grace(&self) -> bool {
        self.state == State::Cancelled
            && self.sends == 0
            && [NOT_IN_VIOLATION, EXEMPTED].contains(&self.note.as_str())
            && self.grace_until().is_some()
    }

    /// Its deadline, unless one of its failures has no grace at all.
    pub fn grace_until(&self) -> Option<WallTime> {
        if self.failures.iter().any(|failure| failure.deadline.is_none()) {
            return None;
        }
        self.deadline()
    }

    pub fn was_postponed(&self) -> bool {
        self.was_postponed
    }

    pub fn was_paused(&self) -> bool {
        PAUSE_NOTES.contains(&self.note.as_str())
    }

    pub fn deadline_for(&self, requirement: &str) -> Option<WallTime> {
        self.failure_of(requirement)?.deadline
    }

    pub(super) fn failure_of(&self, requirement: &str) -> Option<&Failure> {
        self.failures.iter().find(|failure| failure.requirement == requirement)
    }

    pub(super) fn failure_like(&self, other: &Failure) -> Option<&Failure> {
        self.failures.iter().find(|failure| failure.is_same_matter(other))
    }

    pub fn requirements(&self) -> Vec<String> {
        self.failures.iter().map(|failure| failure.requirement.to_string()).collect()
    }

    pub fn reason(&self) -> String {
        let mut reasons: Vec<_> =
            self.failures.iter().map(|failure| failure.reason.as_str()).collect();
        reasons.dedup();
        reasons.join("; ")
    }

    /// What its removal counts against in the failsafe.
    pub fn scopes(&self) -> impl Iterator<Item = Scope> {
        let requirements =
            self.failures.iter().map(|failure| Scope::Requirement(failure.requirement.to_string()));
        requirements.chain([Scope::Group(self.group_id.to_string())])
    }
}
