//! What eligd asks of one broker: topics, publishers of every kind, and both group protocols.

use std::time::Duration;

use rdkafka::admin::{NewTopic, TopicReplication};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::support::*;

fn with_properties(properties: &[(&str, &str)]) -> String {
    let mut config = format!("{EMPLOYEE}[kafka.properties]\n");
    for (key, value) in properties {
        config += &format!("'{key}' = '{value}'\n");
    }
    config
}

#[test]
fn missing_topics_are_created_to_keep_fourteen_days() {
    let site = Site::new(Kafka::shared(), None, &format!("kafka.partitions = 3\n{EMPLOYEE}"));
    assert_has(&site.run(&["validate"]).ok(), "eligd will try to create");
    let instance = site.start();
    assert_eq!(site.status()["partitions"].as_array().unwrap().len(), 3);
    assert_eq!(site.kafka.setting("memberships", "retention.ms"), "1209600000");
    assert!(!instance.log().contains("cannot be read"));
}

#[test]
fn topics_that_can_lose_records_get_a_warning() {
    let server = Server::start("kafka");
    let config = format!("snapshot.schedule = '0 3 * * 0'\n{EMPLOYEE}");
    let site = Site::new(Kafka::on(&server), None, &config).with_topics();
    // The broker's default of seven days holds only one weekly snapshot.
    site.kafka.set("structure", "retention.ms", "-1");
    site.kafka.set("commands", "unclean.leader.election.enable", "true");
    site.kafka.set("memberships", "retention.bytes", "1000000");
    let memberships = site.kafka.topic("memberships");
    let warnings = [
        "the replication factor is 1".to_owned(),
        format!("{memberships}: retention.ms is 604800000, which keeps less than two snapshots"),
        format!("{memberships}: retention.bytes is 1000000"),
        format!("{}: unclean.leader.election.enable is true", site.kafka.topic("commands")),
    ];
    let (report, instance) = (site.run(&["validate"]).ok(), site.start());
    assert_eq!(report.matches("warning").count(), warnings.len(), "{report}");
    for warning in warnings {
        assert_has(&report, &warning);
        instance.wait_for_log(&warning);
    }
}

#[test]
fn a_layout_that_cannot_work_is_refused() {
    let compacted = Site::new(Kafka::shared(), None, EMPLOYEE);
    let topic = compacted.kafka.topic("memberships");
    compacted.kafka.create_as(&[
        NewTopic::new(&topic, 2, TopicReplication::Fixed(1)).set("cleanup.policy", "compact")
    ]);
    let split = Site::new(Kafka::shared(), None, EMPLOYEE);
    split.kafka.create(&[("structure", 2)]);
    let missing = Site::new(Kafka::shared(), None, "kafka.create_topics = false");
    let too_many = Site::new(Kafka::shared(), None, "kafka.replication_factor = 99");
    for (site, refusal) in [
        (compacted, "is compacted"),
        (split, "recreate it with one partition"),
        (missing, "create them yourself"),
        (too_many, "Invalid replication factor"),
    ] {
        assert_has(&site.run(&["validate"]).failure(), refusal);
        assert_has(&site.run(&["run"]).error(), refusal);
    }
}

#[test]
fn compaction_that_is_turned_on_later_counts_as_a_loss() {
    for topic in ["memberships", "structure"] {
        let site = Site::sqlite(EMPLOYEE);
        site.send(&campus(&["u0"]));
        let instance = site.start();
        site.kafka.set(topic, "cleanup.policy", "compact");
        site.wait_for_obstacle(&format!("{} is compacted", site.kafka.topic(topic)));
        assert!(!instance.is_ready());

        site.kafka.set(topic, "cleanup.policy", "delete");
        site.send(&[add("app:wiki", "outsider")]);
        site.wait_for_obstacle("incomplete: the topic no longer holds every event");
        instance.stop();
        let instance = site.spawn();
        site.wait_for_obstacle("incomplete: the topic no longer holds every event");
        assert_eq!(instance.verdict("app:wiki", "outsider"), "unknown");
        assert!(site.cases().is_empty());

        site.snapshot(&[campus(&["u0"]), vec![add("app:wiki", "outsider")]].concat(), &[]).ok();
        site.expect(&["app:wiki outsider published"]);
    }
}

