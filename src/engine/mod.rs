//! Decides who is in violation, and what to do about it. It has no I/O and no clock.
//!
//! Each of these uses only those above it:
//!
//! | Part | Its job |
//! | --- | --- |
//! | `model` | Plain data. `model/case/` has the life of a case. |
//! | `failsafe` | Holds removals whose number suggests a fault upstream. |
//! | `structure` | Groups and requirements, which all partitions share. |
//! | `partition` | Subjects and their memberships. `partition/quiet.rs` has the quiet rule. |
//! | `query` | Checks, explanations and plans. |
//! | `checkpoint` | The stored form of the index. |
//! | `forget` | Lets go of the subjects and groups that nothing mentions any more. |
//! | [`Engine`] | The one way in. |

mod checkpoint;
mod failsafe;
mod forget;
mod model;
mod partition;
mod query;
mod structure;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use uuid::Uuid;

pub use self::checkpoint::{CheckpointError, SavedPartition, SavedStructure};
pub use self::failsafe::{
    FeedingLoss, Gauge, Gauges, check_snapshot_size, feeding_group_limit, join_losses, judge,
    may_be_part_of_a_loss, scopes_to_judge, smallest_judged,
};
pub use self::forget::Unused;
pub use self::model::*;
pub use self::partition::Prefetched;
use self::partition::passes::{self, Turns};
use self::partition::{EndOffsets, Partition, PartitionContents, Partitions};
pub use self::query::*;
use self::structure::{Site, SiteContents};

/// Membership changes kept for merging with an exported snapshot, over all partitions.
const CHANGES_KEPT: usize = 1 << 20;

/// Unwritten notes past which the reader must wait for the ledger.
const MAX_NOTES: usize = 256;

/// Leavers who no longer count are looked for this many times in a long window.
const SWEEPS_IN_A_LONG_WINDOW: Millis = 100;

/// An offset for each of some partitions.
pub type Offsets = BTreeMap<InputPartition, i64>;

/// Where reading starts: at a checkpoint of the type `S`, or with nothing known.
pub enum Start<S> {
    Saved(S),
    Empty(EmptyStart),
}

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

/// One instance's knowledge of the registry, and the source of all its decisions.
///
/// Call it in this order:
///
/// 1. [`new`](Self::new) with the structure's checkpoint. For each partition,
///    [`assign`](Self::assign) and then [`adopt`](Self::adopt).
/// 2. At any time: [`apply`](Self::apply) or [`reject`](Self::reject) for each record, in the order
///    of its partition, and [`set_controls`](Self::set_controls). End each batch with
///    [`refresh`](Self::refresh), which starts the waits.
/// 3. [`proof_deadlines`](Self::proof_deadlines) says when a wait needs to know where the topics
///    end. Answer with [`take_vouched_ends`](Self::take_vouched_ends).
/// 4. [`propose`](Self::propose) gives the decisions. Commit them to the ledger. Before the next
///    proposal, call either [`committed`](Self::committed) or [`abandon`](Self::abandon).
/// 5. After a refresh: [`query`](Self::query), and between commits also
///    [`save_partition`](Self::save_partition), [`save_structure`](Self::save_structure) and
///    [`find_unused`](Self::find_unused).
///
/// The functions that take a [`SoleWriter`] do their long work in slices.
pub struct Engine {
    site: Site,
    /// Random, so that no two engines make the same case id.
    id_seed: Uuid,
    partitions: Partitions,
    /// How many changes each partition's journal keeps.
    journal_capacity: usize,
    /// What the ledger has yet to hear of.
    notes: Vec<Note>,
    counts: Counts,
    skipped: SkippedRuns,
    clock: ClockWatch,
    /// Whether everyone was in doubt at the last look.
    was_in_doubt: bool,
    leavers_swept_at: MonotonicTime,
    /// Until then, nothing is decided.
    deciding_resumes_at: Option<MonotonicTime>,
}

