//! What every partition shares: the structure topic's state, the rules, and the controls.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::feeders::{CutOff, Feeders, Occasion, PopulationName};
use super::fingerprint::fingerprint;
use super::full_syncs::{Accepted, FullSyncs};
use super::groups::Structure;
use super::impact::StructureImpact;
use super::populations::Populations;
use super::protection_log::ProtectionLog;
use super::rules::Rules;
use crate::engine::failsafe::ReportsHeard;
use crate::engine::model::{
    Assignment, Commit, Controls, Cursor, Disputed, EmptyStart, Event, Gap, GroupIds, GroupNumber,
    GroupSet, InUse, InputPartition, Marker, Merged, MonotonicTime, Now, Outcome, Owner,
    Renumbering, Repairs, Settings, StructureChange, Subject, WallTime, numbers, visit_keys,
};

/// What the structure topic has added up to. This is the part of a site that a checkpoint holds.
#[derive(Clone)]
pub struct SiteContents {
    pub cursor: Cursor,
    /// The offset of the last change that bore on anyone's eligibility, or -1.
    pub last_relevant_offset: i64,
    pub ids: Arc<GroupIds>,
    pub structure: Structure,
    pub full_syncs: FullSyncs,
    pub cut_off: CutOff,
}

impl SiteContents {
    pub fn empty(start: EmptyStart) -> Self {
        Self {
            cursor: Cursor::starting(start.position, start.gap),
            last_relevant_offset: -1,
            ids: Arc::default(),
            structure: Structure::default(),
            full_syncs: FullSyncs::new(start.horizon),
            cut_off: CutOff::new(),
        }
    }
}

/// Everything that is the same for all subjects. Partitions only read it.
#[derive(Clone)]
pub struct Site {
    contents: SiteContents,
    rules: Arc<Rules>,
    feeders: Arc<Feeders>,
    controls: Arc<Controls>,
    /// Of the structure changes that the partitions have yet to be shown.
    impact: StructureImpact,
    /// Groups that have had a member on this instance. A change to any other needs no scan.
    used_groups: GroupSet,
    /// When the last relevant structure change was read, or the settings last changed.
    last_relevant_at: MonotonicTime,
    /// When the last snapshot's commit was read.
    snapshot_read_at: MonotonicTime,
    doubt_ended_at: MonotonicTime,
    reports_heard: ReportsHeard,
    /// Kept only while a requirement follows job changes.
    protection_log: ProtectionLog,
    /// How often the groups have been given new numbers.
    renumberings: u64,
}

/// A batch of structure changes that has been compiled, and that the partitions must now be shown.
pub struct StructureBatch {
    pub impact: StructureImpact,
    /// The populations before the batch, if it changed them.
    pub former_populations: Option<Arc<Populations>>,
}

/// The rules and the feeders that go with them.
pub struct WorkedOutRules {
    rules: Arc<Rules>,
    feeders: Arc<Feeders>,
}

/// Reading the site.
impl Site {
    pub fn contents(&self) -> &SiteContents {
        &self.contents
    }

    pub fn cursor(&self) -> &Cursor {
        &self.contents.cursor
    }

    pub fn ids(&self) -> &GroupIds {
        &self.contents.ids
    }

    pub fn structure(&self) -> &Structure {
        &self.contents.structure
    }

    /// A group's name, or its id if it has none.
    pub fn label(&self, group: GroupNumber) -> &str {
        self.structure().label(self.ids(), group)
    }

