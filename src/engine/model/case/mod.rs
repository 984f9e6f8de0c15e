//! The life of a case.
//!
//! A *violation* is a fact about the present: this member of this group fails a requirement. A
//! *case* is the stored record of what is being done about one. It opens when the violation has
//! outlasted the quiet rule's wait, and it is the only way to a removal.
//!
//! ```text
//!   observed ──► grace ──► due ──► decided ──► published ──► confirmed
//!  (read-only)              │        ▲            │              │
//!                           └► held ─┘            └──► restored ◄┘
//! ```
//!
//! - A new case skips the states that it has no use for. Most are due at once.
//! - *Due* is never stored. In the commit that would store it, the failsafe turns the case into
//!   `decided`, whose command goes out, or into `held`, which waits for a person.
//! - The failsafe also judges a grace that is about to begin. If it holds the case then, nobody is
//!   told, and the approval leads to `grace`.
//! - Any open case is `cancelled` when its violation ends, as when a leaver is rehired.
//! - When the membership ends, a case whose command was sent is `confirmed`. That goes for a
//!   cancelled one too, for a day, since the registry may still carry its command out.
//!
//! Only the methods in this folder change a case in memory, and each change of state is checked against
//! [`State::can_become`]. Three changes are made in the ledger alone: to `published` by the relay,
//! to `restored` by a rollback, and back to `confirmed` when a connector fails to restore.

mod advance;
mod grace_changes;
mod reading;
mod verdicts;

use std::ops::Deref;
use std::sync::Arc;

use super::case_state::State;
use super::controls::HoldDecision;
use super::failure::{Failure, FoundBy};
use super::ids::{PartitionId, Position};
use super::limit::Limit;
use super::managers::Managers;
use super::onset::Onset;
use super::settings::Settings;
use super::shared_text::SharedText;
use super::subject::Person;
use super::time::{Millis, WallTime};

/// For this long after a sent command is cancelled, the end of its membership still confirms it.
pub const LATE_CONFIRMATION: Millis = 24 * 3_600_000;

/// The note of a case that was confirmed in that way.
pub const CARRIED_OUT_LATE: &str = "the membership ended after its command was cancelled";

/// The note of a case that was cancelled because its member has a new id. It is never confirmed.
pub const ID_CHANGED: &str = "the subject's id changed";

/// The note of a case whose member left the group by other means.
pub const ENDED_BY_ITSELF: &str = "the membership ended before any command";
const NOT_IN_VIOLATION: &str = "no longer in violation";
const EXEMPTED: &str = "an exemption spares the member";
const FAILS_OTHERWISE: &str = "fails other requirements now";
const NOT_APPLYING: &str = "its requirements no longer apply";
const READ_ONLY: &str = "its requirements became read-only";
/// The notes of a case that was cancelled although its member may still be ineligible.
pub const PAUSE_NOTES: [&str; 2] = [NOT_APPLYING, READ_ONLY];

/// After a longer pause, a member may have been rehired and have left again unseen.
pub const LONGEST_PAUSE_OF_A_GRACE: Millis = 7 * 24 * 3_600_000;

/// What has to be done about a change to a case, besides storing it.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Nothing.
    Record,
    /// Log whom read-only mode would remove.
    Observe,
    BeginGrace,
    Remind,
    /// For the failsafe to turn into `Remove` or `Hold`.
    Due,
    /// Send the command for the first time.
    Remove,
    Hold(Limit),
    /// Put the case's rejected hold before a person again.
    Reconsider,
    Resend,
    Close,
}

impl Action {
    pub fn may_send(&self) -> bool {
        matches!(self, Self::Due | Self::Remove | Self::Resend)
    }
}

/// All that is stored of a case. An open one stays in memory, so it shares what it can with others.
#[derive(Clone, Debug, PartialEq)]
pub struct CaseRecord {
    /// Also the id of its `remove` command.
    pub id: String,
    pub group_id: SharedText,
    pub group_name: SharedText,
    /// Cases that were opened together share this.
    pub member: Arc<Person>,
    pub managers: Managers,
    pub failures: Vec<Failure>,
    pub state: State,
    pub found_by: FoundBy,
    /// The full sync that found it.
    pub run: Option<SharedText>,
    /// The subject's partition.
    pub partition: PartitionId,
    /// That partition's next offset when the case opened. A removal from there on closes the case.
    pub judged_offset: i64,
    /// The last event that bore on it.
    pub cause: Position,
    pub opened_at: WallTime,
    /// Unset in a case from an earlier release, or from another system.
    pub onset: Option<Box<Onset>>,
    /// How often a person has moved its deadline.
    pub grace_changes: u32,
    pub decided_at: Option<WallTime>,
    pub closed_at: Option<WallTime>,
    /// How often its command was queued, and when last.
    pub sends: u32,
    pub sent_at: Option<WallTime>,
    pub reminded: bool,
    pub hold: Option<SharedText>,
    /// A limit that was tripped when the grace began, and holds the case when that ends. Only
    /// release 0.1.0 lets such a grace begin.
    pub limit_at_grace: Option<Box<Limit>>,
    /// Why it closed, where the state alone does not say. Or what else a held member has come to fail.
    pub note: SharedText,
}

/// The life of one violation. Anyone can read its record, and only its methods change that.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    record: CaseRecord,
    /// It waits for the failsafe, within one commit.
    is_due: bool,
    /// Its deadline has been moved, and that has yet to be stored.
    is_postponed: bool,
    /// Its deadline has been moved in this process, so the ledger's copy may be older.
    was_postponed: bool,
}

impl Deref for Case {
    type Target = CaseRecord;

    fn deref(&self) -> &CaseRecord {
        &self.record
    }
}

/// The membership that a new case is about.
pub struct NewCase {
    pub id: String,
    pub group_id: SharedText,
    pub member: Arc<Person>,
    pub partition: PartitionId,
    pub judged_offset: i64,
}

/// What is true of one membership, at a moment when the quiet rule lets it be decided.
pub struct Facts<'a> {
    pub is_member: bool,
    pub failing: Failing,
    /// None of the case's requirements judges this membership now: each is gone, broken or unassigned.
    pub is_unjudged: bool,
    /// An exemption covers one of the case's requirements.
    pub is_exempt: bool,
    /// The member, with the name and the address that the registry gave last.
    pub member: &'a Person,
    /// How the violation began. Only a case that has yet to know is told.
    pub onset: Option<Onset>,
    pub group_name: &'a str,
    pub managers: &'a Arc<[Person]>,
    /// Set if a wait has just ended that may open cases.
    pub discovery: Option<&'a Discovery>,
    /// Set if that wait was a snapshot's: the moment that the snapshot shows.
    pub snapshot_as_of: Option<WallTime>,
    /// What a person has said about the case's hold.
    pub hold_decision: Option<HoldDecision>,
    /// Everything that Kafka had at this time has been read. A timer counts only up to here, since
    /// a later event could have ended the violation in time.
    pub read_until: WallTime,
    pub now: WallTime,
    pub settings: &'a Settings,
}

/// The requirements that a membership fails.
pub enum Failing {
    Nothing,
    /// All of them are read-only.
    ReadOnly(Vec<Failure>),
    /// Those that are enforced, each with the grace that would begin now.
    Enforced(Vec<Failure>),
}

/// How a violation came to light.
pub struct Discovery {
    pub found_by: FoundBy,
    pub run: Option<SharedText>,
    pub cause: Position,
}
