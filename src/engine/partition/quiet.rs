//! The quiet rule: nothing is decided about a subject until things around them have stood still.
//!
//! # Why
//!
//! Someone who moves between departments leaves one group and joins another. Those are two events,
//! and between them the person looks like a leaver. The two may even be on different topics, as when
//! the new department is nested in the population. The topics are not ordered against each other, so
//! the leave can be read first even if it was published last. Acting on each event as it comes would
//! remove every mover.
//!
//! # The rule
//!
//! An event never opens a case. It only has the subject *reviewed*: their violations are worked out
//! again, and their *wait* starts over. The subject is *decided* when all of these hold:
//!
//! 1. `settle` has passed, with no further change that bears on them. It is a second by default.
//! 2. After that, Kafka has *vouched* for where both topics end (`kafka/probe.rs` proves it), and
//!    both have been read that far. So the other half of a move cannot be lying unread. Reading it
//!    would have restarted the wait.
//! 3. Every partition has reported its numbers to the failsafe. If the cause could have hit many
//!    people at once, those reports must be from after it.
//! 4. There is no *doubt* about them: no sign that input is missing or unusable. A doubt about
//!    everyone stops the engine from deciding, and one about a subject keeps them off the schedule.
//!    After a doubt, point 2 must hold anew.
//!
//! By then a mover has no violation left, so there is nothing to decide.
//!
//! # When a mover is removed after all
//!
//! - The join reaches Kafka more than `settle` after the leave. It then cancels the case, which
//!   helps only if a grace, a hold or the receiver's last look has kept the member so far.
//! - The requirement has `remove_on_leaving_folder`, which removes movers on purpose. That is in
//!   `job_change.rs`.
//!
//! The first half of this file says what starts a wait, and the second when one is over.

use foldhash::HashMap;

use super::job_change::{self, Before};
use super::origins::Change;
use super::progress::{Context, Progress};
use super::structure_review::{EffectOnSubject, StructureReview};
use super::subjects::Subjects;
use super::violations::violations;
use crate::engine::model::{
    FoundBy, GroupNumber, InputPartition, MonotonicTime, Origin, Position, SubjectNumber, Trigger,
    Wait,
};
use crate::engine::structure::{Site, StructureBatch, WATCHED, mask_of};

/// Starts and ends the waits of one partition. The waits themselves are in the subjects' states.
#[derive(Default)]
pub struct QuietRule {
    /// The events since the last review.
    unreviewed: Vec<Unreviewed>,
    /// Until the index is judged afresh: the ends of the waits that nothing has borne on since. These
    /// need not start over. Every method that hears of a change takes out those that it bears on.
    kept_waits: HashMap<SubjectNumber, MonotonicTime>,
    /// The offset of the structure's last relevant change, once that has itself been quiet.
    settled_offset: Option<i64>,
}

/// A membership event whose subject has yet to be reviewed.
#[derive(Clone, Copy)]
pub struct Unreviewed {
    pub subject: SubjectNumber,
    pub offset: i64,
    /// Unset if it only repeated what was known.
    pub change: Option<Change>,
}

/// Whether a review starts the wait over even if it finds the same violations.
#[derive(Clone, Copy, PartialEq)]
enum Restart {
    Always,
    IfChanged,
}

/// What starts a wait.
impl QuietRule {
    pub fn new(settled_offset: Option<i64>) -> Self {
        Self { settled_offset, ..Self::default() }
    }

    /// A membership event. Any event bears on a subject who has a state. For the others it does only
    /// if `group_matters`: if it is protected, or if a population depends on it.
    #[inline]
    pub fn note_event(
        &mut self,
        progress: &Progress,
        subjects: &mut Subjects,
        event: Unreviewed,
        group_matters: bool,
    ) {
        let subject = event.subject;
        let row = subjects.index_mut().row_mut(subject);
        if row.has_state {
            self.kept_waits.remove(&subject);
        }
        if progress.is_ready() && (row.has_state || group_matters) {
            row.is_unreviewed = true;
            self.unreviewed.push(event);
        }
    }

