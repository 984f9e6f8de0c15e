//! Posts from the ESB publisher. The differential test has more of Grouper's own.

use reqwest::Method;

use crate::bridge::*;

fn post(instance: &Instance, password: &str, message: &Value) -> (u16, String) {
    let request =
        instance.request(Method::POST, "/grouper/esb").basic_auth("grouper", Some(password));
    let response = request.json(message).send().unwrap();
    (response.status().as_u16(), response.text().unwrap())
}

fn campus() -> Bridge {
    let bridge = Bridge::campus();
    bridge.configure(EMPLOYEE, ESB);
    bridge
}

#[test]
fn messages_are_published_and_unusable_ones_hold_removals() {
    let mut bridge = campus();
    let instance = bridge.start();
    let job = bridge.add_esb_consumer(&instance);
    assert_eq!(post(&instance, "a wrong secret", &json!({ "esbEvent": [] })).0, 401);
    bridge.grouper.run(&format!("leave('ref:staff', 'u1'); catchUp(); {job}"));
    bridge.site.wait_for_outcome("u1", "deleteMember: SUCCESS");
    bridge.grouper.run(&format!("catchUp(); {job}"));
    bridge.site.expect(&["app:wiki u1 confirmed"]);

    let consumer = job.split(['_', '\'']).nth(4).unwrap();
    let set = |key: &str, value: &str| {
        format!("setForJobs(\"changeLog.consumer.{consumer}.{key} = {value}\")")
    };
    let filter = set("elfilter", "event.subjectId ne 'u2'");
    bridge.grouper.run(&format!("{filter}; leave('ref:staff', 'u2', 'u3'); catchUp(); {job}"));
    bridge.wait_for_doubt("elfilter");
    bridge.snapshot();
    bridge.expect_members("app:wiki", &["u4"]);

    // Grouper's job fails on the refusal, and sends the same message again at its next run.
    bridge.grouper.try_run(&format!("{}; catchUp(); {job}", set("noSensitiveData", "true"))).ok();
    bridge.wait_for_doubt("noSensitiveData");
    let encrypted = json!({ "encrypted": true, "encryptedPayload": "AAAA" });
    assert_eq!(post(&instance, ESB_SECRET, &encrypted).0, 422);
    bridge.wait_for_doubt("encryptionKey");
}

#[test]
fn a_feed_that_keeps_failing_is_listed_until_a_message_gets_through() {
    let mut bridge = campus();
    let instance = bridge.start();
    let message = json!({ "esbEvent": [] });
    let blocked = || instance.get("/v1/status")["blocked"].to_string();
    bridge.without_grant("grouper_change_log_entry", |_| {
        assert_eq!(post(&instance, ESB_SECRET, &message).0, 503);
        until("the feed to be listed", || blocked().contains("grouper_feed"));
        assert_has(&blocked(), "check grouper.database_url");
    });
    assert_eq!(post(&instance, ESB_SECRET, &message).0, 200);
    until("the feed to leave the list", || !blocked().contains("grouper_feed"));
}

#[test]
fn a_message_that_cannot_reach_kafka_is_not_acknowledged() {
    let bridge = Bridge::empty(|config| {
        Site::new(Kafka::at(&format!("127.0.0.1:{}", free_port()), ""), None, config)
    });
    bridge.configure(EMPLOYEE, ESB);
    let (status, error) = post(&bridge.site.spawn(), ESB_SECRET, &json!({ "esbEvent": [] }));
    assert_eq!(status, 503);
    assert_has(&error, "Kafka");

    bridge.configure(EMPLOYEE, "feed = 'esb'");
    assert_has(&bridge.site.run(&["validate", "--offline"]).error(), "grouper.esb_secret");
    bridge.site.configure("grouper.database_url = 'mysql://localhost/grouper'");
    assert_has(&bridge.site.run(&["validate", "--offline"]).error(), "cannot read one on MySQL");
}
