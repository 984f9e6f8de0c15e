//! The subjects of one partition: their memberships, their states, and when each is next due.
//!
//! The schedule and the failsafe's counts follow from the states, and a stale entry in either could
//! remove someone too early. So a state's violations, wait and cases can be changed only through
//! [`Subjects::change`], which brings both up to date afterwards.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::history::History;
use super::index::Index;
use super::leavers::Leavers;
use super::origins::{self, Change};
use super::progress::Context;
use super::subject_state::SubjectState;
use crate::engine::failsafe::{Contribution, Counted, FailsafeCounts, InPopulations};
use crate::engine::model::{
    GroupNumber, Marks, MonotonicTime, NO_MARKS, Number, SubjectNumber, Visit, visit_keys,
    visit_members,
};
use crate::engine::structure::Site;

/// A state, with the entries that it has made elsewhere, so that they can be taken out again.
#[derive(Default)]
struct Tracked {
    state: SubjectState,
    due: Option<MonotonicTime>,
    waiting_since: Option<MonotonicTime>,
    contribution: Contribution,
}

/// What a change to one subject's state may look at.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub index: &'a Index,
    pub leavers: &'a Leavers,
}

/// The owner of all that a partition knows about its subjects.
pub struct Subjects {
    index: Index,
    tracked: HashMap<SubjectNumber, Box<Tracked>>,
    /// Who is to be decided when. A subject in doubt is left out.
    schedule: BTreeSet<(MonotonicTime, SubjectNumber)>,
    /// Those who are in violation and have a wait, by when that began. It is only shown to people.
    waiting: BTreeSet<(MonotonicTime, SubjectNumber)>,
    /// Taken off the schedule until other partitions have reported.
    awaiting_reports: BTreeSet<SubjectNumber>,
    /// Those who have left a group that they have a case for.
    departed: BTreeSet<SubjectNumber>,
    /// Up to date only while the index is ready.
    counts: FailsafeCounts,
    leavers: Leavers,
}

/// Reading.
impl Subjects {
    #[inline]
    pub fn index(&self) -> &Index {
        &self.index
    }

    #[inline]
    pub fn state(&self, subject: SubjectNumber) -> Option<&SubjectState> {
        if !self.index.row(subject).has_state {
            return None;
        }
        self.tracked.get(&subject).map(|tracked| &tracked.state)
    }

    /// In no order.
    pub fn states(&self) -> impl Iterator<Item = (SubjectNumber, &SubjectState)> {
        self.tracked.iter().map(|(&subject, tracked)| (subject, &tracked.state))
    }

    /// The subjects who have a state, in the order of the index.
    pub fn with_state(&self) -> Vec<SubjectNumber> {
        let mut subjects: Vec<_> = self.tracked.keys().copied().collect();
        subjects.sort_unstable();
        subjects
    }

    pub fn marks(&self, subject: SubjectNumber) -> &Marks {
        self.state(subject).map_or(&NO_MARKS, |state| &state.history.marks)
    }

    pub fn counts(&self) -> &FailsafeCounts {
        &self.counts
    }

    pub fn leavers(&self) -> &Leavers {
        &self.leavers
    }

    /// The first time on the schedule that is not before `from`.
    pub fn first_due_from(&self, from: MonotonicTime) -> Option<MonotonicTime> {
        let mut later = self.schedule.range((from, SubjectNumber::from_index(0))..);
        later.next().map(|&(due, _)| due)
    }

    pub fn first_due(&self) -> Option<MonotonicTime> {
        self.schedule.first().map(|&(due, _)| due)
    }

    pub fn awaiting_reports(&self) -> usize {
        self.awaiting_reports.len()
    }

    /// How many subjects in violation wait, and since when the first has.
    pub fn waiting(&self) -> (usize, Option<MonotonicTime>) {
        (self.waiting.len(), self.waiting.first().map(|&(since, _)| since))
    }

    pub fn has_departed(&self) -> bool {
        !self.departed.is_empty()
    }

    /// Whether someone whose id has changed has cases that are still to be closed.
    pub fn has_departed_by_changed_id(&self) -> bool {
        let mut states = self.departed.iter().filter_map(|&subject| self.state(subject));
        states.any(|state| state.history.id_changed_at.is_some())
    }
}

/// Changes that bear on no subject's place in the schedule.
impl Subjects {
    pub fn new(index: Index, leavers: Leavers) -> Self {
        Self {
            index,
            tracked: HashMap::default(),
            schedule: BTreeSet::new(),
            waiting: BTreeSet::new(),
            awaiting_reports: BTreeSet::new(),
            departed: BTreeSet::new(),
            counts: FailsafeCounts::default(),
            leavers,
        }
    }

