//! Slow, regular work: the stream's run log, pruning, and the scheduled full sync.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::{Desk, Node, Problem, failed, telemetry};
use crate::engine::{Counts, Millis};
use crate::text::time;

const DAY: Millis = 86_400_000;

pub async fn count_stream(node: Arc<Node>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        log_stream(&node).await;
    }
}

pub async fn log_stream(node: &Node) {
    let (counts, leads) = {
        let mut engine = node.engine.write();
        (engine.take_counts(), engine.cursor(0).is_some())
    };
    let [get_ms, load_ms] = node.spent.each_ref().map(|micros| {
        let whole = micros.load(Relaxed) / 1_000;
        micros.fetch_sub(whole * 1_000, Relaxed);
        whole
    });
    telemetry::count_events(&counts);
    // Every instance reads the structure, and the log should count it once.
    let counts =
        Counts { structure: counts.structure * u64::from(leads), snapshot_rows: 0, ..counts };
    if counts != Counts::default()
        && let Err(error) = node.ledger.count_stream(&counts, get_ms, load_ms, time::now()).await
    {
        failed("runs", error);
    }
}

pub async fn prune(node: Arc<Node>) {
    loop {
        let (config, now) = (node.config(), time::now());
        let days = Some(i64::from(config.keep_logs_for_days)).filter(|&days| days >= 0);
        match node
            .ledger
            .prune(days.map(|days| now - days * DAY), now - config.failsafe.window.0)
            .await
        {
            Ok(0) => {}
            Ok(records) => tracing::info!(records, "pruned old records"),
            Err(error) => failed("pruning", error),
        }
        tokio::time::sleep(Duration::from_secs(3_600)).await;
    }
}

/// The schedule's first time after `after`.
fn next_slot(node: &Node, after: Millis) -> Option<Millis> {
    let cron = node.config().snapshot.cron().ok()??;
    let after =
        jiff::Timestamp::from_second(after / 1_000).ok()?.to_zoned_datetime(TimeZone::system());
    Some(cron.find_next_occurrence(&after, false).ok()?.timestamp().as_millisecond())
}

pub async fn schedule(node: Arc<Node>, desk: Desk) {
    let mut looked_at = time::now();
    loop {
        // Looked up afresh each time, since a reload may change the schedule.
        tokio::time::sleep(Duration::from_millis(500)).await;
        let now = time::now();
        if let Some(slot) = next_slot(&node, looked_at).filter(|&slot| slot <= now) {
            match run_slot(&node, &desk, slot).await {
                Ok(()) => {}
                // The slot stays due until Kafka and the ledger are back.
                Err(Problem::Unavailable(error)) => {
                    failed("snapshot", error);
                    continue;
                }
                Err(error) => failed("snapshot", error),
            }
        }
        looked_at = now;
    }
}

/// The first instance to claim a slot runs it. The slot is used up only once its run has begun.
async fn run_slot(node: &Node, desk: &Desk, slot: Millis) -> Result<(), Problem> {
    let Some(job) = node.ledger.take_job("schedule", time::now()).await? else { return Ok(()) };
    if job.state.as_deref().and_then(|last| last.parse().ok()) >= Some(slot) {
        return Ok(job.release(None).await?);
    }
    let begun = desk.begin_sync(None, false).await;
    let is_used = !matches!(begun, Err(Problem::Unavailable(_)));
    job.release(is_used.then(|| slot.to_string()).as_deref()).await?;
    let (run, sending) = begun?;
    tracing::info!(run = run.id, "starting the scheduled full sync");
    sending.await.map_err(|error| Problem::Conflict(error.to_string()))
}
