//! Notes whose eligibility each structure change could alter, and keeps the rules in step with it.
//!
//! Notes are taken event by event, so a change that is undone within its batch still counts.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::circuit::Mask;
use super::groups::{Edit, Structure};
use super::passing_cycles::PassingCycles;
use super::populations::{Populations, WATCHED, mask_of};
use super::rules::Rules;
use crate::engine::model::{GroupNumber, Members, RequirementNumber};

/// What the structure changes of one batch bear on.
#[derive(Clone, Default)]
pub struct StructureImpact {
    /// Members of these groups may have entered or left the populations in the mask. A group
    /// here has all its inputs here too.
    members_of: HashMap<GroupNumber, Mask>,
    /// All those masks together.
    on_anyone: Mask,
    /// The requirements that apply to these groups changed.
    protection: BTreeSet<GroupNumber>,
    /// These requirements broke or mended, which bears on everyone.
    everyone: Mask,
    /// These groups were renamed into or out of a watched folder, which is no job change.
    renamed: BTreeSet<GroupNumber>,
    passing_cycles: PassingCycles,
    /// Some change was more than a new nesting or a new root, and so may have cut a group off.
    may_have_cut_off: bool,
    /// By parent, the children and the factors that it may have lost.
    former_inputs: HashMap<GroupNumber, Vec<GroupNumber>>,
    /// By requirement, the groups that its population names no longer.
    former_roots: HashMap<RequirementNumber, Vec<GroupNumber>>,
}

impl StructureImpact {
    pub fn is_empty(&self) -> bool {
        self.members_of.is_empty() && self.protection.is_empty()
    }

    pub fn changes_populations(&self) -> bool {
        !self.members_of.is_empty()
    }

    /// The groups whose members it may bear on.
    pub fn groups(&self) -> impl Iterator<Item = GroupNumber> {
        self.members_of.keys().chain(&self.protection).copied()
    }

    /// The populations that a group's members may have entered or left.
    pub fn on_members_of(&self, group: GroupNumber) -> Mask {
        self.members_of.get(&group).copied().unwrap_or(0)
    }

    /// The groups that may have begun and ceased to feed a requirement's population within the batch.
    /// Requirements share the bits of a mask, so the links that the population has had are followed.
    pub fn passing_feeders(
        &self,
        (structure, rules): (&Structure, &Rules),
        requirement: RequirementNumber,
    ) -> Vec<GroupNumber> {
        if !self.may_have_cut_off || self.on_anyone & mask_of(requirement) == 0 {
            return Vec::new();
        }
        let mut to_visit: Vec<_> = rules.roots(requirement).iter().flatten().copied().collect();
        to_visit.extend(self.former_roots.get(&requirement).into_iter().flatten());
        let mut reached = HashSet::default();
        while let Some(group) = to_visit.pop() {
            if reached.insert(group) {
                to_visit.extend(structure.group(group).inputs());
                to_visit.extend(self.former_inputs.get(&group).into_iter().flatten());
            }
        }
        let is_concerned =
            |&group: &GroupNumber| self.on_members_of(group) & mask_of(requirement) != 0;
        reached.into_iter().filter(is_concerned).collect()
    }

    /// The populations that anyone may have entered or left.
    pub fn on_everyone(&self) -> Mask {
        self.everyone
    }

    /// The groups to which other requirements apply now, or did for a moment.
    pub fn protection_changed(&self) -> &BTreeSet<GroupNumber> {
        &self.protection
    }

    /// The groups whose protection, or whose place under a watched folder, has changed.
    pub fn bearing_on_job_changes(&self) -> impl Iterator<Item = GroupNumber> {
        self.protection.iter().chain(&self.renamed).copied()
    }

    pub fn has_renamed(&self, watched: GroupNumber) -> bool {
        self.renamed.contains(&watched)
    }

