//! The steps of docs/grouper.md, from Grouper's own feature to eligd's enforcing with the hook.

use crate::bridge::*;
use crate::server::{TIME_ZONE, WEB_PASSWORD, manual_block};

const VETO_TEXT: &str = "The wiki is for employees: ask the help desk";

/// The site's settings are in its database alone. Its full sync has removed the guest `u7`.
fn site_with_groupers_own_feature() -> Bridge {
    let mut bridge = Bridge::campus();
    bridge.change(&format!(
        "join('app:wiki', 'u7'); make('app:deep:blog'); join('app:deep:blog', 'u8');
         [uiKey: 'employeesOnly', attributeName: 'etc:employee', requireGroupName: 'ref:employee'].each {{
            key, value -> store('grouper.properties', 'grouper.membershipRequirement.employee.' + key, value) }};
         store('grouper.text.en.us.properties', 'veto.membershipVeto.customComposite.employeesOnly', '{VETO_TEXT}');
         runJob('OTHER_JOB_grouperMembershipRequireFull')"
    ));
    assert_eq!(bridge.grouper.members("app:wiki"), ["u1", "u2", "u3", "u4"]);
    bridge
}

/// Adds a member as another program would, and returns the reply.
fn add_by_web_services(bridge: &Bridge, id: &str) -> String {
    let body = json!({ "WsRestAddMemberRequest": {
        "wsGroupLookup": { "groupName": "app:wiki" }, "subjectLookups": [{ "subjectId": id, "subjectSourceId": "ldap" }],
    } });
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let request = client
        .post(format!("{}/groups", bridge.grouper.web_url))
        .basic_auth("eligd", Some(WEB_PASSWORD));
    request.json(&body).send().unwrap().text().unwrap()
}

fn bring_the_record_over(bridge: &Bridge) {
    let convert = ["grouper", "convert", "--removals", "--time-zone", TIME_ZONE];
    assert_has(&bridge.site.run(&convert).ok(), "1 removal on record, 1 of them new");
    assert_has(&bridge.site.run(&convert).ok(), "1 removal on record, 0 of them new");
    let rollback = bridge.site.run(&["rollback", "--group", "app:wiki", "--yes"]);
    assert_has(&rollback.stderr, "left out 1 removal that eligd did not make");
    // Read in another zone, it would be hours away.
    let record = bridge.site.list(&["removals", "--run", "grouper", "--since", "30m"]).remove(0);
    assert_eq!((text(&record["group"]), text(&record["description"])), ("app:wiki", "U7"));
    assert_eq!(
        (&record["requiredGroups"], text(&record["engine"])),
        (&json!(["ref:employee"]), "fullDaemon")
    );
    assert_eq!(
        bridge.site.sql("SELECT removed_from, config_id FROM eligd_removals"),
        ["app:wiki|employee"]
    );
}

#[test]
fn a_site_goes_from_read_only_to_enforcing_with_the_hook() {
    let mut bridge = site_with_groupers_own_feature();

    // Convert the settings, and check the site.
    let converted =
        bridge.site.run(&["grouper", "convert", "--database-url", &bridge.grouper.reader_url]).ok();
    let secret = "a token for the hook";
    bridge.site.write("hook-secret", secret);
    let token = manual_block("toml", "http.tokens");
    let read_only = converted.replace("settle = \"10m\"", "") + token;
    bridge.configure(&read_only, "");
    let report = bridge.site.run(&["grouper", "doctor"]).ok();
    assert_has(&report, "Grouper's settings give it the same population");

    // Run beside Grouper's own feature, which does not look into subfolders.
    let instance = bridge.start();
    bring_the_record_over(&bridge);
    bridge.site.expect(&["app:deep:blog u8 observed", "app:wiki u7 confirmed"]);
    assert_eq!(bridge.site.list(&["plan"]).len(), 1);

    // Enforce.
    let with_mode = |keys: &str| read_only.replace("\nmode = \"read_only\"", &format!("\n{keys}"));
    bridge.configure(&with_mode("mode = 'enforce'"), "");
    instance.signal("HUP");
    bridge.confirm(&["u8"]);
    bridge.change("leave('ref:staff', 'u1')");
    bridge.confirm(&["u1"]);
    bridge.site.run(&["rollback", "--subject", "u1", "--yes"]).ok();
    bridge.site.wait_for_outcome("u1", "Grouper's own hook vetoed it");
    assert_eq!(bridge.case_of("u1")["state"], "confirmed");

    // Put eligd's hook in the place of Grouper's, and switch the feature off.
    let hook = manual_block("properties", "eligd.hook.url")
        .replace("https://eligd.example.edu", &instance.url);
    let lines = hook.replace("the content of hook-secret", secret)
        + "eligd.hook.timeLimitMillis = 60000\neligd.hook.restMillis = 0";
    assert_has(&lines, "hooks.membership.class = eligd.grouper.VetoHook");
    let lines = lines.replace("hooks.membership.class", "# already set:");
    bridge.change(&format!("set({lines:?})"));
    bridge.site.write("grouper.properties", &lines);
    assert_has(
        &bridge.site.run(&["grouper", "doctor", "grouper.properties"]).ok(),
        "ok      rollback",
    );
    assert_has(&add_by_web_services(&bridge, "u9"), VETO_TEXT);
    bridge.site.wait_for_outcome("u1", "addMember: SUCCESS");

    // A grace, and its rollback with the hook on.
    bridge.configure(&with_mode("mode = 'enforce'\ngrace = '4s'"), "");
    instance.signal("HUP");
    until("the reload", || instance.log().matches("reloaded the configuration").count() == 2);
    bridge.change("leave('ref:staff', 'u2')");
    bridge.confirm(&["u2"]);
    let case = bridge.case_of("u2");
    assert!(text(&case["deadline"]) <= text(&case["at"]), "{case}");
    bridge.site.run(&["rollback", "--subject", "u2", "--yes"]).ok();
    bridge.site.wait_for_outcome("u2", "addMember: SUCCESS");
    assert_eq!(bridge.grouper.members("app:wiki"), ["u1", "u2", "u3", "u4"]);
    instance.stop();
}
