//! Holds every decision against what really happened in the registry.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{Model, Op, Pair};
use super::scenario::{pair, rule_number};
use crate::engine::{Action, Case, Millis, State, Step};
use crate::ledger::{Command, Removal};

/// How often each interesting thing happened.
pub type Seen = BTreeMap<&'static str, u64>;

pub const MUST_SEE: [&str; 14] = [
    "a removal",
    "a removal after grace",
    "a removal of a mover",
    "an approved removal",
    "a hold",
    "a read-only case",
    "a repeated command",
    "a restore",
    "an exemption",
    "a fenced commit",
    "a crash",
    "a snapshot",
    "a bad record",
    "a lost event",
];

/// When one membership has failed one rule, in the registry's steps.
#[derive(Clone, Copy)]
struct Spell {
    first_at: Millis,
    last_step: usize,
}

#[derive(Default)]
pub struct Auditor {
    pub seen: Seen,
    /// Events get lost unnoticed, so only the end state can be held to the truth.
    pub lossy: bool,
    /// The failsafe's limit for one requirement. A run is shorter than its window.
    pub max_removals: usize,
    pub steps: usize,
    spells: BTreeMap<(Pair, usize), Spell>,
    ineligible_adds: BTreeSet<Pair>,
    /// With the time that each ends.
    pub exempt: Vec<(Pair, Millis)>,
    pub approved: BTreeSet<String>,
    removals: BTreeMap<usize, usize>,
    commands: BTreeMap<String, Pair>,
}

/// What was known when a proposal was made.
pub struct Circumstances {
    pub now: Millis,
    /// The registry's step of the last change read about each subject.
    pub read: BTreeMap<String, usize>,
    pub doubted: Vec<Option<String>>,
    pub may_be_complete: bool,
}

impl Auditor {
    pub fn new(lossy: bool, max_removals: usize) -> Self {
        Self { lossy, max_removals, ..Self::default() }
    }

    pub fn see(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }

    /// Call after each change to the registry.
    pub fn follow(&mut self, model: &Model, op: Op, now: Millis) {
        self.steps += 1;
        let violations = model.violations(true);
        for (&pair, &rule) in
            violations.iter().flat_map(|(pair, rules)| rules.iter().map(move |it| (pair, it)))
        {
            self.spells
                .entry((pair, rule))
                .or_insert(Spell { first_at: now, last_step: 0 })
                .last_step = self.steps;
        }
        if let Op::Member { group, subject, derived: false, on: true } = op {
            self.ineligible_adds
                .extend(Some((group, subject)).filter(|it| violations.contains_key(it)));
        }
    }

    pub fn audit(&mut self, model: &Model, steps: &[Step], known: &Circumstances) {
        for Step { case, action, .. } in steps {
            match action {
                Action::Remove => self.audit_removal(model, case, known),
                Action::Hold(_) => self.see("a hold"),
                Action::Observe => self.see("a read-only case"),
                _ => {}
            }
        }
    }

    fn audit_removal(&mut self, model: &Model, case: &Case, known: &Circumstances) {
        let (pair, key) =
            (pair(&case.group_id, &case.member.subject), case.member.subject.to_string());
        let rules: Vec<_> = case.requirements().iter().map(|id| rule_number(id)).collect();
        self.see("a removal");

        // Promise 4, and what people have asked for.
        assert!(known.may_be_complete, "removed before the first snapshot: {case:?}");
        assert!(
            known.doubted.iter().all(|it| it.as_ref().is_some_and(|it| *it != key)),
            "removed in doubt: {case:?}"
        );
        assert!(
            !self.exempt.iter().any(|&(it, until)| it == pair && until > known.now),
            "removed while exempt: {case:?}"
        );
        assert!(
            rules.iter().all(|&rule| !model.rules[rule].read_only),
            "removed in read-only mode: {case:?}"
        );
        rules.iter().for_each(|&rule| *self.removals.entry(rule).or_default() += 1);
        if let Some(hold) = &case.hold {
            assert!(self.approved.contains(hold), "released without approval: {case:?}");
            self.see("an approved removal");
        } else {
            assert!(
                rules.iter().all(|rule| self.removals[rule] <= self.max_removals),
                "over the limit: {case:?}"
            );
        }
        if self.lossy {
            return;
        }

        // Promise 1. The moment must be no older than the last thing read about the subject.
        let since = known.read.get(&key).copied().unwrap_or(0);
        let spells: Vec<_> = rules
            .iter()
            .filter_map(|&rule| Some((rule, *self.spells.get(&(pair, rule))?)))
            .collect();
        let real = spells.iter().filter(|(_, spell)| spell.last_step >= since).count();
        let needed = if case.hold.is_some() { 1 } else { rules.len() };
        assert!(real >= needed, "wrongful removal, read up to step {since}: {case:?}");
        let waited = spells
            .iter()
            .any(|(rule, spell)| known.now >= spell.first_at + model.rules[*rule].grace);
        assert!(
            waited || self.ineligible_adds.contains(&pair),
            "removed within its grace: {case:?}"
        );
        if rules.iter().all(|&rule| model.rules[rule].grace > 0) && case.deadline().is_some() {
            self.see("a removal after grace");
        }
        if case.reason().contains("left a group") {
            self.see("a removal of a mover");
        }
    }

    pub fn published(&mut self, command: &Command) {
        let pair = pair(&command.target.group_id, &command.target.member.subject);
        if command.restore {
            self.see("a restore");
        } else if let Some(earlier) = self.commands.insert(command.id.clone(), pair) {
            assert_eq!(earlier, pair, "one id for two removals");
            self.see("a repeated command");
        }
    }

    /// Promise 3. `carried_out` lists the ids whose command really ended a membership.
    pub fn audit_records(&self, records: &[Removal], carried_out: &[String]) {
        for (id, &commanded) in &self.commands {
            let record = records
                .iter()
                .find(|it| it.id == *id)
                .unwrap_or_else(|| panic!("no record of {id}"));
            assert_eq!(pair(&record.group_id, &record.subject), commanded);
            assert!(record.sends > 0, "{record:?}");
        }
        // A command that was overtaken by a later case for the same member shares that one's record.
        for record in records.iter().filter(|it| carried_out.contains(&it.id) && !self.lossy) {
            let same = records
                .iter()
                .filter(|it| (&it.group_id, &it.subject) == (&record.group_id, &record.subject));
            assert!(
                record.state != State::Cancelled || same.count() > 1,
                "carried out, but not so recorded: {record:?}"
            );
        }
    }
}
