//! The two input topics, and the records that are still on their way to them.

use std::collections::{BTreeMap, VecDeque};

use prost::Message;

use crate::engine::{Millis, STRUCTURE};
use crate::service::Span;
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

pub struct Topics {
    pub logs: BTreeMap<i32, Vec<Record>>,
    /// Each partition keeps its order, and is delayed on its own.
    on_their_way: BTreeMap<i32, VecDeque<(Millis, Record)>>,
}

pub fn route(event: &pb::Event) -> Route {
    wire::route(&wire::view(event).unwrap(), PARTITIONS)
}

impl Record {
    pub fn of(event: &pb::Event, now: Millis) -> Self {
        use pb::event::Change::{MemberAdded, MemberRemoved};
        let key = match &event.change {
            Some(MemberAdded(it) | MemberRemoved(it)) => it.subject.as_ref().unwrap().key(),
            _ => String::new(),
        };
        Self { key, payload: event.encode_to_vec(), written_at: now, step: None }
    }
}

impl Topics {
    pub fn new() -> Self {
        Self {
            logs: (STRUCTURE..PARTITIONS).map(|it| (it, Vec::new())).collect(),
            on_their_way: BTreeMap::new(),
        }
    }

    pub fn send(&mut self, partition: i32, record: Record, arrives_at: Millis) {
        self.on_their_way.entry(partition).or_default().push_back((arrives_at, record));
    }

    /// Writes at once, as the snapshot job does, and so overtakes what is on its way.
    pub fn append(&mut self, partition: i32, event: &pb::Event, now: Millis) {
        self.logs.entry(partition).or_default().push(Record::of(event, now));
    }

    pub fn deliver(&mut self, now: Millis) {
        for (partition, queue) in &mut self.on_their_way {
            while let Some((_, record)) = queue.pop_front_if(|(arrives_at, _)| *arrives_at <= now) {
                self.logs.entry(*partition).or_default().push(record);
            }
        }
    }

    pub fn ends(&self) -> BTreeMap<i32, i64> {
        self.logs.iter().map(|(&partition, log)| (partition, log.len() as i64)).collect()
    }

    pub fn span(&self, partition: i32) -> Span {
        Span { beginning: 0, end: self.logs[&partition].len() as i64 }
    }
}
