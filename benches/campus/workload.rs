//! A campus that is a pure function of its size, so that nothing of it has to be stored.
//!
//! Groups are numbered: first the populations' trees, then the protected groups, then the rest.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::pb::{self, event::Change};

pub const REQUIREMENTS: u32 = 20;
pub const PROTECTED: u32 = 2_000;
pub const PER_SUBJECT: u32 = 10;
/// A tree of five levels, with three children to a group.
const TREE: u32 = 121;
const LEAVES: u32 = 81;
/// After each tree: the composite, those on leave, and guests who come and go by nesting.
const BLOCK: u32 = TREE + 3;
const FIRST_PROTECTED: u32 = REQUIREMENTS * BLOCK;
const FIRST_PLAIN: u32 = FIRST_PROTECTED + PROTECTED;
/// Subjects at the start of the numbering never leave, so checks about them are allowed.
pub const STAYERS: u32 = 1_000;

#[derive(Clone, Copy)]
pub struct Campus {
    pub subjects: u32,
    pub groups: u32,
}

#[derive(Clone)]
pub enum Event {
    Member { added: bool, group: u32, subject: u32 },
    Structure(Box<Change>),
}

fn random(stream: u64, number: u32) -> Rng {
    Rng::with_seed(Rng::with_seed(stream << 32 | u64::from(number)).u64(..))
}

/// Low numbers are far more likely than high ones.
fn skewed(random: &mut Rng, count: u32) -> u32 {
    (random.f64().powi(3) * f64::from(count)) as u32
}

pub fn group_id(group: u32) -> String {
    uuid::Builder::from_random_bytes(random(1, group).u128(..).to_le_bytes())
        .into_uuid()
        .to_string()
}

pub fn subject_id(subject: u32) -> String {
    format!("{:09}", 100_000_000 + subject)
}

/// Every fourth population is a composite: its tree, less those on leave.
fn is_composite(requirement: u32) -> bool {
    requirement % 4 == 3
}

pub fn requirement_of(protected: u32) -> u32 {
    (protected - FIRST_PROTECTED) % REQUIREMENTS
}

pub fn protected_groups() -> std::ops::Range<u32> {
    FIRST_PROTECTED..FIRST_PLAIN
}

pub fn group_name(group: u32) -> String {
    let (requirement, place) = (group / BLOCK, group % BLOCK);
    let root = if is_composite(requirement) { TREE } else { 0 };
    match group {
        ..FIRST_PROTECTED if place == root => format!("ref:population{requirement}"),
        ..FIRST_PROTECTED => format!("basis:hr:unit{requirement}:part{place}"),
        FIRST_PROTECTED..FIRST_PLAIN => {
            format!("app:service{}:policy:group{group}", requirement_of(group))
        }
        _ => format!("basis:course:school{}:section{group}", group % 500),
    }
}

/// For SQL: each requirement's groups, flattened, and whether being in one lets in or shuts out.
pub fn closure() -> impl Iterator<Item = (u32, u32, bool)> {
    (0..REQUIREMENTS).flat_map(|it| {
        let on_leave = is_composite(it).then_some((it, it * BLOCK + TREE + 1, false));
        (0..TREE).map(move |place| (it, it * BLOCK + place, true)).chain(on_leave)
    })
}

pub fn configuration() -> String {
    let requirement = |it| {
        format!(
            "[requirement.r{it}]\nattribute = 'etc:r{it}'\nrequire_group = 'ref:population{it}'\n"
        )
    };
    (0..REQUIREMENTS).map(requirement).collect()
}

pub fn saved(group: u32, name: String) -> Change {
    Change::GroupSaved(pb::GroupSaved {
        id: group_id(group),
        name,
        types: vec!["manual".into()],
        ..Default::default()
    })
}

fn nesting(nested: bool, parent: u32, child: u32) -> Change {
    let nesting = pb::Nesting { parent: group_id(parent), child: group_id(child) };
    if nested { Change::GroupNested(nesting) } else { Change::GroupUnnested(nesting) }
}

pub fn assigned(requirement: u32, folder: String) -> Change {
    let owner = Some(pb::assignment::Owner::Folder(folder));
    Change::AttributeAssigned(pb::Assignment { attribute: format!("etc:r{requirement}"), owner })
}

impl Campus {
    pub fn memberships(self) -> u64 {
        u64::from(self.subjects) * u64::from(PER_SUBJECT)
    }

