//! Passes over the whole index: to count it for the failsafe, and to find a group's members.

use std::ops::Range;

use foldhash::HashMap;

use super::index::{Index, Row, memberships_in};
use crate::engine::failsafe::FailsafeCounts;
use crate::engine::model::{
    Entry, GroupNumber, GroupSet, Number, SubjectNumber, ValueNumber, current_groups, numbers,
};
use crate::engine::structure::{Populations, Site};

/// Subjects who enter the circuit at the same nodes are in the same populations. This many such
/// entrances are remembered.
const ENTRANCES_KEPT: usize = 1 << 16;

/// What a pass over the whole index has counted.
pub struct Recount {
    pub counts: FailsafeCounts,
    /// The memberships of each feeding group that has any.
    pub feeder_sizes: HashMap<GroupNumber, i64>,
}

/// Counts every protected group, every population and every feeding group.
pub struct Counting {
    /// Most groups are neither protected nor part of a population.
    groups_that_matter: GroupSet,
    counts: FailsafeCounts,
    suspects: Vec<SubjectNumber>,
    members_by_group: Vec<u32>,
    memberships_by_group: Vec<u32>,
    subjects_by_set: Vec<i64>,
    set_by_entrance: HashMap<u128, ValueNumber>,
}

impl Counting {
    pub fn new(site: &Site) -> Self {
        Self {
            groups_that_matter: site.rules().groups_that_matter(),
            counts: FailsafeCounts::new(site.settings().requirements.len()),
            suspects: Vec::new(),
            members_by_group: vec![0; site.ids().len()],
            memberships_by_group: vec![0; site.ids().len()],
            subjects_by_set: vec![0],
            set_by_entrance: HashMap::default(),
        }
    }

    /// Counts the subjects at these places.
    pub fn take(&mut self, site: &Site, index: &mut Index, places: Range<usize>) {
        let rules = site.rules();
        let mut buffer = Vec::new();
        for (subject, row) in index.rows_mut(places) {
            let entries = pick(row.entries(), &self.groups_that_matter, &mut buffer);
            for entry in entries {
                self.memberships_by_group[entry.group().index()] +=
                    memberships_in(entry.current_flags()) as u32;
            }
            let set = if rules.has_open_population() && !row.is_in_any_group() {
                ValueNumber::default()
            } else {
                self.population_set(rules.populations(), entries)
            };
            self.subjects_by_set[set.index()] += 1;

            let mut is_suspect = row.has_state;
            for group in rules.protected_groups(entries) {
                self.members_by_group[group.index()] += 1;
                is_suspect |= !rules.surely_meets(group, self.counts.population_set(set));
            }
            if is_suspect {
                self.suspects.push(subject);
            }
            // A row that is only read need not be written back to memory.
            if row.population_set != set || row.is_unreviewed {
                row.population_set = set;
                row.is_unreviewed = false;
            }
        }
    }

    /// The number for the set of populations that a subject with these entries is in.
    fn population_set(&mut self, populations: &Populations, entries: &[Entry]) -> ValueNumber {
        let entrance = populations.circuit().entrance(current_groups(entries));
        if let Some(&set) = entrance.and_then(|entrance| self.set_by_entrance.get(&entrance)) {
            return set;
        }
        let set = self.counts.number_of_set(&populations.containing(entries));
        if set.index() >= self.subjects_by_set.len() {
            self.subjects_by_set.resize(set.index() + 1, 0);
        }
        if let Some(entrance) = entrance
            && self.set_by_entrance.len() < ENTRANCES_KEPT
        {
            self.set_by_entrance.insert(entrance, set);
        }
        set
    }

    /// Call once it has had every subject. Also returns those who have a state, or may have a violation.
    pub fn finish(self, site: &Site) -> (Recount, Vec<SubjectNumber>) {
        let mut counts = self.counts;
        for (set, count) in numbers(self.subjects_by_set.len()).zip(self.subjects_by_set) {
            counts.add_subjects(set, count);
        }
        for (group, count) in numbers(self.members_by_group.len()).zip(self.members_by_group) {
            if count > 0 {
                counts.set_members(group, count.into());
            }
        }
        let mut feeder_sizes = HashMap::default();
        for (group, _) in site.feeders().all() {
            let size = self.memberships_by_group[group.index()];
            if size > 0 {
                feeder_sizes.insert(group, i64::from(size));
            }
        }
        (Recount { counts, feeder_sizes }, self.suspects)
    }
}

/// Copies the entries of these groups to the front of `buffer`, with no branch to mispredict.
fn pick<'a>(entries: &[Entry], groups: &GroupSet, buffer: &'a mut Vec<Entry>) -> &'a [Entry] {
    if buffer.len() < entries.len() {
        buffer.resize(entries.len(), Entry::default());
    }
    let mut count = 0;
    for &entry in entries {
        buffer[count] = entry;
        count += usize::from(groups.contains(entry.group()));
    }
    &buffer[..count]
}

/// The subjects with an entry in one of these groups.
pub fn find_members(index: &Index, groups: &GroupSet) -> Vec<SubjectNumber> {
    let Some((lowest, highest)) = groups.bounds() else { return Vec::new() };
    let is_member = |row: &Row| {
        row.entries()
            .iter()
            .map(|entry| entry.group())
            .skip_while(|&group| group < lowest)
            .take_while(|&group| group <= highest)
            .any(|group| groups.contains(group))
    };
    index.rows().filter(|(_, row)| is_member(row)).map(|(subject, _)| subject).collect()
}
