//! Rollbacks.

use crate::bridge::*;

fn roll_back(bridge: &Bridge) {
    bridge.site.run(&["rollback", "--group", "app:wiki", "--yes"]).ok();
}

#[test]
fn a_rollback_keeps_dates_and_adds_only_those_who_are_not_back() {
    let mut bridge = Bridge::campus();
    // One in summer and one in winter.
    let [july, january, later] = [4_087_108_800_123_i64, 4_102_488_000_000, 4_200_000_000_000];
    bridge.change(&format!(
        "joinBetween('app:wiki', 'u1', null, {july}); joinBetween('app:wiki', 'u2', null, {january});
         joinBetween('app:wiki', 'u3', null, {july}); join('ref:staff', 'u5', 'u6');
         join('app:wiki', 'u5'); joinBetween('app:wiki', 'u6', null, {july})"
    ));
    let _instance = bridge.start();
    bridge.change("leave('ref:staff', 'u1', 'u2', 'u3', 'u5', 'u6')");
    bridge.confirm(&["u1", "u2", "u3", "u5", "u6"]);
    bridge.site.sql("UPDATE end_dates SET ends_at = 1000 WHERE case_id IN (SELECT id FROM cases WHERE subject_id = 'u6')");

    bridge.grouper.run(&format!("joinBetween('app:wiki', 'u3', null, {later})"));
    roll_back(&bridge);
    for id in ["u1", "u2", "u5"] {
        bridge.site.wait_for_outcome(id, "addMember: SUCCESS");
    }
    bridge.site.wait_for_outcome("u3", "not needed, since the subject has been added again");
    bridge.site.wait_for_outcome("u6", "not made, since the membership would have ended at 1970");
    let dates = bridge.grouper.sql(
        "SELECT subject_id::text, COALESCE(m.disabled_timestamp, 0) FROM grouper_memberships m, grouper_members s, grouper_groups g \
         WHERE s.id = member_id AND g.id = owner_group_id AND g.name = 'app:wiki' AND m.enabled = 'T' AND subject_id LIKE 'u%' ORDER BY 1",
    );
    let expected = [("u1", july), ("u2", january), ("u3", later), ("u4", 0), ("u5", 0)];
    assert_eq!(dates, expected.map(|(id, end)| format!("{id}|{end}")));
    assert_eq!(bridge.case_of("u1")["state"], "restored");
    assert_eq!(bridge.case_of("u6")["state"], "confirmed");
}

#[test]
fn a_case_is_restored_only_once_its_member_is_back() {
    let mut bridge = Bridge::campus();
    let _instance = bridge.start();
    let lost = bridge.grouper.value("newPerson('ldap')");
    let lost = text(&lost).strip_prefix("ldap/").unwrap();
    let entity = bridge.grouper.value(&format!(
        "robot = new edu.internet2.middleware.grouper.entity.EntitySave(root()).assignName('ref:robot').save();
         group('app:wiki').addMember(robot.toSubject()); join('app:wiki', '{lost}', 'u9'); catchUp(); robot.id"
    ));
    let entity = text(&entity);
    bridge.confirm(&[lost, entity, "u9"]);
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
    bridge.grouper.sql(&format!("DELETE FROM directory WHERE id = '{lost}'"));
    bridge.grouper.run("forgetSubjects()");

    roll_back(&bridge);
    bridge.site.wait_for_outcome("u9", "addMember: SUCCESS");
    bridge.site.wait_for_outcome(lost, "the source ldap must have this subject again");
    bridge.site.wait_for_outcome(entity, "the view privilege on this local entity");
    for id in [lost, entity] {
        let case = bridge.case_of(id);
        assert_eq!((text(&case["state"]), &case["restoredAt"]), ("confirmed", &Value::Null));
    }

    bridge.change("grant('ref:robot', 'view')");
    bridge.site.wait_for_outcome(entity, "addMember: SUCCESS");
    assert_eq!(bridge.case_of(entity)["state"], "restored");
    assert_eq!(bridge.case_of(entity)["restoredBy"], "cli:tester");
    assert!(bridge.grouper.members("app:wiki").contains(&entity.to_owned()));
}

#[test]
fn a_rollback_leaves_out_those_whom_someone_else_removed() {
    let mut bridge = Bridge::campus();
    let _instance = bridge.start();
    bridge.change("Door.close(); leave('ref:staff', 'u1', 'u2', 'u3')");
    for id in ["u1", "u2", "u3"] {
        bridge.site.wait_for_outcome(id, "HTTP 503");
    }
    bridge.grouper.run("leave('app:wiki', 'u1'); joinBetween('app:wiki', 'u2', null, 1000)");
    for id in ["u1", "u2"] {
        bridge.site.wait_for_outcome(id, "not needed, since the subject is not a member");
    }
    bridge.change("Door.open()");
    bridge.confirm(&["u3"]);
    let output = bridge.site.run(&["rollback", "--group", "app:wiki", "--yes"]);
    assert_has(&output.stderr, "left out 2 removals that eligd did not make");
    bridge.site.wait_for_outcome("u3", "addMember: SUCCESS");
    assert_eq!(bridge.grouper.members("app:wiki"), ["u3", "u4"]);

    for id in ["u1", "u2"] {
        bridge.site.run(&["rollback", "--subject", id, "--yes"]).ok();
    }
    bridge.site.wait_for_outcome("u1", "addMember: SUCCESS");
    bridge.site.wait_for_outcome("u2", "not made, since the membership has reached its end date");
    assert_eq!(bridge.case_of("u2")["state"], "confirmed");
}
