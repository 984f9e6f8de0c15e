//! The stored form of the index: a magic word, a version, a checksum, and a postcard body.
//!
//! Postcard stores no names, so every type that the two bodies reach is part of format 1, with the
//! order of its fields and variants. A change to one needs a new version, with a reader kept for
//! the old. A reader ignores what follows the body, so values that format 1 lacks are
//! put there, and may be missing.

use postcard::ser_flavors::Size;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::model::{
    ByGroup, Cursor, Entry, GroupIds, GroupNumber, InUse, InputPartition, Journal, Marks, Names,
    Number, PartitionId, Renumbering, SubjectNumber, Visit, numbers,
};
use super::partition::{
    ChangedMembership, Departure, History, Index, Loss, Partition, PartitionContents, SavedLeavers,
    possible_losses,
};
use super::structure::{CutOff, FullSyncs, Site, SiteContents, Structure};

const MAGIC: &[u8; 5] = b"eligd";
const VERSION: u8 = 1;
/// After the magic word and the version. The body follows.
const CHECKSUM_PLACE: std::ops::Range<usize> = 6..10;

/// Why a stored checkpoint cannot be used.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum CheckpointError {
    #[error("it is damaged")]
    Damaged,
    #[error("it has format {0}, which only a newer eligd can read")]
    Newer(u8),
}

use CheckpointError::Damaged;

fn seal(partition: InputPartition, body: &impl Serialize) -> Option<Vec<u8>> {
    let body = (partition, body);
    // A buffer that grew by doubling would take twice the memory for a moment.
    let size = postcard::serialize_with_flavor(&body, Size::default()).ok()?;
    let mut head = Vec::with_capacity(CHECKSUM_PLACE.end + size);
    head.extend([&MAGIC[..], &[VERSION], &[0; 4]].concat());
    let mut bytes = postcard::to_extend(&body, head).ok()?;
    let checksum = crc32fast::hash(&bytes[CHECKSUM_PLACE.end..]);
    bytes[CHECKSUM_PLACE].copy_from_slice(&checksum.to_le_bytes());
    Some(bytes)
}

/// Returns the body, and the bytes that follow it.
fn unseal<T: DeserializeOwned>(
    partition: InputPartition,
    bytes: &[u8],
) -> Result<(T, &[u8]), CheckpointError> {
    let after_magic = bytes.strip_prefix(MAGIC).ok_or(Damaged)?;
    let (&version, rest) = after_magic.split_first().ok_or(Damaged)?;
    if version > VERSION {
        return Err(CheckpointError::Newer(version));
    }
    let (checksum, body) = rest.split_first_chunk().ok_or(Damaged)?;
    if version != VERSION || u32::from_le_bytes(*checksum) != crc32fast::hash(body) {
        return Err(Damaged);
    }
    let ((written_for, body), rest): ((InputPartition, T), _) =
        postcard::take_from_bytes(body).map_err(|_| Damaged)?;
    if written_for == partition { Ok((body, rest)) } else { Err(Damaged) }
}

/// Many texts in one allocation.
#[derive(Default, Serialize, Deserialize)]
struct Texts {
    text: String,
    lengths: Vec<u32>,
}

impl Texts {
    fn of<N: Number>(names: &Names<N>) -> Self {
        let (text, lengths) = names.copy();
        Self { text, lengths }
    }

    fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.lengths.push(text.len() as u32);
    }

    fn iter(&self) -> impl Iterator<Item = Result<&str, CheckpointError>> {
        let mut rest = self.text.as_str();
        self.lengths.iter().map(move |&length| {
            let (text, after) = rest.split_at_checked(length as usize).ok_or(Damaged)?;
            rest = after;
            Ok(text)
        })
    }
}

/// A partition's body. It numbers groups by its own list of ids, since each instance interns
/// them differently. Taking one is a plain copy, so it can be encoded without the engine.
#[derive(Serialize, Deserialize)]
pub struct SavedPartition {
    #[serde(skip)]
    partition: PartitionId,
    /// The last structure change that the histories' losses allow for. It follows the body.
    #[serde(skip)]
    structure_offset: Option<i64>,
    /// So do these.
    #[serde(skip)]
    leavers: SavedLeavers,
    cursor: Cursor,
    was_judged: bool,
    settled_offset: Option<i64>,
    /// Empty for a group that nothing here mentions.
    groups: Texts,
    subjects: Texts,
    /// How many of `entries` each subject has.
    lengths: Vec<u32>,
    entries: Vec<Entry>,
    contacts: Vec<(SubjectNumber, Box<str>)>,
    journal: Journal<ChangedMembership>,
    histories: Vec<SavedHistory>,
}

#[derive(Serialize, Deserialize)]
struct SavedHistory {
    subject: SubjectNumber,
    departures: ByGroup<Departure>,
    marks: Marks,
    losses: Option<Vec<Loss>>,
    settled_offset: Option<i64>,
}

