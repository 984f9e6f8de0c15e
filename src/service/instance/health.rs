//! What the liveness and readiness probes go by.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::clock;
use crate::engine::{Millis, MonotonicTime, PartitionId, Phase};

/// The deciding loop turns at least once in this time, even with Kafka and the database away.
const STALLED: Millis = 300_000;

/// The signs of life of one instance.
pub struct Health {
    /// The consumer group has given this instance its share, which may be empty.
    has_joined: AtomicBool,
    /// Each partition's phase, as the ledger last heard it.
    reported_phases: Mutex<BTreeMap<PartitionId, Phase>>,
    last_turn_at: Mutex<MonotonicTime>,
}

impl Health {
    pub fn new() -> Self {
        Self {
            has_joined: AtomicBool::new(false),
            reported_phases: Mutex::default(),
            last_turn_at: Mutex::new(clock::monotonic()),
        }
    }

    /// Call at each turn of the deciding loop, and of the loop that reconnects.
    pub fn note_turn(&self) {
        *self.last_turn_at.lock() = clock::monotonic();
    }

    pub fn has_stalled(&self) -> bool {
        clock::monotonic() - *self.last_turn_at.lock() >= STALLED
    }

    pub fn has_joined(&self) -> bool {
        self.has_joined.load(Relaxed)
    }

    pub fn set_joined(&self, has_joined: bool) {
        self.has_joined.store(has_joined, Relaxed);
    }

    pub fn reported_phase(&self, partition: PartitionId) -> Option<Phase> {
        self.reported_phases.lock().get(&partition).copied()
    }

    pub fn set_reported_phases(&self, phases: BTreeMap<PartitionId, Phase>) {
        *self.reported_phases.lock() = phases;
    }

    pub fn forget_partition(&self, partition: PartitionId) {
        self.reported_phases.lock().remove(&partition);
    }
}
