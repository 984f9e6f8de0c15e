//! The life of a case.
//!
//! A *violation* is a fact about the present: this member of this group fails a requirement. A
//! *case* is the stored record of what is being done about one. It opens when the violation has
//! outlasted the quiet rule's wait, and it is the only way to a removal.
//!
//! ```text
//!   observed ──► grace ──► due ──► decided ──► published ──► confirmed
//!  (read-only)              │        ▲            │              │
//!                           └► held ─┘            └──► restored ◄┘
//! ```
//!
//! - A new case skips the states that it has no use for. Most are due at once.
//! - *Due* is never stored. In the commit that would store it, the failsafe turns the case into
//!   `decided`, whose command goes out, or into `held`, which waits for a person.
//! - The failsafe also judges a grace that is about to begin. If it holds the case then, nobody is
//!   told, and the approval leads to `grace`.
//! - Any open case is `cancelled` when its violation ends, as when a leaver is rehired.
//! - When the membership ends, a case whose command was sent is `confirmed`. That goes for a
//!   cancelled one too, for a day, since the registry may still carry its command out.
//!
//! Only the methods here change a case in memory, and each change of state is checked against
//! [`State::can_become`]. Three changes are made in the ledger alone: to `published` by the relay,
//! to `restored` by a rollback, and back to `confirmed` when a connector fails to restore.

use std::ops::Deref;

use super::case_state::State;
use super::controls::HoldDecision;
use super::failure::{Failure, FoundBy, Review};
use super::ids::{PartitionId, Position};
use super::limit::{Limit, Scope};
use super::settings::Settings;
use super::subject::Person;
use super::time::{Millis, WallTime};

/// For this long after a sent command is cancelled, the end of its membership still confirms it.
pub const LATE_CONFIRMATION: Millis = 24 * 3_600_000;

/// The note of a case that was confirmed in that way.
pub const CARRIED_OUT_LATE: &str = "the membership ended after its command was cancelled";

/// The note of a case that was cancelled because its member has a new id. It is never confirmed.
pub const ID_CHANGED: &str = "the subject's id changed";

const FAILS_OTHERWISE: &str = "fails other requirements now";
const NOT_APPLYING: &str = "its requirements no longer apply";
const READ_ONLY: &str = "its requirements became read-only";
/// The notes of a case that was cancelled although its member may still be ineligible.
pub const PAUSE_NOTES: [&str; 2] = [NOT_APPLYING, READ_ONLY];

/// After a longer pause, a member may have been rehired and have left again unseen.
const LONGEST_PAUSE_OF_A_GRACE: Millis = 7 * 24 * 3_600_000;

/// What has to be done about a change to a case, besides storing it.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Nothing.
    Record,
    /// Log whom read-only mode would remove.
    Observe,
    BeginGrace,
    Remind,
    /// For the failsafe to turn into `Remove` or `Hold`.
    Due,
    /// Send the command for the first time.
    Remove,
    Hold(Limit),
    /// Put the case's rejected hold before a person again.
    Reconsider,
    Resend,
    Close,
}

impl Action {
    pub fn may_send(&self) -> bool {
        matches!(self, Self::Due | Self::Remove | Self::Resend)
    }
}

/// All that is stored of a case.
#[derive(Clone, Debug, PartialEq)]
pub struct CaseRecord {
    /// Also the id of its `remove` command.
    pub id: String,
    pub group_id: String,
    pub group_name: String,
    pub member: Person,
    pub managers: Vec<Person>,
    pub failures: Vec<Failure>,
    pub state: State,
    pub found_by: FoundBy,
    /// The full sync that found it.
    pub run: Option<String>,
    /// The subject's partition.
    pub partition: PartitionId,
    /// That partition's next offset when the case opened. A removal from there on closes the case.
    pub judged_offset: i64,
    /// The last event that bore on it.
    pub cause: Position,
    pub opened_at: WallTime,
    pub decided_at: Option<WallTime>,
    pub closed_at: Option<WallTime>,
    /// How often its command was queued, and when last.
    pub sends: u32,
    pub sent_at: Option<WallTime>,
    pub reminded: bool,
    pub hold: Option<String>,
    /// A limit that was tripped when the grace began, and holds the case when that ends. Only
    /// release 0.1.0 lets such a grace begin.
    pub limit_at_grace: Option<Limit>,
    /// Why it closed, where the state alone does not say. Or what else a held member has come to fail.
    pub note: String,
}

/// The life of one violation. Anyone can read its record, and only its methods change that.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    record: CaseRecord,
    /// It waits for the failsafe, within one commit.
    is_due: bool,
    /// Its deadline has been moved, and that has yet to be stored.
    is_postponed: bool,
    /// Its deadline has been moved in this process, so the ledger's copy may be older.
    was_postponed: bool,
}

impl Deref for Case {
    type Target = CaseRecord;

    fn deref(&self) -> &CaseRecord {
        &self.record
    }
}

/// The membership that a new case is about.
pub struct NewCase {
    pub id: String,
    pub group_id: String,
    pub member: Person,
    pub partition: PartitionId,
    pub judged_offset: i64,
}