impl SavedPartition {
    pub(super) fn take(partition: &Partition, site: &Site) -> Self {
        let index = partition.subjects().index();
        let mut entries = Vec::with_capacity(index.membership_count() as usize);
        let mut lengths = Vec::with_capacity(index.subject_count());
        for (_, row) in index.rows() {
            entries.extend_from_slice(row.entries());
            lengths.push(row.entries().len() as u32);
        }
        Self {
            partition: partition.lease().partition,
            structure_offset: Some(site.last_relevant_offset()),
            leavers: partition.subjects().leavers().save(),
            cursor: partition.progress().cursor().clone(),
            was_judged: partition.progress().was_ever_ready(),
            settled_offset: partition.settled_offset(),
            groups: Texts::of(site.ids()),
            subjects: Texts::of(index.keys()),
            lengths,
            entries,
            contacts: index.contacts().save(),
            journal: partition.journal().clone(),
            histories: saved_histories(partition, site),
        }
    }

    pub fn encode(mut self) -> Option<Vec<u8>> {
        let mut in_use = InUse::none_of(self.groups.lengths.len());
        self.visit_groups(&mut |group| in_use.note(group));
        let mut used_ids = Texts::default();
        used_ids.text.reserve(self.groups.text.len());
        for (id, group) in self.groups.iter().zip(numbers(self.groups.lengths.len())) {
            used_ids.push(if in_use.contains(group) { id.ok()? } else { "" });
        }
        self.groups = used_ids;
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
    pub(super) fn intern_groups(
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
    pub(super) fn restore(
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

fn saved_histories(partition: &Partition, site: &Site) -> Vec<SavedHistory> {
    let subjects = partition.subjects();
    // The next reader's structure will be ahead of this checkpoint, so it cannot work out what a
    // quiet subject could lose. That is stored for everyone.
    let saves_all = site.rules().follows_job_changes() && partition.progress().knows_former_state();
    let chosen =
        if saves_all { subjects.index().subjects().collect() } else { subjects.with_state() };
    let no_history = History::default();
    let mut histories = Vec::new();
    for subject in chosen {
        let history = subjects.state(subject).map_or(&no_history, |state| &state.history);
        let mut saved = SavedHistory {
            subject,
            departures: history.departures.clone(),
            marks: history.marks.clone(),
            losses: history.losses.clone(),
            settled_offset: None,
        };
        if saved.losses.is_some() {
            saved.settled_offset = history.settled_offset;
        } else if saves_all {
            let entries = subjects.index().entries(subject);
            let offset = partition.progress().cursor().position();
            let losses = possible_losses(site, site.rules().populations(), entries, offset);
            if !losses.is_empty() {
                saved.losses = Some(losses);
                saved.settled_offset = partition.settled_offset();
            }
        }
        if !history.is_empty() || saved.losses.is_some() {
            histories.push(saved);
        }
    }
    histories
}

/// The structure topic's body. Taking one is quick, and it can be encoded without the engine.
pub struct SavedStructure(SiteContents);

impl SavedStructure {
    pub(super) fn take(site: &Site) -> Self {
        Self(site.contents().clone())
    }

    pub fn encode(&self) -> Option<Vec<u8>> {
        let SiteContents { cursor, last_relevant_offset, ids, structure, full_syncs, cut_off } =
            &self.0;
        let body = (cursor, last_relevant_offset, Texts::of(ids), structure, full_syncs);
        seal(InputPartition::Structure, &(body, cursor.highest_at_begin(), cut_off))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CheckpointError> {
        let (mut body, rest): ((Cursor, i64, Texts, Structure, FullSyncs), _) =
            unseal(InputPartition::Structure, bytes)?;
        let (highest_at_begin, rest) = postcard::take_from_bytes(rest).unwrap_or((None, &[]));
        body.0.restore_highest_at_begin(highest_at_begin);
        let cut_off: CutOff = postcard::from_bytes(rest).unwrap_or_default();
        let (cursor, last_relevant_offset, texts, mut structure, mut full_syncs) = body;
        let mut ids = GroupIds::with_capacity(texts.lengths.len());
        for id in texts.iter() {
            ids.intern(id?);
        }
        let has_distinct_ids = ids.len() == texts.lengths.len();
        if !has_distinct_ids
            || !structure.has_only_known_groups(ids.len())
            || !full_syncs.staged().has_only_known_groups(ids.len())
        {
            return Err(Damaged);
        }
        if cut_off.keys().any(|group| group.index() >= ids.len()) {
            return Err(Damaged);
        }
        structure.reindex();
        full_syncs.reindex();
        let ids = ids.into();
        Ok(Self(SiteContents { cursor, last_relevant_offset, ids, structure, full_syncs, cut_off }))
    }

    pub fn cursor(&self) -> &Cursor {
        &self.0.cursor
    }

    pub(super) fn restore(self) -> SiteContents {
        self.0
    }
}
