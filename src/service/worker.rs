//! Joins the engine to the ledger: loads partitions, commits proposals, saves checkpoints.
//! It knows no Kafka and takes its clock as given, so the simulator runs it as it is.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::engine::{
    CheckpointError, Cursor, Engine, Gap, Millis, Proposal, STRUCTURE, SavedPartition,
    SavedStructure, Settings, Start,
};
use crate::ledger::{Ledger, LedgerError, Lost};

pub type Clock = Arc<dyn Fn() -> Millis + Send + Sync>;

type Result<T> = std::result::Result<T, LedgerError>;

/// The offsets that a partition's log spans.
#[derive(Clone, Copy)]
pub struct Span {
    pub beginning: i64,
    pub end: i64,
}

/// Where to read on from.
#[derive(Clone, Copy, Debug)]
pub struct Resume {
    pub position: i64,
    /// A record before that position, and the checksum that it must still have.
    pub witness: Option<(i64, u32)>,
}

/// A checkpoint that has been taken, and has yet to be stored.
pub struct Checkpoint {
    partition: i32,
    lease: (i32, i64),
    encode: Box<dyn FnOnce() -> Option<Vec<u8>> + Send>,
}

impl Checkpoint {
    pub async fn store(self, ledger: &Ledger, now: Millis) -> Result<()> {
        let Ok(Some(body)) = tokio::task::spawn_blocking(self.encode).await else {
            return Err(LedgerError::Unusable("a checkpoint could not be encoded".into()));
        };
        ledger.save_checkpoint(self.partition, self.lease, body, now).await
    }
}

pub struct Worker {
    pub engine: Arc<Mutex<Engine>>,
    pub ledger: Ledger,
    clock: Clock,
    /// The topics hold all history.
    from_log: bool,
    /// Its commit failed, or may have. Nothing more is decided until the ledger has been read.
    unsettled: Option<Proposal>,
}

impl Worker {
    pub fn new(engine: Arc<Mutex<Engine>>, ledger: Ledger, clock: Clock, from_log: bool) -> Self {
        Self { engine, ledger, clock, from_log, unsettled: None }
    }

    /// Replaces the engine with one that holds the stored structure and no partition.
    pub async fn load_structure(
        &mut self,
        settings: Arc<Settings>,
        partitions: i32,
        span: Span,
    ) -> Result<Resume> {
        let (engine, site_id) = (self.engine.clone(), self.ledger.site_id);
        self.unsettled = None;
        let decode =
            |bytes: &[u8]| SavedStructure::decode(bytes).map(|it| (it.cursor().clone(), it));
        let install = |start| {
            *engine.lock() = Engine::new(settings.clone(), site_id, partitions as usize, start);
            Ok(())
        };
        let resume = self.load(STRUCTURE, span, decode, install).await?;
        self.load_controls().await.map(|()| resume)
    }

    /// Takes a partition's lease, and loads its index and its open cases.
    pub async fn assign(&mut self, partition: i32, owner: &str, span: Span) -> Result<Resume> {
        self.settle().await?;
        let lease = self.ledger.acquire(partition, owner, (self.clock)()).await?;
        let decode = |bytes: &[u8]| {
            SavedPartition::decode(partition, bytes).map(|it| (it.cursor().clone(), it))
        };
        let install = |start| self.engine.lock().assign(lease.clone(), start, (self.clock)());
        let resume = self.load(partition, span, decode, install).await?;
        // After the load, which rewrites the cases' offsets if the topic was recreated.
        let cases = self.ledger.open_cases(&[partition], (self.clock)()).await;
        let cases = cases.inspect_err(|_| self.engine.lock().revoke(partition))?;
        self.engine.lock().adopt(partition, cases, (self.clock)());
        Ok(resume)
    }

