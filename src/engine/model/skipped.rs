//! Tells a publisher that repeats itself from one that has begun to count again.
//!
//! Events below a publisher's highest sequence are skipped. If they were repeats, then the last of
//! them about each fact agrees with what is known. If they were new, they are now lost, and what
//! they said stays in disagreement.

use std::collections::BTreeSet;

use super::ids::Position;
use super::note::Doubt;
use super::time::{Millis, MonotonicTime, Now, WallTime};

/// Fewer facts than this are taken for late retries.
const SUSPICIOUS: usize = 3;
/// From this many, no later repeat is waited for.
const MAX_FACTS: usize = 100_000;

/// The run of skipped events on one partition.
#[derive(Default)]
pub struct Skipped {
    /// The facts about which the last skipped event disagrees with what is known.
    disagreeing: BTreeSet<String>,
    /// The last of those events: its publisher, its place, and when it was read.
    last: Option<(String, Position, MonotonicTime)>,
}

impl Skipped {
    /// Takes a skipped event that was about `fact`.
    pub fn take(
        &mut self,
        fact: String,
        agrees: bool,
        publisher: &str,
        position: Position,
        now: Now,
    ) {
        if self.disagreeing.len() < MAX_FACTS {
            if agrees {
                self.disagreeing.remove(&fact);
            } else {
                self.disagreeing.insert(fact);
            }
        }
        self.last = Some((publisher.into(), position, now.monotonic));
    }

    /// While this is so, nobody may be removed.
    pub fn is_suspicious(&self) -> bool {
        self.disagreeing.len() >= SUSPICIOUS
    }

    #[inline]
    pub fn is_of(&self, publisher: &str) -> bool {
        self.last.as_ref().is_some_and(|(own, ..)| own == publisher)
    }

    /// Whether a suspicious run has paused for so long that it will not come right by itself.
    pub fn has_paused(&self, settle: Millis, now: Now) -> bool {
        self.is_suspicious()
            && self.last.as_ref().is_some_and(|&(.., at)| at + settle < now.monotonic)
    }

    /// Ends the run. Returns the doubt that it leaves, if any.
    pub fn end(self, at: WallTime) -> Option<Doubt> {
        if !self.is_suspicious() {
            return None;
        }
        let (publisher, position, _) = self.last?;
        let cause = format!(
            "{} changes from the publisher {publisher:?} were skipped as repeats, but seem to have been new; \
             if it counts from the start again, run `eligd doubts reset` for it, and then a snapshot",
            self.disagreeing.len()
        );
        Some(Doubt { position, at, subject: None, cause, record: None })
    }
}
