//! Why a leaver is removed, and a mover is not.

use crate::testing::campus::*;
use crate::wire::pb::{self, event::Change};

fn campus_with_ann() -> Campus {
    let mut campus = Campus::new();
    campus.hire(["ann"]);
    campus
}

#[test]
fn a_leaver_is_removed_once_settle_has_passed_and_not_before() {
    let mut campus = campus_with_ann();
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    assert_eq!(campus.removed(), NOBODY);
    campus.wait(1);
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn a_mover_whose_second_half_comes_within_settle_gets_no_case() {
    let mut campus = campus_with_ann();
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    campus.add(PHYSICS, "ann");
    campus.wait(DAY);
    assert_eq!(campus.life_of("ann"), []);
}

#[test]
fn a_mover_whose_second_half_comes_later_really_was_ineligible() {
    let mut campus = campus_with_ann();
    campus.remove(LIBRARY, "ann");
    campus.send_late(member(true, PHYSICS, "ann"), SETTLE + 2);
    campus.end_waits();
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn a_move_across_the_two_topics_is_safe_when_read_in_the_wrong_order() {
    let mut campus = campus_with_ann();
    campus.add("team", "ann");
    campus.send_late(Change::nesting(true, EMPLOYEES, "team"), SETTLE);
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    campus.wait(DAY);
    assert_eq!(campus.life_of("ann"), []);
}

#[test]
fn a_mover_is_safe_however_long_the_second_half_lies_unread_in_kafka() {
    for second_half in [member(true, PHYSICS, "ann"), Change::nesting(true, EMPLOYEES, "team")] {
        let mut campus = campus_with_ann();
        campus.add("team", "ann");
        campus.remove(LIBRARY, "ann");
        campus.wait(1);
        campus.send(second_half);
        campus.freeze_for(DAY);
        campus.decide_without_reading();
        campus.end_waits();
        assert_eq!(campus.life_of("ann"), []);
    }
}

/// Whether a change that comes halfway through a leaver's wait starts that wait again.
fn restarts_the_wait(changes: impl IntoIterator<Item = Change>) -> bool {
    let mut campus = campus_with_ann();
    campus.add("team", "ann");
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE / 2);
    campus.send_all(changes);
    campus.wait(SETTLE / 2 + 1);
    let is_still_waiting = campus.removed().is_empty();
    campus.wait(SETTLE / 2);
    assert_eq!(campus.removed(), ["ann"]);
    is_still_waiting
}

#[test]
fn any_event_about_the_subject_starts_the_wait_again() {
    assert!(restarts_the_wait([member(true, "club", "ann")]));
}

#[test]
fn a_way_into_the_population_starts_the_wait_again_even_if_it_is_undone_at_once() {
    assert!(restarts_the_wait(
        [true, false].map(|nested| Change::nesting(nested, EMPLOYEES, "team"))
    ));
}

#[test]
fn other_traffic_leaves_the_wait_running() {
    assert!(!restarts_the_wait([member(true, LIBRARY, "bob"), Change::group("club")]));
}

#[test]
fn a_restart_begins_every_wait_anew() {
    let mut campus = campus_with_ann();
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    campus.restart();
    campus.wait(SETTLE);
    assert_eq!(campus.removed(), NOBODY);
    campus.wait(1);
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn in_doubt_nobody_is_removed_until_a_snapshot_has_ended_the_doubt() {
    let mut campus = campus_with_ann();
    campus.send(Change::DoubtRaised(pb::DoubtRaised { cause: "changes were lost".into() }));
    campus.remove(LIBRARY, "ann");
    campus.wait(DAY);
    assert_eq!(campus.removed(), NOBODY);

    campus.snapshot([opening(), vec![member(true, WIKI, "ann")]].concat());
    campus.end_waits();
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn with_the_change_log_off_only_a_full_sync_opens_cases() {
    let mut campus = Campus::with("change_log_enable = false", "");
    campus.add(WIKI, "outsider");
    campus.wait(DAY);
    assert_eq!(campus.removed(), NOBODY);

    campus.snapshot([opening(), vec![member(true, WIKI, "outsider")]].concat());
    campus.end_waits();
    assert_eq!(campus.removed(), ["outsider"]);
}
