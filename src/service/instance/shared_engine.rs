//! The engine behind its lock, with the signals that tell other threads of its changes.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use tokio::sync::futures::Notified;
use tokio::sync::{self, Notify};

use crate::clock;
use crate::engine::{Engine, Millis, MonotonicTime, SoleWriter};

/// Following structure changes may take one part in this many of the time.
const SHARE_FOR_STRUCTURE: Millis = 10;
const LONGEST_REST: Millis = 3_000;
/// Up to this much time without a review is saved up, so that a few in a row need no rest.
const MOST_SAVED: Millis = 1_000;

/// Until when structure changes pile up after a review, which could have begun at `allowed_at`. Nothing
/// is decided meanwhile, and a review seems to take very long if the process was frozen during it.
fn next_review(allowed_at: MonotonicTime, began: MonotonicTime, took: Millis) -> MonotonicTime {
    let counts_from = allowed_at.clamp(began - MOST_SAVED, began);
    counts_from + took + ((SHARE_FOR_STRUCTURE - 1) * took).min(LONGEST_REST)
}

/// The engine under a lock that keeps writers out, and readers only during each change.
pub struct InTurns<'a> {
    engine: RwLockUpgradableReadGuard<'a, Engine>,
    waiting_readers: &'a AtomicUsize,
}

impl SoleWriter for InTurns<'_> {
    fn look(&self) -> &Engine {
        &self.engine
    }

    fn change<R>(&mut self, change: impl FnOnce(&mut Engine) -> R) -> R {
        let result = self.engine.with_upgraded(change);
        // That has woken every waiting reader, but the next change could shut them out again. The wait
        // must stand here: before a change, a reader may be asleep with nobody to wake it.
        while self.waiting_readers.load(Relaxed) > 0 {
            std::thread::yield_now();
        }
        result
    }
}

impl<'a> InTurns<'a> {
    /// Keeps readers out again.
    pub fn into_lock(self) -> RwLockWriteGuard<'a, Engine> {
        RwLockUpgradableReadGuard::upgrade(self.engine)
    }
}

/// The one engine of an instance, which the readers, the deciding loop and requests all use.
pub struct SharedEngine {
    engine: RwLock<Engine>,
    /// Those who have found a writer in the way.
    waiting_readers: AtomicUsize,
    /// Structure changes pile up until then.
    next_structure_review: Mutex<MonotonicTime>,
    /// The failsafe's numbers may have changed since the last commit.
    has_new_numbers: AtomicBool,
    work: Notify,
    batch_ended: Notify,
    /// Shared by those who go through the index in slices. Its numbers change only while nobody does.
    scans: sync::RwLock<()>,
}

impl SharedEngine {
    pub fn new(engine: Engine) -> Self {
        Self {
            engine: RwLock::new(engine),
            waiting_readers: AtomicUsize::new(0),
            next_structure_review: Mutex::new(MonotonicTime::LONG_AGO),
            has_new_numbers: AtomicBool::new(false),
            work: Notify::new(),
            batch_ended: Notify::new(),
            scans: sync::RwLock::new(()),
        }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Engine> {
        if let Some(engine) = self.engine.try_read() {
            return engine;
        }
        self.waiting_readers.fetch_add(1, Relaxed);
        let engine = self.engine.read();
        self.waiting_readers.fetch_sub(1, Relaxed);
        engine
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, Engine> {
        self.engine.write()
    }

    pub fn in_turns(&self) -> InTurns<'_> {
        InTurns { engine: self.engine.upgradable_read(), waiting_readers: &self.waiting_readers }
    }

    /// Lets readers in, and no other writer.
    pub fn share<'a>(&'a self, engine: RwLockWriteGuard<'a, Engine>) -> InTurns<'a> {
        let engine = RwLockWriteGuard::downgrade_to_upgradable(engine);
        InTurns { engine, waiting_readers: &self.waiting_readers }
    }

    /// The engine once every partition that can be is ready again. Events must wait for that, since a
    /// paused partition cannot tell what a job change takes away.
    pub fn write_after_passes(&self) -> RwLockWriteGuard<'_, Engine> {
        let mut engine = self.in_turns();
        if engine.look().has_passes_to_make() {
            self.refresh(&mut engine);
        }
        engine.into_lock()
    }