/// Starting, and taking partitions on.
impl Engine {
    /// `partition_count` counts those of all instances.
    pub fn new(
        settings: Arc<Settings>,
        id_seed: Uuid,
        partition_count: usize,
        start: Start<SavedStructure>,
    ) -> Self {
        let contents = match start {
            Start::Saved(saved) => saved.restore(),
            Start::Empty(start) => SiteContents::empty(start),
        };
        Self {
            site: Site::new(settings, contents),
            id_seed,
            partitions: Partitions::new(),
            journal_capacity: (CHANGES_KEPT / partition_count.max(1)).max(1),
            notes: Vec::new(),
            counts: Counts::default(),
            skipped: SkippedRuns::default(),
            clock: ClockWatch::default(),
            was_in_doubt: false,
            leavers_swept_at: MonotonicTime::LONG_AGO,
            deciding_resumes_at: None,
        }
    }

    /// An engine that knows nothing, and answers accordingly.
    pub fn idle(settings: Arc<Settings>) -> Self {
        let start = EmptyStart { position: 0, gap: Some(Gap::NoSnapshot), horizon: None };
        Self::new(settings, Uuid::nil(), 1, Start::Empty(start))
    }

    /// An engine with all of history to come and only the first partition, to judge a file.
    pub fn standalone(settings: Arc<Settings>) -> Self {
        let start = EmptyStart { position: 0, gap: None, horizon: None };
        let mut engine = Self::new(settings, Uuid::nil(), 1, Start::Empty(start));
        // It merges no snapshot.
        engine.journal_capacity = 1;
        let partition =
            Partition::new(&Uuid::nil(), Lease::default(), None, PartitionContents::empty(start));
        engine.partitions.insert(PartitionId::FIRST, partition);
        engine
    }

    /// Tells a standalone engine that it has read everything.
    pub fn reach_end(&mut self, now: Now) {
        let ends = InputPartition::all(1).map(|partition| (partition, 0)).collect();
        self.take_vouched_ends(now.monotonic, &ends);
        Self::refresh(self, now);
    }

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
        let partition = Partition::new(&writer.look().id_seed, lease, judged_full_sync, contents);
        writer.change(|engine| {
            engine.partitions.insert(lease.partition, partition);
            engine.site.reports_heard_mut().forget();
        });
        Ok(())
    }

    /// Takes the cases that the ledger has open on a partition.
    pub fn adopt(writer: &mut impl SoleWriter, id: PartitionId, cases: Vec<Case>, now: Now) {
        writer.change(|engine| {
            if let Some(partition) = engine.partitions.get_mut(&id) {
                partition.adopt(&mut engine.site, cases, now);
            }
        });
        Self::refresh(writer, now);
    }

    pub fn revoke(&mut self, partition: PartitionId) {
        self.partitions.remove(&partition);
        // The next owner will make these again.
        self.skipped.forget(partition.into());
        self.notes.retain(|note| note.partition() != partition.into());
    }
}

