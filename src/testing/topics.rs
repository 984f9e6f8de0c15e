//! The two input topics, and the records that are still on their way to them.

use std::collections::{BTreeMap, VecDeque};

use prost::Message;

use crate::engine::{InputPartition, Millis, Offsets};
use crate::service::LogRange;
use crate::wire::{self, Route, pb};

pub const PARTITIONS: i32 = 3;

#[derive(Clone)]
pub struct Record {
    pub key: String,
    pub payload: Vec<u8>,
    pub written_at: Millis,
    /// The registry's step that it tells of, if it is a live change.
    pub step: Option<usize>,
}

/// Takes the place of Kafka.
pub struct Topics {
    pub logs: BTreeMap<InputPartition, Vec<Record>>,
    /// Each partition keeps its order, and is delayed on its own.
    on_their_way: BTreeMap<InputPartition, VecDeque<(Millis, Record)>>,
}

/// Where an event belongs. It must not be a marker that goes to every partition.
pub fn partition_of(event: &pb::Event) -> InputPartition {
    match wire::route(&wire::view(event).unwrap(), PARTITIONS) {
        Route::One(partition) => partition,
        Route::Everywhere => panic!("{event:?} belongs on every partition"),
    }
}

impl Record {
    pub fn of(event: &pb::Event, now: Millis) -> Self {
        use pb::event::Change::{MemberAdded, MemberRemoved};
        let key = match &event.change {
            Some(MemberAdded(membership) | MemberRemoved(membership)) => {
                membership.subject.as_ref().unwrap().key()
            }
            _ => String::new(),
        };
        Self { key, payload: event.encode_to_vec(), written_at: now, step: None }
    }
}

impl Topics {
    pub fn new() -> Self {
        Self {
            logs: InputPartition::all(PARTITIONS)
                .map(|partition| (partition, Vec::new()))
                .collect(),
            on_their_way: BTreeMap::new(),
        }
    }

    pub fn send(&mut self, partition: InputPartition, record: Record, arrives_at: Millis) {
        self.on_their_way.entry(partition).or_default().push_back((arrives_at, record));
    }

    /// Writes at once, as the snapshot job does, and so overtakes what is on its way.
    pub fn append(&mut self, partition: InputPartition, event: &pb::Event, now: Millis) {
        self.logs.entry(partition).or_default().push(Record::of(event, now));
    }

    pub fn deliver(&mut self, now: Millis) {
        for (partition, queue) in &mut self.on_their_way {
            while let Some((_, record)) = queue.pop_front_if(|(arrives_at, _)| *arrives_at <= now) {
                self.logs.entry(*partition).or_default().push(record);
            }
        }
    }

    pub fn ends(&self) -> Offsets {
        self.logs.iter().map(|(&partition, log)| (partition, log.len() as i64)).collect()
    }

    pub fn range(&self, partition: InputPartition) -> LogRange {
        LogRange { beginning: 0, end: self.logs[&partition].len() as i64 }
    }
}
