//! The changes that the engine makes to a case.

use std::sync::Arc;

use super::{
    Action, CARRIED_OUT_LATE, Case, CaseRecord, Discovery, ENDED_BY_ITSELF, EXEMPTED,
    FAILS_OTHERWISE, Facts, Failing, ID_CHANGED, NOT_APPLYING, NOT_IN_VIOLATION, NewCase,
    READ_ONLY,
};
use crate::engine::model::case_state::State;
use crate::engine::model::controls::HoldDecision;
use crate::engine::model::failure::{Failure, Review};
use crate::engine::model::managers::Managers;
use crate::engine::model::shared_text::SharedText;
use crate::engine::model::time::WallTime;

impl Facts<'_> {
    fn has_passed(&self, time: Option<WallTime>) -> bool {
        time.is_some_and(|time| time <= self.read_until)
    }
}

impl Case {
    /// Opens a case, unless nothing is failed or no case may open now.
    pub fn open(new: NewCase, facts: &Facts<'_>, gets_grace: bool) -> Option<(Self, Action)> {
        let discovery = facts.discovery?;
        let mut case = Self::from_record(CaseRecord {
            id: new.id,
            group_id: new.group_id,
            group_name: SharedText::default(),
            member: new.member,
            managers: Managers::default(),
            failures: Vec::new(),
            state: State::Observed,
            found_by: discovery.found_by,
            run: None,
            partition: new.partition,
            judged_offset: new.judged_offset,
            cause: discovery.cause,
            opened_at: facts.now,
            onset: None,
            grace_changes: 0,
            decided_at: None,
            closed_at: None,
            sends: 0,
            sent_at: None,
            reminded: false,
            hold: None,
            limit_at_grace: None,
            note: SharedText::default(),
        });
        let action = case.take_up(facts, gets_grace)?;
        Some((case, action))
    }

    /// Brings the case into line with the facts. None if there is nothing to store.
    pub fn advance(&mut self, facts: &Facts<'_>) -> Option<Action> {
        if self.is_due {
            return None;
        }
        // A snapshot can end a membership with no event to say so.
        if !facts.is_member {
            return Some(self.close_as_gone(facts.now));
        }
        match (self.state, &facts.failing) {
            (State::Confirmed | State::Cancelled | State::Restored, _) => None,
            (_, Failing::Nothing) if facts.is_unjudged => {
                Some(self.cancel(NOT_APPLYING, facts.now))
            }
            (_, Failing::Nothing) if facts.is_exempt => Some(self.cancel(EXEMPTED, facts.now)),
            (_, Failing::Nothing) => Some(self.cancel(NOT_IN_VIOLATION, facts.now)),
            (State::Observed, _) => self.take_up(facts, true),
            (_, Failing::ReadOnly(_)) => Some(self.cancel(READ_ONLY, facts.now)),
            (State::Grace, Failing::Enforced(failures)) => {
                self.advance_grace(self.with_known_past(failures), facts)
            }
            (State::Held, Failing::Enforced(failures)) => self.advance_held(failures, facts),
            (State::Decided | State::Published, Failing::Enforced(_)) => self.advance_sent(facts),
        }
    }

    /// Starts on a violation that has not been acted on yet, as if it were found just now.
    fn take_up(&mut self, facts: &Facts<'_>, gets_grace: bool) -> Option<Action> {
        let discovery = facts.discovery?;
        match &facts.failing {
            Failing::Nothing => None,
            Failing::ReadOnly(failures) => {
                let failures = self.with_known_past(failures);
                if failures == self.failures {
                    return None;
                }
                self.begin_anew(discovery, facts);
                self.record.failures = failures;
                Some(Action::Observe)
            }
            Failing::Enforced(failures) => {
                let mut failures = self.with_known_past(failures);
                self.begin_anew(discovery, facts);
                if !gets_grace {
                    for failure in &mut failures {
                        failure.deadline = None;
                    }
                }
                self.advance_grace(failures, facts)
            }
        }
    }

    /// The present failures, each with what the case has already learnt about it.
    fn with_known_past(&self, failures: &[Failure]) -> Vec<Failure> {
        let mut failures = failures.to_vec();
        for failure in &mut failures {
            if let Some(earlier) = self.failure_like(failure) {
                if earlier.left.is_some() {
                    failure.left = earlier.left.clone();
                }
                failure.near_miss = earlier.near_miss.clone();
                failure.review = earlier.review;
            }
        }
        failures
    }

    fn begin_anew(&mut self, discovery: &Discovery, facts: &Facts<'_>) {
        self.record.group_name = facts.group_name.into();
        self.record.managers = Managers::Listed(facts.managers.clone());
        self.record.opened_at = facts.now;
        self.record.found_by = discovery.found_by;
        self.record.run = discovery.run.clone();
        self.record.cause = discovery.cause;
        if self.onset.is_none() {
            self.record.onset = facts.onset.clone().map(Box::new);
        }
        self.record.failures = Vec::new();
    }