/// Records and end offsets.
impl Engine {
    /// The likely numbers for each record, given its partition and any change of membership in it.
    pub fn prefetch<'a>(
        &'a self,
        records: impl ExactSizeIterator<Item = (InputPartition, Option<&'a MemberChange<'a>>)>,
    ) -> Vec<Prefetched> {
        let with_index = records.map(|(partition, change)| {
            let partition = self.partitions.get(&partition.memberships()?)?;
            Some((partition.subjects().index(), change?))
        });
        partition::prefetch(self.site.ids(), with_index)
    }

    /// Takes an event that is on its proper topic and partition. `event.at` should fall back to
    /// the record's timestamp.
    pub fn apply(
        &mut self,
        position: Position,
        event: &Event<'_>,
        prefetched: Prefetched,
        now: Now,
    ) {
        if let Change::Marker(marker) = &event.change {
            return Self::apply_marker(self, position, (event, marker), now);
        }
        let latest = now.wall + LONGEST_LEAD;
        let at = event.at.map_or(now.wall, |at| at.min(latest));
        // Even if it is skipped below: a snapshot has the new id, but cannot say whose it was.
        if let (Change::Subject(change), InputPartition::Structure) =
            (&event.change, position.partition)
        {
            self.note_changed_id(event, change, position.offset, now);
        }
        if !self.admit(position, event, at, now) {
            return;
        }
        match &event.change {
            Change::Member(change) => {
                self.apply_membership(position, event, change, prefetched, (at, now))
            }
            Change::Structure(row) if event.is_snapshot_row() => {
                self.site.stage(event.snapshot, row)
            }
            Change::Structure(change) => {
                self.counts.structure += 1;
                self.site.apply(change, event, (position.offset, at), now);
            }
            Change::Subject(change) => {
                let id = position.partition.memberships();
                if let Some(partition) = id.and_then(|id| self.partitions.get_mut(&id)) {
                    let place = (position.offset, at);
                    let journal = (self.journal_capacity, now);
                    partition.drop_former_id(&self.site, (event, &change.former), place, journal);
                }
            }
            Change::Marker(_) => {}
        }
    }

    /// Moves the cursor past an event. False if that is a repeat, or on another instance's partition.
    #[inline]
    fn admit(&mut self, position: Position, event: &Event<'_>, at: WallTime, now: Now) -> bool {
        let Some(cursor) = self.cursor_mut(position.partition) else { return false };
        if !cursor.admit(position.offset, event, at) {
            self.counts.repeats += 1;
            if self.cursor(position.partition).is_some_and(|cursor| cursor.is_below_mark(event)) {
                self.note_skipped(position, event, now);
            }
            return false;
        }
        if event.sequence.is_some()
            && let Some(doubt) =
                self.skipped.end_if_of(event.publisher, position.partition, now.wall)
        {
            self.notes.push(Note::Doubt(doubt));
        }
        if event.is_snapshot_row() {
            self.counts.snapshot_rows += 1;
        }
        true
    }

    /// The structure topic's copy of the event is the one that the ledger hears of, since there all
    /// changes of id stand in one order.
    fn note_changed_id(
        &mut self,
        event: &Event<'_>,
        change: &SubjectChange,
        offset: i64,
        now: Now,
    ) {
        let key = match event.sequence {
            Some(sequence) => format!("{}/{sequence}", event.publisher),
            None => offset.to_string(),
        };
        self.notes.push(Note::SubjectChanged { key, change: change.clone() });
        self.site.note_changed_id(offset, now);
    }

    /// Takes an event that was skipped as a repeat, in case it was none.
    fn note_skipped(&mut self, position: Position, event: &Event<'_>, now: Now) {
        // Against an incomplete index, anything would look new.
        if self.cursor(position.partition).is_none_or(|cursor| cursor.gap().is_some()) {
            return;
        }
        let (fact, agrees) = match &event.change {
            Change::Member(change) => {
                let Some(partition) = self.partitions.get(&position.partition.responsible()) else {
                    return;
                };
                let MemberChange { derived, group, source, id, .. } = change;
                (
                    format!("{derived}\0{group}\0{source}\0{id}"),
                    partition.agrees_with(&self.site, change),
                )
            }
            Change::Structure(change) => {
                (format!("{change:?}"), self.site.full_syncs().has_had(change))
            }
            Change::Subject(_) | Change::Marker(_) => return,
        };
        self.skipped.take(fact, agrees, event.publisher, position, now);
    }

    #[inline]
    fn apply_membership(
        &mut self,
        position: Position,
        event: &Event<'_>,
        change: &MemberChange<'_>,
        prefetched: Prefetched,
        (at, now): (WallTime, Now),
    ) {
        let InputPartition::Memberships(id) = position.partition else { return };
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        let group = match prefetched.group_if_right(self.site.ids(), change.group) {
            Some(group) => group,
            None => self.site.intern_group(change.group),
        };
        self.site.note_used(group);
        if event.is_snapshot_row() {
            return partition.stage(event.snapshot, change, (group, prefetched));
        }
        let place = (position.offset, at);
        let is_news = partition.apply(
            &self.site,
            (event, change),
            (group, prefetched),
            place,
            (self.journal_capacity, now),
        );
        if !is_news {
            self.counts.unchanged += 1;
        } else if change.added {
            self.counts.added += 1;
        } else {
            self.counts.removed += 1;
        }
    }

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
                    Self::close_structure_batch(writer, now);
                    writer.change(|engine| engine.pause_all_keeping_waits(now));
                }
                writer.change(|engine| engine.follow_structure_marker(marker, place));
            }
            (marker, InputPartition::Memberships(id)) => {
                let turns = &mut OnePartition { writer, id };
                let notes = passes::follow_marker(turns, marker, place);
                writer.change(|engine| engine.notes.extend(notes));
            }
        }
    }

    fn reset_sequence(&mut self, publisher: &str, partition: InputPartition, now: Now) {
        let doubt = self.skipped.end_if_of(publisher, partition, now.wall);
        self.notes.extend(doubt.map(Note::Doubt));
        if let Some(cursor) = self.cursor_mut(partition) {
            cursor.reset_sequence(publisher);
        }
    }

    fn follow_structure_marker(&mut self, marker: Marker, (offset, at): (i64, WallTime)) {
        self.site.follow_marker(marker, offset, at);
        self.notes.extend(self.site.take_outcomes().into_iter().map(Note::Concluded));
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
            for id in writer.look().partition_ids() {
                passes::pause_for_snapshot(&mut OnePartition { writer, id }, now);
            }
        }
        // Freeing the old one is slow too, so that is left until after the change.
        let _former = writer.change(|engine| {
            let former = std::mem::replace(&mut engine.site, site);
            if let Some((merged, bears_on_anyone)) = accepted {
                if bears_on_anyone {
                    engine.pause_all(now);
                }
                engine.notes.push(Note::Merged(merged));
            }
            engine.notes.extend(engine.site.take_outcomes().into_iter().map(Note::Concluded));
            former
        });
    }

    /// Takes a record that could not be used.
    pub fn reject(&mut self, doubt: Doubt) {
        // The ledger would take a doubt from a former owner for the end of all doubts so far, also
        // those that the next owner has yet to raise.
        let Some(cursor) = self.cursor_mut(doubt.position.partition) else { return };
        cursor.skip_to(doubt.position.offset + 1);
        if doubt.record.is_some() {
            self.counts.rejects += 1;
        }
        // The ledger takes each partition's doubts in the order of their offsets.
        let earlier = self.skipped.end(doubt.position.partition, doubt.at);
        self.notes.extend(earlier.map(Note::Doubt));
        self.notes.push(Note::Doubt(doubt));
    }

    /// Moves past offsets that hold no record, such as transaction markers.
    pub fn skip_to(&mut self, partition: InputPartition, position: i64) {
        if let Some(cursor) = self.cursor_mut(partition) {
            cursor.skip_to(position);
        }
    }

    /// Remembers a record's checksum, to recognize the topic after a restart.
    pub fn remember_record(&mut self, position: Position, checksum: u32) {
        if let Some(cursor) = self.cursor_mut(position.partition) {
            cursor.remember_record(position.offset, checksum);
        }
    }

    /// Takes end offsets that were asked for at `asked_at`. They rest on the word of whoever claims
    /// to lead, so they measure lag but let nothing be decided.
    pub fn take_claimed_ends(&mut self, asked_at: MonotonicTime, ends: &Offsets) {
        self.take_ends(asked_at, ends, false);
    }

    /// Takes end offsets that leaders who could still commit have vouched for since `asked_at`.
    pub fn take_vouched_ends(&mut self, asked_at: MonotonicTime, ends: &Offsets) {
        self.take_ends(asked_at, ends, true);
    }

    fn take_ends(&mut self, asked_at: MonotonicTime, ends: &Offsets, is_vouched: bool) {
        let Some(&structure) = ends.get(&InputPartition::Structure) else { return };
        for (&id, partition) in &mut self.partitions {
            if let Some(&memberships) = ends.get(&id.into()) {
                partition.take_ends(EndOffsets { asked_at, memberships, structure }, is_vouched);
            }
        }
    }

    fn cursor_mut(&mut self, partition: InputPartition) -> Option<&mut Cursor> {
        match partition {
            InputPartition::Structure => Some(self.site.cursor_mut()),
            InputPartition::Memberships(id) => Some(self.partitions.get_mut(&id)?.cursor_mut()),
        }
    }

    pub fn take_counts(&mut self) -> Counts {
        std::mem::take(&mut self.counts)
    }
}

