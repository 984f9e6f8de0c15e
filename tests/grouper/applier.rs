//! Removals, and the last look before each.

use prost::Message;

use crate::bridge::*;

#[test]
fn failures_are_recorded_and_retried_and_block_nobody() {
    let mut bridge = Bridge::campus_on(Site::postgres);
    let instance = bridge.start();
    bridge.change("Door.close(); makePrivate('app:private'); join('app:private', 'u9'); leave('ref:staff', 'u1')");
    bridge.site.wait_for_outcome("u1", "deleteMember failed: HTTP 503");

    bridge.grouper.run("Door.open()");
    bridge.confirm(&["u1"]);
    assert_eq!(bridge.case_of("u1")["description"], "U1");
    bridge.site.wait_for_outcome(
        "u9",
        "GROUP_NOT_FOUND; grant the web-service account the update privilege",
    );
    bridge.change("grant('app:private', 'read')");
    bridge.site.wait_for_outcome("u9", "INSUFFICIENT_PRIVILEGES; grant the web-service account");
    bridge.change("grant('app:private', 'update')");
    bridge.confirm(&["u9"]);
    assert!(!instance.log().contains(crate::server::WEB_PASSWORD));
}

#[test]
fn repeats_and_cancelled_cases_make_no_call() {
    let mut bridge = Bridge::campus();
    let _instance = bridge.start();
    bridge.change("Door.close(); leave('ref:staff', 'u1')");
    bridge.site.wait_for_outcome("u1", "HTTP 503");
    bridge.change("join('ref:staff', 'u1')");
    bridge.site.expect(&["app:wiki u1 cancelled"]);
    bridge.change("leave('ref:staff', 'u2')");

    // The jobs stall, so only the state of each case stands between an old command and a call.
    let calls_before = bridge.calls();
    bridge.grouper.run("leave('ref:staff', 'u1'); Door.open()");
    bridge.site.wait_for_outcome("u2", "deleteMember: SUCCESS");
    bridge.grouper.run("join('app:wiki', 'u2')");
    // They take the key of a later guest, so that the applier meets them before that command.
    for command in bridge.site.kafka.commands() {
        let payload = serde_json::from_value::<pb::Command>(command).unwrap().encode_to_vec();
        bridge.site.kafka.send_raw("commands", None, "ldap/u9", Some(&payload));
    }
    bridge.site.kafka.send_raw("commands", None, "ldap/u9", Some(b"\xff"));
    let wiki = bridge.grouper.value("join('app:wiki', 'u9'); group('app:wiki').id");
    bridge.site.send(&[add(text(&wiki), "u9")]);
    bridge.site.wait_for_outcome("u9", "deleteMember: SUCCESS");
    assert_eq!(bridge.grouper.members("app:wiki"), ["u1", "u2", "u3", "u4"]);
    assert_eq!(bridge.calls() - calls_before, 2);
}

#[test]
fn the_tables_have_the_last_word_while_the_jobs_are_stalled() {
    let mut bridge = Bridge::campus();
    // A requirement that watches for job changes must still spare those who had none.
    bridge.configure(&format!("{EMPLOYEE}remove_on_leaving_folder = 'x'"), "");
    let instance = bridge.start();
    instance.signal("STOP");
    bridge.change("leave('ref:staff', 'u1', 'u2', 'u3')");
    // Neither the change log nor the composite's stored members show any of this.
    bridge.grouper.run(
        "join('ref:faculty', 'u1'); leave('app:wiki', 'u3');
         group('app:wiki').with { setExtension('renamed', false); displayExtension = 'renamed'; store() };
         make('app:wiki'); join('app:wiki', 'u2')",
    );
    instance.signal("CONT");
    bridge.site.wait_for_outcome("u1", "not sent, since the subject meets employee in Grouper");
    bridge.site.wait_for_outcome("u2", "deleteMember: SUCCESS");
    bridge.site.wait_for_outcome("u3", "not needed, since the subject is not a member");
    assert_eq!(bridge.grouper.members("ref:employee"), ["u4"]);
    assert_eq!(bridge.grouper.members("app:wiki"), ["u2"]);

    bridge.grouper.run("folder('app').attributeDelegate.removeAttribute(marker('etc:employee'))");
    bridge.site.wait_for_outcome("u1", "employee is no longer assigned");
    bridge.grouper.run("setEnabled('ref:employee', false)");
    bridge.site.wait_for_outcome("u1", "the population of employee is disabled");
    assert_eq!(bridge.grouper.members("app:renamed"), ["u1", "u4"]);
}

#[test]
fn the_root_folder_protects_everything_and_a_name_may_have_slashes() {
    let mut bridge = Bridge::campus();
    bridge.configure(&format!("{EMPLOYEE}exclude_groups = ['^etc:']"), "");
    let _instance = bridge.start();
    bridge.change(
        r"make('far:away:a/b\\c');
          join('far:away:a/b\\c', 'u1', 'u9'); markFolder(':', 'etc:employee')",
    );
    bridge.confirm(&["u9"]);
    bridge.site.expect(&[r"far:away:a/b\c u9 confirmed"]);
    assert_eq!(bridge.snapshot(), [0, 0, 0]);
}

#[test]
fn a_requirement_whose_grace_still_runs_is_no_ground() {
    let mut bridge = Bridge::campus();
    let staff = "[requirement.staff]\nattribute = 'etc:employee'\nrequire_group = 'ref:staff'\ngrace = '14d'";
    bridge.configure(&format!("{EMPLOYEE}{staff}"), "");
    let _instance = bridge.start();
    bridge.change("Door.close(); leave('ref:staff', 'u1')");
    bridge.site.wait_for_outcome("u1", "HTTP 503");
    bridge.grouper.run("join('ref:faculty', 'u1')");
    bridge.site.wait_for_outcome("u1", "not sent, since the subject meets employee");
    bridge.change("Door.open()");
    bridge.site.expect(&["app:wiki u1 cancelled", "app:wiki u1 grace"]);
}
