//! Verdicts and the structure, put into words for people.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::{Memberships, Query, Unknown};
use super::trace::Trace;
use crate::engine::failsafe::InPopulations;
use crate::engine::model::{
    Entry, GroupNumber, Need, Person, RequirementNumber, Shortfall, Subject, Why, current_groups,
    entry_of, is_under,
};

/// How a requirement's attribute reaches a group or folder.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Coverage {
    pub requirement: String,
    /// Assigned to the group or folder itself.
    pub direct: bool,
    /// The folders above that it is assigned to.
    pub folders: Vec<String>,
    /// Why it does not apply all the same.
    pub spared: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct GroupView {
    pub id: String,
    pub name: String,
    pub types: Vec<String>,
    pub coverage: Vec<Coverage>,
    /// As the group's own event gave them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub managers: Vec<Person>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct FolderView {
    pub name: String,
    pub coverage: Vec<Coverage>,
    /// Live groups at any depth below.
    pub group_count: u64,
    /// The first of their names, in order.
    pub groups: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::Display)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum Finding {
    Met,
    Failed,
    Exempt,
    NotJudged,
    NotApplied,
    Broken,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RequirementFinding {
    #[serde(flatten)]
    pub coverage: Coverage,
    pub read_only: bool,
    pub finding: Finding,
    pub text: String,
    /// From the group that the subject is in, up to the required one, or to one that is left out.
    pub path: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    pub group: String,
    pub group_id: String,
    pub subject: Subject,
    /// The subject's name.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    #[schema(required = false)]
    pub description: String,
    pub direct_member: bool,
    pub requirements: Vec<RequirementFinding>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SubjectView {
    pub subject: Subject,
    pub description: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub email: String,
    /// Names of the live groups that the subject is a direct or derived member of.
    pub groups: Vec<String>,
    /// One for each protected direct membership.
    pub protected: Vec<Explanation>,
}

/// How many names a listing of groups holds.
const LISTED: usize = 200;

impl Query<'_> {
    /// The requirements that reach a name: those that `is_direct`, and those of the folders above.
    fn coverage(
        self,
        name: &str,
        is_direct: impl Fn(RequirementNumber) -> bool,
    ) -> Vec<(RequirementNumber, Coverage)> {
        let rules = self.site.rules();
        let mut covering = Vec::new();
        for (number, requirement) in rules.requirements() {
            let inherited = rules.inherited(name).filter(|&(_, inherited)| inherited == number);
            let coverage = Coverage {
                requirement: requirement.id.clone(),
                direct: is_direct(number),
                folders: inherited.map(|(folder, _)| folder.to_owned()).collect(),
                spared: None,
            };
            if coverage.direct || !coverage.folders.is_empty() {
                covering.push((number, coverage));
            }
        }
        covering
    }

    fn group_coverage(self, group: GroupNumber) -> Vec<(RequirementNumber, Coverage)> {
        let rules = self.site.rules();
        let structure = self.site.structure();
        let saved = structure.group(group);
        let mut covering =
            self.coverage(&saved.name, |number| rules.is_assigned(structure, group, number));
        for (number, coverage) in &mut covering {
            let spared = if saved.links().composite.is_some() {
                Some("the group is a composite")
            } else {
                rules.requirement(*number).spares(&saved.name, &saved.types)
            };
            coverage.spared = spared.map(str::to_owned);
        }
        covering
    }

    pub fn group(self, name: &str) -> Result<GroupView, Unknown> {
        let group = self.find_group(name)?;
        let types = &self.site.structure().group(group).types;
        Ok(GroupView {
            id: self.site.ids().get(group).into(),
            name: self.label(group),
            types: types.iter().map(ToString::to_string).collect(),
            managers: self.site.structure().group(group).links().managers.to_vec(),
            coverage: self
                .group_coverage(group)
                .into_iter()
                .map(|(_, coverage)| coverage)
                .collect(),
        })
    }

    pub fn folder(self, name: &str) -> FolderView {
        let covering =
            self.coverage(name, |number| self.site.rules().is_assigned_to_folder(name, number));
        let coverage = covering.into_iter().map(|(_, coverage)| coverage).collect();
        let (group_count, groups) = self.first_names(|group| is_under(group, name));
        FolderView { name: name.into(), coverage, group_count, groups }
    }

    /// How many live groups have a matching name, and the first of those names.
    pub fn first_names(self, matches: impl Fn(&str) -> bool) -> (u64, Vec<String>) {
        let mut count = 0;
        let mut first = BTreeSet::new();
        for name in self.group_names().filter(|name| matches(name)) {
            count += 1;
            first.insert(name);
            if first.len() > LISTED {
                first.pop_last();
            }
        }
        (count, first.into_iter().map(str::to_owned).collect())
    }

    pub fn explain(self, group: &str, memberships: &Memberships) -> Result<Explanation, Unknown> {
        Ok(Explainer::new(self, memberships).explain(self.find_group(group)?))
    }

    pub fn subject(self, memberships: &Memberships) -> SubjectView {
        let Memberships { person, entries, .. } = memberships;
        let mut groups = Vec::new();
        for group in current_groups(entries) {
            if self.site.structure().group(group).is_live() {
                groups.push(self.label(group));
            }
        }
        groups.sort();
        let mut explainer = Explainer::new(self, memberships);
        let mut protected = Vec::new();
        for group in self.site.rules().protected_groups(entries) {
            protected.push(explainer.explain(group));
        }
        protected.sort_by(|left, right| left.group.cmp(&right.group));
        let Person { subject, description, email } = person.clone();
        SubjectView { subject, description, email, groups, protected }
    }

    /// The subject's path into the part of a population that decides, or else what stands in its way.
    fn trace(
        self,
        requirement: RequirementNumber,
        entries: &[Entry],
        is_inside: bool,
    ) -> (Vec<String>, Option<String>) {
        let rules = self.site.rules();
        let shortfall = if is_inside {
            None
        } else {
            Some(rules.populations().shortfall(requirement, entries))
        };
        let mut obstacle = None;
        for (place, part) in rules.requirement(requirement).population.parts().iter().enumerate() {
            let decides = match shortfall {
                None => part.need != Need::None,
                Some(Shortfall::In(failed) | Shortfall::NotIn(failed)) => place == failed,
                Some(Shortfall::NotInAny) => part.need == Need::Any,
            };
            if decides {
                let trace = Trace::new(self, &rules.roots(requirement)[place], entries);
                let path = trace.path();
                if !path.is_empty() {
                    return (path, None);
                }
                obstacle = obstacle.or_else(|| trace.obstacle());
            }
        }
        (Vec::new(), obstacle)
    }
}

/// Explains one subject's memberships. It keeps what takes a look at all their groups to work out.
struct Explainer<'a> {
    query: Query<'a>,
    memberships: &'a Memberships,
    populations: InPopulations,
    /// What [`Query::trace`] gave.
    traces: BTreeMap<RequirementNumber, (Vec<String>, Option<String>)>,
    reasons: BTreeMap<(RequirementNumber, Why), String>,
}

