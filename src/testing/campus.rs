//! A small site for scenario tests: two instances, a ledger in memory, and a virtual clock.
//!
//! It starts like this, with one requirement, `employee`, whose attribute is `employeesOnly`:
//!
//! | Group | |
//! | --- | --- |
//! | `ref:employee` | The population. `stayer` is a direct member, so that it is never empty. |
//! | `ref:dept:library`, `ref:dept:physics` | Nested in `ref:employee`. |
//! | `app:wiki` | Has the attribute. |

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::runtime::Runtime;

use super::instance::{SimulatedInstance, VirtualClock};
use super::topics::{PARTITIONS, Record, Topics, partition_of};
use crate::config::Config;
use crate::engine::{
    Assignment, Engine, InputPartition, Millis, Owner, PartitionId, Query, RequirementFinding,
    State, Subject, SubjectChange, Unknown, WallTime,
};
use crate::ledger::{
    Actor, Channel, Command, Door, ExtensionRules, Haste, Hold, HoldSummary, Ledger, LedgerError,
    MAX_PAGE, NewAnnouncement, NewExemption, Notice, NoticeKind, Paging, Removal, RemovalFilter,
};
use crate::wire;
use crate::wire::pb::{self, event::Change};

pub const SETTLE: Millis = 1_000;
pub const MINUTE: Millis = 60_000;
pub const HOUR: Millis = 60 * MINUTE;
pub const DAY: Millis = 24 * HOUR;

pub const ATTRIBUTE: &str = "employeesOnly";
pub const EMPLOYEES: &str = "ref:employee";
pub const LIBRARY: &str = "ref:dept:library";
pub const PHYSICS: &str = "ref:dept:physics";
pub const WIKI: &str = "app:wiki";

/// To compare with an empty list of members.
pub const NOBODY: [&str; 0] = [];

const ALL: Paging = Paging { limit: Some(MAX_PAGE), after: None };
const PUBLISHER: &str = "hr";

pub fn operator() -> Actor {
    Actor::new("operator", Door::Cli)
}

/// Events are only queued. They are read, and acted on, when a test lets time pass.
pub struct Campus {
    /// While this is false, commands stay in the outbox.
    pub is_relay_up: bool,
    /// While this is false, no invariant is checked and no life is noted, which a long run needs.
    pub is_watched: bool,
    config: Config,
    clock: VirtualClock,
    topics: Topics,
    ledger: Ledger,
    instances: Vec<SimulatedInstance>,
    commands: Vec<Command>,
    /// For each subject's id, the states that their cases have been seen in, with each case's id.
    lives: BTreeMap<String, Vec<(String, State)>>,
    runtime: Runtime,
}

/// `settings` is TOML for the top of the file, and `requirement` has further keys for `employee`.
fn config(settings: &str, requirement: &str) -> Config {
    let names_population =
        requirement.lines().next().is_some_and(|key| key.starts_with("require_"));
    let population = if names_population { "" } else { "require_group = 'ref:employee'" };
    let text = format!(
        "start = 'log'\n{settings}\n\
         [requirement.employee]\nattribute = '{ATTRIBUTE}'\n{population}\n{requirement}"
    );
    Config::parse("the campus", &text).unwrap()
}

/// A subject written as `source/id`, or as an id in `ldap`.
fn subject(name: &str) -> Subject {
    name.parse().unwrap_or_else(|_| Subject::new("ldap", name))
}

/// The event that adds a direct member, or removes one.
pub fn member(added: bool, group: &str, name: &str) -> Change {
    let Subject { source, id } = subject(name);
    Change::member(added, group, pb::Subject::new(&source, &id), false)
}

/// The event that assigns the requirement's attribute to a group.
pub fn protect(group: &str) -> Change {
    Change::assignment(true, ATTRIBUTE, Owner::Group(group.into()))
}

/// The event that saves a group whose id is `id`. `change` sets what else differs from the usual.
pub fn saved(id: &str, change: impl FnOnce(&mut pb::GroupSaved)) -> Change {
    let mut group = pb::GroupSaved { id: id.into(), name: id.into(), ..Default::default() };
    change(&mut group);
    Change::GroupSaved(group)
}

