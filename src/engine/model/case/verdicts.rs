//! The changes that the failsafe and the ledger make to a case, in the commit.

use super::{Action, Case, LONGEST_PAUSE_OF_A_GRACE};
use crate::engine::model::case_state::State;
use crate::engine::model::failure::{Failure, Review};
use crate::engine::model::limit::Limit;
use crate::engine::model::managers::Managers;
use crate::engine::model::time::WallTime;

impl Case {
    /// Decides on the removal of a case that is due, or whose hold is approved.
    pub fn decide_removal(&mut self, now: WallTime) -> Action {
        self.enter(State::Decided);
        self.record.decided_at = Some(now);
        self.count_send(now);
        Action::Remove
    }

    /// Keeps back a case that is due, or whose grace was about to begin. The ledger then calls
    /// [`Self::join_hold`].
    pub fn hold_back(&mut self, limit: Limit) -> Action {
        self.enter_held(!self.is_due);
        Action::Hold(limit)
    }

    fn enter_held(&mut self, is_before_grace: bool) {
        if is_before_grace {
            for failure in &mut self.record.failures {
                failure.deadline = None;
                failure.extended_from = None;
                failure.review = Some(Review::HeldBeforeGrace);
            }
        }
        // One that an approval has just let go may be held again for a new reason.
        if self.state != State::Held {
            self.enter(State::Held);
        }
        self.is_due = false;
    }

    /// Notes that a person has accepted the failures that `is_accepted` picks.
    pub fn accept(&mut self, is_accepted: impl Fn(&Failure) -> bool) {
        for failure in &mut self.record.failures {
            if is_accepted(failure) {
                failure.review = Some(Review::Accepted);
            }
        }
    }

    /// Notes the near miss that `find` gives for each failure. Nobody has accepted a new one yet.
    pub fn note_near_misses(&mut self, mut find: impl FnMut(&Failure) -> Option<String>) {
        for failure in &mut self.record.failures {
            let found = find(failure).map(String::into_boxed_str);
            if found.is_some() && found != failure.near_miss {
                failure.review = None;
            }
            failure.near_miss = found;
        }
    }

    /// The ledger has stored the case's managers under this id.
    pub fn refer_to_managers(&mut self, id: &str) {
        self.record.managers = Managers::Stored(id.into());
    }

    pub fn join_hold(&mut self, id: &str) {
        debug_assert_eq!(self.state, State::Held);
        self.record.hold = Some(id.into());
    }

    /// For a case that takes up where an `earlier` one stopped: the violation began when that one did.
    pub fn take_onset_of(&mut self, earlier: &Self) {
        if earlier.onset.is_some() {
            self.record.onset.clone_from(&earlier.onset);
        }
    }

    /// Goes back into the hold that an earlier case for this membership was in.
    pub fn rejoin_hold(&mut self, id: &str, paused: &Self) -> Action {
        if !self.is_due && !paused.awaits_grace() {
            // Those graces that were over then are over now.
            for failure in &mut self.record.failures {
                if let Some(earlier) = paused.failure_like(failure) {
                    failure.take_grace_of(earlier);
                }
            }
        }
        self.enter_held(!self.is_due && paused.awaits_grace());
        self.join_hold(id);
        Action::Record
    }

    /// For a case that is due because its member seemed to be added while ineligible, and who has only
    /// got a new id. True if the `former` id had a grace for each failure, which is then resumed.
    pub fn regain_grace(&mut self, former: &Self) -> bool {
        let deadline_of = |failure: &Failure| former.failure_like(failure)?.deadline;
        if !self.is_due || self.failures.iter().any(|failure| deadline_of(failure).is_none()) {
            return false;
        }
        for failure in &mut self.record.failures {
            if let Some(earlier) = former.failure_like(failure) {
                failure.take_grace_of(earlier);
            }
        }
        self.enter(State::Grace);
        true
    }

    /// Takes over the deadlines of a `paused` case, whose member has been told of them already.
    pub fn resume_grace(&mut self, paused: &Self, now: WallTime) -> Action {
        let is_recent = paused.closed_at.is_none_or(|at| now - at <= LONGEST_PAUSE_OF_A_GRACE);
        let mut action = Action::BeginGrace;
        for failure in &mut self.record.failures {
            if is_recent
                && let Some(earlier) = paused.failure_like(failure)
                && earlier.deadline.is_some()
            {
                failure.take_grace_of(earlier);
                failure.near_miss = earlier.near_miss.clone();
                failure.review = earlier.review;
                action = Action::Record;
            }
        }
        if action == Action::Record {
            self.record.reminded = paused.reminded;
            self.record.limit_at_grace = paused.limit_at_grace.clone();
        }
        action
    }
}
