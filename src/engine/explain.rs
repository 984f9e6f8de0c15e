//! Verdicts and the structure, put into words for people.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Engine;
use super::circuit::{Circuit, Target};
use super::event::{Operation, Subject};
use super::index::{Entry, live_groups};
use super::query::Unknown;
use super::rules::RequirementIx;
use super::settings::is_under;
use super::structure::GroupIx;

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

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupView {
    pub id: String,
    pub name: String,
    pub types: Vec<String>,
    pub coverage: Vec<Coverage>,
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
    /// From the group that the subject is in, up to the required one.
    pub path: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    pub group: String,
    pub group_id: String,
    pub subject: Subject,
    pub direct_member: bool,
    pub requirements: Vec<RequirementFinding>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SubjectView {
    pub subject: Subject,
    pub description: String,
    /// Names of the live groups that the subject is a direct or derived member of.
    pub groups: Vec<String>,
    /// One for each protected direct membership.
    pub protected: Vec<Explanation>,
}

/// How many names a listing of groups holds.
const LISTED: usize = 200;

impl Engine {
    fn label(&self, group: GroupIx) -> String {
        let name = &*self.site.structure.group(group).name;
        if name.is_empty() { self.site.ids.get(group) } else { name }.to_owned()
    }

    fn coverage(&self, name: &str, direct: impl Fn(RequirementIx) -> bool) -> Vec<(u32, Coverage)> {
        let rules = &self.site.rules;
        let covering = rules.requirements().map(|(number, it)| {
            let folders = rules.inherited(name).filter(|it| it.1 == number);
            let folders = folders.map(|(folder, _)| folder.to_owned()).collect();
            (
                number,
                Coverage {
                    requirement: it.id.clone(),
                    direct: direct(number),
                    folders,
                    spared: None,
                },
            )
        });
        covering.filter(|(_, it)| it.direct || !it.folders.is_empty()).collect()
    }

    fn group_coverage(&self, group: GroupIx) -> Vec<(RequirementIx, Coverage)> {
        let (rules, structure) = (&self.site.rules, &self.site.structure);
        let facts = structure.group(group);
        let mut covering = self.coverage(&facts.name, |it| rules.is_assigned(structure, group, it));
        for (number, coverage) in &mut covering {
            let composite = facts.links().composite.map(|_| "the group is a composite");
            let spared = composite.or(rules.requirement(*number).spares(&facts.name, &facts.types));
            coverage.spared = spared.map(str::to_owned);
        }
        covering
    }

    pub fn group(&self, name: &str) -> Result<GroupView, Unknown> {
        let group = self.find_group(name)?;
        Ok(GroupView {
            id: self.site.ids.get(group).into(),
            name: self.label(group),
            types: self.site.structure.group(group).types.iter().map(ToString::to_string).collect(),
            coverage: self.group_coverage(group).into_iter().map(|it| it.1).collect(),
        })
    }

    pub fn folder(&self, name: &str) -> FolderView {
        let own = self.site.rules.folders.get(name);
        let coverage = self.coverage(name, |it| own.is_some_and(|own| own.contains(&it)));
        let (group_count, groups) = self.first_names(|it| is_under(it, name));
        let coverage = coverage.into_iter().map(|it| it.1).collect();
        FolderView { name: name.into(), coverage, group_count, groups }
    }

    /// How many live groups have a matching name, and the first of those names.
    pub fn first_names(&self, matches: impl Fn(&str) -> bool) -> (u64, Vec<String>) {
        let (mut count, mut first) = (0, BTreeSet::new());
        for name in self.group_names().filter(|name| matches(name)) {
            count += 1;
            if first.insert(name) && first.len() > LISTED {
                first.pop_last();
            }
        }
        (count, first.into_iter().map(str::to_owned).collect())
    }

    pub fn group_names(&self) -> impl Iterator<Item = &str> {
        self.site.structure.groups().filter(|(_, it)| it.is_live()).map(|(_, it)| &*it.name)
    }

    pub fn explain(
        &self,
        group: &str,
        partition: i32,
        subject: &Subject,
    ) -> Result<Explanation, Unknown> {
        self.complete(partition)?;
        self.explain_group(self.find_group(group)?, partition, subject)
    }

    pub fn subject(&self, partition: i32, subject: &Subject) -> Result<SubjectView, Unknown> {
        let owned = self.complete(partition)?;
        let entries = owned.entries(subject);
        let live = live_groups(entries).filter(|&it| self.site.structure.group(it).is_live());
        let protected = self.site.rules.protected(entries);
        let mut view = SubjectView {
            subject: subject.clone(),
            description: owned
                .index
                .find(subject)
                .map(|it| owned.index.person(it).description)
                .unwrap_or_default(),
            groups: live.map(|group| self.label(group)).collect(),
            protected: protected
                .map(|it| self.explain_group(it, partition, subject))
                .collect::<Result<_, _>>()?,
        };
        view.groups.sort();
        view.protected.sort_by(|a, b| a.group.cmp(&b.group));
        Ok(view)
    }

    fn explain_group(
        &self,
        group: GroupIx,
        partition: i32,
        subject: &Subject,
    ) -> Result<Explanation, Unknown> {
        let (rules, partition) = (&self.site.rules, self.complete(partition)?);
        let (entries, group_id) = (partition.entries(subject), self.site.ids.get(group));
        let docket = partition.index.find(subject).and_then(|it| partition.dockets.get(&it));
        let marks = docket.map_or(&[][..], |docket| &docket.marks);
        let violation = rules.violation(group, &subject.source, &rules.standing(entries), marks);
        let findings = self.group_coverage(group).into_iter().map(|(number, coverage)| {
            let it = rules.requirement(number);
            let why = violation.iter().flat_map(|it| &it.failed).find(|it| it.0 == number);
            let (path, obstacle) = self.trace(number, entries);
            let (finding, text) = if let Some(spared) = &coverage.spared {
                (Finding::NotApplied, spared.clone())
            } else if let Some(broken) = rules.broken(number) {
                (Finding::Broken, broken.into())
            } else if !it.judges(&subject.source) {
                (Finding::NotJudged, format!("subjects from {} are not judged", subject.source))
            } else if let Some(&(_, why)) = why {
                let exempt = self.site.controls.exempts(subject, group_id, &it.id);
                let text = it.reason(why, &subject.source) + &obstacle;
                (if exempt { Finding::Exempt } else { Finding::Failed }, text)
            } else {
                (Finding::Met, format!("a member of {}", it.population))
            };
            RequirementFinding { coverage, read_only: it.read_only, finding, text, path }
        });
        Ok(Explanation {
            group: self.label(group),
            group_id: group_id.into(),
            subject: subject.clone(),
            direct_member: entries.iter().any(|it| it.group() == group && it.is_direct()),
            requirements: findings.collect(),
        })
    }

    /// The shortest path that puts a subject in a population, or else what stands in the way.
    fn trace(&self, requirement: RequirementIx, entries: &[Entry]) -> (Vec<String>, String) {
        let (structure, roots) =
            (&self.site.structure, &self.site.rules.roots[requirement as usize]);
        let whole = Target { groups: roots.iter().copied().collect(), mask: 0 };
        let groups: BTreeSet<_> = Circuit::compile(structure, &[whole]).groups().collect();
        let each: Vec<_> = groups.iter().map(|&it| Target { groups: vec![it], mask: 0 }).collect();
        let hits = Circuit::compile(structure, &each).evaluate(live_groups(entries));
        let within: BTreeSet<_> = hits.iter().map(|&hit| each[hit as usize].groups[0]).collect();

        let mut above: BTreeMap<_, _> = roots.intersection(&within).map(|&it| (it, None)).collect();
        let mut queue: VecDeque<_> = above.keys().copied().collect();
        while let Some(group) = queue.pop_front() {
            if live_groups(entries).any(|it| it == group) {
                let path = std::iter::successors(Some(group), |it| above[it]);
                return (path.map(|it| self.label(it)).collect(), String::new());
            }
            let links = structure.group(group).links();
            let holds = links.composite.is_some_and(|it| {
                it.operation.holds(within.contains(&it.left), within.contains(&it.right))
            });
            let factors = structure.group(group).factors().filter(|_| holds);
            for input in
                links.children.iter().copied().chain(factors).filter(|it| within.contains(it))
            {
                above.entry(input).or_insert_with(|| {
                    queue.push_back(input);
                    Some(group)
                });
            }
        }
        let obstacle = groups.iter().find_map(|&group| self.obstacle(group, &within, entries));
        (Vec::new(), obstacle.map(|text| format!(": {text}")).unwrap_or_default())
    }

    fn obstacle(
        &self,
        group: GroupIx,
        within: &BTreeSet<GroupIx>,
        entries: &[Entry],
    ) -> Option<String> {
        let (facts, name) = (self.site.structure.group(group), self.label(group));
        if facts.is_dead() {
            let is_member = live_groups(entries).any(|it| it == group);
            return is_member.then(|| format!("{name} is disabled or deleted"));
        }
        let composite = facts.links().composite.filter(|_| !within.contains(&group))?;
        let (left, right) = (self.label(composite.left), self.label(composite.right));
        match (
            composite.operation,
            within.contains(&composite.left),
            within.contains(&composite.right),
        ) {
            (Operation::Complement, true, true) => {
                Some(format!("{name} leaves out members of {right}"))
            }
            (Operation::Intersection, true, false) => Some(format!("{name} also needs {right}")),
            (Operation::Intersection, false, true) => Some(format!("{name} also needs {left}")),
            _ => None,
        }
    }
}