/// The events that build the campus as it starts.
pub fn opening() -> Vec<Change> {
    let mut events = Vec::from([EMPLOYEES, LIBRARY, PHYSICS, WIKI].map(Change::group));
    events.extend([
        Change::nesting(true, EMPLOYEES, LIBRARY),
        Change::nesting(true, EMPLOYEES, PHYSICS),
        protect(WIKI),
        member(true, EMPLOYEES, "stayer"),
    ]);
    events
}

/// Starting and stopping.
impl Campus {
    pub fn new() -> Self {
        Self::with("", "")
    }

    /// `settings` is TOML for the top of the file. `requirement` has further keys for `employee`;
    /// if the first names a population, that replaces the usual one.
    pub fn with(settings: &str, requirement: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let mut campus = Self {
            is_relay_up: true,
            is_watched: true,
            config: config(settings, requirement),
            clock: VirtualClock::starting_at(DAY),
            topics: Topics::new(),
            ledger: runtime.block_on(Ledger::in_memory(PARTITIONS)),
            instances: Vec::new(),
            commands: Vec::new(),
            lives: BTreeMap::new(),
            runtime,
        };
        campus.send_all(opening());
        campus.restart();
        campus.end_waits();
        campus
    }

    /// Replaces both instances, as after a crash. The second owns the middle partition.
    pub fn restart(&mut self) {
        self.topics.deliver(self.clock.millis());
        self.instances = self.runtime.block_on(async {
            let mut instances = Vec::new();
            for _ in 0..2 {
                let Self { config, ledger, clock, topics, .. } = &*self;
                instances.push(SimulatedInstance::start(config, ledger, clock, topics).await);
            }
            for (partition, owner) in PartitionId::all(PARTITIONS).zip([0, 1, 0]) {
                instances[owner].assign(partition, &self.topics).await;
            }
            instances
        });
        self.connect_instances(true);
    }

    /// Lets each instance ask the other for near twins, if it `is_reachable`.
    pub fn connect_instances(&mut self, is_reachable: bool) {
        for (own, other) in [(0, 1), (1, 0)] {
            let engine = self.instances[other].engine.clone();
            self.instances[own].committer.ask_owners_with(Arc::new(move |_, subjects| {
                let twins = engine.read().query().twins(&subjects);
                Box::pin(
                    async move { if is_reachable { Ok(twins) } else { Err("no answer".into()) } },
                )
            }));
        }
    }

    pub fn save_checkpoints(&self) {
        for instance in &self.instances {
            for partition in InputPartition::all(PARTITIONS) {
                if let Some(checkpoint) = instance.committer.checkpoint(partition) {
                    self.runtime
                        .block_on(checkpoint.store(&self.ledger, Haste::InPieces, self.wall()))
                        .unwrap();
                }
            }
        }
    }

    pub fn reload(&mut self, settings: &str, requirement: &str) {
        self.config = config(settings, requirement);
        for instance in &self.instances {
            Engine::reconfigure(
                &mut instance.engine.in_turns(),
                self.config.settings(),
                self.clock.now(),
            );
        }
    }
}

/// What happens in the registry.
impl Campus {
    pub fn send(&mut self, change: Change) {
        self.send_late(change, 0);
    }

