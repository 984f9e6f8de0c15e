//! A snapshot of Grouper's tables, in one read-only transaction.

use futures_util::future::BoxFuture;
use futures_util::{Stream, TryStreamExt};

use super::entry::Member;
use super::names::PUBLISHER;
use super::tables::{Tables, Whose};
use super::watch::feed_cursor;
use crate::config::{GrouperConfig, Secret};
use crate::engine::{Composite, Sequenced};
use crate::ledger::{Ledger, LedgerError};
use crate::snapshot::{Rows, Source, SourceError, Summary};
use crate::wire::pb::{self, event::Change};

/// The snapshot source that reads Grouper's database.
pub struct GrouperSource {
    pub config: GrouperConfig,
    /// That of eligd's own database, which has the feed's cursor.
    pub ledger_url: Secret,
}

async fn copy(
    mut found: impl Stream<Item = sqlx::Result<Change>> + Unpin,
    rows: &mut Rows,
) -> Result<(), SourceError> {
    while let Some(row) = found.try_next().await? {
        rows.push(row).await?;
    }
    Ok(())
}

impl GrouperSource {
    async fn feed_cursor(&self) -> Result<Option<i64>, LedgerError> {
        let ledger = Ledger::open_if_current(self.ledger_url.expose()).await?;
        let cursor = feed_cursor(&ledger).await;
        ledger.close().await;
        cursor
    }
}

impl Source for GrouperSource {
    fn read(self: Box<Self>, mut rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        Box::pin(async move {
            let cursor = self
                .feed_cursor()
                .await
                .map_err(|error| SourceError::Invalid(error.to_string()))?;
            let mut tables = Tables::open(&self.config.database_url).await?;
            // The tables hold every change up to here, and those that wait for a number too.
            let last = tables.log_range().await?.map(|(_, last)| last);
            // But a change of id must be left to the feed, which alone can say whose id it was.
            let read_to = cursor.or(last).unwrap_or_default();
            let later_ids = tables.later_ids(read_to).await?;
            let covered = later_ids.first_sequence().map(|first| first - 1).or(last);

            copy(tables.folders(), &mut rows).await?;
            copy(tables.groups(None).map_ok(Change::GroupSaved), &mut rows).await?;
            let set = |(group, composite): (String, Composite<String>)| {
                Change::composite(&group, composite.operation, &composite.left, &composite.right)
            };
            copy(tables.composites(None).map_ok(set), &mut rows).await?;
            let assigned =
                |(attribute, owner): (String, _)| Change::assignment(true, &attribute, owner);
            copy(tables.assignments(None).map_ok(assigned), &mut rows).await?;
            let added = |(member, mut subject): (Member, pb::Subject)| {
                later_ids.take_back(read_to, &member.group, &mut subject);
                std::future::ready(Ok(member.change(true, subject)))
            };
            copy(tables.members(Whose::All).try_filter_map(added), &mut rows).await?;
            let sequence = covered.and_then(|sequence| sequence.try_into().ok());
            let position =
                sequence.map(|sequence| Sequenced { publisher: PUBLISHER.into(), sequence });
            rows.finish().await.map(|()| Summary { position, ..Default::default() })
        })
    }
}
