//! One entry of the change log, whether it came from the table or in an ESB message.

use super::names::PUBLISHER;
use crate::engine::{Composite, GROUP_SOURCE, Operation, Owner, WallTime};
use crate::wire::pb::{self, event::Change};

/// When an entry was logged, and its place in Grouper's change log.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp {
    pub sequence: Option<i64>,
    pub micros: Option<i64>,
}

impl Stamp {
    pub fn on(self, change: Change) -> pb::Event {
        let sequence = self.sequence.and_then(|sequence| sequence.try_into().ok());
        pb::Event {
            publisher: PUBLISHER.into(),
            sequence,
            at: self
                .micros
                .map(|micros| crate::wire::timestamp(WallTime::from_millis(micros / 1_000))),
            ..change.into()
        }
    }
}

/// One entry of Grouper's change log, from either feed.
#[derive(Debug)]
pub struct Entry {
    pub stamp: Stamp,
    pub fact: Fact,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Path {
    Immediate,
    Composite,
    /// The subject gained a first path into the group, or lost the last.
    Flattened,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub group: String,
    pub source: String,
    pub id: String,
    pub path: Path,
}

impl Member {
    pub fn subject(&self) -> pb::Subject {
        pb::Subject::new(&self.source, &self.id)
    }

    /// None for a group that is a member only through others, which says nothing new.
    pub fn change(&self, added: bool, subject: pb::Subject) -> Option<Change> {
        let direct = self.path == Path::Immediate;
        if self.source != GROUP_SOURCE {
            Some(Change::member(added, &self.group, subject, !direct))
        } else if direct {
            Some(Change::nesting(added, &self.group, &self.id))
        } else {
            None
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Added,
    Renamed,
    Enabled,
    Disabled,
    Deleted,
}

/// What an entry says, as far as eligd cares.
#[derive(Debug)]
pub enum Fact {
    Member {
        added: bool,
        member: Member,
    },
    Group {
        step: Step,
        id: String,
        name: Option<String>,
    },
    Folder {
        deleted: bool,
        id: String,
        name: String,
    },
    /// A message may name only the group.
    Composite {
        set: bool,
        group: String,
        definition: Option<Composite<String>>,
    },
    Assignment {
        assigned: bool,
        id: String,
        attribute: String,
        owner: Owner,
    },
    /// An attribute on the assignment `on`, which is on a group.
    Annotation {
        id: String,
        attribute: String,
        on: String,
    },
    /// A value of the assignment `of`.
    Value {
        added: bool,
        attribute: String,
        of: String,
        value: String,
    },
    /// A member's row now stands for this subject, with every membership that it had.
    Subject {
        source: String,
        id: String,
    },
    Other,
}

/// What an entry lacks.
pub type Lack = String;

pub fn operation(name: &str) -> Option<Operation> {
    match name.to_lowercase().as_str() {
        "union" => Some(Operation::Union),
        "intersection" => Some(Operation::Intersection),
        "complement" => Some(Operation::Complement),
        _ => None,
    }
}

/// An entry's values. The table and the messages name a few of them differently.
pub struct Fields<'a>(pub &'a dyn Fn(&str) -> Option<String>);

impl Fields<'_> {
    fn get(&self, names: &[&str]) -> Option<String> {
        names.iter().filter_map(|name| self.0(name)).find(|value| !value.is_empty())
    }

    fn need(&self, names: &[&str]) -> Result<String, Lack> {
        self.get(names).ok_or_else(|| names[0].into())
    }

    /// False if the entry says that some other property changed.
    fn may_change(&self, properties: &[&str]) -> bool {
        self.get(&["propertyChanged"]).is_none_or(|changed| properties.contains(&&*changed))
    }

