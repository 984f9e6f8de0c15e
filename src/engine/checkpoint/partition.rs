//! The checkpoint of one membership partition. `partition_copy.rs` takes one.

use serde::{Deserialize, Serialize};

use super::format::CheckpointError::{self, Damaged};
use super::format::{Texts, seal, unseal};
use crate::engine::model::{
    ByGroup, Cursor, Entry, GroupNumber, InUse, Journal, Marks, Number, PartitionId, Renumbering,
    SubjectNumber, Visit,
};
use crate::engine::partition::{
    ChangedMembership, Departure, History, Index, Loss, PartitionContents, SavedLeavers,
};
use crate::engine::structure::Site;

/// A partition's body. It numbers groups by its own list of ids, since each instance interns
/// them differently.
#[derive(Serialize, Deserialize)]
pub struct SavedPartition {
    #[serde(skip)]
    pub(super) partition: PartitionId,
    /// The last structure change that the histories' losses allow for. It follows the body.
    #[serde(skip)]
    pub(super) structure_offset: Option<i64>,
    /// So do these.
    #[serde(skip)]
    pub(super) leavers: SavedLeavers,
    pub(super) cursor: Cursor,
    pub(super) was_judged: bool,
    pub(super) settled_offset: Option<i64>,
    /// Empty for a group that nothing here mentions.
    pub(super) groups: Texts,
    pub(super) subjects: Texts,
    /// How many of `entries` each subject has.
    pub(super) lengths: Vec<u32>,
    pub(super) entries: Vec<Entry>,
    pub(super) contacts: Vec<(SubjectNumber, Box<str>)>,
    pub(super) journal: Journal<ChangedMembership>,
    pub(super) histories: Vec<SavedHistory>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedHistory {
    pub(super) subject: SubjectNumber,
    pub(super) departures: ByGroup<Departure>,
    pub(super) marks: Marks,
    pub(super) losses: Option<Vec<Loss>>,
    pub(super) settled_offset: Option<i64>,
}

impl SavedPartition {
    pub(super) fn encode(mut self) -> Option<Vec<u8>> {
        let mut in_use = InUse::none_of(self.groups.count());
        self.visit_groups(&mut |group| in_use.note(group));
        self.groups = self.groups.blank_unused(&in_use).ok()?;
        let following = (self.structure_offset, self.cursor.highest_at_begin(), &self.leavers);
        seal(self.partition.into(), &(&self, following))
    }

    pub fn decode(partition: PartitionId, bytes: &[u8]) -> Result<Self, CheckpointError> {
        let (mut body, rest): (Self, _) = unseal(partition.into(), bytes)?;
        // The settled offset is never the later of the two.
        let ((structure_offset, highest_at_begin), rest) =
            postcard::take_from_bytes(rest).unwrap_or(((body.settled_offset, None), &[]));
        let leavers = postcard::from_bytes(rest).unwrap_or_default();
        body.cursor.restore_highest_at_begin(highest_at_begin);
        Ok(Self { partition, structure_offset, leavers, ..body })
    }

    pub fn cursor(&self) -> &Cursor {
        &self.cursor
    }

    fn visit_groups(&mut self, visit: Visit<'_, GroupNumber>) {
        let in_journal = self.journal.changes_mut().map(|changed| &mut changed.entry);
        for entry in self.entries.iter_mut().chain(in_journal) {
            *entry = Entry::new(visit(entry.group()), entry.flags());
        }
        for history in &mut self.histories {
            history.departures.visit_groups(visit);
            history.marks.visit_groups(visit);
            for loss in history.losses.iter_mut().flatten() {
                loss.visit_groups(visit);
            }
        }
        for group in self.leavers.groups_mut() {
            *group = visit(*group);
        }
    }

    /// The first step of loading it: finds the numbers that this engine has for its groups' ids.
    pub(in crate::engine) fn intern_groups(
        &self,
        site: &mut Site,
    ) -> Result<Renumbering<GroupNumber>, CheckpointError> {
        let mut new_numbers = Vec::new();
        for id in self.groups.iter() {
            let id = id?;
            if id.is_empty() {
                new_numbers.push(None);
            } else {
                let group = site.intern_group(id);
                site.note_used(group);
                new_numbers.push(Some(group));
            }
        }
        Ok(Renumbering::from_iter(new_numbers))
    }

    fn restore_groups(&mut self, groups: &Renumbering<GroupNumber>) -> Result<(), CheckpointError> {
        let mut has_unknown_group = false;
        self.visit_groups(&mut |saved| {
            let new = groups.get(saved);
            has_unknown_group |= new.is_none();
            new.unwrap_or(saved)
        });
        if has_unknown_group { Err(Damaged) } else { Ok(()) }
    }

    /// The second step, which is the slow one.
    pub(in crate::engine) fn restore(
        mut self,
        site: &Site,
        groups: &Renumbering<GroupNumber>,
    ) -> Result<PartitionContents, CheckpointError> {
        self.restore_groups(groups)?;
        let (index, subjects) = self.restore_index()?;
        let in_journal = self.journal.changes_mut().map(|changed| &mut changed.subject);
        for subject in in_journal.chain(self.leavers.subjects_mut()) {
            *subject = subjects.get(*subject).ok_or(Damaged)?;
        }
        let saved_at = self.structure_offset.unwrap_or(-1);
        let is_unchanged = |group| site.protection_log().is_unchanged_since(group, saved_at);
        let mut histories = Vec::new();
        for SavedHistory { subject, departures, marks, mut losses, settled_offset } in
            self.histories
        {
            for loss in losses.iter_mut().flatten() {
                loss.marks.retain(|mark| is_unchanged(loss.watched) && is_unchanged(mark.group));
            }
            let history =
                History { departures, marks, losses, settled_offset, ..History::default() };
            histories.push((subjects.get(subject).ok_or(Damaged)?, history));
        }
        let Self { cursor, was_judged, settled_offset, journal, leavers, .. } = self;
        Ok(PartitionContents {
            cursor,
            was_judged,
            settled_offset,
            index,
            journal,
            histories,
            leavers,
        })
    }

    /// Subjects that nothing mentions any more are let go, so the others get new numbers.
    fn restore_index(&mut self) -> Result<(Index, Renumbering<SubjectNumber>), CheckpointError> {
        let mut is_kept: Vec<_> = self.lengths.iter().map(|&length| length > 0).collect();
        let in_journal = self.journal.changes_mut().map(|changed| changed.subject);
        let with_history = self.histories.iter().map(|history| history.subject);
        let leavers = self.leavers.subjects_mut().map(|subject| *subject);
        for subject in in_journal.chain(with_history).chain(leavers) {
            *is_kept.get_mut(subject.index()).ok_or(Damaged)? = true;
        }
        let mut index = Index::with_capacity(is_kept.iter().filter(|&&is_kept| is_kept).count());
        let mut new_numbers = Vec::with_capacity(is_kept.len());
        let mut rest = &self.entries[..];
        for ((key, &length), is_kept) in self.subjects.iter().zip(&self.lengths).zip(is_kept) {
            let (own, after) = rest.split_at_checked(length as usize).ok_or(Damaged)?;
            rest = after;
            if is_kept {
                let subject = index.restore_subject(key?, own.iter().copied()).ok_or(Damaged)?;
                new_numbers.push(Some(subject));
            } else {
                new_numbers.push(None);
            }
        }
        let subjects = Renumbering::from_iter(new_numbers);
        for (saved, contact) in self.contacts.drain(..) {
            if let Some(subject) = subjects.get(saved) {
                index.restore_contact(subject, contact);
            }
        }
        Ok((index, subjects))
    }
}
