//! Subjects whose id Grouper changes.

use crate::bridge::*;

/// A campus with a grace, where three guests are exempt and three leavers are in their grace. Returns
/// the ids of those six, and of six people whom Grouper has not met.
fn campus_with_guests(more: &str) -> (Bridge, [String; 6], [String; 6]) {
    let mut bridge = Bridge::campus();
    bridge.configure(&format!("{EMPLOYEE}grace = '14d'"), more);
    let mut person =
        |source| text(&bridge.grouper.value(&format!("newPerson('{source}')"))).to_owned();
    let former = ["ldap"; 6].map(&mut person);
    let present = ["ldap", "visitors", "ldap", "ldap", "visitors", "ldap"].map(&mut person);
    for id in &former {
        bridge.grouper.run(&format!("join('app:wiki', '{id}'); join('ref:staff', '{id}')"));
    }
    // The third of each kind is merged into someone whom Grouper knows.
    bridge.change(&format!(
        "make('open:club'); join('open:club', '{}', '{}')",
        present[2], present[5]
    ));
    (bridge, former, present)
}

fn check_that_all_follows(more: &str) {
    let (mut bridge, former, present) = campus_with_guests(more);
    let instance = bridge.start();
    let post = if more == ESB { bridge.add_esb_consumer(&instance) } else { "0".into() };
    for guest in &former[..3] {
        bridge.exempt(guest);
    }
    bridge.grouper.run(&format!("leave('ref:staff', *{former:?}); catchUp(); {post}"));
    bridge.site.wait_for_cases("grace", 3);

    for (former, present) in former.iter().zip(&present) {
        bridge.grouper.run(&format!("changeId('{former}', '{present}')"));
    }
    // The tables have the new ids, and the change log has yet to tell of them.
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
    bridge.grouper.run(&format!("catchUp(); {post}"));
    for (former, present) in former.iter().zip(&present).skip(3) {
        until("the grace to follow", || bridge.case_of(present)["state"] == "grace");
        assert_eq!(bridge.case_of(present)["deadline"], bridge.case_of(former)["deadline"]);
        assert_eq!(bridge.case_of(former)["note"], "the subject's id changed");
    }
    let planned = bridge.site.list(&["plan"]);
    let key =
        |it: &Value| format!("{}/{}", text(&it["subject"]["source"]), text(&it["subject"]["id"]));
    let planned: std::collections::BTreeSet<_> = planned.iter().map(key).collect();
    assert_eq!(planned, present[3..].iter().cloned().collect());
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
    assert_eq!(bridge.site.cases().len(), 6);
    assert_eq!(bridge.grouper.members("app:wiki").len(), 10);
}

#[test]
fn graces_and_exemptions_follow_through_the_poller() {
    check_that_all_follows("");
}

#[test]
fn graces_and_exemptions_follow_through_the_receiver() {
    check_that_all_follows(ESB);
}

#[test]
fn a_snapshot_that_is_ahead_of_the_feed_removes_no_exempt_guest() {
    let mut bridge = Bridge::campus();
    bridge.configure(EMPLOYEE, ESB);
    let instance = bridge.start();
    let post = bridge.add_esb_consumer(&instance);
    bridge.exempt("ldap/u70");
    bridge.grouper.run(&format!("join('app:wiki', 'u70'); catchUp(); {post}"));

    bridge.change("changeId('u70', 'u71')");
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
    bridge.grouper.run(&format!("join('app:wiki', 'u9'); catchUp(); {post}"));
    bridge.site.wait_for_outcome("u9", "deleteMember: SUCCESS");
    assert_eq!(bridge.site.cases().len(), 1);
    assert_eq!(bridge.site.list(&["exemptions"])[0]["subject"]["id"], "u71");
    assert!(bridge.grouper.members("app:wiki").contains(&"u71".to_owned()));
}

#[test]
fn a_removal_that_never_happened_is_not_confirmed_and_a_rollback_finds_the_new_id() {
    let mut bridge = Bridge::campus();
    let _instance = bridge.start();
    bridge.change("Door.close(); join('app:wiki', 'u72')");
    bridge.site.wait_for_outcome("u72", "HTTP 503");
    bridge.change("changeId('u72', 'u73'); Door.open()");
    bridge.confirm(&["u73"]);
    bridge.site.expect(&["app:wiki u72 cancelled", "app:wiki u73 confirmed"]);

    bridge.change("changeId('u73', 'u74')");
    until("the change to be stored", || {
        bridge.site.sql("SELECT id FROM subject_changes").len() == 2
    });
    bridge.site.run(&["rollback", "--subject", "u73", "--yes"]).ok();
    bridge.site.wait_for_outcome("u73", "addMember: SUCCESS");
    assert_eq!(bridge.grouper.members("app:wiki"), ["u1", "u2", "u3", "u4", "u74"]);
}
