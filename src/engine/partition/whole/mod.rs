//! Joins the parts of a partition. Each method hands its work to the part that owns the state.
//!
//! The other files here have the work that goes through all its subjects, and so is done in turns.

pub mod judging;
pub mod reviews;
pub mod snapshots;
mod turns;

use std::collections::BTreeMap;

use uuid::Uuid;

pub use self::turns::Turns;
use super::decide::{Decider, StoredCases};
use super::earlier_rows::Moment;
use super::history::History;
use super::index::Index;
use super::leavers::{Leavers, SavedLeavers};
use super::membership::{self, MembershipEvent};
use super::prefetch::Prefetched;
use super::progress::{Context, EndOffsets, Progress};
use super::quiet::QuietRule;
use super::recount;
use super::report::{FullSyncReporter, ShareReporter};
use super::spellings::Spellings;
use super::staging::ChangedMembership;
use super::subjects::Subjects;
use crate::engine::model::{
    Case, Cursor, EmptyStart, Entry, Event, GroupNumber, GroupSet, InUse, Journal, Lease,
    MemberChange, Millis, MonotonicTime, Now, Outcome, PartitionId, PartitionStatus, Phase,
    Proposal, Renumbering, Report, Step, Subject, SubjectNumber, Visit, WallTime, flag_of,
};
use crate::engine::structure::Site;

/// A partition that has not been level with Kafka for this long is reported as out of touch.
const OUT_OF_TOUCH: Millis = 10_000;

const SOURCES_REPORTED: usize = 100;

/// The partitions that one instance owns.
pub type Partitions = BTreeMap<PartitionId, Partition>;

/// What a partition's events have added up to. This is the part that a checkpoint holds.
pub struct PartitionContents {
    pub cursor: Cursor,
    pub was_judged: bool,
    pub settled_offset: Option<i64>,
    pub index: Index,
    pub journal: Journal<ChangedMembership>,
    pub histories: Vec<(SubjectNumber, History)>,
    pub leavers: SavedLeavers,
}

impl PartitionContents {
    pub fn empty(start: EmptyStart) -> Self {
        Self {
            cursor: Cursor::starting(start.position, start.gap),
            was_judged: false,
            settled_offset: None,
            index: Index::default(),
            journal: Journal::new(start.horizon),
            histories: Vec::new(),
            leavers: SavedLeavers::default(),
        }
    }
}

/// One partition of the membership topic. Eligibility depends only on a subject's own memberships
/// and on the [`Site`], so each partition is decided alone.
pub struct Partition {
    lease: Lease,
    progress: Progress,
    subjects: Subjects,
    quiet: QuietRule,
    decider: Decider,
    journal: Journal<ChangedMembership>,
    shares: ShareReporter,
    full_sync: FullSyncReporter,
    spellings: Spellings,
}

/// Reading a partition.
impl Partition {
    pub fn lease(&self) -> Lease {
        self.lease
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn subjects(&self) -> &Subjects {
        &self.subjects
    }

    pub fn spellings(&self) -> &Spellings {
        &self.spellings
    }

    pub fn journal(&self) -> &Journal<ChangedMembership> {
        &self.journal
    }

    pub fn settled_offset(&self) -> Option<i64> {
        self.quiet.settled_offset()
    }

    /// The subjects that are in any of these groups, if they are to be reviewed now.
    pub fn find_members(&self, groups: &GroupSet) -> Vec<SubjectNumber> {
        if !self.progress.is_ready() {
            return Vec::new();
        }
        recount::find_members(self.subjects.index(), groups)
    }

    /// Whether the index already says what a change says.
    pub fn agrees_with(&self, site: &Site, change: &MemberChange<'_>) -> bool {
        let index = self.subjects.index();
        let subject = index.find(&Subject::new(change.source, change.id));
        let group = site.ids().find(change.group);
        let entries = subject.map_or(&[][..], |subject| index.entries(subject));
        let is_member = entries
            .iter()
            .any(|entry| Some(entry.group()) == group && entry.flags() & flag_of(change) != 0);
        is_member == change.added
    }

    pub fn has_quiet_subject(&self, site: &Site) -> bool {
        self.quiet.has_quiet_subject(site, &self.progress, &self.subjects)
    }

    pub fn proof_deadline(&self, site: &Site) -> Option<MonotonicTime> {
        self.quiet.proof_deadline(
            site,
            &self.progress,
            &self.subjects,
            self.full_sync.waits_until(),
        )
    }

    /// Whether the open snapshot is all here, and only its outcome is missing.
    pub fn awaits_outcome(&self, site: &Site) -> bool {
        let Some(open) = self.journal.open() else { return false };
        open.announced.is_some() && site.full_syncs().outcome(&open.id).is_none()
    }

    /// What the structure topic has said of the open snapshot, once that can be followed here.
    fn outcome_to_follow<'a>(&self, site: &'a Site) -> Option<&'a Outcome> {
        let open = self.journal.open()?;
        let outcome = site.full_syncs().outcome(&open.id)?;
        let lacks_end_marker = outcome.result.is_ok() && open.announced.is_none();
        if lacks_end_marker { None } else { Some(outcome) }
    }

    fn is_to_be_judged(&self, site: &Site) -> bool {
        !self.progress.is_ready() && self.progress.can_become_ready(site)
    }

    /// Whether it has been ready, and only a pass over its index stands before being so again.
    pub fn is_between_passes(&self, site: &Site) -> bool {
        self.progress.is_ready_or_paused_here() && self.has_pass_to_make(site)
    }

    pub fn status(&self, site: &Site) -> PartitionStatus {
        let progress = &self.progress;
        // Until it has read past the last snapshot, a gap may be about to close.
        let is_caught_up = progress.claimed().is_past(site.snapshot_read_at());
        let (phase, gap) = match progress.gap(site) {
            _ if progress.is_ready() || self.is_between_passes(site) => (Phase::Complete, None),
            Some(gap) if is_caught_up => (Phase::Incomplete, Some(gap)),
            _ => (Phase::CatchingUp, None),
        };
        PartitionStatus {
            partition: self.lease.partition,
            phase,
            gap,
            position: progress.cursor().position(),
            out_of_touch: false,
            lag: progress.lag(),
            subjects: self.subjects.index().subject_count() as u64,
            memberships: self.subjects.index().membership_count(),
            awaiting_reports: self.subjects.awaiting_reports() as u64,
            horizon: self.journal.horizon().into_iter().chain(site.full_syncs().horizon()).max(),
            ..PartitionStatus::default()
        }
    }
}

