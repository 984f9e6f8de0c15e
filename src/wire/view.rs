//! Checks a message against the limits, and presents it as the engine's event.

use super::build::{TOKEN_PREFIX, wall_time};
use super::pb::{self, event::Change as Wire};
use crate::engine::{
    Change, Commit, Composite, Event, Kept, Marker, MemberChange, Operation, Owner, Person,
    Sequenced, SnapshotSize, StructureChange, Subject, SubjectChange,
};

/// In bytes, like the three below. A little under a broker's default limit.
pub const MAX_RECORD: usize = 990_000;
/// A source and an id together must fit one entry of a PostgreSQL index.
const MAX_NAME: usize = 2_048;
const MAX_WORD: usize = 255;
const MAX_TEXT: usize = 8_192;
const MAX_TYPES: usize = 100;
const MAX_MANAGERS: usize = 1_000;

/// Why a record or a line cannot be used, and what to do about it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Invalid {
    #[error("the record has no payload; publish an Event")]
    Null,
    #[error("the record has {0} bytes, over the limit of {MAX_RECORD}; make it smaller")]
    TooLarge(usize),
    #[error("the record's schema-registry framing is cut short; check the publisher's serializer")]
    Framing,
    #[error("the record is not a protobuf eligd.v1.Event ({0}); check the publisher")]
    Undecodable(String),
    #[error("the event names no change; set one, such as memberAdded")]
    Empty,
    #[error("the event is of a kind from a newer schema; upgrade eligd")]
    Newer,
    #[error("{0} is missing or empty; set it")]
    Missing(&'static str),
    #[error("{0} is over the limit of {1} bytes; shorten it")]
    TooLong(&'static str, usize),
    #[error("{0} has over {1} items; shorten the list")]
    TooMany(&'static str, usize),
    #[error("{0} holds a NUL character; remove it")]
    Nul(&'static str),
    #[error("former and present are the same subject; give the new source or id")]
    SameSubject,
    #[error("the event is on the wrong topic; publish it to the {0} topic")]
    WrongTopic(&'static str),
    #[error(
        "the subject belongs on partition {0}; key by <source>/<id> and partition with murmur2"
    )]
    WrongPartition(i32),
}

fn optional<'a>(text: &'a str, key: &'static str, max: usize) -> Result<&'a str, Invalid> {
    if text.len() > max {
        Err(Invalid::TooLong(key, max))
    } else if text.as_bytes().contains(&0) {
        Err(Invalid::Nul(key))
    } else {
        Ok(text)
    }
}

fn required<'a>(text: &'a str, key: &'static str, max: usize) -> Result<&'a str, Invalid> {
    if text.is_empty() { Err(Invalid::Missing(key)) } else { optional(text, key, max) }
}

fn name(text: &str, key: &'static str) -> Result<String, Invalid> {
    required(text, key, MAX_NAME).map(str::to_owned)
}

fn word(text: &str, key: &'static str) -> Result<String, Invalid> {
    required(text, key, MAX_WORD).map(str::to_owned)
}

fn list<T, U>(
    items: &[T],
    key: &'static str,
    max: usize,
    each: impl Fn(&T) -> Result<U, Invalid>,
) -> Result<Vec<U>, Invalid> {
    if items.len() > max {
        Err(Invalid::TooMany(key, max))
    } else {
        items.iter().map(each).collect()
    }
}

pub fn check_subject(source: &str, id: &str) -> Result<(), Invalid> {
    required(source, "subject.source", MAX_WORD)?;
    required(id, "subject.id", MAX_NAME).map(drop)
}

fn check_person(source: &str, id: &str, description: &str, email: &str) -> Result<(), Invalid> {
    check_subject(source, id)?;
    optional(description, "subject.description", MAX_TEXT)?;
    optional(email, "subject.email", MAX_NAME).map(drop)
}

fn person(pb::Subject { source, id, description, email }: &pb::Subject) -> Result<Person, Invalid> {
    check_person(source, id, description, email)?;
    Ok(Person {
        subject: Subject::new(source, id),
        description: description.clone(),
        email: email.clone(),
    })
}

fn member(membership: &pb::Membership, added: bool) -> Result<MemberChange<'_>, Invalid> {
    let subject = membership.subject.as_ref().ok_or(Invalid::Missing("subject"))?;
    let pb::Subject { source, id, description, email } = subject;
    Ok(MemberChange {
        added,
        derived: membership.derived,
        group: &membership.group,
        source,
        id,
        description,
        email,
    })
}

fn subject_change(changed: &pb::SubjectChanged) -> Result<SubjectChange, Invalid> {
    let former = person(changed.former.as_ref().ok_or(Invalid::Missing("former"))?)?.subject;
    let present = person(changed.present.as_ref().ok_or(Invalid::Missing("present"))?)?.subject;
    if former == present {
        Err(Invalid::SameSubject)
    } else {
        Ok(SubjectChange { former, present })
    }
}

pub fn view(event: &pb::Event) -> Result<Event<'_>, Invalid> {
    let change = match event.change.as_ref().ok_or(Invalid::Empty)? {
        Wire::MemberAdded(membership) => Change::Member(member(membership, true)?),
        Wire::MemberRemoved(membership) => Change::Member(member(membership, false)?),
        Wire::SubjectChanged(changed) => Change::Subject(Box::new(subject_change(changed)?)),
        other => match marker(other)? {
            Some(marker) => Change::Marker(marker),
            None => Change::Structure(structure(other)?),
        },
    };
    let publisher = &event.publisher;
    let snapshot = &event.snapshot_id;
    checked(Event {
        publisher,
        sequence: event.sequence,
        at: event.at.as_ref().map(wall_time),
        snapshot,
        change,
    })
}

