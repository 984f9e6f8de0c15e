//! A partition's share of a snapshot: staged beside the current memberships, then merged with them.

use std::iter::Peekable;
use std::ops::Range;
use std::vec;

use serde::{Deserialize, Serialize};

use super::index::{Index, memberships_in};
use super::leavers::{Clue, Leavers};
use crate::engine::model::{
    Commit, Cursor, Entry, Flags, Gap, GroupNumber, GroupSet, OpenSnapshot, Repairs, SubjectNumber,
};
use crate::engine::structure::{Life, Occasion, Site};

/// Says which membership an event in the stream was about. Its entry has the one flag that it set
/// or cleared.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ChangedMembership {
    pub subject: SubjectNumber,
    pub entry: Entry,
}

/// Makes the index equal to a snapshot, except where the stream has newer word. It goes through the
/// index once, in its order.
pub struct Merge {
    /// The changes that win over the snapshot, in the order of the index.
    winners: Peekable<vec::IntoIter<ChangedMembership>>,
    /// The groups that the structure knows.
    defined: GroupSet,
    repairs: Repairs,
    /// When the snapshot took what it takes. Unset for a first one, which takes nothing from anyone.
    occasion: Option<Occasion>,
}

impl Merge {
    /// Fails with the gap that a snapshot leaves if it cannot be merged.
    pub fn prepare(
        site: &Site,
        snapshot: &OpenSnapshot<ChangedMembership>,
        (commit, cursor): (&Commit, &Cursor),
        occasion: Option<Occasion>,
    ) -> Result<Self, Gap> {
        if !snapshot.is_whole() {
            return Err(Gap::BadSnapshot);
        }
        if snapshot.too_old || cursor.is_ahead_of(snapshot, commit.position.as_ref()) {
            return Err(Gap::OldSnapshot);
        }
        let mut winners: Vec<_> = snapshot.winners(commit.position.as_ref()).copied().collect();
        winners.sort_unstable();
        let saved = site.structure().groups().filter(|(_, group)| group.life != Life::Unsaved);
        Ok(Self {
            winners: winners.into_iter().peekable(),
            defined: saved.map(|(number, _)| number).collect(),
            repairs: Repairs::default(),
            occasion,
        })
    }

    /// Merges the subjects at the next places. Calls `note_repair` for each membership that this
    /// changes, with the clue that it leaves, if any.
    pub fn take_next(
        &mut self,
        (site, index): (&Site, &mut Index),
        places: Range<usize>,
        mut note_repair: impl FnMut(SubjectNumber, Option<Clue>),
    ) {
        index.resolve_staged(places, |subject, entry| {
            let group = entry.group();
            let newer_in_stream = self.flags_changed_in_stream(subject, group);
            let current = entry.current_flags();
            let merged = (current & newer_in_stream) | (entry.staged_flags() & !newer_in_stream);
            if merged != current {
                self.repairs.added += memberships_in(merged & !current);
                self.repairs.deleted += memberships_in(current & !merged);
                note_repair(subject, self.clue(site, group, merged != 0));
            }
            if !self.defined.contains(group) {
                self.repairs.unresolvable += memberships_in(merged);
            }
            merged
        });
    }

    /// Call it in the order of the index.
    fn flags_changed_in_stream(&mut self, subject: SubjectNumber, group: GroupNumber) -> Flags {
        let place_of = |winner: &ChangedMembership| (winner.subject, winner.entry.group());
        let mut flags = 0;
        while let Some(winner) = self.winners.next_if(|winner| place_of(winner) <= (subject, group))
        {
            if place_of(&winner) == (subject, group) {
                flags |= winner.entry.current_flags();
            }
        }
        flags
    }

    fn clue(&self, site: &Site, group: GroupNumber, has_joined: bool) -> Option<Clue> {
        let occasion = self.occasion.as_ref()?;
        if !Leavers::is_clue(site, group, has_joined) {
            return None;
        }
        Some(Clue { group, has_joined, occasion: occasion.clone() })
    }

    pub fn repairs(&self) -> Repairs {
        self.repairs
    }
}
