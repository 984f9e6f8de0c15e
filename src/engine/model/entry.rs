//! One subject's tie to one group, in 32 bits.

use serde::{Deserialize, Serialize};

use super::event::MemberChange;
use super::ids::{GroupNumber, Number};

/// The ways of being a member. A subject can have both.
pub type Flags = u32;

pub const DIRECT: Flags = 0b01;
pub const DERIVED: Flags = 0b10;

const CURRENT: Flags = DIRECT | DERIVED;
const STAGED_SHIFT: u32 = 2;
const GROUP_SHIFT: u32 = 4;

/// A group in the high bits, and two pairs of flags. The lowest pair is the current membership.
/// The other is the membership according to an open snapshot, so staging one takes no second index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Entry(u32);

impl Entry {
    /// `flags` may hold [`staged`] ones too.
    #[inline]
    pub fn new(group: GroupNumber, flags: Flags) -> Self {
        Self(((group.index() as u32) << GROUP_SHIFT) | flags)
    }

    #[inline]
    pub fn group(self) -> GroupNumber {
        GroupNumber::from_index((self.0 >> GROUP_SHIFT) as usize)
    }

    /// Both pairs.
    #[inline]
    pub fn flags(self) -> Flags {
        self.0 & ((1 << GROUP_SHIFT) - 1)
    }

    #[inline]
    pub fn current_flags(self) -> Flags {
        self.0 & CURRENT
    }

    #[inline]
    pub fn staged_flags(self) -> Flags {
        self.flags() >> STAGED_SHIFT
    }

    #[inline]
    pub fn is_direct(self) -> bool {
        self.0 & DIRECT != 0
    }

    /// False if only an open snapshot has the membership.
    #[inline]
    pub fn is_current(self) -> bool {
        self.current_flags() != 0
    }
}

/// The flag that stands for `flag` in an open snapshot.
pub fn staged(flag: Flags) -> Flags {
    flag << STAGED_SHIFT
}

/// The groups that these entries make a subject a direct or derived member of.
pub fn current_groups(entries: &[Entry]) -> impl Iterator<Item = GroupNumber> {
    entries.iter().filter(|entry| entry.is_current()).map(|entry| entry.group())
}

/// The one of a subject's entries that is about this group. They are in the order of their groups.
pub fn entry_of(entries: &[Entry], group: GroupNumber) -> Option<Entry> {
    let place = entries.binary_search_by_key(&group, |entry| entry.group()).ok()?;
    Some(entries[place])
}

/// The flag that a change sets or clears.
pub fn flag_of(change: &MemberChange<'_>) -> Flags {
    if change.derived { DERIVED } else { DIRECT }
}
