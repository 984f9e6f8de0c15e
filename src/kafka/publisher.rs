//! Sends events to the input topics. All calls block.

use std::sync::Arc;

use prost::Message;

use super::KafkaError;
use super::client::{Cluster, Topic};
use super::sink::{Delivery, Sink};
use crate::engine::{Change, STRUCTURE};
use crate::wire::{self, Route, pb};

/// Make a new one after a failure.
pub struct Publisher {
    sink: Sink,
    partitions: i32,
    delivery: Arc<Delivery>,
    /// The topic of the live events that may still be on their way.
    sending: Option<Topic>,
    buffer: Vec<u8>,
}

impl Publisher {
    /// `partitions` is the membership topic's count. `bulk` suits snapshots.
    pub fn new(cluster: &Cluster, partitions: i32, bulk: bool) -> Result<Self, KafkaError> {
        let sink = Sink::new(cluster, bulk)?;
        Ok(Self { sink, partitions, delivery: Arc::default(), sending: None, buffer: Vec::new() })
    }

    /// Every partition of both topics, by the engine's numbers.
    pub fn everywhere(&self) -> std::ops::Range<i32> {
        STRUCTURE..self.partitions
    }

    /// Queues an event where it belongs. A live event waits until Kafka has the earlier ones of
    /// the other topic, so no stall can let it overtake them.
    pub fn send(&mut self, event: &pb::Event) -> Result<Route, KafkaError> {
        let viewed = wire::view(event)?;
        let route = wire::route(&viewed, self.partitions);
        let Route::One(partition) = route else {
            return self
                .everywhere()
                .try_for_each(|it| self.send_to(it, "", event))
                .map(|()| route);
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
        partition: i32,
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
        let mut publisher = Publisher::new(self, partitions, false)?;
        let sending = tokio::task::spawn_blocking(move || {
            events.iter().try_for_each(|event| publisher.send(event).map(drop))?;
            publisher.flush()
        });
        sending.await.map_err(|error| self.unreachable(error))?
    }
}
