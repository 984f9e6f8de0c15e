//! The engine's work that grows with its size. It is done in short changes, so that questions can be
//! answered in between.

use std::sync::Arc;

use super::checkpoint::{CheckpointError, PartitionCopy, SavedPartition};
use super::model::{
    Case, Commit, Controls, Doubt, Event, InputPartition, Lease, Marker, Millis, Note, Now,
    PartitionId, Position, Proposal, Settings, WallTime,
};
use super::partition::{
    Partition, PartitionContents, StoredCases, Turns, judging, reviews, snapshots,
};
use super::structure::Site;
use super::{Engine, Start};

/// Leavers who no longer count are looked for this many times in a long window.
const SWEEPS_IN_A_LONG_WINDOW: Millis = 100;

/// The ledger's cases are matched with their subjects this many at a time.
const CASES_AT_ONCE: usize = 1_024;

/// The engine, in the hands of someone who keeps all other writers out. Long work takes one of these,
/// so that questions can be answered between its changes. The engine itself is one too.
pub trait SoleWriter {
    /// Questions go on meanwhile, so this may take long.
    fn look(&self) -> &Engine;

    /// Questions wait meanwhile, so this must be short.
    fn change<R>(&mut self, change: impl FnOnce(&mut Engine) -> R) -> R;
}

impl SoleWriter for Engine {
    fn look(&self) -> &Engine {
        self
    }

    fn change<R>(&mut self, change: impl FnOnce(&mut Engine) -> R) -> R {
        change(self)
    }
}

/// A writer's way to a partition that the engine owns. No other writer can take it away.
struct OnePartition<'a, W> {
    writer: &'a mut W,
    id: PartitionId,
}

impl<W: SoleWriter> Turns for OnePartition<'_, W> {
    fn look(&self) -> (&Partition, &Site) {
        let engine = self.writer.look();
        (&engine.partitions[&self.id], &engine.site)
    }

    fn change<R>(&mut self, change: impl FnOnce(&mut Partition, &Site) -> R) -> R {
        self.writer.change(|engine| {
            let partition = engine.partitions.get_mut(&self.id).expect("it is owned");
            change(partition, &engine.site)
        })
    }
}

