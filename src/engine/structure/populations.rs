//! The requirements' populations and the watched groups, compiled into one circuit.
//!
//! A group is *watched* if it is under some requirement's `remove_on_leaving_folder`.

use std::collections::BTreeSet;

use super::circuit::{Circuit, Mask, Target};
use super::groups::Structure;
use crate::engine::failsafe::InPopulations;
use crate::engine::model::{
    Disputed, Entry, GroupNumber, Number, Population, Requirement, RequirementNumber,
    current_groups, numbers,
};

/// The bit of a mask that stands for all watched groups.
pub const WATCHED: Mask = 1 << 63;

/// The bit of a mask that stands for a requirement's population.
pub fn mask_of(requirement: RequirementNumber) -> Mask {
    1 << (requirement.index() % 63)
}

/// Says which populations and watched groups a subject is in. It is compiled anew for each batch
/// of structure changes that bears on any.
#[derive(Default)]
pub struct Populations {
    /// Its targets are one for each requirement, and then one for each watched group.
    circuit: Circuit,
    /// In order.
    watched: Vec<GroupNumber>,
    /// For each requirement, why it is broken.
    broken: Vec<Option<String>>,
}

impl Populations {
    /// `roots` has, for each requirement, the live groups that its population names.
    pub fn compile(
        structure: &Structure,
        (requirements, disputed): (&[Requirement], &Disputed),
        roots: &[BTreeSet<GroupNumber>],
        watched: &BTreeSet<GroupNumber>,
    ) -> Self {
        let mut targets = Vec::new();
        for (requirement, roots) in numbers(roots.len()).zip(roots) {
            let groups = roots.iter().copied().collect();
            targets.push(Target { groups, mask: mask_of(requirement) });
        }
        for &group in watched {
            targets.push(Target { groups: vec![group], mask: WATCHED });
        }
        let circuit = Circuit::compile(structure, &targets);

        let mut broken = Vec::new();
        for (place, requirement) in requirements.iter().enumerate() {
            if let Some(difference) = disputed.get(&requirement.id) {
                broken.push(Some(difference.clone()));
                continue;
            }
            broken.push(match (&requirement.population, roots[place].len()) {
                (Population::Group(name), 0) => Some(format!("no live group is named {name}")),
                (Population::Group(name), 2..) => {
                    Some(format!("more than one live group is named {name}"))
                }
                (Population::Folder(name), 0) => Some(format!("no live group is under {name}")),
                _ => circuit.cycle(place).map(|composite| {
                    let name = &structure.group(composite).name;
                    format!("its population depends on a cycle through the composite {name:?}")
                }),
            });
        }
        Self { circuit, watched: watched.iter().copied().collect(), broken }
    }

    pub fn circuit(&self) -> &Circuit {
        &self.circuit
    }

    fn requirement_count(&self) -> usize {
        self.broken.len()
    }

    pub fn why_broken(&self, requirement: RequirementNumber) -> Option<&str> {
        self.broken[requirement.index()].as_deref()
    }

    /// The requirements that are broken here or in `other`, but not in both.
    pub fn broken_otherwise(&self, other: &Self) -> Mask {
        let mut mask = 0;
        for requirement in numbers(self.requirement_count()) {
            if self.why_broken(requirement).is_some() != other.why_broken(requirement).is_some() {
                mask |= mask_of(requirement);
            }
        }
        mask
    }

    /// The populations that a subject with these entries is in.
    pub fn containing(&self, entries: &[Entry]) -> InPopulations {
        let mut populations = InPopulations::new();
        for &hit in &self.circuit.evaluate(current_groups(entries)) {
            if (hit as usize) < self.requirement_count() {
                populations.push(RequirementNumber::from_index(hit as usize));
            }
        }
        populations
    }

    /// The watched groups that a subject with these entries is effectively in.
    pub fn watched_containing(&self, entries: &[Entry]) -> Vec<GroupNumber> {
        let mut groups = Vec::new();
        for &hit in &self.circuit.evaluate(current_groups(entries)) {
            let place = hit as usize;
            if place >= self.requirement_count() && self.circuit.cycle(place).is_none() {
                groups.push(self.watched[place - self.requirement_count()]);
            }
        }
        groups
    }

    /// Whether a watched group depends on a cycle, so that nobody can be said to have left it.
    pub fn is_on_cycle(&self, watched: GroupNumber) -> bool {
        match self.watched.binary_search(&watched) {
            Ok(place) => self.circuit.cycle(self.requirement_count() + place).is_some(),
            Err(_) => false,
        }
    }
}
