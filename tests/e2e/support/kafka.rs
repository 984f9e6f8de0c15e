//! The registry's side of the topics. librdkafka picks the partitions, so every test also
//! checks eligd's idea of Java's partitioner.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use prost::Message as _;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::servers::{Server, script, variable};
use super::{Value, block_on, json, pb, until, wait_for};

const TIMEOUT: Duration = Duration::from_secs(10);
const OLD_BROKER: &str = "api.version.request=false,broker.version.fallback=0.9.0.1,\
    enable.idempotence=false,session.timeout.ms=6000,heartbeat.interval.ms=500";
const NOIDA: &str = "partition.assignment.strategy=range,heartbeat.interval.ms=500";

#[derive(Clone)]
pub struct Kafka {
    pub brokers: String,
    pub prefix: String,
    pub properties: Vec<(String, String)>,
    /// Set for a broker without admin calls.
    pub folder: Option<String>,
    producer: FutureProducer,
}

impl Kafka {
    pub fn shared() -> Self {
        let properties = std::env::var("ELIGD_TEST_KAFKA_PROPERTIES").unwrap_or_default();
        Self::at(
            &variable("ELIGD_TEST_KAFKA"),
            &properties,
            std::env::var("ELIGD_TEST_KAFKA_DIR").ok(),
        )
    }

    pub fn apache(server: &Server) -> Self {
        Self::at(&server.address, OLD_BROKER, Some(server.folder().into()))
    }

    pub fn noida(server: &Server) -> Self {
        Self::at(&server.address, NOIDA, None)
    }

    pub fn at(brokers: &str, properties: &str, folder: Option<String>) -> Self {
        let pairs = properties.split(',').filter_map(|pair| pair.split_once('='));
        let properties: Vec<_> = pairs.map(|(key, value)| (key.into(), value.into())).collect();
        let prefix = format!("test-{:016x}", fastrand::u64(..));
        let producer = producer(settings(brokers, &properties));
        Self { brokers: brokers.into(), prefix, properties, folder, producer }
    }

    /// The same topics, written with another producer setting.
    pub fn with(&self, key: &str, value: &str) -> Self {
        let mut settings = self.settings();
        settings.set(key, value);
        Self { producer: producer(settings), ..self.clone() }
    }

    pub fn settings(&self) -> ClientConfig {
        settings(&self.brokers, &self.properties)
    }

    pub fn topic(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
    }

    pub fn create_all(&self, partitions: i32) {
        self.create(&[
            ("memberships", partitions),
            ("structure", 1),
            ("commands", 2),
            ("notifications", 1),
            ("rejects", 1),
        ]);
    }

    pub fn create(&self, topics: &[(&str, i32)]) {
        let named: Vec<_> = topics.iter().map(|&(name, count)| (self.topic(name), count)).collect();
        if let Some(folder) = &self.folder {
            let specs: Vec<_> =
                named.iter().map(|(name, count)| format!("{name}:{count}")).collect();
            script(&[vec!["topics", folder], specs.iter().map(String::as_str).collect()].concat());
        } else {
            let new = named
                .iter()
                .map(|(name, count)| NewTopic::new(name, *count, TopicReplication::Fixed(1)));
            self.create_with_admin(&new.collect::<Vec<_>>());
        }
    }

