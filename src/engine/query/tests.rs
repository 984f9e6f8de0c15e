//! When an add is vetoed.

use super::Unknown;
use crate::engine::Owner;
use crate::testing::campus::*;
use crate::wire::pb::{self, event::Change};

#[test]
fn only_an_outsiders_add_to_a_protected_group_is_vetoed() {
    let campus = Campus::new();
    assert_eq!(campus.vetoes(WIKI, "outsider"), Ok(true));
    assert_eq!(campus.vetoes(WIKI, "stayer"), Ok(false));
    assert_eq!(campus.vetoes(LIBRARY, "outsider"), Ok(false));
}

#[test]
fn the_veto_is_lifted_by_its_switches_and_not_by_a_grace() {
    for (settings, requirement, is_vetoed) in [
        ("hook_enable = false", "", false),
        ("", "hook_enable = false", false),
        ("", "mode = 'read_only'", false),
        ("", "grace = '14d'", true),
    ] {
        assert_eq!(Campus::with(settings, requirement).vetoes(WIKI, "outsider"), Ok(is_vetoed));
    }
}

#[test]
fn an_exemption_lifts_the_veto() {
    let mut campus = Campus::new();
    campus.exempt("guest", DAY);
    campus.wait(1);
    assert_eq!(campus.vetoes(WIKI, "guest"), Ok(false));
}

#[test]
fn an_add_that_itself_makes_someone_eligible_is_allowed() {
    let mut campus = Campus::new();
    campus.send(protect(LIBRARY));
    campus.wait(1);
    assert_eq!(campus.vetoes(LIBRARY, "hire"), Ok(false));
}

#[test]
fn an_unknown_group_in_a_protected_folder_gets_no_veto() {
    let mut campus = Campus::new();
    campus.send(Change::assignment(true, ATTRIBUTE, Owner::Folder("app".into())));
    campus.wait(1);
    assert_eq!(campus.vetoes("app:new", "outsider"), Err(Unknown::Group("app:new".into())));
    assert_eq!(campus.vetoes("app:new", "stayer"), Ok(false));
}

#[test]
fn in_doubt_a_veto_becomes_unknown() {
    let mut campus = Campus::new();
    campus.send(Change::DoubtRaised(pb::DoubtRaised { cause: "changes were lost".into() }));
    campus.wait(1);
    assert!(matches!(campus.vetoes(WIKI, "outsider"), Err(Unknown::NotNow(_))));
    assert_eq!(campus.vetoes(WIKI, "stayer"), Ok(false));
}