/// Taking in records and end offsets.
impl Partition {
    /// `judged_full_sync` is the last one that the ledger knows to be judged here.
    pub fn new(
        (site, id_seed): (&Site, &Uuid),
        lease: Lease,
        judged_full_sync: Option<String>,
        contents: PartitionContents,
    ) -> Self {
        let mut subjects = Subjects::new(contents.index, Leavers::restore(site, contents.leavers));
        for (subject, history) in contents.histories {
            *subjects.history_mut(subject) = history;
        }
        Self {
            lease,
            progress: Progress::new(lease.partition, contents.cursor, contents.was_judged),
            subjects,
            quiet: QuietRule::new(contents.settled_offset),
            decider: Decider::new(id_seed, lease),
            journal: contents.journal,
            shares: ShareReporter::default(),
            full_sync: FullSyncReporter::new(judged_full_sync),
            spellings: Spellings::default(),
        }
    }

    /// Begins a copy of its index as that is now.
    pub fn begin_copy(&mut self) -> Moment {
        self.subjects.index_mut().begin_copy()
    }

    pub fn cursor_mut(&mut self) -> &mut Cursor {
        self.progress.cursor_mut()
    }

    pub fn take_ends(&mut self, ends: EndOffsets, is_vouched: bool) {
        if is_vouched {
            self.progress.take_vouched_ends(ends);
        } else {
            self.progress.take_claimed_ends(ends);
        }
    }

    /// Applies a membership event from the stream, and says whether it was news.
    #[inline]
    pub fn apply(
        &mut self,
        site: &Site,
        (event, change): (&Event<'_>, &MemberChange<'_>),
        (group, prefetched): (GroupNumber, Prefetched),
        (offset, at): (i64, WallTime),
        (journal_capacity, now): (usize, Now),
    ) -> bool {
        let subject = self.subjects.index_mut().take_subject(change, prefetched.likely_subject());
        let changed = ChangedMembership { subject, entry: Entry::new(group, flag_of(change)) };
        self.journal.record(changed, (event, at), journal_capacity, drop);
        let dated = at.min(now.wall);
        let at = if self.progress.is_ready() { now.wall } else { at };
        let event = MembershipEvent { change, subject, group, offset, at, dated };
        membership::apply(site, &self.progress, &mut self.subjects, &mut self.quiet, event)
    }