    pub fn full_syncs(&self) -> &FullSyncs {
        &self.contents.full_syncs
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn feeders(&self) -> &Feeders {
        &self.feeders
    }

    pub fn cut_off(&self) -> &CutOff {
        &self.contents.cut_off
    }

    pub fn settings(&self) -> &Settings {
        self.rules.settings()
    }

    pub fn controls(&self) -> &Arc<Controls> {
        &self.controls
    }

    pub fn protection_log(&self) -> &ProtectionLog {
        &self.protection_log
    }

    pub fn reports_heard(&self) -> &ReportsHeard {
        &self.reports_heard
    }

    /// The offset of the last structure change that bore on anyone's eligibility.
    pub fn last_relevant_offset(&self) -> i64 {
        self.contents.last_relevant_offset
    }

    /// When that change will have been left alone for `settle`.
    pub fn settles_at(&self) -> MonotonicTime {
        self.last_relevant_at + self.settings().settle
    }

    pub fn snapshot_read_at(&self) -> MonotonicTime {
        self.snapshot_read_at
    }

    /// When a doubt last ended, about everyone or about anyone.
    pub fn doubt_ended_at(&self) -> MonotonicTime {
        self.doubt_ended_at
    }

    /// Whether structure changes have been applied that the partitions have yet to be shown.
    pub fn has_open_batch(&self) -> bool {
        !self.impact.is_empty()
    }

    /// Whether a group has had a member on this instance.
    pub fn is_used(&self, group: GroupNumber) -> bool {
        self.used_groups.contains(group)
    }

    /// The groups whose members those changes may bear on.
    pub fn affected_groups(&self) -> GroupSet {
        self.impact.groups().filter(|&group| self.used_groups.contains(group)).collect()
    }
}

/// Changing it.
impl Site {
    pub fn new(settings: Arc<Settings>, contents: SiteContents) -> Self {
        let rules = Rules::new(settings, &[], Disputed::new(), &contents.structure, &contents.ids);
        Self {
            feeders: Arc::new(Feeders::find(&contents.structure, &contents.ids, &rules)),
            rules: Arc::new(rules),
            renumberings: 0,
            protection_log: ProtectionLog::new(contents.last_relevant_offset),
            contents,
            controls: Arc::default(),
            impact: StructureImpact::default(),
            used_groups: GroupSet::default(),
            last_relevant_at: MonotonicTime::LONG_AGO,
            snapshot_read_at: MonotonicTime::LONG_AGO,
            doubt_ended_at: MonotonicTime::LONG_AGO,
            reports_heard: ReportsHeard::default(),
        }
    }

    pub fn cursor_mut(&mut self) -> &mut Cursor {
        &mut self.contents.cursor
    }

    pub fn reports_heard_mut(&mut self) -> &mut ReportsHeard {
        &mut self.reports_heard
    }

    pub fn intern_group(&mut self, id: &str) -> GroupNumber {
        match self.ids().find(id) {
            Some(group) => group,
            None => Arc::make_mut(&mut self.contents.ids).intern(id),
        }
    }

    /// Call for every group that enters a partition's index.
    #[inline]
    pub fn note_used(&mut self, group: GroupNumber) {
        self.used_groups.insert(group);
    }

    /// The adds under a new id look like those of someone ineligible, who gets no grace. That verdict
    /// needs a structure that stands still, so a changed id counts as a change to it.
    pub fn note_changed_id(&mut self, offset: i64, now: Now) {
        self.contents.last_relevant_offset = offset;
        self.last_relevant_at = now.monotonic;
    }

    pub fn note_end_of_doubt(&mut self, now: Now) {
        self.doubt_ended_at = now.monotonic;
    }

    /// Returns the controls until now. If the assignments or disputes differ, the rules must be built anew.
    pub fn replace_controls(&mut self, controls: Controls) -> Arc<Controls> {
        std::mem::replace(&mut self.controls, Arc::new(controls))
    }

    /// Drops the exemptions that have run out, and returns whose they were.
    pub fn expire_exemptions(&mut self, now: Now) -> BTreeSet<Subject> {
        if self.controls.exemptions.first_expired(now.wall).is_none() {
            return BTreeSet::new();
        }
        Arc::make_mut(&mut self.controls).exemptions.expire(now.wall)
    }

    /// Call before building rules. An assignment may name a group that is saved only later.
    pub fn intern_assigned_groups(&mut self) {
        for assignment in &self.controls.clone().assignments {
            if let Owner::Group(id) = &assignment.owner {
                self.intern_group(id);
            }
        }
    }

    /// Builds the rules that these settings and the present controls make. This is slow.
    pub fn work_out(&self, settings: Arc<Settings>) -> WorkedOutRules {
        let rules = self.rules_with(settings, &self.controls.assignments);
        let feeders = Feeders::find(self.structure(), self.ids(), &rules);
        WorkedOutRules { rules: Arc::new(rules), feeders: Arc::new(feeders) }
    }