    pub fn send_all(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            self.send(change);
        }
    }

    /// The event reaches Kafka only after `delay`.
    pub fn send_late(&mut self, change: Change, delay: Millis) {
        let now = self.clock.millis();
        let event = pb::Event::at(self.wall(), change);
        self.topics.send(partition_of(&event), Record::of(&event, now), now + delay);
    }

    /// Gives someone who is in these groups a new id. The structure topic's copy of the event comes
    /// `delay` after the others.
    pub fn change_id(&mut self, (former, present): (&str, &str), groups: &[&str], delay: Millis) {
        let now = self.clock.millis();
        let change = SubjectChange { former: subject(former), present: subject(present) };
        let event = pb::Event::at(self.wall(), Change::subject_changed(&change));
        for partition in InputPartition::all(PARTITIONS) {
            let delay = if partition == InputPartition::Structure { delay } else { 0 };
            self.topics.send(partition, Record::of(&event, now), now + delay);
        }
        self.send_all(groups.iter().map(|group| member(true, group, present)));
    }

    /// Sends an event of the publisher `hr`.
    pub fn send_sequenced(&mut self, change: Change, sequence: u64) {
        let now = self.clock.millis();
        let event =
            pb::Event { publisher: PUBLISHER.into(), sequence: Some(sequence), ..change.into() };
        self.topics.send(partition_of(&event), Record::of(&event, now), now);
    }

    pub fn reset_sequence(&mut self) {
        let now = self.clock.millis();
        let reset = Change::SequenceReset(pb::SequenceReset { publisher: PUBLISHER.into() }).into();
        for partition in InputPartition::all(PARTITIONS) {
            self.topics.send(partition, Record::of(&reset, now), now);
        }
    }

    pub fn add(&mut self, group: &str, name: &str) {
        self.send(member(true, group, name));
    }

    pub fn remove(&mut self, group: &str, name: &str) {
        self.send(member(false, group, name));
    }

    /// Puts each in the library and in the wiki, and lets that be read.
    pub fn hire(&mut self, names: impl IntoIterator<Item = impl AsRef<str>>) {
        for name in names {
            self.add(LIBRARY, name.as_ref());
            self.add(WIKI, name.as_ref());
        }
        self.end_waits();
    }

    /// Takes each out of the library, and lets their waits end.
    pub fn dismiss(&mut self, names: impl IntoIterator<Item = impl AsRef<str>>) {
        for name in names {
            self.remove(LIBRARY, name.as_ref());
        }
        self.end_waits();
    }

    /// Publishes a whole snapshot with these rows.
    pub fn snapshot(&mut self, rows: Vec<Change>) {
        self.snapshot_at_sequence(rows, None);
    }

    /// The same, from a source that says how far it is in the log of `hr`.
    pub fn snapshot_at_sequence(&mut self, rows: Vec<Change>, sequence: Option<u64>) {
        let now = self.clock.millis();
        let id = format!("snapshot at {now}");
        self.topics.deliver(now);
        for partition in InputPartition::all(PARTITIONS) {
            let begun = pb::SnapshotBegun { id: id.clone(), as_of: None };
            self.topics.append(partition, &Change::SnapshotBegun(begun).into(), now);
            let mut count = 0;
            for row in &rows {
                let row = pb::Event { snapshot_id: id.clone(), ..row.clone().into() };
                if partition_of(&row) == partition {
                    self.topics.append(partition, &row, now);
                    count += 1;
                }
            }
            let ended = pb::SnapshotEnded { id: id.clone(), rows: count };
            self.topics.append(partition, &Change::SnapshotEnded(ended).into(), now);
        }
        let mut commit =
            pb::SnapshotCommitted { id, memberships: 1, groups: 1, ..Default::default() };
        if let Some(sequence) = sequence {
            commit.publisher = PUBLISHER.into();
            commit.sequence = sequence;
        }
        self.send(Change::SnapshotCommitted(commit));
    }
}

/// Letting time pass.
impl Campus {
    /// eligd does all that it can now, and again when `time` has passed.
    pub fn wait(&mut self, time: Millis) {
        self.work();
        self.clock.pass(time);
        self.work();
    }

    /// Waits until just after the waits that begin now are over.
    pub fn end_waits(&mut self) {
        self.wait(SETTLE + 1);
    }

    /// Lets time pass in which Kafka takes events, and eligd does nothing.
    pub fn freeze_for(&mut self, time: Millis) {
        self.clock.pass(time);
        self.topics.deliver(self.clock.millis());
    }

    pub fn set_clock_forward(&mut self, by: Millis) {
        self.clock.set_forward(by);
    }

    /// eligd learns where the topics end and decides what it can, but reads no record.
    pub fn decide_without_reading(&mut self) {
        self.decide(false);
        self.relay();
    }

    fn work(&mut self) {
        self.topics.deliver(self.clock.millis());
        self.decide(true);
        self.relay();
    }

    fn decide(&mut self, reads: bool) {
        // It takes a few rounds for each instance to report, and to hear the other's report.
        for _ in 0..4 {
            for instance in &mut self.instances {
                instance.ask_or_take_ends(&self.topics);
                instance.ask_or_take_ends(&self.topics);
                if reads {
                    instance.read_all(&self.topics);
                }
            }
            for instance in &mut self.instances {
                match self.runtime.block_on(instance.committer.decide(true)) {
                    Ok(_) | Err(LedgerError::Stale) => {}
                    Err(error) => panic!("{error}"),
                }
                if self.is_watched {
                    instance.check_invariants();
                }
            }
        }
        self.note_states();
    }

