//! Finds changed subject ids in the change log, where no single entry tells of one.
//!
//! - If the new id is unknown to Grouper, the member's row is updated. There is one entry for the id
//!   and one for the source, and an ESB message has the old value of neither.
//! - If the new id has a row already, the two are merged. Each membership that moves is logged as a
//!   delete and an add, which share that membership's id.

use std::collections::HashMap;

use sqlx::AssertSqlSafe;

use super::change_log::{is_membership, labelled};
use super::tables::Tables;
use crate::engine::{Subject, SubjectChange};
use crate::wire::pb;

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

/// Pairs each entry with the one before or after it that has the same id, and gives the changes of
/// which `wanted` is true, in order. A new id is logged before a new source.
fn changes_among(entries: &str, wanted: &str) -> String {
    format!(
        "WITH entries AS MATERIALIZED ({entries}), paired AS (SELECT *, \
                lead(created_on) OVER same_id - created_on < {TOGETHER_MICROS} AS is_next_near, \
                created_on - lag(created_on) OVER same_id < {TOGETHER_MICROS} AS is_last_near, \
                lead(action) OVER same_id AS next_action, lead(member_row) OVER same_id AS next_row, \
                lead(source) OVER same_id AS next_source, lag(source) OVER same_id AS last_source, \
                lead(subject) OVER same_id AS next_subject, lag(subject) OVER same_id AS last_subject, \
                lead(property) OVER same_id AS next_property, lag(property) OVER same_id AS last_property, \
                lead(old) OVER same_id AS next_old, lag(old) OVER same_id AS last_old \
            FROM entries WINDOW same_id AS (PARTITION BY id ORDER BY created_on)) \
         SELECT sequence, created_on, source, subject, id AS member_row, NULL AS moved_group, \
            CASE WHEN property = 'subjectSourceId' THEN old \
                WHEN is_next_near AND next_property = 'subjectSourceId' AND next_subject = subject \
                    AND next_source = source THEN next_old ELSE source END AS former_source, \
            CASE WHEN property = 'subjectId' THEN old \
                WHEN is_last_near AND last_property = 'subjectId' AND last_subject = subject \
                    AND last_source = source THEN last_old ELSE subject END AS former_id \
         FROM paired WHERE action = 'updateMember' AND {wanted} \
         UNION ALL \
         SELECT sequence, created_on, next_source, next_subject, next_row, moved_group, source, subject \
         FROM paired WHERE action = 'deleteMembership' AND is_next_near AND next_action = 'addMembership' \
            AND next_row <> member_row AND {wanted} \
         ORDER BY 1, 2"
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
        let sql = changes_among(&entries, "sequence BETWEEN $1 AND $2");
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql)).bind(first).bind(last);
        Ok(changes_in(query.fetch_all(self.connection()).await?))
    }

    /// All after this entry, also those in the temp table.
    pub async fn later_ids(&mut self, sequence: i64) -> sqlx::Result<LaterIds> {
        let entries = format!(
            "{} AND e.sequence_number > $1 - {MOST_BETWEEN} UNION ALL {}",
            candidates("grouper_change_log_entry", "e.sequence_number"),
            candidates("grouper_change_log_entry_temp", "NULL"),
        );
        let sql = changes_among(&entries, "(sequence > $1 OR sequence IS NULL)");
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql)).bind(sequence);
        let changes = changes_in(query.fetch_all(self.connection()).await?);
        let mut places = HashMap::<_, Vec<_>>::new();
        for (place, changed) in changes.iter().enumerate() {
            places.entry(changed.change.present.id.clone()).or_default().push(place);
        }
        Ok(LaterIds { changes, places })
    }
}

fn changes_in(rows: Vec<Row>) -> Vec<ChangedId> {
    let mut changes: Vec<ChangedId> = rows.into_iter().map(Into::into).collect();
    changes.retain(|changed| changed.change.former != changed.change.present);
    changes
}

/// Changes of id that the tables show, and that eligd has yet to hear of. Under a new id, a member
/// would be without their exemptions, graces and holds. So what is read from the tables is published
/// under the id that eligd knows.
pub struct LaterIds {
    /// In order.
    changes: Vec<ChangedId>,
    /// For each new id, the places of its changes.
    places: HashMap<String, Vec<usize>>,
}

impl LaterIds {
    /// One change has several entries, and the first brings all of it.
    pub fn note_followed(&mut self, followed: &ChangedId) {
        let mut places = self.places.get(&followed.change.present.id).into_iter().flatten();
        let Some(&first) = places.find(|&&place| self.changes[place].sequence == followed.sequence)
        else {
            return;
        };
        for changed in
            self.changes[first..].iter_mut().take_while(|changed| changed.change == followed.change)
        {
            changed.sequence = followed.sequence;
        }
    }

    /// The first that is in the change log.
    pub fn first_sequence(&self) -> Option<i64> {
        self.changes.first()?.sequence
    }

    /// Gives a member of a group the id that they had just after the entry `sequence`.
    pub fn take_back(&self, sequence: i64, group: &str, subject: &mut pb::Subject) {
        let mut before = self.changes.len();
        while let Some(place) = self.last_change_to(subject, group, before) {
            let changed = &self.changes[place];
            if changed.sequence.is_some_and(|own| own <= sequence) {
                return;
            }
            subject.source = changed.change.former.source.clone();
            subject.id = changed.change.former.id.clone();
            before = place;
        }
    }

    fn last_change_to(&self, subject: &pb::Subject, group: &str, before: usize) -> Option<usize> {
        self.places.get(&subject.id)?.iter().copied().rfind(|&place| {
            let changed = &self.changes[place];
            place < before
                && changed.change.present.source == subject.source
                && changed.group.as_ref().is_none_or(|moved| moved == group)
        })
    }
}