    /// The engine in a state that questions can be put to, with all that it has read worked out.
    pub fn read_refreshed(&self) -> RwLockReadGuard<'_, Engine> {
        let engine = self.read();
        if !engine.needs_refresh() {
            return engine;
        }
        drop(engine);
        let mut writer = self.in_turns();
        self.refresh(&mut writer);
        RwLockUpgradableReadGuard::downgrade(writer.engine)
    }

    fn refresh(&self, engine: &mut InTurns<'_>) {
        if engine.look().has_open_structure_batch() {
            self.review_structure(engine);
        }
        Engine::refresh(engine, clock::now());
    }

    /// Until this is dropped, no subject or group gets another number.
    pub async fn begin_scan(&self) -> sync::RwLockReadGuard<'_, ()> {
        self.scans.read().await
    }

    /// None while a scan is under way.
    pub fn try_keeping_scans_out(&self) -> Option<sync::RwLockWriteGuard<'_, ()>> {
        self.scans.try_write().ok()
    }

    /// Refreshes the engine, lets go of it, and wakes whoever waits on it. If structure changes
    /// have to wait their turn, a later call does that.
    pub fn end_batch(&self, engine: RwLockWriteGuard<'_, Engine>) {
        if engine.has_open_structure_batch() && self.time_to_structure_review() > 0 {
            return RwLockWriteGuard::unlock_fair(engine);
        }
        let mut writer = self.share(engine);
        self.refresh(&mut writer);
        let has_work = writer.look().has_work();
        // First, or a thread that is woken could take this one's core while it has the lock.
        RwLockUpgradableReadGuard::unlock_fair(writer.engine);
        if has_work {
            self.announce_work();
        }
        self.batch_ended.notify_waiters();
    }

    fn review_structure(&self, engine: &mut InTurns<'_>) {
        let began = clock::now();
        Engine::close_structure_batch(engine, began);
        let took_ms = clock::monotonic() - began.monotonic;
        tracing::debug!(took_ms, "followed structure changes");
        let mut next = self.next_structure_review.lock();
        *next = next_review(*next, began.monotonic, took_ms);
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
    use super::*;
    use crate::config::Config;
    use crate::engine::Now;

    #[test]
    fn a_reader_who_waits_during_one_change_has_a_turn_before_the_next() {
        let shared = SharedEngine::new(Engine::idle(Config::default().settings()));
        for _ in 0..100 {
            let has_read = AtomicBool::new(false);
            std::thread::scope(|scope| {
                let mut writer = shared.in_turns();
                writer.change(|_| {
                    scope.spawn(|| {
                        let _engine = shared.read();
                        has_read.store(true, Relaxed);
                    });
                    while shared.waiting_readers.load(Relaxed) == 0 {
                        std::thread::yield_now();
                    }
                });
                writer.change(|_| assert!(has_read.load(Relaxed)));
            });
        }
    }

    /// The rest after each of these reviews, if each begins as soon as it may.
    fn rests<const N: usize>(durations: [Millis; N]) -> [Millis; N] {
        let mut allowed_at = MonotonicTime::LONG_AGO;
        let mut now = Now::virtual_at(0).monotonic;
        durations.map(|took| {
            allowed_at = next_review(allowed_at, now, took);
            let ended = now + took;
            now = ended.max(allowed_at);
            now - ended
        })
    }

    #[test]
    fn a_few_reviews_need_no_rest_and_many_take_a_tenth_of_the_time() {
        assert_eq!(rests([50; 5]), [0, 0, 350, 450, 450]);
    }

    #[test]
    fn a_freeze_during_a_review_brings_no_long_rest() {
        assert_eq!(rests([25_000]), [2_000]);
    }
}
