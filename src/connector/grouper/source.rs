//! A snapshot of Grouper's tables, in one read-only transaction.

use futures_util::future::BoxFuture;
use futures_util::{Stream, TryStreamExt};

use super::names::PUBLISHER;
use super::tables::{Tables, Whose};
use crate::config::GrouperConfig;
use crate::engine::{Composite, Sequenced};
use crate::snapshot::{Rows, Source, SourceError, Summary};
use crate::wire::pb::event::Change;

/// The snapshot source that reads Grouper's database.
pub struct GrouperSource(pub GrouperConfig);

async fn copy(
    mut found: impl Stream<Item = sqlx::Result<Change>> + Unpin,
    rows: &mut Rows,
) -> Result<(), SourceError> {
    while let Some(row) = found.try_next().await? {
        rows.push(row).await?;
    }
    Ok(())
}

impl Source for GrouperSource {
    fn read(self: Box<Self>, mut rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        Box::pin(async move {
            let mut tables = Tables::open(&self.0).await?;
            // The tables hold every change up to here, and those that wait for a number too.
            let last = tables.log_range().await?.and_then(|(_, last)| last.try_into().ok());
            copy(tables.folders(), &mut rows).await?;
            copy(tables.groups(None).map_ok(Change::GroupSaved), &mut rows).await?;
            let set = |(group, composite): (String, Composite<String>)| {
                Change::composite(&group, composite.operation, &composite.left, &composite.right)
            };
            copy(tables.composites(None).map_ok(set), &mut rows).await?;
            let assigned =
                |(attribute, owner): (String, _)| Change::assignment(true, &attribute, owner);
            copy(tables.assignments(None).map_ok(assigned), &mut rows).await?;
            copy(tables.additions(Whose::All), &mut rows).await?;
            let position = last.map(|sequence| Sequenced { publisher: PUBLISHER.into(), sequence });
            rows.finish().await.map(|()| Summary { position, ..Default::default() })
        })
    }
}