    /// Exchanges its rules for `other`, and says whether they differ. No batch may be open, and every
    /// partition must then judge everyone afresh.
    pub fn swap_rules(&mut self, other: &mut WorkedOutRules, now: Now) -> bool {
        std::mem::swap(&mut self.rules, &mut other.rules);
        std::mem::swap(&mut self.feeders, &mut other.feeders);
        self.impact = StructureImpact::default();
        let have_changed = self.rules.fingerprint() != other.rules.fingerprint();
        if have_changed {
            self.last_relevant_at = now.monotonic;
        }
        have_changed
    }

    /// Whether these settings have the same requirements as the present ones, and the same `settle`.
    pub fn keeps_waits_under(&self, settings: &Settings) -> bool {
        let present = self.settings();
        present.settle == settings.settle
            && fingerprint(&present.requirements, &[]) == fingerprint(&settings.requirements, &[])
    }

    pub fn raise_horizon(&mut self, time: WallTime) {
        self.contents.full_syncs.raise_horizon(time);
    }

    pub fn limit_horizon(&mut self, now: WallTime) {
        self.contents.full_syncs.limit_horizon(now);
    }

    /// Returns the rules until now.
    fn rebuild_rules(&mut self, settings: Arc<Settings>) -> Arc<Rules> {
        self.intern_assigned_groups();
        let rules = self.rules_with(settings, &self.controls.assignments);
        self.impact = StructureImpact::default();
        std::mem::replace(&mut self.rules, Arc::new(rules))
    }

    /// Returns the feeders until now.
    fn find_feeders(&mut self) -> Arc<Feeders> {
        let present = Feeders::find(self.structure(), self.ids(), &self.rules);
        std::mem::replace(&mut self.feeders, Arc::new(present))
    }

    /// The rules that these settings and assignments would make, without adopting them.
    fn rules_with(&self, settings: Arc<Settings>, assignments: &[Assignment]) -> Rules {
        let SiteContents { structure, ids, .. } = &self.contents;
        // A dispute is about a requirement as it is now, so one that is proposed has none.
        let mut disputed = self.controls.disputed.clone();
        disputed.retain(|id, _| {
            let [present, proposed] = [self.rules.settings(), &settings].map(|settings| {
                let requirement = settings.requirements.iter().find(|own| own.id == *id)?;
                Some((&requirement.attribute, &requirement.population))
            });
            present == proposed
        });
        Rules::new(settings, assignments, disputed, structure, ids)
    }

    /// Applies a change from the stream, which happened `at` that time.
    pub fn apply(
        &mut self,
        change: &StructureChange,
        event: &Event<'_>,
        (offset, at): (i64, WallTime),
        now: Now,
    ) {
        let SiteContents { ids, structure, full_syncs, last_relevant_offset, .. } =
            &mut self.contents;
        // Every instance does this at the same change, so their structures stay the same.
        for forgotten in full_syncs.record(change, event, at) {
            if let StructureChange::GroupDeleted { id } = &*forgotten
                && let Some(group) = ids.find(id)
            {
                structure.forget_deletion(group, id);
            }
        }
        for edit in structure.apply(Arc::make_mut(ids), change) {
            if self.impact.follow(Arc::make_mut(&mut self.rules), structure, &edit) {
                *last_relevant_offset = offset;
                self.last_relevant_at = now.monotonic;
            }
        }
    }

    /// Ends a batch of changes, and compiles the populations anew if it bears on them.
    pub fn close_batch(&mut self, now: Now) -> StructureBatch {
        let mut impact = std::mem::take(&mut self.impact);
        if self.rules.follows_job_changes() {
            let offset = self.contents.last_relevant_offset;
            self.protection_log.note(impact.bearing_on_job_changes(), offset);
        }
        if !impact.changes_populations() {
            return StructureBatch { impact, former_populations: None };
        }
        let former = Arc::make_mut(&mut self.rules).recompile(&self.contents.structure);
        impact.note_broken(self.structure(), &former, self.rules.populations());
        self.follow_feeders(&impact, &Occasion { at: now.wall, snapshot: None });
        StructureBatch { impact, former_populations: Some(former) }
    }

