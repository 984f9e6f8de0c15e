//! Follows the consumer group: loads the partitions that it gives, and hands over those it takes.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, RebalanceProtocol};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, Offset, TopicPartitionList};

use super::session::Session;
use crate::engine::PartitionId;
use crate::kafka::{Logs, Topic};
use crate::service::error::ServiceError;
use crate::service::instance::Work;

/// How long a partition may be without its first owner before the group is made to rebalance.
const UNCLAIMED_FOR: Duration = Duration::from_secs(3);

/// This instance as a member of the consumer group. librdkafka calls it at each rebalance.
pub struct Member(pub Arc<Session>);

impl ClientContext for Member {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Logs.log(level, facility, message);
    }

    fn error(&self, error: ClientError, reason: &str) {
        Logs.error(error, reason);
    }
}

impl ConsumerContext for Member {
    /// Runs on the reader's thread. Its helper may still be applying records of the partitions
    /// owned until now, and passes over those that are handed over meanwhile.
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let session = &self.0;
        let partitions: Vec<_> =
            list.elements().iter().map(|listed| PartitionId::new(listed.partition())).collect();
        let cooperative = matches!(consumer.rebalance_protocol(), RebalanceProtocol::Cooperative);
        let followed = if event == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS {
            let offsets = self.load(&partitions).unwrap_or_else(|error| {
                session.end(error);
                TopicPartitionList::new()
            });
            session.instance().health().set_joined(!session.is_over());
            session.instance().wanted_ends().claimed();
            if cooperative {
                consumer.incremental_assign(&offsets)
            } else {
                consumer.assign(&offsets)
            }
        } else {
            // Once the session is over it hands over by itself, and the engine may be the next one's.
            if !session.is_over() {
                session.hand_over_blocking(&partitions);
                session
                    .instance()
                    .health()
                    .set_joined(!session.instance().own_partitions().is_empty());
            }
            if cooperative { unassign_among(consumer, &partitions) } else { consumer.unassign() }
        };
        if let Err(error) = followed {
            session.end(error);
        }
    }
}

impl Member {
    /// Returns the offsets to fetch from.
    fn load(&self, partitions: &[PartitionId]) -> Result<TopicPartitionList, ServiceError> {
        let session = &self.0;
        let instance = session.instance();
        let topic = instance.cluster().topic(Topic::Memberships);
        let mut offsets = TopicPartitionList::new();
        if partitions.is_empty() {
            return Ok(offsets);
        }
        if partitions.iter().any(|partition| partition.number() >= session.partition_count()) {
            if instance.cluster().keeps_old_assignment() {
                session.ask_to_rejoin();
            } else {
                session.end("the partition count changed");
            }
            return Ok(offsets);
        }
        session.catch_up_structure();
        let began = std::time::Instant::now();
        for &partition in partitions {
            while !session.is_over() {
                match session.load(partition) {
                    Ok(Some(offset)) => {
                        offsets
                            .add_partition_offset(
                                &topic,
                                partition.number(),
                                Offset::Offset(offset),
                            )
                            .map_err(|error| instance.cluster().unreachable(error))?;
                        break;
                    }
                    Ok(None) => {}
                    Err(error) if error.is_passing() => {
                        instance.blockages().fail(Work::Loading, &error);
                        std::thread::sleep(Duration::from_millis(500));
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        instance.blockages().clear(Work::Loading);
        let partitions: Vec<_> = partitions.iter().map(|partition| partition.number()).collect();
        tracing::info!(
            ?partitions,
            load_ms = began.elapsed().as_millis() as u64,
            "took partitions on"
        );
        Ok(offsets)
    }
}

/// Stops fetching those of `partitions` that are being fetched.
fn unassign_among(
    consumer: &BaseConsumer<Member>,
    partitions: &[PartitionId],
) -> Result<(), ClientError> {
    let mut taken = TopicPartitionList::new();
    for assigned in consumer.assignment()?.elements() {
        if partitions.contains(&PartitionId::new(assigned.partition())) {
            taken.add_partition(assigned.topic(), assigned.partition());
        }
    }
    consumer.incremental_unassign(&taken)
}

/// Has the group rebalance while some partition has never had an owner. A static member under the
/// classic protocol gets its old partitions back when it rejoins, and nobody gets the new ones.
pub async fn claim_new_partitions(session: Arc<Session>) {
    let instance = session.instance();
    let mut was_unclaimed = false;
    loop {
        tokio::time::sleep(UNCLAIMED_FOR).await;
        // The deciding loop reports a database that is away.
        let is_unclaimed = instance.health().has_joined()
            && instance.ledger().has_unclaimed_partition().await.unwrap_or(false);
        if is_unclaimed && was_unclaimed {
            session.ask_to_rejoin();
            was_unclaimed = false;
        } else {
            was_unclaimed = is_unclaimed;
        }
    }
}
