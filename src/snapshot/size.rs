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

#[derive(Default)]
pub struct Measure {
    memberships: Distinct,
    groups: Distinct,
    nestings: Distinct,
}

impl Measure {
    pub fn take(&mut self, row: &Change) {
        match row {
            Change::MemberAdded(it) | Change::MemberRemoved(it) => {
                let subject = it.subject.as_ref().map(|subject| (&subject.source, &subject.id));
                self.memberships
                    .set((&it.group, subject, it.derived), matches!(row, Change::MemberAdded(_)));
            }
            Change::GroupSaved(it) => {
                self.groups.set(if it.id.is_empty() { &it.name } else { &it.id }, true)
            }
            Change::GroupDeleted(it) => self.groups.set(&it.id, false),
            Change::GroupNested(it) => self.nestings.set(it, true),
            Change::GroupUnnested(it) => self.nestings.set(it, false),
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

        (0..1_000_000).for_each(|fact| distinct.set(fact, true));
        (0..200_000).for_each(|fact| distinct.set(fact, false));
        assert!(distinct.count().abs_diff(800_000) < 8_000, "{}", distinct.count());
        assert!(distinct.hashes.len() <= SAMPLE);
    }
}
