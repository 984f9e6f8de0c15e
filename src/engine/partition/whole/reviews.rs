//! Goes through those of a partition's subjects whom something outside it bears on: a change to the
//! structure, to the controls or to the clock, or the cases that the ledger has.

use std::collections::BTreeSet;

use super::Partition;
use super::turns::{REVIEWED_AT_ONCE, Turns};
use crate::engine::model::{ClockStep, Now, Subject, SubjectNumber};
use crate::engine::partition::decide::{self, StoredCases};
use crate::engine::partition::job_change;
use crate::engine::partition::progress::Context;
use crate::engine::partition::structure_review::StructureReview;
use crate::engine::partition::subject_state::SubjectState;
use crate::engine::structure::{Site, StructureBatch};

/// Shows the partition a batch of structure changes. `members` are the subjects in the groups that
/// the batch affects.
pub fn review_affected(
    turns: &mut impl Turns,
    batch: &StructureBatch,
    members: Vec<SubjectNumber>,
    now: Now,
) {
    let (partition, _) = turns.look();
    let (mut review, affected) =
        StructureReview::begin((&partition.progress, &partition.subjects), batch, members);
    for subjects in affected.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_affected(site, &mut review, subjects, now));
    }
    turns.change(|partition, site| partition.end_structure_review(site, review));
}

/// Puts every subject's timers right, for when something that they depend on has changed.
pub fn reschedule_all(turns: &mut impl Turns, now: Now) {
    change_states(turns, with_state(turns), now, |_, _, _| {});
}

/// The same for those of these subjects who are on this partition.
pub fn reschedule(turns: &mut impl Turns, subjects: &BTreeSet<Subject>, now: Now) {
    let (partition, _) = turns.look();
    let own = subjects.iter().filter_map(|subject| partition.subjects.index().find(subject));
    change_states(turns, own.collect(), now, |_, _, _| {});
}

/// A grace is measured by the wall clock, and must not end early because that was set forward.
pub fn follow_clock_step(turns: &mut impl Turns, step: ClockStep, now: Now) {
    if step.forward_by <= 0 {
        return reschedule_all(turns, now);
    }
    // The changes so far were dated too early, and would lose to an export from before them.
    turns.change(|partition, _| partition.journal.raise_horizon(step.after));
    change_states(turns, with_state(turns), now, |context, _, state| {
        decide::postpone_graces(context, state, step.forward_by);
    });
}

/// Believes the ledger about the partition's cases: after loading it, or after a failed commit.
pub fn replace_cases(turns: &mut impl Turns, mut cases: StoredCases, now: Now) {
    let mut concerned = with_state(turns);
    concerned.extend(cases.keys());
    concerned.sort_unstable();
    concerned.dedup();
    change_states(turns, concerned, now, |context, subject, state| {
        decide::replace_cases(context, state, cases.remove(&subject).unwrap_or_default());
    });
    turns.change(|partition, _| partition.subjects.note_all_departed());
}

fn with_state(turns: &impl Turns) -> Vec<SubjectNumber> {
    let (partition, _) = turns.look();
    partition.subjects.with_state()
}

fn change_states(
    turns: &mut impl Turns,
    subjects: Vec<SubjectNumber>,
    now: Now,
    mut change: impl FnMut(Context<'_>, SubjectNumber, &mut SubjectState),
) {
    for some in subjects.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| {
            let context = Context { site, progress: &partition.progress, now };
            for &subject in some {
                partition
                    .subjects
                    .change(context, subject, |state, _| change(context, subject, state));
            }
        });
    }
}

/// The steps of following a batch of structure changes.
impl Partition {
    fn review_affected(
        &mut self,
        site: &Site,
        review: &mut StructureReview<'_>,
        affected: &[SubjectNumber],
        now: Now,
    ) {
        let context = Context { site, progress: &self.progress, now };
        self.quiet.review_affected(context, &mut self.subjects, review, affected);
    }

    fn end_structure_review(&mut self, site: &Site, review: StructureReview<'_>) {
        let impact = &review.batch().impact;
        review.finish(&mut self.subjects);
        self.quiet.restart_all();
        if site.rules().follows_job_changes() {
            self.subjects
                .change_histories(|_, history, _| job_change::forget_unknowable(history, impact));
        }
    }
}