    pub fn create_with_admin(&self, topics: &[NewTopic<'_>]) {
        let admin: AdminClient<_> = self.settings().create().unwrap();
        for result in block_on(admin.create_topics(topics, &AdminOptions::new())).unwrap() {
            result.unwrap();
        }
    }

    /// The topic, key and payload of an event.
    pub fn record(event: &Value) -> (&'static str, String, Vec<u8>) {
        let payload = serde_json::from_value::<pb::Event>(event.clone()).unwrap().encode_to_vec();
        match event.get("memberAdded").or(event.get("memberRemoved")).map(|it| &it["subject"]) {
            Some(it) => (
                "memberships",
                format!("{}/{}", super::text(&it["source"]), super::text(&it["id"])),
                payload,
            ),
            None => ("structure", String::new(), payload),
        }
    }

    /// Keeps order across the two topics, and returns once Kafka has everything.
    pub fn send(&self, events: &[Value]) {
        let records: Vec<_> = events.iter().map(Self::record).collect();
        for run in records.chunk_by(|a, b| a.0 == b.0).flat_map(|run| run.chunks(20_000)) {
            self.send_records(
                run.iter().map(|(topic, key, payload)| (*topic, None, &**key, Some(&**payload))),
            );
        }
    }

    pub fn send_raw(&self, topic: &str, partition: Option<i32>, key: &str, payload: Option<&[u8]>) {
        self.send_records([(topic, partition, key, payload)]);
    }

    /// After any failure it sends them all again, as a registry would.
    fn send_records<'a>(
        &self,
        records: impl IntoIterator<Item = (&'a str, Option<i32>, &'a str, Option<&'a [u8]>)> + Clone,
    ) {
        until("Kafka to take some records", || {
            let sent = records.clone().into_iter().map(|(topic, partition, key, payload)| {
                let topic = self.topic(topic);
                let record =
                    FutureRecord { partition, payload, ..FutureRecord::to(&topic).key(key) };
                let queued = self.producer.send_result(record).ok();
                async { queued?.await.ok()?.ok() }
            });
            block_on(futures_util::future::join_all(sent)).iter().all(Option::is_some)
        });
    }

    /// A consumer at the start of a topic, and how many records the topic has.
    fn open(&self, topic: &str) -> (BaseConsumer, i64) {
        let mut settings = self.settings();
        settings
            .set("group.id", "tests")
            .set("enable.auto.commit", "false")
            .set("fetch.wait.max.ms", "20");
        let (consumer, topic): (BaseConsumer, _) = (settings.create().unwrap(), self.topic(topic));
        let ends: Vec<_> = wait_for("a topic's offsets", || {
            let count =
                consumer.fetch_metadata(Some(&topic), TIMEOUT).ok()?.topics()[0].partitions().len();
            let end =
                |partition| Some(consumer.fetch_watermarks(&topic, partition, TIMEOUT).ok()?.1);
            (0..count as i32).map(end).collect::<Option<_>>().filter(|_| count > 0)
        });
        let mut list = TopicPartitionList::new();
        for partition in 0..ends.len() as i32 {
            list.add_partition_offset(&topic, partition, Offset::Beginning).unwrap();
        }
        consumer.assign(&list).unwrap();
        (consumer, ends.iter().sum())
    }

    /// All that a topic holds now, in JSON form.
    pub fn read<M: prost::Message + Default + serde::Serialize>(&self, topic: &str) -> Vec<Value> {
        let ((consumer, count), mut found) = (self.open(topic), Vec::new());
        until("a topic's records", || {
            while (found.len() as i64) < count
                && let Some(Ok(record)) = consumer.poll(Duration::from_millis(200))
            {
                found.push(json!(M::decode(record.payload().unwrap()).unwrap()));
            }
            found.len() as i64 >= count
        });
        found
    }

    pub fn commands(&self) -> Vec<Value> {
        self.read::<pb::Command>("commands")
    }

    /// `group subject` for each distinct `remove` command, sorted.
    pub fn removed(&self) -> Vec<String> {
        let mut seen = HashSet::new();
        let commands = self
            .commands()
            .into_iter()
            .filter(|it| it.get("remove").is_some() && seen.insert(it["id"].clone()));
        let pair = |it: &Value| {
            format!("{} {}", super::text(&it["groupName"]), super::text(&it["subject"]["id"]))
        };
        let mut pairs: Vec<_> = commands.map(|it| pair(&it["remove"])).collect();
        pairs.sort();
        pairs
    }

    /// Carries out each command once, until the result is dropped.
    pub fn obey(&self) -> Background {
        let (kafka, (consumer, _), mut done) =
            (self.clone(), self.open("commands"), HashSet::new());
        Background::repeat(move || {
            let mut replies = Vec::new();
            while let Some(Ok(record)) =
                consumer.poll(Duration::from_millis(if replies.is_empty() { 50 } else { 0 }))
            {
                let command = json!(pb::Command::decode(record.payload().unwrap()).unwrap());
                let (kind, target) = command
                    .get("remove")
                    .map_or(("memberAdded", &command["restore"]), |it| ("memberRemoved", it));
                let reply =
                    json!({ kind: { "group": target["groupId"], "subject": target["subject"] } });
                replies.extend(done.insert(command["id"].clone()).then_some(reply));
            }
            kafka.send(&replies);
        })
    }
}

fn settings(brokers: &str, properties: &[(String, String)]) -> ClientConfig {
    let mut settings: ClientConfig = properties.iter().cloned().collect();
    settings
        .set("bootstrap.servers", brokers)
        .set("reconnect.backoff.max.ms", "500")
        .set("topic.metadata.refresh.interval.ms", "2000");
    settings
}

fn producer(mut settings: ClientConfig) -> FutureProducer {
    settings
        .set("partitioner", "murmur2_random")
        .set("linger.ms", "1")
        .set("max.in.flight", "1")
        .create()
        .unwrap()
}

/// A thread that repeats some work until this is dropped.
pub struct Background(Arc<AtomicBool>, Option<JoinHandle<()>>);

impl Background {
    pub fn repeat(mut work: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            while !stopped.load(Relaxed) {
                work();
            }
        });
        Self(stop, Some(thread))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
        let ended = self.1.take().unwrap().join();
        assert!(ended.is_ok() || std::thread::panicking(), "background work failed");
    }
}
