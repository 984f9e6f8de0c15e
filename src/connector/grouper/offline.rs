//! ESB messages as events, with no database to ask: all that is known is what they say.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::entry::{Entry, Fact, Path, Stamp, Step, TYPE_NAME, marked_type};
use super::names::only_flattened;
use crate::engine::{Composite, Operation, Owner};
use crate::text::FileError;
use crate::wire::{self, pb, pb::event::Change};

#[derive(Clone, Copy, Default, PartialEq)]
enum Life {
    #[default]
    Live,
    Disabled,
    /// Enabled, but its members are still to come.
    Filling,
    Deleted,
}

#[derive(Default)]
struct Group {
    name: Option<String>,
    life: Life,
    /// Its whole history is in the messages.
    seen_added: bool,
    /// Each type, with the attribute, assignment or composite that gives it.
    types: BTreeSet<(String, String)>,
}

/// What the entries read so far add up to.
#[derive(Default)]
pub struct History {
    events: Vec<pb::Event>,
    stamp: Stamp,
    groups: BTreeMap<String, Group>,
    /// What each assignment is on: a group, or another assignment.
    owners: HashMap<String, String>,
    /// Composites whose factors were not given.
    undefined: BTreeSet<String>,
    has_flattened: bool,
    has_others: bool,
}

impl History {
    pub fn take(&mut self, Entry { stamp, fact }: Entry) {
        self.stamp = stamp;
        match fact {
            Fact::Member { added, member } => {
                self.has_flattened |= member.path == Path::Flattened;
                self.has_others |= member.path != Path::Flattened;
                self.events
                    .extend(member.change(added, member.subject()).map(|change| stamp.on(change)));
            }
            Fact::Group { step, id, name } => self.step(step, id, name),
            Fact::Folder { deleted: true, id, .. } => {
                self.emit(Change::FolderDeleted(pb::Deleted { id }));
            }
            Fact::Folder { id, name, .. } => {
                self.emit(Change::FolderSaved(pb::FolderSaved { id, name }));
            }
            Fact::Composite { set, group, definition } => self.compose(set, group, definition),
            Fact::Assignment { assigned, id, attribute, owner } => {
                if let Owner::Group(group) = &owner {
                    self.owners.insert(id, group.clone());
                    if let Some(kind) = marked_type(&attribute) {
                        self.set_type(group, kind, &attribute, assigned);
                    }
                }
                self.emit(Change::assignment(assigned, &attribute, owner));
            }
            Fact::Annotation { id, on, .. } => drop(self.owners.insert(id, on)),
            Fact::Value { added, attribute, of, value } => {
                let group = self.owners.get(&of).and_then(|marker| self.owners.get(marker));
                if attribute.ends_with(TYPE_NAME)
                    && let Some(group) = group.cloned()
                {
                    self.set_type(&group, &value, &of, added);
                }
            }
            Fact::Subject { source, id } => {
                let cause = format!(
                    "a member became {source}/{id}, and the message does not list its memberships"
                );
                self.emit(Change::DoubtRaised(pb::DoubtRaised { cause }));
            }
            Fact::Other => {}
        }
    }

    fn emit(&mut self, change: Change) {
        self.events.push(self.stamp.on(change));
    }

    fn compose(&mut self, set: bool, group: String, definition: Option<Composite<String>>) {
        if let Some(composite) =
            definition.as_ref().filter(|composite| composite.operation == Operation::Complement)
        {
            self.set_type(&composite.right, "exclude", &group, set);
        }
        match definition {
            _ if !set => self.emit(Change::CompositeCleared(pb::CompositeCleared { group })),
            Some(composite) => self.emit(Change::composite(
                &group,
                composite.operation,
                &composite.left,
                &composite.right,
            )),
            None => drop(self.undefined.insert(group)),
        }
    }

    /// Grouper ends disabling a group with a delete, and begins enabling it with an add.
    fn step(&mut self, step: Step, id: String, name: Option<String>) {
        let group = self.groups.entry(id.clone()).or_default();
        group.name = name.or(group.name.take());
        // Enabling a group sends an add too, with none of the history before it.
        group.seen_added |= step == Step::Added && group.life == Life::Live;
        group.life = match (step, group.life) {
            (Step::Disabled, _) | (Step::Deleted, Life::Disabled) => Life::Disabled,
            (Step::Deleted, _) => Life::Deleted,
            (Step::Renamed, life) | (Step::Added, life @ Life::Live) => life,
            (Step::Added | Step::Enabled, _) => Life::Filling,
        };
        match group.life {
            Life::Deleted => self.emit(Change::GroupDeleted(pb::Deleted { id })),
            _ => self.save(&id),
        }
    }

    fn set_type(&mut self, id: &str, kind: &str, cause: &str, present: bool) {
        let types = &mut self.groups.entry(id.into()).or_default().types;
        let entry = (kind.to_owned(), cause.to_owned());
        if !kind.is_empty() && if present { types.insert(entry) } else { types.remove(&entry) } {
            self.save(id);
        }
    }

    fn save(&mut self, id: &str) {
        let Some(group) = self.groups.get(id).filter(|group| group.life != Life::Deleted) else {
            return;
        };
        let Some(name) = group.name.clone() else { return };
        let mut types: Vec<_> = group.types.iter().map(|(kind, _)| kind.clone()).collect();
        types.dedup();
        let id = id.into();
        let disabled = group.life != Life::Live;
        self.emit(Change::GroupSaved(pb::GroupSaved {
            id,
            name,
            types,
            disabled,
            managers: vec![],
        }));
    }

    fn notes(&self) -> Vec<String> {
        let partial = self.groups.iter().filter(|(_, group)| match group.life {
            Life::Live => !group.seen_added,
            Life::Deleted => false,
            Life::Disabled | Life::Filling => group.name.is_none(),
        });
        let partial = partial.map(|(id, group)| group.name.as_ref().unwrap_or(id));
        let partial = partial.chain(&self.undefined).map(|group| {
            format!(
                "the messages do not give the name, types or factors of the group {group} in \
                 full; run `eligd snapshot` after publishing them"
            )
        });
        partial.chain((self.has_flattened && !self.has_others).then(only_flattened)).collect()
    }

    /// Returns the events file, and what its user should know about it.
    pub fn finish(mut self, name: &str) -> Result<(String, Vec<String>), FileError> {
        // Nothing marks the last of an enabled group's members, so it comes alive at the end.
        let filling = self.groups.iter_mut().filter(|(_, group)| group.life == Life::Filling);
        let mut filled = Vec::new();
        for (id, group) in filling {
            group.life = Life::Live;
            filled.push(id.clone());
        }
        self.stamp.sequence = self
            .events
            .iter()
            .filter_map(|event| event.sequence)
            .max()
            .map(|sequence| sequence as i64);
        for id in &filled {
            self.save(id);
        }
        let mut text = String::new();
        for event in &self.events {
            let line = wire::view(event).map_err(|invalid| invalid.to_string());
            let line =
                line.and_then(|_| serde_json::to_string(event).map_err(|error| error.to_string()));
            let line = line.map_err(|problem| FileError {
                file: name.into(),
                line: None,
                problem: format!("event {}: {problem}", event.sequence.unwrap_or_default()),
            })?;
            text.extend([&line, "\n"]);
        }
        Ok((text, self.notes()))
    }
}
