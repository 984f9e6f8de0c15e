//! The hook that has Grouper ask eligd.

use std::net::TcpListener;

use crate::bridge::*;

/// A test that is not about the time limit must not meet it on a busy machine.
fn point_hook_at(bridge: &mut Bridge, url: &str) {
    let lines = format!(
        "eligd.hook.url = {url}\neligd.hook.timeLimitMillis = 60000\neligd.hook.restMillis = 0"
    );
    bridge.grouper.run(&format!("set({lines:?})"));
}

#[track_caller]
fn assert_vetoed(bridge: &mut Bridge, script: &str, text: &str) {
    let failure = bridge.grouper.try_run(script).unwrap_err();
    assert_has(&failure, "HookVeto");
    assert_has(&failure, text);
}

#[test]
fn a_hire_whom_eligd_has_yet_to_see_is_never_vetoed() {
    let mut bridge = Bridge::campus();
    bridge.change(
        "make('app:loaded', 'ref:team', 'ref:candidates', 'ref:barred', 'ref:cleared'); nest('ref:staff', 'ref:team');
         compose('ref:cleared', 'complement', 'ref:candidates', 'ref:barred'); nest('ref:faculty', 'ref:cleared')",
    );
    let instance = bridge.start();
    point_hook_at(&mut bridge, &instance.url);
    // No job runs from here on.
    bridge.grouper.run(
        "join('ref:team', 'u10'); join('app:wiki', 'u10'); join('ref:candidates', 'u11', 'u12');
         join('app:wiki', 'u11'); join('ref:barred', 'u12');
         edu.internet2.middleware.grouper.hibernate.GrouperTransaction.callbackGrouperTransaction {
            join('ref:staff', 'u13'); join('app:wiki', 'u13') }",
    );
    for id in ["u10", "u11", "u13"] {
        assert_eq!(instance.verdict("app:wiki", id), "vetoed");
    }
    for id in ["u12", "u14"] {
        assert_vetoed(
            &mut bridge,
            &format!("join('app:wiki', '{id}')"),
            "Only members of ref:employee",
        );
    }
    bridge.grouper.run("nest('app:wiki', 'ref:barred'); group('app:wiki').grantPriv(person('u14'), edu.internet2.middleware.grouper.privs.AccessPrivilege.READ)");
    bridge.grouper.run(
        "joinBetween('app:wiki', 'u15', 4102488000000, null);
         makeLoader('app:loaded', 'SQL_SIMPLE', \"select 'ldap' as subject_source_id, 'u16' as subject_id\");
         runLoader('app:loaded')",
    );
    assert_eq!(bridge.grouper.members("app:loaded"), ["u16"]);
    bridge.grouper.run("setEnabled('ref:employee', false); join('app:wiki', 'u14')");
}

#[test]
fn exemptions_assignments_folders_and_sources_hold_at_the_moment_of_an_add() {
    let mut bridge = Bridge::campus();
    let local = "[requirement.local]\nattribute = 'etc:staff'\nrequire_folder = 'ref'\n\
                 allowed_sources = ['ldap']\nveto_text = '<b>Local</b> & known people only'\n";
    bridge.configure(&format!("{EMPLOYEE}{local}"), "");
    bridge.change("make('open:club')");
    let instance = bridge.start();
    point_hook_at(&mut bridge, &instance.url);

    assert_vetoed(&mut bridge, "join('app:wiki', 'u9')", "veto.eligd.employee");
    bridge.exempt("ldap/u9");
    bridge.grouper.run("join('app:wiki', 'u9')");

    bridge.site.run(&["assignments", "add", "local", "--group", "open:club", "--yes"]).ok();
    until("the assignment to be loaded", || instance.verdict("open:club", "u8") == "vetoed");
    let text = "&lt;b&gt;Local&lt;/b&gt; & known people only";
    assert_vetoed(&mut bridge, "join('open:club', 'u8')", text);
    bridge.grouper.run("join('ref:faculty', 'u8', 'visitors/v1'); join('open:club', 'u8')");
    assert_vetoed(&mut bridge, "join('open:club', 'visitors/v1')", text);
}

#[test]
fn an_add_is_allowed_and_logged_when_eligd_gives_no_verdict_and_removed_later() {
    let mut bridge = Bridge::campus();
    let token = "[http.tokens.grouper]\nrole = 'check'\nsecret = 'at least sixteen characters'";
    bridge.configure(&format!("{EMPLOYEE}{token}"), "");
    let instance = bridge.start();
    // It takes a connection, and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = format!("url = http://{}\ntimeLimitMillis = 200", silent.local_addr().unwrap());
    let faults = [
        ("u20", "secret = wrong", "eligd refused the token"),
        ("u21", "url = no address", "set eligd.hook.url to an address"),
        ("u22", &format!("url = {}/elsewhere", instance.url), "eligd answered with HTTP 404"),
        ("u23", &format!("url = http://127.0.0.1:{}", free_port()), "eligd cannot be reached"),
        ("u24", &silent, "eligd did not answer within 200 ms"),
        ("u25", "restMillis = 60000", "eligd did not answer a moment ago"),
    ];
    for (id, lines, logged) in faults {
        point_hook_at(&mut bridge, &instance.url);
        let lines: String = lines.lines().map(|line| format!("eligd.hook.{line}\n")).collect();
        let logged_before = bridge.grouper.log().len();
        bridge.grouper.run(&format!("set({lines:?}); join('app:wiki', '{id}')"));
        assert_has(&bridge.grouper.log()[logged_before..], &format!("unchecked: {logged}"));
    }
    bridge.grouper.run("catchUp()");
    bridge.confirm(&faults.map(|(id, ..)| id));
}