    /// Begins or follows a grace. The case is due as soon as any failure has no grace left.
    fn advance_grace(&mut self, mut failures: Vec<Failure>, facts: &Facts<'_>) -> Option<Action> {
        // A grace that is running keeps its deadline.
        for failure in &mut failures {
            if let Some(earlier) = self.failure_like(failure) {
                failure.take_grace_of(earlier);
            }
        }
        let have_failures_changed =
            std::mem::take(&mut self.is_postponed) || self.failures != failures;
        self.record.failures = failures;
        self.record.group_name = facts.group_name.into();
        // The reminder goes to the address that the member has by then.
        if !facts.member.email.is_empty() && facts.member.email != self.member.email {
            Arc::make_mut(&mut self.record.member).email.clone_from(&facts.member.email);
        }

        let is_over =
            |failure: &Failure| failure.deadline.is_none() || facts.has_passed(failure.deadline);
        if self.failures.iter().any(is_over) {
            self.is_due = true;
            Some(Action::Due)
        } else if self.state != State::Grace {
            self.enter(State::Grace);
            Some(Action::BeginGrace)
        } else if facts.has_passed(self.remind_at(facts.settings.remind_before)) {
            self.record.reminded = true;
            Some(Action::Remind)
        } else if have_failures_changed {
            Some(Action::Record)
        } else {
            None
        }
    }

    fn advance_held(&mut self, failures: &[Failure], facts: &Facts<'_>) -> Option<Action> {
        // An approval is for the reasons that the person was shown.
        let is_approved = facts.hold_decision == Some(HoldDecision::Approved);
        let is_as_shown = |failure: &Failure| {
            if is_approved {
                self.failure_like(failure).is_some_and(|shown| !shown.has_grace_at(facts.now))
            } else {
                self.failure_of(&failure.requirement).is_some()
            }
        };
        if !failures.iter().any(is_as_shown) {
            Some(self.cancel(FAILS_OTHERWISE, facts.now))
        } else if is_approved && self.awaits_grace() {
            self.begin_approved_grace(failures, facts)
        } else if is_approved {
            Some(self.decide_removal(facts.now))
        } else if facts.hold_decision == Some(HoldDecision::Rejected) {
            self.note_further_failures(failures)
        } else {
            None
        }
    }

    /// The grace is as long as it would have been. It and its reminder count from now.
    fn begin_approved_grace(&mut self, failures: &[Failure], facts: &Facts<'_>) -> Option<Action> {
        let mut failures = self.with_known_past(failures);
        for failure in &mut failures {
            if failure.review.is_some() {
                failure.review = Some(Review::Accepted);
            }
        }
        self.record.failures = Vec::new();
        self.record.opened_at = facts.now;
        self.advance_grace(failures, facts)
    }

    /// A rejection is for the reasons that the person was shown. They hear of each new one once.
    fn note_further_failures(&mut self, failures: &[Failure]) -> Option<Action> {
        let mut further = Vec::new();
        for failure in failures {
            if self.failure_of(&failure.requirement).is_none() {
                further.push(failure.requirement.as_str());
            }
        }
        let note = format!("also fails {}", further.join(", "));
        if further.is_empty() || note == self.note.as_str() {
            return None;
        }
        self.record.note = note.into();
        Some(Action::Reconsider)
    }

    fn advance_sent(&mut self, facts: &Facts<'_>) -> Option<Action> {
        // Whatever else the member fails may have a grace, and gets a case of its own.
        if !self.has_used_up_grace(facts) {
            Some(self.cancel(FAILS_OTHERWISE, facts.now))
        } else if self.was_ignored(facts.snapshot_as_of) {
            Some(self.cancel("still a member after repeated sends", facts.now))
        } else if facts.has_passed(self.resend_at(facts.settings)) {
            self.count_send(facts.now);
            Some(Action::Resend)
        } else {
            None
        }
    }

    /// Moves a grace's deadlines later, to what `later` makes of each failure's. True if any moved.
    pub fn postpone(&mut self, later: impl Fn(&Failure) -> Option<WallTime>) -> bool {
        if self.state != State::Grace || self.is_due {
            return false;
        }
        for failure in &mut self.record.failures {
            if let (Some(deadline), Some(new)) = (failure.deadline, later(failure))
                && new > deadline
            {
                failure.deadline = Some(new);
                self.is_postponed = true;
                self.was_postponed = true;
            }
        }
        self.is_postponed
    }

    /// Closes the case because its membership has ended.
    pub fn close_as_gone(&mut self, now: WallTime) -> Action {
        if self.state == State::Cancelled && self.sends > 0 {
            self.close(State::Confirmed, CARRIED_OUT_LATE, now)
        } else if self.sends > 0 {
            self.close(State::Confirmed, "", now)
        } else {
            self.cancel(ENDED_BY_ITSELF, now)
        }
    }

    /// Closes the case because its member has a new id, which may get a case of its own.
    pub fn close_as_changed_id(&mut self, now: WallTime) -> Action {
        if self.state == State::Cancelled {
            self.record.note = ID_CHANGED.into();
            return Action::Record;
        }
        self.cancel(ID_CHANGED, now)
    }

    fn cancel(&mut self, note: &str, now: WallTime) -> Action {
        self.close(State::Cancelled, note, now)
    }

    fn close(&mut self, state: State, note: &str, now: WallTime) -> Action {
        self.enter(state);
        self.record.note = note.into();
        self.record.closed_at = Some(now);
        Action::Close
    }

    pub(super) fn count_send(&mut self, now: WallTime) {
        self.record.sends += 1;
        self.record.sent_at = Some(now);
    }

    pub(super) fn enter(&mut self, next: State) {
        debug_assert!(self.state.can_become(next), "{:?} cannot become {next}", self.record);
        self.record.state = next;
        self.is_due = false;
    }
}
