//! Tries everything that `eligd run` asks of Kafka, and changes nothing.

use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};

use super::cluster::create;
use super::layout::Creation;
use super::lookup::Presence;
use super::{Cluster, KafkaError, Logs, Pace, Prober, Right, Sink, Topic};

const PATIENCE: Duration = Duration::from_secs(10);

impl Cluster {
    /// The rights that eligd needs on a topic.
    pub(super) fn rights_on(&self, topic: Topic) -> Vec<Right> {
        let write = Right::Write(self.topic(topic));
        if Topic::INPUTS.contains(&topic) {
            vec![Right::Read(self.topic(topic)), write]
        } else {
            vec![write]
        }
    }

    /// Fails with every right that is missing, or else with whatever `run` would refuse.
    /// `receivers` names the connectors that read the commands. Returns the membership topic's
    /// partition count, or None if eligd has yet to create some topics.
    pub async fn try_out(&self, receivers: &[&str]) -> Result<Option<i32>, KafkaError> {
        // librdkafka judges how properties go together only when it makes a client.
        self.consumer(Topic::Memberships, Logs)?;
        Sink::new(self, &[Topic::Commands], Pace::Live)?;

        let presences = self.presences().await?;
        let mut groups = vec![self.group().to_owned()];
        groups.extend(receivers.iter().map(|name| self.receiver_group(name)));
        let has_receivers = !receivers.is_empty();
        let topics = presences.clone();
        let mut denied = self
            .off_thread(move |cluster| {
                let mut denied = Vec::new();
                for (topic, presence) in topics {
                    let is_read =
                        Topic::INPUTS.contains(&topic) || topic == Topic::Commands && has_receivers;
                    denied.extend(cluster.denied_on(topic, presence, is_read)?);
                }
                for group in groups {
                    denied.extend(cluster.denied_on_group(&group)?);
                }
                Ok(denied)
            })
            .await?;

        let mut missing = Vec::new();
        for (&topic, &presence) in &presences {
            if presence == Presence::Missing {
                missing.push(topic);
            }
        }
        match self.create_topics(&missing, Creation::Trial).await {
            Err(KafkaError::Denied(rights)) => denied.extend(rights),
            Err(error) if denied.is_empty() => return Err(error),
            _ => {}
        }
        if !denied.is_empty() {
            return Err(KafkaError::Denied(denied));
        }
        self.check_partitions(&presences)
    }

    /// Fails unless eligd may read both input topics and join its group.
    pub async fn try_reading(&self) -> Result<(), KafkaError> {
        self.off_thread(|cluster| {
            let mut denied = Vec::new();
            for topic in Topic::INPUTS {
                denied.extend(cluster.denied_reading(topic)?);
            }
            denied.extend(cluster.denied_on_group(cluster.group())?);
            if denied.is_empty() { Ok(()) } else { Err(KafkaError::Denied(denied)) }
        })
        .await
    }

    /// Fails unless the receiver with this name may read the commands and join its group.
    pub async fn try_receiving(&self, name: &'static str) -> Result<(), KafkaError> {
        self.off_thread(move |cluster| {
            let mut denied = Vec::new();
            denied.extend(cluster.denied_reading(Topic::Commands)?);
            denied.extend(cluster.denied_on_group(&cluster.receiver_group(name))?);
            if denied.is_empty() { Ok(()) } else { Err(KafkaError::Denied(denied)) }
        })
        .await
    }

    fn denied_on(
        &self,
        topic: Topic,
        presence: Presence,
        is_read: bool,
    ) -> Result<Vec<Right>, KafkaError> {
        let mut denied = Vec::new();
        match presence {
            // Kafka judges no read or write of a topic that is not there.
            Presence::Missing => {}
            Presence::Hidden => {
                if is_read {
                    denied.push(Right::Read(self.topic(topic)));
                }
                denied.push(Right::Write(self.topic(topic)));
            }
            Presence::Exists { .. } => {
                if is_read {
                    denied.extend(self.denied_reading(topic)?);
                }
                denied.extend(self.denied_writing(topic)?);
            }
        }
        Ok(denied)
    }

    /// Fetches from the end of the topic.
    fn denied_reading(&self, topic: Topic) -> Result<Option<Right>, KafkaError> {
        let name = self.topic(topic);
        let mut settings = self.properties.consumer(&self.bootstrap());
        settings.set("enable.partition.eof", "true");
        let consumer: BaseConsumer<Logs> = create(&settings, Logs)?;
        let mut end = TopicPartitionList::new();
        end.add_partition_offset(&name, 0, Offset::End)
            .and_then(|()| consumer.assign(&end))
            .map_err(|error| self.unreachable(error))?;
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            match consumer.poll(Duration::from_millis(100)) {
                Some(Ok(_) | Err(ClientError::PartitionEOF(_))) => return Ok(None),
                Some(Err(ClientError::MessageConsumption(Code::TopicAuthorizationFailed))) => {
                    return Ok(Some(Right::Read(name)));
                }
                Some(Err(_)) | None => {}
            }
        }
        Err(self.unreachable(format!("no leader of {name} answered a fetch in time")))
    }

    /// Sends a record that asks for two acknowledgements, a number that Kafka does not allow. The
    /// broker checks the right first, and then refuses the record without writing it.
    fn denied_writing(&self, topic: Topic) -> Result<Option<Right>, KafkaError> {
        let mut settings = self.properties.prober(&self.bootstrap());
        settings.set("acks", "2");
        settings.set("retries", "0");
        let prober = Prober::with_settings(self, &settings)?;
        let mut receipt = prober.send(Topic::Structure, 0).wait();
        // A broker that does write such a record must not put one among the commands.
        if receipt.is_err() && topic != Topic::Structure {
            receipt = prober.send(topic, 0).wait();
        }
        match receipt {
            Ok(_) | Err(Code::InvalidRequiredAcks) => Ok(None),
            Err(Code::TopicAuthorizationFailed) => Ok(Some(Right::Write(self.topic(topic)))),
            Err(code) => Err(KafkaError::undelivered(&self.topic(topic), code)),
        }
    }

    /// Commits an offset for a partition that no topic has. The broker checks the right on the
    /// group first, and then refuses the offset.
    fn denied_on_group(&self, group: &str) -> Result<Option<Right>, KafkaError> {
        let mut settings = self.properties.consumer(&self.bootstrap());
        settings.set("group.id", group);
        // A commit waits this long for the group's coordinator.
        settings.set("session.timeout.ms", PATIENCE.as_millis().to_string());
        let consumer: BaseConsumer<Logs> = create(&settings, Logs)?;
        let mut nowhere = TopicPartitionList::new();
        nowhere
            .add_partition_offset(&self.topic(Topic::Structure), 99_999, Offset::Offset(0))
            .map_err(|error| self.unreachable(error))?;
        let is_denial =
            |error: ClientError| error.rdkafka_error_code() == Some(Code::GroupAuthorizationFailed);
        let mut is_denied = consumer.commit(&nowhere, CommitMode::Sync).is_err_and(is_denial);
        // With no right at all on the group, it is the search for the coordinator that is refused.
        for _ in 0..100 {
            if let Some(Err(error)) = consumer.poll(Duration::ZERO) {
                is_denied |= is_denial(error);
            }
        }
        Ok(is_denied.then(|| Right::ReadGroup(group.into())))
    }
}
