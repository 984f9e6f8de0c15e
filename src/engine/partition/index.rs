//! One partition's memberships: for each subject, a short sorted list of entries.

use std::ops::Range;

use smallvec::SmallVec;

use super::contacts::Contacts;
use super::earlier_rows::{EarlierRows, Moment, RowView};
use crate::engine::model::{
    Entry, Flags, GroupNumber, InUse, MemberChange, Names, Number, Person, Renumbering, Subject,
    SubjectNumber, ValueNumber, entry_of, flag_of, numbers, same, staged,
};

/// Joins two texts into one. The wire layer refuses it in any name.
const JOINT: char = '\0';

/// One subject's memberships. It is the size of a cache line, so that a typical subject costs one
/// cache miss and no allocation. The room that is left holds three notes for other parts.
#[derive(Default)]
#[repr(align(64))]
pub struct Row {
    /// In the order of their groups.
    entries: SmallVec<[Entry; 12]>,
    /// For the failsafe's counts: the set of populations that the subject is counted in.
    pub(super) population_set: ValueNumber,
    /// For the quiet rule: there has been an event since the subject was last reviewed.
    pub(super) is_unreviewed: bool,
    /// For `Subjects`: the subject has a state. This spares most events a search for it.
    pub(super) has_state: bool,
}

impl Row {
    #[inline]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline]
    pub fn is_in_any_group(&self) -> bool {
        self.entries.iter().any(|entry| entry.is_current())
    }

    pub fn is_direct_member(&self, group: GroupNumber) -> bool {
        entry_of(&self.entries, group).is_some_and(|entry| entry.is_direct())
    }

    fn search(&self, group: GroupNumber) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&group, |entry| entry.group())
    }

    /// Sets or clears a flag, and says whether that changed anything.
    fn set(&mut self, group: GroupNumber, flag: Flags, on: bool) -> bool {
        match self.search(group) {
            Ok(place) => {
                let old = self.entries[place].flags();
                let new = if on { old | flag } else { old & !flag };
                if new == 0 {
                    self.entries.remove(place);
                    if self.entries.spilled() && self.entries.len() < self.entries.capacity() / 4 {
                        self.entries.shrink_to_fit();
                    }
                } else {
                    self.entries[place] = Entry::new(group, new);
                }
                new != old
            }
            Err(_) if !on => false,
            Err(place) => {
                // Doubling would leave a third of a large index unused.
                let length = self.entries.len();
                if length == self.entries.capacity() {
                    self.entries.reserve_exact((length / 4).max(6));
                }
                self.entries.insert(place, Entry::new(group, flag));
                true
            }
        }
    }
}

/// Who is in which group, for the subjects of one partition.
#[derive(Default)]
pub struct Index {
    /// Source and id, joined.
    keys: Names<SubjectNumber>,
    rows: Vec<Row>,
    contacts: Contacts,
    /// Direct and derived memberships, each counted.
    memberships: u64,
    /// Room to join a key in.
    key_buffer: String,
    /// Set while a copy is being made. Whatever changes one subject must first call
    /// [`Self::put_aside`], and whatever changes many must unset this, which spoils the copy.
    earlier: Option<EarlierRows>,
}

/// Puts the key of a subject in `buffer`.
pub fn join_key<'a>(buffer: &'a mut String, source: &str, id: &str) -> &'a str {
    buffer.clear();
    buffer.push_str(source);
    buffer.push(JOINT);
    buffer.push_str(id);
    buffer
}

fn split(joined: &str) -> (&str, &str) {
    joined.split_once(JOINT).unwrap_or((joined, ""))
}

/// How many memberships a pair of flags stands for. This is quicker than counting bits, on a
/// processor that is not known to have the instruction.
#[inline]
pub fn memberships_in(flags: Flags) -> u64 {
    u64::from(flags - (flags >> 1))
}

/// Reading the index.
impl Index {
    #[inline]
    pub fn row(&self, subject: SubjectNumber) -> &Row {
        &self.rows[subject.index()]
    }

    #[inline]
    pub fn entries(&self, subject: SubjectNumber) -> &[Entry] {
        self.row(subject).entries()
    }

    pub fn rows(&self) -> impl Iterator<Item = (SubjectNumber, &Row)> {
        numbers(self.rows.len()).zip(&self.rows)
    }

    pub fn subjects(&self) -> impl Iterator<Item = SubjectNumber> + use<> {
        numbers(self.rows.len())
    }

