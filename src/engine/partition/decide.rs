//! Compares a quiet subject's violations with their cases, and proposes the difference.
//!
//! It decides from state, not from events. So the stream, a restart, a reload and a full sync all
//! take the same path, and a replay is harmless. What becomes of each case is in `model/case/`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use uuid::Uuid;

use super::history::Departure;
use super::index::Index;
use super::job_change;
use super::leavers::Leavers;
use super::origins;
use super::progress::Context;
use super::quiet::{self, QuietRule};
use super::subject_state::{SubjectState, hold_decision};
use super::subjects::{Known, Subjects};
use super::violations::violations;
use crate::engine::model::{
    Action, ByGroup, Case, Discovery, Facts, Failing, Failure, FoundBy, GroupNumber, Lease, Mark,
    Millis, MonotonicTime, NewCase, Onset, Origin, Person, Proposal, RequirementNumber, SharedText,
    State, Step, SubjectNumber, Trigger, Violation, Wait, WallTime, Why, is_automatic,
};

/// The low bits of a case's id count the cases of one lease.
const COUNTER_BITS: u32 = 40;

/// Makes one partition's decisions, and can take back those that have not been committed.
pub struct Decider {
    /// The high bits of every id in this lease.
    id_base: u128,
    cases_opened: u64,
    uncommitted: Vec<UsedUp>,
}

/// What deciding a subject has used up, to put back if the commit fails.
struct UsedUp {
    subject: SubjectNumber,
    wait: Option<Wait>,
    departures: ByGroup<Departure>,
}

/// A subject's cases, as the ledger has them.
pub type StoredCases = BTreeMap<SubjectNumber, Vec<(GroupNumber, Case)>>;

impl Decider {
    /// `id_seed` is random, since a restored ledger gives the same lease a second time.
    pub fn new(id_seed: &Uuid, lease: Lease) -> Self {
        let name = format!("{}/{}", lease.partition, lease.epoch.0);
        let unique = Uuid::new_v5(id_seed, name.as_bytes()).as_u128();
        let id_base = (unique >> COUNTER_BITS) << COUNTER_BITS;
        Self { id_base, cases_opened: 0, uncommitted: Vec::new() }
    }

    /// Ids of one lease count upwards, so that the ledger's index takes them on one page.
    fn next_case_id(&mut self) -> String {
        self.cases_opened += 1;
        let id = self.id_base | u128::from(self.cases_opened);
        uuid::Builder::from_custom_bytes(id.to_be_bytes()).into_uuid().to_string()
    }

    /// Closes the cases whose member has left. This needs no wait and no complete index.
    pub fn close_departed(
        &mut self,
        context: Context<'_>,
        subjects: &mut Subjects,
        proposal: &mut Proposal,
    ) {
        while proposal.has_room()
            && let Some(subject) = subjects.take_departed()
        {
            proposal.subjects_seen += 1;
            subjects.change(context, subject, |state, _| {
                state.follow_grace_changes(context.site);
                let departures = std::mem::take(&mut state.history.departures);
                // A replayed removal from before the case opened says nothing about it.
                let left_at = |group: GroupNumber, case: &Case| {
                    let mut own = departures.of(group).iter();
                    own.find(|left| left.offset >= case.judged_offset).map(|left| left.offset)
                };
                let has_left =
                    |(group, case): &(GroupNumber, Case)| left_at(*group, case).is_some();
                for (group, mut case) in state.cases.take_where(has_left) {
                    // A publisher may follow the change with removals of its own.
                    let has_new_id = match (state.history.id_changed_at, left_at(group, &case)) {
                        (Some(changed_at), Some(left_at)) => {
                            (case.judged_offset..=left_at).contains(&changed_at)
                        }
                        _ => false,
                    };
                    let action = if has_new_id {
                        case.close_as_changed_id(context.now.wall)
                    } else {
                        case.close_as_gone(context.now.wall)
                    };
                    proposal.steps.push(Step {
                        case,
                        action,
                        event_read_at: None,
                        is_in_automatic_group: false,
                        begins_enforcing: false,
                        is_release: false,
                        subject,
                    });
                }
                self.uncommitted.push(UsedUp { subject, wait: None, departures });
            });
        }
    }

