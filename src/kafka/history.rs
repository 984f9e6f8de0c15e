//! Asks Kafka what this site, or another, has done there before. All calls block.

use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::cluster::create;
use super::lookup::Presence;
use super::{Cluster, KafkaError, Logs, Lookup, Right, Topic};

const PATIENCE: Duration = Duration::from_secs(10);
const BATCH: usize = 2_000;

impl Cluster {
    /// Fails if the consumer group has members. It commits an offset that the group has committed
    /// already, which changes nothing, and which Kafka takes from an outsider only for an empty group.
    pub fn refuse_group_in_use(&self) -> Result<(), KafkaError> {
        let mut settings = self.properties.consumer(&self.bootstrap());
        settings.set("session.timeout.ms", PATIENCE.as_millis().to_string());
        let consumer: BaseConsumer<Logs> = create(&settings, Logs)?;
        let mut first = TopicPartitionList::new();
        first.add_partition(&self.topic(Topic::Memberships), 0);
        // Whatever keeps this question from being answered also keeps eligd from joining.
        let Ok(committed) = consumer.committed_offsets(first, PATIENCE) else { return Ok(()) };
        if !committed.elements().iter().any(|listed| matches!(listed.offset(), Offset::Offset(_))) {
            return Ok(());
        }
        let refusal = consumer.commit(&committed, CommitMode::Sync).err();
        match refusal.and_then(|error| error.rdkafka_error_code()) {
            Some(Code::UnknownMemberId | Code::IllegalGeneration | Code::RebalanceInProgress) => {
                Err(KafkaError::GroupInUse(self.group().into()))
            }
            _ => Ok(()),
        }
    }
}

/// Reads all that the commands topic holds, each partition in order.
pub struct SentCommands {
    cluster: Cluster,
    consumer: BaseConsumer<Logs>,
    /// The partitions whose end has yet to be reached.
    unfinished: Vec<i32>,
}

impl SentCommands {
    pub fn new(cluster: &Cluster) -> Result<Self, KafkaError> {
        let name = cluster.topic(Topic::Commands);
        let partitions = match Lookup::new(cluster)?.presence(Topic::Commands)? {
            Presence::Exists { partitions, .. } => partitions,
            Presence::Missing => 0,
            Presence::Hidden => return Err(KafkaError::Denied(vec![Right::Read(name)])),
        };
        let mut settings = cluster.properties.consumer(&cluster.bootstrap());
        settings.set("enable.partition.eof", "true");
        settings.set("auto.offset.reset", "earliest");
        let consumer: BaseConsumer<Logs> = create(&settings, Logs)?;
        let mut all = TopicPartitionList::new();
        for partition in 0..partitions {
            all.add_partition_offset(&name, partition, Offset::Beginning)
                .map_err(|error| cluster.unreachable(error))?;
        }
        consumer.assign(&all).map_err(|error| cluster.unreachable(error))?;
        Ok(Self { cluster: cluster.clone(), consumer, unfinished: (0..partitions).collect() })
    }

    /// The next payloads. The list is empty at the end.
    pub fn next_batch(&mut self) -> Result<Vec<Vec<u8>>, KafkaError> {
        let mut payloads = Vec::new();
        let mut heard_at = Instant::now();
        while !self.unfinished.is_empty() && payloads.len() < BATCH {
            match self.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(record)) => {
                    payloads.push(record.payload().unwrap_or_default().to_vec());
                    heard_at = Instant::now();
                }
                Some(Err(ClientError::PartitionEOF(ended))) => {
                    self.unfinished.retain(|&partition| partition != ended);
                }
                Some(Err(ClientError::MessageConsumption(Code::TopicAuthorizationFailed))) => {
                    return Err(KafkaError::Denied(vec![Right::Read(
                        self.cluster.topic(Topic::Commands),
                    )]));
                }
                Some(Err(_)) | None if heard_at.elapsed() > PATIENCE => {
                    return Err(self.cluster.unreachable("the commands could not be read in time"));
                }
                Some(Err(_)) | None => {}
            }
        }
        Ok(payloads)
    }
}
