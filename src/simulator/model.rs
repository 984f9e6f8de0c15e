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

/// One change in the registry.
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

/// A requirement.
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

/// The registry as it really is.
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
    if on {
        set.insert(item);
    } else {
        set.remove(&item);
    }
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
                group.saved = Some((name, kind));
                group.dead = disabled;
                group.deleted = false;
            }
            Op::Delete { group } => {
                self.groups[group].dead = true;
                self.groups[group].deleted = true;
                self.groups[group].composite = None;
                self.nestings.retain(|&(parent, child)| parent != group && child != group);
                self.on_groups.retain(|&(_, owner)| owner != group);
            }
            Op::SaveFolder { folder, name } => self.folders[folder] = Some(name),
            Op::DeleteFolder { folder } => {
                self.folders[folder] = None;
                self.on_folders.retain(|&(_, owner)| owner != folder);
            }
            Op::Nest { parent, child, on } => put(&mut self.nestings, (parent, child), on),
            Op::Compose { group, definition } => self.groups[group].composite = definition,
            Op::AssignGroup { rule, group, on } => put(&mut self.on_groups, (rule, group), on),
            Op::AssignFolder { rule, folder, on } => put(&mut self.on_folders, (rule, folder), on),
            Op::Member { group, subject, derived, on } => {
                let changed = &mut self.groups[group];
                let members = if derived { &mut changed.derived } else { &mut changed.direct };
                *members = *members & !(1 << subject) | Members::from(on) << subject;
                self.marks.retain(|mark| derived || mark.0 != (group, subject));
            }
        }
        if let Some(before) = before {
            self.mark_movers(&before);
        }
    }

    pub fn forget_marks(&mut self) {
        self.marks.clear();
    }

    fn mark_movers(&mut self, before: &Self) {
        for rule in 0..self.rules.len() {
            let Some(folder) = before.rules[rule].watched else { continue };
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
            for group in 0..GROUPS {
                if movers == 0 || !before.applies(rule, group) || !self.applies(rule, group) {
                    continue;
                }
                let holders = movers & before.groups[group].direct & self.groups[group].direct;
                self.marks.extend(each(holders).map(|subject| ((group, subject), rule)));
            }
        }
    }

    pub fn live_name(&self, group: usize) -> Option<&'static str> {
        if self.groups[group].dead {
            return None;
        }
        self.groups[group].saved.map(|(name, _)| name)
    }

    pub fn is_direct(&self, (group, subject): Pair) -> bool {
        self.groups[group].direct >> subject & 1 == 1
    }

    /// The groups that members can flow up from, `group` included.
    fn below(&self, group: usize, through_factors: bool) -> Vec<usize> {
        let mut found = vec![group];
        let mut next = 0;
        while let Some(&parent) = found.get(next) {
            next += 1;
            let nestings = self.nestings.range((parent, 0)..(parent + 1, 0));
            let mut inputs: Vec<_> = nestings.map(|&(_, child)| child).collect();
            if through_factors {
                inputs.extend(self.factors(parent));
            }
            for input in inputs {
                if !self.groups[parent].dead && !found.contains(&input) {
                    found.push(input);
                }
            }
        }
        found.retain(|&group| !self.groups[group].dead);
        found
    }

    fn factors(&self, group: usize) -> impl Iterator<Item = usize> {
        self.groups[group].composite.into_iter().flat_map(|(_, left, right)| [left, right])
    }

    /// Whether it depends on a composite that depends on itself.
    fn is_tangled(&self, group: usize) -> bool {
        self.below(group, true).into_iter().any(|lower| {
            self.factors(lower).any(|factor| self.below(factor, true).contains(&lower))
        })
    }

    fn effective(&self, group: usize) -> Members {
        let mut members = 0;
        for lower in self.below(group, false) {
            let lower = &self.groups[lower];
            members |= lower.direct | lower.derived;
            if let Some((operation, left, right)) = lower.composite {
                let left = self.effective(left);
                let right = self.effective(right);
                members |= [left | right, left & right, left & !right][operation as usize];
            }
        }
        members
    }

    /// None if the rule is broken.
    pub fn population(&self, rule: usize) -> Option<Members> {
        let Rule { required, by_folder, .. } = self.rules[rule];
        let named = |name| if by_folder { under(name, required) } else { name == required };
        let roots: Vec<_> =
            (0..GROUPS).filter(|&group| self.live_name(group).is_some_and(named)).collect();
        let is_ambiguous = !by_folder && roots.len() > 1;
        if roots.is_empty() || is_ambiguous || roots.iter().any(|&root| self.is_tangled(root)) {
            return None;
        }
        Some(roots.iter().fold(0, |members, &root| members | self.effective(root)))
    }

    fn applies(&self, number: usize, group: usize) -> bool {
        let rule = &self.rules[number];
        let Group { saved: Some((name, kind)), dead: false, composite: None, .. } =
            self.groups[group]
        else {
            return false;
        };
        let covers =
            |folder: usize| under(name, self.folders[folder].unwrap_or(FOLDER_IDS[folder]));
        let is_assigned = self.on_groups.contains(&(number, group))
            || self
                .on_folders
                .iter()
                .any(|&(assigned, folder)| assigned == number && covers(folder));
        is_assigned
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
        for (group, known) in self.groups.iter().enumerate() {
            ops.extend(known.saved.map(|(name, kind)| Op::Save {
                group,
                name,
                kind,
                disabled: known.dead,
            }));
            ops.extend(known.deleted.then_some(Op::Delete { group }));
        }
        for (group, known) in self.groups.iter().enumerate() {
            ops.extend(
                known
                    .composite
                    .map(|definition| Op::Compose { group, definition: Some(definition) }),
            );
            for (members, derived) in [(known.direct, false), (known.derived, true)] {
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