    /// Decides the subjects that the quiet rule allows, for as long as the proposal has room.
    pub fn decide(
        &mut self,
        context: Context<'_>,
        subjects: &mut Subjects,
        quiet: &QuietRule,
        proposal: &mut Proposal,
    ) {
        // Departures come first, or an old case could be taken for that of a member added again.
        while proposal.has_room()
            && !subjects.has_departed()
            && let Some(subject) = quiet.take_quiet_subject(context, subjects)
        {
            proposal.subjects_seen += 1;
            subjects.change(context, subject, |state, known| {
                self.decide_subject(context, known, subject, state, &mut proposal.steps);
            });
        }
    }

    fn decide_subject(
        &mut self,
        context: Context<'_>,
        known: Known<'_>,
        subject: SubjectNumber,
        state: &mut SubjectState,
        steps: &mut Vec<Step>,
    ) {
        let site = context.site;
        let index = known.index;
        state.follow_grace_changes(site);
        if let Some(left) =
            job_change::mark_real_losses(site, &mut state.history, index.row(subject))
        {
            let populations = site.rules().populations().containing(index.entries(subject));
            let marks = &state.history.marks;
            let found = violations(site, index, subject, &populations, marks);
            let at = state.wait.map_or(context.now.wall, |wait| context.now.to_wall(wait.since));
            state.set_violations(found, |_| Origin { trigger: Trigger::Left(left), at });
        }
        let mut cases = std::mem::take(&mut state.cases);
        let decision = SubjectDecision::new(context, known, subject, state);
        cases.retain(|(_, case)| {
            case.confirmable_until().is_none_or(|until| until > decision.read_until)
        });

        // The groups where a case is about to be replaced, because its command was ignored,
        // and whose member has had their grace.
        let mut ignored = BTreeSet::new();
        let mut has_closed_any = false;
        for (group, case) in cases.iter_mut() {
            let facts = decision.facts(group, false);
            if case.state.is_open()
                && case.was_ignored(decision.snapshot_as_of)
                && case.has_used_up_grace(&facts)
            {
                ignored.insert(group);
            }
            let is_at_work = |failure: &Failure| {
                site.rules().is_at_work(&failure.requirement, group, index.source(subject))
            };
            let is_exempt = |failure: &Failure| {
                site.controls().exempts(
                    &case.member.subject,
                    &case.group_id,
                    &failure.requirement,
                    site.settings(),
                )
            };
            let facts = Facts {
                hold_decision: hold_decision(case, site),
                is_exempt: case.failures.iter().any(is_exempt),
                is_unjudged: !case.failures.iter().any(is_at_work),
                ..facts
            };
            let is_new = case.state == State::Observed;
            if let Some(action) = case.advance(&facts) {
                has_closed_any |= action == Action::Close;
                steps.push(decision.step(group, case, action, is_new));
            }
        }

        let mut opened = ByGroup::new();
        for violation in &state.violations {
            let group = violation.group;
            let has_open_case = cases.of(group).iter().any(|(_, case)| case.state.is_open());
            if has_open_case || decision.discovery.is_none() {
                continue;
            }
            let new = NewCase {
                id: self.next_case_id(),
                group_id: site.ids().get(group).into(),
                member: decision.member.clone(),
                partition: context.progress.partition(),
                judged_offset: context.progress.cursor().position(),
            };
            let gets_grace = !ignored.contains(&group);
            let is_new_member = decision.was_added_while_ineligible(group);
            let facts =
                Facts { onset: decision.onset(violation), ..decision.facts(group, is_new_member) };
            if let Some((case, action)) = Case::open(new, &facts, gets_grace) {
                steps.push(decision.step(group, &case, action, true));
                opened.insert((group, case));
            }
        }
        cases.retain(|&(group, _)| opened.of(group).is_empty());
        cases.extend(opened);

        cases.retain(|(_, case)| case.state.is_open() || case.confirmable_until().is_some());
        // Room for more would be most of the memory that an open case takes.
        cases.shrink_to_fit();
        state.cases = cases;
        state.history.added_while_ineligible.clear();
        let departures = std::mem::take(&mut state.history.departures);
        let wait = state.wait.take();
        self.uncommitted.push(UsedUp { subject, wait, departures });

        // A timer can close a case but open none, so the violation that is left needs a wait.
        if wait.is_none() && has_closed_any && state.has_violation_without_case() {
            state.wait = Some(quiet::new_wait_for_many(context, context.progress.last_position()));
        }
    }

