//! Groups, folders and the links between them, exactly as the registry stated them.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use compact_str::CompactString;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use super::event::{Composite, Kept, Owner, Person, StructureChange};
use super::names::Names;

/// A group's interned id.
pub type GroupIx = u32;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Life {
    #[default]
    Unsaved,
    Live,
    Disabled,
    Deleted,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Group {
    pub life: Life,
    pub name: Box<str>,
    pub types: Box<[CompactString]>,
    /// Boxed because most groups have none.
    links: Option<Box<Links>>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Links {
    pub children: BTreeSet<GroupIx>,
    pub parents: BTreeSet<GroupIx>,
    pub composite: Option<Composite<GroupIx>>,
    pub attributes: BTreeSet<String>,
    pub managers: Vec<Person>,
}

static NO_LINKS: Links = Links {
    children: BTreeSet::new(),
    parents: BTreeSet::new(),
    composite: None,
    attributes: BTreeSet::new(),
    managers: Vec::new(),
};

impl Group {
    pub fn is_live(&self) -> bool {
        self.life == Life::Live
    }

    /// Such a group has no effective members. One that was never saved does.
    pub fn is_dead(&self) -> bool {
        matches!(self.life, Life::Disabled | Life::Deleted)
    }

    pub fn links(&self) -> &Links {
        self.links.as_deref().unwrap_or(&NO_LINKS)
    }

    pub fn factors(&self) -> impl Iterator<Item = GroupIx> + use<> {
        self.links().composite.into_iter().flat_map(|it| [it.left, it.right])
    }

    /// The groups whose members bear on this group's.
    pub fn inputs(&self) -> impl Iterator<Item = GroupIx> {
        self.links().children.iter().copied().chain(self.factors())
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.life == other.life
            && (self.life == Life::Deleted || self.name == other.name && self.types == other.types)
            && self.links() == other.links()
    }
}

/// What a change really altered. A change that repeats the known facts makes none.
pub enum Edit {
    /// Its name, types, life, attributes or being a composite.
    Group(GroupIx),
    /// It died or came back.
    Life(GroupIx),
    /// A nesting or a factor came or went.
    Link { parent: GroupIx, child: GroupIx },
    /// The attributes on some folder name.
    Folders,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Structure {
    groups: Vec<Group>,
    pub folder_names: BTreeMap<String, String>,
    pub folder_attributes: BTreeMap<String, BTreeSet<String>>,
    /// Answers for ids that only memberships have mentioned.
    #[serde(skip)]
    unsaved: Group,
    /// Live groups only. A name can be there more than once.
    #[serde(skip)]
    by_name: HashTable<GroupIx>,
    #[serde(skip)]
    hasher: RandomState,
}

impl Structure {
    pub fn group(&self, group: GroupIx) -> &Group {
        self.groups.get(group as usize).unwrap_or(&self.unsaved)
    }

    pub fn groups(&self) -> impl Iterator<Item = (GroupIx, &Group)> {
        (0..).zip(&self.groups)
    }

    pub fn live_count(&self) -> usize {
        self.by_name.len()
    }

    pub fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = GroupIx> + 'a {
        let candidates = self.by_name.iter_hash(self.hasher.hash_one(name)).copied();
        candidates.filter(move |&group| *self.group(group).name == *name)
    }

    pub fn folder_name<'a>(&'a self, id: &'a str) -> &'a str {
        self.folder_names.get(id).map_or(id, String::as_str)
    }

    /// Takes from `current` the parts that this, a snapshot, does not cover. Fails with a name
    /// that the snapshot has used for an id, which would orphan that group's memberships.
    pub fn keep(&mut self, current: &Self, kept: Kept) -> Result<(), String> {
        for group in 0..self.groups.len().max(current.groups.len()) as GroupIx {
            let (old, name) = (current.group(group), &self.group(group).name);
            if kept.groups && old.life == Life::Unsaved && current.named(name).next().is_some() {
                return Err(name.to_string());
            } else if kept.groups && old.life != Life::Unsaved {
                self.save(group, old.life, old.name.clone(), old.types.clone());
            }
            if old.links.is_none() && self.group(group).links.is_none() {
                continue;
            }
            let (old, new) = (old.links(), self.links(group));
            if kept.groups {
                (new.composite, new.managers) = (old.composite, old.managers.clone());
            }
            if kept.nesting {
                (new.children, new.parents) = (old.children.clone(), old.parents.clone());
            }
            if kept.assignments {
                new.attributes.clone_from(&old.attributes);
            }
        }
        if kept.groups {
            self.folder_names.clone_from(&current.folder_names);
        }
        if kept.assignments {
            self.folder_attributes.clone_from(&current.folder_attributes);
        }
        Ok(())
    }

    /// Rebuilds what a checkpoint leaves out. False if a link points past the `known` ids.
    pub fn reindex(&mut self, known: usize) -> bool {
        (0..self.groups.len() as GroupIx).for_each(|group| self.list(group));
        self.groups.len() <= known
            && self.groups.iter().all(|group| {
                let parents = group.links().parents.iter().copied();
                group.inputs().chain(parents).all(|it| (it as usize) < known)
            })
    }

    pub fn apply(&mut self, ids: &mut Names, change: &StructureChange) -> Vec<Edit> {
        match change {
            StructureChange::GroupSaved { id, name, types, disabled, managers } => {
                let group = ids.intern(id);
                if self.group(group).links().managers != *managers {
                    self.links(group).managers = managers.clone();
                }
                let life = if *disabled { Life::Disabled } else { Life::Live };
                self.save(group, life, name.as_str().into(), types.iter().map(Into::into).collect())
            }
            StructureChange::GroupDeleted { id } => self.delete(ids.intern(id)),
            StructureChange::FolderSaved { id, name } => {
                let moved = self.folder_name(id) != name && self.folder_attributes.contains_key(id);
                self.folder_names.insert(id.clone(), name.clone());
                Vec::from_iter(moved.then_some(Edit::Folders))
            }
            StructureChange::FolderDeleted { id } => {
                self.folder_names.remove(id);
                Vec::from_iter(self.folder_attributes.remove(id).map(|_| Edit::Folders))
            }
            StructureChange::Nesting { parent, child, nested } => {
                Vec::from_iter(self.nest(ids.intern(parent), ids.intern(child), *nested))
            }
            StructureChange::Composite { group, definition } => {
                let definition = definition.as_ref().map(|it| Composite {
                    operation: it.operation,
                    left: ids.intern(&it.left),
                    right: ids.intern(&it.right),
                });
                self.compose(ids.intern(group), definition)
            }
            StructureChange::Assignment { attribute, owner: Owner::Group(id), assigned } => {
                let group = ids.intern(id);
                let changed = set(&mut self.links(group).attributes, attribute.clone(), *assigned);
                Vec::from_iter(changed.then_some(Edit::Group(group)))
            }
            StructureChange::Assignment { attribute, owner: Owner::Folder(id), assigned } => {
                let attributes = self.folder_attributes.entry(id.clone()).or_default();
                let changed = set(attributes, attribute.clone(), *assigned);
                if attributes.is_empty() {
                    self.folder_attributes.remove(id);
                }
                Vec::from_iter(changed.then_some(Edit::Folders))
            }
        }
    }

    fn save(
        &mut self,
        group: GroupIx,
        life: Life,
        name: Box<str>,
        types: Box<[CompactString]>,
    ) -> Vec<Edit> {
        let old = self.group(group);
        if old.life == life && old.name == name && old.types == types {
            return Vec::new();
        }
        let was_dead = old.is_dead();
        let hash = self.hasher.hash_one(&*old.name);
        if let Ok(listed) = self.by_name.find_entry(hash, |&it| it == group) {
            listed.remove();
        }
        let saved = self.group_mut(group);
        (saved.life, saved.name, saved.types) = (life, name, types);
        let life_changed = saved.is_dead() != was_dead;
        self.list(group);
        life_changed.then_some(Edit::Life(group)).into_iter().chain([Edit::Group(group)]).collect()
    }

    fn list(&mut self, group: GroupIx) {
        let Self { groups, by_name, hasher, .. } = self;
        let hash = |group: &GroupIx| hasher.hash_one(&*groups[*group as usize].name);
        if groups[group as usize].is_live() {
            by_name.insert_unique(hash(&group), group, hash);
        }
    }

    fn delete(&mut self, group: GroupIx) -> Vec<Edit> {
        // The name stays, to tell whether a lost membership was under a watched folder.
        let name = self.group(group).name.clone();
        let mut edits = self.save(group, Life::Deleted, name, Box::default());
        edits.extend(self.compose(group, None));
        let links = self.group(group).links();
        let below = links.children.iter().map(|&child| (group, child));
        let above = links.parents.iter().map(|&parent| (parent, group));
        for (parent, child) in below.chain(above).collect::<Vec<_>>() {
            edits.extend(self.nest(parent, child, false));
        }
        self.group_mut(group).links = None;
        edits
    }

    fn nest(&mut self, parent: GroupIx, child: GroupIx, nested: bool) -> Option<Edit> {
        set(&mut self.links(child).parents, parent, nested);
        set(&mut self.links(parent).children, child, nested).then_some(Edit::Link { parent, child })
    }

    fn compose(&mut self, group: GroupIx, definition: Option<Composite<GroupIx>>) -> Vec<Edit> {
        if self.group(group).links().composite == definition {
            return Vec::new();
        }
        let old = self.group(group).factors();
        self.links(group).composite = definition;
        let factors = old.chain(self.group(group).factors());
        let links = factors.map(|child| Edit::Link { parent: group, child });
        links.chain([Edit::Group(group)]).collect()
    }

    fn group_mut(&mut self, group: GroupIx) -> &mut Group {
        if group as usize >= self.groups.len() {
            self.groups.resize_with(group as usize + 1, Group::default);
        }
        &mut self.groups[group as usize]
    }

    fn links(&mut self, group: GroupIx) -> &mut Links {
        self.group_mut(group).links.get_or_insert_default()
    }
}

/// Puts an item in or takes it out, and says whether that changed the set.
pub fn set<T: Ord>(items: &mut BTreeSet<T>, item: T, present: bool) -> bool {
    if present { items.insert(item) } else { items.remove(&item) }
}
