//! What questions find between the slices of long work.

use crate::engine::{
    Change as EngineChange, Copied, Engine, InputPartition, PartitionCopy, PartitionId, Position,
    Prefetched, Proposal, SoleWriter, State, Subject, Unknown,
};
use crate::testing::campus::*;
use crate::testing::{BareEngine, ONLY_PARTITION};
use crate::wire;
use crate::wire::pb::{self, event::Change};

const STAFF: usize = 30;
const SNAPSHOT: &str = "nightly";

fn staff_member(number: usize) -> String {
    format!("staff{number}")
}

/// The campus, with people who are in the library and the wiki.
fn registry(staff: impl Iterator<Item = usize>) -> Vec<Change> {
    let mut events = opening();
    events.extend((0..STAFF).map(|number| member(true, WIKI, &staff_member(number))));
    events.extend(staff.map(|number| member(true, LIBRARY, &staff_member(number))));
    events
}

fn engine_with_staff() -> BareEngine {
    let mut bare = BareEngine::from_toml(&format!(
        "[requirement.employee]\nattribute = '{ATTRIBUTE}'\nrequire_group = '{EMPLOYEES}'"
    ));
    bare.apply_all(registry(0..STAFF));
    bare.end_waits();
    bare
}

fn is_vetoed(engine: &Engine, id: &str) -> Result<bool, Unknown> {
    let reasons = engine.query().check(WIKI, PartitionId::FIRST, &Subject::new("ldap", id))?;
    Ok(!reasons.is_empty())
}

/// Puts its questions after every change, and notes what a `measure` of the engine is then.
struct Asking<'a> {
    engine: &'a mut Engine,
    measure: fn(&Engine) -> u64,
    measured: Vec<u64>,
}

impl<'a> Asking<'a> {
    fn new(engine: &'a mut Engine, measure: fn(&Engine) -> u64) -> Self {
        Self { measured: vec![measure(engine)], engine, measure }
    }

    /// The most by which one change has moved the measure, and by how much all of them have.
    fn largest_step_and_whole(&self) -> (u64, u64) {
        let steps = self.measured.windows(2).map(|pair| pair[0].abs_diff(pair[1]));
        (steps.clone().max().unwrap(), steps.sum())
    }
}

impl SoleWriter for Asking<'_> {
    fn look(&self) -> &Engine {
        self.engine
    }

    fn change<R>(&mut self, change: impl FnOnce(&mut Engine) -> R) -> R {
        let result = change(self.engine);
        assert_eq!(is_vetoed(self.engine, "stayer"), Ok(false));
        assert_ne!(is_vetoed(self.engine, "outsider"), Ok(false));
        self.measured.push((self.measure)(self.engine));
        result
    }
}

fn memberships(engine: &Engine) -> u64 {
    engine.statuses()[0].memberships
}

fn waiting(engine: &Engine) -> u64 {
    engine.partitions[&PartitionId::FIRST].subjects().waiting().0 as u64
}

/// Applies all of a snapshot but its commit.
fn stage(bare: &mut BareEngine, rows: Vec<Change>) {
    bare.apply(Change::SnapshotBegun(pb::SnapshotBegun { id: SNAPSHOT.into(), as_of: None }));
    let before = bare.ends.clone();
    for row in rows {
        bare.apply(pb::Event { snapshot_id: SNAPSHOT.into(), ..row.into() });
    }
    for partition in [ONLY_PARTITION, InputPartition::Structure] {
        let rows = (bare.ends[&partition] - before[&partition]) as u64;
        let ended = Change::SnapshotEnded(pb::SnapshotEnded { id: SNAPSHOT.into(), rows });
        bare.append(partition, &ended.into(), Prefetched::default());
    }
}

fn commit() -> Change {
    let id = SNAPSHOT.into();
    Change::SnapshotCommitted(pb::SnapshotCommitted {
        id,
        memberships: 1,
        groups: 1,
        ..Default::default()
    })
}

/// Commits a snapshot in which nobody is in the library, and returns the steps of a measure.
fn steps_in_a_snapshot(measure: fn(&Engine) -> u64) -> (u64, u64) {
    let mut bare = engine_with_staff();
    stage(&mut bare, registry(0..0));
    let commit = pb::Event::from(commit());
    let event = wire::view(&commit).unwrap();
    let EngineChange::Marker(marker) = &event.change else { panic!("a commit is a marker") };
    let partition = InputPartition::Structure;
    let position = Position { partition, offset: bare.ends[&partition] };
    let now = bare.now();

    let mut asking = Asking::new(&mut bare.engine, measure);
    Engine::apply_marker(&mut asking, position, (&event, marker), now);
    Engine::refresh(&mut asking, now);
    assert_eq!(is_vetoed(asking.engine, &staff_member(0)), Ok(true));
    asking.engine.check_invariants(now);
    asking.largest_step_and_whole()
}

#[test]
fn a_snapshot_is_merged_a_few_subjects_at_a_time() {
    assert_eq!(steps_in_a_snapshot(memberships), (3, STAFF as u64));
}

#[test]
fn a_snapshots_leavers_are_reviewed_a_few_at_a_time() {
    assert_eq!(steps_in_a_snapshot(waiting), (2, STAFF as u64));
}

