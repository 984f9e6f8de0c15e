//! Keeps the rules in step with the structure, and notes whose verdict each change could alter.
//!
//! Notes are taken event by event, so a change that is undone within its batch still counts.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::circuit::Mask;
use super::rules::{Rules, WATCHED, bit};
use super::settings::{Population, is_under};
use super::structure::{Edit, GroupIx, Structure};

/// What the structure changes of one batch bear on.
#[derive(Default)]
pub struct Touch {
    /// Members of these groups may have entered or left the populations in the mask. A group
    /// here has all its inputs here too.
    pub members_of: HashMap<GroupIx, Mask>,
    /// The requirements that apply to these groups changed.
    pub protection: BTreeSet<GroupIx>,
    /// These requirements broke or mended, which bears on everyone.
    pub everyone: Mask,
    /// These groups moved into or out of a watched folder, which is no job change.
    pub renamed: BTreeSet<GroupIx>,
    /// Links changed since the last look for cycles.
    relinked: bool,
}

impl Touch {
    pub fn is_empty(&self) -> bool {
        self.members_of.is_empty() && self.protection.is_empty()
    }

    pub fn groups(&self) -> impl Iterator<Item = GroupIx> {
        self.members_of.keys().chain(&self.protection).copied()
    }

    /// The populations that depend on a group, or did at any time in this batch.
    fn mask(&self, rules: &Rules, group: GroupIx) -> Mask {
        rules.populations.circuit.mask(group) | self.members_of.get(&group).copied().unwrap_or(0)
    }

    fn spread(&mut self, structure: &Structure, group: GroupIx, mask: Mask) -> bool {
        if mask == 0 {
            return false;
        }
        self.relinked = true;
        let mut stack = vec![group];
        while let Some(group) = stack.pop() {
            let seen = self.members_of.entry(group).or_default();
            if *seen & mask != mask {
                *seen |= mask;
                stack.extend(structure.group(group).inputs());
            }
        }
        true
    }

    /// Call before a change to `group` that could undo a cycle. A cycle that came and went
    /// within the batch broke its requirements for a moment, and leaves no other trace.
    pub fn look_for_cycles(&mut self, rules: &Rules, structure: &Structure, group: GroupIx) {
        if self.relinked && self.mask(rules, group) != 0 {
            self.relinked = false;
            self.note_broken(rules, &rules.compile(structure).broken);
        }
    }

    pub fn note_broken(&mut self, rules: &Rules, other: &[Option<String>]) {
        for (number, other) in (0..).zip(other) {
            if rules.broken(number).is_some() != other.is_some() {
                self.everyone |= bit(number);
            }
        }
    }

    /// Follows one edit, and says whether it bears on any verdict.
    pub fn follow(&mut self, rules: &mut Rules, structure: &Structure, edit: &Edit) -> bool {
        match *edit {
            Edit::Link { parent, child } => self.spread(structure, child, self.mask(rules, parent)),
            Edit::Life(group) => self.spread(structure, group, self.mask(rules, group)),
            Edit::Group(group) => {
                self.protect(rules, structure, group) | self.enrol(rules, structure, group)
            }
            Edit::Folders => self.follow_folders(rules, structure),
        }
    }

    fn protect(&mut self, rules: &mut Rules, structure: &Structure, group: GroupIx) -> bool {
        let changed = rules.protect(structure, group);
        self.protection.extend(changed.then_some(group));
        changed
    }

    fn enrol(&mut self, rules: &mut Rules, structure: &Structure, group: GroupIx) -> bool {
        let (populations, watched) = rules.enrol(structure, group);
        let mut mask = if watched { WATCHED } else { 0 };
        if watched && structure.group(group).is_live() {
            self.renamed.insert(group);
        }
        for number in populations {
            mask |= bit(number);
            let by_name = matches!(rules.requirement(number).population, Population::Group(_));
            if by_name || rules.roots[number as usize].iter().all(|&root| root == group) {
                self.everyone |= bit(number);
            }
        }
        self.spread(structure, group, mask)
    }

    fn follow_folders(&mut self, rules: &mut Rules, structure: &Structure) -> bool {
        let new = rules.folder_assignments(structure);
        let old = std::mem::replace(&mut rules.folders, new);
        let names = old.keys().chain(rules.folders.keys());
        let changed: BTreeSet<_> =
            names.filter(|&name| old.get(name) != rules.folders.get(name)).cloned().collect();
        let mut bears = false;
        for folder in &changed {
            for (group, _) in structure.groups().filter(|(_, it)| is_under(&it.name, folder)) {
                bears |= self.protect(rules, structure, group);
            }
        }
        bears
    }
}
