//! Requirements laid over the structure: where each applies, and who meets it.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use utoipa::ToSchema;

use super::circuit::{Circuit, Hits, Mask, Target};
use super::controls::Assignment;
use super::event::Owner;
use super::index::{Entry, live_groups};
use super::mover::Mark;
use super::names::{Bits, Lists, Names};
use super::settings::{Population, Requirement, Settings, folders_of};
use super::structure::{GroupIx, Structure, set};

/// A requirement's place in [`Settings::requirements`].
pub type RequirementIx = u32;

/// The bit of groups under some `remove_on_leaving_folder`.
pub const WATCHED: Mask = 1 << 63;

pub fn bit(requirement: RequirementIx) -> Mask {
    1 << (requirement % 63)
}

/// How a member fails a requirement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Why {
    Outside,
    Source,
    Marked,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    pub group: GroupIx,
    pub failed: SmallVec<[(RequirementIx, Why); 2]>,
}

/// The part of the rules that is compiled once per batch. Its targets are the requirements'
/// populations and then the watched groups.
#[derive(Default)]
pub struct Populations {
    pub circuit: Circuit,
    pub watched: Vec<GroupIx>,
    /// For each requirement, why it is broken.
    pub broken: Vec<Option<String>>,
}

impl Populations {
    /// The watched groups that a subject is effectively in.
    pub fn held(&self, entries: &[Entry]) -> Vec<GroupIx> {
        let first = self.broken.len() as u32;
        let hits = self.circuit.evaluate(live_groups(entries)).into_iter();
        hits.filter(|&hit| hit >= first && self.circuit.cycle(hit).is_none())
            .map(|hit| self.watched[(hit - first) as usize])
            .collect()
    }

    pub fn is_tangled(&self, watched: GroupIx) -> bool {
        let target = self.watched.binary_search(&watched).map(|at| self.broken.len() + at);
        target.is_ok_and(|target| self.circuit.cycle(target as u32).is_some())
    }
}

type ByOwner<K> = foldhash::HashMap<K, BTreeSet<RequirementIx>>;

pub struct Rules {
    pub settings: Arc<Settings>,
    /// Assignments made in eligd: by group, and by folder name.
    own_groups: ByOwner<GroupIx>,
    own_folders: ByOwner<String>,
    /// All folder assignments, by folder name.
    pub(super) folders: ByOwner<String>,
    /// For each group, a number in `lists`.
    applies: Vec<u32>,
    lists: Lists,
    /// For each requirement, the live groups that it names.
    pub(super) roots: Vec<BTreeSet<GroupIx>>,
    pub(super) watched: BTreeSet<GroupIx>,
    pub populations: Populations,
    /// Whether any requirement has `remove_on_leaving_folder`.
    pub watching: bool,
    /// Whether any has `allowed_sources`.
    limits_sources: bool,
    /// Equal on instances that enforce the same thing.
    pub fingerprint: u32,
}

impl Rules {
    pub fn new(
        settings: Arc<Settings>,
        assignments: &[Assignment],
        structure: &Structure,
        ids: &mut Names,
    ) -> Self {
        let requirements = &settings.requirements;
        let mut rules = Self {
            own_groups: ByOwner::default(),
            own_folders: ByOwner::default(),
            folders: ByOwner::default(),
            applies: Vec::new(),
            lists: Lists::default(),
            roots: vec![BTreeSet::new(); requirements.len()],
            watched: BTreeSet::new(),
            populations: Populations::default(),
            watching: requirements.iter().any(|it| it.remove_on_leaving_folder.is_some()),
            limits_sources: requirements.iter().any(|it| it.allowed_sources.is_some()),
            fingerprint: crc32fast::hash(format!("{requirements:?}{assignments:?}").as_bytes()),
            settings,
        };
        for assignment in assignments {
            let Some(requirement) = rules.find(&assignment.requirement) else { continue };
            match &assignment.owner {
                Owner::Group(id) => rules.own_groups.entry(ids.intern(id)).or_default(),
                Owner::Folder(name) => rules.own_folders.entry(name.clone()).or_default(),
            }
            .insert(requirement);
        }
        rules.folders = rules.folder_assignments(structure);
        // A population that is one group is found by its name, so most sites enrol no other.
        let settings = rules.settings.clone();
        let by_folder = |it: &Requirement| matches!(it.population, Population::Folder(_));
        let enrols_all = rules.watching || settings.requirements.iter().any(by_folder);
        for group in
            settings.requirements.iter().flat_map(|it| structure.named(it.population.name()))
        {
            rules.enrol(structure, group);
        }
        for (group, _) in structure.groups().filter(|(_, group)| group.is_live()) {
            rules.protect(structure, group);
            if enrols_all {
                rules.enrol(structure, group);
            }
        }
        rules.populations = rules.compile(structure);
        rules
    }

