//! What the poller and the receiver share: the lease, the cursor, and one turn of work.

use std::sync::Arc;
use std::time::Duration;

use super::entry::Entry;
use super::outlet::Outlet;
use super::tables::Tables;
use super::translate::translate;
use super::{GrouperError, Result};
use crate::config::GrouperConfig;
use crate::ledger::Job;
use crate::service::Node;
use crate::text::time;

/// Ends a turn whose connection has gone silent, while leaving room to send a large population.
const TURN_LIMIT: Duration = Duration::from_secs(600);

const FIRST_START: &str = "the Grouper feed has started at the end of the change log, \
                           so it knows nothing of earlier changes";

/// What a turn found in Grouper's change log, or was sent.
#[derive(Default)]
pub struct Batch {
    pub entries: Vec<Entry>,
    /// The last sequence number that the turn has dealt with.
    pub cursor: i64,
}

pub struct Feed {
    pub node: Arc<Node>,
    pub config: GrouperConfig,
    pub outlet: Outlet,
    /// Between turns, outside any transaction. A failure leaves none.
    tables: Option<Tables>,
}

/// Where a turn's entries come from.
pub trait Input {
    /// `last` is the highest sequence number in the table.
    fn next(
        self,
        tables: &mut Tables,
        outlet: &mut Outlet,
        cursor: i64,
        last: Option<i64>,
    ) -> impl Future<Output = Result<Batch>> + Send;
}

impl Feed {
    pub fn new(node: Arc<Node>, config: GrouperConfig) -> Self {
        Self { outlet: Outlet::new(node.clone()), node, config, tables: None }
    }

    /// None while another instance runs the feed.
    pub async fn take_lease(&self) -> Result<Option<Job>> {
        Ok(self.node.ledger.take_job("grouper feed", time::now()).await?)
    }

    /// Publishes one batch, and only then stores the cursor. Says whether the cursor moved.
    pub async fn turn(&mut self, lease: &mut Job, input: impl Input) -> Result<bool> {
        let stored = lease.state.as_deref().and_then(|it| it.parse().ok());
        let cursor = tokio::select! {
            cursor = tokio::time::timeout(TURN_LIMIT, self.publish(stored, input)) => {
                cursor.map_err(|_| GrouperError::Busy("Grouper's database has stopped answering"))??
            }
            lost = lease.keep() => return Err(lost.into()),
        };
        if stored == Some(cursor) {
            return Ok(false);
        }
        lease.state = Some(cursor.to_string());
        lease.renew(lease.state.as_deref(), time::now()).await?;
        if stored.is_none() {
            tracing::info!(cursor, "following Grouper's change log");
        }
        Ok(true)
    }

    async fn publish(&mut self, stored: Option<i64>, input: impl Input) -> Result<i64> {
        self.outlet.clear();
        let mut tables = match self.tables.take() {
            Some(mut tables) => tables.begin().await.map(|()| tables)?,
            None => Tables::open(&self.config).await?,
        };
        let range = tables.log_range().await?;
        let cursor = self.resume(stored, range);
        let last = range.map(|(_, last)| last);
        let batch = input.next(&mut tables, &mut self.outlet, cursor, last).await?;
        translate(&batch.entries, &self.node.config(), &mut tables, &mut self.outlet).await?;
        tables.end().await?;
        self.tables = Some(tables);
        self.outlet.flush().await.map(|()| batch.cursor)
    }

    /// Where to go on from, with a doubt if anything before that was never read.
    fn resume(&mut self, stored: Option<i64>, range: Option<(i64, i64)>) -> i64 {
        match (stored, range) {
            (None, _) => {
                self.outlet.doubt(FIRST_START);
                range.map_or(0, |(_, last)| last)
            }
            (Some(cursor), Some((first, _))) if first - 1 > cursor => {
                self.outlet.doubt(&format!(
                    "Grouper's change log has a gap: entries {} to {} were deleted before they were \
                     read; raise loader.retain.db.change_log_entry.days in grouper-loader.properties",
                    cursor + 1,
                    first - 1
                ));
                first - 1
            }
            (Some(cursor), _) => cursor,
        }
    }

    /// The feed can send nothing before the topics are known.
    pub async fn wait_for_kafka(node: &Node) {
        while node.partition_count().is_none() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}
