//! How things stand now for the member of a closed case.

use super::base::{Query, Unknown, memberships_of};
use crate::engine::model::{Case, Failure, NO_MARKS};

/// What has become of a membership that a command was sent about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Member,
    /// Not a member, although the case's requirements are met, and all others of the group.
    GoneAndEligible,
    /// Not a member. Either ineligible, or the case's requirements no longer say.
    Gone,
}

impl Query<'_> {
    pub fn standing(self, case: &Case) -> Result<Standing, Unknown> {
        let subject = &case.member.subject;
        if self.site.controls().doubted.contains(&subject.to_string()) {
            return Err(Unknown::NotNow(format!("{subject} is in doubt")));
        }
        let (entries, _) = memberships_of(self.ready(case.partition)?, subject);
        let group = self.site.ids().find(&case.group_id);
        let Some(group) = group.filter(|&group| self.site.structure().group(group).is_live())
        else {
            return Err(Unknown::Group(case.group_id.to_string()));
        };
        if entries.iter().any(|entry| entry.group() == group && entry.is_direct()) {
            return Ok(Standing::Member);
        }
        let rules = self.site.rules();
        let is_judged_as_then = |failure: &Failure| {
            let Some(number) = rules.find(&failure.requirement) else { return false };
            let requirement = rules.requirement(number);
            // A case that was recovered from its command names no population.
            let has_same_population =
                failure.required.is_empty() || failure.required == requirement.population.name();
            // A job change removes people who are eligible, and means to.
            has_same_population
                && requirement.remove_on_leaving_folder.is_none()
                && rules.is_at_work(&failure.requirement, group, &subject.source)
        };
        let is_judged_still = case.failures.iter().all(is_judged_as_then);
        let populations = rules.populations().containing(entries);
        if is_judged_still
            && rules.violation(group, &subject.source, &populations, &NO_MARKS).is_none()
        {
            Ok(Standing::GoneAndEligible)
        } else {
            Ok(Standing::Gone)
        }
    }

    /// Whether the stream is known to have had more about a case's membership than its one removal.
    pub fn has_changed_again(self, case: &Case) -> bool {
        let Ok(partition) = self.ready(case.partition) else { return true };
        let subject = partition.subjects().index().find(&case.member.subject);
        let group = self.site.ids().find(&case.group_id);
        let changes = partition.journal().recent().filter(|(changed, at)| {
            Some(changed.subject) == subject
                && Some(changed.entry.group()) == group
                && case.decided_at.is_some_and(|decided_at| *at >= decided_at)
        });
        changes.count() > 1
    }
}
