//! The two kinds of time. The engine never reads a clock: each call is told what time it is.
//!
//! Waits are measured in monotonic time. Whatever is stored, shown, or compared with another
//! machine's time is wall time. Only a [`Now`] can turn one into the other.

use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

/// A length of time, in milliseconds.
pub type Millis = i64;

/// A reading of a clock that only moves forward. It means nothing to another process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MonotonicTime(Millis);

/// A date and time, kept as milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WallTime(Millis);

impl MonotonicTime {
    /// Earlier than any reading, for something that has not happened yet.
    pub const LONG_AGO: Self = Self(Millis::MIN);

    pub const fn from_millis(since_start: Millis) -> Self {
        Self(since_start)
    }
}

impl WallTime {
    pub const fn from_millis(since_epoch: Millis) -> Self {
        Self(since_epoch)
    }

    pub const fn millis(self) -> Millis {
        self.0
    }
}

/// A time and a length add up to a time, and two times of one kind differ by a length. Nothing
/// overflows, since times come from outside.
macro_rules! time_arithmetic {
    ($time:ident) => {
        impl Add<Millis> for $time {
            type Output = Self;

            fn add(self, length: Millis) -> Self {
                Self(self.0.saturating_add(length))
            }
        }

        impl Sub<Millis> for $time {
            type Output = Self;

            fn sub(self, length: Millis) -> Self {
                Self(self.0.saturating_sub(length))
            }
        }

        impl Sub for $time {
            type Output = Millis;

            fn sub(self, earlier: Self) -> Millis {
                self.0.saturating_sub(earlier.0)
            }
        }
    };
}

time_arithmetic!(MonotonicTime);
time_arithmetic!(WallTime);

/// Both clocks, read at the same moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Now {
    pub monotonic: MonotonicTime,
    pub wall: WallTime,
}

impl Now {
    /// A moment on a made-up clock, whose two kinds of time both started at zero.
    pub const fn virtual_at(millis: Millis) -> Self {
        Self { monotonic: MonotonicTime(millis), wall: WallTime(millis) }
    }

    pub fn to_monotonic(self, time: WallTime) -> MonotonicTime {
        self.monotonic + (time - self.wall)
    }

    pub fn to_wall(self, time: MonotonicTime) -> WallTime {
        self.wall + (time - self.monotonic)
    }
}
