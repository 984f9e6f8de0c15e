//! Shorthands for making messages.

use super::pb::{self, event::Change};
use crate::engine::{Operation, Owner, Person, SubjectChange, WallTime};

/// A token of the ledger travels as the reset of a sequence that nobody uses, which every release
/// takes for an event that changes nothing. The publisher's name is this, and then the token's text.
pub const TOKEN_PREFIX: &str = "eligd.token/";

pub fn timestamp(time: WallTime) -> pbjson_types::Timestamp {
    let nanos = time.millis().rem_euclid(1_000) as i32 * 1_000_000;
    pbjson_types::Timestamp { seconds: time.millis().div_euclid(1_000), nanos }
}

pub fn wall_time(time: &pbjson_types::Timestamp) -> WallTime {
    let whole_seconds = WallTime::from_millis(time.seconds.saturating_mul(1_000));
    whole_seconds + i64::from(time.nanos) / 1_000_000
}

impl pb::Event {
    /// An event that says when it happened.
    pub fn at(time: WallTime, change: Change) -> Self {
        Self { at: Some(timestamp(time)), ..change.into() }
    }
}

impl From<Change> for pb::Event {
    fn from(change: Change) -> Self {
        Self { change: Some(change), ..Self::default() }
    }
}

impl From<&Person> for pb::Subject {
    fn from(Person { subject, description, email }: &Person) -> Self {
        Self {
            description: description.clone(),
            email: email.clone(),
            ..Self::new(&subject.source, &subject.id)
        }
    }
}

impl pb::Subject {
    pub fn new(source: &str, id: &str) -> Self {
        Self { source: source.into(), id: id.into(), ..Self::default() }
    }

    /// The key of its records.
    pub fn key(&self) -> String {
        format!("{}/{}", self.source, self.id)
    }
}

impl pb::GroupSaved {
    /// A group that is saved without an id has its name as its id.
    pub fn id_or_name(&self) -> &str {
        if self.id.is_empty() { &self.name } else { &self.id }
    }
}

impl Change {
    pub fn member(added: bool, group: &str, subject: pb::Subject, derived: bool) -> Self {
        let membership = pb::Membership { group: group.into(), subject: Some(subject), derived };
        if added { Self::MemberAdded(membership) } else { Self::MemberRemoved(membership) }
    }

    pub fn subject_changed(SubjectChange { former, present }: &SubjectChange) -> Self {
        Self::SubjectChanged(pb::SubjectChanged {
            former: Some(pb::Subject::new(&former.source, &former.id)),
            present: Some(pb::Subject::new(&present.source, &present.id)),
        })
    }

    pub fn token(text: &str) -> Self {
        Self::SequenceReset(pb::SequenceReset { publisher: format!("{TOKEN_PREFIX}{text}") })
    }

    /// A live group whose id is its name.
    pub fn group(name: &str) -> Self {
        Self::GroupSaved(pb::GroupSaved { name: name.into(), ..Default::default() })
    }

    pub fn nesting(nested: bool, parent: &str, child: &str) -> Self {
        let nesting = pb::Nesting { parent: parent.into(), child: child.into() };
        if nested { Self::GroupNested(nesting) } else { Self::GroupUnnested(nesting) }
    }

    pub fn composite(group: &str, operation: Operation, left: &str, right: &str) -> Self {
        use pb::composite_set::Operation as Wire;
        let factors = pb::Factors { left: left.into(), right: right.into() };
        let operation = Some(match operation {
            Operation::Union => Wire::Union(factors),
            Operation::Intersection => Wire::Intersection(factors),
            Operation::Complement => Wire::Complement(factors),
        });
        Self::CompositeSet(pb::CompositeSet { group: group.into(), operation })
    }

    pub fn assignment(assigned: bool, attribute: &str, owner: Owner) -> Self {
        let owner = Some(match owner {
            Owner::Group(id) => pb::assignment::Owner::Group(id),
            Owner::Folder(id) => pb::assignment::Owner::Folder(id),
        });
        let assignment = pb::Assignment { attribute: attribute.into(), owner };
        if assigned {
            Self::AttributeAssigned(assignment)
        } else {
            Self::AttributeUnassigned(assignment)
        }
    }
}