#[test]
fn compaction_of_both_topics_needs_a_snapshot_of_the_whole_structure() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let _instance = site.start();
    for (policy, obstacle) in [("compact", "structure is compacted"), ("delete", "incomplete")] {
        site.kafka.set("memberships", "cleanup.policy", policy);
        site.kafka.set("structure", "cleanup.policy", policy);
        site.wait_for_obstacle(obstacle);
    }
    // The structure topic and every membership partition.
    let lost = site.sql("SELECT number || '' FROM partitions WHERE lost IS NOT NULL");
    assert_eq!(lost.len(), 1 + Site::PARTITIONS as usize);
}

#[test]
fn transaction_markers_do_not_stall_it_and_aborted_events_do_not_count() {
    let site = Site::sqlite(EMPLOYEE);
    let instance = site.start();
    let timeout = Duration::from_secs(60);
    let mut settings = site.kafka.settings();
    settings.set("transactional.id", &site.kafka.prefix).set("partitioner", "murmur2_random");
    let producer: BaseProducer = settings.create().unwrap();
    producer.init_transactions(timeout).unwrap();
    let begin = |events: &[Value]| {
        producer.begin_transaction().unwrap();
        for (topic, key, payload) in events.iter().map(Kafka::record) {
            let topic = site.kafka.topic(topic);
            producer.send(BaseRecord::to(&topic).key(&key).payload(&payload)).unwrap();
        }
        producer.flush(timeout).unwrap();
    };
    begin(&campus(&["stays", "leaves", "moves", "later"]));
    producer.commit_transaction(timeout).unwrap();
    begin(&[remove("ref:employee", "stays")]);
    producer.abort_transaction(timeout).unwrap();
    begin(&[remove("ref:employee", "leaves")]);
    producer.commit_transaction(timeout).unwrap();
    site.expect(&["app:wiki leaves published"]);

    // What an open transaction holds has reached Kafka, so nothing after it is judged.
    begin(&[nest("ref:employee", "ref:staff")]);
    site.send(&[add("ref:staff", "moves"), remove("ref:employee", "moves")]);
    assert_eq!(instance.verdict("app:wiki", "stranger"), "unknown");
    site.wait_for_obstacle(&format!(
        "left a transaction open on {}",
        site.kafka.topic("structure")
    ));
    producer.commit_transaction(timeout).unwrap();

    instance.stop();
    begin(&[remove("ref:employee", "later")]);
    producer.commit_transaction(timeout).unwrap();
    let _instance = site.start();
    site.quiesce();
    site.expect(&["app:wiki later published", "app:wiki leaves published"]);
}

#[test]
fn every_codec_a_plain_producer_and_confluents_framing_are_read() {
    let site = Site::sqlite(&with_properties(&[("compression.codec", "zstd")]));
    site.send(&campus(&["u0"]));
    let mut expected = Vec::new();
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        // A batch is sent plain unless compression makes it smaller.
        let mut event = add("app:wiki", codec);
        event["memberAdded"]["subject"]["description"] = json!("a".repeat(4_000));
        site.kafka.with("compression.codec", codec).send(&[event]);
        expected.push(format!("app:wiki {codec} published"));
    }
    // The tests' usual producer is idempotent.
    site.kafka.with("enable.idempotence", "false").send(&[add("app:wiki", "plain")]);
    let (topic, key, payload) = Kafka::record(&add("app:wiki", "framed"));
    site.kafka.send_raw(topic, None, &key, Some(&[&[0, 0, 0, 0, 9, 0], &payload[..]].concat()));
    expected.extend(["app:wiki plain published".into(), "app:wiki framed published".into()]);
    let _instance = site.start();
    site.expect(&expected);
    assert_eq!(site.kafka.removed().len(), expected.len());
}

#[test]
fn instances_share_and_take_over_partitions_under_both_group_protocols() {
    for protocol in ["classic", "CONSUMER"] {
        let site = Site::postgres(&with_properties(&[("group.protocol", protocol)]));
        site.send(&campus(&["u0", "u1"]));
        let [first, second] = site.start_all();
        site.send(&[remove("ref:employee", "u0")]);
        site.expect(&["app:wiki u0 published"]);
        drop(first);
        site.wait_for_owners(&[&second]);
        site.quiesce();
        site.expect(&["app:wiki u0 published"]);
    }
}

