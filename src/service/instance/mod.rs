//! What the loops of one running instance share. Each part guards its own state.

mod blockages;
mod committer;
mod health;
mod loading;
mod reading_time;
mod shared_engine;
mod twin_search;
mod wanted;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::RwLock;
use tokio::sync::{Mutex, MutexGuard, watch};

pub use self::blockages::{Blockages, Work};
pub use self::committer::Committer;
use self::health::Health;
pub use self::loading::{LogRange, Resume};
use self::reading_time::ReadingTime;
pub use self::shared_engine::SharedEngine;
pub use self::twin_search::AskOwners;
use self::wanted::WantedEnds;
use super::telemetry;
use crate::clock;
use crate::config::{Config, StartFrom};
use crate::engine::{Engine, PartitionId, Phase};
use crate::kafka::Cluster;
use crate::ledger::{LEASE, Ledger, LedgerError};

/// One running eligd: a member of the consumer group, with the engine for its partitions.
pub struct Instance {
    config: RwLock<Arc<Config>>,
    ledger: Ledger,
    cluster: Cluster,
    url: String,
    engine: Arc<SharedEngine>,
    committer: Mutex<Committer>,
    health: Health,
    blockages: Blockages,
    wanted_ends: WantedEnds,
    reading_time: ReadingTime,
    /// Unset until Kafka has been reached.
    partition_count: watch::Sender<Option<i32>>,
    new_commands: watch::Sender<()>,
}

impl Instance {
    /// `url` is where other instances reach this one.
    pub(super) fn new(config: Config, ledger: Ledger, cluster: Cluster, url: String) -> Arc<Self> {
        let engine = Arc::new(SharedEngine::new(Engine::idle(config.settings())));
        let has_all_history = config.start == StartFrom::Log;
        let committer =
            Committer::new(engine.clone(), ledger.clone(), Arc::new(clock::now), has_all_history);
        Arc::new(Self {
            blockages: Blockages::new(&url),
            config: RwLock::new(Arc::new(config)),
            ledger,
            cluster,
            url,
            engine,
            committer: Mutex::new(committer),
            health: Health::new(),
            wanted_ends: WantedEnds::default(),
            reading_time: ReadingTime::default(),
            partition_count: watch::Sender::new(None),
            new_commands: watch::Sender::new(()),
        })
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.read().clone()
    }

    /// For the loops and the connectors. People's requests go through [`super::Requests`].
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn blockages(&self) -> &Blockages {
        &self.blockages
    }

    pub(super) fn engine(&self) -> &SharedEngine {
        &self.engine
    }

    /// Waits until no commit is under way.
    pub(super) async fn committer(&self) -> MutexGuard<'_, Committer> {
        self.committer.lock().await
    }

    pub(super) fn health(&self) -> &Health {
        &self.health
    }

    pub(super) fn wanted_ends(&self) -> &WantedEnds {
        &self.wanted_ends
    }

    pub(super) fn reading_time(&self) -> &ReadingTime {
        &self.reading_time
    }

    /// The membership topic's partition count, once Kafka has been reached.
    pub fn partition_count(&self) -> Option<i32> {
        *self.partition_count.borrow()
    }

    pub(super) fn set_partition_count(&self, count: i32) {
        self.partition_count.send_replace(Some(count));
    }

    /// Returns once the topics are known.
    pub async fn wait_for_kafka(&self) {
        // The sender is this instance's own, so it cannot be gone.
        self.partition_count.subscribe().wait_for(Option::is_some).await.ok();
    }

    /// Tells the relay that the outbox has new commands.
    pub(super) fn announce_commands(&self) {
        self.new_commands.send_replace(());
    }

    pub(super) fn watch_commands(&self) -> watch::Receiver<()> {
        self.new_commands.subscribe()
    }

    pub(super) fn own_partitions(&self) -> Vec<PartitionId> {
        self.engine.read().leases().map(|lease| lease.partition).collect()
    }

    pub fn owns(&self, partition: PartitionId) -> bool {
        self.engine.read().cursor(partition.into()).is_some()
    }

    /// Gives the engine any change that people have made, without waiting for a commit to end.
    pub(super) async fn load_controls(&self) -> Result<(), LedgerError> {
        committer::load_controls(&self.engine, &self.ledger, clock::now).await
    }

    /// Moves what is stored under each requirement's `former_id` to its present id.
    pub(super) async fn carry_over_renamed(&self, config: &Config) -> Result<(), LedgerError> {
        for (id, requirement) in &config.requirement {
            if let Some(former) = &requirement.former_id {
                self.ledger.rename_requirement(former, id, clock::wall()).await?;
            }
        }
        Ok(())
    }

    /// Fails if `new` seems to rename a requirement that has something to lose, and does not say so.
    async fn refuse_silent_renaming(&self, old: &Config, new: &Config) -> Result<(), LedgerError> {
        let is_carried_over = |id: &String| {
            new.requirement.values().any(|other| other.former_id.as_ref() == Some(id))
        };
        for (id, requirement) in &old.requirement {
            if new.requirement.contains_key(id) || is_carried_over(id) {
                continue;
            }
            let mut added =
                new.requirement.iter().filter(|(other, _)| !old.requirement.contains_key(*other));
            let successor = added.find(|(_, other)| {
                other.attribute == requirement.attribute
                    || other.population() == requirement.population()
            });
            if let Some((successor, _)) = successor
                && self.ledger.requirements_in_use(clock::wall()).await?.contains(id)
            {
                return Err(LedgerError::Refused(format!(
                    "{id} seems to have been renamed to {successor}, which would lose its exemptions, assignments or cases; \
                     add former_id = {id:?} to [requirement.{successor}], or remove the one and add the other in two reloads"
                )));
            }
        }
        Ok(())
    }

    /// Takes on the keys that can change while running, and judges everyone afresh.
    pub async fn reload(&self, new: &Config) -> Result<(), LedgerError> {
        let _between_commits = self.committer().await;
        let old = self.config();
        self.refuse_silent_renaming(&old, new).await?;
        self.carry_over_renamed(new).await?;
        let merged = old.reloaded(new);
        let mut engine = self.engine.write();
        let began = Instant::now();
        telemetry::forget_requirements(old.requirement.keys());
        engine.reconfigure(merged.settings(), clock::now());
        self.engine.end_batch(engine);
        tracing::info!(judge_ms = began.elapsed().as_millis() as u64, "reloaded the configuration");
        if merged != *new {
            tracing::warn!("some of the changed settings take effect only at a restart");
        }
        *self.config.write() = Arc::new(merged);
        self.engine.note_new_numbers();
        Ok(())
    }

    /// Says why not, unless this instance's partitions are caught up, complete, and able to remove.
    pub(super) fn readiness(&self) -> Result<(), String> {
        if let Some(blockage) = self.blockages.stopping_removals().first() {
            return Err(format!("{}; {}", blockage.why, blockage.remedy));
        }
        if !self.health.has_joined() {
            return Err("waiting to join the consumer group".into());
        }
        let engine = self.engine.read();
        for status in engine.statuses() {
            let partition = status.partition;
            if let Some(gap) = status.gap {
                return Err(format!("partition {partition} is incomplete: {gap}"));
            }
            // The ledger must know it too, or the status would contradict this answer.
            let is_ready = status.phase == Phase::Complete
                && self.health.reported_phase(partition) == Some(Phase::Complete)
                && engine.seems_caught_up(partition, clock::monotonic() - LEASE);
            if !is_ready {
                return Err(format!("partition {partition} is catching up"));
            }
        }
        Ok(())
    }
}
