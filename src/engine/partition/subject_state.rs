//! Everything that is under way for one subject. Most subjects have no state at all.

use super::history::History;
use crate::engine::failsafe::{Contribution, Counted};
use crate::engine::model::{
    ByGroup, Case, FoundBy, GroupNumber, HoldDecision, Millis, MonotonicTime, Now, Origin, Share,
    State, Trigger, Violation, Visit, Wait, WallTime,
};
use crate::engine::structure::Site;

/// A grace counts as pending this long before `settle` would begin, so that graces ending
/// together on several instances are judged together.
const GRACE_LEAD: Millis = 1_000;

const ONE_PENDING: Share = Share { size: 0, pending: 1 };
/// A member who has been told to go no longer counts towards the group's size.
const ONE_LEAVING: Share = Share { size: -1, pending: 0 };

/// One subject's violations, wait and cases.
#[derive(Default)]
pub struct SubjectState {
    /// As of the last review, in the order of their groups. They become cases only when the wait has ended.
    pub violations: Vec<Violation>,
    /// How each of them began, by its group.
    pub origins: ByGroup<(GroupNumber, Origin)>,
    pub wait: Option<Wait>,
    /// Open cases, and cancelled ones that can still be confirmed, each with its group.
    pub cases: ByGroup<(GroupNumber, Case)>,
    pub history: History,
}

impl SubjectState {
    pub fn is_empty(&self) -> bool {
        self.violations.is_empty()
            && self.wait.is_none()
            && self.cases.is_empty()
            && self.history.is_empty()
    }

    pub fn open_case(&self, group: GroupNumber) -> Option<&Case> {
        let found = self.cases.of(group).iter().find(|(_, case)| case.state.is_open());
        found.map(|(_, case)| case)
    }

    pub fn violation(&self, group: GroupNumber) -> Option<&Violation> {
        let place =
            self.violations.binary_search_by_key(&group, |violation| violation.group).ok()?;
        Some(&self.violations[place])
    }

    pub fn origin(&self, group: GroupNumber) -> Option<Origin> {
        self.origins.of(group).first().map(|&(_, origin)| origin)
    }

    pub fn visit_groups(&mut self, visit: Visit<'_, GroupNumber>) {
        let Self { violations, origins, wait: _, cases, history } = self;
        for violation in violations {
            violation.group = visit(violation.group);
        }
        origins.visit_groups(visit);
        for (_, origin) in origins.iter_mut() {
            if let Trigger::Left(group) | Trigger::Joined(group) = &mut origin.trigger {
                *group = visit(*group);
            }
        }
        cases.visit_groups(visit);
        history.visit_groups(visit);
    }

    /// Takes the violations that a review has found. Those that are new get this origin.
    pub fn set_violations(
        &mut self,
        found: Vec<Violation>,
        origin: impl Fn(GroupNumber) -> Origin,
    ) {
        let mut origins = Vec::with_capacity(found.len());
        for &Violation { group, .. } in &found {
            origins.push((group, self.origin(group).unwrap_or_else(|| origin(group))));
        }
        self.origins = origins.into();
        self.violations = found;
    }

    /// Brings the cases into line with the changes that people have made to their graces.
    pub fn follow_grace_changes(&mut self, site: &Site) {
        for (_, case) in self.cases.iter_mut() {
            if let Some(changed) = site.controls().changed_graces.get(&case.id) {
                case.follow_grace_change(changed);
            }
        }
    }

    pub fn has_violation_without_case(&self) -> bool {
        self.violations.iter().any(|violation| self.open_case(violation.group).is_none())
    }

    /// Whether the end of the present wait may open new cases.
    pub fn may_open_cases(&self, site: &Site) -> bool {
        let Some(wait) = self.wait else { return false };
        site.settings().change_log_enable || wait.found_by == FoundBy::FullDaemon
    }

    /// When the subject is next to be decided, once both topics have been read up to that time.
    pub fn next_due(&self, site: &Site, now: Now) -> Option<MonotonicTime> {
        // While there is a wait, no timer of a case counts.
        if let Some(wait) = self.wait {
            return Some(wait.until);
        }
        let earliest =
            self.cases.iter().filter_map(|(_, case)| timer(case, site, now.wall)).min()?;
        Some(now.to_monotonic(earliest))
    }

    /// What this subject adds to the failsafe's counts.
    ///
    /// `is_announced` says whether their loss of a population was, which then counts for nothing here.
    pub fn contribution(
        &self,
        site: &Site,
        is_announced: impl Fn(&str) -> bool,
        now: Now,
    ) -> Contribution {
        let rules = site.rules();
        let mut contribution = Contribution::new();
        for (group, case) in self.cases.iter() {
            if case.is_due() || case.state.awaits_confirmation() {
                contribution.push((Counted::Group(*group), ONE_LEAVING));
            } else if is_pending(case, site, now.wall) {
                for failure in &case.failures {
                    if let Some(requirement) = rules.find(&failure.requirement) {
                        contribution.push((Counted::Requirement(requirement), ONE_PENDING));
                    }
                }
                contribution.push((Counted::Group(*group), ONE_PENDING));
            }
        }
        if !self.may_open_cases(site) {
            return contribution;
        }
        // These count while they still wait, so that a batch is judged before any of it is sent.
        for violation in &self.violations {
            let enforced =
                violation.requirements().filter(|&number| !rules.requirement(number).read_only);
            let is_expected = |number| is_announced(rules.requirement(number).population.name());
            let is_new =
                self.open_case(violation.group).is_none_or(|case| case.state == State::Observed);
            if is_new && !enforced.clone().all(is_expected) {
                for requirement in enforced {
                    contribution.push((Counted::Requirement(requirement), ONE_PENDING));
                }
                contribution.push((Counted::Group(violation.group), ONE_PENDING));
            }
        }
        contribution
    }
}

/// When a case next needs a look, if no event comes first.
fn timer(case: &Case, site: &Site, now: WallTime) -> Option<WallTime> {
    if case.is_due() {
        return None;
    }
    if site.controls().changed_graces.get(&case.id).is_some_and(|changed| case.is_behind(changed)) {
        return Some(now);
    }
    let settings = site.settings();
    match case.state {
        State::Observed | State::Confirmed | State::Restored => None,
        State::Grace => {
            let starts_to_count = pending_from(case, site).filter(|&from| from > now);
            let times = [case.deadline(), starts_to_count, case.remind_at(settings.remind_before)];
            times.into_iter().flatten().min()
        }
        State::Held => match hold_decision(case, site) {
            Some(HoldDecision::Approved) => Some(now),
            Some(HoldDecision::Rejected) | None => None,
        },
        State::Decided | State::Published => case.resend_at(settings),
        State::Cancelled => case.confirmable_until(),
    }
}

/// Whether a case's removal is near enough for the failsafe to count it.
fn is_pending(case: &Case, site: &Site, now: WallTime) -> bool {
    match case.state {
        State::Grace if case.is_accepted() => false,
        State::Grace => pending_from(case, site).is_some_and(|from| from <= now),
        State::Held => hold_decision(case, site).is_none(),
        State::Observed | State::Decided | State::Published => false,
        State::Confirmed | State::Cancelled | State::Restored => false,
    }
}

fn pending_from(case: &Case, site: &Site) -> Option<WallTime> {
    Some(case.deadline()? - site.settings().settle - GRACE_LEAD)
}

/// What a person has said about the case's hold.
pub fn hold_decision(case: &Case, site: &Site) -> Option<HoldDecision> {
    site.controls().holds.get(case.hold.as_deref()?).copied()
}
