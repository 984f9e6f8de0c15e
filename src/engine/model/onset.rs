//! How and when a violation began. It is kept for auditors, and tells a leaver's grace from a new
//! member's.

use super::ids::GroupNumber;
use super::shared_text::SharedText;
use super::time::WallTime;

/// What brought a violation about, as far as the engine saw it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trigger {
    /// The member left this group.
    Left(GroupNumber),
    /// The member joined this group, whose members a population leaves out.
    Joined(GroupNumber),
    /// The member was added to the protected group.
    Added,
    /// Some other event about the member.
    OtherEvent,
    /// The groups that make up a population changed.
    Structure,
    /// A requirement began to apply to the group.
    Protection,
    /// The settings, or the assignments made in eligd, changed.
    Settings,
    ExemptionEnded,
    FullSync,
    /// It was there when the partition had been read up to date.
    Start,
}

/// A trigger, with the time that its event gives, or else the time at which it was seen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Origin {
    pub trigger: Trigger,
    pub at: WallTime,
}

/// An origin as a case keeps it.
#[derive(Clone, Debug, PartialEq)]
pub struct Onset {
    pub at: WallTime,
    /// In words, such as "left ref:dept:library".
    pub what: SharedText,
    /// The name of the group through which the member was eligible, and when that ended. This can
    /// be long before `at`, as when an exemption has run out.
    pub left: Option<(SharedText, WallTime)>,
}
