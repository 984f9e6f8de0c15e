//! Tells a publisher that repeats itself from one that has begun to count again.
//!
//! Events below a publisher's highest sequence are skipped. If they were repeats, then the last of
//! them about each fact agrees with what is known. If they were new, they are now lost, and what
//! they said stays in disagreement.

use std::collections::{BTreeMap, BTreeSet};

use super::ids::{InputPartition, Position};
use super::note::Doubt;
use super::time::{Millis, MonotonicTime, Now, WallTime};

/// Fewer facts than this are taken for late retries.
const SUSPICIOUS: usize = 3;
/// From this many, no later repeat is waited for.
const MAX_FACTS: usize = 100_000;

/// The runs of skipped events that are under way, one at most on each partition.
#[derive(Default)]
pub struct SkippedRuns(BTreeMap<InputPartition, Run>);

impl SkippedRuns {
    /// Takes a skipped event that was about `fact`.
    pub fn take(
        &mut self,
        fact: String,
        agrees: bool,
        publisher: &str,
        position: Position,
        now: Now,
    ) {
        let run = self.0.entry(position.partition).or_default();
        if run.disagreeing.len() < MAX_FACTS {
            if agrees {
                run.disagreeing.remove(&fact);
            } else {
                run.disagreeing.insert(fact);
            }
        }
        run.last = Some((publisher.into(), position, now.monotonic));
    }

    /// While this is so, nobody may be removed.
    pub fn any_is_suspicious(&self) -> bool {
        self.0.values().any(Run::is_suspicious)
    }

    /// Ends the run on a partition. Returns the doubt that it leaves, if any.
    pub fn end(&mut self, partition: InputPartition, at: WallTime) -> Option<Doubt> {
        self.0.remove(&partition)?.end(at)
    }

    /// The same, if the run is this publisher's. Call when its events are no longer skipped.
    #[inline]
    pub fn end_if_of(
        &mut self,
        publisher: &str,
        partition: InputPartition,
        at: WallTime,
    ) -> Option<Doubt> {
        if self.0.get(&partition)?.is_of(publisher) { self.end(partition, at) } else { None }
    }

    /// Ends the suspicious runs that have paused for so long that they will not come right.
    pub fn end_paused(&mut self, settle: Millis, now: Now) -> Vec<Doubt> {
        let paused = self.0.extract_if(.., |_, run| run.has_paused(settle, now));
        paused.filter_map(|(_, run)| run.end(now.wall)).collect()
    }

    /// For a partition that another instance takes over, and reads again.
    pub fn forget(&mut self, partition: InputPartition) {
        self.0.remove(&partition);
    }
}

/// The run of skipped events on one partition.
#[derive(Default)]
struct Run {
    /// The facts about which the last skipped event disagrees with what is known.
    disagreeing: BTreeSet<String>,
    /// The last of those events: its publisher, its place, and when it was read.
    last: Option<(String, Position, MonotonicTime)>,
}

impl Run {
    fn is_suspicious(&self) -> bool {
        self.disagreeing.len() >= SUSPICIOUS
    }

    fn is_of(&self, publisher: &str) -> bool {
        self.last.as_ref().is_some_and(|(own, ..)| own == publisher)
    }

    fn has_paused(&self, settle: Millis, now: Now) -> bool {
        self.is_suspicious()
            && self.last.as_ref().is_some_and(|&(.., at)| at + settle < now.monotonic)
    }

    fn end(self, at: WallTime) -> Option<Doubt> {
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
