//! The names and addresses of one partition's subjects.
//!
//! An event that gives neither keeps what is known. But an id can pass to a new person, who must
//! not get the name and the mail of the one before. The sign of that is a time in no group at all.

use foldhash::{HashMap, HashSet};

use crate::engine::model::{MemberChange, Renumbering, SubjectNumber};

/// Joins a description and an address. The wire layer refuses it in either.
const JOINT: char = '\0';

#[derive(Default)]
pub struct Contacts {
    /// For the subjects that have either.
    joined: HashMap<SubjectNumber, Box<str>>,
    /// Those who came back after being in no group, and whom no event has named since.
    unconfirmed: HashSet<SubjectNumber>,
}

impl Contacts {
    /// A description and an address. Each is empty if it is not known.
    pub fn get(&self, subject: SubjectNumber) -> (&str, &str) {
        self.joined.get(&subject).and_then(|joined| joined.split_once(JOINT)).unwrap_or_default()
    }

    /// Both in one text, as a checkpoint holds them.
    pub fn joined(&self, subject: SubjectNumber) -> Option<&str> {
        self.joined.get(&subject).map(|joined| &**joined)
    }

    pub fn restore(&mut self, subject: SubjectNumber, joined: Box<str>) {
        self.joined.insert(subject, joined);
    }

    /// Keeps what an event says about its subject, who `was_in_no_group` until then.
    #[inline]
    pub fn take(
        &mut self,
        subject: SubjectNumber,
        change: &MemberChange<'_>,
        was_in_no_group: bool,
    ) {
        if was_in_no_group && change.added && self.joined.contains_key(&subject) {
            self.unconfirmed.insert(subject);
        }
        if !change.description.is_empty() || !change.email.is_empty() {
            self.update(subject, change.description, change.email);
        }
    }

    fn update(&mut self, subject: SubjectNumber, description: &str, email: &str) {
        let may_be_new_person = self.unconfirmed.remove(&subject);
        let known = self.get(subject);
        let differs = |given: &str, known: &str| !given.is_empty() && given != known;
        if !differs(description, known.0) && !differs(email, known.1) {
            return;
        }
        let kept = if may_be_new_person { ("", "") } else { known };
        let description = if description.is_empty() { kept.0 } else { description };
        let email = if email.is_empty() { kept.1 } else { email };
        self.joined.insert(subject, format!("{description}{JOINT}{email}").into());
    }

    /// A subject who is let go takes their contact with them.
    pub fn renumber(&mut self, renumbering: &Renumbering<SubjectNumber>) {
        let Self { joined, unconfirmed } = std::mem::take(self);
        for (subject, contact) in joined {
            self.joined.extend(renumbering.get(subject).map(|new| (new, contact)));
        }
        self.unconfirmed.extend(unconfirmed.into_iter().filter_map(|old| renumbering.get(old)));
    }

    /// Call after a snapshot. It ends the contact of each subject that is in no group, and of each
    /// that has come back and that it did not name either.
    pub fn forget_the_gone(&mut self, is_in_no_group: impl Fn(SubjectNumber) -> bool) {
        let unconfirmed = std::mem::take(&mut self.unconfirmed);
        self.joined
            .retain(|subject, _| !is_in_no_group(*subject) && !unconfirmed.contains(subject));
    }
}
