//! What the loops of one running instance share. Each part guards its own state.

mod blockages;
mod checkpoint;
mod committer;
mod health;
mod loading;
mod reading_time;
mod reloading;
mod shared_engine;
mod twin_search;
mod wanted;

use std::sync::Arc;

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
use crate::clock;
use crate::config::{Config, StartFrom};
use crate::engine::{Engine, Members, PartitionId, Phase};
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

    /// The id that the index has for a group of this name, or for one in this folder.
    pub fn id_of_a_group_in(&self, members: &Members) -> Option<String> {
        self.engine.read().query().id_of_a_group_in(members).map(str::to_owned)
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