/// Checks the parts of an event that are borrowed.
pub(super) fn checked(event: Event<'_>) -> Result<Event<'_>, Invalid> {
    optional(event.publisher, "publisher", MAX_WORD)?;
    optional(event.snapshot, "snapshotId", MAX_WORD)?;
    if let Change::Member(member) = &event.change {
        required(member.group, "group", MAX_NAME)?;
        check_person(member.source, member.id, member.description, member.email)?;
    }
    Ok(event)
}

fn structure(change: &Wire) -> Result<StructureChange, Invalid> {
    let id_or = |id: &str, fallback: &str| name(if id.is_empty() { fallback } else { id }, "id");
    Ok(match change {
        Wire::GroupSaved(group) => StructureChange::GroupSaved {
            name: name(&group.name, "name")?,
            id: id_or(&group.id, &group.name)?,
            types: list(&group.types, "types", MAX_TYPES, |kind| word(kind, "a type"))?,
            disabled: group.disabled,
            managers: list(&group.managers, "managers", MAX_MANAGERS, person)?,
        },
        Wire::GroupDeleted(group) => StructureChange::GroupDeleted { id: name(&group.id, "id")? },
        Wire::FolderSaved(folder) => StructureChange::FolderSaved {
            name: name(&folder.name, "name")?,
            id: id_or(&folder.id, &folder.name)?,
        },
        Wire::FolderDeleted(folder) => {
            StructureChange::FolderDeleted { id: name(&folder.id, "id")? }
        }
        Wire::GroupNested(nesting) | Wire::GroupUnnested(nesting) => StructureChange::Nesting {
            parent: name(&nesting.parent, "parent")?,
            child: name(&nesting.child, "child")?,
            nested: matches!(change, Wire::GroupNested(_)),
        },
        Wire::CompositeSet(set) => StructureChange::Composite {
            group: name(&set.group, "group")?,
            definition: Some(composite(set)?),
        },
        Wire::CompositeCleared(cleared) => {
            StructureChange::Composite { group: name(&cleared.group, "group")?, definition: None }
        }
        Wire::AttributeAssigned(assignment) | Wire::AttributeUnassigned(assignment) => {
            StructureChange::Assignment {
                attribute: name(&assignment.attribute, "attribute")?,
                owner: match assignment.owner.as_ref().ok_or(Invalid::Missing("group or folder"))? {
                    pb::assignment::Owner::Group(id) => Owner::Group(name(id, "group")?),
                    pb::assignment::Owner::Folder(id) => Owner::Folder(name(id, "folder")?),
                },
                assigned: matches!(change, Wire::AttributeAssigned(_)),
            }
        }
        _ => return Err(Invalid::Empty),
    })
}

fn composite(set: &pb::CompositeSet) -> Result<Composite<String>, Invalid> {
    use pb::composite_set::Operation as Wire;
    let (operation, factors) = match &set.operation {
        Some(Wire::Union(factors)) => (Operation::Union, factors),
        Some(Wire::Intersection(factors)) => (Operation::Intersection, factors),
        Some(Wire::Complement(factors)) => (Operation::Complement, factors),
        None => return Err(Invalid::Missing("union, intersection or complement")),
    };
    Ok(Composite {
        operation,
        left: name(&factors.left, "left")?,
        right: name(&factors.right, "right")?,
    })
}

fn marker(change: &Wire) -> Result<Option<Marker>, Invalid> {
    let text = |text: &str, key| optional(text, key, MAX_TEXT).map(str::to_owned);
    Ok(Some(match change {
        Wire::SnapshotBegun(begun) => {
            Marker::Begun { id: word(&begun.id, "id")?, as_of: begun.as_of.as_ref().map(wall_time) }
        }
        Wire::SnapshotEnded(ended) => {
            Marker::Ended { id: word(&ended.id, "id")?, rows: ended.rows }
        }
        Wire::SnapshotCommitted(commit) => Marker::Committed(Commit {
            id: word(&commit.id, "id")?,
            size: SnapshotSize {
                memberships: commit.memberships,
                groups: commit.groups,
                nestings: commit.nestings,
            },
            kept: Kept {
                groups: commit.keep_groups,
                nesting: commit.keep_nesting,
                assignments: commit.keep_assignments,
            },
            force: commit.force,
            position: Some(optional(&commit.publisher, "publisher", MAX_WORD)?)
                .filter(|publisher| !publisher.is_empty())
                .map(|publisher| Sequenced {
                    publisher: publisher.into(),
                    sequence: commit.sequence,
                }),
        }),
        Wire::SnapshotAborted(aborted) => Marker::Aborted {
            id: word(&aborted.id, "id")?,
            reason: text(&aborted.reason, "reason")?,
        },
        Wire::JudgeRequested(request) => Marker::Judge { id: word(&request.id, "id")? },
        Wire::DoubtRaised(doubt) => Marker::Doubt { cause: text(&doubt.cause, "cause")? },
        Wire::SequenceReset(reset) => match reset.publisher.strip_prefix(TOKEN_PREFIX) {
            Some(token) => Marker::Token { text: text(token, "publisher")? },
            None => Marker::Reset { publisher: text(&reset.publisher, "publisher")? },
        },
        _ => return Ok(None),
    }))
}
