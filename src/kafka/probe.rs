//! Finds where a partition really ends. All calls block.
//!
//! A leader that is cut off from its cluster goes on answering questions about offsets, while its
//! successor takes new events. What it can no longer do is commit a record. So eligd writes one, a
//! probe, and waits for the in-sync replicas to acknowledge it. Every event that Kafka had when the
//! probe was sent lies before the probe.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use prost::Message as _;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError as ClientError;
use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{ClientConfig, ClientContext, Message};

use super::cluster::{LossWatch, create};
use super::{Cluster, KafkaError, Logs, Topic};
use crate::clock;
use crate::engine::{InputPartition, Offsets};
use crate::wire::pb;

/// A healthy cluster answers far sooner, even on a new connection. The user's `socket.timeout.ms`
/// replaces it.
const PATIENCE: Duration = Duration::from_secs(4);

/// No real publisher may have this name.
const PROBE_PUBLISHER: &str = "eligd.probe";

/// The offset that a record got, or why it got none.
type Receipt = Result<i64, Code>;

struct Receipts;

impl ClientContext for Receipts {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Logs.log(level, facility, message);
    }

    fn error(&self, error: ClientError, reason: &str) {
        Logs.error(error, reason);
    }
}

impl ProducerContext for Receipts {
    type DeliveryOpaque = Box<SyncSender<Receipt>>;

    fn delivery(&self, result: &DeliveryResult<'_>, waiting: Self::DeliveryOpaque) {
        let receipt = match result {
            Ok(record) => Ok(record.offset()),
            Err((error, _)) => Err(error.rdkafka_error_code().unwrap_or(Code::Unknown)),
        };
        // The sender may have given up.
        waiting.try_send(receipt).ok();
    }
}

/// A probe that is on its way.
pub(super) struct Sent {
    receipt: Receiver<Receipt>,
    give_up_at: Instant,
    loss: LossWatch,
}

impl Sent {
    /// Gives up early if the cluster loses a broker, since the probe may have gone to that one.
    pub fn wait(self) -> Receipt {
        loop {
            match self.receipt.recv_timeout(LossWatch::LOOK_EVERY) {
                Ok(receipt) => return receipt,
                Err(RecvTimeoutError::Disconnected) => return Err(Code::MessageTimedOut),
                Err(RecvTimeoutError::Timeout) => {}
            }
            if Instant::now() >= self.give_up_at || self.loss.has_happened() {
                return Err(Code::MessageTimedOut);
            }
        }
    }
}

pub struct Prober {
    cluster: Cluster,
    loss: LossWatch,
    producer: ThreadedProducer<Receipts>,
}

impl Prober {
    pub fn new(cluster: &Cluster) -> Result<Self, KafkaError> {
        Self::with_settings(cluster, &cluster.properties.prober(&cluster.bootstrap()))
    }

    pub(super) fn with_settings(
        cluster: &Cluster,
        settings: &ClientConfig,
    ) -> Result<Self, KafkaError> {
        let loss = cluster.watch_for_loss();
        Ok(Self { cluster: cluster.clone(), loss, producer: create(settings, Receipts)? })
    }

    /// Offsets that are past every event that these partitions had at the call.
    pub fn vouched_ends(&self, partitions: &[InputPartition]) -> Result<Offsets, KafkaError> {
        let mut probes = Vec::new();
        for &input in partitions {
            let (topic, partition) = Topic::of(input);
            probes.push((input, topic, self.send(topic, partition)));
        }
        let mut ends = Offsets::new();
        for (input, topic, probe) in probes {
            let name = || self.cluster.topic(topic);
            match probe.wait() {
                Ok(offset) if offset >= 0 => ends.insert(input, offset),
                Ok(_) => return Err(KafkaError::undelivered(&name(), Code::Unknown)),
                // Kafka's answer to a record with no key, on a compacted topic.
                Err(Code::InvalidRecord) => {
                    return Err(KafkaError::Compacted { topic, name: name() });
                }
                Err(
                    Code::UnknownPartition | Code::UnknownTopic | Code::UnknownTopicOrPartition,
                ) => {
                    return Err(KafkaError::TopicGone);
                }
                Err(code) => return Err(KafkaError::undelivered(&name(), code)),
            };
        }
        Ok(ends)
    }

    /// A probe is an event that every release takes on any partition, and that changes nothing: it
    /// resets a sequence that nobody uses. Its time tells it from other probes. It has no key, so a
    /// compacted topic refuses it, which shows compaction to a user who may not read the settings.
    pub(super) fn send(&self, topic: Topic, partition: i32) -> Sent {
        let reset = pb::SequenceReset { publisher: PROBE_PUBLISHER.into() };
        let payload =
            pb::Event::at(clock::wall(), pb::event::Change::SequenceReset(reset)).encode_to_vec();
        let name = self.cluster.topic(topic);
        let (sender, receipt) = sync_channel(1);
        let record = BaseRecord::<(), _, _>::with_opaque_to(&name, Box::new(sender))
            .partition(partition)
            .payload(&payload);
        if let Err((error, unsent)) = self.producer.send(record) {
            let code = error.rdkafka_error_code().unwrap_or(Code::Unknown);
            unsent.delivery_opaque.try_send(Err(code)).ok();
        }
        let own_patience = self.cluster.properties.number("socket.timeout.ms");
        let patience = own_patience.map_or(PATIENCE, Duration::from_millis);
        Sent { receipt, give_up_at: Instant::now() + patience, loss: self.loss.clone() }
    }
}
