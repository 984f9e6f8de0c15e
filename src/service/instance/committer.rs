//! Joins the engine to the ledger: loads partitions, commits proposals, takes checkpoints.
//! It knows no Kafka and takes its clock as given, so the simulator runs it as it is.

use std::collections::BTreeMap;
use std::sync::Arc;

use uuid::Uuid;

use super::checkpoint::{BegunCheckpoint, Body, Checkpoint};
use super::loading::{AskRange, Load, Resume};
use super::shared_engine::SharedEngine;
use super::twin_search::{AskOwners, TwinSearch};
use crate::engine::{
    Engine, InputPartition, Lease, Now, PartitionId, Proposal, SavedPartition, SavedStructure,
    Settings, SoleWriter, Spare,
};
use crate::ledger::{Haste, Ledger, LedgerError};
use crate::service::error::ServiceError;

pub type Clock = Arc<dyn Fn() -> Now + Send + Sync>;

type Result<T, E = LedgerError> = std::result::Result<T, E>;

/// The only one who writes to the ledger on the engine's behalf, one thing at a time.
pub struct Committer {
    engine: Arc<SharedEngine>,
    ledger: Ledger,
    clock: Clock,
    has_all_history: bool,
    /// A proposal whose commit is under way, has failed, or may have. In the last two cases nothing
    /// more is decided until the ledger has been read.
    uncommitted: Option<Proposal>,
    /// Each lease taken, also one whose load was cut off.
    leases: BTreeMap<PartitionId, Lease>,
    /// Of all instances.
    partition_count: i32,
    twin_search: TwinSearch,
}

impl Committer {
    /// `has_all_history` says that the topics do, so that no first snapshot is needed.
    pub fn new(
        engine: Arc<SharedEngine>,
        ledger: Ledger,
        clock: Clock,
        has_all_history: bool,
    ) -> Self {
        Self {
            engine,
            ledger,
            clock,
            has_all_history,
            uncommitted: None,
            leases: BTreeMap::new(),
            partition_count: 0,
            twin_search: TwinSearch::default(),
        }
    }

    /// Says how to ask the other instances for near twins.
    pub fn ask_owners_with(&mut self, ask_owners: AskOwners) {
        self.twin_search.ask_owners_with(ask_owners);
    }

    /// Why they could not be asked, if the last try failed.
    pub fn twin_search_failure(&self) -> Option<&str> {
        self.twin_search.failure(self.now().monotonic)
    }

    fn now(&self) -> Now {
        (self.clock)()
    }

