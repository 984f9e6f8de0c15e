//! Where in an export each name was first written.

use std::sync::Arc;

use foldhash::HashMap;

use crate::engine::{Change, Event, GROUP_SOURCE, Owner, StructureChange};

/// An export with more groups as members than this has them all for one reason.
const MOST_GROUPS_AS_MEMBERS: usize = 1_000;

/// A line of a file. A row that comes from a database has neither.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub file: Option<Arc<str>>,
    pub line: u64,
}

impl Place {
    /// A message that starts with this place, if it is one.
    pub fn before(&self, message: &str) -> String {
        match &self.file {
            Some(file) => format!("{file}, line {}: {message}", self.line),
            None => message.into(),
        }
    }
}

/// The first place of each name of one kind.
#[derive(Default)]
pub(super) struct FirstPlaces(HashMap<Box<str>, Place>);

impl FirstPlaces {
    /// True if the name is new.
    fn note(&mut self, name: &str, place: &Place) -> bool {
        let is_new = !self.0.contains_key(name);
        if is_new {
            self.0.insert(name.into(), place.clone());
        }
        is_new
    }

    pub fn of(&self, name: &str) -> Option<&Place> {
        self.0.get(name)
    }
}

#[derive(Default)]
pub struct Places {
    /// By id: the first membership of each group, and the first link or assignment that names it.
    pub(super) members_of: FirstPlaces,
    pub(super) links_to: FirstPlaces,
    pub(super) folders: FirstPlaces,
    pub(super) attributes: FirstPlaces,
    pub(super) types: FirstPlaces,
    pub(super) sources: FirstPlaces,
    /// Memberships whose subject is a group: the ids of the parent and the child.
    pub(super) groups_as_members: Vec<(String, String, Place)>,
    /// Every membership has been seen, so a group that has none is known to be empty.
    pub(super) has_all_members: bool,
}

impl Places {
    /// For the rows of a whole export.
    pub fn of_export() -> Self {
        Self { has_all_members: true, ..Self::default() }
    }

    /// Takes a row. False for a membership whose group and source have both been seen before, which
    /// adds nothing to the names.
    pub fn note(&mut self, row: &Event<'_>, place: &Place) -> bool {
        match &row.change {
            Change::Member(change) => {
                let has_room = self.groups_as_members.len() < MOST_GROUPS_AS_MEMBERS;
                if change.source == GROUP_SOURCE && change.added && has_room {
                    self.groups_as_members.push((
                        change.group.into(),
                        change.id.into(),
                        place.clone(),
                    ));
                }
                let is_new_group = self.members_of.note(change.group, place);
                self.sources.note(change.source, place) || is_new_group
            }
            Change::Structure(change) => {
                self.note_structure(change, place);
                true
            }
            Change::Subject(_) | Change::Marker(_) => false,
        }
    }

    fn note_structure(&mut self, change: &StructureChange, place: &Place) {
        match change {
            StructureChange::GroupSaved { types, .. } => {
                for kind in types {
                    self.types.note(kind, place);
                }
            }
            StructureChange::Nesting { parent, child, .. } => {
                self.links_to.note(parent, place);
                self.links_to.note(child, place);
            }
            StructureChange::Composite { definition: Some(composite), .. } => {
                self.links_to.note(&composite.left, place);
                self.links_to.note(&composite.right, place);
            }
            StructureChange::Assignment { attribute, owner, .. } => {
                self.attributes.note(attribute, place);
                match owner {
                    Owner::Group(id) => self.links_to.note(id, place),
                    Owner::Folder(id) => self.folders.note(id, place),
                };
            }
            StructureChange::Composite { definition: None, .. }
            | StructureChange::GroupDeleted { .. }
            | StructureChange::FolderSaved { .. }
            | StructureChange::FolderDeleted { .. } => {}
        }
    }
}