    /// Those that the index has gained since it had `count`.
    pub fn subjects_from(&self, count: usize) -> impl Iterator<Item = SubjectNumber> + use<> {
        (count..self.rows.len()).map(SubjectNumber::from_index)
    }

    /// Places that together cover every subject, at most `size` in each.
    pub fn slices(&self, size: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = self.rows.len();
        (0..count).step_by(size).map(move |start| start..count.min(start.saturating_add(size)))
    }

    pub fn subject_count(&self) -> usize {
        self.rows.len()
    }

    pub fn membership_count(&self) -> u64 {
        self.memberships
    }

    pub fn keys(&self) -> &Names<SubjectNumber> {
        &self.keys
    }

    pub fn contacts(&self) -> &Contacts {
        &self.contacts
    }

    pub fn find(&self, subject: &Subject) -> Option<SubjectNumber> {
        self.keys.find(join_key(&mut String::new(), &subject.source, &subject.id))
    }

    pub fn source(&self, subject: SubjectNumber) -> &str {
        split(self.keys.get(subject)).0
    }

    pub fn source_and_id(&self, subject: SubjectNumber) -> (&str, &str) {
        split(self.keys.get(subject))
    }

    pub fn subject(&self, subject: SubjectNumber) -> Subject {
        let (source, id) = split(self.keys.get(subject));
        Subject::new(source, id)
    }

    pub fn person(&self, subject: SubjectNumber) -> Person {
        let (description, email) = self.contacts.get(subject);
        Person {
            subject: self.subject(subject),
            description: description.into(),
            email: email.into(),
        }
    }

    /// Whether this number stands for the subject of the change.
    fn is_subject_of(&self, subject: SubjectNumber, change: &MemberChange<'_>) -> bool {
        let key = self.keys.bytes(subject).unwrap_or_default();
        let Some((source, [joint, id @ ..])) = key.split_at_checked(change.source.len()) else {
            return false;
        };
        *joint == JOINT as u8
            && same(source, change.source.as_bytes())
            && same(id, change.id.as_bytes())
    }
}

/// Changing it.
impl Index {
    pub fn with_capacity(subjects: usize) -> Self {
        Self {
            keys: Names::with_capacity(subjects),
            rows: Vec::with_capacity(subjects),
            ..Self::default()
        }
    }

    /// Adds a subject from a checkpoint. None if the index has that key already.
    pub fn restore_subject(
        &mut self,
        key: &str,
        entries: impl ExactSizeIterator<Item = Entry>,
    ) -> Option<SubjectNumber> {
        let subject = self.keys.intern(key);
        if subject.index() != self.rows.len() {
            return None;
        }
        let mut row = Row::default();
        row.entries.reserve_exact(entries.len());
        for entry in entries {
            self.memberships += memberships_in(entry.current_flags());
            row.entries.push(entry);
        }
        row.entries.sort_unstable();
        self.rows.push(row);
        Some(subject)
    }

    pub fn restore_contact(&mut self, subject: SubjectNumber, contact: Box<str>) {
        self.contacts.restore(subject, contact);
    }

    #[inline]
    pub(super) fn row_mut(&mut self, subject: SubjectNumber) -> &mut Row {
        &mut self.rows[subject.index()]
    }

    pub(super) fn rows_mut(
        &mut self,
        places: Range<usize>,
    ) -> impl Iterator<Item = (SubjectNumber, &mut Row)> {
        places.clone().map(SubjectNumber::from_index).zip(&mut self.rows[places])
    }

    /// Finds a subject's number, or gives it the next one.
    pub fn intern(&mut self, source: &str, id: &str) -> SubjectNumber {
        let subject = self.keys.intern(join_key(&mut self.key_buffer, source, id));
        if subject.index() == self.rows.len() {
            self.rows.push(Row::default());
        }
        subject
    }

    /// Interns an event's subject, whose number is `likely` known, and keeps any description or
    /// address that the event gives.
    pub fn take_subject(
        &mut self,
        change: &MemberChange<'_>,
        likely: Option<SubjectNumber>,
    ) -> SubjectNumber {
        let subject = match likely {
            Some(subject) if self.is_subject_of(subject, change) => subject,
            _ => self.intern(change.source, change.id),
        };
        self.put_aside(subject);
        self.contacts.take(subject, change, self.rows[subject.index()].entries.is_empty());
        subject
    }

    /// Call once a snapshot has been merged.
    pub fn forget_contacts_of_the_gone(&mut self) {
        self.earlier = None;
        self.contacts.forget_the_gone(|subject| self.rows[subject.index()].entries.is_empty());
    }

