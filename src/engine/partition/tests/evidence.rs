//! A publisher, a source or a clock that goes back, and slips in the settings.

use crate::engine::State::*;
use crate::engine::{Owner, Unknown};
use crate::ledger::NoticeKind;
use crate::testing::campus::*;
use crate::wire::pb::event::Change;

const GRACE: &str = "grace = '14d'";

fn hires() -> Vec<String> {
    (0..25).map(|number| format!("hire{number}")).collect()
}

/// The publisher `hr` has reached 100 on every partition.
fn campus_with_a_mark() -> Campus {
    let mut campus = Campus::new();
    for number in 0..20 {
        campus.send_sequenced(member(true, "club", &format!("u{number}")), 100);
    }
    campus.end_waits();
    campus
}

#[test]
fn skipped_events_that_were_new_keep_the_doubt_until_a_snapshot() {
    let reset: fn(&mut Campus) = |campus| campus.reset_sequence();
    let pass_the_mark: fn(&mut Campus) = |campus| {
        for name in hires() {
            campus.send_sequenced(member(true, "club", &name), 101);
        }
    };
    for end_of_the_skips in [reset, pass_the_mark, |_| {}] {
        let mut campus = campus_with_a_mark();
        let mut registry = [opening(), vec![member(true, WIKI, "outsider")]].concat();
        campus.add(WIKI, "outsider");
        for (sequence, name) in (1..).zip(hires()) {
            campus.send_sequenced(member(true, LIBRARY, &name), sequence);
            campus.add(WIKI, &name);
            registry.extend([member(true, LIBRARY, &name), member(true, WIKI, &name)]);
        }
        end_of_the_skips(&mut campus);
        campus.wait(HOUR);
        campus.restart();
        campus.wait(HOUR);
        assert_eq!(campus.removed(), NOBODY);

        campus.snapshot(registry);
        campus.end_waits();
        assert_eq!(campus.removed(), ["outsider"]);
    }
}

#[test]
fn a_true_replay_needs_no_snapshot() {
    let mut campus = Campus::new();
    let joins = hires().into_iter().map(|name| member(true, "club", &name));
    let leaves = hires().into_iter().map(|name| member(false, "club", &name));
    let structure = ["a", "b", "c", "d"].map(Change::group);
    let log: Vec<_> = joins.chain(leaves).chain(structure).collect();
    for _ in 0..2 {
        for (sequence, change) in (1..).zip(log.clone()) {
            campus.send_sequenced(change, sequence);
        }
        campus.end_waits();
    }
    campus.add(WIKI, "outsider");
    campus.end_waits();
    assert_eq!(campus.removed(), ["outsider"]);
}

#[test]
fn skipped_structure_changes_that_were_new_raise_the_doubt_too() {
    let mut campus = Campus::new();
    campus.send_sequenced(Change::group("club"), 100);
    for (sequence, team) in (1..).zip(["a", "b", "c"]) {
        campus.send_sequenced(Change::nesting(true, EMPLOYEES, team), sequence);
    }
    campus.send_all([member(true, "a", "ann"), member(true, WIKI, "ann")]);
    campus.wait(HOUR);
    assert_eq!(campus.removed(), NOBODY);
}

#[test]
fn a_snapshot_from_a_source_that_is_behind_removes_nobody() {
    let in_memberships = vec![member(true, LIBRARY, "hire")];
    let in_structure = vec![member(true, "team", "hire"), Change::nesting(true, EMPLOYEES, "team")];
    for hiring in [in_memberships, in_structure] {
        let mut campus = Campus::new();
        let (last, earlier) = hiring.split_last().unwrap();
        campus.send_all(earlier.to_vec());
        campus.send_sequenced(last.clone(), 2);
        campus.end_waits();
        campus.snapshot_at_sequence([opening(), earlier.to_vec()].concat(), Some(1));
        campus.add(WIKI, "hire");
        campus.wait(HOUR);
        assert_eq!(campus.removed(), NOBODY);
        assert!(matches!(campus.vetoes(WIKI, "hire"), Ok(false) | Err(Unknown::NotNow(_))));

        campus.snapshot_at_sequence(
            [opening(), hiring, vec![member(true, WIKI, "outsider")]].concat(),
            Some(2),
        );
        campus.end_waits();
        assert_eq!(campus.removed(), ["outsider"]);
    }
}

#[test]
fn no_step_of_the_clock_ends_a_wait_early() {
    for step in [DAY, -HOUR] {
        let mut campus = Campus::new();
        campus.hire(["ann"]);
        campus.remove(LIBRARY, "ann");
        campus.wait(1);
        campus.set_clock_forward(step);
        campus.wait(SETTLE - 1);
        assert_eq!(campus.removed(), NOBODY);
        campus.wait(1);
        assert_eq!(campus.removed(), ["ann"]);
    }
}

fn ann_in_grace() -> Campus {
    let mut campus = Campus::with("", GRACE);
    campus.hire(["ann"]);
    campus.dismiss(["ann"]);
    campus
}

#[test]
fn a_grace_lasts_its_time_when_the_clock_is_set_forward() {
    let mut campus = ann_in_grace();
    campus.wait(10 * DAY);
    campus.set_clock_forward(5 * DAY);
    campus.end_waits();
    campus.restart();
    campus.wait(4 * DAY - MINUTE);
    assert_eq!(campus.removed(), NOBODY);
    campus.wait(MINUTE);
    assert_eq!(campus.removed(), ["ann"]);
}