    pub fn structure(self) -> impl Iterator<Item = Change> {
        let links = (0..REQUIREMENTS).flat_map(|it| {
            let base = it * BLOCK;
            let factors = pb::Factors { left: group_id(base), right: group_id(base + TREE + 1) };
            let operation = Some(pb::composite_set::Operation::Complement(factors));
            let composite =
                Change::CompositeSet(pb::CompositeSet { group: group_id(base + TREE), operation });
            let tree =
                (1..TREE).map(move |place| nesting(true, base + (place - 1) / 3, base + place));
            tree.chain(is_composite(it).then_some(composite))
                .chain([assigned(it, format!("app:service{it}"))])
        });
        (0..self.groups).map(|group| saved(group, group_name(group))).chain(links)
    }

    /// A subject's groups: first a leaf of their population, and for every second subject, next
    /// a group that this population protects. A few are on leave, and hold no such group.
    pub fn groups_of(self, subject: u32) -> [u32; PER_SUBJECT as usize] {
        let random = &mut random(2, subject);
        let requirement = skewed(random, REQUIREMENTS);
        let mut groups =
            [requirement * BLOCK + TREE - LEAVES + random.u32(..LEAVES); PER_SUBJECT as usize];
        for at in 1..groups.len() {
            while groups[..at].contains(&groups[at]) {
                groups[at] = FIRST_PLAIN + skewed(random, self.groups - FIRST_PLAIN);
            }
        }
        match subject % 200 {
            1 => groups[1] = requirement * BLOCK + TREE + 1,
            3 => groups[1] = (requirement + 1) % REQUIREMENTS * BLOCK + TREE + 2,
            even if even % 2 == 0 => {
                groups[1] = FIRST_PROTECTED
                    + skewed(random, PROTECTED / REQUIREMENTS) * REQUIREMENTS
                    + requirement
            }
            _ => {}
        }
        groups
    }

    /// Every subject once, in an order that no cache can follow.
    fn scattered(self, number: u32) -> u32 {
        (u64::from(number) * 2_654_435_761 % u64::from(self.subjects)) as u32
    }

    /// All memberships. One subject's are as far apart as they can be.
    pub fn load(self) -> impl Iterator<Item = Event> {
        let round = move |at| {
            (0..self.subjects).map(move |it| self.scattered(it)).map(move |subject| (subject, at))
        };
        (0..PER_SUBJECT as usize).flat_map(round).map(move |(subject, at)| Event::Member {
            added: true,
            group: self.groups_of(subject)[at],
            subject,
        })
    }
}

/// Endless changes: 1% departures, 0.1% structure changes, and the rest adds and removals.
pub struct Stream {
    campus: Campus,
    random: Rng,
    departures: u32,
    /// What has been added, to be removed again.
    added: std::collections::VecDeque<(u32, u32)>,
    /// The group and subject of every removal that the departures so far call for.
    pub expected: BTreeSet<(u32, u32)>,
    pub departed: BTreeSet<u32>,
}

impl Stream {
    pub fn new(campus: Campus) -> Self {
        Self {
            campus,
            random: random(3, 0),
            departures: 0,
            added: Default::default(),
            expected: BTreeSet::new(),
            departed: BTreeSet::new(),
        }
    }

    fn departure(&mut self) -> Event {
        let subject = loop {
            self.departures += 1;
            match self.campus.scattered(self.departures) {
                ..STAYERS => {}
                subject => break subject,
            }
        };
        let groups = self.campus.groups_of(subject);
        self.expected
            .extend(protected_groups().contains(&groups[1]).then_some((groups[1], subject)));
        self.departed.insert(subject);
        Event::Member { added: false, group: groups[0], subject }
    }

    /// One in twenty changes a population, and so makes eligd look through the whole index.
    fn structure(&mut self) -> Change {
        let random = &mut self.random;
        let (group, other) = (
            random.u32(FIRST_PLAIN..self.campus.groups),
            random.u32(FIRST_PLAIN..self.campus.groups),
        );
        match (random.u8(..20), random.u32(..REQUIREMENTS) * BLOCK) {
            (0, base) => nesting(random.bool(), base + 1, base + TREE + 2),
            (1..10, _) => nesting(true, group, other),
            _ => saved(group, format!("{}-{}", group_name(group), random.u16(..))),
        }
    }

    pub fn event(&mut self) -> Event {
        let roll = self.random.u16(..1_000);
        let undone =
            (roll >= 505 && self.added.len() > 50_000).then(|| self.added.pop_front()).flatten();
        match (roll, undone) {
            (0, _) => Event::Structure(self.structure().into()),
            (1..=10, _) => self.departure(),
            (_, Some((group, subject))) => Event::Member { added: false, group, subject },
            _ => {
                let group =
                    FIRST_PLAIN + skewed(&mut self.random, self.campus.groups - FIRST_PLAIN);
                let subject = self.random.u32(..self.campus.subjects);
                self.added.push_back((group, subject));
                Event::Member { added: true, group, subject }
            }
        }
    }
}