    /// Follows one edit, and says whether it bears on anyone.
    pub fn follow(&mut self, rules: &mut Rules, structure: &Structure, edit: &Edit) -> bool {
        match *edit {
            Edit::Link(link) => {
                let populations = self.depending_on(rules, link.parent);
                if populations != 0 {
                    self.passing_cycles.note_link(link);
                    let is_nested =
                        structure.group(link.parent).links().children.contains(&link.child);
                    if link.is_factor || !is_nested {
                        self.may_have_cut_off = true;
                        self.former_inputs.entry(link.parent).or_default().push(link.child);
                    }
                }
                self.spread(structure, link.child, populations)
            }
            Edit::Life(group) => {
                let populations = self.depending_on(rules, group);
                if populations != 0 {
                    self.passing_cycles.note_life(group);
                    self.may_have_cut_off = true;
                }
                self.spread(structure, group, populations)
            }
            Edit::Group(group) => {
                let changes_protection = self.follow_protection(rules, structure, group);
                let changes_roots = self.follow_roots(rules, structure, group);
                changes_protection || changes_roots
            }
            Edit::Folder(ref id) => self.follow_folder(rules, structure, id),
        }
    }

    /// Notes the requirements that the batch has broken or mended, if only for a moment. `before`
    /// and `after` are the populations at its two ends.
    pub fn note_broken(
        &mut self,
        structure: &Structure,
        before: &Populations,
        after: &Populations,
    ) {
        self.everyone |= before.broken_otherwise(after);
        for composite in self.passing_cycles.composites(structure, self.members_of.keys().copied())
        {
            self.everyone |= self.on_members_of(composite) & !WATCHED;
        }
    }

    /// The populations that depend on a group, or did at any time in this batch.
    fn depending_on(&self, rules: &Rules, group: GroupNumber) -> Mask {
        rules.populations().circuit().mask(group) | self.on_members_of(group)
    }

    /// Notes that the effective members of `group` may have entered or left these populations.
    /// False if there are none.
    fn spread(&mut self, structure: &Structure, group: GroupNumber, populations: Mask) -> bool {
        if populations == 0 {
            return false;
        }
        self.on_anyone |= populations;
        let mut to_visit = vec![group];
        while let Some(group) = to_visit.pop() {
            let noted = self.members_of.entry(group).or_default();
            if *noted & populations != populations {
                *noted |= populations;
                to_visit.extend(structure.group(group).inputs());
            }
        }
        true
    }

    fn follow_protection(
        &mut self,
        rules: &mut Rules,
        structure: &Structure,
        group: GroupNumber,
    ) -> bool {
        let has_changed = rules.update_protection(structure, group);
        if has_changed {
            self.protection.insert(group);
        }
        has_changed
    }

    fn follow_roots(
        &mut self,
        rules: &mut Rules,
        structure: &Structure,
        group: GroupNumber,
    ) -> bool {
        let change = rules.update_roots(structure, group);
        let mut populations = 0;
        if change.is_watch_changed {
            populations |= WATCHED;
            if structure.group(group).is_live() {
                self.renamed.insert(group);
            }
        }
        for (requirement, part) in change.parts {
            populations |= mask_of(requirement);
            if !rules.roots(requirement)[part].contains(&group) {
                self.may_have_cut_off = true;
                self.former_roots.entry(requirement).or_default().push(group);
            }
            // The requirement may have broken or mended: it has one root by name, or this is the
            // first or last group in its folder.
            let members = &rules.requirement(requirement).population.parts()[part].members;
            let is_by_name = matches!(members, Members::Group(_));
            if is_by_name || rules.roots(requirement)[part].iter().all(|&root| root == group) {
                self.everyone |= mask_of(requirement);
            }
        }
        self.spread(structure, group, populations)
    }

    fn follow_folder(&mut self, rules: &mut Rules, structure: &Structure, id: &str) -> bool {
        let mut bears_on_anyone = false;
        for name in rules.update_folder(structure, id) {
            for group in structure.live_under(&name) {
                bears_on_anyone |= self.follow_protection(rules, structure, group);
            }
        }
        bears_on_anyone
    }
}
