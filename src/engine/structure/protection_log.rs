//! Remembers when each group's protection last changed.
//!
//! A partition is loaded from a checkpoint after the structure has moved on. If a group's protection
//! has changed in between, nobody can tell whether a job change came while it was protected.

use foldhash::HashMap;

use crate::engine::model::{GroupNumber, Renumbering};

/// All offsets are the structure topic's.
#[derive(Clone)]
pub struct ProtectionLog {
    /// The last change that this process has not seen for itself, which may have been to any group.
    unseen_until: i64,
    changed_at: HashMap<GroupNumber, i64>,
}

impl ProtectionLog {
    pub fn new(unseen_until: i64) -> Self {
        Self { unseen_until, changed_at: HashMap::default() }
    }

    pub fn note(&mut self, groups: impl Iterator<Item = GroupNumber>, offset: i64) {
        self.changed_at.extend(groups.map(|group| (group, offset)));
    }

    /// A change to a group that is let go counts as one that may have been to any.
    pub fn renumber(&mut self, renumbering: &Renumbering<GroupNumber>) {
        for (group, offset) in std::mem::take(&mut self.changed_at) {
            if let Some(new) = renumbering.get(group) {
                self.changed_at.insert(new, offset);
            } else {
                self.unseen_until = self.unseen_until.max(offset);
            }
        }
    }

    /// Whether it is certain that no change after `offset` was to this group.
    pub fn is_unchanged_since(&self, group: GroupNumber, offset: i64) -> bool {
        self.unseen_until <= offset && self.changed_at.get(&group).is_none_or(|&at| at <= offset)
    }
}
