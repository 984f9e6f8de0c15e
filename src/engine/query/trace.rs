//! Finds how a subject gets into a population, or what stands in the way.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::base::Query;
use crate::engine::model::{Entry, GroupNumber, Operation, current_groups, entry_of};
use crate::engine::structure::{Circuit, Target};

/// One subject's way through the groups that one part of a population depends on.
pub struct Trace<'a> {
    query: Query<'a>,
    roots: &'a BTreeSet<GroupNumber>,
    entries: &'a [Entry],
    /// All that the population depends on.
    groups: BTreeSet<GroupNumber>,
    /// Those of them that the subject is an effective member of.
    within: BTreeSet<GroupNumber>,
}

impl<'a> Trace<'a> {
    /// `roots` are those of one part.
    pub fn new(query: Query<'a>, roots: &'a BTreeSet<GroupNumber>, entries: &'a [Entry]) -> Self {
        let structure = query.site.structure();
        let population = Target { groups: roots.iter().copied().collect(), mask: 0 };
        let groups: BTreeSet<_> = Circuit::compile(structure, &[population]).groups().collect();
        let each: Vec<_> =
            groups.iter().map(|&group| Target { groups: vec![group], mask: 0 }).collect();
        let hits = Circuit::compile(structure, &each).evaluate(current_groups(entries));
        let within = hits.iter().map(|&hit| each[hit as usize].groups[0]).collect();
        Self { query, roots, entries, groups, within }
    }

    fn is_own(&self, group: GroupNumber) -> bool {
        entry_of(self.entries, group).is_some_and(|entry| entry.is_current())
    }

    /// The names on the shortest path from one of the subject's own groups up to the population.
    /// Empty if there is none.
    pub fn path(&self) -> Vec<String> {
        // A search downwards from the roots, which notes the group above each that it meets.
        let mut above: BTreeMap<GroupNumber, Option<GroupNumber>> =
            self.roots.intersection(&self.within).map(|&root| (root, None)).collect();
        let mut queue: VecDeque<_> = above.keys().copied().collect();
        while let Some(group) = queue.pop_front() {
            if self.is_own(group) {
                let path = std::iter::successors(Some(group), |below| above[below]);
                return path.map(|step| self.query.label(step)).collect();
            }
            for input in self.inputs_with_subject(group) {
                above.entry(input).or_insert_with(|| {
                    queue.push_back(input);
                    Some(group)
                });
            }
        }
        Vec::new()
    }

    /// The groups from which the subject comes into this one.
    fn inputs_with_subject(&self, group: GroupNumber) -> Vec<GroupNumber> {
        let links = self.query.site.structure().group(group).links();
        let is_within = |group: &GroupNumber| self.within.contains(group);
        let mut inputs: Vec<_> = links.children.iter().copied().collect();
        if let Some(composite) = links.composite
            && composite.operation.includes(is_within(&composite.left), is_within(&composite.right))
        {
            inputs.extend([composite.left, composite.right]);
        }
        inputs.retain(is_within);
        inputs
    }

    /// For a subject outside the population: a dead group or a composite that stops them, in words.
    pub fn obstacle(&self) -> Option<String> {
        self.groups.iter().find_map(|&group| self.obstacle_at(group))
    }

    fn obstacle_at(&self, group: GroupNumber) -> Option<String> {
        let saved = self.query.site.structure().group(group);
        let name = self.query.label(group);
        if saved.is_dead() && self.is_own(group) {
            return Some(format!("{name} is disabled or deleted"));
        }
        if saved.is_dead() || self.within.contains(&group) {
            return None;
        }
        let composite = saved.links().composite?;
        let left = self.query.label(composite.left);
        let right = self.query.label(composite.right);
        let in_left = self.within.contains(&composite.left);
        let in_right = self.within.contains(&composite.right);
        match (composite.operation, in_left, in_right) {
            (Operation::Complement, true, true) => {
                Some(format!("{name} leaves out members of {right}"))
            }
            (Operation::Intersection, true, false) => Some(format!("{name} also needs {right}")),
            (Operation::Intersection, false, true) => Some(format!("{name} also needs {left}")),
            _ => None,
        }
    }
}
