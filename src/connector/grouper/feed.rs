//! Grouper's changes, read from its change-log table or posted by its ESB publisher.

use std::sync::Arc;

use super::entry::Entry;
use super::error::{GrouperError, Result};
use super::names::{FEED_JOB, PUBLISHER};
use super::tables::Tables;
use super::translate::translate;
use crate::config::GrouperConfig;
use crate::connector::feed::{ChangeSource, FeedNames};
use crate::connector::outlet::Outlet;
use crate::service::Instance;
use crate::wire::pb::{self, event::Change};

pub const NAMES: FeedNames = FeedNames {
    job: FEED_JOB,
    work: crate::service::Work::GrouperFeed,
    when_silent: "Grouper's database has stopped answering",
    when_started: "following Grouper's change log",
};

const ENTRIES_PER_TURN: i64 = 2_000;

const FIRST_START: &str = "the Grouper feed has started at the end of the change log, \
                           so it knows nothing of earlier changes";

pub fn outlet(instance: &Arc<Instance>) -> Outlet {
    Outlet::new(instance.clone(), "Grouper's change log")
}

/// Some entries, and the last sequence number that they deal with.
struct Batch {
    entries: Vec<Entry>,
    cursor: i64,
}

/// Turns the change log into events. Its cursor is a sequence number.
pub struct GrouperChanges {
    instance: Arc<Instance>,
    config: GrouperConfig,
    /// Kept between turns, outside any transaction. A failure leaves none.
    tables: Option<Tables>,
    /// The entries for the next turn. Without any, it reads the table.
    posted: Option<Vec<Entry>>,
}

impl GrouperChanges {
    pub fn new(instance: &Arc<Instance>, config: &GrouperConfig) -> Self {
        Self { instance: instance.clone(), config: config.clone(), tables: None, posted: None }
    }

    pub fn post(&mut self, entries: Vec<Entry>) {
        self.posted = Some(entries);
    }
}

impl ChangeSource for GrouperChanges {
    type Error = GrouperError;

    async fn read(&mut self, stored: Option<&str>, outlet: &mut Outlet) -> Result<String> {
        let posted = self.posted.take();
        let mut tables = Tables::resume(self.tables.take(), &self.config.database_url).await?;
        let range = tables.log_range().await?;
        let cursor = resume(stored.and_then(|text| text.parse().ok()), range, outlet);
        let batch = match posted {
            Some(entries) => take_posted(entries, cursor, &mut tables, outlet).await?,
            None => read_table(cursor, range, &mut tables, outlet).await?,
        };
        translate(&batch.entries, &self.instance.config(), &mut tables, outlet).await?;
        tables.end().await?;
        self.tables = Some(tables);
        Ok(batch.cursor.to_string())
    }
}

/// Where to go on from, with a doubt if anything before that was never read. `range` has the
/// table's first and last sequence numbers.
fn resume(stored: Option<i64>, range: Option<(i64, i64)>, outlet: &mut Outlet) -> i64 {
    match (stored, range) {
        (None, _) => {
            outlet.doubt(FIRST_START);
            range.map_or(0, |(_, last)| last)
        }
        (Some(cursor), Some((first, _))) if first - 1 > cursor => {
            outlet.doubt(&format!(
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

async fn read_table(
    cursor: i64,
    range: Option<(i64, i64)>,
    tables: &mut Tables,
    outlet: &mut Outlet,
) -> Result<Batch> {
    if let Some((_, last)) = range
        && last < cursor
    {
        outlet.doubt(&format!(
            "Grouper's change log ends at {last}, but was read up to {cursor}, so its database \
             was restored or replaced; check grouper.database_url"
        ));
        outlet
            .push_marker(Change::SequenceReset(pb::SequenceReset { publisher: PUBLISHER.into() }));
        return Ok(Batch { entries: Vec::new(), cursor: last });
    }
    let mut batch = Batch { entries: Vec::new(), cursor };
    for (sequence, entry) in tables.entries_after(cursor, ENTRIES_PER_TURN).await? {
        batch.cursor = sequence;
        match entry {
            Ok(entry) => batch.entries.push(entry),
            Err(problem) => outlet.doubt(&problem),
        }
    }
    Ok(batch)
}

async fn take_posted(
    entries: Vec<Entry>,
    mut cursor: i64,
    tables: &mut Tables,
    outlet: &mut Outlet,
) -> Result<Batch> {
    let mut skipped = None;
    for entry in &entries {
        let Some(sequence) = entry.stamp.sequence else { continue };
        // Gaps are ordinary, since the publisher leaves some kinds of entry out.
        if sequence - 1 > cursor && tables.has_memberships_between(cursor, sequence).await? {
            skipped = Some((cursor, sequence));
        }
        cursor = cursor.max(sequence);
    }
    if let Some((after, before)) = skipped {
        outlet.doubt(&format!(
            "the ESB publisher skipped memberships between entries {after} and {before}; \
             remove changeLog.consumer.NAME.elfilter from grouper-loader.properties"
        ));
    }
    Ok(Batch { entries, cursor })
}
