//! Watches the cluster while eligd runs: its brokers, and the topics' settings.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::types::RDKafkaErrorCode as Code;
use tokio::task::spawn_blocking;

use crate::engine::{Gap, InputPartition, Offsets, Subject};
use crate::kafka::{KafkaError, Lookout, Lookup, SettingsReader, SnapshotNeeds, Topic};
use crate::ledger::Lost;
use crate::service::error::ServiceError;
use crate::service::instance::Instance;
use crate::{clock, wire};

const BROKERS_EVERY: Duration = Duration::from_millis(500);
const SETTINGS_EVERY: Duration = Duration::from_secs(5);
/// A broker logs each call that it denies, so settings that cannot be read are tried rarely.
const UNREADABLE_SETTINGS_EVERY: Duration = Duration::from_secs(60);
const WARNINGS_EVERY: Duration = Duration::from_secs(3_600);
/// A low estimate of one row of a snapshot, as a broker stores it.
const ROW_BYTES: u64 = 60;

/// Lets the clients know when the cluster loses a broker.
pub async fn watch_brokers(instance: Arc<Instance>) {
    let mut lookout = Lookout::new(instance.cluster());
    instance.wait_for_kafka().await;
    loop {
        tokio::time::sleep(BROKERS_EVERY).await;
        let looking = spawn_blocking(move || {
            lookout.look();
            lookout
        });
        match looking.await {
            Ok(kept) => lookout = kept,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            Err(_) => return,
        }
    }
}

/// Follows the topics' size limits. Returns when an input topic has become compacted.
pub async fn watch_settings(instance: &Instance) -> KafkaError {
    let mut reader = SettingsReader::new(instance.cluster());
    loop {
        tokio::time::sleep(SETTINGS_EVERY).await;
        let settings = reader.read().await;
        if let Err(compacted) = settings.refuse_compaction() {
            return compacted;
        }
        if settings.are_all_denied() {
            tokio::time::sleep(UNREADABLE_SETTINGS_EVERY).await;
        }
    }
}

/// Logs each weakness of the topics once.
pub async fn warn_of_weak_topics(instance: Arc<Instance>) {
    let mut told = Vec::new();
    loop {
        let Some(partitions) = instance.partition_count() else {
            tokio::time::sleep(BROKERS_EVERY).await;
            continue;
        };
        // Other loops report a server that is away.
        let Ok(warnings) = weaknesses(&instance, partitions).await else {
            tokio::time::sleep(SETTINGS_EVERY).await;
            continue;
        };
        for warning in warnings.iter().filter(|warning| !told.contains(*warning)) {
            tracing::warn!("{warning}");
        }
        told = warnings;
        tokio::time::sleep(WARNINGS_EVERY).await;
    }
}

async fn weaknesses(instance: &Instance, partitions: i32) -> Result<Vec<String>, ServiceError> {
    let last_snapshot = instance.ledger().last_snapshot().await?;
    let needs = SnapshotNeeds {
        interval: instance.config().snapshot.longest_interval(clock::wall()),
        bytes: last_snapshot.map(|(_, size)| size.memberships * ROW_BYTES / partitions as u64),
    };
    Ok(SettingsReader::new(instance.cluster()).read().await.warnings(needs).await?)
}

/// A broker that validates records refuses a probe just as a compacted topic does. So this gives
/// another error in place of compaction, if the topic's settings can be read and deny it.
pub async fn check_cause(instance: &Instance, error: KafkaError) -> KafkaError {
    if let KafkaError::Compacted { topic, name } = &error
        && SettingsReader::new(instance.cluster()).read().await.is_compacted(*topic) == Some(false)
    {
        return KafkaError::Undelivered { topic: name.clone(), code: Code::InvalidRecord };
    }
    error
}

/// Records that everything now on a compacted topic is of no use, since any of it may be gone by
/// the next replay. Only a snapshot that begins later makes its partitions complete again. A
/// compacted structure topic hides whether the memberships are compacted too, so it counts for both.
pub async fn record_compaction(instance: &Instance, topic: Topic) -> Result<(), ServiceError> {
    let cluster = instance.cluster().clone();
    let asking = spawn_blocking(move || {
        let lookup = Lookup::new(&cluster)?;
        let all: Vec<_> = InputPartition::all(lookup.membership_partitions()?).collect();
        // A compacted topic takes no probe.
        lookup.claimed_ends(&all)
    });
    let ends = asking.await??;
    lay_out(instance, &ends).await?;
    let mut losses = Vec::new();
    for (&partition, &end) in &ends {
        let is_lost = topic == Topic::Structure || partition != InputPartition::Structure;
        if is_lost && end > 0 {
            losses
                .push((partition, Lost { gap: Gap::Retention, position: end, at: clock::wall() }));
        }
    }
    Ok(instance.ledger().lose_history_everywhere(&losses).await?)
}

/// Tells the ledger how many partitions there are, given where all of both topics end.
pub async fn lay_out(instance: &Instance, ends: &Offsets) -> Result<(), ServiceError> {
    let ends: Vec<_> = ends
        .iter()
        .filter(|(partition, _)| **partition != InputPartition::Structure)
        .map(|(_, &end)| end)
        .collect();
    let count = ends.len() as i32;
    let partition_of = |subject: &Subject| wire::partition_of(&subject.source, &subject.id, count);
    Ok(instance.ledger().lay_out(&ends, partition_of, clock::wall()).await?)
}