/// Working out what has changed.
impl Engine {
    /// Ends a batch: works out what the events since the last call mean.
    pub fn refresh(writer: &mut impl SoleWriter, now: Now) {
        writer.change(|engine| {
            engine.follow_clock(now);
            let doubts = engine.skipped.end_paused(engine.settings().settle, now);
            engine.notes.extend(doubts.into_iter().map(Note::Doubt));
            engine.follow_doubt(now);
        });
        Self::close_structure_batch(writer, now);
        writer.change(|engine| {
            for partition in engine.partitions.values_mut() {
                partition.refresh(&engine.site, now);
            }
        });
        if writer.look().has_passes_to_make() {
            for id in writer.look().partition_ids() {
                let note = passes::make_due_passes(&mut OnePartition { writer, id }, now);
                writer.change(|engine| engine.notes.extend(note));
            }
        }
        writer.change(|engine| engine.follow_timers(now));
    }

    /// Whether some partition has yet to merge a snapshot, or to be judged afresh.
    pub fn has_passes_to_make(&self) -> bool {
        self.partitions.values().any(|partition| partition.has_pass_to_make(&self.site))
    }

    fn partition_ids(&self) -> Vec<PartitionId> {
        self.partitions.keys().copied().collect()
    }

    fn follow_timers(&mut self, now: Now) {
        let no_longer_exempt = self.site.expire_exemptions(now);
        self.review_exempted(&no_longer_exempt, now);
        let long_window = self.settings().limits.long_window;
        if now.monotonic - self.leavers_swept_at > long_window / SWEEPS_IN_A_LONG_WINDOW {
            self.site.forget_cut_off(now.wall - long_window);
            self.recount_leavers(now);
        }
        self.deciding_resumes_at.take_if(|time| *time <= now.monotonic);
    }

