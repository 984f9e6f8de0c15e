//! The removals that Grouper's own feature has made, as closed cases.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use uuid::Uuid;

use super::error::{GrouperError, Result};
use super::tables::Tables;
use crate::config::Secret;
use crate::engine::{
    Case, CaseRecord, Failure, FoundBy, InputPartition, Managers, PartitionId, Person, Position,
    State, Subject, Why,
};
use crate::text::time;

/// The run that these cases belong to, by which they can be listed.
const RUN: &str = "grouper";
const TABLE: &str = "grouper_mship_req_change";

/// Grouper keeps only ids. Where a group, an attribute or a member has been deleted since, its id
/// stands for its name.
const NEXT_PAGE: &str = "SELECT r.id::bigint, r.group_id, COALESCE(g.name, r.group_id) AS group_name, \
        r.member_id, COALESCE(s.subject_source, 'unknown') AS source, \
        COALESCE(s.subject_id, r.member_id) AS subject, COALESCE(s.description, s.name, '') AS description, \
        to_char(r.the_timestamp, 'YYYY-MM-DD HH24:MI:SS.MS') AS local_time, r.engine, \
        COALESCE(r.config_id, '') AS requirement, COALESCE(n.name, r.attribute_def_name_id, '') AS attribute, \
        COALESCE(p.name, r.require_group_id, '') AS required \
    FROM grouper_mship_req_change r LEFT JOIN grouper_groups g ON g.id = r.group_id \
    LEFT JOIN grouper_members s ON s.id = r.member_id LEFT JOIN grouper_groups p ON p.id = r.require_group_id \
    LEFT JOIN grouper_attribute_def_name n ON n.id = r.attribute_def_name_id \
    WHERE r.id > $1 ORDER BY r.id LIMIT 2000";

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    group_id: String,
    group_name: String,
    member_id: String,
    source: String,
    subject: String,
    description: String,
    local_time: String,
    engine: String,
    requirement: String,
    attribute: String,
    required: String,
}

/// Reads Grouper's record a page at a time.
pub struct PastRemovals {
    tables: Tables,
    /// Grouper writes its own local time, with no zone.
    zone: TimeZone,
    last_id: i64,
}

impl PastRemovals {
    pub async fn open(url: &Secret, zone: TimeZone) -> Result<Self> {
        let mut tables = Tables::open(url).await?;
        if !tables.may_read(TABLE).await? {
            return Err(GrouperError::Unusable(format!(
                "the role cannot read {TABLE}; grant it SELECT on that table"
            )));
        }
        Ok(Self { tables, zone, last_id: i64::MIN })
    }

    /// Empty at the end.
    pub async fn next_page(&mut self) -> Result<Vec<Case>> {
        let query = sqlx::query_as(NEXT_PAGE).bind(self.last_id);
        let rows: Vec<Row> = query.fetch_all(self.tables.connection()).await?;
        self.last_id = rows.last().map_or(self.last_id, |row| row.id);
        rows.into_iter().map(|row| self.case(row)).collect()
    }

    fn case(&self, row: Row) -> Result<Case> {
        let at = row.local_time.parse::<DateTime>().and_then(|local| self.zone.to_timestamp(local));
        let at = at.map(time::from_timestamp).map_err(|error| {
            GrouperError::Unusable(format!(
                "row {} of {TABLE} has no usable time ({error}); correct it there",
                row.id
            ))
        })?;
        // The same row gives the same id, so that nothing is brought over twice.
        let name = format!("{TABLE}/{}/{}/{}", row.id, row.group_id, row.member_id);
        let failure = Failure {
            requirement: row.requirement.into(),
            attribute: row.attribute.into(),
            reason: format!("not a member of {}", row.required).into(),
            required: row.required.into(),
            why: Why::Outside,
            deadline: None,
            extended_from: None,
            left: None,
            near_miss: None,
            review: None,
        };
        let subject = Subject { source: row.source, id: row.subject };
        Ok(Case::from_record(CaseRecord {
            id: Uuid::new_v5(&Uuid::nil(), name.as_bytes()).to_string(),
            group_id: row.group_id.into(),
            group_name: row.group_name.into(),
            member: Person { subject, description: row.description, email: String::new() }.into(),
            managers: Managers::default(),
            failures: vec![failure],
            state: State::Confirmed,
            found_by: if row.engine == "F" { FoundBy::FullDaemon } else { FoundBy::ChangeLog },
            run: Some(RUN.into()),
            partition: PartitionId::FIRST,
            judged_offset: -1,
            cause: Position { partition: InputPartition::Structure, offset: -1 },
            opened_at: at,
            decided_at: Some(at),
            closed_at: Some(at),
            sends: 0,
            sent_at: None,
            reminded: false,
            hold: None,
            limit_at_grace: None,
            onset: None,
            grace_changes: 0,
            note: "removed by Grouper's own feature".into(),
        }))
    }
}
