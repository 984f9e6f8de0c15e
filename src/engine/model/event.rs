//! What the engine is told, free of any wire format.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::snapshot::Commit;
use super::subject::{Person, Subject};
use super::time::WallTime;

/// One record of an input topic. It borrows, so a membership event allocates nothing.
#[derive(Clone, Debug)]
pub struct Event<'a> {
    pub publisher: &'a str,
    pub sequence: Option<u64>,
    pub at: Option<WallTime>,
    /// The snapshot that this is a row of; empty for a change in the stream.
    pub snapshot: &'a str,
    pub change: Change<'a>,
}

/// What an event says.
#[derive(Clone, Debug)]
pub enum Change<'a> {
    Member(MemberChange<'a>),
    Structure(StructureChange),
    Subject(Box<SubjectChange>),
    Marker(Marker),
}

/// A person has a new source or id.
#[derive(Clone, Debug, PartialEq)]
pub struct SubjectChange {
    pub former: Subject,
    pub present: Subject,
}

/// A subject joins or leaves a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MemberChange<'a> {
    pub added: bool,
    pub derived: bool,
    pub group: &'a str,
    pub source: &'a str,
    pub id: &'a str,
    pub description: &'a str,
    pub email: &'a str,
}

/// A change to groups, folders or the links between them.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum StructureChange {
    GroupSaved {
        id: String,
        name: String,
        types: Vec<String>,
        disabled: bool,
        managers: Vec<Person>,
    },
    GroupDeleted {
        id: String,
    },
    FolderSaved {
        id: String,
        name: String,
    },
    FolderDeleted {
        id: String,
    },
    Nesting {
        parent: String,
        child: String,
        nested: bool,
    },
    Composite {
        group: String,
        definition: Option<Composite<String>>,
    },
    Assignment {
        attribute: String,
        owner: Owner,
        assigned: bool,
    },
}

/// Makes a group's members out of those of two others, its factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Composite<G> {
    pub operation: Operation,
    pub left: G,
    pub right: G,
}

/// How a composite combines its factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Operation {
    Union,
    Intersection,
    Complement,
}

impl Operation {
    /// Whether the result has a subject, given whether each factor does.
    pub fn includes(self, left: bool, right: bool) -> bool {
        match self {
            Self::Union => left || right,
            Self::Intersection => left && right,
            Self::Complement => left && !right,
        }
    }
}

/// What an assignment is on.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Owner {
    Group(String),
    Folder(String),
}

impl Owner {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Group(_) => "group",
            Self::Folder(_) => "folder",
        }
    }

    pub fn key(&self) -> &str {
        let (Self::Group(key) | Self::Folder(key)) = self;
        key
    }
}

/// An event about the stream itself.
#[derive(Clone, Debug)]
pub enum Marker {
    Begun { id: String, as_of: Option<WallTime> },
    Ended { id: String, rows: u64 },
    Committed(Commit),
    Aborted { id: String, reason: String },
    Judge { id: String },
    Doubt { cause: String },
    Reset { publisher: String },
    Token { text: String },
}

impl<'a> Event<'a> {
    pub fn member(&self) -> Option<&MemberChange<'a>> {
        if let Change::Member(change) = &self.change { Some(change) } else { None }
    }

    pub fn is_snapshot_row(&self) -> bool {
        !self.snapshot.is_empty()
    }
}