    fn recount_leavers(&mut self, now: Now) {
        self.leavers_swept_at = now.monotonic;
        for partition in self.partitions.values_mut() {
            partition.recount_leavers(&self.site, now);
        }
    }

    /// Whether the next refresh has structure changes to follow, which can be slow.
    pub fn has_open_structure_batch(&self) -> bool {
        self.site.has_open_batch()
    }

    /// Reviews the subjects that those changes may bear on.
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
            passes::review_affected(&mut OnePartition { writer, id }, &batch, members, now);
        }
    }

    fn follow_clock(&mut self, now: Now) {
        self.site.limit_horizon(now.wall);
        for partition in self.partitions.values_mut() {
            partition.limit_horizon(now.wall);
        }
        let Some(step) = self.clock.look(now) else { return };
        if step.forward_by > 0 {
            self.site.raise_horizon(step.after);
        }
        for partition in self.partitions.values_mut() {
            partition.follow_clock_step(&self.site, step, now);
        }
    }

    pub fn reconfigure(&mut self, settings: Arc<Settings>, now: Now) {
        if self.site.keeps_waits_under(&settings) {
            self.pause_all_keeping_waits(now);
        } else {
            self.pause_all(now);
        }
        if !self.site.reconfigure(settings, now) {
            return;
        }
        for partition in self.partitions.values_mut() {
            partition.note_new_settings();
            // A job change is judged by when the structure and the rules last stood still.
            if self.site.rules().follows_job_changes() {
                partition.pause();
            }
        }
    }

    /// Takes the ledger's controls, unless they are no newer than those that it has.
    pub fn set_controls(writer: &mut impl SoleWriter, controls: Controls, now: Now) {
        if controls.version <= writer.look().controls_version() {
            return;
        }
        Self::refresh(writer, now);
        let (old, new) = writer.change(|engine| {
            let old = engine.replace_controls(controls, now);
            (old, engine.controls().clone())
        });
        if old.assignments != new.assignments || old.disputed != new.disputed {
            writer.change(|engine| engine.reconfigure(engine.settings().clone(), now));
        } else if old.holds != new.holds
            || old.doubted != new.doubted
            || old.changed_graces != new.changed_graces
        {
            for id in writer.look().partition_ids() {
                passes::reschedule_all(&mut OnePartition { writer, id }, now);
            }
        }
        let exempted_otherwise = old.exempted_otherwise(&new);
        writer.change(|engine| engine.review_exempted(&exempted_otherwise, now));
    }

    /// Returns the controls until now.
    fn replace_controls(&mut self, controls: Controls, now: Now) -> Arc<Controls> {
        let old = self.site.replace_controls(controls);
        if !old.doubted.is_subset(&self.site.controls().doubted) {
            self.site.note_end_of_doubt(now);
        }
        self.follow_doubt(now);
        let new = self.site.controls();
        if old.announcements != new.announcements
            || old.accepted_until != new.accepted_until
            || old.held_since != new.held_since
        {
            self.recount_leavers(now);
        }
        old
    }

    fn follow_doubt(&mut self, now: Now) {
        let is_in_doubt = self.query().doubt().is_some();
        if self.was_in_doubt && !is_in_doubt {
            self.site.note_end_of_doubt(now);
        }
        self.was_in_doubt = is_in_doubt;
    }

    fn review_exempted(&mut self, subjects: &BTreeSet<Subject>, now: Now) {
        for partition in self.partitions.values_mut() {
            for subject in subjects {
                partition.review_exempted(&self.site, subject, now);
            }
        }
    }

    /// Like [`Self::pause_all`], for a cause that bears only on those whose violations it changes.
    fn pause_all_keeping_waits(&mut self, now: Now) {
        Self::close_structure_batch(self, now);
        for partition in self.partitions.values_mut() {
            partition.pause_keeping_waits(&self.site, now);
        }
        self.site.reports_heard_mut().forget();
    }

    /// Has every partition judged afresh at the next refresh.
    fn pause_all(&mut self, now: Now) {
        Self::close_structure_batch(self, now);
        for partition in self.partitions.values_mut() {
            partition.pause();
        }
        self.site.reports_heard_mut().forget();
    }
}

