//! Carries out commands as a registry would: once each, and with an event in reply.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prost::Message as _;
use rdkafka::consumer::Consumer;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio_util::sync::CancellationToken;

use super::campus::PARTITIONS;
use crate::kafka::{Cluster, KafkaError, Pace, Publisher, Topic};
use crate::wire::pb::{self, command::Action, event::Change};

#[derive(Clone)]
pub struct Registry(Arc<Mutex<Publisher>>);

impl Registry {
    pub fn start(cluster: &Cluster, stop: CancellationToken) -> Result<Self, KafkaError> {
        let registry = Self(Arc::new(Publisher::new(cluster, PARTITIONS, Pace::Live)?.into()));
        let consumer = cluster.receiver("demo")?;
        let mut commands = TopicPartitionList::new();
        commands
            .add_partition_offset(&cluster.topic(Topic::Commands), 0, Offset::Beginning)
            .and_then(|()| consumer.assign(&commands))
            .map_err(|error| cluster.unreachable(error))?;
        let own = registry.clone();
        tokio::task::spawn_blocking(move || {
            let mut done = HashSet::new();
            while !stop.is_cancelled() {
                let Some(Ok(record)) = consumer.poll(Duration::from_millis(50)) else { continue };
                let Ok(command) = pb::Command::decode(record.payload().unwrap_or_default()) else {
                    continue;
                };
                if !done.contains(&command.id) && own.publish(command.action.map(reply)).is_ok() {
                    done.insert(command.id);
                }
            }
        });
        Ok(registry)
    }

    pub fn publish(&self, changes: impl IntoIterator<Item = Change>) -> Result<(), KafkaError> {
        let mut publisher = self.0.lock();
        for change in changes {
            publisher.send(&change.into())?;
        }
        publisher.flush()
    }
}

fn reply(action: Action) -> Change {
    let restores = matches!(action, Action::Restore(_));
    let (Action::Remove(target) | Action::Restore(target)) = action;
    Change::member(restores, &target.group_id, target.subject.unwrap_or_default(), false)
}