    /// Ends every membership of a subject whose id has changed. Does nothing if the subject is not on
    /// this partition.
    pub fn drop_former_id(
        &mut self,
        site: &Site,
        (event, former): (&Event<'_>, &Subject),
        (offset, at): (i64, WallTime),
        (journal_capacity, now): (usize, Now),
    ) {
        let Some(subject) = self.subjects.index().find(former) else { return };
        // An entry that only an open snapshot has must go too.
        for entry in self.subjects.index().entries(subject).to_vec() {
            for derived in [false, true] {
                let removal = MemberChange {
                    derived,
                    group: site.ids().get(entry.group()),
                    source: &former.source,
                    id: &former.id,
                    ..MemberChange::default()
                };
                let group = (entry.group(), Prefetched::default());
                self.apply(site, (event, &removal), group, (offset, at), (journal_capacity, now));
            }
        }
        self.subjects.leavers_mut().forget(site, subject);
        if self.subjects.state(subject).is_some() {
            self.subjects.history_mut(subject).id_changed_at = Some(offset);
        }
    }

    /// Takes a row of a snapshot, unless that is not open.
    pub fn stage(
        &mut self,
        snapshot: &str,
        change: &MemberChange<'_>,
        (group, prefetched): (GroupNumber, Prefetched),
    ) {
        if self.journal.count_row(snapshot) {
            let index = self.subjects.index_mut();
            let subject = index.take_subject(change, prefetched.likely_subject());
            index.stage(subject, group, change);
        }
    }
}

/// Working out what records mean.
impl Partition {
    /// Ends a batch of records.
    pub fn refresh(&mut self, site: &Site, now: Now) {
        self.progress.advance(site);
        self.spellings.follow(self.subjects.index());
        self.quiet.follow_structure_wait(site, &self.progress);
        if self.progress.is_ready() {
            let context = Context { site, progress: &self.progress, now };
            self.quiet.review_events(context, &mut self.subjects);
        }
    }

    /// Whether its whole index has to be gone through, to end a snapshot or to judge it afresh.
    pub fn has_pass_to_make(&self, site: &Site) -> bool {
        self.outcome_to_follow(site).is_some() || self.is_to_be_judged(site)
    }

    /// For when time has passed, or a loss has been announced or accepted.
    pub fn recount_leavers(&mut self, site: &Site, now: Now) {
        self.subjects.leavers_mut().recount(site, now.wall);
    }

    /// Stops deciding until everyone has been judged afresh, and has waited anew.
    pub fn pause(&mut self) {
        self.quiet.restart_all();
        self.progress.pause();
    }

    /// The same, but a wait goes on unless the subject's violations turn out to differ.
    pub fn pause_keeping_waits(&mut self, site: &Site, now: Now) {
        let context = Context { site, progress: &self.progress, now };
        self.quiet.keep_waits(context, &mut self.subjects);
        self.progress.pause();
    }

    pub fn limit_horizon(&mut self, now: WallTime) {
        self.journal.limit_horizon(now);
    }

    pub fn note_new_settings(&mut self) {
        self.quiet.note_new_settings(&mut self.subjects);
    }

    /// Does nothing if the subject is not on this partition.
    pub fn review_exempted(&mut self, site: &Site, subject: &Subject, now: Now) {
        if let Some(subject) = self.subjects.index().find(subject) {
            let context = Context { site, progress: &self.progress, now };
            self.quiet.review_exempted(context, &mut self.subjects, subject);
        }
    }
}

/// Deciding, and hearing what the ledger made of it.
impl Partition {
    /// Adds this partition's steps and notes to a proposal. Unless it `may_decide`, it only closes
    /// the cases of members who have left.
    pub fn propose(&mut self, site: &Site, may_decide: bool, proposal: &mut Proposal, now: Now) {
        let context = Context { site, progress: &self.progress, now };
        self.decider.close_departed(context, &mut self.subjects, proposal);
        if may_decide {
            self.decider.decide(context, &mut self.subjects, &self.quiet, proposal);
            proposal.notes.extend(self.full_sync.finish(site, &self.progress, &self.subjects));
        }
    }

    pub fn report(&mut self, site: &Site, now: Now) -> Report {
        let out_of_touch = !self.progress.claimed().is_past(now.monotonic - OUT_OF_TOUCH);
        let mut sequences = self.progress.cursor().highest_sequences();
        for (publisher, highest) in site.cursor().highest_sequences() {
            let known = sequences.entry(publisher).or_default();
            *known = highest.max(*known);
        }
        let last_own_event_at = self.journal.recent().next().map(|&(_, at)| at);
        let (waiting, waiting_since) = self.subjects.waiting();
        let status = PartitionStatus {
            out_of_touch,
            sequences,
            last_event_at: last_own_event_at.max(site.full_syncs().last_change_at()),
            waiting: waiting as u64,
            waiting_since: waiting_since.map(|since| now.to_wall(since)),
            unused_requirements: site.rules().unused_requirements(),
            missing_sources: self.spellings.missing_sources(site.settings()),
            sources: self.spellings.sources().iter().take(SOURCES_REPORTED).cloned().collect(),
            reads_split_values: true,
            ..self.status(site)
        };
        let is_catching_up = status.phase == Phase::CatchingUp;
        let mut report = Report {
            lease: self.lease,
            status,
            structure_offset: if is_catching_up { None } else { Some(site.cursor().position()) },
            fingerprint: site.rules().fingerprint(),
            shares: Vec::new(),
            has_all_shares: false,
            stuck_publishers: self.progress.cursor().stuck_publishers().cloned().collect(),
        };
        if self.progress.is_ready() {
            self.shares.fill_in(&mut report, site, &mut self.subjects);
        }
        report
    }