    fn load(&self, partition: InputPartition) -> Load<'_> {
        Load {
            ledger: &self.ledger,
            partition,
            has_all_history: self.has_all_history,
            clock: &*self.clock,
        }
    }

    /// Replaces the engine with one that holds the stored structure and no partition.
    /// `id_seed` must never have been used before.
    pub async fn load_structure(
        &mut self,
        settings: Arc<Settings>,
        partition_count: i32,
        id_seed: Uuid,
        ask_range: impl AskRange,
    ) -> Result<Resume, ServiceError> {
        self.uncommitted = None;
        self.partition_count = partition_count;
        self.ledger.start_afresh(self.now().wall).await?;
        let decode = |bytes: &[u8]| {
            SavedStructure::decode(bytes).map(|saved| (saved.cursor().clone(), saved))
        };
        let install = |start| {
            *self.engine.write() =
                Engine::new(settings.clone(), id_seed, partition_count as usize, start);
            Ok(())
        };
        let resume = self.load(InputPartition::Structure).run(ask_range, decode, install).await?;
        self.load_controls().await?;
        Ok(resume)
    }

    /// Takes a partition's lease, and loads its index and its open cases.
    pub async fn assign(
        &mut self,
        partition: PartitionId,
        owner: &str,
        ask_range: impl AskRange,
    ) -> Result<Resume, ServiceError> {
        self.recover().await?;
        let (lease, judged_full_sync) =
            self.ledger.acquire(partition, owner, self.now().wall).await?;
        self.leases.insert(partition, lease);
        let decode = |bytes: &[u8]| {
            SavedPartition::decode(partition, bytes).map(|saved| (saved.cursor().clone(), saved))
        };
        let install = |start| {
            let engine = &mut self.engine.in_turns();
            Engine::assign(engine, lease, judged_full_sync.clone(), start, self.now())
        };
        let resume = self.load(partition.into()).run(ask_range, decode, install).await?;
        // After the load, which rewrites the cases' offsets if the topic was recreated.
        match self.ledger.open_cases(&[partition], self.now().wall).await {
            Ok(cases) => Engine::adopt(&mut self.engine.in_turns(), partition, cases, self.now()),
            Err(error) => {
                self.engine.write().revoke(partition);
                return Err(error.into());
            }
        }
        Ok(resume)
    }

    pub async fn load_controls(&self) -> Result<()> {
        load_controls(&self.engine, &self.ledger, || self.now()).await
    }

    /// After a commit that did not surely succeed, has the engine believe the ledger.
    async fn recover(&mut self) -> Result<()> {
        if self.uncommitted.is_none() {
            return Ok(());
        }
        let partitions: Vec<_> = self.engine.read().leases().map(|lease| lease.partition).collect();
        let cases = self.ledger.open_cases(&partitions, self.now().wall).await?;
        let proposal = self.uncommitted.take().unwrap_or_default();
        Engine::abandon(&mut self.engine.in_turns(), proposal, cases, self.now());
        Ok(())
    }

    /// One round of deciding. Returns what was committed, if anything.
    pub async fn decide(&mut self, must_report: bool) -> Result<Option<Proposal>> {
        if !self.propose(must_report).await? {
            return Ok(None);
        }
        let all_reported_at = self.commit().await?;
        Ok(Some(self.finish(all_reported_at)))
    }

    /// The first step of a round. Says whether the engine has anything to commit.
    pub async fn propose(&mut self, must_report: bool) -> Result<bool> {
        self.recover().await?;
        self.load_controls().await?;
        let mut engine = self.engine.in_turns();
        // This can take long. The proposal gets a later time, and a short refresh of its own for that.
        Engine::refresh(&mut engine, self.now());
        self.uncommitted = Engine::propose(&mut engine, must_report, self.now());
        Ok(self.uncommitted.is_some())
    }

    /// The second step. Returns the structure offset that every partition has reported at.
    pub async fn commit(&mut self) -> Result<Option<i64>> {
        let Some(proposal) = &mut self.uncommitted else { return Ok(None) };
        let clock = self.clock.clone();
        let site = (&*self.engine, self.partition_count);
        if !self.twin_search.note_near_misses(&mut proposal.steps, site, || clock().monotonic).await
        {
            return Err(LedgerError::Stale);
        }
        let now = clock();
        let settings = self.engine.read().settings().clone();
        self.ledger.commit(proposal, &settings, now.wall).await
    }

    /// The third step, which tells the engine.
    pub fn finish(&mut self, all_reported_at: Option<i64>) -> Proposal {
        let proposal = self.uncommitted.take().unwrap_or_default();
        self.engine.write().committed(&proposal, all_reported_at, self.now());
        proposal
    }

    #[cfg(test)]
    pub fn uncommitted_steps(&self) -> &[crate::engine::Step] {
        self.uncommitted.as_ref().map_or(&[], |proposal| &proposal.steps)
    }

    /// None while the ledger is behind the engine, or if the partition is another instance's to save.
    pub fn begin_checkpoint(&self, partition: InputPartition) -> Option<BegunCheckpoint> {
        if self.uncommitted.is_some() {
            return None;
        }
        let mut engine = self.engine.in_turns();
        Engine::refresh(&mut engine, self.now());
        let responsible = partition.responsible();
        let lease = engine.look().leases().find(|lease| lease.partition == responsible)?;
        let body = match partition {
            InputPartition::Structure => Body::Structure(engine.look().save_structure()?.into()),
            InputPartition::Memberships(id) => {
                Body::Partition(Engine::begin_copy(&mut engine, id)?.into())
            }
        };
        Some(BegunCheckpoint::new(partition, lease, body))
    }

    /// Begins a checkpoint and finishes it, with no decision in between.
    pub fn checkpoint(&self, partition: InputPartition) -> Option<Checkpoint> {
        self.begin_checkpoint(partition)?.finish(&self.engine)
    }

    /// Has the engine let go of one partition's subjects, or for the structure of the groups, that
    /// nothing mentions any more, if they are `enough`. Returns how many they were.
    pub fn forget_unused(&self, part: InputPartition, enough: impl Fn(Spare) -> bool) -> usize {
        if self.uncommitted.is_some() {
            return 0;
        }
        // Checks go on during the search.
        let mut engine = self.engine.in_turns();
        let Some(unused) = engine.look().find_unused(part, &enough) else { return 0 };
        engine.change(|engine| engine.forget(unused, &enough))
    }

    pub fn leased_partitions(&self) -> Vec<PartitionId> {
        self.leases.keys().copied().collect()
    }

    /// Frees the lease and saves nothing, so that the next owner starts from the last checkpoint.
    pub async fn give_up(&mut self, partition: PartitionId) -> Result<()> {
        let Some(lease) = self.leases.remove(&partition) else { return Ok(()) };
        self.engine.write().revoke(partition);
        self.ledger.release(lease).await
    }

    /// Saves what the next owner needs, and frees the lease. The partition is dropped even if
    /// that fails: the next owner then replays more.
    pub async fn hand_over(&mut self, partition: PartitionId) -> Result<()> {
        let Some(lease) = self.leases.remove(&partition) else { return Ok(()) };
        let mut checkpoints = Vec::new();
        if partition == InputPartition::Structure.responsible() {
            checkpoints.extend(self.checkpoint(InputPartition::Structure));
        }
        checkpoints.extend(self.checkpoint(partition.into()));
        self.engine.write().revoke(partition);
        for checkpoint in checkpoints {
            checkpoint.store(&self.ledger, Haste::AtOnce, self.now().wall).await?;
        }
        self.ledger.release(lease).await
    }
}

/// Gives the engine the ledger's controls, if they have changed.
pub async fn load_controls(
    engine: &SharedEngine,
    ledger: &Ledger,
    now: impl Fn() -> Now,
) -> Result<()> {
    let known = engine.read().controls().clone();
    if let Some(controls) = ledger.controls(&known, now().wall).await? {
        let mut writer = engine.in_turns();
        Engine::set_controls(&mut writer, controls, now());
        engine.note_new_numbers();
    }
    Ok(())
}
