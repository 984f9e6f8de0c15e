//! Recognizes a topic by a record that was read from it. All calls block.
//!
//! A topic that is deleted and made again has the same name and, once it has filled, the same
//! offsets. A consumer reads on without noticing.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::BorrowedMessage;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::cluster::create;
use super::{Cluster, KafkaError, Logs, Right, Topic};
use crate::engine::InputPartition;

const PATIENCE: Duration = Duration::from_secs(5);

/// The offset and checksum of a record on each of some partitions.
pub type LastRecords = BTreeMap<InputPartition, (i64, u32)>;

pub fn checksum(record: &BorrowedMessage<'_>) -> u32 {
    crc32fast::hash(record.payload().unwrap_or_default())
}

/// Reads single records again.
pub struct Rereader {
    cluster: Cluster,
    consumer: BaseConsumer<Logs>,
}

impl Rereader {
    pub fn new(cluster: &Cluster) -> Result<Self, KafkaError> {
        let mut settings = cluster.properties.consumer(&cluster.bootstrap());
        // One batch of each partition is enough, and no fetch should wait for more.
        settings.set("max.partition.fetch.bytes", "65536");
        settings.set("fetch.min.bytes", "1");
        settings.set("fetch.wait.max.ms", "1");
        settings.set("isolation.level", "read_uncommitted");
        settings.set("enable.partition.eof", "false");
        Ok(Self { cluster: cluster.clone(), consumer: create(&settings, Logs)? })
    }

    /// The partitions that now hold another record in the place of the expected one.
    pub fn changed(&self, expected: &LastRecords) -> Result<Vec<InputPartition>, KafkaError> {
        let mut places = TopicPartitionList::new();
        for (&input, &(offset, _)) in expected {
            let (topic, partition) = Topic::of(input);
            places
                .add_partition_offset(&self.cluster.topic(topic), partition, Offset::Offset(offset))
                .map_err(|error| self.cluster.unreachable(error))?;
        }
        self.consumer.assign(&places).map_err(|error| self.cluster.unreachable(error))?;
        let changed = self.compare(expected.clone())?;
        self.consumer.unassign().map_err(|error| self.cluster.unreachable(error))?;
        Ok(changed)
    }

    fn compare(&self, mut awaited: LastRecords) -> Result<Vec<InputPartition>, KafkaError> {
        let structure = self.cluster.topic(Topic::Structure);
        let give_up_at = Instant::now() + PATIENCE;
        let mut changed = Vec::new();
        while let Some((&first_awaited, _)) = awaited.first_key_value() {
            let left = give_up_at.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(self.cluster.unreachable("a record could not be read again in time"));
            }
            match self.consumer.poll(left) {
                Some(Ok(record)) => {
                    let is_structure = record.topic() == structure;
                    let topic = if is_structure { Topic::Structure } else { Topic::Memberships };
                    let input = topic.partition(record.partition());
                    let found = (record.offset(), checksum(&record));
                    if awaited.remove(&input).is_some_and(|expected| expected != found) {
                        changed.push(input);
                    }
                }
                Some(Err(error)) => match error.rdkafka_error_code() {
                    Some(Code::TopicAuthorizationFailed) => {
                        let topic = self.cluster.topic(Topic::of(first_awaited).0);
                        return Err(KafkaError::Denied(vec![Right::Read(topic)]));
                    }
                    Some(Code::AutoOffsetReset) => {
                        return Err(self
                            .cluster
                            .unreachable("a record that was read is not there"));
                    }
                    // The client gets over the rest by itself, or else the time runs out.
                    _ => {}
                },
                None => {}
            }
        }
        Ok(changed)
    }
}
