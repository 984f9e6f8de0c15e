//! Long work on one partition, in slices between which questions can be answered.
//!
//! No event and no decision comes between two slices, so the outcome is that of doing it all at once.
//! A question finds each subject as they were before the pass, or as they will be after it.

use std::ops::Range;

use super::recount::Counting;
use super::structure_review::StructureReview;
use super::whole::Partition;
use crate::engine::model::{Marker, Note, Now, SubjectNumber, WallTime};
use crate::engine::structure::{Site, StructureBatch};

/// A slice has this many subjects if only their memberships are gone through. In tests it is tiny,
/// so that each of them meets the edges.
const SCANNED_AT_ONCE: usize = if cfg!(test) { 3 } else { 2_048 };
/// The same if each is reviewed.
const REVIEWED_AT_ONCE: usize = if cfg!(test) { 2 } else { 128 };

/// One partition, in the hands of someone who keeps all other writers out.
pub trait Turns {
    /// Questions go on meanwhile, so this may take long.
    fn look(&self) -> (&Partition, &Site);

    /// Questions wait meanwhile, so this must be short.
    fn change<R>(&mut self, change: impl FnOnce(&mut Partition, &Site) -> R) -> R;
}

/// Places that together cover the partition's index.
fn slices(turns: &impl Turns, size: usize) -> Vec<Range<usize>> {
    let (partition, _) = turns.look();
    let count = partition.subjects().index().subject_count();
    (0..count).step_by(size).map(|start| start..count.min(start + size)).collect()
}

/// Ends a snapshot and judges everyone afresh, as far as either is due.
pub fn make_due_passes(turns: &mut impl Turns, now: Now) -> Option<Note> {
    let note = conclude_snapshot(turns);
    let (partition, site) = turns.look();
    if partition.is_to_be_judged(site) {
        judge_afresh(turns, now);
    }
    note
}

/// Takes a marker that begins or ends a snapshot, with its offset and its time.
pub fn follow_marker(
    turns: &mut impl Turns,
    marker: Marker,
    (offset, at): (i64, WallTime),
) -> Vec<Note> {
    // A begin marker would displace the snapshot before it, and an end marker may be all that this
    // one still lacks.
    let mut notes = Vec::from_iter(conclude_snapshot(turns));
    if turns.change(|partition, _| partition.follow_marker(marker, offset, at)) {
        drop_staged(turns);
    }
    notes.extend(conclude_snapshot(turns));
    notes
}

/// Merges or drops the open snapshot, once the structure topic has said which.
fn conclude_snapshot(turns: &mut impl Turns) -> Option<Note> {
    let (partition, site) = turns.look();
    let outcome = partition.outcome_to_follow(site)?;
    let result = match partition.prepare_merge(site, outcome) {
        Some(Ok(mut merge)) => {
            for places in slices(turns, SCANNED_AT_ONCE) {
                turns.change(|partition, site| partition.merge(site, &mut merge, places));
            }
            Some(Ok(merge.repairs()))
        }
        Some(Err(gap)) => {
            drop_staged(turns);
            Some(Err(gap))
        }
        None => {
            drop_staged(turns);
            None
        }
    };
    // It may hold millions of changes, which are freed with the lock open to questions.
    let (_closed, note) = turns.change(|partition, site| partition.close_snapshot(site, result))?;
    note
}

/// Forgets the rows of a snapshot that is not to be merged.
fn drop_staged(turns: &mut impl Turns) {
    for places in slices(turns, SCANNED_AT_ONCE) {
        turns.change(|partition, _| partition.drop_staged(places));
    }
}

/// Looks at every membership. A start, a reload and a full sync all end here.
fn judge_afresh(turns: &mut impl Turns, now: Now) {
    let (partition, site) = turns.look();
    let trigger = partition.cause_of_judging(site);
    let possible_leavers = partition.possible_leavers(site);
    let mut counting = Counting::new(site);
    for places in slices(turns, SCANNED_AT_ONCE) {
        turns.change(|partition, site| partition.count(site, &mut counting, places));
    }
    let (_, site) = turns.look();
    let (recount, suspects) = counting.finish(site);

    turns.change(|partition, site| partition.become_ready(site, recount, now));
    for subjects in possible_leavers.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_leavers(site, subjects, now));
    }
    for subjects in suspects.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_afresh(site, subjects, trigger, now));
    }
    turns.change(|partition, site| partition.end_judging(site, trigger, now));
}

/// Stops deciding, just before the site takes on a snapshot's structure. Waits go on unless the
/// snapshot turns out to bear on them.
pub fn pause_for_snapshot(turns: &mut impl Turns, now: Now) {
    let (_, site) = turns.look();
    if !site.rules().follows_job_changes() {
        return turns.change(|partition, site| partition.pause_keeping_waits(site, now));
    }
    for places in slices(turns, REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.watch_for_job_changes(site, places));
    }
    // A job change is judged by when the structure last stood still, so there all start over.
    turns.change(|partition, _| partition.pause());
}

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
        StructureReview::begin((partition.progress(), partition.subjects()), batch, members);
    for subjects in affected.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_affected(site, &mut review, subjects, now));
    }
    turns.change(|partition, site| partition.end_structure_review(site, review));
}

/// Puts every subject's timers right, for when something that they depend on has changed.
pub fn reschedule_all(turns: &mut impl Turns, now: Now) {
    let (partition, _) = turns.look();
    for subjects in partition.subjects().with_state().chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.reschedule(site, subjects, now));
    }
}