    pub fn requirements(&self) -> impl Iterator<Item = (RequirementIx, &Requirement)> {
        (0..).zip(&self.settings.requirements)
    }

    pub fn requirement(&self, requirement: RequirementIx) -> &Requirement {
        &self.settings.requirements[requirement as usize]
    }

    pub fn find(&self, id: &str) -> Option<RequirementIx> {
        self.requirements().find(|(_, it)| it.id == id).map(|(number, _)| number)
    }

    pub fn broken(&self, requirement: RequirementIx) -> Option<&str> {
        self.populations.broken[requirement as usize].as_deref()
    }

    pub fn broken_requirements(&self) -> Vec<(String, String)> {
        let broken = self.requirements().map(|(number, it)| (&it.id, self.broken(number)));
        broken.filter_map(|(id, why)| Some((id.clone(), why?.to_owned()))).collect()
    }

    pub fn is_protected(&self, group: GroupIx) -> bool {
        self.applies.get(group as usize).is_some_and(|&list| list != 0)
    }

    pub fn applying(&self, group: GroupIx) -> &[RequirementIx] {
        self.lists.get(self.applies.get(group as usize).copied().unwrap_or(0))
    }

    pub(super) fn folder_assignments(&self, structure: &Structure) -> ByOwner<String> {
        let mut folders = self.own_folders.clone();
        for (id, attributes) in &structure.folder_attributes {
            for (number, _) in self.requirements().filter(|it| attributes.contains(&it.1.attribute))
            {
                folders.entry(structure.folder_name(id).into()).or_default().insert(number);
            }
        }
        folders
    }

    pub fn is_assigned(&self, structure: &Structure, group: GroupIx, it: RequirementIx) -> bool {
        structure.group(group).links().attributes.contains(&self.requirement(it).attribute)
            || self.own_groups.get(&group).is_some_and(|own| own.contains(&it))
    }