/// Decisions.
impl Engine {
    fn may_decide(&self) -> bool {
        // Exemptions follow a changed id in the ledger, and must be loaded from there.
        let awaits_ledger =
            self.notes.iter().any(|note| matches!(note, Note::SubjectChanged { .. }));
        self.deciding_resumes_at.is_none() && !awaits_ledger && self.query().doubt().is_none()
    }

    /// Has proposals hold no decisions until this time. Reports go on.
    pub fn put_off_deciding(&mut self, until: MonotonicTime) {
        self.deciding_resumes_at = Some(until);
    }

    /// Whether a proposal would hold more than reports.
    pub fn has_work(&self) -> bool {
        let may_decide = self.may_decide();
        let has_work = |partition: &Partition| {
            partition.subjects().has_departed()
                || (may_decide && partition.has_quiet_subject(&self.site))
        };
        !self.notes.is_empty() || self.partitions.values().any(has_work)
    }

    /// For each partition that waits: the time after which it needs vouched end offsets.
    pub fn proof_deadlines(&self) -> impl Iterator<Item = (PartitionId, MonotonicTime)> {
        self.partitions
            .iter()
            .filter_map(|(&id, partition)| Some((id, partition.proof_deadline(&self.site)?)))
    }

    /// The next round of decisions. The engine goes on as if it were committed. None if it would
    /// hold only reports, and these can wait.
    pub fn propose(writer: &mut impl SoleWriter, must_report: bool, now: Now) -> Option<Proposal> {
        Self::refresh(writer, now);
        writer.change(|engine| engine.make_proposal(must_report, now))
    }

    fn make_proposal(&mut self, must_report: bool, now: Now) -> Option<Proposal> {
        let may_decide = self.may_decide();
        let any_is_ready =
            self.partitions.values().any(|partition| partition.progress().is_ready());
        let mut proposal = Proposal {
            controls_version: self.controls_version(),
            announcements: self.site.controls().announcements.clone(),
            notes: std::mem::take(&mut self.notes),
            stuck_publishers: self.site.cursor().stuck_publishers().cloned().collect(),
            broken: if any_is_ready { Some(self.query().broken()) } else { None },
            ..Proposal::default()
        };
        for partition in self.partitions.values_mut() {
            partition.propose(&self.site, may_decide, &mut proposal, now);
        }
        // Only a commit finds out whether the other partitions have reported.
        let awaits_reports =
            self.partitions.values().any(|partition| partition.subjects().awaiting_reports() > 0);
        if !must_report && !awaits_reports && proposal.steps.is_empty() && proposal.notes.is_empty()
        {
            self.keep_decisions();
            return None;
        }
        // Another instance must not rely on this report without hearing of a stuck publisher.
        proposal.is_brief = !must_report && may_decide && proposal.notes.is_empty();
        for partition in self.partitions.values_mut() {
            proposal.reports.push(partition.report(&self.site, now));
        }
        Some(proposal)
    }

