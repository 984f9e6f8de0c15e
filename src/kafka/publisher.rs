//! Sends events to the input topics. All calls block.

use std::sync::Arc;

use prost::Message;

use super::sink::Delivery;
use super::{Cluster, KafkaError, Pace, Sink, Topic};
use crate::engine::{Change, InputPartition};
use crate::wire::{self, Route, pb};

/// Make a new one after a failure.
pub struct Publisher {
    sink: Sink,
    partitions: i32,
    delivery: Arc<Delivery>,
    /// The topic of the events outside snapshots that may still be on their way.
    sending: Option<Topic>,
    buffer: Vec<u8>,
}

impl Publisher {
    /// `partitions` is the membership topic's count.
    pub fn new(cluster: &Cluster, partitions: i32, pace: Pace) -> Result<Self, KafkaError> {
        let sink = Sink::new(cluster, &Topic::INPUTS, pace)?;
        Ok(Self { sink, partitions, delivery: Arc::default(), sending: None, buffer: Vec::new() })
    }

    /// Every partition of both topics.
    pub fn everywhere(&self) -> Vec<InputPartition> {
        InputPartition::all(self.partitions).collect()
    }

    /// Queues an event where it belongs. One outside a snapshot waits until Kafka has the earlier ones of
    /// the other topic, so no stall can let it overtake them.
    pub fn send(&mut self, event: &pb::Event) -> Result<Route, KafkaError> {
        let viewed = wire::view(event)?;
        let route = wire::route(&viewed, self.partitions);
        let Route::One(partition) = route else {
            // It is on both topics, so what came before and what comes after must both wait.
            self.flush()?;
            for partition in self.everywhere() {
                self.send_to(partition, "", event)?;
            }
            self.flush()?;
            return Ok(route);
        };
        let topic = Topic::of(partition).0;
        if event.snapshot_id.is_empty() && self.sending.replace(topic) != Some(topic) {
            self.flush()?;
        }
        let key = match viewed.change {
            Change::Member(change) => [change.source, "/", change.id].concat(),
            _ => String::new(),
        };
        self.send_to(partition, &key, event).map(|()| route)
    }

    pub fn send_to(
        &mut self,
        partition: InputPartition,
        key: &str,
        event: &pb::Event,
    ) -> Result<(), KafkaError> {
        self.buffer.clear();
        event.encode_raw(&mut self.buffer);
        if self.buffer.len() > wire::MAX_RECORD {
            return Err(wire::Invalid::TooLarge(self.buffer.len()).into());
        }
        let (topic, partition) = Topic::of(partition);
        self.sink.send((topic, Some(partition)), key.as_bytes(), &self.buffer, &self.delivery)
    }

    /// Waits until Kafka has everything sent so far.
    pub fn flush(&self) -> Result<(), KafkaError> {
        self.delivery.wait()
    }
}

impl Cluster {
    /// Sends a few events on a producer of their own, and waits until Kafka has them.
    pub async fn publish(&self, partitions: i32, events: Vec<pb::Event>) -> Result<(), KafkaError> {
        self.off_thread(move |cluster| {
            let mut publisher = Publisher::new(cluster, partitions, Pace::Live)?;
            for event in &events {
                publisher.send(event)?;
            }
            publisher.flush()
        })
        .await
    }
}