    /// Whether there are decisions that may yet be taken back.
    pub fn has_uncommitted(&self) -> bool {
        !self.uncommitted.is_empty()
    }

    pub fn committed(&mut self) {
        self.uncommitted = Vec::new();
    }

    /// Puts back what the decisions since the last commit have used up.
    pub fn take_back(&mut self, context: Context<'_>, subjects: &mut Subjects) {
        for used in std::mem::take(&mut self.uncommitted) {
            subjects.change(context, used.subject, |state, _| {
                state.wait = match state.wait {
                    Some(newer) => Some(quiet::replacing(newer, used.wait)),
                    None => used.wait,
                };
                state.history.departures.extend(used.departures);
            });
        }
    }
}

/// Moves a subject's deadlines later, but by no more than would begin their graces anew.
pub fn postpone_graces(context: Context<'_>, state: &mut SubjectState, by: Millis) {
    let rules = context.site.rules();
    let later = |failure: &Failure| {
        let grace = rules.requirement(rules.find(&failure.requirement)?).longest_grace();
        Some((failure.deadline? + by).min(context.now.wall + grace))
    };
    for (_, case) in state.cases.iter_mut() {
        // The case is stored when this wait ends.
        if case.postpone(later) && state.wait.is_none() {
            state.wait = Some(quiet::new_wait_for_many(context, context.progress.last_position()));
        }
    }
}

/// Gives a subject the cases that the ledger has, in the place of those that they had here.
pub fn replace_cases(
    context: Context<'_>,
    state: &mut SubjectState,
    mut cases: Vec<(GroupNumber, Case)>,
) {
    for (group, stored) in &mut cases {
        // A deadline that was postponed may not have been stored yet.
        if let Some((_, known)) = state
            .cases
            .of(*group)
            .iter()
            .find(|(_, known)| known.id == stored.id && known.was_postponed())
        {
            stored.postpone(|failure| known.deadline_for(&failure.requirement));
        }
    }
    let cases = ByGroup::from(cases);
    for (group, case) in cases.iter() {
        // A case is the only trace of a mark that was made after the checkpoint.
        let offset = case.judged_offset;
        if !case.state.is_open() || offset < context.progress.cursor().position() {
            continue;
        }
        for failure in case.failures.iter().filter(|failure| failure.why == Why::Marked) {
            let requirement = failure.requirement.to_string();
            state.history.add_mark(Mark { group: *group, requirement, offset });
        }
    }
    state.cases = cases;
    state.cases.shrink_to_fit();
    // A rollback ends a case in the ledger alone, and leaves its violation with none.
    if state.wait.is_none() && state.has_violation_without_case() {
        state.wait = Some(quiet::new_wait_for_many(context, context.progress.last_position()));
    }
}

/// Gathers the facts about one subject, at the moment when they are decided.
struct SubjectDecision<'a> {
    context: Context<'a>,
    index: &'a Index,
    leavers: &'a Leavers,
    subject: SubjectNumber,
    state: &'a SubjectState,
    member: Arc<Person>,
    /// In words, each way in which they fail. Working one out takes a look at all their groups.
    reasons: BTreeMap<(RequirementNumber, Why), SharedText>,
    discovery: Option<Discovery>,
    snapshot_as_of: Option<WallTime>,
    read_until: WallTime,
}

impl<'a> SubjectDecision<'a> {
    fn new(
        context: Context<'a>,
        Known { index, leavers }: Known<'a>,
        subject: SubjectNumber,
        state: &'a SubjectState,
    ) -> Self {
        let site = context.site;
        let full_syncs = site.full_syncs();
        let is_by_full_sync = state.wait.is_some_and(|wait| wait.found_by == FoundBy::FullDaemon);
        let run = if is_by_full_sync { full_syncs.latest() } else { None };
        let has_snapshot = run.is_some() && run == site.cursor().applied_snapshot();
        let discovery = match state.wait {
            Some(Wait { found_by, cause, .. }) if state.may_open_cases(site) => {
                Some(Discovery { found_by, cause, run: run.map(SharedText::from) })
            }
            _ => None,
        };
        let read_until = context.progress.vouched().read_until().unwrap_or(MonotonicTime::LONG_AGO);
        let mut reasons = BTreeMap::new();
        for &(number, why) in state.violations.iter().flat_map(|violation| &violation.failed) {
            reasons.entry((number, why)).or_insert_with(|| {
                site.rules()
                    .reason(number, why, index.source(subject), index.entries(subject))
                    .into()
            });
        }
        Self {
            context,
            index,
            leavers,
            subject,
            state,
            member: Arc::new(index.person(subject)),
            reasons,
            discovery,
            snapshot_as_of: if has_snapshot { full_syncs.as_of() } else { None },
            read_until: context.now.to_wall(read_until),
        }
    }

