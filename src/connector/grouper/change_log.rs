//! Grouper's change-log table. Which column holds which value differs by version, so each entry
//! is read through its type's labels.

use std::collections::HashSet;

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;

use super::entry::{Entry, Fields, Stamp};
use super::tables::Tables;
use crate::engine::Millis;

const ENTRIES: &str =
    "grouper_change_log_entry e JOIN grouper_change_log_type t ON t.id = e.change_log_type_id";

/// A flattened entry bears the time of the change behind it. This leaves room for error.
const NEARBY_MICROS: i64 = 60_000_000;

fn each_column(text: impl Fn(String) -> String, separator: &str) -> String {
    (1..=12).map(|number| text(format!("string{number:02}"))).collect::<Vec<_>>().join(separator)
}

/// The value that an entry has under a label.
pub fn labelled(label: &str) -> String {
    format!(
        "CASE '{label}' {} END",
        each_column(|column| format!("WHEN t.label_{column} THEN e.{column}"), " ")
    )
}

pub fn is_membership() -> String {
    format!("t.change_log_category = 'membership' AND {} = 'members'", labelled("fieldName"))
}

fn is_non_flattened() -> String {
    format!("{} AND {} IS DISTINCT FROM 'flattened'", is_membership(), labelled("membershipType"))
}

/// True of an entry `e` that comes of a link between two groups, whose own entry has the same time.
/// The job that mends the point-in-time tables writes these although no membership has changed.
const COMES_OF_A_LINK: &str = "EXISTS (SELECT 1 FROM ( \
        SELECT change_log_type_id FROM grouper_change_log_entry WHERE created_on = e.created_on \
        UNION ALL SELECT change_log_type_id FROM grouper_change_log_entry_temp WHERE created_on = e.created_on \
    ) cause JOIN grouper_change_log_type kind ON kind.id = cause.change_log_type_id \
    WHERE kind.change_log_category = 'groupSet')";

/// The milliseconds since a time in microseconds. It is 0 for null.
fn age(micros: &str) -> String {
    format!("GREATEST(extract(epoch FROM now()) * 1000 - {micros} / 1000, 0)::bigint")
}

type Row = (i64, Option<i64>, String, String, Vec<Option<String>>, Vec<Option<String>>);

/// An entry, or what is wrong with it.
fn entry((sequence, micros, category, action, labels, values): Row) -> Result<Entry, String> {
    let value = |name: &str| {
        values.get(labels.iter().position(|label| label.as_deref() == Some(name))?)?.clone()
    };
    let verb = action.split(char::is_uppercase).next().unwrap_or_default();
    let fact = Fields(&value).fact(&category.to_lowercase(), verb).map_err(|lack| {
        format!(
            "entry {sequence} of Grouper's change log, {action}, has no {lack}; \
             check its labels in grouper_change_log_type"
        )
    })?;
    Ok(Entry { stamp: Stamp { sequence: Some(sequence), micros }, fact })
}

impl Tables {
    /// The lowest and the highest sequence number, unless the log is empty.
    pub async fn log_range(&mut self) -> sqlx::Result<Option<(i64, i64)>> {
        let sql = "SELECT MIN(sequence_number)::bigint, MAX(sequence_number)::bigint \
                   FROM grouper_change_log_entry";
        let (first, last): (Option<i64>, _) =
            sqlx::query_as(sql).fetch_one(self.connection()).await?;
        Ok(first.zip(last))
    }