impl<'a> Explainer<'a> {
    fn new(query: Query<'a>, memberships: &'a Memberships) -> Self {
        let populations = query.site.rules().populations().containing(&memberships.entries);
        Self { query, memberships, populations, traces: BTreeMap::new(), reasons: BTreeMap::new() }
    }

    fn explain(&mut self, group: GroupNumber) -> Explanation {
        let Self { query, memberships, populations, traces, reasons } = self;
        let Memberships { person: Person { subject, description, .. }, entries, marks } =
            memberships;
        let rules = query.site.rules();
        let group_id = query.site.ids().get(group);
        let violation = rules.violation(group, &subject.source, populations, marks);
        let failed = violation.map(|violation| violation.failed).unwrap_or_default();

        let mut findings = Vec::new();
        for (number, coverage) in query.group_coverage(group) {
            let requirement = rules.requirement(number);
            let trace = || query.trace(number, entries, populations.contains(&number));
            let (path, obstacle) = traces.entry(number).or_insert_with(trace).clone();
            let (finding, text) = if let Some(spared) = &coverage.spared {
                (Finding::NotApplied, spared.clone())
            } else if let Some(broken) = rules.why_broken(number) {
                (Finding::Broken, broken.into())
            } else if !requirement.judges(&subject.source) {
                (Finding::NotJudged, format!("subjects from {} are not judged", subject.source))
            } else if let Some(&(_, why)) = failed.iter().find(|&&(other, _)| other == number) {
                let reason = || rules.reason(number, why, &subject.source, entries);
                let mut text = reasons.entry((number, why)).or_insert_with(reason).clone();
                if let Some(obstacle) = obstacle {
                    text += &format!(": {obstacle}");
                }
                let is_exempt = query.site.controls().exempts(
                    subject,
                    group_id,
                    &requirement.id,
                    query.site.settings(),
                );
                (if is_exempt { Finding::Exempt } else { Finding::Failed }, text)
            } else {
                (Finding::Met, format!("a member of {}", requirement.population))
            };
            let read_only = requirement.read_only;
            findings.push(RequirementFinding { coverage, read_only, finding, text, path });
        }
        Explanation {
            group: query.label(group),
            group_id: group_id.into(),
            subject: subject.clone(),
            description: description.clone(),
            direct_member: entry_of(entries, group).is_some_and(|entry| entry.is_direct()),
            requirements: findings,
        }
    }
}