/// Does some work on one partition after another.
fn for_each_partition<W: SoleWriter>(
    writer: &mut W,
    mut work: impl FnMut(&mut OnePartition<'_, W>),
) {
    for id in writer.look().partition_ids() {
        work(&mut OnePartition { writer, id });
    }
}

/// Taking partitions on, and saving them.
impl Engine {
    /// Takes a partition on. `judged_full_sync` is the last that the ledger knows to be judged there.
    pub fn assign(
        writer: &mut impl SoleWriter,
        lease: Lease,
        judged_full_sync: Option<String>,
        start: Start<SavedPartition>,
        now: Now,
    ) -> Result<(), CheckpointError> {
        Self::close_structure_batch(writer, now);
        let contents = match start {
            Start::Saved(saved) => {
                let groups = writer.change(|engine| saved.intern_groups(&mut engine.site))?;
                saved.restore(&writer.look().site, &groups)?
            }
            Start::Empty(start) => PartitionContents::empty(start),
        };
        let engine = writer.look();
        let partition =
            Partition::new((&engine.site, &engine.id_seed), lease, judged_full_sync, contents);
        writer.change(|engine| {
            engine.partitions.insert(lease.partition, partition);
            engine.site.reports_heard_mut().forget();
        });
        Ok(())
    }

    /// Takes the cases that the ledger has open on a partition.
    pub fn adopt(writer: &mut impl SoleWriter, id: PartitionId, cases: Vec<Case>, now: Now) {
        if writer.look().partitions.contains_key(&id) {
            OnePartition { writer, id }.change(|partition, _| partition.pause());
            Self::replace_cases(writer, id, cases, now);
        }
        Self::refresh(writer, now);
    }

    fn replace_cases(writer: &mut impl SoleWriter, id: PartitionId, cases: Vec<Case>, now: Now) {
        let mut by_subject = StoredCases::new();
        let mut cases = cases.into_iter();
        while cases.len() > 0 {
            writer.change(|engine| {
                let partition = engine.partitions.get_mut(&id).expect("it is owned");
                for case in cases.by_ref().take(CASES_AT_ONCE) {
                    partition.sort_in(&mut engine.site, case, &mut by_subject);
                }
            });
        }
        reviews::replace_cases(&mut OnePartition { writer, id }, by_subject, now);
    }

    /// Begins a checkpoint of a partition as it is now, which [`copy_slice`](Self::copy_slice) goes on
    /// with. None while the ledger has yet to hear of something that was read.
    pub fn begin_copy(writer: &mut impl SoleWriter, id: PartitionId) -> Option<PartitionCopy> {
        let engine = writer.look();
        let partition = engine.partitions.get(&id)?;
        if !engine.may_save() || partition.subjects().has_departed_by_changed_id() {
            return None;
        }
        let mut turns = OnePartition { writer, id };
        let moment = turns.change(|partition, _| partition.begin_copy());
        let (partition, site) = turns.look();
        Some(PartitionCopy::begin(partition, site, moment))
    }
}

/// Markers.
impl Engine {
    /// What [`apply`](Self::apply) does with an event that is a marker. That may end a snapshot.
    pub fn apply_marker(
        writer: &mut impl SoleWriter,
        position: Position,
        (event, marker): (&Event<'_>, &Marker),
        now: Now,
    ) {
        let at = event.at.map_or(now.wall, |at| at.min(now.wall));
        if !writer.change(|engine| engine.admit(position, event, at, now)) {
            return;
        }
        let place = (position.offset, at);
        match (marker.clone(), position.partition) {
            (Marker::Doubt { cause }, _) => {
                let doubt = Doubt { position, at, subject: None, cause, record: None };
                writer.change(|engine| engine.reject(doubt));
            }
            (Marker::Reset { publisher }, partition) => {
                writer.change(|engine| engine.reset_sequence(&publisher, partition, now));
            }
            (Marker::Token { text }, _) => {
                writer.change(|engine| engine.notes.push(Note::Token(text)));
            }
            (Marker::Committed(commit), _) => Self::commit_snapshot(writer, commit, place, now),
            (marker, InputPartition::Structure) => {
                if matches!(marker, Marker::Judge { .. }) {
                    Self::pause_all_keeping_waits(writer, now);
                }
                writer.change(|engine| engine.follow_structure_marker(marker, place));
            }
            (marker, InputPartition::Memberships(id)) => {
                let turns = &mut OnePartition { writer, id };
                let notes = snapshots::follow_marker(turns, marker, place);
                writer.change(|engine| engine.notes.extend(notes));
            }
        }
    }

    /// The new structure is made on a clone of the site, while questions are answered from the old one.
    fn commit_snapshot(
        writer: &mut impl SoleWriter,
        commit: Commit,
        place: (i64, WallTime),
        now: Now,
    ) {
        Self::close_structure_batch(writer, now);
        let mut site = writer.look().site.clone();
        writer.change(|engine| engine.site.give_up_staged());
        let accepted = site.commit_snapshot(commit, place, now);
        if accepted.is_some() {
            site.reports_heard_mut().forget();
            for_each_partition(writer, |turns| snapshots::pause(turns, now));
        }
        // Freeing the old one is slow too, so that is left until after the change.
        let _former = writer.change(|engine| {
            let former = std::mem::replace(&mut engine.site, site);
            if let Some((merged, bears_on_anyone)) = accepted {
                if bears_on_anyone {
                    engine.pause_all();
                }
                engine.notes.push(Note::Merged(merged));
            }
            engine.notes.extend(engine.site.take_outcomes().into_iter().map(Note::Concluded));
            former
        });
    }
}

/// Working out what has changed.
impl Engine {
    /// Ends a batch: works out what the events since the last call mean.
    pub fn refresh(writer: &mut impl SoleWriter, now: Now) {
        let clock_step = writer.change(|engine| {
            let doubts = engine.skipped.end_paused(engine.settings().settle, now);
            engine.notes.extend(doubts.into_iter().map(Note::Doubt));
            engine.follow_doubt(now);
            engine.follow_clock(now)
        });
        if let Some(step) = clock_step {
            for_each_partition(writer, |turns| reviews::follow_clock_step(turns, step, now));
        }
        Self::close_structure_batch(writer, now);
        writer.change(|engine| {
            for partition in engine.partitions.values_mut() {
                partition.refresh(&engine.site, now);
            }
        });
        if writer.look().has_passes_to_make() {
            for id in writer.look().partition_ids() {
                let note = snapshots::conclude(&mut OnePartition { writer, id });
                writer.change(|engine| engine.notes.extend(note));
                judging::judge_afresh(&mut OnePartition { writer, id }, now);
            }
        }
        writer.change(|engine| engine.follow_timers(now));
        let engine = writer.look();
        let long_window = engine.settings().limits.long_window;
        if now.monotonic - engine.leavers_swept_at > long_window / SWEEPS_IN_A_LONG_WINDOW {
            writer.change(|engine| engine.site.forget_cut_off(now.wall - long_window));
            Self::recount_leavers(writer, now);
        }
    }

    /// Reviews the subjects that the open batch of structure changes may bear on.
    pub fn close_structure_batch(writer: &mut impl SoleWriter, now: Now) {
        let engine = writer.look();
        if !engine.has_open_structure_batch() {
            return;
        }
        let groups = engine.site.affected_groups();
        let mut members_by_partition = Vec::new();
        for (&id, partition) in &engine.partitions {
            members_by_partition.push((id, partition.find_members(&groups)));
        }
        let batch = writer.change(|engine| engine.site.close_batch(now));
        for (id, members) in members_by_partition {
            reviews::review_affected(&mut OnePartition { writer, id }, &batch, members, now);
        }
    }

    fn recount_leavers(writer: &mut impl SoleWriter, now: Now) {
        writer.change(|engine| engine.leavers_swept_at = now.monotonic);
        for_each_partition(writer, |turns| {
            turns.change(|partition, site| partition.recount_leavers(site, now))
        });
    }

    /// Takes on settings, and has everyone judged afresh at the next refresh. The new rules are built
    /// while questions are answered from the old ones.
    pub fn reconfigure(writer: &mut impl SoleWriter, settings: Arc<Settings>, now: Now) {
        Self::close_structure_batch(writer, now);
        writer.change(|engine| engine.site.intern_assigned_groups());
        let site = &writer.look().site;
        let keeps_waits = site.keeps_waits_under(&settings);
        let mut rules = site.work_out(settings);
        if keeps_waits {
            Self::pause_all_keeping_waits(writer, now);
        } else {
            writer.change(Self::pause_all);
        }
        writer.change(|engine| engine.swap_rules(&mut rules, now));
    }

    /// Like [`Self::pause_all`], for a cause that bears only on those whose violations it changes.
    fn pause_all_keeping_waits(writer: &mut impl SoleWriter, now: Now) {
        Self::close_structure_batch(writer, now);
        for_each_partition(writer, |turns| {
            turns.change(|partition, site| partition.pause_keeping_waits(site, now))
        });
        writer.change(|engine| engine.site.reports_heard_mut().forget());
    }

    /// Takes the ledger's controls, unless they are no newer than those that it has.
    pub fn set_controls(writer: &mut impl SoleWriter, controls: Controls, now: Now) {
        if controls.version <= writer.look().controls_version() {
            return;
        }
        Self::refresh(writer, now);
        let old = writer.change(|engine| engine.replace_controls(controls, now));
        let new = writer.look().controls().clone();
        if old.announcements != new.announcements
            || old.accepted_until != new.accepted_until
            || old.held_since != new.held_since
        {
            Self::recount_leavers(writer, now);
        }
        if old.assignments != new.assignments || old.disputed != new.disputed {
            Self::reconfigure(writer, writer.look().settings().clone(), now);
        } else if old.holds != new.holds || old.doubted != new.doubted {
            for_each_partition(writer, |turns| reviews::reschedule_all(turns, now));
        } else {
            let with_other_graces = old.with_other_graces(&new);
            for_each_partition(writer, |turns| reviews::reschedule(turns, &with_other_graces, now));
        }
        let exempted_otherwise = old.exempted_otherwise(&new);
        writer.change(|engine| engine.review_exempted(&exempted_otherwise, now));
    }
}

/// Decisions.
impl Engine {
    /// The next round of decisions. The engine goes on as if it were committed. None if it would
    /// hold only reports, and these can wait.
    pub fn propose(writer: &mut impl SoleWriter, must_report: bool, now: Now) -> Option<Proposal> {
        Self::refresh(writer, now);
        writer.change(|engine| engine.make_proposal(must_report, now))
    }

    /// Undoes a proposal whose commit failed or may have. `cases` are the ledger's open ones.
    pub fn abandon(
        writer: &mut impl SoleWriter,
        proposal: Proposal,
        mut cases: Vec<Case>,
        now: Now,
    ) {
        writer.change(|engine| engine.take_back_notes(proposal, now));
        for id in writer.look().partition_ids() {
            OnePartition { writer, id }.change(|partition, site| partition.take_back(site, now));
            let own = cases.extract_if(.., |case| case.partition == id).collect();
            Self::replace_cases(writer, id, own, now);
        }
    }
}
