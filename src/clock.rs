//! Reads the time.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::engine::{Millis, MonotonicTime, Now, WallTime};

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

pub fn now() -> Now {
    Now { monotonic: monotonic(), wall: wall() }
}

pub fn monotonic() -> MonotonicTime {
    MonotonicTime::from_millis(START.elapsed().as_millis() as Millis)
}

/// It follows the host's clock, and so jumps when that is set.
pub fn wall() -> WallTime {
    WallTime::from_millis(jiff::Timestamp::now().as_millisecond())
}

/// A length that is not positive becomes zero.
pub fn duration(length: Millis) -> Duration {
    Duration::from_millis(length.max(0) as u64)
}