    /// Takes one subject's cases as the failsafe has left them.
    pub fn take_verdicts(
        &mut self,
        site: &Site,
        subject: SubjectNumber,
        steps: &[&Step],
        now: Now,
    ) {
        let context = Context { site, progress: &self.progress, now };
        self.subjects.change(context, subject, |state, _| {
            for step in steps {
                let Some(group) = site.ids().find(&step.case.group_id) else { continue };
                if let Some(case) = state.cases.of_mut(group).find(|case| case.id == step.case.id) {
                    case.clone_from(&step.case);
                }
            }
        });
    }

    /// The last proposal will not be taken back.
    pub fn committed(&mut self) {
        self.decider.committed();
    }

    pub fn take_new_reports(&mut self, site: &Site, now: Now) {
        self.subjects.take_new_reports(Context { site, progress: &self.progress, now });
    }

    /// Takes back the last proposal, but for its cases. Follow with the ledger's.
    pub fn take_back(&mut self, site: &Site, now: Now) {
        self.quiet.restart_all();
        let context = Context { site, progress: &self.progress, now };
        self.decider.take_back(context, &mut self.subjects);
        self.subjects.counts_mut().report_all_again();
        self.shares.report_all_again();
    }

    /// Call if that proposal said that a full sync was judged here.
    pub fn finish_full_sync_again(&mut self, now: Now) {
        self.full_sync.finish_again(now);
    }

    /// Puts one of the ledger's cases with the others of its subject.
    pub fn sort_in(&mut self, site: &mut Site, case: Case, by_subject: &mut StoredCases) {
        let group = site.intern_group(&case.group_id);
        let Subject { source, id } = &case.member.subject;
        let subject = self.subjects.index_mut().intern(source, id);
        by_subject.entry(subject).or_default().push((group, case));
    }

    #[cfg(test)]
    pub fn add_unused_subject(&mut self) {
        self.subjects.index_mut().intern("ldap", "unused");
    }

    #[cfg(test)]
    pub fn check_invariants(&self, site: &Site, now: Now) {
        let context = Context { site, progress: &self.progress, now };
        self.subjects.check_invariants(context);
        self.quiet.check_invariants(context, &self.subjects);
    }
}

/// Letting go of subjects and groups. All of it is for a partition that [`Self::is_at_rest`].
impl Partition {
    /// Whether the quiet rule and the decider have nothing in hand, so that they store no number.
    pub fn is_at_rest(&self) -> bool {
        self.progress.is_ready() && self.quiet.is_at_rest() && !self.decider.has_uncommitted()
    }

    /// The subjects that the index or the journal mentions. Other parts may have a few more.
    pub fn subjects_in_use(&self) -> InUse<SubjectNumber> {
        let mut in_use = self.subjects.index().subjects_in_use();
        for changed in self.journal.changes() {
            in_use.note(changed.subject);
        }
        in_use
    }

    /// The same for groups.
    pub fn note_groups(&self, in_use: &mut InUse<GroupNumber>) {
        self.subjects.index().note_groups(in_use);
        for changed in self.journal.changes() {
            in_use.note(changed.entry.group());
        }
    }

    /// Shows the subjects that those other parts have.
    pub fn visit_other_subjects(&mut self, visit: Visit<'_, SubjectNumber>) {
        self.subjects.visit_subjects(visit);
    }

    pub fn visit_other_groups(&mut self, visit: Visit<'_, GroupNumber>) {
        self.subjects.visit_groups(visit);
    }

    pub fn renumber_subjects(&mut self, renumbering: &Renumbering<SubjectNumber>) {
        self.subjects.index_mut().renumber_subjects(renumbering);
        for changed in self.journal.changes_mut() {
            changed.subject = renumbering.of(changed.subject);
        }
        self.visit_other_subjects(&mut |old| renumbering.of(old));
        self.spellings = Spellings::default();
        self.spellings.follow(self.subjects.index());
    }

    pub fn renumber_groups(&mut self, renumbering: &Renumbering<GroupNumber>) {
        self.subjects.index_mut().renumber_groups(renumbering);
        for ChangedMembership { entry, .. } in self.journal.changes_mut() {
            *entry = Entry::new(renumbering.of(entry.group()), entry.flags());
        }
        self.visit_other_groups(&mut |old| renumbering.of(old));
    }
}