    fn relay(&mut self) {
        let lanes = Vec::from_iter(PartitionId::all(PARTITIONS));
        while self.is_relay_up
            && let Some(parcel) =
                self.runtime.block_on(self.ledger.unsent_commands(&lanes, self.wall())).unwrap()
        {
            self.runtime.block_on(self.ledger.commands_published(&parcel, self.wall())).unwrap();
            self.commands.extend(parcel.messages);
        }
        self.note_states();
    }

    fn note_states(&mut self) {
        if !self.is_watched {
            return;
        }
        for record in self.records() {
            let life = self.lives.entry(record.subject.id).or_default();
            let last = life.iter().rfind(|(id, _)| *id == record.id).map(|&(_, state)| state);
            if last != Some(record.state) {
                life.push((record.id, record.state));
            }
        }
    }
}

/// What operators do.
impl Campus {
    pub fn approve_holds(&mut self) {
        self.approve_those(Hold::can_be_approved);
    }

    /// Leaves the rejected ones.
    pub fn approve_open_holds(&mut self) {
        self.approve_those(|hold| hold.state == crate::ledger::HoldState::Open);
    }

    fn approve_those(&mut self, is_wanted: impl Fn(&Hold) -> bool) {
        for hold in self.holds().into_iter().filter(is_wanted) {
            self.runtime
                .block_on(self.ledger.approve(&hold.id, hold.revision, &operator(), self.wall()))
                .unwrap();
        }
        self.wait(1);
    }

    pub fn reject_holds(&mut self) {
        for hold in self.holds() {
            self.runtime.block_on(self.ledger.reject(&hold.id, &operator(), self.wall())).unwrap();
        }
        self.wait(1);
    }

    /// Announces that so many people will leave a group, from now on for this long.
    pub fn announce(&mut self, group: &str, people: u32, time: Millis) {
        let (from, until) = (self.wall(), self.wall() + time);
        let new =
            NewAnnouncement { group: group.into(), people, from, until, reason: "a test".into() };
        self.runtime.block_on(self.ledger.announce(new, &operator(), from)).unwrap();
    }

    /// Extends someone's grace until this long from now, where `max_extension` is 30 days.
    pub fn extend_grace(&mut self, id: &str, time: Millis) -> Result<(), LedgerError> {
        let rules = ExtensionRules {
            max_extension: [("employee".into(), 30 * DAY)].into(),
            remind_before: DAY,
        };
        let (case, now) = (self.latest_case(id).id, self.wall());
        self.runtime.block_on(self.ledger.extend_grace(&case, now + time, &rules, &operator(), now))
    }

    pub fn end_grace(&mut self, id: &str) -> Result<(), LedgerError> {
        self.runtime.block_on(self.ledger.end_grace(
            &self.latest_case(id).id,
            &operator(),
            self.wall(),
        ))
    }

    /// Does what the service does each hour about paused graces.
    pub fn lift_paused_graces(&mut self) {
        self.runtime.block_on(self.ledger.lift_paused_graces(self.wall())).unwrap();
    }

    /// Exempts someone in the wiki.
    pub fn exempt(&mut self, name: &str, time: Millis) {
        let new = NewExemption {
            subject: subject(name),
            description: String::new(),
            group: Some((WIKI.into(), WIKI.into())),
            requirement: None,
            reason: "a test".into(),
            expires_at: self.wall() + time,
        };
        self.runtime.block_on(self.ledger.exempt(new, &operator(), self.wall())).unwrap();
    }

    /// Exempts someone under one requirement, for a day.
    pub fn exempt_under(&mut self, requirement: &str, name: &str) {
        let new = NewExemption {
            subject: subject(name),
            description: String::new(),
            group: None,
            requirement: Some(requirement.into()),
            reason: "a test".into(),
            expires_at: self.wall() + DAY,
        };
        self.runtime.block_on(self.ledger.exempt(new, &operator(), self.wall())).unwrap();
    }

