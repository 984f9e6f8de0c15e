//! What follows a person to a new id. Each scenario runs for several pairs of ids, so that the two
//! are on one partition and on two, and with the structure topic first and last.

use crate::engine::State::*;
use crate::engine::{ID_CHANGED, Millis};
use crate::ledger::{HoldState, NoticeKind};
use crate::testing::campus::*;

fn each_way(scenario: impl Fn(&str, Millis)) {
    for present in ["a2", "b2", "c2", "d2", "other/ann"] {
        for delay in [0, SETTLE / 2] {
            scenario(present, delay);
        }
    }
}

fn id_of(name: &str) -> &str {
    name.rsplit('/').next().unwrap()
}

/// `ann` has left, and `bob` stays.
fn after_leaving(settings: &str, requirement: &str) -> Campus {
    let mut campus = Campus::with(settings, requirement);
    campus.hire(["ann", "bob"]);
    campus.dismiss(["ann"]);
    campus
}

#[test]
fn a_grace_keeps_its_deadline_and_is_not_announced_again() {
    each_way(|present, delay| {
        let mut campus = after_leaving("", "grace = '14d'");
        campus.wait(DAY);
        campus.change_id(("ann", present), &[WIKI], delay);
        campus.end_waits();
        let records = campus.records();
        assert_eq!((records[0].state, &*records[0].note), (Cancelled, ID_CHANGED));
        assert_eq!((records[1].state, records[1].deadline), (Grace, records[0].deadline));
        assert_eq!(campus.notices(), [NoticeKind::GraceBegun]);
        campus.wait(13 * DAY);
        assert_eq!(campus.removed(), [id_of(present)]);
    });
}

#[test]
fn a_leaver_who_has_no_case_yet_gets_a_whole_grace() {
    each_way(|present, delay| {
        let mut campus = Campus::with("", "grace = '14d'");
        campus.hire(["ann", "bob"]);
        campus.remove(LIBRARY, "ann");
        campus.change_id(("ann", present), &[WIKI], delay);
        campus.wait(13 * DAY);
        assert_eq!(campus.life_of(id_of(present)), [Grace]);
    });
}

#[test]
fn an_exemption_follows_through_two_changes_and_a_replay() {
    each_way(|present, delay| {
        let mut campus = Campus::new();
        campus.hire(["bob"]);
        campus.exempt("ann", 10 * DAY);
        campus.add(WIKI, "ann");
        campus.end_waits();
        campus.change_id(("ann", "between"), &[WIKI], delay);
        campus.change_id(("between", present), &[WIKI], delay);
        campus.wait(DAY);
        // Someone else gets the former id, and an exemption of their own.
        campus.exempt("ann", 20 * DAY);
        campus.add(WIKI, "ann");
        campus.restart();
        campus.wait(DAY);
        assert!(campus.records().is_empty());
        campus.wait(9 * DAY);
        campus.end_waits();
        assert_eq!(campus.records().len(), 1);
        assert!(campus.records()[0].subject.to_string().ends_with(present));
    });
}

#[test]
fn a_place_in_a_hold_follows_whether_it_is_open_or_rejected() {
    each_way(|present, delay| {
        for is_rejected in [false, true] {
            let mut campus = Campus::with("failsafe.max_removals = 1", "");
            campus.hire(["ann", "bob", "cy"]);
            campus.dismiss(["ann", "bob"]);
            campus.remove(WIKI, "bob");
            campus.wait(HOUR * 2);
            if is_rejected {
                campus.reject_holds();
            }
            campus.change_id(("ann", present), &[WIKI], delay);
            campus.wait(HOUR);
            let state = if is_rejected { HoldState::Rejected } else { HoldState::Open };
            let holds: Vec<_> = campus.holds().iter().map(|hold| (hold.state, hold.held)).collect();
            assert_eq!((holds, campus.removed()), (vec![(state, 1)], vec![]));
            campus.approve_holds();
            campus.end_waits();
            assert_eq!(campus.removed(), [id_of(present)]);
        }
    });
}

#[test]
fn a_hold_that_nobody_comes_back_to_dissolves() {
    let mut campus = Campus::with("failsafe.max_removals = 1", "");
    campus.hire(["ann", "bob", "cy"]);
    campus.dismiss(["ann", "bob"]);
    campus.change_id(("ann", "a2"), &[WIKI, LIBRARY], 0);
    campus.change_id(("bob", "b2"), &[], 0);
    campus.wait(2 * MINUTE);
    assert_eq!(campus.holds()[0].state, HoldState::Dissolved);
}

#[test]
fn a_command_for_the_former_id_is_never_confirmed() {
    let mut campus = after_leaving("", "");
    campus.change_id(("ann", "a2"), &[WIKI], 0);
    campus.remove(WIKI, "ann");
    campus.end_waits();
    campus.save_checkpoints();
    campus.restart();
    campus.remove(WIKI, "ann");
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [Decided, Published, Cancelled]);
    assert_eq!(campus.life_of("a2"), [Decided, Published]);
}

#[test]
fn someone_who_leaves_later_does_not_get_the_former_deadline() {
    let mut campus = after_leaving("", "grace = '2d'");
    campus.change_id(("ann", "a2"), &[WIKI, LIBRARY], 0);
    campus.wait(3 * DAY);
    campus.dismiss(["a2"]);
    campus.wait(DAY);
    assert_eq!(campus.life_of("a2"), [Grace]);
}

#[test]
fn new_ids_for_a_whole_department_are_no_loss_to_the_failsafe() {
    let mut campus = Campus::new();
    let staff: Vec<_> = (0..60).map(|number| format!("u{number}")).collect();
    campus.hire(&staff);
    for former in &staff {
        campus.change_id((former, &format!("new-{former}")), &[WIKI, LIBRARY], 0);
    }
    campus.end_waits();
    campus.dismiss(["new-u0"]);
    assert_eq!(campus.removed(), ["new-u0"]);
}

#[test]
fn a_rollback_restores_the_present_id() {
    let mut campus = after_leaving("", "");
    campus.remove(WIKI, "ann");
    campus.change_id(("ann", "a2"), &[], 0);
    campus.end_waits();
    campus.roll_back();
    campus.add(WIKI, "a2");
    campus.wait(HOUR);
    let last = campus.commands().last().unwrap();
    assert_eq!((last.restore, &*last.target.member.subject.id), (true, "a2"));
}

#[test]
fn a_grace_follows_although_the_adds_come_late() {
    let mut campus = after_leaving("", "grace = '14d'");
    campus.change_id(("ann", "a2"), &[], 0);
    campus.end_waits();
    campus.end_waits();
    campus.add(WIKI, "a2");
    campus.end_waits();
    let records = campus.records();
    assert_eq!((records[1].state, records[1].deadline), (Grace, records[0].deadline));
}

#[test]
fn a_rejection_follows_a_change_during_a_pause() {
    let settings = "failsafe.max_removals = 1";
    let mut campus = Campus::with(settings, "");
    campus.hire(["ann", "bob", "cy"]);
    campus.dismiss(["ann", "bob"]);
    campus.reject_holds();
    campus.reload(settings, "mode = 'read_only'");
    campus.end_waits();
    campus.change_id(("ann", "a2"), &[WIKI], 0);
    campus.end_waits();
    campus.reload(settings, "");
    campus.end_waits();
    assert_eq!((campus.holds()[0].held, campus.removed()), (2, vec![]));
}
