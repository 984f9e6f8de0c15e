//! Asks which topics exist and where they begin and end. It has a connection of its own, since on
//! one that fetches a question waits behind the long poll. All calls block.

use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::metadata::Metadata;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};

use super::cluster::create;
use super::logs::Complaints;
use super::{Cluster, KafkaError, Right, Topic};
use crate::engine::{InputPartition, Offsets};

const TIMEOUT: Duration = Duration::from_secs(5);

/// What a broker says about a topic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Presence {
    Exists {
        partitions: i32,
        replicas: usize,
    },
    Missing,
    /// eligd has no right on it, and so is not told whether it exists.
    Hidden,
}

pub struct Lookup {
    cluster: Cluster,
    client: BaseConsumer<Complaints>,
}

impl Lookup {
    pub fn new(cluster: &Cluster) -> Result<Self, KafkaError> {
        let client =
            create(&cluster.properties.lookup(&cluster.bootstrap()), Complaints::default())?;
        Ok(Self { cluster: cluster.clone(), client })
    }

    /// One to which a partition ends where its first open transaction begins.
    pub fn of_committed(cluster: &Cluster) -> Result<Self, KafkaError> {
        let mut settings = cluster.properties.lookup(&cluster.bootstrap());
        settings.set("isolation.level", "read_committed");
        Ok(Self { cluster: cluster.clone(), client: create(&settings, Complaints::default())? })
    }

    /// Nothing else polls this client, so its log lines and errors would pile up.
    fn take_messages(&self) {
        for _ in 0..100 {
            self.client.poll(Duration::ZERO);
        }
    }

    fn failed(&self, error: ClientError) -> KafkaError {
        let code = error.rdkafka_error_code();
        if let Some(Code::UnknownTopic | Code::UnknownPartition | Code::UnknownTopicOrPartition) =
            code
        {
            return KafkaError::TopicGone;
        }
        if code == Some(Code::OffsetNotAvailable) {
            let cause = "a new leader is waiting for enough in-sync replicas";
            return self.cluster.unreachable_with(cause, "if this lasts, bring the brokers back");
        }
        self.take_messages();
        match (self.client.context().take(), code) {
            (Some(complaint), _) => {
                self.cluster.unreachable_with(&complaint.reason, complaint.remedy())
            }
            (None, Some(code)) => self.cluster.unreachable(code),
            (None, None) => self.cluster.unreachable(error),
        }
    }

    pub(super) fn metadata(
        &self,
        topic: Topic,
        patience: Duration,
    ) -> Result<Metadata, KafkaError> {
        let answer = self.client.fetch_metadata(Some(&self.cluster.topic(topic)), patience);
        let metadata = answer.map_err(|error| self.failed(error))?;
        self.cluster.note_brokers(&metadata);
        self.take_messages();
        // Whatever failed before this answer explains no later failure.
        self.client.context().take();
        Ok(metadata)
    }

    pub(super) fn presence(&self, topic: Topic) -> Result<Presence, KafkaError> {
        let metadata = self.metadata(topic, TIMEOUT)?;
        let Some(found) = metadata.topics().first() else { return Ok(Presence::Missing) };
        match found.error().map(Code::from) {
            None => {}
            Some(Code::TopicAuthorizationFailed) => return Ok(Presence::Hidden),
            Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) => {
                return Ok(Presence::Missing);
            }
            Some(code) => return Err(self.cluster.unreachable(code)),
        }
        let partitions = found.partitions();
        match partitions.iter().map(|partition| partition.replicas().len()).min() {
            Some(replicas) => {
                Ok(Presence::Exists { partitions: partitions.len() as i32, replicas })
            }
            None => Ok(Presence::Missing),
        }
    }

    /// Says in words where this site's topics are.
    pub fn whereabouts(&self) -> Result<String, KafkaError> {
        self.metadata(Topic::Structure, TIMEOUT)?;
        let id = self.client.client().fetch_cluster_id(TIMEOUT);
        let id = id.ok_or_else(|| self.cluster.unreachable("it does not give its cluster's id"))?;
        let prefix = &self.cluster.config.topic_prefix;
        Ok(format!(
            "the topics {prefix}.* and the group {} on the cluster {id}",
            self.cluster.group()
        ))
    }

    pub fn membership_partitions(&self) -> Result<i32, KafkaError> {
        match self.presence(Topic::Memberships)? {
            Presence::Exists { partitions, .. } => Ok(partitions),
            Presence::Missing => Err(KafkaError::TopicGone),
            Presence::Hidden => Err(KafkaError::Denied(self.cluster.rights_on(Topic::Memberships))),
        }
    }

    /// The first offsets that the partitions still hold.
    pub fn beginnings(&self, partitions: &[InputPartition]) -> Result<Offsets, KafkaError> {
        self.offsets(partitions, Offset::Beginning)
    }

    /// The offsets that the next records will get, on the word of whoever claims to lead. A
    /// leader that has been replaced gives too low an answer: see [`super::Prober`].
    pub fn claimed_ends(&self, partitions: &[InputPartition]) -> Result<Offsets, KafkaError> {
        self.offsets(partitions, Offset::End)
    }

    fn offsets(&self, partitions: &[InputPartition], which: Offset) -> Result<Offsets, KafkaError> {
        let mut question = TopicPartitionList::new();
        for &input in partitions {
            let (topic, partition) = Topic::of(input);
            question
                .add_partition_offset(&self.cluster.topic(topic), partition, which)
                .map_err(|error| self.failed(error))?;
        }
        let answer = self.client.offsets_for_times(question, TIMEOUT);
        let answer = answer.map_err(|error| self.failed_for(partitions, error))?;
        let mut offsets = Offsets::new();
        for &input in partitions {
            let (topic, partition) = Topic::of(input);
            let found = answer.find_partition(&self.cluster.topic(topic), partition);
            let found = found.ok_or(KafkaError::TopicGone)?;
            found.error().map_err(|error| self.failed_for(&[input], error))?;
            let Offset::Offset(offset) = found.offset() else {
                return Err(self.cluster.unreachable("a partition has no leader"));
            };
            offsets.insert(input, offset);
        }
        Ok(offsets)
    }

    /// A refused question about offsets does not say which topic it was refused for.
    fn failed_for(&self, partitions: &[InputPartition], error: ClientError) -> KafkaError {
        if error.rdkafka_error_code() == Some(Code::TopicAuthorizationFailed) {
            for topic in Topic::INPUTS {
                let is_asked = partitions.iter().any(|&input| Topic::of(input).0 == topic);
                if is_asked && matches!(self.presence(topic), Ok(Presence::Hidden)) {
                    return KafkaError::Denied(vec![Right::Read(self.cluster.topic(topic))]);
                }
            }
        }
        self.failed(error)
    }
}
