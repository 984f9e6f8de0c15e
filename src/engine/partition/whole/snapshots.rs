//! Begins, merges and drops a partition's snapshots.

use std::ops::Range;

use super::Partition;
use super::turns::{REVIEWED_AT_ONCE, SCANNED_AT_ONCE, Turns};
use crate::engine::model::{
    Commit, Gap, Marker, Merged, Note, Now, Number, OpenSnapshot, Outcome, Repairs, SubjectNumber,
    WallTime,
};
use crate::engine::partition::job_change::{self, Before};
use crate::engine::partition::staging::{ChangedMembership, Merge};
use crate::engine::structure::{Occasion, Site};

/// Takes a marker that begins or ends a snapshot, with its offset and its time.
pub fn follow_marker(
    turns: &mut impl Turns,
    marker: Marker,
    (offset, at): (i64, WallTime),
) -> Vec<Note> {
    // A begin marker would displace the snapshot before it, and an end marker may be all that this
    // one still lacks.
    let mut notes = Vec::from_iter(conclude(turns));
    if turns.change(|partition, _| partition.follow_marker(marker, offset, at)) {
        drop_staged(turns);
    }
    notes.extend(conclude(turns));
    notes
}

/// Merges or drops the open snapshot, once the structure topic has said which. One that was refused
/// there needs no note.
pub fn conclude(turns: &mut impl Turns) -> Option<Note> {
    let (partition, site) = turns.look();
    let outcome = partition.outcome_to_follow(site)?.clone();
    let Ok((commit, _)) = &outcome.result else {
        drop_staged(turns);
        let _closed = turns.change(|partition, _| partition.journal.close(&outcome.id));
        return None;
    };
    let result = match partition.prepare_merge(site, &outcome, commit)? {
        Ok(mut merge) => {
            for places in turns.slices(SCANNED_AT_ONCE) {
                turns.change(|partition, site| partition.merge(site, &mut merge, places));
            }
            Ok(merge.repairs())
        }
        Err(gap) => {
            drop_staged(turns);
            Err(gap)
        }
    };
    // It may hold millions of changes, which are freed with the lock open to questions.
    let (_closed, note) =
        turns.change(|partition, site| partition.close_snapshot(site, commit, result))?;
    Some(note)
}

/// Forgets the rows of a snapshot that is not to be merged.
fn drop_staged(turns: &mut impl Turns) {
    for places in turns.slices(SCANNED_AT_ONCE) {
        turns.change(|partition, _| partition.drop_staged(places));
    }
}

/// Stops deciding, just before the site takes on a snapshot's structure. Waits go on unless the
/// snapshot turns out to bear on them.
pub fn pause(turns: &mut impl Turns, now: Now) {
    let (_, site) = turns.look();
    if !site.rules().follows_job_changes() {
        return turns.change(|partition, site| partition.pause_keeping_waits(site, now));
    }
    for places in turns.slices(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.watch_for_job_changes(site, places));
    }
    // A job change is judged by when the structure last stood still, so there all start over.
    turns.change(|partition, _| partition.pause());
}

/// The steps of those.
impl Partition {
    /// Takes a marker that begins or ends a snapshot. Others mean nothing on this topic. True if it has
    /// displaced a snapshot, whose rows must then be dropped.
    fn follow_marker(&mut self, marker: Marker, offset: i64, at: WallTime) -> bool {
        match marker {
            Marker::Begun { id, as_of } if !self.journal.is_open(&id) => {
                self.progress.cursor_mut().note_snapshot_begun();
                return self.journal.begin(id, as_of, offset, at).is_some();
            }
            Marker::Ended { id, rows } => self.journal.end(&id, rows),
            _ => {}
        }
        false
    }

    /// Notes what the subjects at these places could lose, before the site takes on a snapshot's structure.
    fn watch_for_job_changes(&mut self, site: &Site, places: Range<usize>) {
        if !self.progress.is_ready() {
            return;
        }
        let before = Before {
            populations: site.rules().populations(),
            offset: self.progress.cursor().position(),
            settled_offset: self.quiet.settled_offset(),
        };
        for subject in places.map(SubjectNumber::from_index) {
            let entries = self.subjects.index().entries(subject);
            if site.rules().protected_groups(entries).next().is_some() {
                job_change::begin_tracking(
                    site,
                    &self.progress,
                    &mut self.subjects,
                    subject,
                    before,
                );
            }
        }
    }

    /// None if no snapshot is open.
    fn prepare_merge(
        &self,
        site: &Site,
        outcome: &Outcome,
        commit: &Commit,
    ) -> Option<Result<Merge, Gap>> {
        let mut occasion = None;
        if self.subjects.index().membership_count() > 0 {
            occasion =
                Some(Occasion { at: outcome.at, snapshot: Some(outcome.id.as_str().into()) });
        }
        Some(Merge::prepare(site, self.journal.open()?, (commit, self.progress.cursor()), occasion))
    }

    fn merge(&mut self, site: &Site, merge: &mut Merge, places: Range<usize>) {
        let (index, leavers) = self.subjects.index_and_leavers_mut();
        merge.take_next((site, index), places, |subject, clue| {
            self.quiet.note_repair(subject);
            if let Some(clue) = clue {
                leavers.add_clue(subject, clue);
            }
        });
    }

    fn drop_staged(&mut self, places: Range<usize>) {
        self.subjects.index_mut().resolve_staged(places, |_, entry| entry.current_flags());
    }

    /// Takes a committed snapshot out, once its rows are merged or dropped.
    fn close_snapshot(
        &mut self,
        site: &Site,
        commit: &Commit,
        result: Result<Repairs, Gap>,
    ) -> Option<(OpenSnapshot<ChangedMembership>, Note)> {
        let snapshot = self.journal.close(&commit.id)?;
        match result {
            Ok(_) => {
                self.subjects.index_mut().forget_contacts_of_the_gone();
                self.subjects.change_histories(|subject, history, index| {
                    history.marks.retain(|mark| index.row(subject).is_direct_member(mark.group));
                });
                // What has become of a removed member is looked up there for some days more.
                let is_protected =
                    |changed: &ChangedMembership| site.rules().is_protected(changed.entry.group());
                self.journal.follow_snapshot(snapshot.as_of, is_protected);
                self.progress.cursor_mut().apply_snapshot(&snapshot.id, commit.position.as_ref());
                self.progress.pause();
            }
            Err(gap) => {
                self.subjects.change_histories(|_, history, _| history.losses = None);
                self.quiet.restart_all();
                self.progress.set_incomplete(gap);
            }
        }
        let note = Note::Merged(Merged {
            id: snapshot.id.clone(),
            partition: self.lease.partition.into(),
            begun_offset: snapshot.begun_offset,
            exported: snapshot.exported,
            partial: commit.kept.any(),
            result,
        });
        Some((snapshot, note))
    }
}
