//! Holds every decision against what really happened in the registry.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{Model, Op, Pair};
use super::scenario::{pair, rule_number};
use crate::engine::{Action, Case, PartitionId, State, Step, WallTime};
use crate::ledger::{Command, Removal};

/// How often each interesting thing happened.
pub type Seen = BTreeMap<&'static str, u64>;

pub const MUST_SEE: [&str; 35] = [
    "forgotten groups",
    "forgotten subjects",
    "a removal",
    "a removal after grace",
    "a removal of a mover",
    "an approved removal",
    "emptyPopulation",
    "populationShrank",
    "feedingGroupShrank",
    "a grace that began with an approval",
    "tooManyRemovals",
    "groupShare",
    "loaderLoop",
    "unknownSource",
    "nearMiss",
    "a read-only case",
    "a repeated command",
    "a restore",
    "an exemption",
    "a fenced commit",
    "a crash",
    "a snapshot",
    "a bad record",
    "a lost event",
    "a restored ledger",
    "a failover",
    "a recovered command",
    "a truncated topic",
    "a recreated topic",
    "a clock set forward",
    "a clock set back",
    "an expired command",
    "a stale snapshot",
    "a slip in the settings",
    "a rejection that outlived a pause",
];

/// When one membership has failed one rule, in the registry's steps.
#[derive(Clone, Copy)]
struct Spell {
    first_at: WallTime,
    last_step: usize,
    /// It has ended at least once.
    was_broken: bool,
}

/// Knows the registry's true history, and fails at any decision that breaks a promise.
#[derive(Default)]
pub struct Auditor {
    pub seen: Seen,
    /// Events get lost unnoticed, so only the end state can be held to the truth.
    pub loses_events: bool,
    /// The failsafe's limit for one requirement. A run is shorter than its window.
    pub max_removals: usize,
    pub steps: usize,
    spells: BTreeMap<(Pair, usize), Spell>,
    ineligible_adds: BTreeSet<Pair>,
    /// With the time that each ends.
    pub exempt: Vec<(Pair, WallTime)>,
    pub approved: BTreeSet<String>,
    /// The cases of the holds that a person has rejected.
    pub kept: Vec<Removal>,
    /// The ledger has gone back, and nobody has looked yet.
    pub awaits_person: bool,
    /// The partitions that have lost records, each with the first snapshot that can make up for it.
    pub needs_snapshot: BTreeMap<PartitionId, u32>,
    /// By rule: those that nobody approved, since the last approval, as far as the ledger knows of them.
    pub removals: BTreeMap<usize, usize>,
    /// When each case's removal was last decided on or sent again.
    last_sent_at: BTreeMap<String, WallTime>,
    commands: BTreeMap<String, Pair>,
}

/// What was known when a proposal was made.
pub struct Circumstances {
    /// By the instances' clock.
    pub now: WallTime,
    pub true_time: WallTime,
    /// The registry's step of the last change read about each subject.
    pub last_step_read: BTreeMap<String, usize>,
    pub doubted: Vec<Option<String>>,
    pub may_be_complete: bool,
}

impl Auditor {
    pub fn new(loses_events: bool, max_removals: usize) -> Self {
        Self { loses_events, max_removals, ..Self::default() }
    }

    pub fn see(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }

    /// Call after each change to the registry.
    pub fn follow(&mut self, model: &Model, op: Op, now: WallTime) {
        self.steps += 1;
        let violations = model.violations(true);
        for (&pair, rules) in &violations {
            for &rule in rules {
                let new_spell = Spell { first_at: now, last_step: self.steps, was_broken: false };
                let spell = self.spells.entry((pair, rule)).or_insert(new_spell);
                spell.was_broken |= spell.last_step + 1 < self.steps;
                spell.last_step = self.steps;
            }
        }
        if let Op::Member { group, subject, derived: false, on: true } = op
            && violations.contains_key(&(group, subject))
        {
            self.ineligible_adds.insert((group, subject));
        }
    }

    pub fn audit(&mut self, model: &Model, steps: &[Step], known: &Circumstances) {
        for Step { case, action, .. } in steps {
            if action.may_send() {
                assert!(!self.awaits_person, "sent before a person had looked: {case:?}");
                assert!(
                    !self.needs_snapshot.contains_key(&case.partition),
                    "sent after a loss of records, with no snapshot since: {case:?}"
                );
                self.last_sent_at.insert(case.id.clone(), known.now);
            }
            match action {
                Action::Remove => self.audit_removal(model, case, known),
                Action::Hold(limit) => self.see(limit.kind.into()),
                Action::Record if case.state == State::Held => {
                    self.see("a rejection that outlived a pause");
                }
                Action::BeginGrace if case.hold.is_some() => {
                    assert!(self.approved.contains(case.hold.as_deref().unwrap()), "{case:?}");
                    self.see("a grace that began with an approval");
                }
                Action::Observe => self.see("a read-only case"),
                _ => {}
            }
        }
    }