    /// Finds the feeding groups anew, and notes those that have been cut off. Those that `impact`
    /// names count too, since a group may have begun and ceased to feed within one batch.
    fn follow_feeders(&mut self, impact: &StructureImpact, occasion: &Occasion) {
        let former = self.find_feeders();
        let mut may_have_fed = Vec::new();
        for (group, names) in former.all() {
            for name in names {
                // One that was left out before has lost nothing while it stays nested.
                if !former.is_excluding(group) || !self.feeders.fed_by(group).contains(name) {
                    may_have_fed.push((group, name.clone()));
                }
            }
        }
        for (number, requirement) in self.rules.requirements() {
            let name = PopulationName::from(requirement.population.name());
            for group in impact.passing_feeders((self.structure(), &self.rules), number) {
                if !former.is_excluding(group) && !self.feeders.is_excluding(group) {
                    may_have_fed.push((group, name.clone()));
                }
            }
        }
        self.feeders.note_cut_off(may_have_fed.into_iter(), occasion, &mut self.contents.cut_off);
    }

    /// Forgets the groups that were cut off before this time.
    pub fn forget_cut_off(&mut self, before: WallTime) {
        self.contents.cut_off.retain(|_, populations| {
            populations.retain(|_, occasion| occasion.at >= before);
            !populations.is_empty()
        });
    }

    pub fn stage(&mut self, snapshot: &str, row: &StructureChange) {
        self.contents.full_syncs.stage(snapshot, row, Arc::make_mut(&mut self.contents.ids));
    }

    /// Takes a marker that begins, ends or aborts a snapshot, or asks for a judgement.
    pub fn follow_marker(&mut self, marker: Marker, offset: i64, at: WallTime) {
        let full_syncs = &mut self.contents.full_syncs;
        match marker {
            Marker::Begun { id, as_of } => {
                if !full_syncs.is_open(&id) {
                    self.contents.cursor.note_snapshot_begun();
                }
                full_syncs.begin(id, as_of, offset, at);
            }
            Marker::Ended { id, rows } => full_syncs.end(&id, rows),
            Marker::Aborted { id, reason } => full_syncs.abort(id, reason, at),
            Marker::Judge { id } => full_syncs.request_judgement(id),
            Marker::Committed(_)
            | Marker::Doubt { .. }
            | Marker::Reset { .. }
            | Marker::Token { .. } => {}
        }
    }

    /// The snapshots' outcomes that the ledger has yet to hear of.
    pub fn take_outcomes(&mut self) -> Vec<Outcome> {
        self.contents.full_syncs.take_unreported()
    }

    /// Lets go of the open snapshot's rows, for a site that a clone is about to replace. The clone can then
    /// change them without copying them.
    pub fn give_up_staged(&mut self) {
        self.contents.full_syncs.drop_staged();
    }

    /// Takes a commit marker. If the snapshot is accepted, it takes on its structure. It then returns
    /// the note for the ledger, and whether the new structure could alter anyone's eligibility.
    pub fn commit_snapshot(
        &mut self,
        commit: Commit,
        (offset, at): (i64, WallTime),
        now: Now,
    ) -> Option<(Merged, bool)> {
        let percent = self.settings().max_snapshot_shrink_percent;
        let SiteContents { cursor, ids, structure, full_syncs, .. } = &mut self.contents;
        let accepted =
            full_syncs.commit(commit, (structure, cursor), Arc::make_mut(ids), percent, at)?;
        Some(self.apply_snapshot(accepted, (offset, at), now))
    }