    /// The quiet rule must hear of each change to a subject's memberships.
    #[inline]
    pub fn index_mut(&mut self) -> &mut Index {
        &mut self.index
    }

    pub fn counts_mut(&mut self) -> &mut FailsafeCounts {
        &mut self.counts
    }

    pub fn leavers_mut(&mut self) -> &mut Leavers {
        &mut self.leavers
    }

    /// For a snapshot's merge, which changes the one and leaves clues in the other.
    pub fn index_and_leavers_mut(&mut self) -> (&mut Index, &mut Leavers) {
        (&mut self.index, &mut self.leavers)
    }

    /// Gives the subject a state if it has none.
    pub fn history_mut(&mut self, subject: SubjectNumber) -> &mut History {
        self.index.row_mut(subject).has_state = true;
        &mut self.tracked.entry(subject).or_default().state.history
    }

    /// Names a change as the origin of those violations that have none yet, and that it can have
    /// begun. Call it for a batch's changes newest first.
    pub fn note_origins(&mut self, site: &Site, subject: SubjectNumber, change: Change) {
        if !self.index.row(subject).has_state {
            return;
        }
        if let Some(tracked) = self.tracked.get_mut(&subject) {
            origins::note(site, &mut tracked.state, change);
        }
    }

    pub fn change_histories(
        &mut self,
        mut change: impl FnMut(SubjectNumber, &mut History, &Index),
    ) {
        for (&subject, tracked) in &mut self.tracked {
            change(subject, &mut tracked.state.history, &self.index);
        }
    }

    /// Has the failsafe count a subject in these populations, and in no other. One who is in no group
    /// counts nowhere, since the index may forget them.
    pub fn count_in(
        &mut self,
        context: Context<'_>,
        subject: SubjectNumber,
        populations: &InPopulations,
    ) {
        let row = self.index.row_mut(subject);
        let counted = if row.is_in_any_group() { populations } else { &InPopulations::new() };
        row.population_set = self.counts.move_subject(row.population_set, counted);
        self.leavers.review(context.site, subject, (row.entries(), populations), context.now.wall);
    }

    /// Takes counts of the index alone. Each state contributes again at its next change.
    pub fn replace_counts(&mut self, counts: FailsafeCounts) {
        self.counts = counts;
        for tracked in self.tracked.values_mut() {
            tracked.contribution.clear();
        }
    }

    pub fn note_departed(&mut self, subject: SubjectNumber) {
        self.departed.insert(subject);
    }

    /// Notes everyone who has left any group, for when their cases have been replaced.
    pub fn note_all_departed(&mut self) {
        let departed = self.states().filter(|(_, state)| !state.history.departures.is_empty());
        self.departed = departed.map(|(subject, _)| subject).collect();
    }

    pub fn take_departed(&mut self) -> Option<SubjectNumber> {
        self.departed.pop_first()
    }
}