    /// `is_new_member` says that they were added to the group while ineligible.
    fn facts(&self, group: GroupNumber, is_new_member: bool) -> Facts<'_> {
        let site = self.context.site;
        let saved = site.structure().group(group);
        Facts {
            is_member: self.index.row(self.subject).is_direct_member(group),
            failing: self.failing(group, is_new_member),
            is_unjudged: false,
            is_exempt: false,
            member: &self.member,
            onset: None,
            group_name: &saved.name,
            managers: &saved.links().managers,
            discovery: self.discovery.as_ref(),
            snapshot_as_of: self.snapshot_as_of,
            hold_decision: None,
            read_until: self.read_until,
            now: self.context.now.wall,
            settings: site.settings(),
        }
    }

    fn onset(&self, violation: &Violation) -> Option<Onset> {
        let origin = self.state.origin(violation.group)?;
        Some(origins::onset(self.context.site, (self.leavers, self.subject), violation, origin))
    }

    fn failing(&self, group: GroupNumber, is_new_member: bool) -> Failing {
        let Some(violation) = self.state.violation(group) else { return Failing::Nothing };
        let mut enforced = Vec::new();
        let mut read_only = Vec::new();
        for &(number, why) in &violation.failed {
            let requirement = self.context.site.rules().requirement(number);
            let population = requirement.population.name();
            let left = self.leavers.leaving(self.context.site, self.subject, population);
            let mut failure = Failure {
                requirement: requirement.id.as_str().into(),
                attribute: requirement.attribute.as_str().into(),
                required: population.into(),
                why,
                reason: self.reasons[&(number, why)].clone(),
                deadline: None,
                extended_from: None,
                left: left.map(Box::new),
                near_miss: None,
                review: None,
            };
            if requirement.read_only {
                read_only.push(failure);
                continue;
            }
            let grace = if is_new_member {
                requirement.new_member_grace
            } else if self.has_lost_eligibility(group) {
                requirement.grace
            } else {
                // They may be new, or they may be a leaver.
                requirement.longest_grace()
            };
            if grace > 0 {
                failure.deadline = Some(self.context.now.wall + grace);
            }
            enforced.push(failure);
        }
        if enforced.is_empty() { Failing::ReadOnly(read_only) } else { Failing::Enforced(enforced) }
    }

    /// Whether they were seen to be in the group, and in no violation there, before this one began.
    fn has_lost_eligibility(&self, group: GroupNumber) -> bool {
        let Some(origin) = self.state.origin(group) else {
            return false;
        };
        let is_a_loss = match origin.trigger {
            Trigger::Left(_)
            | Trigger::Joined(_)
            | Trigger::Structure
            | Trigger::ExemptionEnded => true,
            Trigger::Added | Trigger::OtherEvent | Trigger::Protection | Trigger::Settings => false,
            Trigger::FullSync | Trigger::Start => false,
        };
        is_a_loss && !self.state.history.added_while_ineligible.contains(&group)
    }

    /// That is certain only if the structure has stood still since before the add.
    fn was_added_while_ineligible(&self, group: GroupNumber) -> bool {
        let history = &self.state.history;
        history.settled_offset == Some(self.context.site.last_relevant_offset())
            && history.added_while_ineligible.contains(&group)
    }

    /// `is_new` says that the case had not been acted on before.
    fn step(&self, group: GroupNumber, case: &Case, action: Action, is_new: bool) -> Step {
        let Context { site, now, .. } = self.context;
        let types = &site.structure().group(group).types;
        Step {
            case: case.clone(),
            begins_enforcing: is_new && matches!(action, Action::BeginGrace | Action::Due),
            is_release: action == Action::Remove,
            action,
            event_read_at: self
                .state
                .wait
                .map(|wait| now.to_wall(wait.until - site.settings().settle)),
            is_in_automatic_group: types.iter().any(|kind| is_automatic(kind)),
            subject: self.subject,
        }
    }
}
