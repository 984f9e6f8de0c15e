//! The rules, worked out from scratch at every question. It shares no code with the engine.

use std::collections::{BTreeMap, BTreeSet};

pub const GROUPS: usize = 10;
pub const FOLDERS: usize = 3;
pub const SUBJECTS: [(&str, &str); 8] = [
    ("ldap", "a"),
    ("ldap", "b"),
    ("ldap", "c"),
    ("ldap", "d"),
    ("ldap", "A"),
    ("svc", "a"),
    ("g:isa", "e"),
    ("g:gsa", "f"),
];

/// One bit for each subject.
type Members = u32;

/// A group and a subject, by number.
pub type Pair = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Save {
        group: usize,
        name: &'static str,
        kind: &'static str,
        disabled: bool,
    },
    Delete {
        group: usize,
    },
    SaveFolder {
        folder: usize,
        name: &'static str,
    },
    DeleteFolder {
        folder: usize,
    },
    Nest {
        parent: usize,
        child: usize,
        on: bool,
    },
    /// Union, intersection or complement, and the two factors.
    Compose {
        group: usize,
        definition: Option<(u8, usize, usize)>,
    },
    AssignGroup {
        rule: usize,
        group: usize,
        on: bool,
    },
    AssignFolder {
        rule: usize,
        folder: usize,
        on: bool,
    },
    Member {
        group: usize,
        subject: usize,
        derived: bool,
        on: bool,
    },
}

/// A folder that was never saved has its id as its name.
pub const FOLDER_IDS: [&str; FOLDERS] = ["app", "f1", "f2"];

#[derive(Clone, Debug, Default)]
pub struct Rule {
    pub required: &'static str,
    pub by_folder: bool,
    pub read_only: bool,
    pub grace: i64,
    pub exclude_types: Vec<&'static str>,
    pub only_type: Option<&'static str>,
    /// A plain word, which is also a regular expression.
    pub exclude_word: Option<&'static str>,
    pub ignore_source: Option<&'static str>,
    pub only_source: Option<&'static str>,
    pub allowed_source: Option<&'static str>,
    pub watched: Option<&'static str>,
}

#[derive(Clone, Default)]
struct Group {
    saved: Option<(&'static str, &'static str)>,
    dead: bool,
    deleted: bool,
    composite: Option<(u8, usize, usize)>,
    direct: Members,
    derived: Members,
}

#[derive(Clone, Default)]
pub struct Model {
    pub rules: Vec<Rule>,
    groups: [Group; GROUPS],
    folders: [Option<&'static str>; FOLDERS],
    nestings: BTreeSet<(usize, usize)>,
    on_groups: BTreeSet<(usize, usize)>,
    on_folders: BTreeSet<(usize, usize)>,
    marks: BTreeSet<(Pair, usize)>,
    /// A group on a composite's cycle has no defined members. With this set, those that it had
    /// before and lacks after have lost it, which a reader may or may not get to see.
    pub sees_through_cycles: bool,
    before_cycle: [Members; GROUPS],
}

fn under(name: &str, folder: &str) -> bool {
    name.starts_with(&format!("{folder}:"))
}

fn put<T: Ord>(set: &mut BTreeSet<T>, item: T, on: bool) {
    _ = if on { set.insert(item) } else { set.remove(&item) };
}

fn each(members: Members) -> impl Iterator<Item = usize> {
    (0..SUBJECTS.len()).filter(move |subject| members >> subject & 1 == 1)
}

impl Model {
    pub fn new(rules: Vec<Rule>) -> Self {
        Self { rules, ..Self::default() }
    }

