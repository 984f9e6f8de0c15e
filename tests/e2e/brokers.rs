//! What eligd asks of Kafka: topics, codecs, transactions, TLS and SASL.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::support::*;

#[test]
fn missing_topics_are_created_to_keep_fourteen_days() {
    let server = Server::start("noida");
    let site = Site::new(Kafka::noida(&server), None, &format!("kafka.partitions = 3\n{EMPLOYEE}"));
    let instance = site.start();
    assert_eq!(site.status()["partitions"].as_array().unwrap().len(), 3);
    let (admin, topic): (AdminClient<_>, _) =
        (site.kafka.settings().create().unwrap(), site.kafka.topic("memberships"));
    let described =
        block_on(admin.describe_configs(&[ResourceSpecifier::Topic(&topic)], &AdminOptions::new()));
    let described = described.unwrap().remove(0).unwrap();
    assert_eq!(described.get("retention.ms").unwrap().value.as_deref(), Some("1209600000"));
    assert!(!instance.log().contains("cleanup.policy"));
}

#[test]
fn a_layout_that_cannot_work_is_refused() {
    let server = Server::start("noida");
    let compacted = Site::new(Kafka::noida(&server), None, EMPLOYEE);
    let topic = compacted.kafka.topic("memberships");
    compacted.kafka.create_with_admin(&[
        NewTopic::new(&topic, 2, TopicReplication::Fixed(1)).set("cleanup.policy", "compact")
    ]);
    assert_has(&compacted.run(&["run"]).error(), "is compacted");

    let split = Site::new(Kafka::noida(&server), None, EMPLOYEE);
    split.kafka.create(&[("structure", 2)]);
    assert_has(&split.run(&["run"]).error(), "recreate it with one partition");

    let missing = Site::new(Kafka::noida(&server), None, "kafka.create_topics = false");
    assert_has(&missing.run(&["run"]).error(), "create them yourself");
}

#[test]
fn transaction_markers_do_not_stall_it_and_aborted_events_do_not_count() {
    let server = Server::start("noida");
    let site = Site::new(Kafka::noida(&server), None, EMPLOYEE).with_topics();
    let instance = site.start();
    let timeout = Duration::from_secs(20);
    let transact = |events: &[Value], commit: bool| {
        // This broker takes a producer's later transactions for aborted once one has been.
        let (mut settings, id) = (site.kafka.settings(), fastrand::u64(..).to_string());
        let producer: BaseProducer = settings
            .set("transactional.id", id)
            .set("partitioner", "murmur2_random")
            .create()
            .unwrap();
        producer.init_transactions(timeout).unwrap();
        producer.begin_transaction().unwrap();
        for (topic, key, payload) in events.iter().map(Kafka::record) {
            producer
                .send(BaseRecord::to(&site.kafka.topic(topic)).key(&key).payload(&payload))
                .unwrap();
        }
        producer.flush(timeout).unwrap();
        if commit {
            producer.commit_transaction(timeout)
        } else {
            producer.abort_transaction(timeout)
        }
        .unwrap();
    };
    transact(&campus(&["stays", "leaves", "later"]), true);
    transact(&[remove("ref:employee", "stays")], false);
    transact(&[remove("ref:employee", "leaves")], true);
    site.expect(&["app:wiki leaves published"]);

    instance.stop();
    transact(&[remove("ref:employee", "later")], true);
    let _instance = site.start();
    site.expect(&["app:wiki later published", "app:wiki leaves published"]);
}

#[test]
fn every_codec_and_confluents_framing_are_read() {
    let (_cluster, site) =
        Site::mocked(&format!("kafka.properties.'compression.codec' = 'zstd'\n{EMPLOYEE}"));
    site.send(&campus(&["u0"]));
    let codecs = ["gzip", "snappy", "lz4", "zstd"];
    for codec in codecs {
        // A batch is sent plain unless compression makes it smaller.
        let mut event = add("app:wiki", codec);
        event["memberAdded"]["subject"]["description"] = json!("a".repeat(4_000));
        site.kafka.with("compression.codec", codec).send(&[event]);
    }
    let (topic, key, payload) = Kafka::record(&add("app:wiki", "framed"));
    site.kafka.send_raw(topic, None, &key, Some(&[&[0, 0, 0, 0, 9, 0], &payload[..]].concat()));
    let _instance = site.start();
    site.expect(
        &codecs
            .iter()
            .chain(&["framed"])
            .map(|id| format!("app:wiki {id} published"))
            .collect::<Vec<_>>(),
    );
    assert_eq!(site.kafka.removed().len(), 5);
}

#[test]
fn it_works_through_tls_and_sasl_and_says_why_a_login_fails() {
    let (_cluster, site) = Site::mocked(EMPLOYEE);
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem \
                   -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1";
    Output::of(Command::new("openssl").args(request.split_whitespace()).current_dir(&site.folder))
        .ok();
    let mut gateway = Command::new(python());
    gateway.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/support/secure_gateway.py"));
    let (_gateway, address) = Helper::start(
        gateway.arg(&site.kafka.brokers).current_dir(&site.folder).stderr(Stdio::null()),
    );
    let configure = |password: &str| {
        site.write("password", password);
        site.configure(&format!(
            "{EMPLOYEE}[kafka]\nbrokers = '{address}'\n[kafka.properties]\n'security.protocol' = 'SASL_SSL'\n\
             'ssl.ca.location' = 'cert.pem'\n'sasl.mechanism' = 'PLAIN'\n'sasl.username' = 'eligd'\n\
             'sasl.password' = {{ from_file = 'password' }}"
        ));
    };
    configure("mistyped-password");
    let refused = site.run(&["validate"]);
    assert_has(&refused.stdout.to_lowercase(), "authentication");
    assert!(!refused.stdout.contains("mistyped") && !refused.error().contains("mistyped"));

    configure("right-password");
    site.write("events.jsonl", lines(&[campus(&["u0"]), vec![add("app:wiki", "u1")]].concat()));
    site.run(&["publish", "events.jsonl"]).ok();
    let _instance = site.start();
    site.expect(&["app:wiki u1 published"]);
}