#[test]
fn static_members_take_on_a_changed_partition_count() {
    for protocol in ["classic", "consumer"] {
        let properties = [("group.instance.id", "only"), ("group.protocol", protocol)];
        let site = Site::sqlite(&with_properties(&properties));
        let mut outsiders = Vec::new();
        let mut enforces_on = |partitions: usize| {
            until("the new partition count", || {
                site.status()["partitions"].as_array().unwrap().len() == partitions
            });
            outsiders.push(format!("outsider{partitions}"));
            let mut truth = campus(&["u0"]);
            truth.extend(outsiders.iter().map(|id| add("app:wiki", id)));
            site.snapshot(&truth, &[]).ok();
            site.wait_for_cases("published", outsiders.len());
            until("every partition to enforce", || site.status()["enforcing"] == true);
        };
        let instance = site.start();
        site.kafka.grow("memberships", 6);
        enforces_on(6);

        instance.stop();
        site.kafka.grow("memberships", 8);
        let instance = site.spawn();
        enforces_on(8);

        instance.stop();
        site.kafka.delete("memberships");
        site.kafka.create(&[("memberships", 3)]);
        let _instance = site.spawn();
        enforces_on(3);
    }
}

#[test]
fn a_property_that_suits_one_client_stops_no_other() {
    let site = Site::sqlite(&with_properties(&[
        ("message.max.bytes", "10000000"),
        ("queue.buffering.max.ms", "6000"),
        ("reconnect.backoff.ms", "3000"),
        ("max.poll.interval.ms", "9000"),
        ("enable.gapless.guarantee", "true"),
        ("enable.idempotence", "true"),
        ("fetch.min.bytes", "1000"),
        ("allow.auto.create.topics", "true"),
        ("group.id", "another-name"),
    ]));
    site.run(&["validate"]).ok();
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "outsider")]].concat());
    let _instance = site.start();
    site.expect(&["app:wiki outsider published"]);

    site.configure(&with_properties(&[("retries", "0")]));
    assert_has(&site.run(&["validate"]).failure(), "`retries` must be set >= 1");
}

#[test]
fn batches_fit_topics_with_a_small_size_limit() {
    let site = Site::sqlite(&format!("failsafe.enable = false\n{EMPLOYEE}"));
    for topic in topics::TOPICS {
        site.kafka.set(topic, "max.message.bytes", "5000");
    }
    let _instance = site.start();
    let mut truth = campus(&ids(0..2_000));
    truth.extend(ids(2_000..2_900).iter().map(|id| add("app:wiki", id)));
    site.snapshot(&truth, &[]).ok();
    site.wait_for_cases("published", 900);
    until("the notices", || site.kafka.read::<pb::Notification>("notifications").len() >= 900);

    // A bad record that just fits the input is too large to copy whole.
    site.kafka.send_raw("memberships", None, "ldap/u0", Some(&[0xff; 4_850]));
    let reject = wait_for("the reject", || site.kafka.read::<pb::Reject>("rejects").pop());
    assert_eq!(reject["truncated"], true);
}

#[test]
fn a_refused_timestamp_is_blamed_on_the_clock() {
    // The commands wait in the producer, and the topic takes no record that is at all old.
    let site = Site::sqlite(&with_properties(&[("linger.ms", "50")]));
    site.kafka.set("commands", "message.timestamp.before.max.ms", "0");
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "outsider")]].concat());
    let instance = site.spawn();
    let topic = site.kafka.topic("commands");
    site.wait_for_obstacle(&format!("{topic} did not take a record: its timestamp is too far"));
    assert_has(&site.run(&["status"]).ok(), "put the clock");
    assert!(!instance.is_ready());

    site.kafka.set("commands", "message.timestamp.before.max.ms", "60000");
    site.expect(&["app:wiki outsider published"]);
    until("the instance to be ready", || instance.is_ready());
}

#[test]
fn an_idle_site_writes_no_probes() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let instance = site.start();
    site.quiesce();
    let probes = || {
        let events = site.kafka.read::<pb::Event>("structure");
        events.iter().filter(|event| event["sequenceReset"]["publisher"] == "eligd.probe").count()
    };
    let before = probes();
    assert_eq!(instance.verdict("app:wiki", "u0"), "allowed");
    site.quiesce_without_cases();
    assert_eq!(probes(), before);
    assert_eq!(instance.verdict("app:wiki", "stranger"), "vetoed");
    assert_eq!(probes(), before + 1);
}
