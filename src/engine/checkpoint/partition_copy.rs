//! Takes a partition's checkpoint in slices, between which events and decisions go on.
//!
//! The checkpoint shows the moment at which it was begun. The small parts are copied then. The index,
//! which is nearly all of it, keeps what the later slices need of any subject who changes meanwhile.

use std::collections::BTreeMap;
use std::ops::Range;

use super::format::Texts;
use super::partition::{SavedHistory, SavedPartition};
use crate::engine::model::{ByGroup, GroupNumber, Marks, Number, SubjectNumber, numbers};
use crate::engine::partition::{Moment, Partition, Partitions, possible_losses};
use crate::engine::structure::Site;

/// A slice has this many subjects, and as many ids of groups. In tests it is tiny, so that each of
/// them meets the edges.
const COPIED_AT_ONCE: usize = if cfg!(test) { 3 } else { 2_048 };

/// How a copy stands after a slice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Copied {
    Partly,
    Wholly,
    /// It cannot be finished: the partition has merged a snapshot, has given out new numbers, has
    /// been given up, or is being copied anew.
    Spoiled,
}

/// A checkpoint that is being taken.
pub struct PartitionCopy {
    saved: SavedPartition,
    /// Unset once the copy is whole.
    moment: Option<Moment>,
    /// How many there were at that moment. Later ones have higher numbers.
    subject_count: usize,
    group_count: usize,
    /// Set if it is to hold what each quiet subject could lose by a job change. The next reader's
    /// structure will be ahead of the checkpoint, so that reader cannot work it out.
    site_for_losses: Option<Site>,
}

impl PartitionCopy {
    /// The partition must not have changed since `moment`.
    pub(in crate::engine) fn begin(partition: &Partition, site: &Site, moment: Moment) -> Self {
        let index = partition.subjects().index();
        let saved = SavedPartition {
            partition: partition.lease().partition,
            structure_offset: Some(site.last_relevant_offset()),
            leavers: partition.subjects().leavers().save(),
            cursor: partition.progress().cursor().clone(),
            was_judged: partition.progress().was_ever_ready(),
            settled_offset: partition.settled_offset(),
            groups: Texts::with_room_for(site.ids()),
            subjects: Texts::with_room_for(index.keys()),
            lengths: Vec::with_capacity(index.subject_count()),
            entries: Vec::with_capacity(index.membership_count() as usize),
            contacts: Vec::new(),
            journal: partition.journal().clone(),
            histories: histories(partition),
        };
        let saves_losses =
            site.rules().follows_job_changes() && partition.progress().knows_former_state();
        Self {
            saved,
            moment: Some(moment),
            subject_count: index.subject_count(),
            group_count: site.ids().len(),
            site_for_losses: if saves_losses { Some(site.copy()) } else { None },
        }
    }

    pub(in crate::engine) fn take_slice(&mut self, site: &Site, partitions: &Partitions) -> Copied {
        let Some(moment) = &self.moment else { return Copied::Wholly };
        let saved = &mut self.saved;
        let Some(partition) = partitions.get(&saved.partition) else { return Copied::Spoiled };
        let index = partition.subjects().index();
        let Some(row_of) = index.rows_at(moment) else { return Copied::Spoiled };
        for place in next_slice(saved.subjects.count(), self.subject_count) {
            let subject = SubjectNumber::from_index(place);
            let row = row_of(subject);
            saved.subjects.push(index.keys().get(subject));
            saved.entries.extend_from_slice(row.entries);
            saved.lengths.push(row.entries.len() as u32);
            saved.contacts.extend(row.contact.map(|contact| (subject, contact.into())));
        }
        for place in next_slice(saved.groups.count(), self.group_count) {
            saved.groups.push(site.ids().get(GroupNumber::from_index(place)));
        }
        if saved.subjects.count() < self.subject_count || saved.groups.count() < self.group_count {
            return Copied::Partly;
        }
        self.moment = None;
        Copied::Wholly
    }

    /// This is the slow part, and needs no engine. None unless the copy is whole.
    pub fn encode(self) -> Option<Vec<u8>> {
        let Self { mut saved, moment: None, site_for_losses, .. } = self else { return None };
        if let Some(site) = site_for_losses {
            add_possible_losses(&mut saved, &site);
        }
        saved.encode()
    }
}

fn next_slice(copied: usize, count: usize) -> Range<usize> {
    copied..count.min(copied + COPIED_AT_ONCE)
}

/// Those that have anything in them, in the order of the index.
fn histories(partition: &Partition) -> Vec<SavedHistory> {
    let mut histories = Vec::new();
    for (subject, state) in partition.subjects().states() {
        let history = &state.history;
        if !history.is_empty() {
            histories.push(SavedHistory {
                subject,
                departures: history.departures.clone(),
                marks: history.marks.clone(),
                losses: history.losses.clone(),
                settled_offset: if history.losses.is_some() {
                    history.settled_offset
                } else {
                    None
                },
            });
        }
    }
    histories.sort_unstable_by_key(|history| history.subject);
    histories
}

/// Gives each subject whose losses are not being tracked those that they could go on to have.
fn add_possible_losses(saved: &mut SavedPartition, site: &Site) {
    let mut histories = BTreeMap::new();
    for history in saved.histories.drain(..) {
        histories.insert(history.subject, history);
    }
    let mut rest = &saved.entries[..];
    for (subject, &length) in numbers(saved.lengths.len()).zip(&saved.lengths) {
        let (entries, after) = rest.split_at(length as usize);
        rest = after;
        let losses =
            possible_losses(site, site.rules().populations(), entries, saved.cursor.position());
        if losses.is_empty() {
            continue;
        }
        let history = histories.entry(subject).or_insert_with(|| SavedHistory {
            subject,
            departures: ByGroup::new(),
            marks: Marks::new(),
            losses: None,
            settled_offset: None,
        });
        if history.losses.is_none() {
            history.losses = Some(losses);
            history.settled_offset = saved.settled_offset;
        }
    }
    saved.histories = histories.into_values().collect();
}