    /// Assigns the requirement to a group, in eligd itself.
    pub fn assign(&mut self, group: &str) {
        let new = Assignment { requirement: "employee".into(), owner: Owner::Group(group.into()) };
        self.runtime
            .block_on(self.ledger.assign(&new, group, (&operator(), None), self.wall()))
            .unwrap();
    }

    /// Rolls back every removal from the wiki, with exemptions for a day. Returns how many there were.
    pub fn roll_back(&mut self) -> u64 {
        let in_wiki = RemovalFilter { group: Some(WIKI.into()), ..Default::default() };
        let count = self
            .runtime
            .block_on(self.ledger.roll_back(&in_wiki, &operator(), DAY, self.wall()))
            .unwrap();
        self.wait(1);
        count
    }
}

/// What a test can see.
impl Campus {
    pub fn wall(&self) -> WallTime {
        self.clock.now().wall
    }

    /// Every command that has gone to Kafka, in order.
    pub fn commands(&self) -> &[Command] {
        &self.commands
    }

    /// The ids of the subjects whose removal has been commanded, sorted.
    pub fn removed(&self) -> Vec<&str> {
        self.removed_where(|_| true)
    }

    pub fn removed_from(&self, group_id: &str) -> Vec<&str> {
        self.removed_where(|group| group == group_id)
    }

    fn removed_where(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<&str> {
        let mut ids = Vec::new();
        for command in &self.commands {
            if !command.restore && is_wanted(&command.target.group_id) {
                ids.push(command.target.member.subject.id.as_str());
            }
        }
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// The states that a subject's cases have gone through.
    pub fn life_of(&self, id: &str) -> Vec<State> {
        self.lives.get(id).into_iter().flatten().map(|&(_, state)| state).collect()
    }

    /// Every case, oldest first.
    pub fn records(&self) -> Vec<Removal> {
        let everything = RemovalFilter::default();
        let mut records =
            self.runtime.block_on(self.ledger.removals(&everything, &ALL)).unwrap().items;
        records.reverse();
        records
    }

    pub fn latest_case(&self, id: &str) -> Removal {
        self.records().into_iter().rfind(|record| record.subject.id == id).unwrap()
    }

    pub fn holds(&self) -> Vec<Hold> {
        self.runtime.block_on(self.ledger.holds(None, &ALL)).unwrap().items
    }

    pub fn summary_of(&self, hold: &Hold) -> HoldSummary {
        self.runtime.block_on(self.ledger.hold_summary(&hold.id)).unwrap()
    }

    pub fn notices(&self) -> Vec<NoticeKind> {
        let lanes = Vec::from_iter(PartitionId::all(PARTITIONS));
        let unsent =
            self.runtime.block_on(self.ledger.unsent::<Notice>(Channel::Notifications, &lanes));
        let notices = unsent.unwrap().into_iter().flat_map(|parcel| parcel.messages);
        notices.map(|notice| notice.kind).collect()
    }

    /// Asks the instance that owns a subject.
    fn ask<T>(
        &self,
        name: &str,
        question: impl FnOnce(Query<'_>, PartitionId, &Subject) -> T,
    ) -> T {
        let subject = subject(name);
        let partition = wire::partition_of(&subject.source, &subject.id, PARTITIONS);
        let is_owner = |instance: &&SimulatedInstance| instance.partitions().contains(&partition);
        let owner = self.instances.iter().find(is_owner).unwrap();
        question(owner.engine.read().query(), partition, &subject)
    }

    /// Whether adding someone to a group would be vetoed.
    pub fn vetoes(&self, group: &str, name: &str) -> Result<bool, Unknown> {
        let reasons =
            self.ask(name, |query, partition, subject| query.check(group, partition, subject))?;
        Ok(!reasons.is_empty())
    }

    /// What the first requirement of a group finds about someone.
    pub fn explain(&self, group: &str, name: &str) -> RequirementFinding {
        self.ask(name, |query, partition, subject| {
            query.explain(group, &query.memberships(partition, subject)?)
        })
        .unwrap()
        .requirements
        .remove(0)
    }

    /// Whether the requirement is broken.
    pub fn is_broken(&self) -> bool {
        !self.instances[0].engine.read().query().broken().is_empty()
    }
}
