//! Looks at Grouper again and again, for what its change log cannot tell: that the log itself has
//! stopped, and that a requirement was changed there.

use std::sync::Arc;
use std::time::Duration;

use super::comparison::compare_all;
use super::error::{GrouperError, Result};
use super::names::FEED_JOB;
use super::properties::Properties;
use super::tables::Tables;
use crate::config::GrouperConfig;
use crate::engine::{Millis, PartitionId};
use crate::ledger::{Ledger, LedgerError};
use crate::service::{self, Cause, Instance, Work};
use crate::text::time::describe_span;

const LOOK_EVERY: Duration = Duration::from_secs(2);
const LOOK_LIMIT: Duration = Duration::from_secs(60);
/// Grouper's jobs run each minute. A change that has waited this long shows that one has stopped.
const LONGEST_WAIT: Millis = 15 * 60_000;

/// What is wrong, if the oldest change in the temp table has waited this long.
pub fn stalled_temp_job(wait: Millis) -> Option<Cause> {
    stalled(
        wait,
        "its temp table",
        "check Grouper's daemon, and its job CHANGE_LOG_changeLogTempToChangeLog",
    )
}

fn stalled(wait: Millis, place: &str, remedy: &str) -> Option<Cause> {
    if wait < LONGEST_WAIT {
        return None;
    }
    let whole_minutes = describe_span(wait - wait % 60_000);
    Some(Cause::new(
        format!("a change in Grouper has waited in {place} for {whole_minutes}"),
        remedy,
    ))
}

/// The sequence number up to which the feed has read.
pub async fn feed_cursor(ledger: &Ledger) -> Result<Option<i64>, LedgerError> {
    Ok(ledger.job_state(FEED_JOB).await?.and_then(|text| text.parse().ok()))
}

pub async fn run(instance: Arc<Instance>, config: GrouperConfig) {
    let mut kept = None;
    loop {
        let looked = tokio::time::timeout(LOOK_LIMIT, look(&instance, &config, &mut kept)).await;
        let silent = GrouperError::not_now("Grouper's database has stopped answering");
        match looked.unwrap_or(Err(silent)) {
            Ok(None) => instance.blockages().clear(Work::GrouperWatch),
            Ok(Some(stall)) => instance.blockages().fail(Work::GrouperWatch, &stall),
            Err(error) => instance.blockages().fail(Work::GrouperWatch, &Cause::of_text(&error)),
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

/// For a site without `[grouper]`, where an earlier difference must not outlast the connector.
pub async fn forget_comparisons(instance: Arc<Instance>) {
    while instance.ledger().put_comparisons(&Default::default()).await.is_err() {
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

/// Returns any stall. `kept` is the connection between looks, and a failure leaves none.
async fn look(
    instance: &Instance,
    config: &GrouperConfig,
    kept: &mut Option<Tables>,
) -> Result<Option<Cause>> {
    let cursor = feed_cursor(instance.ledger()).await?;
    let mut tables = Tables::resume(kept.take(), &config.database_url).await?;
    let in_temp_table = tables.wait_in_temp_table().await?;
    let unread = match cursor {
        Some(cursor) => tables.wait_after(cursor).await?,
        None => 0,
    };
    let mut stored = Properties::default();
    let has_settings = tables.read_settings(&mut stored).await?;
    tables.end().await?;
    *kept = Some(tables);

    service::note_grouper_waits(in_temp_table, unread);
    // One instance speaks for all, since their settings differ during a reload.
    if instance.owns(PartitionId::FIRST) {
        let ledger = instance.ledger();
        let mut comparisons = ledger.comparisons().await?;
        if has_settings {
            comparisons = compare_all(&instance.config(), config, &stored, &comparisons);
        } else {
            comparisons.retain(|id, _| !config.own_requirements.contains(id));
        }
        ledger.put_comparisons(&comparisons).await?;
    }
    let remedy = "check the feed in `eligd status`, and any ESB consumer in Grouper";
    Ok(stalled_temp_job(in_temp_table).or_else(|| stalled(unread, "its change log", remedy)))
}
