//! What all questions need: finding a group, and a partition that can answer.

use crate::engine::model::{
    Entry, GroupNumber, Marks, Members, NO_MARKS, Note, PartitionId, Person, Settings, Subject,
    trim_typed,
};
use crate::engine::partition::{Partition, Partitions};
use crate::engine::structure::Site;

/// Why a question has no answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Unknown {
    #[error("no live group is named {0}")]
    Group(String),
    #[error("more than one live group is named {0}; use its id")]
    Ambiguous(String),
    #[error("no requirement has the id {0}")]
    Requirement(String),
    /// Asking later may help.
    #[error("{0}")]
    NotNow(String),
}

/// All that a partition has about one subject.
pub struct Memberships {
    pub(super) person: Person,
    pub(super) entries: Vec<Entry>,
    pub(super) marks: Marks,
}

/// A read-only view of an engine. Refresh the engine first.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub(super) site: &'a Site,
    pub(super) partitions: &'a Partitions,
    /// Those that the ledger has yet to hear of.
    notes: &'a [Note],
    has_suspicious_skips: bool,
}

impl<'a> Query<'a> {
    pub(in crate::engine) fn new(
        site: &'a Site,
        partitions: &'a Partitions,
        notes: &'a [Note],
        has_suspicious_skips: bool,
    ) -> Self {
        Self { site, partitions, notes, has_suspicious_skips }
    }

    /// Why everyone is in doubt, as the ledger has it.
    pub fn stored_doubt(self) -> Option<&'a str> {
        self.site.controls().doubt.as_deref()
    }

    /// Why this instance may remove and veto nobody, whatever the state of its partitions.
    pub fn doubt(self) -> Option<&'a str> {
        if let Some(cause) = self.stored_doubt() {
            return Some(cause);
        }
        // Even if it is about one subject, that is known to all only once it is in the controls.
        if self.notes.iter().any(|note| matches!(note, Note::Doubt(_))) {
            return Some("a record could not be used");
        }
        if self.has_suspicious_skips {
            return Some("events that were skipped as repeats seem to be new");
        }
        let cursors = self.partitions.values().map(|partition| partition.progress().cursor());
        let mut stuck =
            cursors.chain([self.site.cursor()]).flat_map(|cursor| cursor.stuck_publishers());
        stuck.next().map(|_| "a publisher's sequence seems to have been reset")
    }

    /// The ids of the broken requirements, each with the reason.
    pub fn broken(self) -> Vec<(String, String)> {
        self.site.rules().broken_requirements()
    }

    pub fn group_count(self) -> usize {
        self.site.structure().live_count()
    }

    pub fn group_names(self) -> impl Iterator<Item = &'a str> {
        let groups = self.site.structure().groups().map(|(_, group)| group);
        groups.filter(|group| group.is_live()).map(|group| &*group.name)
    }

    pub fn settings(self) -> &'a Settings {
        self.site.settings()
    }

    /// The id of the one live group with this name, or of some group in this folder.
    pub fn id_of_a_group_in(self, members: &Members) -> Option<&'a str> {
        let group = match members {
            Members::Group(name) => self.find_group(name).ok()?,
            Members::Folder(name) => self.site.structure().live_under(name).into_iter().min()?,
        };
        Some(self.site.ids().get(group))
    }

    /// Fails unless the partition's index can be believed.
    pub fn memberships(
        self,
        partition: PartitionId,
        subject: &Subject,
    ) -> Result<Memberships, Unknown> {
        let partition = self.ready(partition)?;
        let subjects = partition.subjects();
        let Some(number) = subjects.index().find(subject) else {
            let person = Person { subject: subject.clone(), ..Person::default() };
            return Ok(Memberships { person, entries: Vec::new(), marks: Marks::new() });
        };
        Ok(Memberships {
            person: subjects.index().person(number),
            entries: subjects.index().entries(number).to_vec(),
            marks: subjects.marks(number).clone(),
        })
    }

    /// The one live group with this name, or else with this id.
    pub(super) fn find_group(self, name: &str) -> Result<GroupNumber, Unknown> {
        let structure = self.site.structure();
        let mut named = structure.named(name);
        match (named.next(), named.next()) {
            (Some(group), None) => Ok(group),
            (Some(_), Some(_)) => Err(Unknown::Ambiguous(name.into())),
            (None, _) => match self.site.ids().find(name) {
                Some(group) if structure.group(group).is_live() => Ok(group),
                _ if trim_typed(name) != name => self.find_group(trim_typed(name)),
                _ => Err(Unknown::Group(name.into())),
            },
        }
    }

    /// A group's name, or its id if it has none.
    pub(super) fn label(self, group: GroupNumber) -> String {
        self.site.label(group).into()
    }

    /// The ids of the requirements that apply to a group.
    pub(super) fn applying_ids(self, group: GroupNumber) -> Vec<String> {
        let rules = self.site.rules();
        rules.applying(group).iter().map(|&number| rules.requirement(number).id.clone()).collect()
    }

    /// The partition, if this instance owns it.
    pub(super) fn owned(self, id: PartitionId) -> Result<&'a Partition, Unknown> {
        self.partitions
            .get(&id)
            .ok_or_else(|| Unknown::NotNow(format!("partition {id} is changing owner")))
    }

    /// The same, if its index can be believed.
    pub(super) fn ready(self, id: PartitionId) -> Result<&'a Partition, Unknown> {
        let not_now = |why: &str| Unknown::NotNow(format!("partition {id} {why}"));
        let partition = self.owned(id)?;
        if partition.progress().is_ready() {
            return Ok(partition);
        }
        match partition.status(self.site).gap {
            Some(gap) => Err(not_now(&format!("is incomplete: {gap}"))),
            None => Err(not_now("is catching up")),
        }
    }
}

/// A subject's entries and marks. One who is not in the index has neither.
pub(super) fn memberships_of<'a>(
    partition: &'a Partition,
    subject: &Subject,
) -> (&'a [Entry], &'a Marks) {
    let subjects = partition.subjects();
    match subjects.index().find(subject) {
        Some(number) => (subjects.index().entries(number), subjects.marks(number)),
        None => (&[], &NO_MARKS),
    }
}
