//! The registry's side of the topics. librdkafka picks the partitions, so every test also
//! checks eligd's idea of Java's partitioner.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use prost::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::servers::{Server, variable};
use super::{Value, block_on, json, pb, until, wait_for};

const TIMEOUT: Duration = Duration::from_secs(3);
/// A consumer that hears nothing for this long may be on a broker that was cut off.
const SILENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Kafka {
    pub brokers: String,
    pub prefix: String,
    pub properties: Vec<(String, String)>,
    producer_settings: ClientConfig,
    /// Made when it is needed.
    producer: Arc<Mutex<Option<FutureProducer>>>,
}

impl Kafka {
    pub fn shared() -> Self {
        let properties = std::env::var("ELIGD_TEST_KAFKA_PROPERTIES").unwrap_or_default();
        Self::at(&variable("ELIGD_TEST_KAFKA"), &properties)
    }

    pub fn on(server: &Server) -> Self {
        Self::at(&server.address, "")
    }

    /// `properties` are written `key=value,key=value`.
    pub fn at(brokers: &str, properties: &str) -> Self {
        let pairs = properties.split(',').filter_map(|pair| pair.split_once('='));
        let properties: Vec<_> = pairs.map(|(key, value)| (key.into(), value.into())).collect();
        let mut producer_settings = settings(brokers, &properties);
        producer_settings
            .set("partitioner", "murmur2_random")
            .set("enable.idempotence", "true")
            .set("max.in.flight", "1")
            .set("linger.ms", "1");
        let prefix = format!("test-{:016x}", fastrand::u64(..));
        Self {
            brokers: brokers.into(),
            prefix,
            properties,
            producer_settings,
            producer: Arc::default(),
        }
    }

    /// The same topics, written with another producer setting.
    pub fn with(&self, key: &str, value: &str) -> Self {
        let mut producer_settings = self.producer_settings.clone();
        producer_settings.set(key, value);
        Self { producer_settings, producer: Arc::default(), ..self.clone() }
    }

    /// Has the next records sent by a new producer, which knows nothing outdated.
    pub fn renew_producer(&self) {
        self.producer.lock().unwrap().take();
    }

    fn producer(&self) -> FutureProducer {
        let mut producer = self.producer.lock().unwrap();
        producer.get_or_insert_with(|| self.producer_settings.create().unwrap()).clone()
    }

    pub fn settings(&self) -> ClientConfig {
        settings(&self.brokers, &self.properties)
    }

    pub fn topic(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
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
            let producer = self.producer();
            let sent = records.clone().into_iter().map(|(topic, partition, key, payload)| {
                let topic = self.topic(topic);
                let record =
                    FutureRecord { partition, payload, ..FutureRecord::to(&topic).key(key) };
                let queued = producer.send_result(record).ok();
                async { queued?.await.ok()?.ok() }
            });
            let is_sent =
                block_on(futures_util::future::join_all(sent)).iter().all(Option::is_some);
            if !is_sent {
                self.renew_producer();
            }
            is_sent
        });
    }

    /// A consumer at the start of all partitions of a topic. It reports the end of each.
    fn consumer(&self, topic: &str) -> BaseConsumer {
        let mut settings = self.settings();
        settings
            .set("group.id", "tests")
            .set("enable.auto.commit", "false")
            .set("enable.partition.eof", "true")
            .set("fetch.wait.max.ms", "20");
        let topic = self.topic(topic);
        wait_for("a topic's partitions", || {
            let consumer: BaseConsumer = settings.create().unwrap();
            let metadata = consumer.fetch_metadata(Some(&topic), TIMEOUT).ok()?;
            let mut list = TopicPartitionList::new();
            for partition in metadata.topics()[0].partitions() {
                list.add_partition_offset(&topic, partition.id(), Offset::Beginning).unwrap();
            }
            consumer.assign(&list).unwrap();
            (list.count() > 0).then_some(consumer)
        })
    }

    /// Waits until eligd's consumer group has committed an offset for the first partition.
    pub fn wait_for_committed_offsets(&self) {
        let consumer: BaseConsumer =
            self.settings().set("group.id", &self.prefix).create().unwrap();
        until("a committed offset", || {
            let mut first = TopicPartitionList::new();
            first.add_partition(&self.topic("memberships"), 0);
            let committed = consumer.committed_offsets(first, TIMEOUT);
            committed.is_ok_and(|list| matches!(list.elements()[0].offset(), Offset::Offset(_)))
        });
    }

    /// The end offset of each partition of a topic.
    pub fn ends(&self, topic: &str) -> Vec<i64> {
        let consumer = self.consumer(topic);
        let partitions = consumer.assignment().unwrap().count() as i32;
        let end_of = |partition| {
            consumer.fetch_watermarks(&self.topic(topic), partition, TIMEOUT).unwrap().1
        };
        (0..partitions).map(end_of).collect()
    }

    /// All that a topic holds now, in JSON form.
    pub fn read<M: prost::Message + Default + serde::Serialize>(&self, topic: &str) -> Vec<Value> {
        let (consumer, mut found, mut ended) = (self.consumer(topic), Vec::new(), HashSet::new());
        let partitions = consumer.assignment().unwrap().count();
        until("a topic's records", || {
            while ended.len() < partitions {
                match consumer.poll(Duration::from_millis(200)) {
                    Some(Ok(record)) => {
                        found.push(json!(M::decode(record.payload().unwrap()).unwrap()));
                    }
                    Some(Err(KafkaError::PartitionEOF(partition))) => drop(ended.insert(partition)),
                    Some(Err(_)) | None => return false,
                }
            }
            true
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
        let (kafka, mut done) = (self.clone(), HashSet::new());
        let (mut consumer, mut heard_at) = (self.consumer("commands"), Instant::now());
        Background::repeat(move || {
            if heard_at.elapsed() > SILENCE {
                (consumer, heard_at) = (kafka.consumer("commands"), Instant::now());
            }
            let mut replies = Vec::new();
            while let Some(Ok(record)) =
                consumer.poll(Duration::from_millis(if replies.is_empty() { 50 } else { 0 }))
            {
                heard_at = Instant::now();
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