    pub fn apply(&mut self, op: Op) {
        let before = self.rules.iter().any(|rule| rule.watched.is_some()).then(|| self.clone());
        match op {
            Op::Save { group, name, kind, disabled } => {
                let group = &mut self.groups[group];
                (group.saved, group.dead, group.deleted) = (Some((name, kind)), disabled, false);
            }
            Op::Delete { group } => {
                let it = &mut self.groups[group];
                (it.dead, it.deleted, it.composite) = (true, true, None);
                self.nestings.retain(|&(parent, child)| parent != group && child != group);
                self.on_groups.retain(|it| it.1 != group);
            }
            Op::SaveFolder { folder, name } => self.folders[folder] = Some(name),
            Op::DeleteFolder { folder } => {
                self.folders[folder] = None;
                self.on_folders.retain(|it| it.1 != folder);
            }
            Op::Nest { parent, child, on } => put(&mut self.nestings, (parent, child), on),
            Op::Compose { group, definition } => self.groups[group].composite = definition,
            Op::AssignGroup { rule, group, on } => put(&mut self.on_groups, (rule, group), on),
            Op::AssignFolder { rule, folder, on } => put(&mut self.on_folders, (rule, folder), on),
            Op::Member { group, subject, derived, on } => {
                let it = &mut self.groups[group];
                let members = if derived { &mut it.derived } else { &mut it.direct };
                *members = *members & !(1 << subject) | Members::from(on) << subject;
                self.marks.retain(|mark| derived || mark.0 != (group, subject));
            }
        }
        before.into_iter().for_each(|before| self.mark_movers(&before));
    }

    pub fn forget_marks(&mut self) {
        self.marks.clear();
    }

    fn mark_movers(&mut self, before: &Self) {
        for (rule, folder) in
            (0..self.rules.len()).filter_map(|it| Some((it, before.rules[it].watched?)))
        {
            let watched = |model: &Self, group: usize| {
                model.groups[group].saved.is_some_and(|(name, _)| under(name, folder))
                    && !model.is_tangled(group)
            };
            let mut movers = 0;
            for group in 0..GROUPS {
                if watched(before, group) {
                    self.before_cycle[group] = before.effective(group);
                }
                let was_tangled = self.sees_through_cycles && before.is_tangled(group);
                if watched(self, group) && (watched(before, group) || was_tangled) {
                    movers |= self.before_cycle[group] & !self.effective(group);
                }
            }
            for group in (0..GROUPS)
                .filter(|&it| movers != 0 && before.applies(rule, it) && self.applies(rule, it))
                .collect::<Vec<_>>()
            {
                let holders = movers & before.groups[group].direct & self.groups[group].direct;
                self.marks.extend(each(holders).map(|subject| ((group, subject), rule)));
            }
        }
    }

    pub fn live_name(&self, group: usize) -> Option<&'static str> {
        Some(self.groups[group].saved.filter(|_| !self.groups[group].dead)?.0)
    }

    pub fn is_direct(&self, (group, subject): Pair) -> bool {
        self.groups[group].direct >> subject & 1 == 1
    }

    /// The groups that members can flow up from, `group` included.
    fn below(&self, group: usize, through_factors: bool) -> Vec<usize> {
        let (mut found, mut next) = (vec![group], 0);
        while let Some(&parent) = found.get(next) {
            next += 1;
            let composite = self.groups[parent].composite.filter(|_| through_factors);
            let children = self.nestings.range((parent, 0)..(parent + 1, 0)).map(|it| it.1);
            for input in children.chain(composite.into_iter().flat_map(|it| [it.1, it.2])) {
                if !self.groups[parent].dead && !found.contains(&input) {
                    found.push(input);
                }
            }
        }
        found.retain(|&it| !self.groups[it].dead);
        found
    }

    fn is_tangled(&self, group: usize) -> bool {
        self.below(group, true).into_iter().any(|it| {
            let factors =
                self.groups[it].composite.into_iter().flat_map(|(_, left, right)| [left, right]);
            factors.into_iter().any(|factor| self.below(factor, true).contains(&it))
        })
    }

