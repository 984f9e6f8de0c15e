//! `eligd grouper doctor`, and what the running service says of Grouper's jobs.

use crate::bridge::*;

fn doctor(bridge: &Bridge) -> Output {
    bridge.site.run(&["grouper", "doctor"])
}

#[test]
fn the_doctor_passes_a_good_site_and_names_each_fault() {
    let mut bridge = Bridge::campus();
    bridge.change(
        "makePrivate('app:by-team'); make('ref:team', 'ref:teams'); join('ref:team', 'eligd');
         nest('ref:teams', 'ref:team'); makePrivate('open:private');
         group('app:by-team').grantPriv(group('ref:teams').toSubject(), edu.internet2.middleware.grouper.privs.AccessPrivilege.ADMIN)",
    );
    let report = doctor(&bridge).ok();
    for topic in [
        "database",
        "loaders",
        "requirement employee",
        "privileges",
        "jobs",
        "feed",
        "web services",
    ] {
        assert_has(&report, &format!("ok      {topic}:"));
    }
    assert_has(&report, "warning rollback: no setting turns Grouper's own hook off for employee");

    bridge.change(
        "makePrivate('app:deep:private'); makePrivate('app:read'); grant('app:read', 'read')",
    );
    let listed =
        "2 protected groups; grant it the update privilege on app:deep:private, app:read\n";
    assert_has(&doctor(&bridge).failure(), listed);
    bridge.change("join('etc:sysadmingroup', 'eligd')");
    let as_administrator = doctor(&bridge);
    bridge.change("leave('etc:sysadmingroup', 'eligd')");
    as_administrator.ok();

    bridge.configure("[requirement.other]\nattribute = 'etc:none'\nrequire_group = 'ref:none'", "");
    let mut command = bridge.site.command(&["grouper", "doctor"]);
    let output = Output::of(command.env("ELIGD_GROUPER__WEB_SERVICES__PASSWORD", "wrong"));
    assert_has(&output.stdout, "no attribute etc:none and no enabled group ref:none");
    assert_has(&output.stdout, "the login was refused");
    assert_has(&output.error(), "2 of the checks failed");

    for (table, finding) in [
        ("grouper_composites", "permission denied for table grouper_composites"),
        ("grouper_config", "grant SELECT on grouper_config"),
        ("grouper_loader_log", "grant SELECT on grouper_loader_log"),
    ] {
        bridge.without_grant(table, |bridge| assert_has(&doctor(bridge).stdout, finding));
    }
}

#[test]
fn a_job_that_has_stopped_shows_in_the_doctor_the_status_and_a_gauge() {
    let mut bridge = Bridge::campus();
    bridge.configure(EMPLOYEE, ESB);
    let instance = bridge.start();
    let post = bridge.add_esb_consumer(&instance);
    let wait_in =
        |place| instance.metric(&format!("eligd_grouper_wait_seconds{{place=\"{place}\"}}"));
    let blocked = || instance.get("/v1/status")["blocked"].to_string();

    bridge.grouper.run("leave('ref:staff', 'u1')");
    bridge
        .grouper
        .sql("UPDATE grouper_change_log_entry_temp SET created_on = created_on - 86400000000");
    assert_has(
        &doctor(&bridge).failure(),
        "FAILED  jobs: a change in Grouper has waited in its temp table for 24 hours",
    );
    until("the status to name the job", || blocked().contains("changeLogTempToChangeLog"));
    assert!(wait_in("temp_table") >= 86_400.0);

    bridge.grouper.run("catchUp()");
    until("the status to name the consumer", || blocked().contains("any ESB consumer"));
    assert!(wait_in("temp_table") == 0.0 && wait_in("change_log") >= 86_400.0);
    bridge.grouper.run(&post);
    until("the status to be clear", || blocked() == "[]");
}
