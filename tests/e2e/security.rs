//! TLS, logins and rights, on a broker that enforces them.

use regex::Regex;

use crate::support::secure::{PASSWORD, SecureBroker, make_certificate};
use crate::support::*;

/// The rights in the manual's first table of them, for this site's prefix.
fn least_rights(site: &Site) -> Vec<String> {
    let page = include_str!("../../docs/kafka.md");
    let section = page.split_once("\n## Rights\n").unwrap().1;
    let table = section.split("\n\n").find(|block| block.starts_with('|')).unwrap();
    let row = Regex::new(r"(?m)^\| (topic|group) `eligd([.\w]*)` \| ([\w, ]+) \|").unwrap();
    let mut rights = Vec::new();
    for found in row.captures_iter(table) {
        for operation in found[3].split(", ") {
            rights.push(format!("{operation}:{}:{}{}", &found[1], site.kafka.prefix, &found[2]));
        }
    }
    assert_eq!(rights.len(), 8, "{rights:?}");
    rights
}

/// How eligd names a right.
fn in_words(right: &str) -> String {
    let parts: Vec<_> = right.split(':').collect();
    format!("{} on the {} {}", parts[0], parts[1], parts[2])
}

/// The rights that `eligd validate` misses.
fn denied(site: &Site) -> Vec<String> {
    let report = site.run(&["validate"]).failure();
    let list = report.split_once("Kafka denies eligd ").expect(&report).1;
    let mut rights: Vec<_> = list.split_once(';').unwrap().0.split(", ").map(Into::into).collect();
    rights.sort();
    rights
}

/// A site with its topics, and with the least rights on them.
fn site_with_least_rights(broker: &SecureBroker, config: &str) -> Site {
    let site = broker.site(config).with_topics();
    broker.grant(&least_rights(&site));
    site
}

#[test]
fn the_manuals_rights_are_enough_for_the_whole_job() {
    let broker = SecureBroker::start();
    let config = format!("start = 'snapshot'\nfailsafe.enable = false\n{EMPLOYEE}");
    let site = site_with_least_rights(&broker, &config);
    // eligd may not read these limits, and has to get by without.
    for topic in topics::TOPICS {
        site.kafka.set(topic, "max.message.bytes", "20000");
    }
    site.kafka.set("commands", "max.message.bytes", "6000");
    assert_has(&site.run(&["validate"]).ok(), "grant DescribeConfigs");
    assert!(site.kafka.commands().is_empty(), "validate wrote a record");

    let (instance, _registry) = (site.spawn(), site.kafka.obey());
    let mut truth = campus(&ids(0..2_000));
    truth.extend(ids(2_000..2_900).iter().map(|id| add("app:wiki", id)));
    site.snapshot(&truth, &[]).ok();
    site.wait_for_cases("confirmed", 900);
    assert_eq!(instance.verdict("app:wiki", "stranger"), "vetoed");
    site.write("events.jsonl", lines(&[remove("ref:employee", "u0")]));
    site.run(&["publish", "events.jsonl"]).ok();
    site.wait_for_cases("confirmed", 901);
    site.run(&["rollback", "--subject", "ldap/u0", "--yes"]).ok();
    site.wait_for_cases("restored", 1);
    site.kafka.send_raw("memberships", None, "ldap/u1", Some(&[0xff]));
    until("the reject", || site.kafka.read::<pb::Reject>("rejects").len() == 1);
    until("the notices", || site.kafka.read::<pb::Notification>("notifications").len() > 900);

    // Even so, compaction is noticed before the next removal.
    site.kafka.set("structure", "cleanup.policy", "compact");
    site.send(&[remove("ref:employee", "u2")]);
    site.wait_for_obstacle(&format!("{} is compacted", site.kafka.topic("structure")));
    assert!(site.list(&["removals", "--subject", "ldap/u2"]).is_empty());
    assert!(!instance.log().contains(PASSWORD));
}

#[test]
fn validate_names_each_missing_right() {
    let broker = SecureBroker::start();
    let site = broker.site(EMPLOYEE).with_topics();
    let rights = least_rights(&site);
    let mut all: Vec<_> = rights.iter().map(|right| in_words(right)).collect();
    all.sort();
    assert_eq!(denied(&site), all);

    // Describe makes everything visible, and allows nothing else.
    let describe = |right: &String| format!("Describe:{}", right.split_once(':').unwrap().1);
    let describing: std::collections::BTreeSet<_> = rights.iter().map(describe).collect();
    broker.grant(&Vec::from_iter(describing));
    assert_eq!(denied(&site), all);

    broker.grant(&rights);
    for right in &rights {
        broker.revoke(std::slice::from_ref(right));
        assert_eq!(denied(&site), [in_words(right)]);
        broker.grant(std::slice::from_ref(right));
    }
    site.run(&["validate"]).ok();

    site.kafka.delete("rejects");
    let create = format!("Create:topic:{}", site.kafka.topic("rejects"));
    assert_eq!(denied(&site), [in_words(&create)]);
    broker.grant(&[create]);
    assert_has(&site.run(&["validate"]).ok(), "will try to create");
}