    /// The requirements assigned to each folder above a name, outermost first.
    pub fn inherited<'a>(
        &'a self,
        name: &'a str,
    ) -> impl Iterator<Item = (&'a str, RequirementIx)> {
        let assigned = folders_of(name).filter_map(|it| Some((it, self.folders.get(it)?)));
        assigned.flat_map(|(folder, numbers)| numbers.iter().map(move |&number| (folder, number)))
    }

    /// Works out again which requirements apply to a group, and says whether that changed.
    pub(super) fn protect(&mut self, structure: &Structure, group: GroupIx) -> bool {
        let facts = structure.group(group);
        let mut list = Vec::new();
        if facts.is_live() && facts.links().composite.is_none() {
            if !facts.links().attributes.is_empty() || self.own_groups.contains_key(&group) {
                let numbers = self.requirements().map(|(number, _)| number);
                list.extend(numbers.filter(|&number| self.is_assigned(structure, group, number)));
            }
            list.extend(self.inherited(&facts.name).map(|(_, number)| number));
            list.sort_unstable();
            list.dedup();
            list.retain(|&it| self.requirement(it).spares(&facts.name, &facts.types).is_none());
        }
        if self.applying(group) == list {
            return false;
        }
        if group as usize >= self.applies.len() {
            self.applies.resize(group as usize + 1, 0);
        }
        self.applies[group as usize] = self.lists.intern(&list);
        true
    }

    /// Files a group under the populations that name it. Returns those it joined or left, and
    /// whether it came under a watched folder or left one.
    pub(super) fn enrol(&mut self, structure: &Structure, group: GroupIx) -> (Vec<u32>, bool) {
        let facts = structure.group(group);
        let requirements = &self.settings.requirements;
        let changed =
            (0..).zip(requirements).zip(&mut self.roots).filter_map(|((n, it), roots)| {
                set(roots, group, facts.is_live() && it.population.includes(&facts.name))
                    .then_some(n)
            });
        let watched = facts.is_live() && requirements.iter().any(|it| it.watches(&facts.name));
        (changed.collect(), set(&mut self.watched, group, watched))
    }

    pub(super) fn compile(&self, structure: &Structure) -> Populations {
        let populations = (0..)
            .zip(&self.roots)
            .map(|(it, roots)| Target { groups: roots.iter().copied().collect(), mask: bit(it) });
        let watched = self.watched.iter().map(|&it| Target { groups: vec![it], mask: WATCHED });
        let circuit = Circuit::compile(structure, &populations.chain(watched).collect::<Vec<_>>());
        let broken = self.requirements().map(|(number, requirement)| {
            match (&requirement.population, self.roots[number as usize].len()) {
                (Population::Group(name), 0) => Some(format!("no live group is named {name}")),
                (Population::Group(name), 2..) => {
                    Some(format!("more than one live group is named {name}"))
                }
                (Population::Folder(name), 0) => Some(format!("no live group is under {name}")),
                _ => circuit.cycle(number).map(|composite| {
                    let name = &structure.group(composite).name;
                    format!("its population depends on a cycle through the composite {name:?}")
                }),
            }
        });
        let broken = broken.collect();
        Populations { circuit, watched: self.watched.iter().copied().collect(), broken }
    }

    /// The requirements whose population holds a subject with these entries.
    pub fn standing(&self, entries: &[Entry]) -> Hits {
        let mut hits = self.populations.circuit.evaluate(live_groups(entries));
        hits.truncate(hits.partition_point(|&hit| (hit as usize) < self.roots.len()));
        hits
    }

    /// Nearly every member is eligible, and seeing that needs no look at their source.
    pub fn surely_meets(&self, group: GroupIx, standing: &[u32]) -> bool {
        !self.limits_sources && self.applying(group).iter().all(|it| standing.contains(it))
    }

    /// Those that are protected, or that some population depends on.
    pub fn groups_that_matter(&self) -> Bits {
        let protected =
            (0..self.applies.len() as GroupIx).filter(|&group| self.is_protected(group));
        protected.chain(self.populations.circuit.groups()).collect()
    }

    /// How a subject fails one requirement, marks aside.
    pub fn fails(&self, it: RequirementIx, source: &str, standing: &[u32]) -> Option<Why> {
        let why = if standing.binary_search(&it).is_err() {
            Why::Outside
        } else if !self.requirement(it).allows(source) {
            Why::Source
        } else {
            return None;
        };
        self.binds(it, source).then_some(why)
    }

    fn binds(&self, it: RequirementIx, source: &str) -> bool {
        self.broken(it).is_none() && self.requirement(it).judges(source)
    }

    /// What a direct member of `group` would fail.
    pub fn violation(
        &self,
        group: GroupIx,
        source: &str,
        standing: &[u32],
        marks: &[Mark],
    ) -> Option<Violation> {
        let marked = |number| {
            let it = self.requirement(number);
            marks.iter().any(|mark| mark.group == group && mark.requirement == it.id)
                && it.remove_on_leaving_folder.is_some()
                && self.binds(number, source)
        };
        let failed = self.applying(group).iter().filter_map(|&it| {
            let why =
                self.fails(it, source, standing).or_else(|| marked(it).then_some(Why::Marked));
            Some((it, why?))
        });
        Some(Violation { group, failed: failed.collect() }).filter(|it| !it.failed.is_empty())
    }

    /// The protected groups that a subject is directly in.
    pub fn protected<'a>(&'a self, entries: &'a [Entry]) -> impl Iterator<Item = GroupIx> + 'a {
        let protected = entries.iter().filter(|it| self.is_protected(it.group()) && it.is_direct());
        protected.map(|entry| entry.group())
    }
}

impl Requirement {
    /// A failure in words.
    pub(super) fn reason(&self, why: Why, source: &str) -> String {
        match why {
            Why::Outside => format!("not a member of {}", self.population),
            Why::Source => format!("subjects from {source} are not allowed"),
            Why::Marked => {
                let folder = self.remove_on_leaving_folder.as_deref().unwrap_or_default();
                format!("left a group under {folder}")
            }
        }
    }
}
