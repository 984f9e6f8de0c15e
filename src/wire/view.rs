//! Checks a message against the limits, and presents it as the engine's event.

use super::build::millis;
use super::pb::{self, event::Change as Wire};
use crate::engine::{
    Change, Commit, Composite, Event, Kept, Marker, MemberChange, Operation, Owner, Person,
    Sequenced, SnapshotSize, StructureChange, Subject,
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

pub fn view(event: &pb::Event) -> Result<Event<'_>, Invalid> {
    let change = match event.change.as_ref().ok_or(Invalid::Empty)? {
        Wire::MemberAdded(it) => Change::Member(member(it, true)?),
        Wire::MemberRemoved(it) => Change::Member(member(it, false)?),
        other => match marker(other)? {
            Some(marker) => Change::Marker(marker),
            None => Change::Structure(structure(other)?),
        },
    };
    let (publisher, snapshot) = (&event.publisher, &event.snapshot_id);
    checked(Event {
        publisher,
        sequence: event.sequence,
        at: event.at.as_ref().map(millis),
        snapshot,
        change,
    })
}

/// Checks the parts of an event that are borrowed.
pub(super) fn checked(event: Event<'_>) -> Result<Event<'_>, Invalid> {
    optional(event.publisher, "publisher", MAX_WORD)?;
    optional(event.snapshot, "snapshotId", MAX_WORD)?;
    if let Change::Member(it) = &event.change {
        required(it.group, "group", MAX_NAME)?;
        check_person(it.source, it.id, it.description, it.email)?;
    }
    Ok(event)
}

fn structure(change: &Wire) -> Result<StructureChange, Invalid> {
    let id_or = |id: &str, fallback: &str| name(if id.is_empty() { fallback } else { id }, "id");
    Ok(match change {
        Wire::GroupSaved(it) => StructureChange::GroupSaved {
            name: name(&it.name, "name")?,
            id: id_or(&it.id, &it.name)?,
            types: list(&it.types, "types", MAX_TYPES, |it| word(it, "a type"))?,
            disabled: it.disabled,
            managers: list(&it.managers, "managers", MAX_MANAGERS, person)?,
        },
        Wire::GroupDeleted(it) => StructureChange::GroupDeleted { id: name(&it.id, "id")? },
        Wire::FolderSaved(it) => StructureChange::FolderSaved {
            name: name(&it.name, "name")?,
            id: id_or(&it.id, &it.name)?,
        },
        Wire::FolderDeleted(it) => StructureChange::FolderDeleted { id: name(&it.id, "id")? },
        Wire::GroupNested(it) | Wire::GroupUnnested(it) => StructureChange::Nesting {
            parent: name(&it.parent, "parent")?,
            child: name(&it.child, "child")?,
            nested: matches!(change, Wire::GroupNested(_)),
        },
        Wire::CompositeSet(it) => StructureChange::Composite {
            group: name(&it.group, "group")?,
            definition: Some(composite(it)?),
        },
        Wire::CompositeCleared(it) => {
            StructureChange::Composite { group: name(&it.group, "group")?, definition: None }
        }
        Wire::AttributeAssigned(it) | Wire::AttributeUnassigned(it) => {
            StructureChange::Assignment {
                attribute: name(&it.attribute, "attribute")?,
                owner: match it.owner.as_ref().ok_or(Invalid::Missing("group or folder"))? {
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
        Wire::SnapshotBegun(it) => {
            Marker::Begun { id: word(&it.id, "id")?, as_of: it.as_of.as_ref().map(millis) }
        }
        Wire::SnapshotEnded(it) => Marker::Ended { id: word(&it.id, "id")?, rows: it.rows },
        Wire::SnapshotCommitted(it) => Marker::Committed(Commit {
            id: word(&it.id, "id")?,
            size: SnapshotSize {
                memberships: it.memberships,
                groups: it.groups,
                nestings: it.nestings,
            },
            kept: Kept {
                groups: it.keep_groups,
                nesting: it.keep_nesting,
                assignments: it.keep_assignments,
            },
            force: it.force,
            position: Some(optional(&it.publisher, "publisher", MAX_WORD)?)
                .filter(|publisher| !publisher.is_empty())
                .map(|publisher| Sequenced { publisher: publisher.into(), sequence: it.sequence }),
        }),
        Wire::SnapshotAborted(it) => {
            Marker::Aborted { id: word(&it.id, "id")?, reason: text(&it.reason, "reason")? }
        }
        Wire::JudgeRequested(it) => Marker::Judge { id: word(&it.id, "id")? },
        Wire::DoubtRaised(it) => Marker::Doubt { cause: text(&it.cause, "cause")? },
        Wire::SequenceReset(it) => Marker::Reset { publisher: text(&it.publisher, "publisher")? },
        _ => return Ok(None),
    }))
}