    fn effective(&self, group: usize) -> Members {
        self.below(group, false).into_iter().map(|it| &self.groups[it]).fold(0, |members, it| {
            let composed = it.composite.map_or(0, |(operation, left, right)| {
                let (left, right) = (self.effective(left), self.effective(right));
                [left | right, left & right, left & !right][operation as usize]
            });
            members | it.direct | it.derived | composed
        })
    }

    /// None if the rule is broken.
    pub fn population(&self, rule: usize) -> Option<Members> {
        let Rule { required, by_folder, .. } = self.rules[rule];
        let named = |name| if by_folder { under(name, required) } else { name == required };
        let roots: Vec<_> =
            (0..GROUPS).filter(|&it| self.live_name(it).is_some_and(named)).collect();
        let broken = roots.is_empty()
            || !by_folder && roots.len() > 1
            || roots.iter().any(|&it| self.is_tangled(it));
        (!broken).then(|| roots.iter().fold(0, |members, &it| members | self.effective(it)))
    }

    fn applies(&self, number: usize, group: usize) -> bool {
        let (rule, it) = (&self.rules[number], &self.groups[group]);
        let Some((name, kind)) = it.saved.filter(|_| !it.dead && it.composite.is_none()) else {
            return false;
        };
        let covers =
            |folder: usize| under(name, self.folders[folder].unwrap_or(FOLDER_IDS[folder]));
        (self.on_groups.contains(&(number, group))
            || self.on_folders.iter().any(|it| it.0 == number && covers(it.1)))
            && !rule.exclude_types.contains(&kind)
            && rule.only_type.is_none_or(|only| only == kind)
            && rule.exclude_word.is_none_or(|word| !name.contains(word))
    }

    /// The rules that each membership in violation fails.
    pub fn violations(&self, with_marks: bool) -> BTreeMap<Pair, Vec<usize>> {
        let mut violations = BTreeMap::<_, Vec<_>>::new();
        for (number, rule) in self.rules.iter().enumerate() {
            let Some(population) = self.population(number) else { continue };
            for group in (0..GROUPS).filter(|&group| self.applies(number, group)) {
                for subject in each(self.groups[group].direct) {
                    let source = SUBJECTS[subject].0;
                    let judged = source != "g:gsa"
                        && source != rule.ignore_source.unwrap_or("g:isa")
                        && rule.only_source.is_none_or(|only| only == source);
                    let fails = population >> subject & 1 == 0
                        || rule.allowed_source.is_some_and(|allowed| allowed != source)
                        || with_marks && self.marks.contains(&((group, subject), number));
                    if judged && fails {
                        violations.entry((group, subject)).or_default().push(number);
                    }
                }
            }
        }
        violations
    }

    /// Changes that build this state from nothing: a snapshot.
    pub fn export(&self) -> Vec<Op> {
        let mut ops = Vec::new();
        for (group, it) in self.groups.iter().enumerate() {
            ops.extend(it.saved.map(|(name, kind)| Op::Save {
                group,
                name,
                kind,
                disabled: it.dead,
            }));
            ops.extend(it.deleted.then_some(Op::Delete { group }));
        }
        for (group, it) in self.groups.iter().enumerate() {
            ops.extend(it.composite.map(|it| Op::Compose { group, definition: Some(it) }));
            for (members, derived) in [(it.direct, false), (it.derived, true)] {
                ops.extend(each(members).map(|subject| Op::Member {
                    group,
                    subject,
                    derived,
                    on: true,
                }));
            }
        }
        ops.extend(
            (0..FOLDERS)
                .filter_map(|folder| Some(Op::SaveFolder { folder, name: self.folders[folder]? })),
        );
        ops.extend(self.nestings.iter().map(|&(parent, child)| Op::Nest {
            parent,
            child,
            on: true,
        }));
        ops.extend(self.on_groups.iter().map(|&(rule, group)| Op::AssignGroup {
            rule,
            group,
            on: true,
        }));
        ops.extend(self.on_folders.iter().map(|&(rule, folder)| Op::AssignFolder {
            rule,
            folder,
            on: true,
        }));
        ops
    }
}
