//! A snapshot of Grouper's tables, in one read-only transaction.

use std::collections::HashSet;

use futures_util::future::BoxFuture;
use futures_util::{Stream, TryStreamExt};

use super::changed_ids::ChangedId;
use super::entry::Member;
use super::names::PUBLISHER;
use super::tables::{Tables, Whose};
use crate::config::GrouperConfig;
use crate::engine::{Composite, Sequenced, SubjectChange};
use crate::snapshot::{Rows, Source, SourceError, Summary};
use crate::wire::pb::{self, event::Change};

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

/// Gives a member the id that the change log knows them by. Under the new one they would be without
/// their exemptions, until the feed tells whose id that is.
fn take_back(unlogged: &[ChangedId], group: &str, subject: &mut pb::Subject) {
    for changed in unlogged.iter().rev() {
        let SubjectChange { former, present } = &changed.change;
        let has_moved = changed.group.as_ref().is_none_or(|moved| moved == group);
        if has_moved && present.source == subject.source && present.id == subject.id {
            subject.source = former.source.clone();
            subject.id = former.id.clone();
        }
    }
}

impl Source for GrouperSource {
    fn read(self: Box<Self>, mut rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        Box::pin(async move {
            let mut tables = Tables::open(&self.0.database_url).await?;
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
            let unlogged = tables.changed_ids_in_temp_table().await?;
            let presents: HashSet<_> =
                unlogged.iter().map(|changed| &*changed.change.present.id).collect();
            let added = |(member, mut subject): (Member, pb::Subject)| {
                if presents.contains(&*subject.id) {
                    take_back(&unlogged, &member.group, &mut subject);
                }
                std::future::ready(Ok(member.change(true, subject)))
            };
            copy(tables.members(Whose::All).try_filter_map(added), &mut rows).await?;
            let position = last.map(|sequence| Sequenced { publisher: PUBLISHER.into(), sequence });
            rows.finish().await.map(|()| Summary { position, ..Default::default() })
        })
    }
}
