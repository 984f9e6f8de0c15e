//! Bad records and reset publishers: in doubt, remove nobody.

use base64::prelude::{BASE64_STANDARD, Engine as _};

use crate::support::*;

fn doubts(site: &Site, count: usize) -> Vec<Value> {
    wait_for(&format!("{count} doubts"), || {
        Some(site.list(&["doubts"])).filter(|it| it.len() == count)
    })
}

#[test]
fn a_bad_record_is_rejected_once_and_holds_its_subject_until_cleared() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["junk", "null", "newer", "strayed", "fine"]));
    let instance = site.start();
    site.kafka.send_raw("memberships", None, "ldap/junk", Some(b"\xff\xff"));
    site.kafka.send_raw("memberships", None, "ldap/null", None);
    site.kafka.send_raw("memberships", None, "ldap/newer", Some(&[0xfa, 0x07, 0]));
    let elsewhere = (Site::partition_of("ldap/strayed") + 1) % Site::PARTITIONS;
    site.kafka.send_raw(
        "memberships",
        Some(elsewhere),
        "",
        Some(&Kafka::record(&add("ref:employee", "strayed")).2),
    );
    let raised = doubts(&site, 4);
    site.send(&["junk", "null", "newer", "strayed", "fine"].map(|id| remove("ref:employee", id)));
    site.quiesce();
    site.expect(&["app:wiki fine published"]);
    assert_eq!(instance.verdict("app:wiki", "junk"), "unknown");
    assert_eq!(instance.metric("eligd_doubts{scope=\"subject\""), 4.0);

    let about = |id: &str| raised.iter().find(|it| it["subject"] == format!("ldap/{id}")).unwrap();
    assert_has(text(&about("newer")["cause"]), "upgrade eligd");
    assert_has(text(&about("strayed")["cause"]), "murmur2");
    site.run(&["doubts", "clear", text(&about("junk")["id"])]).ok();
    site.expect(&["app:wiki fine published", "app:wiki junk published"]);

    // A replay meets the records again.
    drop(instance);
    site.sql("DELETE FROM checkpoints");
    let _instance = site.start();
    site.quiesce();
    doubts(&site, 3);
    let rejects = site.kafka.read::<pb::Reject>("rejects");
    assert_eq!(rejects.len(), 4);
    let junk = rejects.iter().find(|it| it["key"] == BASE64_STANDARD.encode("ldap/junk")).unwrap();
    assert_eq!(
        (text(&junk["payload"]), text(&junk["topic"])),
        ("//8=", &*site.kafka.topic("memberships"))
    );
}

#[test]
fn a_bad_record_that_names_nobody_holds_everyone_on_every_instance_until_a_snapshot() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&ids(0..8)));
    let instances: [_; 2] = site.start_all();
    site.kafka.send_raw(
        "memberships",
        Some(0),
        "",
        Some(&Kafka::record(&nest("ref:employee", "ref:staff")).2),
    );
    assert_has(text(&doubts(&site, 1)[0]["cause"]), "wrong topic");
    let departures: Vec<_> = ids(0..8).iter().map(|id| remove("ref:employee", id)).collect();
    site.send(&departures);
    site.wait_for_obstacle("in doubt");
    until("checks to be unknown", || {
        ids(0..8).iter().all(|id| instances[0].verdict("app:wiki", id) == "unknown")
    });
    site.quiesce_without_cases();
    assert!(site.cases().is_empty());

    site.snapshot(&[campus(&ids(0..8)), departures].concat(), &[]).ok();
    site.wait_for_cases("published", 8);
    doubts(&site, 0);
}

#[test]
fn a_repeat_is_skipped_but_a_publisher_that_stays_below_its_mark_holds_everyone() {
    let site = Site::sqlite(EMPLOYEE);
    let from_hr = |mut event: Value, sequence: usize| {
        (event["publisher"], event["sequence"]) = (json!("hr"), json!(sequence));
        event
    };
    site.send(&campus(&["u0", "u1", "u2"]));
    let instance = site.start();
    site.send(&[
        from_hr(remove("ref:employee", "u0"), 500),
        from_hr(add("ref:employee", "u0"), 499),
    ]);
    site.expect(&["app:wiki u0 published"]);
    until("the repeat to be counted", || instance.metric("eligd_repeats_total") == 1.0);

    site.send(&(0..25).map(|sequence| from_hr(add("club", "u0"), sequence)).collect::<Vec<_>>());
    assert_eq!(doubts(&site, 1)[0]["publisher"], "hr");
    site.send(&[remove("ref:employee", "u1")]);
    site.quiesce_without_cases();
    assert_eq!(site.summary(), ["app:wiki u0 published"]);

    assert_eq!(instance.delete("/v1/doubts")["cleared"], 1);
    site.send(&[from_hr(add("ref:employee", "u0"), 26)]);
    site.expect(&["app:wiki u0 cancelled", "app:wiki u1 published"]);
}