    /// `noun` and `verb` are in lower case, as in `attributeassign` and `add`.
    pub fn fact(&self, noun: &str, verb: &str) -> Result<Fact, Lack> {
        let added = verb == "add";
        Ok(match (noun, verb) {
            ("membership", "add" | "delete") => self.member(added)?,
            ("group", "add") => self.group(Step::Added)?,
            ("group", "update") if self.may_change(&["name"]) => self.group(Step::Renamed)?,
            ("group", "enable") => self.group(Step::Enabled)?,
            ("group", "disable") => self.group(Step::Disabled)?,
            ("group", "delete") => self.group(Step::Deleted)?,
            ("stem", "add" | "update" | "delete") if self.may_change(&["name"]) => Fact::Folder {
                deleted: verb == "delete",
                id: self.need(&["id"])?,
                name: self.name()?,
            },
            ("groupcomposite", "add" | "update" | "delete") => Fact::Composite {
                set: verb != "delete",
                group: self.need(&["compositeOwnerId", "ownerId"])?,
                definition: self.definition(),
            },
            ("attributeassign", "add" | "delete") => self.assignment(added)?,
            ("attributeassignvalue", "add" | "delete") => Fact::Value {
                added,
                attribute: self.need(&["attributeDefNameName"])?,
                of: self.need(&["attributeAssignId"])?,
                value: self.get(&["propertyNewValue", "value"]).unwrap_or_default(),
            },
            ("member", "update" | "change")
                if self.may_change(&["subjectId", "subjectSourceId"]) =>
            {
                Fact::Subject {
                    source: self.need(&["sourceId", "subjectSourceId", "newSourceId"])?,
                    id: self.need(&["subjectId", "newSubjectId"])?,
                }
            }
            _ => Fact::Other,
        })
    }

    fn name(&self) -> Result<String, Lack> {
        let renamed = self.get(&["propertyChanged"]).and(self.get(&["propertyNewValue"]));
        renamed.map_or_else(|| self.need(&["name", "groupName"]), Ok)
    }

    fn group(&self, step: Step) -> Result<Fact, Lack> {
        let name = match step {
            Step::Added | Step::Renamed => Some(self.name()?),
            _ => self.name().ok(),
        };
        Ok(Fact::Group { step, id: self.need(&["id", "groupId"])?, name })
    }

    fn definition(&self) -> Option<Composite<String>> {
        Some(Composite {
            operation: operation(&self.get(&["compositeType", "type"])?)?,
            left: self.get(&["compositeLeftFactorId", "leftFactorId"])?,
            right: self.get(&["compositeRightFactorId", "rightFactorId"])?,
        })
    }

    fn member(&self, added: bool) -> Result<Fact, Lack> {
        if self.need(&["fieldName"])? != "members" {
            return Ok(Fact::Other);
        }
        // The job that mends the point-in-time tables logs its deletes with no type.
        let kind = match self.need(&["membershipType"]) {
            Err(_) if !added => "immediate".into(),
            kind => kind?,
        };
        let path = match kind.as_str() {
            "immediate" => Path::Immediate,
            "composite" => Path::Composite,
            "flattened" | "effective" => Path::Flattened,
            _ => return Err("known membershipType".into()),
        };
        let source = self.need(&["sourceId"])?;
        let id = self.need(&["subjectId"])?;
        let member = Member { group: self.need(&["groupId"])?, source, id, path };
        Ok(Fact::Member { added, member })
    }

    fn assignment(&self, assigned: bool) -> Result<Fact, Lack> {
        let attribute = self.need(&["attributeDefNameName"])?;
        let id = self.get(&["id"]).unwrap_or_default();
        let owner = || self.need(&["ownerId", "ownerId1"]);
        let owner = match self.need(&["attributeAssignType", "assignType"])?.as_str() {
            "group" => Owner::Group(owner()?),
            "stem" => Owner::Folder(owner()?),
            "group_asgn" => return Ok(Fact::Annotation { id, attribute, on: owner()? }),
            _ => return Ok(Fact::Other),
        };
        Ok(Fact::Assignment { assigned, id, attribute, owner })
    }
}

/// The attributes that give a group a type by being on it. A site can move their folders, so they are
/// known by how their names end.
pub const MARKERS: [(&str, &str); 4] = [
    (LOADER_MARKER, LOADER),
    (":legacyGroupType_grouperLoader", LOADER),
    (":loaderLdap:grouperLoaderLdap", LOADER),
    (":abacJexlScript:grouperJexlScriptMarker", "scripted"),
];
pub const LOADER: &str = "loader";
pub const LOADER_MARKER: &str = ":loaderMetadata:loaderMetadata";
/// Other types are values of [`TYPE_NAME`], on an assignment of this.
const TYPE_MARKER: &str = ":grouperObjectTypeMarker";
pub const TYPE_NAME: &str = ":grouperObjectTypeName";

pub fn marked_type(attribute: &str) -> Option<&'static str> {
    MARKERS.iter().find(|(name, _)| attribute.ends_with(name)).map(|&(_, kind)| kind)
}

pub fn bears_on_types(attribute: &str) -> bool {
    marked_type(attribute).is_some() || attribute.ends_with(TYPE_MARKER)
}
