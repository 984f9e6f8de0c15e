//! Rule 9 of `docs/concepts.md`: `remove_on_leaving_folder`.

use crate::engine::State;
use crate::testing::campus::*;

fn campus_with_ann() -> Campus {
    let mut campus = Campus::with("", "remove_on_leaving_folder = 'ref:dept'");
    campus.hire(["ann"]);
    campus
}

fn move_ann_to_physics(campus: &mut Campus) {
    campus.add(PHYSICS, "ann");
    campus.dismiss(["ann"]);
}

#[test]
fn a_job_change_removes_a_member_who_is_still_in_the_population() {
    let mut campus = campus_with_ann();
    move_ann_to_physics(&mut campus);
    assert_eq!(campus.removed(), ["ann"]);
    assert_eq!(campus.records()[0].reason, "left a group under ref:dept");
}

#[test]
fn adding_the_member_again_is_allowed_and_lifts_the_mark() {
    let mut campus = campus_with_ann();
    move_ann_to_physics(&mut campus);
    assert_eq!(campus.vetoes(WIKI, "ann"), Ok(false));
    campus.add(WIKI, "ann");
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [State::Decided, State::Published, State::Cancelled]);
}

#[test]
fn a_loss_that_is_made_good_within_settle_marks_nothing() {
    let mut campus = campus_with_ann();
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    campus.add(LIBRARY, "ann");
    campus.wait(DAY);
    assert_eq!(campus.life_of("ann"), []);
}

#[test]
fn disabling_a_department_is_a_loss_and_renaming_it_is_not() {
    let disabled = saved(LIBRARY, |group| group.disabled = true);
    let renamed = saved(LIBRARY, |group| group.name = "ref:former:library".into());
    for (change, removed) in [(disabled, &["ann"][..]), (renamed, &NOBODY)] {
        let mut campus = campus_with_ann();
        campus.add(PHYSICS, "ann");
        campus.end_waits();
        campus.send(change);
        campus.end_waits();
        assert_eq!(campus.removed(), removed);
    }
}

#[test]
fn a_snapshot_that_finds_a_loss_marks_the_membership() {
    let mut campus = campus_with_ann();
    campus.snapshot(
        [opening(), vec![member(true, PHYSICS, "ann"), member(true, WIKI, "ann")]].concat(),
    );
    campus.end_waits();
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn a_mark_outlives_a_restart() {
    let mut campus = Campus::with("", "remove_on_leaving_folder = 'ref:dept'\ngrace = '1d'");
    campus.hire(["ann"]);
    move_ann_to_physics(&mut campus);
    campus.restart();
    campus.end_waits();
    campus.wait(DAY);
    assert_eq!(campus.life_of("ann"), [State::Grace, State::Decided, State::Published]);
}

#[test]
fn a_replay_marks_nothing_in_a_group_that_was_unprotected_at_the_time() {
    for (was_unprotected, expected) in [(false, &["ann"][..]), (true, &[])] {
        let mut campus = campus_with_ann();
        campus.end_waits();
        campus.save_checkpoints();
        let disable = saved(WIKI, |group| group.disabled = was_unprotected);
        campus.send_all([disable, member(true, PHYSICS, "ann"), member(false, LIBRARY, "ann")]);
        campus.send(saved(WIKI, |_| {}));
        campus.restart();
        campus.end_waits();
        assert_eq!(campus.removed(), expected);
    }
}