    /// Reviews the subjects of the events since the last call, each once, for its latest event.
    pub fn review_events(&mut self, context: Context<'_>, subjects: &mut Subjects) {
        while let Some(Unreviewed { subject, offset, change }) = self.unreviewed.pop() {
            if std::mem::take(&mut subjects.index_mut().row_mut(subject).is_unreviewed) {
                let cause = Position { partition: context.progress.partition().into(), offset };
                let wait = new_wait(context, cause);
                review(context, subjects, subject, (wait, Restart::Always), |_| {
                    Trigger::OtherEvent
                });
            }
            if let Some(change) = change {
                subjects.note_origins(context.site, subject, change);
            }
        }
    }

    /// A subject's exemptions have changed. One rollback or one expiry can do that to many.
    pub fn review_exempted(
        &mut self,
        context: Context<'_>,
        subjects: &mut Subjects,
        subject: SubjectNumber,
    ) {
        self.kept_waits.remove(&subject);
        if context.progress.is_ready() {
            let wait = new_wait_for_many(context, context.progress.last_position());
            review(context, subjects, subject, (wait, Restart::IfChanged), |_| {
                Trigger::ExemptionEnded
            });
        }
    }

    /// A batch of structure changes, for some of the subjects that it may bear on.
    pub fn review_affected(
        &self,
        context: Context<'_>,
        subjects: &mut Subjects,
        under_way: &mut StructureReview<'_>,
        affected: &[SubjectNumber],
    ) {
        let Context { site, progress, .. } = context;
        let StructureBatch { impact, former_populations } = under_way.batch();
        let cause =
            Position { partition: InputPartition::Structure, offset: site.last_relevant_offset() };
        let wait = new_wait_for_many(context, cause);
        let before = Before {
            populations: former_populations.as_deref().unwrap_or(site.rules().populations()),
            offset: progress.cursor().position(),
            settled_offset: self.settled_offset,
        };
        let trigger = |group| {
            if impact.protection_changed().contains(&group) {
                Trigger::Protection
            } else {
                Trigger::Structure
            }
        };
        for &subject in affected {
            let EffectOnSubject { populations, has_other_protection } =
                under_way.take_subject(site, subjects.index().entries(subject));
            let may_be_job_change = site.rules().follows_job_changes()
                && (populations & WATCHED != 0 || has_other_protection);
            if may_be_job_change {
                job_change::begin_tracking(site, progress, subjects, subject, before);
            }
            // A violation that looks the same as before may have been interrupted within the batch.
            let known = subjects.state(subject).map_or(&[][..], |state| &state.violations);
            let bears_on_violation = known.iter().any(|violation| {
                impact.protection_changed().contains(&violation.group)
                    || violation.requirements().any(|failed| populations & mask_of(failed) != 0)
            });
            let restart = if bears_on_violation || may_be_job_change {
                Restart::Always
            } else {
                Restart::IfChanged
            };
            review(context, subjects, subject, (wait, restart), trigger);
        }
    }

    /// The index is judged afresh: after a start, a reload or a full sync. `suspects` are some of those
    /// who have a state or may have a violation. After the last, call [`Self::end_review_afresh`].
    pub fn review_afresh(
        &self,
        context: Context<'_>,
        subjects: &mut Subjects,
        suspects: &[SubjectNumber],
        trigger: Trigger,
    ) {
        let found_by =
            if trigger == Trigger::FullSync { FoundBy::FullDaemon } else { FoundBy::ChangeLog };
        let wait =
            Wait { found_by, ..new_wait_for_many(context, context.progress.last_position()) };
        for &subject in suspects {
            let Some(&until) = self.kept_waits.get(&subject) else {
                review(context, subjects, subject, (wait, Restart::Always), |_| trigger);
                continue;
            };
            review(context, subjects, subject, (wait, Restart::IfChanged), |_| trigger);
            review(context, subjects, subject, (Wait { until, ..wait }, Restart::Always), |_| {
                trigger
            });
        }
    }