    /// Tries the newest checkpoint, then the one before, then the log alone.
    async fn load<S>(
        &self,
        partition: i32,
        span: Span,
        decode: impl Fn(&[u8]) -> std::result::Result<(Cursor, S), CheckpointError>,
        install: impl Fn(Start<S>) -> std::result::Result<(), CheckpointError>,
    ) -> Result<Resume> {
        let now = (self.clock)();
        let record =
            self.ledger.partitions(now).await?.into_iter().find(|it| it.number == partition);
        let (mut lost, reached) = record.map_or((None, 0), |it| (it.lost, it.status.position));
        let mut gap = (reached > span.end).then_some(Gap::Recreated);
        for skip in 0.. {
            let Some(bytes) =
                self.ledger.checkpoint(partition, skip).await?.filter(|_| gap.is_none())
            else {
                break;
            };
            let loaded = decode(&bytes).and_then(|(Cursor { position, last, .. }, saved)| {
                gap = (position > span.end).then_some(Gap::Recreated);
                gap = gap.or((position < span.beginning).then_some(Gap::Retention));
                let resume = Resume {
                    position,
                    witness: last.filter(|&(offset, _)| offset >= span.beginning),
                };
                gap.is_none().then(|| install(Start::Saved(saved)).map(|()| resume)).transpose()
            });
            match loaded {
                Ok(Some(resume)) => return Ok(resume),
                Ok(None) => break,
                Err(error) => tracing::warn!(partition, "passing over a checkpoint: {error}"),
            }
        }
        if let Some(gap) = gap {
            tracing::error!(partition, "removing nobody until a snapshot: {gap}");
            let found = Lost { gap, position: span.beginning, at: now };
            self.ledger.lose_history(partition, found).await?;
            lost = Some(found);
        }
        let position =
            lost.map_or(0, |it| it.position).clamp(span.beginning, span.end.max(span.beginning));
        let gap = match lost {
            Some(lost) => Some(lost.gap),
            None if !self.from_log => Some(Gap::NoSnapshot),
            None => (position > 0).then_some(Gap::Retention),
        };
        // Where the log was cut at a known time, a snapshot in it may well predate our noticing.
        let horizon = lost.filter(|it| it.gap != Gap::Recreated).map(|it| it.at);
        install(Start::Empty { position, gap, horizon })
            .map_err(|it| LedgerError::Unreadable(it.to_string()))?;
        Ok(Resume { position, witness: None })
    }

    pub async fn load_controls(&self) -> Result<()> {
        load_controls(&self.engine, &self.ledger, &self.clock).await
    }

    async fn settle(&mut self) -> Result<()> {
        if self.unsettled.is_some() {
            let partitions: Vec<_> =
                self.engine.lock().leases().map(|(partition, _)| partition).collect();
            let cases = self.ledger.open_cases(&partitions, (self.clock)()).await?;
            self.engine.lock().abandon(
                self.unsettled.take().unwrap_or_default(),
                cases,
                (self.clock)(),
            );
        }
        Ok(())
    }

    /// Takes the engine's next proposal. Follow it with [`Self::commit`] and [`Self::confirm`].
    pub async fn propose(&mut self) -> Result<()> {
        self.settle().await?;
        self.load_controls().await?;
        let mut engine = self.engine.lock();
        self.unsettled = Some(engine.propose((self.clock)()));
        Ok(())
    }

    /// Returns the structure offset that every partition has reported at.
    pub async fn commit(&mut self) -> Result<Option<i64>> {
        let Some(proposal) = &mut self.unsettled else { return Ok(None) };
        let settings = self.engine.lock().settings().clone();
        self.ledger.commit(proposal, &settings.limits, (self.clock)()).await
    }

    #[cfg(test)]
    pub fn unsettled_steps(&self) -> &[crate::engine::Step] {
        self.unsettled.as_ref().map_or(&[], |proposal| &proposal.steps)
    }

    pub fn confirm(&mut self, gate: Option<i64>) -> Proposal {
        let proposal = self.unsettled.take().unwrap_or_default();
        self.engine.lock().committed(&proposal, gate, (self.clock)());
        proposal
    }

    /// One round of deciding. Returns what was committed.
    pub async fn step(&mut self) -> Result<Proposal> {
        self.propose().await?;
        let gate = self.commit().await?;
        Ok(self.confirm(gate))
    }

    /// None while the ledger is behind the engine, or if the partition is not ours. The owner of
    /// partition 0 saves the structure.
    pub fn checkpoint(&self, partition: i32) -> Option<Checkpoint> {
        let mut engine = self.engine.lock();
        let lease = engine
            .leases()
            .find(|lease| lease.0 == partition.max(0))
            .filter(|_| self.unsettled.is_none())?;
        engine.refresh((self.clock)());
        let encode: Box<dyn FnOnce() -> _ + Send> = if partition == STRUCTURE {
            let body = engine.save_structure()?;
            Box::new(|| Some(body))
        } else {
            let saved = engine.save_partition(partition)?;
            Box::new(move || saved.encode())
        };
        Some(Checkpoint { partition, lease, encode })
    }

    /// Saves what the next owner needs, and frees the lease. The partition is dropped even if
    /// that fails: the next owner then replays more.
    pub async fn hand_over(&mut self, partition: i32) -> Result<()> {
        let Some((_, epoch)) = self.engine.lock().leases().find(|lease| lease.0 == partition)
        else {
            return Ok(());
        };
        let structure = (partition == 0).then(|| self.checkpoint(STRUCTURE)).flatten();
        let checkpoints = [structure, self.checkpoint(partition)];
        self.engine.lock().revoke(partition);
        for checkpoint in checkpoints.into_iter().flatten() {
            checkpoint.store(&self.ledger, (self.clock)()).await?;
        }
        self.ledger.release(partition, epoch).await
    }
}

pub async fn load_controls(engine: &Mutex<Engine>, ledger: &Ledger, clock: &Clock) -> Result<()> {
    let known = engine.lock().controls_version();
    if let Some(controls) = ledger.controls(known, clock()).await? {
        engine.lock().set_controls(controls, clock());
    }
    Ok(())
}