#[test]
fn a_deadline_outlives_a_slip_and_nobody_is_told_twice() {
    let unassigned = Change::assignment(false, ATTRIBUTE, Owner::Group(WIKI.into()));
    for (requirement, change) in [
        ("require_group = 'ref:employe'", None),
        ("exclude_groups = ['wiki']", None),
        ("mode = 'read_only'", None),
        (GRACE, Some(unassigned)),
    ] {
        let mut campus = ann_in_grace();
        campus.wait(7 * DAY);
        campus.reload("", requirement);
        campus.send_all(change);
        campus.wait(DAY);
        campus.reload("", GRACE);
        campus.send(protect(WIKI));
        campus.end_waits();
        campus.wait(6 * DAY - MINUTE);
        assert_eq!(campus.removed(), NOBODY);
        campus.wait(MINUTE);
        assert_eq!(campus.removed(), ["ann"], "{requirement}");
        let notices = campus.notices();
        assert_eq!(notices.iter().filter(|&&kind| kind == NoticeKind::GraceBegun).count(), 1);
    }
}

#[test]
fn a_grace_begins_anew_after_a_rehire_or_a_long_pause() {
    let mut rehired = ann_in_grace();
    rehired.hire(["ann"]);
    rehired.wait(5 * DAY);
    rehired.dismiss(["ann"]);

    let mut paused = ann_in_grace();
    paused.reload("", "mode = 'read_only'");
    paused.end_waits();
    paused.wait(8 * DAY);
    paused.reload("", GRACE);
    paused.end_waits();
    for mut campus in [rehired, paused] {
        campus.wait(14 * DAY - MINUTE);
        assert_eq!(campus.removed(), NOBODY);
    }
}

#[test]
fn a_rejection_outlives_any_pause() {
    for pause in ["mode = 'read_only'", "require_group = 'ref:employe'"] {
        let mut campus = Campus::with("failsafe.max_removals = 1", "");
        campus.hire(["ann", "bob"]);
        campus.dismiss(["ann", "bob"]);
        campus.reject_holds();
        campus.reload("", pause);
        campus.wait(30 * DAY);
        campus.reload("", "");
        campus.wait(DAY);
        assert_eq!(campus.life_of("ann").last(), Some(&Held));
        assert_eq!(campus.removed(), NOBODY);
        campus.approve_holds();
        assert_eq!(campus.removed(), ["ann", "bob"]);
    }
}

#[test]
fn an_exemption_under_an_id_that_is_gone_still_spares_its_subject() {
    let mut campus = Campus::new();
    campus.exempt_under("formerId", "guest");
    campus.add(WIKI, "guest");
    campus.wait(HOUR);
    assert_eq!(campus.life_of("guest"), []);
}

#[test]
fn only_what_bears_on_a_wait_starts_it_again() {
    let same_file: fn(&mut Campus, &str, usize) = |campus, keys, _| campus.reload("", keys);
    let sync_without_data: fn(&mut Campus, &str, usize) = |campus, _, round| {
        let request = crate::wire::pb::JudgeRequested { id: round.to_string() };
        campus.send(Change::JudgeRequested(request));
    };
    let assignment: fn(&mut Campus, &str, usize) =
        |campus, _, round| campus.assign(&format!("empty{round}"));
    let job_changes = "remove_on_leaving_folder = 'ref:dept'";
    for (keys, disturb) in [
        ("", same_file),
        ("", sync_without_data),
        ("", assignment),
        (job_changes, same_file),
        (job_changes, sync_without_data),
    ] {
        let mut campus = Campus::with("", keys);
        campus.hire(["ann"]);
        campus.remove(LIBRARY, "ann");
        for round in 0..3 {
            campus.wait(SETTLE * 2 / 5);
            disturb(&mut campus, keys, round);
        }
        assert_eq!(campus.removed(), ["ann"]);
    }
}

#[test]
fn a_reload_that_changes_a_requirement_starts_its_waits_again() {
    let mut campus = Campus::new();
    campus.hire(["ann"]);
    campus.remove(LIBRARY, "ann");
    campus.wait(SETTLE);
    campus.reload("", "require_folder = 'ref'");
    campus.wait(SETTLE);
    assert_eq!(campus.removed(), NOBODY);
}

#[test]
fn an_allowed_source_that_no_subject_has_holds_its_removals() {
    let mut campus = Campus::with("", "allowed_sources = ['ldap']");
    campus.hire(["ann", "guest/bob"]);
    campus.end_waits();
    assert_eq!(campus.removed(), ["bob"]);

    campus.reload("", "allowed_sources = ['LDAP']");
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [Held]);
    assert_eq!(campus.holds()[0].limit, "unknownSource");
    campus.reload("", "allowed_sources = ['ldap']");
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [Held, Cancelled]);
}

#[test]
fn an_approval_does_not_cover_a_slip_in_the_sources() {
    let settings = "failsafe.max_removals = 0";
    let mut campus = Campus::with(settings, "");
    campus.hire(["ann"]);
    campus.dismiss(["ann"]);
    campus.end_waits();
    campus.reload(settings, "allowed_sources = ['LDAP']");
    campus.hire(["ann"]);
    campus.end_waits();
    campus.approve_holds();
    campus.end_waits();
    assert_eq!(campus.life_of("ann"), [Held, Cancelled, Held]);
}
