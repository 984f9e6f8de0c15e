//! Finds changed subject ids in the change log, where no single entry tells of one.
//!
//! - If the new id is unknown to Grouper, the member's row is updated. There is one entry for the id
//!   and one for the source, and an ESB message has the old value of neither.
//! - If the new id has a row already, the two are merged. Each membership that moves is logged as a
//!   delete and an add, which share that membership's id.

use sqlx::AssertSqlSafe;

use super::change_log::{is_membership, labelled};
use super::tables::Tables;
use crate::engine::{Subject, SubjectChange};

/// The entries of one change are written within this time.
const TOGETHER_MICROS: i64 = 5_000_000;
/// Flattened entries stand between them, but no more than this.
const MOST_BETWEEN: i64 = 2_000;

/// One entry that is part of a change of id.
pub struct ChangedId {
    /// Unset while it is in the temp table.
    pub sequence: Option<i64>,
    pub change: SubjectChange,
    /// The id of the member's row afterwards.
    pub row: String,
    /// In a merge, the group whose membership has moved.
    pub group: Option<String>,
}

#[derive(sqlx::FromRow)]
struct Row {
    sequence: Option<i64>,
    former_source: String,
    former_id: String,
    source: String,
    subject: String,
    member_row: String,
    moved_group: Option<String>,
}

impl From<Row> for ChangedId {
    fn from(row: Row) -> Self {
        let former = Subject { source: row.former_source, id: row.former_id };
        let present = Subject { source: row.source, id: row.subject };
        let change = SubjectChange { former, present };
        Self { sequence: row.sequence, change, row: row.member_row, group: row.moved_group }
    }
}

/// The entries of a table that may be part of a change of id, with their values named.
fn candidates(table: &str, sequence: &str) -> String {
    let [id, subject, source, member_source, member_row, group, property, old, kind] = [
        "id",
        "subjectId",
        "sourceId",
        "subjectSourceId",
        "memberId",
        "groupId",
        "propertyChanged",
        "propertyOldValue",
        "membershipType",
    ]
    .map(labelled);
    format!(
        "SELECT {sequence}::bigint AS sequence, e.created_on, t.action_name AS action, {id} AS id, \
            {subject} AS subject, COALESCE({source}, {member_source}) AS source, \
            {member_row} AS member_row, {group} AS moved_group, {property} AS property, {old} AS old \
         FROM {table} e JOIN grouper_change_log_type t ON t.id = e.change_log_type_id \
         WHERE (t.action_name = 'updateMember' AND {property} IN ('subjectId', 'subjectSourceId') \
            OR {} AND {kind} = 'immediate')",
        is_membership()
    )
}

/// Joins the entries that belong together, and gives those of which `wanted` is true, in order.
fn changes_among(entries: &str, wanted: &str) -> String {
    let is_together =
        format!("other.id = own.id AND abs(other.created_on - own.created_on) < {TOGETHER_MICROS}");
    // The nearest, in case the id has changed twice within that time.
    let former = |property: &str, unchanged: &str| {
        format!(
            "COALESCE((SELECT other.old FROM updates other WHERE {is_together} \
                AND other.property = '{property}' AND (other.subject, other.source) = (own.subject, own.source) \
                ORDER BY abs(other.created_on - own.created_on) LIMIT 1), own.{unchanged})"
        )
    };
    format!(
        "WITH entries AS MATERIALIZED ({entries}), \
            updates AS MATERIALIZED (SELECT * FROM entries WHERE action = 'updateMember') \
         SELECT own.sequence, own.created_on, {} AS former_source, {} AS former_id, own.source, \
            own.subject, own.id AS member_row, NULL AS moved_group FROM updates own WHERE {wanted} \
         UNION ALL \
         SELECT own.sequence, own.created_on, own.source, own.subject, other.source, other.subject, \
            other.member_row, own.moved_group \
         FROM (SELECT *, lead(created_on) OVER (PARTITION BY id ORDER BY created_on) AS next_at FROM entries) own \
         JOIN entries other ON {is_together} AND other.created_on = own.next_at \
         WHERE own.action = 'deleteMembership' AND other.action = 'addMembership' \
            AND other.member_row <> own.member_row AND {wanted} \
         ORDER BY 1, 2",
        former("subjectSourceId", "source"),
        former("subjectId", "subject"),
    )
}

impl Tables {
    /// Among the entries from `first` to `last`.
    pub async fn changed_ids(&mut self, first: i64, last: i64) -> sqlx::Result<Vec<ChangedId>> {
        // The other half of a change may lie outside, or be in the temp table still.
        let entries = format!(
            "{} AND e.sequence_number BETWEEN $1 - {MOST_BETWEEN} AND $2 + {MOST_BETWEEN} \
             UNION ALL {} AND e.created_on < {TOGETHER_MICROS} + \
                (SELECT created_on FROM grouper_change_log_entry WHERE sequence_number = $2)",
            candidates("grouper_change_log_entry", "e.sequence_number"),
            candidates("grouper_change_log_entry_temp", "NULL"),
        );
        let sql = changes_among(&entries, "own.sequence BETWEEN $1 AND $2");
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql)).bind(first).bind(last);
        Ok(changes_in(query.fetch_all(self.connection()).await?))
    }

    /// Those that the tables show already, and the change log does not yet.
    pub async fn changed_ids_in_temp_table(&mut self) -> sqlx::Result<Vec<ChangedId>> {
        let sql = changes_among(&candidates("grouper_change_log_entry_temp", "NULL"), "TRUE");
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql));
        Ok(changes_in(query.fetch_all(self.connection()).await?))
    }
}

fn changes_in(rows: Vec<Row>) -> Vec<ChangedId> {
    let mut changes: Vec<ChangedId> = rows.into_iter().map(Into::into).collect();
    changes.retain(|changed| changed.change.former != changed.change.present);
    changes
}
