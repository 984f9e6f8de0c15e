//! Requirements that Grouper's own settings contradict.

use crate::bridge::*;

fn store(key: &str, value: &str) -> String {
    format!("store('grouper.properties', 'grouper.membershipRequirement.theirs.{key}', '{value}')")
}

#[track_caller]
fn wait_for_dispute(bridge: &Bridge, part: &str) {
    until("the status to give the difference", || {
        bridge.site.status()["requirements"].to_string().contains(part)
    });
}

#[test]
fn a_requirement_that_differs_or_was_deleted_there_removes_nobody() {
    let mut bridge = Bridge::campus();
    bridge.change(&format!(
        "{}; {}",
        store("attributeName", "etc:employee"),
        store("requireGroupName", "ref:faculty")
    ));
    let difference = "Grouper's settings require ref:faculty, not ref:employee";
    assert_has(&bridge.site.run(&["grouper", "doctor"]).failure(), difference);
    let instance = bridge.start();
    wait_for_dispute(&bridge, difference);
    bridge.change("join('app:wiki', 'u8')");
    bridge.wait_for_feed();
    assert_eq!(bridge.site.list(&["plan"]), [] as [Value; 0]);
    assert_eq!(instance.verdict("app:wiki", "u9"), "allowed");
    assert_eq!(instance.metric("eligd_requirement_broken"), 1.0);

    bridge.change(&store("requireGroupName", "ref:employee"));
    bridge.confirm(&["u8"]);

    // The last look sees the deletion, whether or not the service has yet.
    bridge.change(
        "['attributeName', 'requireGroupName'].each {
            unstore('grouper.properties', 'grouper.membershipRequirement.theirs.' + it) };
         join('app:wiki', 'u9')",
    );
    wait_for_dispute(&bridge, "deleted from Grouper's settings");
    bridge.snapshot();
    instance.stop();
    assert!(bridge.grouper.members("app:wiki").contains(&"u9".to_owned()));

    bridge.configure(EMPLOYEE, "own_requirements = ['employee']");
    let _instance = bridge.site.start();
    bridge.confirm(&["u9"]);
}
