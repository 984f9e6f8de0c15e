//! Fills the topics, reads them as a bare consumer would, and listens for commands.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prost::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use rdkafka::{Message, Offset, TopicPartitionList};

use crate::common::wait;
use crate::support::kafka::Background;
use crate::support::pb::{self, event::Change};
use crate::support::{Kafka, pause};
use crate::workload::{Event, group_id, subject_id};

pub const PARTITIONS: i32 = 8;
const TIMEOUT: Duration = Duration::from_secs(120);

pub struct Feed {
    producer: ThreadedProducer<DefaultProducerContext>,
    topics: [String; 2],
    ids: Vec<String>,
}

impl Feed {
    pub fn new(kafka: &Kafka, groups: u32) -> Self {
        let mut settings = kafka.settings();
        settings.set("partitioner", "murmur2_random").set("enable.idempotence", "true");
        let producer = settings.set("socket.nagle.disable", "true").create().unwrap();
        Self {
            producer,
            topics: ["memberships", "structure"].map(|it| kafka.topic(it)),
            ids: (0..=groups).map(group_id).collect(),
        }
    }

    pub fn send(&self, event: Event) {
        let (topic, key, change) = match event {
            Event::Structure(change) => (&self.topics[1], String::new(), *change),
            Event::Member { added, group, subject } => {
                let subject = pb::Subject {
                    source: "ldap".into(),
                    id: subject_id(subject),
                    ..Default::default()
                };
                let key = format!("ldap/{}", subject.id);
                let membership = pb::Membership {
                    group: self.ids[group as usize].clone(),
                    subject: Some(subject),
                    derived: false,
                };
                (
                    &self.topics[0],
                    key,
                    if added {
                        Change::MemberAdded(membership)
                    } else {
                        Change::MemberRemoved(membership)
                    },
                )
            }
        };
        let payload = pb::Event { change: Some(change), ..Default::default() }.encode_to_vec();
        while self.producer.send(BaseRecord::to(topic).key(&key).payload(&payload)).is_err() {
            pause(2);
        }
    }

    pub fn send_all(&self, events: impl IntoIterator<Item = Event>) {
        events.into_iter().for_each(|event| self.send(event));
        self.producer.flush(TIMEOUT).unwrap();
    }
}

fn consumer(kafka: &Kafka) -> BaseConsumer {
    let mut settings = kafka.settings();
    settings
        .set("group.id", "benchmark")
        .set("enable.auto.commit", "false")
        .set("socket.nagle.disable", "true");
    settings.set("fetch.queue.backoff.ms", "5").set("fetch.wait.max.ms", "100").create().unwrap()
}

/// Where the two input topics end.
#[derive(Clone)]
pub struct Ends(Vec<(String, i32, i64)>);

impl Ends {
    pub fn of(kafka: &Kafka) -> Self {
        let consumer = consumer(kafka);
        let all = (0..PARTITIONS)
            .map(|it| (kafka.topic("memberships"), it))
            .chain([(kafka.topic("structure"), 0)]);
        let ends = all.map(|(topic, it)| {
            let end = consumer.fetch_watermarks(&topic, it, TIMEOUT).unwrap().1;
            (topic, it, end)
        });
        Self(ends.collect())
    }

    pub fn total(&self) -> i64 {
        self.0.iter().map(|it| it.2).sum()
    }
}

/// The ceiling: events a second for a consumer that only decodes what came after `from`.
pub fn bare_rate(kafka: &Kafka, from: &Ends) -> f64 {
    let (consumer, mut list, count) =
        (consumer(kafka), TopicPartitionList::new(), Ends::of(kafka).total() - from.total());
    for (topic, partition, offset) in &from.0 {
        list.add_partition_offset(topic, *partition, Offset::Offset(*offset)).unwrap();
    }
    consumer.assign(&list).unwrap();
    let mut began = None;
    for record in consumer.iter().take(count as usize) {
        began.get_or_insert_with(Instant::now);
        std::hint::black_box(pb::Event::decode(record.unwrap().payload().unwrap()).unwrap());
    }
    count as f64 / began.unwrap().elapsed().as_secs_f64()
}

/// When each removal's command first arrived, by group id and subject id.
pub type Arrivals = Arc<Mutex<HashMap<(String, String), Instant>>>;

pub fn listen(kafka: &Kafka) -> (Arrivals, Background) {
    let (consumer, mut list, arrivals) =
        (consumer(kafka), TopicPartitionList::new(), Arrivals::default());
    for partition in 0..2 {
        list.add_partition_offset(&kafka.topic("commands"), partition, Offset::Beginning).unwrap();
    }
    consumer.assign(&list).unwrap();
    let seen = arrivals.clone();
    let listening = Background::repeat(move || {
        let Some(Ok(record)) = consumer.poll(Duration::from_millis(100)) else { return };
        let Some(pb::command::Action::Remove(target)) =
            pb::Command::decode(record.payload().unwrap()).unwrap().action
        else {
            panic!("a command that is no removal");
        };
        seen.lock()
            .unwrap()
            .entry((target.group_id, target.subject.unwrap().id))
            .or_insert_with(Instant::now);
    });
    (arrivals, listening)
}

/// The key in [`Arrivals`] of a group and a subject.
pub fn key(&(group, subject): &(u32, u32)) -> (String, String) {
    (group_id(group), subject_id(subject))
}

/// Waits for every expected command, and fails on any other. Returns when the last came.
pub fn expect_exactly(arrivals: &Arrivals, expected: &BTreeSet<(u32, u32)>) -> Instant {
    wait("the commands", || arrivals.lock().unwrap().len() >= expected.len());
    let arrivals = arrivals.lock().unwrap();
    assert_eq!(arrivals.len(), expected.len());
    assert!(expected.iter().all(|membership| arrivals.contains_key(&key(membership))));
    *arrivals.values().max().unwrap()
}