/// Changes that do.
impl Subjects {
    /// Changes a subject's state, which is made if there is none and dropped if it ends up empty.
    pub fn change<R>(
        &mut self,
        context: Context<'_>,
        subject: SubjectNumber,
        change: impl FnOnce(&mut SubjectState, Known<'_>) -> R,
    ) -> R {
        self.index.row_mut(subject).has_state = true;
        let known = Known { index: &self.index, leavers: &self.leavers };
        let result = change(&mut self.tracked.entry(subject).or_default().state, known);
        self.reschedule(context, subject);
        result
    }

    /// Takes the first subject off the schedule. The caller must then [`Self::change`] it, or
    /// pass it to [`Self::await_reports`].
    pub fn take_first_due(&mut self) -> Option<SubjectNumber> {
        let (_, subject) = self.schedule.pop_first()?;
        self.tracked.get_mut(&subject)?.due = None;
        Some(subject)
    }

    pub fn await_reports(&mut self, subject: SubjectNumber) {
        self.awaiting_reports.insert(subject);
    }

    /// Puts those who awaited reports back on the schedule.
    pub fn take_new_reports(&mut self, context: Context<'_>) {
        for subject in std::mem::take(&mut self.awaiting_reports) {
            self.reschedule(context, subject);
        }
    }

    /// Puts a subject's place in the schedule, and its contribution to the counts, right.
    fn reschedule(&mut self, context: Context<'_>, subject: SubjectNumber) {
        let Context { site, progress, now } = context;
        let Some(tracked) = self.tracked.get_mut(&subject) else { return };
        if let Some(due) = tracked.due.take() {
            self.schedule.remove(&(due, subject));
        }
        self.awaiting_reports.remove(&subject);
        let waiting_since = if tracked.state.violations.is_empty() {
            None
        } else {
            tracked.state.wait.map(|wait| wait.since)
        };
        if waiting_since != tracked.waiting_since {
            if let Some(since) = std::mem::replace(&mut tracked.waiting_since, waiting_since) {
                self.waiting.remove(&(since, subject));
            }
            self.waiting.extend(waiting_since.map(|since| (since, subject)));
        }

        // Until the index is ready, the violations may be those of other rules.
        if progress.is_ready() {
            let is_announced = |population: &str| self.leavers.is_announced(subject, population);
            let mut contribution = tracked.state.contribution(site, is_announced, now);
            if contribution != tracked.contribution {
                self.counts.replace_contribution(&tracked.contribution, &contribution);
                contribution.shrink_to_fit();
                tracked.contribution = contribution;
            }
        }

        if tracked.state.is_empty() {
            self.tracked.remove(&subject);
            self.index.row_mut(subject).has_state = false;
            return;
        }
        let doubted = &site.controls().doubted;
        let is_doubted =
            !doubted.is_empty() && doubted.contains(&self.index.subject(subject).to_string());
        if !is_doubted && let Some(due) = tracked.state.next_due(site, now) {
            tracked.due = Some(due);
            self.schedule.insert((due, subject));
        }
    }
}

/// Showing the numbers that it stores, but for those of the index.
impl Subjects {
    pub fn visit_subjects(&mut self, visit: Visit<'_, SubjectNumber>) {
        let Self {
            index: _,
            tracked,
            schedule,
            waiting,
            awaiting_reports,
            departed,
            counts: _,
            leavers,
        } = self;
        visit_keys(tracked, visit);
        for by_time in [schedule, waiting] {
            visit_members(by_time, &mut |(time, subject)| (time, visit(subject)));
        }
        visit_members(awaiting_reports, visit);
        visit_members(departed, visit);
        leavers.visit_subjects(visit);
    }

    pub fn visit_groups(&mut self, visit: Visit<'_, GroupNumber>) {
        for Tracked { state, due: _, waiting_since: _, contribution } in
            self.tracked.values_mut().map(Box::as_mut)
        {
            state.visit_groups(visit);
            for (counted, _) in contribution {
                if let Counted::Group(group) = counted {
                    *group = visit(*group);
                }
            }
        }
        self.counts.visit_groups(visit);
        self.leavers.visit_groups(visit);
    }
}

#[cfg(test)]
impl Subjects {
    /// Fails if the schedule, the counts or the rows' notes disagree with the states.
    pub fn check_invariants(&self, context: Context<'_>) {
        for (subject, row) in self.index.rows() {
            assert_eq!(row.has_state, self.tracked.contains_key(&subject), "{subject:?}");
            assert!(row.entries().is_sorted_by(|left, right| left.group() < right.group()));
            assert!(row.entries().iter().all(|entry| entry.flags() != 0));
        }
        let flags = self.index.rows().flat_map(|(_, row)| row.entries());
        let memberships: u64 =
            flags.map(|entry| u64::from(entry.current_flags().count_ones())).sum();
        assert_eq!(self.index.membership_count(), memberships);

        let mut schedule = BTreeSet::new();
        let mut pending = HashMap::<Counted, i64>::default();
        for (&subject, tracked) in &self.tracked {
            let state = &tracked.state;
            schedule.extend(tracked.due.map(|due| (due, subject)));
            if let (Some(due), Some(wait)) = (tracked.due, state.wait) {
                assert_eq!(due, wait.until, "{subject:?} is not due when its wait ends");
            }
            let key = self.index.subject(subject).to_string();
            let is_doubted = context.site.controls().doubted.contains(&key);
            if is_doubted && context.progress.is_ready() {
                assert_eq!(tracked.due, None, "{key} is in doubt");
            } else if state.wait.is_some() && context.progress.is_ready() {
                let is_set_aside = self.awaiting_reports.contains(&subject);
                assert!(tracked.due.is_some() != is_set_aside, "the wait of {key} would never end");
            }
            for (group, _) in state.cases.iter() {
                let open = state.cases.of(*group).iter().filter(|(_, case)| case.state.is_open());
                assert!(open.count() <= 1, "{key}");
            }
            for &(counted, share) in &tracked.contribution {
                *pending.entry(counted).or_default() += share.pending;
            }
        }
        assert_eq!(self.schedule, schedule);
        if context.progress.is_ready() {
            for (counted, pending) in pending {
                assert_eq!(self.counts.share(counted).pending, pending, "{counted:?}");
            }
        }
    }
}