#[test]
fn a_right_that_is_taken_away_shows_in_the_status_until_it_is_back() {
    let broker = SecureBroker::start();
    let site = site_with_least_rights(&broker, EMPLOYEE);
    site.send(&campus(&["u0"]));
    let instance = site.start();
    let mut removals = 0;
    for right in least_rights(&site) {
        let stops_removals = !right.ends_with("notifications") && !right.ends_with("rejects");
        broker.revoke(std::slice::from_ref(&right));
        removals += 1;
        // On every partition, so that each of eligd's clients meets the refusal.
        site.send(&[add("app:wiki", &format!("outsider{removals}")), group("ref:other")]);
        site.send(&ids(0..20).iter().map(|id| add("club", id)).collect::<Vec<_>>());
        site.kafka.send_raw("memberships", None, "ldap/spoilt", Some(&[0xff]));
        let status = wait_for(&format!("the status to name {right}"), || {
            let status = site.status();
            // The tokens go to the structure topic too, and may be refused before the probes are.
            let names_it = |blockage: &serde_json::Value| {
                blockage["work"] != "witness"
                    && blockage["why"].as_str().unwrap().contains(&in_words(&right))
            };
            status["blocked"].as_array().unwrap().iter().any(names_it).then_some(status)
        });
        assert_eq!(status["enforcing"], !stops_removals, "{right}: {status}");
        assert_eq!(instance.is_ready(), !stops_removals, "{right}");
        assert!(instance.metric("eligd_blocked") >= 1.0);
        assert_has(&site.run(&["status"]).ok(), &in_words(&right));

        broker.grant(&[right]);
        site.wait_for_cases("published", removals);
        until("nothing to be blocked", || site.status()["blocked"] == json!([]));
        until("the instance to be ready", || instance.is_ready());
    }

    // A new partition makes eligd check all its topics again, and find this one hidden.
    let right = [format!("Write:topic:{}", site.kafka.topic("rejects"))];
    broker.revoke(&right);
    site.kafka.grow("memberships", 5);
    site.wait_for_obstacle(&in_words(&right[0]));
    broker.grant(&right);
    site.wait_for_obstacle("partition count changed");
}

#[test]
fn a_right_that_the_grouper_applier_lacks_shows_in_the_status() {
    let broker = SecureBroker::start();
    // No command is made, so Grouper's database may stay empty, and its web services absent.
    let database = Database::new();
    let grouper = format!(
        "[grouper]\ndatabase_url = '{}'\n\
         [grouper.web_services]\nurl = 'http://127.0.0.1:{}'\nuser = 'u'\npassword = 'p'",
        database.url,
        free_port()
    );
    let site = site_with_least_rights(&broker, &format!("{EMPLOYEE}\n{grouper}"));
    let instance = site.spawn();
    let prefix = &site.kafka.prefix;
    for right in [format!("Read:group:{prefix}-grouper"), format!("Read:topic:{prefix}.commands")] {
        site.wait_for_obstacle(&in_words(&right));
        assert!(!instance.is_ready());
        broker.grant(&[right]);
    }
    // This database has none of Grouper's tables, so those who read them stay blocked.
    until("only the readers of the tables to be blocked", || {
        let blocked = site.status()["blocked"].take();
        let list = blocked.as_array().unwrap();
        list.iter().map(|it| text(&it["work"])).eq(["grouper_feed", "grouper_watch"])
    });
}

#[test]
fn validate_says_why_a_connection_fails_and_which_setting_to_check() {
    let broker = SecureBroker::start();
    let site = site_with_least_rights(&broker, EMPLOYEE);
    make_certificate(site.folder.path(), "stranger");
    let no_login = [("sasl.mechanism", ""), ("sasl.username", ""), ("sasl.password", "")];
    let plain_text = [&no_login[..], &[("security.protocol", "PLAINTEXT")]].concat();
    let only_tls = [&no_login[..], &[("security.protocol", "SSL")]].concat();
    let mistakes: [(&[(&str, &str)], _, _); 6] = [
        (&[("ssl.ca.location", "stranger.pem")], "certificate verify failed", "ssl.ca.location"),
        (&[("ssl.ca.location", "")], "certificate verify failed", "ssl.ca.location"),
        (&[("sasl.mechanism", "SCRAM-SHA-256")], "Unsupported SASL mechanism", "sasl.mechanism"),
        (&[("sasl.password", "mistyped")], "invalid credentials", "sasl.password"),
        (&plain_text, &broker.tls_address, "security.protocol"),
        (&only_tls, "Disconnected", "security.protocol"),
    ];
    for (changes, reason, setting) in mistakes {
        site.configure(&broker.connection(changes));
        let result = site.run(&["validate"]);
        assert!(!result.stderr.contains("mistyped"));
        let report = result.failure();
        let failure = report.lines().find(|line| line.starts_with("FAILED  Kafka")).unwrap();
        let (cause, remedy) = failure.split_once("; ").unwrap();
        assert_has(cause, reason);
        assert_has(remedy, setting);
        assert!(!report.contains("mistyped"));
    }
}

#[test]
fn it_logs_in_with_a_token_from_an_oidc_provider() {
    let broker = SecureBroker::start();
    let site = site_with_least_rights(&broker, EMPLOYEE);
    let configure = |secret| {
        let connection = broker.connection(&[
            ("sasl.mechanism", "OAUTHBEARER"),
            ("sasl.username", ""),
            ("sasl.password", ""),
            ("sasl.oauthbearer.method", "oidc"),
            ("sasl.oauthbearer.token.endpoint.url", &broker.token_url),
            ("sasl.oauthbearer.client.id", "eligd"),
            ("sasl.oauthbearer.client.secret", secret),
        ]);
        site.configure(&format!("{EMPLOYEE}{connection}"));
    };
    configure("mistyped");
    assert_has(&site.run(&["validate"]).failure(), "check the sasl.oauthbearer properties");

    configure("right-secret");
    site.run(&["validate"]).ok();
    let _instance = site.start();
    site.snapshot(&[campus(&["u0"]), vec![add("app:wiki", "outsider")]].concat(), &[]).ok();
    site.expect(&["app:wiki outsider published"]);
}
