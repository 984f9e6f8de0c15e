//! One simulated process: the real engine and committer, with all reading done step by step.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use super::topics::{PARTITIONS, Record, Topics};
use crate::config::{Config, StartFrom};
use crate::engine::{
    Engine, InputPartition, Millis, MonotonicTime, Now, Offsets, PartitionId, Position, Prefetched,
    Settings, WallTime,
};
use crate::ledger::Ledger;
use crate::service::{Committer, SharedEngine};
use crate::wire::{self, pb};

/// A clock that moves only when it is told to. Its clones show the same time.
#[derive(Clone)]
pub struct VirtualClock {
    millis: Arc<AtomicI64>,
    wall_ahead_by: Arc<AtomicI64>,
    id_seeds_made: Arc<AtomicI64>,
}

impl VirtualClock {
    pub fn starting_at(millis: Millis) -> Self {
        Self {
            millis: Arc::new(AtomicI64::new(millis)),
            wall_ahead_by: Arc::default(),
            id_seeds_made: Arc::default(),
        }
    }

    pub fn pass(&self, time: Millis) {
        self.millis.fetch_add(time, Relaxed);
    }

    /// Moves the wall clock alone.
    pub fn set_forward(&self, by: Millis) {
        self.wall_ahead_by.fetch_add(by, Relaxed);
    }

    pub fn millis(&self) -> Millis {
        self.millis.load(Relaxed)
    }

    /// Takes the place of a random number, and is the same in every run.
    fn new_id_seed(&self) -> uuid::Uuid {
        uuid::Uuid::from_u128(self.id_seeds_made.fetch_add(1, Relaxed) as u128)
    }

    pub fn now(&self) -> Now {
        let now = Now::virtual_at(self.millis());
        Now { wall: now.wall + self.wall_ahead_by.load(Relaxed), ..now }
    }
}

/// Takes the place of one `eligd run`.
pub struct SimulatedInstance {
    pub engine: Arc<SharedEngine>,
    pub committer: Committer,
    /// With what this process has seen of it.
    pub ledger: Ledger,
    clock: VirtualClock,
    /// End offsets that have been asked for, and whose answer has yet to arrive.
    asked: Option<(MonotonicTime, Offsets)>,
}

impl SimulatedInstance {
    pub async fn start(
        config: &Config,
        ledger: &Ledger,
        clock: &VirtualClock,
        topics: &Topics,
    ) -> Self {
        let engine = Arc::new(SharedEngine::new(Engine::idle(config.settings())));
        let own_clock = clock.clone();
        let mut committer = Committer::new(
            engine.clone(),
            ledger.clone(),
            Arc::new(move || own_clock.now()),
            config.start == StartFrom::Log,
        );
        let ask_range = async || Ok(topics.range(InputPartition::Structure));
        committer
            .load_structure(config.settings(), PARTITIONS, clock.new_id_seed(), ask_range)
            .await
            .unwrap();
        Self { engine, committer, ledger: ledger.clone(), clock: clock.clone(), asked: None }
    }

    pub async fn assign(&mut self, partition: PartitionId, topics: &Topics) {
        self.read(topics, InputPartition::Structure, usize::MAX);
        self.engine.write().revoke(partition);
        let ask_range = async || Ok(topics.range(partition.into()));
        self.committer.assign(partition, "simulated", ask_range).await.unwrap();
        self.engine.write().add_unused_subject(partition);
        self.asked = None;
    }

    pub fn reload(&mut self, settings: Arc<Settings>) {
        let mut engine = self.engine.write();
        Engine::reconfigure(&mut *engine, settings, self.clock.now());
        Engine::refresh(&mut *engine, self.clock.now());
    }

    pub fn partitions(&self) -> Vec<PartitionId> {
        self.engine.read().leases().map(|lease| lease.partition).collect()
    }

    /// How many records it has read there. None if the partition is another instance's.
    pub fn position(&self, partition: InputPartition) -> Option<usize> {
        self.engine.read().cursor(partition).map(|cursor| cursor.position() as usize)
    }

    /// Reads up to `count` further records of one partition.
    pub fn read(&self, topics: &Topics, partition: InputPartition, count: usize) {
        let Some(first) = self.position(partition) else { return };
        for (offset, record) in topics.logs[&partition].iter().enumerate().skip(first).take(count) {
            self.read_record(topics, Position { partition, offset: offset as i64 }, record);
        }
    }

    fn read_record(&self, topics: &Topics, position: Position, record: &Record) {
        let mut scratch = pb::Event::default();
        match wire::decode(Some(&record.payload), position.partition, PARTITIONS, &mut scratch) {
            Ok(event) => {
                if self.engine.read().needs_structure_first(position.partition, &event) {
                    self.read(topics, InputPartition::Structure, usize::MAX);
                }
                self.engine.write().apply(
                    position,
                    &event,
                    Prefetched::default(),
                    self.clock.now(),
                );
            }
            Err(cause) => {
                let at = WallTime::from_millis(record.written_at);
                let doubt =
                    wire::reject(position, record.key.as_bytes(), &record.payload, &cause, at);
                self.engine.write().reject(doubt);
            }
        }
    }

    /// Reads both topics to their ends, as one batch.
    pub fn read_all(&self, topics: &Topics) {
        for partition in InputPartition::all(PARTITIONS) {
            self.read(topics, partition, usize::MAX);
        }
        Engine::refresh(&mut self.engine.in_turns(), self.clock.now());
    }

    /// Asks for the end offsets, or takes the answer to the last question.
    pub fn ask_or_take_ends(&mut self, topics: &Topics) {
        match self.asked.take() {
            Some((asked_at, ends)) => self.engine.write().take_vouched_ends(asked_at, &ends),
            None => self.asked = Some((self.clock.now().monotonic, topics.ends())),
        }
    }

    pub fn check_invariants(&self) {
        self.engine.read().check_invariants(self.clock.now());
    }
}
