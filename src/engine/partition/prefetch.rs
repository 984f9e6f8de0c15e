//! Looks up a batch's groups and subjects together, so that their cache misses overlap.

use super::index::{Index, join_key};
use crate::engine::model::{GroupIds, GroupNumber, MemberChange, Names, SubjectNumber, same};

/// The likely numbers of an event's group and subject. Each is checked before it is used.
#[derive(Clone, Copy, Default)]
pub struct Prefetched {
    group: Option<GroupNumber>,
    subject: Option<SubjectNumber>,
}

impl Prefetched {
    /// The group's number, if it is indeed that of this id.
    #[inline]
    pub fn group_if_right(self, ids: &GroupIds, id: &str) -> Option<GroupNumber> {
        let group = self.group?;
        if same(ids.bytes(group)?, id.as_bytes()) { Some(group) } else { None }
    }

    pub fn likely_subject(self) -> Option<SubjectNumber> {
        self.subject
    }
}

/// Takes, for each record, its change of membership and the index that it is for, if it has both.
/// Also brings into the processor's cache what applying them will touch.
pub fn prefetch<'a>(
    ids: &GroupIds,
    records: impl ExactSizeIterator<Item = Option<(&'a Index, &'a MemberChange<'a>)>>,
) -> Vec<Prefetched> {
    let count = records.len();
    let mut key = String::new();
    let mut groups = Vec::with_capacity(count);
    let mut subjects = Vec::with_capacity(count);
    let mut places = Vec::with_capacity(count);
    for (place, record) in records.enumerate() {
        let Some((index, change)) = record else { continue };
        groups.push((ids, ids.hash(change.group)));
        subjects
            .push((index.keys(), index.keys().hash(join_key(&mut key, change.source, change.id))));
        places.push((place, index));
    }
    let mut prefetched = vec![Prefetched::default(); count];
    let mut read_from_rows = false;
    let numbers = Names::prefetch(&groups).into_iter().zip(Names::prefetch(&subjects));
    for ((place, index), (group, subject)) in places.into_iter().zip(numbers) {
        prefetched[place] = Prefetched { group, subject };
        read_from_rows |= subject.is_some_and(|subject| index.row(subject).is_unreviewed);
    }
    std::hint::black_box(read_from_rows);
    prefetched
}
