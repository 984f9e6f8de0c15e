//! What the outbox carries. These are stored as JSON, so a field may be added only with a default.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::engine::{Case, Person, Position, WallTime};

/// The membership that a command or a notice is about.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Target {
    pub group_id: String,
    pub group_name: String,
    pub member: Person,
    pub requirements: Vec<String>,
}

/// Tells the registry to remove a member, or to restore one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Command {
    pub id: String,
    pub at: WallTime,
    /// A removal must not be carried out after this time. A restore has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<WallTime>,
    pub restore: bool,
    pub target: Target,
    /// When the event behind it was read.
    pub since: Option<WallTime>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantArray,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum NoticeKind {
    GraceBegun,
    Reminder,
    /// A person has moved the deadline.
    GraceExtended,
    /// The member stays after all.
    GraceLifted,
    /// Queued when the removal is decided, which is before the registry acts.
    Removed,
    Restored,
    Hold,
    /// All of a hold's cases have ended by themselves.
    HoldDissolved,
    /// An assignment made in eligd puts members in violation.
    Assignment,
    BrokenRequirement,
    DatabaseWentBack,
    RemovalsFlagged,
}

/// Something that a member, a manager or an operator should know.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    pub id: String,
    pub at: WallTime,
    pub kind: NoticeKind,
    pub text: String,
    /// Unset in a notice to operators.
    pub target: Option<Target>,
    pub managers: Arc<[Person]>,
    /// While it is stored, a long list of managers is named by this id instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub manager_list: Option<String>,
    pub deadline: Option<WallTime>,
    /// The id of the case or the hold that it is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub record: Option<String>,
    /// Kafka has refused it once, and it has been handed on to the mail and the webhook all the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_handed_on: bool,
}

/// A copy of a record that could not be used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reject {
    pub position: Position,
    pub at: WallTime,
    pub cause: String,
    /// In hexadecimal, like the payload.
    pub key: String,
    pub payload: String,
    pub truncated: bool,
}

/// A notice, for one address.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Letter {
    pub role: String,
    pub notice: Notice,
}

/// Letters that each of these addresses is to get.
pub struct Mailing {
    pub addresses: Vec<String>,
    pub letters: Vec<Letter>,
}

pub(super) fn derived_id(from: &str, purpose: &str) -> String {
    Uuid::new_v5(&Uuid::nil(), format!("{from}/{purpose}").as_bytes()).to_string()
}

/// The id of a stored list of managers. It starts with their number, so that the size of a notice is
/// known without the list.
pub(super) fn list_id(managers: usize, hash: &[u8]) -> String {
    format!("{managers}-{}", hex::encode(hash))
}

impl From<&Case> for Target {
    fn from(case: &Case) -> Self {
        Self {
            group_id: case.group_id.to_string(),
            group_name: case.group_name.to_string(),
            member: Person::clone(&case.member),
            requirements: case.requirements(),
        }
    }
}

impl Command {
    pub(super) fn remove(case: &Case, since: Option<WallTime>, expires_at: WallTime) -> Self {
        let at = case.decided_at.unwrap_or(case.opened_at);
        Self {
            id: case.id.clone(),
            at,
            expires_at: Some(expires_at),
            restore: false,
            target: case.into(),
            since: if case.sends == 1 { since } else { None },
        }
    }

    pub(super) fn restore(case: &Case, at: WallTime) -> Self {
        Self {
            id: Self::restore_id(&case.id),
            at,
            expires_at: None,
            restore: true,
            target: case.into(),
            since: None,
        }
    }

    /// The id of the command that undoes a case's removal.
    pub fn restore_id(case: &str) -> String {
        derived_id(case, "restore")
    }
}

impl Notice {
    pub(super) fn about(case: &Case, kind: NoticeKind, at: WallTime) -> Self {
        let is_warning = matches!(
            kind,
            NoticeKind::GraceBegun | NoticeKind::Reminder | NoticeKind::GraceExtended
        );
        // A grace that is extended brings its warnings again.
        let id = match (is_warning, case.grace_changes) {
            (false, _) | (true, 0) => derived_id(&case.id, kind.into()),
            (true, changes) => derived_id(&case.id, &format!("{}/{changes}", <&str>::from(kind))),
        };
        Self {
            id,
            at,
            kind,
            text: if kind == NoticeKind::GraceLifted {
                case.note.to_string()
            } else {
                case.reason()
            },
            target: Some(case.into()),
            managers: case.managers.listed(),
            manager_list: case.managers.stored_id().map(str::to_owned),
            deadline: if is_warning { case.deadline() } else { None },
            record: Some(case.id.clone()),
            is_handed_on: false,
        }
    }

    pub fn to_operators(id: String, kind: NoticeKind, text: String, at: WallTime) -> Self {
        let (target, deadline, record) = (None, None, None);
        Self {
            id,
            at,
            kind,
            text,
            target,
            managers: Arc::default(),
            manager_list: None,
            deadline,
            record,
            is_handed_on: false,
        }
    }

    pub(super) fn manager_count(&self) -> usize {
        let stored = self.manager_list.as_ref().and_then(|id| id.split_once('-')?.0.parse().ok());
        stored.unwrap_or(self.managers.len())
    }

    /// Its record's key: the member that it is about, if any.
    pub fn key(&self) -> String {
        self.target.as_ref().map(|target| target.member.subject.to_string()).unwrap_or_default()
    }
}
