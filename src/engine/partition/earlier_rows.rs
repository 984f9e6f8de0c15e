//! Lets an index be copied in slices, with events in between, as it was at one moment.
//!
//! Before a subject first changes, what the index has of them is put aside here. The copy takes that,
//! and reads everyone else from the index itself.

use std::sync::{Arc, Weak};

use foldhash::HashMap;

use crate::engine::model::{Entry, Number, SubjectNumber};

/// The moment that a copy shows. Once this is dropped, the index puts nothing more aside.
pub struct Moment(Arc<()>);

/// What an index has of one subject.
pub struct RowView<'a> {
    pub entries: &'a [Entry],
    pub contact: Option<&'a str>,
}

struct EarlierRow {
    entries: Box<[Entry]>,
    contact: Option<Box<str>>,
}

/// The subjects who have changed since a moment, as they were then.
pub struct EarlierRows {
    moment: Weak<()>,
    /// Those with later numbers are new since, and are not copied.
    subject_count: usize,
    rows: HashMap<SubjectNumber, EarlierRow>,
}

impl EarlierRows {
    pub fn begin(subject_count: usize) -> (Self, Moment) {
        let moment = Moment(Arc::new(()));
        (
            Self { moment: Arc::downgrade(&moment.0), subject_count, rows: HashMap::default() },
            moment,
        )
    }

    pub fn are_for(&self, moment: &Moment) -> bool {
        self.moment.ptr_eq(&Arc::downgrade(&moment.0))
    }

    /// False once the copy has been finished or given up.
    pub fn are_wanted(&self) -> bool {
        self.moment.strong_count() > 0
    }

    /// Takes a subject who is about to change. Only the first call for each counts.
    pub fn put_aside(&mut self, subject: SubjectNumber, row: RowView<'_>) {
        if subject.index() < self.subject_count {
            self.rows.entry(subject).or_insert_with(|| EarlierRow {
                entries: row.entries.into(),
                contact: row.contact.map(Box::from),
            });
        }
    }

    /// None if the subject has not changed.
    pub fn get(&self, subject: SubjectNumber) -> Option<RowView<'_>> {
        let row = self.rows.get(&subject)?;
        Some(RowView { entries: &row.entries, contact: row.contact.as_deref() })
    }
}