#[test]
fn those_whom_a_structure_change_affects_are_reviewed_a_few_at_a_time() {
    let mut bare = engine_with_staff();
    bare.apply(Change::nesting(false, EMPLOYEES, LIBRARY));
    let now = bare.now();
    let mut asking = Asking::new(&mut bare.engine, waiting);
    Engine::refresh(&mut asking, now);
    assert_eq!(asking.largest_step_and_whole(), (2, STAFF as u64));
}

#[test]
fn during_a_reload_an_add_is_allowed_and_only_a_veto_waits() {
    let mut bare = engine_with_staff();
    let now = bare.now();
    let settings = bare.engine.settings().clone();
    Engine::reconfigure(&mut bare.engine, settings, now);
    assert!(bare.engine.has_passes_to_make());
    assert_eq!(is_vetoed(&bare.engine, "stayer"), Ok(false));
    assert!(matches!(is_vetoed(&bare.engine, "outsider"), Err(Unknown::NotNow(_))));

    let has_veto = |engine: &Engine| u64::from(is_vetoed(engine, "outsider").is_ok());
    let mut asking = Asking::new(&mut bare.engine, has_veto);
    Engine::refresh(&mut asking, now);
    let turns_without_veto = asking.measured.iter().filter(|&&has_veto| has_veto == 0).count();
    assert!(turns_without_veto > STAFF / 3, "{:?}", asking.measured);
    assert_eq!(asking.measured.last(), Some(&1));
    assert!(!bare.engine.has_passes_to_make());
    let outsider = Subject::new("ldap", "outsider");
    let reasons = bare.engine.query().check(WIKI, PartitionId::FIRST, &outsider);
    assert_eq!(reasons.map(|reasons| reasons.len()), Ok(1));
}

fn with_cases(engine: &Engine) -> u64 {
    let states = engine.partitions[&PartitionId::FIRST].subjects().states();
    states.filter(|(_, state)| !state.cases.is_empty()).count() as u64
}

#[test]
fn the_ledgers_cases_are_taken_on_a_few_subjects_at_a_time() {
    let mut former_owner = engine_with_staff();
    former_owner.apply(Change::nesting(false, EMPLOYEES, LIBRARY));
    let steps = (0..3).flat_map(|_| former_owner.turn(1_001));
    let cases: Vec<_> = steps.map(|step| step.case).collect();
    assert!(cases.iter().all(|case| case.state == State::Decided));

    let mut bare = engine_with_staff();
    let now = bare.now();
    let mut asking = Asking::new(&mut bare.engine, with_cases);
    Engine::adopt(&mut asking, PartitionId::FIRST, cases, now);
    assert_eq!(asking.largest_step_and_whole(), (2, STAFF as u64));

    // After a failed commit, the ledger turns out to have none.
    let mut asking = Asking::new(&mut bare.engine, with_cases);
    Engine::abandon(&mut asking, Proposal::default(), Vec::new(), now);
    assert_eq!(asking.largest_step_and_whole(), (2, STAFF as u64));
}

/// A copy of which only the first slice has been taken.
fn begin_copy(bare: &mut BareEngine) -> PartitionCopy {
    let mut copy = Engine::begin_copy(&mut bare.engine, PartitionId::FIRST).unwrap();
    assert_eq!(bare.engine.copy_slice(&mut copy), Copied::Partly);
    copy
}

fn named(id: &str, description: &str) -> Change {
    let subject = pb::Subject { description: description.into(), ..pb::Subject::new("ldap", id) };
    Change::member(true, WIKI, subject, false)
}

#[test]
fn a_checkpoint_has_no_name_no_subject_and_no_row_that_came_between_its_slices() {
    let mut bare = engine_with_staff();
    bare.apply(named("staff20", "Before"));
    bare.refresh();
    let at_once = bare.save_partition();

    let mut copy = begin_copy(&mut bare);
    bare.apply_all([named("staff20", "After"), named("staff21", "New"), named("newcomer", "")]);
    stage(&mut bare, registry(0..STAFF));
    while bare.engine.copy_slice(&mut copy) == Copied::Partly {}
    assert_eq!(copy.encode(), Some(at_once));
}

#[test]
fn a_copy_is_spoiled_by_whatever_changes_many_subjects_at_once() {
    let spoilers: [fn(&mut BareEngine); 5] = [
        |bare| {
            stage(bare, registry(0..STAFF));
            bare.apply(commit());
            bare.refresh();
        },
        |bare| assert!(bare.forget_unused(ONLY_PARTITION) > 0),
        |bare| assert!(bare.forget_unused(InputPartition::Structure) > 0),
        |bare| drop(begin_copy(bare)),
        |bare| bare.engine.revoke(PartitionId::FIRST),
    ];
    for (number, spoil) in spoilers.into_iter().enumerate() {
        let mut bare = engine_with_staff();
        bare.apply_all([member(true, "club", "guest"), member(false, "club", "guest")]);
        bare.apply(member(true, WIKI, "stayer"));
        bare.end_waits();
        let mut copy = begin_copy(&mut bare);
        spoil(&mut bare);
        assert_eq!(bare.engine.copy_slice(&mut copy), Copied::Spoiled, "{number}");
        assert_eq!(copy.encode(), None);
    }
}
