//! Asks where the topics begin and end, on a connection that never fetches: on one that does,
//! the question waits behind the long poll. All calls block.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};
use strum::VariantArray;

use super::KafkaError;
use super::client::{Cluster, Logs, Topic, create};
use crate::engine::STRUCTURE;

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Offsets {
    cluster: Cluster,
    client: BaseConsumer<Logs>,
}

impl Offsets {
    pub fn new(cluster: &Cluster) -> Result<Self, KafkaError> {
        let mut settings = cluster.settings(&[]);
        // The end must count records behind an open transaction: they have reached Kafka too.
        settings.remove("group.id").set("isolation.level", "read_uncommitted");
        Ok(Self { cluster: cluster.clone(), client: create(&settings, Logs)? })
    }

    /// Nothing else polls this client, so its log lines and errors would pile up.
    fn drain(&self) -> Option<ClientError> {
        let polled = (0..100).filter_map(|_| self.client.poll(Duration::ZERO)?.err());
        let errors: Vec<_> = polled.collect();
        errors.into_iter().rfind(|it| it.rdkafka_error_code() != Some(Code::AllBrokersDown))
    }

    fn failed(&self, error: ClientError) -> KafkaError {
        let gone = [Code::UnknownTopic, Code::UnknownPartition, Code::UnknownTopicOrPartition];
        let detail = self.drain();
        if error.rdkafka_error_code().is_some_and(|code| gone.contains(&code)) {
            return KafkaError::TopicGone;
        }
        let error = detail.unwrap_or(error);
        self.cluster
            .unreachable(error.rdkafka_error_code().map_or(error.to_string(), |it| it.to_string()))
    }

    /// For each topic, in order, its partition count if it exists. Asking for all topics keeps
    /// a broker from creating one with its own defaults.
    pub fn partition_counts(&self) -> Result<Vec<Option<i32>>, KafkaError> {
        let metadata = self.client.fetch_metadata(None, TIMEOUT).map_err(|it| self.failed(it))?;
        let count = |&topic| {
            let found = metadata.topics().iter().find(|it| it.name() == self.cluster.topic(topic));
            found.map(|it| it.partitions().len() as i32).filter(|&count| count > 0)
        };
        Ok(Topic::VARIANTS.iter().map(count).collect())
    }

    pub fn membership_partitions(&self) -> Result<i32, KafkaError> {
        self.drain();
        let topic = self.cluster.topic(Topic::Memberships);
        let metadata =
            self.client.fetch_metadata(Some(&topic), TIMEOUT).map_err(|it| self.failed(it))?;
        let found = metadata.topics().first().ok_or(KafkaError::TopicGone)?;
        match found.error() {
            Some(code) => Err(self.failed(ClientError::MetadataFetch(code.into()))),
            None => Ok(found.partitions().len() as i32),
        }
    }

    /// The first offsets, by the engine's partition numbers.
    pub fn beginnings(&self, partitions: &[i32]) -> Result<BTreeMap<i32, i64>, KafkaError> {
        self.query(partitions, Offset::Beginning)
    }

    /// The offsets that the next records will get.
    pub fn ends(&self, partitions: &[i32]) -> Result<BTreeMap<i32, i64>, KafkaError> {
        self.query(partitions, Offset::End)
    }

    fn query(&self, partitions: &[i32], which: Offset) -> Result<BTreeMap<i32, i64>, KafkaError> {
        let mut list = TopicPartitionList::new();
        for (topic, partition) in partitions.iter().map(|&it| Topic::of(it)) {
            list.add_partition_offset(&self.cluster.topic(topic), partition, which)
                .map_err(|it| self.failed(it))?;
        }
        let answer = self.client.offsets_for_times(list, TIMEOUT).map_err(|it| self.failed(it))?;
        let structure = self.cluster.topic(Topic::Structure);
        let offsets = answer.elements().into_iter().map(|element| {
            element.error().map_err(|it| self.failed(it))?;
            let partition =
                if element.topic() == structure { STRUCTURE } else { element.partition() };
            match element.offset() {
                Offset::Offset(offset) => Ok((partition, offset)),
                _ => Err(self.cluster.unreachable("a partition has no leader")),
            }
        });
        offsets.collect()
    }
}