    /// The next entries, each with its sequence number.
    pub async fn entries_after(
        &mut self,
        sequence: i64,
        limit: i64,
    ) -> sqlx::Result<Vec<(i64, Result<Entry, String>)>> {
        let sql = format!(
            "SELECT e.sequence_number::bigint, e.created_on::bigint, t.change_log_category, \
                t.action_name, ARRAY[{}]::text[], ARRAY[{}]::text[] \
             FROM {ENTRIES} WHERE e.sequence_number > $1 ORDER BY e.sequence_number LIMIT $2",
            each_column(|column| format!("t.label_{column}"), ", "),
            each_column(|column| format!("e.{column}"), ", "),
        );
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql)).bind(sequence).bind(limit);
        let rows = query.fetch_all(self.connection()).await?;
        Ok(rows.into_iter().map(|row| (row.0, entry(row))).collect())
    }

    pub async fn last_membership_entry(&mut self) -> sqlx::Result<Option<Stamp>> {
        let sql = format!(
            "SELECT e.sequence_number::bigint, e.created_on::bigint FROM {ENTRIES} WHERE {} \
             AND NOT {COMES_OF_A_LINK} ORDER BY e.sequence_number DESC LIMIT 1",
            is_membership()
        );
        let found = sqlx::query_as(AssertSqlSafe(sql)).fetch_optional(self.connection()).await?;
        Ok(found.map(|(sequence, micros)| Stamp { sequence, micros }))
    }

    /// The first and the last of these flattened entries that should have an immediate one beside it.
    pub async fn ends_of_flattened(&mut self, mut stamps: Vec<Stamp>) -> sqlx::Result<Vec<Stamp>> {
        if stamps.is_empty() {
            return Ok(stamps);
        }
        // A link's many entries share their time, which is then looked up once.
        let sql = format!(
            "SELECT unnest(sequences) FROM (SELECT created_on, array_agg(sequence_number::bigint) AS sequences \
                FROM grouper_change_log_entry WHERE sequence_number = ANY($1) GROUP BY created_on) e \
             WHERE {COMES_OF_A_LINK}"
        );
        let sequences: Vec<_> = stamps.iter().filter_map(|stamp| stamp.sequence).collect();
        let query = sqlx::query_scalar::<_, i64>(AssertSqlSafe(sql)).bind(sequences);
        let of_links: HashSet<i64> = query.fetch(self.connection()).try_collect().await?;
        stamps.retain(|stamp| stamp.sequence.is_none_or(|sequence| !of_links.contains(&sequence)));
        let last = stamps.pop();
        Ok(stamps.first().copied().into_iter().chain(last).collect())
    }

    /// How long the oldest change has waited in the temp table.
    pub async fn wait_in_temp_table(&mut self) -> sqlx::Result<Millis> {
        let sql = format!("SELECT {} FROM grouper_change_log_entry_temp", age("MIN(created_on)"));
        sqlx::query_scalar(AssertSqlSafe(sql)).fetch_one(self.connection()).await
    }

    /// How long ago the first membership after this entry changed.
    pub async fn wait_after(&mut self, sequence: i64) -> sqlx::Result<Millis> {
        let first = format!(
            "(SELECT e.created_on FROM {ENTRIES} WHERE e.sequence_number > $1 AND {} \
              ORDER BY e.sequence_number LIMIT 1)",
            is_non_flattened()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(format!("SELECT {}", age(&first))));
        query.bind(sequence).fetch_one(self.connection()).await
    }

    /// Whether Grouper was logging immediate memberships when it wrote this entry. It writes a
    /// change's flattened entries first, and until it is done the change stays in the temp table.
    pub async fn logs_immediate(&mut self, stamp: Stamp) -> sqlx::Result<bool> {
        let sql = format!(
            "SELECT EXISTS (SELECT 1 FROM {ENTRIES} WHERE {} \
                    AND e.created_on BETWEEN made.at - {NEARBY_MICROS} AND made.at + {NEARBY_MICROS}) \
                OR EXISTS (SELECT 1 FROM grouper_change_log_entry_temp WHERE created_on <= made.at) \
             FROM (SELECT COALESCE(MAX(created_on)::bigint, $2) AS at \
                FROM grouper_change_log_entry WHERE sequence_number = $1) made",
            is_non_flattened()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql)).bind(stamp.sequence).bind(stamp.micros);
        query.fetch_one(self.connection()).await
    }

    /// Whether an immediate or composite membership changed strictly between two entries.
    pub async fn has_memberships_between(&mut self, after: i64, before: i64) -> sqlx::Result<bool> {
        let sql = format!(
            "SELECT EXISTS (SELECT 1 FROM {ENTRIES} \
                WHERE e.sequence_number > $1 AND e.sequence_number < $2 AND {})",
            is_non_flattened()
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql)).bind(after).bind(before);
        query.fetch_one(self.connection()).await
    }
}
