//! Saves each partition in turn, so that a restart replays only the tail.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::clock;
use crate::engine::{InputPartition, MonotonicTime, Phase};
use crate::ledger::Haste;
use crate::service::instance::{Instance, Work};

const LOOK_EVERY: Duration = Duration::from_millis(100);
const LONGEST_REST: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(5);

/// What a checkpoint of one partition holds, in outline.
struct Outline {
    taken_at: MonotonicTime,
    position: Option<i64>,
    /// The index is complete, and so is all that a replay needs to find job changes.
    is_complete: bool,
    applied_snapshot: Option<String>,
    job_change_settings: Option<u32>,
}

impl Outline {
    /// For a partition that this instance has yet to save.
    fn unsaved(now: MonotonicTime) -> Self {
        Self {
            taken_at: now,
            position: None,
            is_complete: false,
            applied_snapshot: None,
            job_change_settings: None,
        }
    }

    /// Whether this is worth saving at once, however recent the `last` checkpoint is. A snapshot is
    /// long to replay. And a replay finds job changes only from a complete checkpoint, taken under
    /// the settings that watch for them.
    fn replaces(&self, last: &Self) -> bool {
        self.is_complete
            && (!last.is_complete
                || self.applied_snapshot != last.applied_snapshot
                || self.job_change_settings != last.job_change_settings)
    }
}

/// `is_continuous` says whether all that has been read is known to be from unbroken topics.
pub async fn run<F: Future<Output = bool>>(instance: Arc<Instance>, is_continuous: impl Fn() -> F) {
    let mut saved = BTreeMap::new();
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        // While Kafka is failing, the copy would only be thrown away.
        if instance.blockages().is_failing(Work::Offsets) {
            continue;
        }
        let Some((partition, outline)) = next_due(&instance, &mut saved) else {
            instance.blockages().clear(Work::Checkpoints);
            continue;
        };
        let began = Instant::now();
        let committer = instance.committer().await;
        let checkpoint = tokio::task::block_in_place(|| {
            let locked_at = Instant::now();
            let begun = committer.begin_checkpoint(partition);
            drop(committer);
            let took_us = locked_at.elapsed().as_micros() as u64;
            tracing::debug!(partition = partition.stored(), took_us, "began a checkpoint");
            begun?.finish(instance.engine())
        });
        let Some(checkpoint) = checkpoint else { continue };
        // After taking it, so that the check covers all that it holds.
        if !is_continuous().await {
            tokio::time::sleep(LONGEST_REST).await;
            continue;
        }
        match checkpoint.store(instance.ledger(), Haste::InPieces, clock::wall()).await {
            Ok(()) => {
                instance.blockages().clear(Work::Checkpoints);
                metrics::counter!("eligd_checkpoints_total").increment(1);
                saved.insert(partition, outline);
                // One on the heels of another would delay commits, and their copies would pile up.
                tokio::time::sleep((3 * began.elapsed()).min(LONGEST_REST)).await;
            }
            Err(error) => {
                instance.blockages().fail(Work::Checkpoints, &error);
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

/// A partition is due when its time is up, or sooner by [`Outline::replaces`].
fn next_due(
    instance: &Instance,
    saved: &mut BTreeMap<InputPartition, Outline>,
) -> Option<(InputPartition, Outline)> {
    let interval = instance.config().checkpoint_every.0;
    let now = clock::monotonic();
    let engine = instance.engine().read();
    let statuses = engine.statuses();
    let job_change_settings = engine.job_change_settings();
    saved.retain(|&partition, _| engine.cursor(partition).is_some());
    let mut due = Vec::new();
    for (partition, cursor) in engine.cursors() {
        let own = statuses.iter().find(|status| status.partition == partition.responsible());
        let Some(status) = own else { continue };
        let would_lose_job_changes =
            job_change_settings.is_some() && !engine.knows_former_state(status.partition);
        let current = Outline {
            taken_at: now,
            position: Some(cursor.position()),
            is_complete: status.phase == Phase::Complete && !would_lose_job_changes,
            applied_snapshot: cursor.applied_snapshot().map(str::to_owned),
            job_change_settings,
        };
        let last = saved.entry(partition).or_insert(Outline::unsaved(now));
        let is_out_of_date = now >= last.taken_at + interval && current.position != last.position;
        if current.replaces(last) || is_out_of_date {
            due.push((last.taken_at, partition, current));
        }
    }
    // The longest unsaved, since a round may take longer than the interval.
    let (_, partition, outline) =
        due.into_iter().min_by_key(|&(last_taken_at, ..)| last_taken_at)?;
    Some((partition, outline))
}
