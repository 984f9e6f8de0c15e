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
//! | `long_work` | Puts the engine's short steps together, for whatever takes long. |

mod checkpoint;
mod failsafe;
mod forget;
mod long_work;
mod model;
mod partition;
mod query;
mod structure;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use uuid::Uuid;

pub use self::checkpoint::{
    CheckpointError, Copied, PartitionCopy, SavedPartition, SavedStructure,
};
pub use self::failsafe::{
    FeedingLoss, Gauge, Gauges, check_snapshot_size, feeding_group_limit, join_losses, judge,
    may_be_part_of_a_loss, scopes_to_judge, smallest_judged,
};
pub use self::forget::Unused;
pub use self::long_work::SoleWriter;
pub use self::model::*;
pub use self::partition::Prefetched;
use self::partition::{EndOffsets, Partition, PartitionContents, Partitions};
pub use self::query::*;
use self::structure::{Site, SiteContents, WorkedOutRules};

/// Membership changes kept for merging with an exported snapshot, over all partitions.
const CHANGES_KEPT: usize = 1 << 20;

/// Unwritten notes past which the reader must wait for the ledger.
const MAX_NOTES: usize = 256;

/// An offset for each of some partitions.
pub type Offsets = BTreeMap<InputPartition, i64>;

/// Where reading starts: at a checkpoint of the type `S`, or with nothing known.
pub enum Start<S> {
    Saved(S),
    Empty(EmptyStart),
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
///    [`begin_copy`](Self::begin_copy), [`save_structure`](Self::save_structure) and
///    [`find_unused`](Self::find_unused).
///
/// The functions that take a [`SoleWriter`] work in slices, and are in `long_work.rs`.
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
        let contents = PartitionContents::empty(start);
        let partition =
            Partition::new((&engine.site, &engine.id_seed), Lease::default(), None, contents);
        engine.partitions.insert(PartitionId::FIRST, partition);
        engine
    }

    /// Tells a standalone engine that it has read everything.
    pub fn reach_end(&mut self, now: Now) {
        let ends = InputPartition::all(1).map(|partition| (partition, 0)).collect();
        self.take_vouched_ends(now.monotonic, &ends);
        Self::refresh(self, now);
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
        let at = event.at.map_or(now.wall, |at| at.min(now.wall + LONGEST_LEAD));
        match &event.change {
            Change::Member(change) => {
                if self.admit(position, event, at, now) {
                    self.apply_membership(position, event, change, prefetched, (at, now));
                }
            }
            Change::Structure(change) => {
                if self.admit(position, event, at, now) {
                    self.apply_structure((event, change), (position.offset, at), now);
                }
            }
            Change::Subject(change) => self.apply_changed_id(position, (event, change), at, now),
            Change::Marker(marker) => Self::apply_marker(self, position, (event, marker), now),
        }
    }

    fn apply_structure(
        &mut self,
        (event, change): (&Event<'_>, &StructureChange),
        place: (i64, WallTime),
        now: Now,
    ) {
        if event.is_snapshot_row() {
            return self.site.stage(event.snapshot, change);
        }
        self.counts.structure += 1;
        self.site.apply(change, event, place, now);
    }

    fn apply_changed_id(
        &mut self,
        position: Position,
        (event, change): (&Event<'_>, &SubjectChange),
        at: WallTime,
        now: Now,
    ) {
        // Even if it is skipped below: a snapshot has the new id, but cannot say whose it was.
        if position.partition == InputPartition::Structure {
            self.note_changed_id(event, change, position.offset, now);
        }
        if self.admit(position, event, at, now)
            && let Some(id) = position.partition.memberships()
            && let Some(partition) = self.partitions.get_mut(&id)
        {
            let place = (position.offset, at);
            let journal = (self.journal_capacity, now);
            partition.drop_former_id(&self.site, (event, &change.former), place, journal);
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
    /// Whether some partition has yet to merge a snapshot, or to be judged afresh.
    pub fn has_passes_to_make(&self) -> bool {
        self.partitions.values().any(|partition| partition.has_pass_to_make(&self.site))
    }

    fn partition_ids(&self) -> Vec<PartitionId> {
        self.partitions.keys().copied().collect()
    }

    /// Whether the next refresh has structure changes to follow, which can be slow.
    pub fn has_open_structure_batch(&self) -> bool {
        self.site.has_open_batch()
    }

    /// Returns any step that the wall clock has made, which the partitions must then follow.
    fn follow_clock(&mut self, now: Now) -> Option<ClockStep> {
        self.site.limit_horizon(now.wall);
        for partition in self.partitions.values_mut() {
            partition.limit_horizon(now.wall);
        }
        let step = self.clock.look(now)?;
        if step.forward_by > 0 {
            self.site.raise_horizon(step.after);
        }
        Some(step)
    }

    fn follow_timers(&mut self, now: Now) {
        let no_longer_exempt = self.site.expire_exemptions(now);
        self.review_exempted(&no_longer_exempt, now);
        self.deciding_resumes_at.take_if(|time| *time <= now.monotonic);
    }

    /// Returns the controls until now.
    fn replace_controls(&mut self, controls: Controls, now: Now) -> Arc<Controls> {
        let old = self.site.replace_controls(controls);
        if !old.doubted.is_subset(&self.site.controls().doubted) {
            self.site.note_end_of_doubt(now);
        }
        self.follow_doubt(now);
        old
    }

    /// Leaves the rules until now in `rules`. Every partition must be paused.
    fn swap_rules(&mut self, rules: &mut WorkedOutRules, now: Now) {
        if !self.site.swap_rules(rules, now) {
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

    /// Has every partition judged afresh at the next refresh. No batch may be open.
    fn pause_all(&mut self) {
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

    /// Takes back the notes of a proposal whose commit failed or may have.
    fn take_back_notes(&mut self, proposal: Proposal, now: Now) {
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

    /// Copies the next slice for a checkpoint. Anything may have happened since the one before.
    pub fn copy_slice(&self, copy: &mut PartitionCopy) -> Copied {
        copy.take_slice(&self.site, &self.partitions)
    }

    /// None while the ledger has yet to hear of something that was read.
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