    fn audit_removal(&mut self, model: &Model, case: &Case, known: &Circumstances) {
        let pair = pair(&case.group_id, &case.member.subject);
        let key = case.member.subject.to_string();
        let rules: Vec<_> = case.requirements().iter().map(|id| rule_number(id)).collect();
        self.see("a removal");

        // Promise 4, and what people have asked for.
        assert!(known.may_be_complete, "removed before the first snapshot: {case:?}");
        assert!(
            !known.doubted.contains(&None) && !known.doubted.contains(&Some(key.clone())),
            "removed in doubt: {case:?}"
        );
        assert!(
            !self.exempt.iter().any(|&(exempt, until)| exempt == pair && until > known.now),
            "removed while exempt: {case:?}"
        );
        assert!(
            rules.iter().all(|&rule| !model.rules[rule].read_only),
            "removed in read-only mode: {case:?}"
        );
        if let Some(hold) = &case.hold {
            assert!(self.approved.contains(hold.as_str()), "released without approval: {case:?}");
            self.see("an approved removal");
        } else {
            for &rule in &rules {
                *self.removals.entry(rule).or_default() += 1;
            }
            assert!(
                rules.iter().all(|rule| self.removals[rule] <= self.max_removals),
                "over the limit: {case:?}"
            );
        }
        self.assert_not_kept(case, pair);
        if self.loses_events {
            return;
        }

        // Promise 1. The moment must be no older than the last thing read about the subject.
        let since = known.last_step_read.get(&key).copied().unwrap_or(0);
        let spells: Vec<_> = rules
            .iter()
            .filter_map(|&rule| Some((rule, *self.spells.get(&(pair, rule))?)))
            .collect();
        let real = spells.iter().filter(|(_, spell)| spell.last_step >= since).count();
        let needed = if case.hold.is_some() { 1 } else { rules.len() };
        assert!(real >= needed, "wrongful removal, read up to step {since}: {case:?}");
        let waited = spells
            .iter()
            .any(|(rule, spell)| known.true_time >= spell.first_at + model.rules[*rule].grace);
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

    /// A rejection stands for as long as the violation that it was about has gone on.
    fn assert_not_kept(&self, case: &Case, removed: Pair) {
        let was_exempt = self.exempt.iter().any(|&(exempt, _)| exempt == removed);
        for kept in &self.kept {
            let has_gone_on = |id: &String| {
                self.spells.get(&(removed, rule_number(id))).is_some_and(|spell| {
                    spell.first_at <= kept.at.wall()
                        && !spell.was_broken
                        && spell.last_step == self.steps
                })
            };
            let stands = pair(&kept.group_id, &kept.subject) == removed
                && !was_exempt
                && kept.hold.as_ref().is_some_and(|hold| !self.approved.contains(hold))
                && kept.requirements.iter().all(has_gone_on)
                && case.requirements().iter().all(|id| kept.requirements.contains(id));
            assert!(!stands, "removed against a rejection: {case:?}");
        }
    }

    pub fn assert_recently_sent(&self, id: &str, earliest: WallTime) {
        assert!(self.last_sent_at[id] > earliest, "{id} is carried out long after it was judged");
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
    pub fn audit_records(&self, records: &[Removal], carried_out: &[String], drops_events: bool) {
        for (id, &commanded) in &self.commands {
            let record = records
                .iter()
                .find(|record| record.id == *id)
                .unwrap_or_else(|| panic!("no record of {id}"));
            assert_eq!(pair(&record.group_id, &record.subject), commanded);
            assert!(record.sends > 0, "{record:?}");
        }
        // The end of a membership may be among the events that were dropped.
        if drops_events {
            return;
        }
        // A command that was overtaken by a later case for the same member shares that one's record.
        for record in records.iter().filter(|record| carried_out.contains(&record.id)) {
            let same = records.iter().filter(|other| {
                other.group_id == record.group_id && other.subject == record.subject
            });
            assert!(
                record.state != State::Cancelled || same.count() > 1,
                "carried out, but not so recorded: {record:?}"
            );
        }
    }
}
