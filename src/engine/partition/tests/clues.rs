//! Which of a subject's clues make them a leaver.

use crate::engine::{Operation, Owner, Scope, Way};
use crate::testing::BareEngine;
use crate::testing::campus::{DAY, member};
use crate::wire::pb::event::Change;

/// Employees are the staff who are not barred, and there are two ways to be barred.
fn campus() -> BareEngine {
    let mut bare = BareEngine::from_toml(
        "failsafe.long_window = '7d'\n[requirement.r]\nattribute = 'marker'\nrequire_group = 'employee'",
    );
    let groups = ["employee", "staff", "east", "west", "barred", "absent", "suspended", "wiki"];
    bare.apply_all(groups.map(Change::group));
    bare.apply_all([
        Change::composite("employee", Operation::Complement, "staff", "barred"),
        Change::nesting(true, "staff", "east"),
        Change::nesting(true, "staff", "west"),
        Change::nesting(true, "barred", "absent"),
        Change::nesting(true, "barred", "suspended"),
        Change::assignment(true, "marker", Owner::Group("wiki".into())),
        member(true, "east", "ann"),
        member(true, "east", "bob"),
    ]);
    bare.end_waits();
    bare
}

/// The feeding groups for which the next report counts leavers, each with their number.
fn leavers(bare: &mut BareEngine) -> Vec<(String, i64)> {
    let mut found = Vec::new();
    for (scope, share) in bare.propose(true).unwrap().reports.remove(0).shares {
        if let Scope::Leavers(_, Way::FeedingGroup(group)) = scope
            && share.pending > 0
        {
            found.push((group, share.pending));
        }
    }
    found
}

#[test]
fn an_exclusion_counts_once_and_also_after_one_that_is_too_old_to() {
    for time_between in [0, DAY, 8 * DAY] {
        let mut bare = campus();
        bare.apply(member(true, "absent", "ann"));
        bare.time += time_between;
        bare.apply(member(true, "suspended", "ann"));
        assert_eq!(leavers(&mut bare), [("east".into(), 1)], "{time_between}");
    }
}

#[test]
fn only_the_last_clue_about_a_group_stands() {
    let mut bare = campus();
    bare.apply_all([member(false, "east", "ann"), member(true, "west", "ann")]);
    bare.apply(member(false, "west", "ann"));
    bare.time += 8 * DAY;
    bare.apply_all([member(true, "east", "ann"), member(false, "east", "ann")]);
    assert_eq!(leavers(&mut bare), [("east".into(), 1)]);
}