    fn apply_snapshot(
        &mut self,
        snapshot: Accepted,
        (offset, at): (i64, WallTime),
        now: Now,
    ) -> (Merged, bool) {
        let Accepted { structure, commit, begun_offset, exported } = snapshot;
        let old_structure = std::mem::replace(&mut self.contents.structure, structure);
        let old_rules = self.rebuild_rules(self.rules.settings().clone());
        let bears_on_anyone = self.judges_otherwise_than(&old_structure, &old_rules);
        let occasion = Occasion { at, snapshot: Some(commit.id.as_str().into()) };
        self.follow_feeders(&StructureImpact::default(), &occasion);

        if self.rules.follows_job_changes() {
            let has_changed = |&group: &GroupNumber| {
                old_rules.applying(group) != self.rules.applying(group)
                    || old_structure.group(group).name != self.contents.structure.group(group).name
            };
            self.protection_log.note(numbers(self.contents.ids.len()).filter(has_changed), offset);
        }

        let partial = commit.kept.any();
        let cursor = &mut self.contents.cursor;
        let gap = cursor.gap();
        if partial {
            cursor.apply_snapshot(&commit.id, None);
            // What the structure has lost, only a snapshot of all of it can make good.
            if let Some(gap) = gap.filter(|&gap| gap != Gap::NoSnapshot) {
                cursor.set_gap(gap);
            }
        } else {
            cursor.apply_snapshot(&commit.id, commit.position.as_ref());
        }
        self.contents.last_relevant_offset = offset;
        self.last_relevant_at = now.monotonic;
        self.snapshot_read_at = now.monotonic;
        let merged = Merged {
            id: commit.id,
            partition: InputPartition::Structure,
            begun_offset,
            exported,
            partial,
            result: Ok(Repairs::default()),
        };
        (merged, bears_on_anyone)
    }

    fn judges_otherwise_than(&self, old_structure: &Structure, old_rules: &Rules) -> bool {
        let has_other_roots =
            |(requirement, _)| old_rules.roots(requirement) != self.rules.roots(requirement);
        let has_other_inputs = |group| {
            let old = old_structure.group(group);
            let new = self.structure().group(group);
            old.is_dead() != new.is_dead()
                || old.links().children != new.links().children
                || old.links().composite != new.links().composite
        };
        let has_other_protection = |group| old_rules.applying(group) != self.rules.applying(group);
        self.rules.requirements().any(has_other_roots)
            || old_rules.populations().circuit().groups().any(has_other_inputs)
            || numbers(self.ids().len()).any(has_other_protection)
    }
}

/// Copying it, and letting go of groups.
impl Site {
    /// All that a question needs. The large parts are shared until this site changes them.
    pub fn copy(&self) -> Self {
        let contents = SiteContents {
            cursor: self.cursor().clone(),
            ids: self.contents.ids.clone(),
            structure: self.structure().clone(),
            last_relevant_offset: self.last_relevant_offset(),
            full_syncs: FullSyncs::new(None),
            cut_off: CutOff::new(),
        };
        Self {
            contents,
            rules: self.rules.clone(),
            feeders: self.feeders.clone(),
            controls: self.controls.clone(),
            impact: StructureImpact::default(),
            used_groups: self.used_groups.clone(),
            reports_heard: ReportsHeard::default(),
            protection_log: ProtectionLog::new(self.last_relevant_offset()),
            ..*self
        }
    }

    /// A copy with the rules that these settings and assignments would make.
    pub fn copy_with(&self, settings: Arc<Settings>, assignments: &[Assignment]) -> Self {
        Self { rules: Arc::new(self.rules_with(settings, assignments)), ..self.copy() }
    }

    pub fn renumberings(&self) -> u64 {
        self.renumberings
    }

    /// The groups that the site itself mentions.
    pub fn groups_in_use(&self) -> InUse<GroupNumber> {
        let mut in_use = InUse::none_of(self.ids().len());
        self.structure().note_groups(&mut in_use);
        self.full_syncs().staged().note_groups(&mut in_use);
        for group in self.cut_off().keys().copied().chain(self.rules.assigned_in_eligd()) {
            in_use.note(group);
        }
        in_use
    }

    /// No batch may be open.
    pub fn renumber_groups(&mut self, renumbering: &Renumbering<GroupNumber>) {
        let SiteContents {
            cursor: _,
            last_relevant_offset: _,
            ids,
            structure,
            full_syncs,
            cut_off,
        } = &mut self.contents;
        *ids = Arc::new(ids.renumbered(renumbering));
        structure.renumber(renumbering);
        full_syncs.renumber(renumbering);
        visit_keys(cut_off, &mut |old| renumbering.of(old));
        let used = renumbering.kept().filter(|&old| self.is_used(old));
        self.used_groups = used.map(|old| renumbering.of(old)).collect();
        self.protection_log.renumber(renumbering);
        self.rebuild_rules(self.rules.settings().clone());
        self.find_feeders();
        self.renumberings += 1;
    }
}