    /// Takes the failsafe's verdicts, and the structure offset that every partition has reported at.
    pub fn committed(&mut self, proposal: &Proposal, all_reported_at: Option<i64>, now: Now) {
        self.keep_decisions();
        let judged: Vec<_> = proposal.steps.iter().filter(|step| step.has_verdict()).collect();
        let subject_of = |step: &Step| (step.case.partition, step.subject);
        for steps in judged.chunk_by(|left, right| subject_of(left) == subject_of(right)) {
            let (id, subject) = subject_of(steps[0]);
            if let Some(partition) = self.partitions.get_mut(&id) {
                partition.take_verdicts(&self.site, subject, steps, now);
            }
        }
        // Reports made under the rules before a reload say nothing about the present ones.
        let fingerprint = self.site.rules().fingerprint();
        let are_current = proposal.reports.iter().all(|report| report.fingerprint == fingerprint);
        if self.site.reports_heard_mut().take(if are_current { all_reported_at } else { None }) {
            for partition in self.partitions.values_mut() {
                partition.take_new_reports(&self.site, now);
            }
        }
    }

    fn keep_decisions(&mut self) {
        for partition in self.partitions.values_mut() {
            partition.committed();
        }
    }

    /// Undoes a proposal whose commit failed or may have. `cases` are the ledger's open ones.
    pub fn abandon(&mut self, proposal: Proposal, mut cases: Vec<Case>, now: Now) {
        let mut notes = Vec::new();
        for note in proposal.notes {
            match note {
                Note::Judged { partition, .. } => {
                    if let Some(partition) = self.partitions.get_mut(&partition) {
                        partition.finish_full_sync_again(now);
                    }
                }
                Note::Doubt(_)
                | Note::Concluded(_)
                | Note::Merged(_)
                | Note::Token(_)
                | Note::SubjectChanged { .. } => notes.push(note),
            }
        }
        self.notes.splice(..0, notes);
        for (&id, partition) in &mut self.partitions {
            let own = cases.extract_if(.., |case| case.partition == id).collect();
            partition.abandon(&mut self.site, own, now);
        }
    }
}

/// Giving memory back.
impl Engine {
    /// Finds the subjects of one partition, or for the structure the groups, that seem to be mentioned
    /// no more. None unless they are `enough`. This is the slow part, and it changes nothing.
    pub fn find_unused(
        &self,
        part: InputPartition,
        enough: impl Fn(Spare) -> bool,
    ) -> Option<Unused> {
        forget::find(&self.site, &self.partitions, part, enough)
    }

    /// Lets go of them, and returns how many they were. Nothing may have been applied since they were
    /// found. The others get new numbers, so no slice, copy or proposal may be in use.
    pub fn forget(&mut self, unused: Unused, enough: impl Fn(Spare) -> bool) -> usize {
        forget::forget(&mut self.site, &mut self.partitions, unused, enough)
    }
}