    /// Applies a change from the stream, and says whether it was news.
    pub fn apply(
        &mut self,
        subject: SubjectNumber,
        group: GroupNumber,
        change: &MemberChange<'_>,
    ) -> bool {
        self.put_aside(subject);
        let is_news = self.row_mut(subject).set(group, flag_of(change), change.added);
        if is_news && change.added {
            self.memberships += 1;
        } else if is_news {
            self.memberships -= 1;
        }
        is_news
    }

    /// Applies a snapshot's row, beside the current memberships.
    pub fn stage(&mut self, subject: SubjectNumber, group: GroupNumber, change: &MemberChange<'_>) {
        self.put_aside(subject);
        self.row_mut(subject).set(group, staged(flag_of(change)), change.added);
    }

    /// Ends a snapshot for the subjects at these places. Every entry, in the order of the index, gets
    /// the current flags that `resolve` gives it, and loses its staged ones.
    pub fn resolve_staged(
        &mut self,
        places: Range<usize>,
        mut resolve: impl FnMut(SubjectNumber, Entry) -> Flags,
    ) {
        self.earlier = None;
        let mut memberships = self.memberships;
        for (subject, row) in self.rows_mut(places) {
            let mut has_empty_entry = false;
            for entry in &mut row.entries {
                let flags = resolve(subject, *entry);
                memberships -= memberships_in(entry.current_flags());
                memberships += memberships_in(flags);
                has_empty_entry |= flags == 0;
                *entry = Entry::new(entry.group(), flags);
            }
            if has_empty_entry {
                row.entries.retain(|entry| entry.is_current());
            }
        }
        self.memberships = memberships;
    }
}

/// Being copied while events go on.
impl Index {
    /// Spoils any copy that is under way.
    pub fn begin_copy(&mut self) -> Moment {
        let (earlier, moment) = EarlierRows::begin(self.rows.len());
        self.earlier = Some(earlier);
        moment
    }

    /// A way to look up each subject as they were at that moment. None if the copy is spoiled.
    pub fn rows_at<'a>(
        &'a self,
        moment: &Moment,
    ) -> Option<impl Fn(SubjectNumber) -> RowView<'a> + use<'a>> {
        let earlier = self.earlier.as_ref().filter(|earlier| earlier.are_for(moment))?;
        Some(move |subject| earlier.get(subject).unwrap_or_else(|| self.view(subject)))
    }

    fn view(&self, subject: SubjectNumber) -> RowView<'_> {
        RowView { entries: self.entries(subject), contact: self.contacts.joined(subject) }
    }

    #[inline]
    fn put_aside(&mut self, subject: SubjectNumber) {
        if self.earlier.is_none() {
            return;
        }
        if let Some(mut earlier) = self.earlier.take()
            && earlier.are_wanted()
        {
            earlier.put_aside(subject, self.view(subject));
            self.earlier = Some(earlier);
        }
    }
}

/// Letting go of subjects and groups.
impl Index {
    /// Those who are in a group, if only in an open snapshot, or have a state.
    pub fn subjects_in_use(&self) -> InUse<SubjectNumber> {
        let mut in_use = InUse::none_of(self.rows.len());
        for (subject, row) in self.rows() {
            if !row.entries.is_empty() || row.has_state {
                in_use.note(subject);
            }
        }
        in_use
    }

    pub fn renumber_subjects(&mut self, renumbering: &Renumbering<SubjectNumber>) {
        self.earlier = None;
        self.keys = self.keys.renumbered(renumbering);
        let mut subjects = self.subjects();
        self.rows.retain(|_| subjects.next().and_then(|old| renumbering.get(old)).is_some());
        self.rows.shrink_to_fit();
        self.contacts.renumber(renumbering);
    }

    pub fn note_groups(&self, in_use: &mut InUse<GroupNumber>) {
        for entry in self.rows.iter().flat_map(Row::entries) {
            in_use.note(entry.group());
        }
    }

    pub fn renumber_groups(&mut self, renumbering: &Renumbering<GroupNumber>) {
        self.earlier = None;
        for row in &mut self.rows {
            // The order is kept, so below a group that keeps its number all do.
            for entry in row.entries.iter_mut().rev() {
                let new = renumbering.of(entry.group());
                if new == entry.group() {
                    break;
                }
                *entry = Entry::new(new, entry.flags());
            }
        }
    }
}
