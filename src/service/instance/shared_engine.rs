//! The engine behind its lock, with the signals that tell other threads of its changes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use tokio::sync::Notify;
use tokio::sync::futures::Notified;

use crate::clock;
use crate::engine::{Engine, Millis, MonotonicTime};

/// Following structure changes may take one part in this many of the time.
const SHARE_FOR_STRUCTURE: Millis = 10;
const LONGEST_REST: Millis = 3_000;

/// How long structure changes pile up after a review that took this long. Nothing is decided
/// meanwhile, and a review seems to take very long if the process was frozen during it.
fn rest_after(took: Millis) -> Millis {
    ((SHARE_FOR_STRUCTURE - 1) * took).min(LONGEST_REST)
}

/// The one engine of an instance, which the readers, the deciding loop and requests all use.
pub struct SharedEngine {
    engine: RwLock<Engine>,
    /// Structure changes pile up until then.
    next_structure_review: Mutex<MonotonicTime>,
    /// The failsafe's numbers may have changed since the last commit.
    has_new_numbers: AtomicBool,
    work: Notify,
    batch_ended: Notify,
}

impl SharedEngine {
    pub fn new(engine: Engine) -> Self {
        Self {
            engine: RwLock::new(engine),
            next_structure_review: Mutex::new(MonotonicTime::LONG_AGO),
            has_new_numbers: AtomicBool::new(false),
            work: Notify::new(),
            batch_ended: Notify::new(),
        }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Engine> {
        self.engine.read()
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, Engine> {
        self.engine.write()
    }

    /// Refreshes the engine, lets go of it, and wakes whoever waits on it. If structure changes
    /// have to wait their turn, a later call does that.
    pub fn end_batch(&self, mut engine: RwLockWriteGuard<'_, Engine>) {
        if engine.has_open_structure_batch() {
            if self.time_to_structure_review() > 0 {
                return RwLockWriteGuard::unlock_fair(engine);
            }
            engine = self.review_structure(engine);
        }
        engine.refresh(clock::now());
        let has_work = engine.has_work();
        // First, or a thread that is woken could take this one's core while it has the lock.
        RwLockWriteGuard::unlock_fair(engine);
        if has_work {
            self.announce_work();
        }
        self.batch_ended.notify_waiters();
    }

    /// Checks go on during the scan, since an upgradable lock keeps only writers out.
    fn review_structure<'a>(
        &self,
        engine: RwLockWriteGuard<'a, Engine>,
    ) -> RwLockWriteGuard<'a, Engine> {
        let began = clock::now();
        let shared = RwLockWriteGuard::downgrade_to_upgradable(engine);
        let affected = shared.find_affected();
        let mut engine = RwLockUpgradableReadGuard::upgrade(shared);
        engine.review_affected(affected, began);
        let took_ms = clock::monotonic() - began.monotonic;
        tracing::debug!(took_ms, "followed structure changes");
        *self.next_structure_review.lock() = began.monotonic + took_ms + rest_after(took_ms);
        engine
    }

    /// Not positive if structure changes may be followed now.
    pub fn time_to_structure_review(&self) -> Millis {
        *self.next_structure_review.lock() - clock::monotonic()
    }

    pub fn announce_work(&self) {
        self.work.notify_one();
    }

    /// Ready once the engine may have something to propose.
    pub fn work_announced(&self) -> Notified<'_> {
        self.work.notified()
    }

    /// Ready once a batch has ended after this call.
    pub fn batch_ended(&self) -> Notified<'_> {
        self.batch_ended.notified()
    }

    pub fn note_new_numbers(&self) {
        self.has_new_numbers.store(true, Relaxed);
    }

    pub fn take_new_numbers(&self) -> bool {
        self.has_new_numbers.swap(false, Relaxed)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_freeze_during_a_review_brings_no_long_rest() {
        assert_eq!([0, 50, 25_000].map(super::rest_after), [0, 450, 3_000]);
    }
}