    /// Everyone has been reviewed.
    pub fn end_review_afresh(&mut self) {
        self.unreviewed.clear();
        self.kept_waits = HashMap::default();
    }

    /// The index is about to be judged afresh, for a reason that may not bear on the waits under way.
    pub fn keep_waits(&mut self, context: Context<'_>, subjects: &mut Subjects) {
        // If it is paused already, what was kept then is still right.
        if !context.progress.is_ready() {
            return;
        }
        self.kept_waits.clear();
        self.review_events(context, subjects);
        for (subject, state) in subjects.states() {
            if let Some(wait) = state.wait {
                self.kept_waits.insert(subject, wait.until);
            }
        }
    }

    /// A snapshot has changed this subject's memberships.
    pub fn note_repair(&mut self, subject: SubjectNumber) {
        self.kept_waits.remove(&subject);
    }

    /// Something has happened that may bear on anyone, so no wait is kept.
    pub fn restart_all(&mut self) {
        self.kept_waits.clear();
    }

    /// The settings have changed, which counts as a change to the structure.
    pub fn note_new_settings(&mut self, subjects: &mut Subjects) {
        self.settled_offset = None;
        subjects.change_histories(|_, history, _| history.settled_offset = None);
    }
}

fn new_wait(context: Context<'_>, cause: Position) -> Wait {
    Wait {
        until: context.now.monotonic + context.site.settings().settle,
        since: context.now.monotonic,
        cause,
        needs_reports_from: None,
        found_by: FoundBy::ChangeLog,
    }
}

/// A wait whose cause can have hit many subjects, on all partitions.
pub fn new_wait_for_many(context: Context<'_>, cause: Position) -> Wait {
    Wait { needs_reports_from: Some(context.site.cursor().position()), ..new_wait(context, cause) }
}

/// A wait that takes the place of an `earlier` one, and is in no way easier to end.
pub fn replacing(new: Wait, earlier: Option<Wait>) -> Wait {
    let Some(earlier) = earlier else { return new };
    let was_by_full_sync = earlier.found_by == FoundBy::FullDaemon;
    let needed_offsets = new.needs_reports_from.into_iter().chain(earlier.needs_reports_from);
    Wait {
        until: new.until.max(earlier.until),
        since: new.since.min(earlier.since),
        cause: new.cause,
        needs_reports_from: needed_offsets.max(),
        found_by: if was_by_full_sync { FoundBy::FullDaemon } else { new.found_by },
    }
}

/// Works out a subject's violations again, and starts `wait` if they changed or if told to.
/// `trigger` says what has brought a new violation in a group about.
fn review(
    context: Context<'_>,
    subjects: &mut Subjects,
    subject: SubjectNumber,
    (mut wait, restart): (Wait, Restart),
    trigger: impl Fn(GroupNumber) -> Trigger,
) {
    let site = context.site;
    let populations = site.rules().populations().containing(subjects.index().entries(subject));
    subjects.count_in(context, subject, &populations);
    let marks = subjects.marks(subject);
    let mut found = violations(site, subjects.index(), subject, &populations, marks);
    let has_changed = match subjects.state(subject) {
        None if found.is_empty() => return,
        None => true,
        Some(state) => state.violations != found,
    };
    if !has_changed && restart == Restart::IfChanged {
        return;
    }
    subjects.change(context, subject, |state, _| {
        if has_changed {
            found.shrink_to_fit();
            state.set_violations(found, |group| Origin {
                trigger: trigger(group),
                at: context.now.wall,
            });
        } else if let Some(earlier) = state.wait {
            // The record should name the event that made the violation, not one that only delayed it.
            wait.cause = earlier.cause;
        }
        state.wait = Some(replacing(wait, state.wait));
    });
}

