//! The time that the readers have spent, for the run log.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use crate::engine::Millis;

/// Both are in microseconds.
#[derive(Default)]
pub struct ReadingTime {
    fetching: AtomicI64,
    applying: AtomicI64,
}

impl ReadingTime {
    pub fn add_fetching(&self, spent: Duration) {
        self.fetching.fetch_add(spent.as_micros() as i64, Relaxed);
    }

    pub fn add_applying(&self, spent: Duration) {
        self.applying.fetch_add(spent.as_micros() as i64, Relaxed);
    }

    /// The whole milliseconds of fetching and of applying since the last call.
    pub fn take(&self) -> (Millis, Millis) {
        (take_millis(&self.fetching), take_millis(&self.applying))
    }
}

fn take_millis(micros: &AtomicI64) -> Millis {
    let whole = micros.load(Relaxed) / 1_000;
    micros.fetch_sub(whole * 1_000, Relaxed);
    whole
}
