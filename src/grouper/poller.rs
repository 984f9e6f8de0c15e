//! Reads Grouper's change-log table, on one instance at a time.

use super::feed::{Batch, Feed, Input};
use super::outlet::Outlet;
use super::tables::Tables;
use super::{BackOff, PUBLISHER, Result};
use crate::ledger::Job;
use crate::text::time;
use crate::wire::pb::{self, event::Change};

const BATCH: i64 = 2_000;

struct Table;

impl Input for Table {
    async fn next(
        self,
        tables: &mut Tables,
        outlet: &mut Outlet,
        cursor: i64,
        last: Option<i64>,
    ) -> Result<Batch> {
        if let Some(last) = last.filter(|&last| last < cursor) {
            outlet.doubt(&format!(
                "Grouper's change log ends at {last}, but was read up to {cursor}, so its database \
                 was restored or replaced; check grouper.database_url"
            ));
            outlet.mark(Change::SequenceReset(pb::SequenceReset { publisher: PUBLISHER.into() }));
            return Ok(Batch { entries: Vec::new(), cursor: last });
        }
        let mut batch = Batch { entries: Vec::new(), cursor };
        for (sequence, entry) in tables.entries_after(cursor, BATCH).await? {
            batch.cursor = sequence;
            match entry {
                Ok(entry) => batch.entries.push(entry),
                Err(problem) => outlet.doubt(&problem),
            }
        }
        Ok(batch)
    }
}

pub async fn run(mut feed: Feed) {
    Feed::wait_for_kafka(&feed.node).await;
    let mut back_off = BackOff::default();
    loop {
        match feed.take_lease().await {
            Ok(None) => tokio::time::sleep(time::duration(feed.config.poll_every.0)).await,
            Ok(Some(mut lease)) => {
                let Err(error) = follow(&mut feed, &mut lease, &mut back_off).await;
                // Another instance may have better luck. If this fails too, the lease lapses.
                lease.release(None).await.ok();
                back_off.after("grouper_feed", error).await;
            }
            Err(error) => back_off.after("grouper_feed", error).await,
        }
    }
}

async fn follow(
    feed: &mut Feed,
    lease: &mut Job,
    back_off: &mut BackOff,
) -> Result<std::convert::Infallible> {
    loop {
        let moved = feed.turn(lease, Table).await?;
        *back_off = BackOff::default();
        if !moved {
            lease.renew(None, time::now()).await?;
            tokio::time::sleep(time::duration(feed.config.poll_every.0)).await;
        }
    }
}