/// When a wait is over.
impl QuietRule {
    /// Points 1, 2 and 4 of the rule: whether the first subject on the schedule has been quiet for
    /// long enough, with both topics read to their ends since.
    pub fn has_quiet_subject(&self, site: &Site, progress: &Progress, subjects: &Subjects) -> bool {
        if !progress.is_ready() {
            return false;
        }
        let Some(due) = subjects.first_due() else { return false };
        // Whoever ended a doubt may have sent the missing events just before.
        progress.vouched().is_past(due) && progress.vouched().is_past(site.doubt_ended_at())
    }

    /// The next subject who may be decided. Those who fail only point 3 are set aside.
    pub fn take_quiet_subject(
        &self,
        context: Context<'_>,
        subjects: &mut Subjects,
    ) -> Option<SubjectNumber> {
        let Context { site, progress, .. } = context;
        debug_assert!(!progress.is_ready() || self.unreviewed.is_empty() && !site.has_open_batch());
        while self.has_quiet_subject(site, progress, subjects) {
            let subject = subjects.take_first_due()?;
            // Without a wait, it is a timer of one of their cases that has run out.
            let wait = subjects.state(subject).and_then(|state| state.wait);
            if wait.is_none_or(|wait| site.reports_heard().cover(wait.needs_reports_from)) {
                return Some(subject);
            }
            subjects.await_reports(subject);
        }
        None
    }

    /// The next time after which point 2 needs Kafka to vouch for the ends, and it has not been
    /// asked yet. The structure's own wait counts, and so does that of a full sync, if there is one.
    pub fn proof_deadline(
        &self,
        site: &Site,
        progress: &Progress,
        subjects: &Subjects,
        full_sync_waits_until: Option<MonotonicTime>,
    ) -> Option<MonotonicTime> {
        if !progress.is_ready() {
            return None;
        }
        let asked_at = progress.vouched().last_asked_at();
        let mut deadlines = [
            subjects.first_due_from(asked_at),
            Some(site.settles_at()),
            full_sync_waits_until,
            None,
        ];
        if subjects.first_due().is_some_and(|due| due < site.doubt_ended_at()) {
            deadlines[3] = Some(site.doubt_ended_at());
        }
        deadlines.into_iter().flatten().filter(|&deadline| deadline >= asked_at).min()
    }

    /// The structure has a wait of its own. Until that is over, a membership event may belong
    /// before or after the last structure change, and its order is not trusted.
    pub fn follow_structure_wait(&mut self, site: &Site, progress: &Progress) {
        if progress.vouched().is_past(site.settles_at()) {
            self.settled_offset = Some(site.last_relevant_offset());
        }
    }

    /// Whether every event has been reviewed, and no wait is being kept.
    pub fn is_at_rest(&self) -> bool {
        self.unreviewed.is_empty() && self.kept_waits.is_empty()
    }

    pub fn settled_offset(&self) -> Option<i64> {
        self.settled_offset
    }
}

#[cfg(test)]
impl QuietRule {
    /// Fails if a subject's violations are out of date with no review to come.
    pub fn check_invariants(&self, context: Context<'_>, subjects: &Subjects) {
        let site = context.site;
        if !context.progress.is_ready() {
            return;
        }
        assert!(self.kept_waits.is_empty(), "waits are kept outside a snapshot");
        for (subject, row) in subjects.index().rows() {
            if row.is_unreviewed {
                assert!(self.unreviewed.iter().any(|event| event.subject == subject));
            } else if !site.has_open_batch() {
                let populations = site.rules().populations().containing(row.entries());
                let counted = if row.is_in_any_group() { &populations[..] } else { &[] };
                assert_eq!(subjects.counts().population_set(row.population_set)[..], *counted);
                let marks = subjects.marks(subject);
                let real = violations(site, subjects.index(), subject, &populations, marks);
                let known = subjects.state(subject).map_or(&[][..], |state| &state.violations);
                assert_eq!(known, real, "{}", subjects.index().subject(subject));
            }
        }
    }
}