/// What is true of one membership, at a moment when the quiet rule lets it be decided.
pub struct Facts<'a> {
    pub is_member: bool,
    pub failing: Failing,
    /// None of the case's requirements judges this membership now: each is gone, broken or unassigned.
    pub is_unjudged: bool,
    pub group_name: &'a str,
    pub managers: &'a [Person],
    /// Set if a wait has just ended that may open cases.
    pub discovery: Option<&'a Discovery>,
    /// Set if that wait was a snapshot's: the moment that the snapshot shows.
    pub snapshot_as_of: Option<WallTime>,
    /// What a person has said about the case's hold.
    pub hold_decision: Option<HoldDecision>,
    /// Everything that Kafka had at this time has been read. A timer counts only up to here, since
    /// a later event could have ended the violation in time.
    pub read_until: WallTime,
    pub now: WallTime,
    pub settings: &'a Settings,
}

/// The requirements that a membership fails.
pub enum Failing {
    Nothing,
    /// All of them are read-only.
    ReadOnly(Vec<Failure>),
    /// Those that are enforced, each with the grace that would begin now.
    Enforced(Vec<Failure>),
}

/// How a violation came to light.
pub struct Discovery {
    pub found_by: FoundBy,
    pub run: Option<String>,
    pub cause: Position,
}

impl Facts<'_> {
    fn has_passed(&self, time: Option<WallTime>) -> bool {
        time.is_some_and(|time| time <= self.read_until)
    }
}

/// The changes that the engine makes.
impl Case {
    /// Opens a case, unless nothing is failed or no case may open now.
    pub fn open(new: NewCase, facts: &Facts<'_>, gets_grace: bool) -> Option<(Self, Action)> {
        let discovery = facts.discovery?;
        let mut case = Self::from_record(CaseRecord {
            id: new.id,
            group_id: new.group_id,
            group_name: String::new(),
            member: new.member,
            managers: Vec::new(),
            failures: Vec::new(),
            state: State::Observed,
            found_by: discovery.found_by,
            run: None,
            partition: new.partition,
            judged_offset: new.judged_offset,
            cause: discovery.cause,
            opened_at: facts.now,
            decided_at: None,
            closed_at: None,
            sends: 0,
            sent_at: None,
            reminded: false,
            hold: None,
            limit_at_grace: None,
            note: String::new(),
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
            (_, Failing::Nothing) => Some(self.cancel("no longer in violation", facts.now)),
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
        self.record.managers = facts.managers.to_vec();
        self.record.opened_at = facts.now;
        self.record.found_by = discovery.found_by;
        self.record.run = discovery.run.clone();
        self.record.cause = discovery.cause;
        self.record.failures = Vec::new();
    }

    /// Begins or follows a grace. The case is due as soon as any failure has no grace left.
    fn advance_grace(&mut self, mut failures: Vec<Failure>, facts: &Facts<'_>) -> Option<Action> {
        // A grace that is running keeps its deadline.
        for failure in &mut failures {
            if let Some(earlier) = self.failure_like(failure) {
                failure.deadline = earlier.deadline;
            }
        }
        let have_failures_changed =
            std::mem::take(&mut self.is_postponed) || self.failures != failures;
        self.record.failures = failures;
        self.record.group_name = facts.group_name.into();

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
        if further.is_empty() || note == self.note {
            return None;
        }
        self.record.note = note;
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
            self.cancel("the membership ended before any command", now)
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

    fn count_send(&mut self, now: WallTime) {
        self.record.sends += 1;
        self.record.sent_at = Some(now);
    }

    fn enter(&mut self, next: State) {
        debug_assert!(self.state.can_become(next), "{:?} cannot become {next}", self.record);
        self.record.state = next;
        self.is_due = false;
    }
}

/// The changes that the failsafe makes, in the commit.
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
    pub fn note_near_misses(&mut self, find: impl Fn(&Failure) -> Option<String>) {
        for failure in &mut self.record.failures {
            let found = find(failure).map(String::into_boxed_str);
            if found.is_some() && found != failure.near_miss {
                failure.review = None;
            }
            failure.near_miss = found;
        }
    }

    pub fn join_hold(&mut self, id: &str) {
        debug_assert_eq!(self.state, State::Held);
        self.record.hold = Some(id.into());
    }

    /// Goes back into the hold that an earlier case for this membership was in.
    pub fn rejoin_hold(&mut self, id: &str, paused: &Self) -> Action {
        if !self.is_due && !paused.awaits_grace() {
            // Those graces that were over then are over now.
            for failure in &mut self.record.failures {
                if let Some(earlier) = paused.failure_like(failure) {
                    failure.deadline = earlier.deadline;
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
            failure.deadline = deadline_of(failure);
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
                failure.deadline = earlier.deadline;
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

/// What can be read off a case.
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

    pub fn was_postponed(&self) -> bool {
        self.was_postponed
    }

    pub fn was_paused(&self) -> bool {
        PAUSE_NOTES.contains(&self.note.as_str())
    }

    pub fn deadline_for(&self, requirement: &str) -> Option<WallTime> {
        self.failure_of(requirement)?.deadline
    }

    fn failure_of(&self, requirement: &str) -> Option<&Failure> {
        self.failures.iter().find(|failure| failure.requirement == requirement)
    }

    fn failure_like(&self, other: &Failure) -> Option<&Failure> {
        self.failures.iter().find(|failure| failure.is_same_matter(other))
    }

    pub fn requirements(&self) -> Vec<String> {
        self.failures.iter().map(|failure| failure.requirement.clone()).collect()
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
            self.failures.iter().map(|failure| Scope::Requirement(failure.requirement.clone()));
        requirements.chain([Scope::Group(self.group_id.clone())])
    }
}
