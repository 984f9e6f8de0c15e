//! Measures the state that a run of rows adds up to, in bounded memory.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

use crate::engine::SnapshotSize;
use crate::wire::pb::event::Change;

/// Counts are exact up to here, and within about 0.3% beyond.
const SAMPLE: usize = 400_000;

/// Counts distinct facts through adds and removals. When it is full it keeps half, by hash.
#[derive(Default)]
struct Distinct {
    hashes: HashSet<u64, foldhash::fast::RandomState>,
    halvings: u32,
}

impl Distinct {
    fn set(&mut self, fact: impl Hash, present: bool) {
        let hash = FixedState::default().hash_one(fact);
        if hash.trailing_zeros() < self.halvings {
            return;
        }
        if !present {
            self.hashes.remove(&hash);
        } else if self.hashes.insert(hash) && self.hashes.len() > SAMPLE {
            self.halvings += 1;
            self.hashes.retain(|hash| hash.trailing_zeros() >= self.halvings);
        }
    }

    fn count(&self) -> u64 {
        (self.hashes.len() as u64) << self.halvings
    }
}

/// Counts the memberships, groups and nestings that rows add up to.
#[derive(Default)]
pub struct Measure {
    memberships: Distinct,
    groups: Distinct,
    nestings: Distinct,
}

impl Measure {
    pub fn take(&mut self, row: &Change) {
        match row {
            Change::MemberAdded(membership) | Change::MemberRemoved(membership) => {
                let subject =
                    membership.subject.as_ref().map(|subject| (&subject.source, &subject.id));
                let is_added = matches!(row, Change::MemberAdded(_));
                self.memberships.set((&membership.group, subject, membership.derived), is_added);
            }
            Change::GroupSaved(group) => self.groups.set(group.id_or_name(), true),
            Change::GroupDeleted(group) => self.groups.set(&group.id, false),
            Change::GroupNested(nesting) => self.nestings.set(nesting, true),
            Change::GroupUnnested(nesting) => self.nestings.set(nesting, false),
            _ => {}
        }
    }

    pub fn size(&self) -> SnapshotSize {
        SnapshotSize {
            memberships: self.memberships.count(),
            groups: self.groups.count(),
            nestings: self.nestings.count(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_exact_when_small_and_close_when_large() {
        let mut distinct = Distinct::default();
        for (fact, present) in [(1, true), (1, true), (2, true), (2, false), (3, false)] {
            distinct.set(fact, present);
        }
        assert_eq!(distinct.count(), 1);

        for fact in 0..1_000_000 {
            distinct.set(fact, true);
        }
        for fact in 0..200_000 {
            distinct.set(fact, false);
        }
        assert!(distinct.count().abs_diff(800_000) < 8_000, "{}", distinct.count());
        assert!(distinct.hashes.len() <= SAMPLE);
    }
}
