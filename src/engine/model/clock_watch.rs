//! Notices when the wall clock is set, by holding it against the monotonic one.

use super::time::{Millis, Now, WallTime};

/// The two clocks may drift apart by this much between two looks.
const DRIFT: Millis = 2_000;

/// The wall clock has jumped.
#[derive(Clone, Copy)]
pub struct ClockStep {
    /// Negative if it was set back.
    pub forward_by: Millis,
    /// The last look before the step, by the clock as it is now.
    pub after: WallTime,
}

#[derive(Default)]
pub struct ClockWatch {
    last_look: Option<Now>,
}

impl ClockWatch {
    pub fn look(&mut self, now: Now) -> Option<ClockStep> {
        let last = *self.last_look.get_or_insert(now);
        // A caller may have read the clocks, and then waited for the engine.
        if now.monotonic < last.monotonic {
            return None;
        }
        self.last_look = Some(now);
        let after = now.to_wall(last.monotonic);
        let forward_by = after - last.wall;
        if forward_by.abs() > DRIFT { Some(ClockStep { forward_by, after }) } else { None }
    }
}