/// Looking at the engine.
impl Engine {
    pub fn query(&self) -> Query<'_> {
        Query::new(&self.site, &self.partitions, &self.notes, self.skipped.any_is_suspicious())
    }

    /// The structure and the rules as they are now, for questions that take long. It is quick to make.
    pub fn copy_site(&self) -> SiteCopy {
        SiteCopy::of(&self.site)
    }

    /// Whether a refresh could change the answer to a question.
    pub fn needs_refresh(&self) -> bool {
        self.site.has_open_batch()
            || self.partitions.values().any(|partition| !partition.progress().is_ready())
    }

    pub fn settings(&self) -> &Arc<Settings> {
        self.site.rules().settings()
    }

    pub fn controls(&self) -> &Arc<Controls> {
        self.site.controls()
    }

    pub fn controls_version(&self) -> i64 {
        self.site.controls().version
    }

    pub fn leases(&self) -> impl Iterator<Item = Lease> {
        self.partitions.values().map(Partition::lease)
    }

    pub fn statuses(&self) -> Vec<PartitionStatus> {
        self.partitions.values().map(|partition| partition.status(&self.site)).collect()
    }

    /// None if this instance does not own the partition.
    pub fn cursor(&self, partition: InputPartition) -> Option<&Cursor> {
        match partition {
            InputPartition::Structure => Some(self.site.cursor()),
            InputPartition::Memberships(id) => Some(self.partitions.get(&id)?.progress().cursor()),
        }
    }

    /// Those of the structure topic and of every partition that it owns.
    pub fn cursors(&self) -> impl Iterator<Item = (InputPartition, &Cursor)> {
        let own = self
            .partitions
            .iter()
            .map(|(&id, partition)| (id.into(), partition.progress().cursor()));
        std::iter::once((InputPartition::Structure, self.site.cursor())).chain(own)
    }

    /// Whether it is proven that everything Kafka had at `time` has been read on that partition.
    pub fn has_caught_up(&self, id: PartitionId, time: MonotonicTime) -> bool {
        self.partitions
            .get(&id)
            .is_some_and(|partition| partition.progress().vouched().is_past(time))
    }

    /// The same, on the leaders' word alone. That is never enough to remove or veto anyone.
    pub fn seems_caught_up(&self, id: PartitionId, time: MonotonicTime) -> bool {
        self.partitions
            .get(&id)
            .is_some_and(|partition| partition.progress().claimed().is_past(time))
    }

    /// The fingerprint of the requirements and assignments, if any requirement follows job changes.
    pub fn job_change_settings(&self) -> Option<u32> {
        let rules = self.site.rules();
        if rules.follows_job_changes() { Some(rules.fingerprint()) } else { None }
    }

    /// Whether a checkpoint of this partition, taken now, would let a replay find job changes.
    pub fn knows_former_state(&self, id: PartitionId) -> bool {
        self.partitions.get(&id).is_some_and(|partition| partition.progress().knows_former_state())
    }

    /// Whether reading on would queue more notes than the ledger has taken.
    pub fn is_backed_up(&self) -> bool {
        self.notes.len() >= MAX_NOTES
    }

    /// Whether to read the structure topic to its end before applying this event. A begin marker
    /// displaces the snapshot before it, whose commit may be waiting there.
    pub fn needs_structure_first(&self, partition: InputPartition, event: &Event<'_>) -> bool {
        let (Change::Marker(Marker::Begun { .. }), Some(id)) =
            (&event.change, partition.memberships())
        else {
            return false;
        };
        self.partitions.get(&id).is_some_and(|partition| partition.awaits_outcome(&self.site))
    }

    /// Not while notes are unwritten or unmade, since a restart from here would never make them again.
    fn may_save(&self) -> bool {
        self.notes.is_empty() && !self.skipped.any_is_suspicious()
    }

    /// None while the ledger has yet to hear of something that was read.
    pub fn save_partition(&self, id: PartitionId) -> Option<SavedPartition> {
        let partition = self.partitions.get(&id)?;
        if !self.may_save() || partition.subjects().has_departed_by_changed_id() {
            return None;
        }
        Some(SavedPartition::take(partition, &self.site))
    }

    /// The same for the structure.
    pub fn save_structure(&self) -> Option<SavedStructure> {
        if self.may_save() { Some(SavedStructure::take(&self.site)) } else { None }
    }

    /// Gives a partition a subject that nothing mentions, so that later ones are renumbered when it goes.
    #[cfg(test)]
    pub fn add_unused_subject(&mut self, id: PartitionId) {
        if let Some(partition) = self.partitions.get_mut(&id) {
            partition.add_unused_subject();
        }
    }

    /// Fails if any part's state disagrees with another's. It looks at every subject.
    #[cfg(test)]
    pub fn check_invariants(&self, now: Now) {
        for partition in self.partitions.values() {
            partition.check_invariants(&self.site, now);
        }
    }
}
