//! Cases, to and from their rows.

use std::collections::BTreeSet;

use uuid::Uuid;

use super::case_steps::StepColumns;
use super::db::{Db, Ledger, args, column, json, rows};
use super::error::{LedgerError, Result};
use super::row::{Row, row, states_where};
use crate::engine::{
    Case, CaseRecord, ID_CHANGED, InputPartition, LATE_CONFIRMATION, Managers, Onset, PartitionId,
    Person, Position, State, Subject, WallTime,
};

/// A row of the table `cases`, as it is read.
#[derive(sqlx::FromRow)]
pub(super) struct CaseRow {
    pub id: String,
    pub at: i64,
    state: String,
    engine: String,
    run: Option<String>,
    group_id: String,
    group_name: String,
    pub subject_source: String,
    pub subject_id: String,
    description: String,
    email: String,
    managers: String,
    manager_list: Option<String>,
    failures: String,
    partition_number: i64,
    judged_offset: i64,
    cause_partition: i64,
    cause_offset: i64,
    opened_at: i64,
    decided_at: Option<i64>,
    closed_at: Option<i64>,
    sends: i64,
    sent_at: Option<i64>,
    reminded: i64,
    hold: Option<String>,
    suspect: Option<String>,
    note: String,
    pub outcome: Option<String>,
    pub restored_at: Option<i64>,
    pub restored_by: Option<String>,
    pub restored_because: Option<String>,
    began_at: Option<i64>,
    began_with: Option<String>,
    left_group: Option<String>,
    left_at: Option<i64>,
    grace_changes: i64,
    #[sqlx(flatten)]
    pub steps: StepColumns,
    /// Selected for listings only.
    #[sqlx(default)]
    pub flag: Option<String>,
}

impl CaseRow {
    pub fn into_case(self) -> Result<Case> {
        let subject = Subject { source: self.subject_source, id: self.subject_id };
        let cause_partition = InputPartition::from(self.cause_partition as i32);
        let left = self.left_group.map(Into::into).zip(self.left_at.map(WallTime::from_millis));
        let onset = self.began_at.zip(self.began_with).map(|(at, what)| Onset {
            at: WallTime::from_millis(at),
            what: what.into(),
            left,
        });
        let managers = match self.manager_list {
            Some(id) => Managers::Stored(id.into()),
            None => Managers::Listed(serde_json::from_str(&self.managers)?),
        };
        Ok(Case::from_record(CaseRecord {
            id: self.id,
            group_id: self.group_id.into(),
            group_name: self.group_name.into(),
            member: Person { subject, description: self.description, email: self.email }.into(),
            managers,
            failures: serde_json::from_str(&self.failures)?,
            state: self.state.parse()?,
            found_by: self.engine.parse()?,
            run: self.run.map(Into::into),
            partition: PartitionId::new(self.partition_number as i32),
            judged_offset: self.judged_offset,
            cause: Position { partition: cause_partition, offset: self.cause_offset },
            opened_at: WallTime::from_millis(self.opened_at),
            onset: onset.map(Box::new),
            grace_changes: self.grace_changes as u32,
            decided_at: self.decided_at.map(WallTime::from_millis),
            closed_at: self.closed_at.map(WallTime::from_millis),
            sends: self.sends as u32,
            sent_at: self.sent_at.map(WallTime::from_millis),
            reminded: self.reminded != 0,
            hold: self.hold.map(Into::into),
            limit_at_grace: self.suspect.as_deref().map(serde_json::from_str).transpose()?,
            note: self.note.into(),
        }))
    }
}

/// A case as it is written. Any step that it has just reached gets the time `now`.
pub(super) fn to_row(case: &Case, now: WallTime) -> Result<Row<'_, 38>> {
    debug_assert!(!case.is_due(), "the failsafe has not judged {case:?}");
    let Person { subject, description, email } = &*case.member;
    // A unique index on this allows a membership one open case. It is a hash because the three ids
    // together could outgrow an index entry.
    let mut open_pair = None;
    if case.state.is_open() && case.closed_at.is_none() {
        let membership = [&*case.group_id, &subject.source, &subject.id].join("\0");
        open_pair = Some(Uuid::new_v5(&Uuid::nil(), membership.as_bytes()).to_string());
    }
    let onset = case.onset.as_deref();
    let left = onset.and_then(|onset| onset.left.as_ref());
    let now_if = |has_reached: bool| if has_reached { Some(now) } else { None };
    Ok(row! {
        id: &case.id,
        open_pair: open_pair,
        at: case.decided_at.unwrap_or(case.opened_at),
        state: <&str>::from(case.state),
        engine: <&str>::from(case.found_by),
        run: case.run.as_deref(),
        group_id: &case.group_id,
        group_name: &case.group_name,
        subject_source: &subject.source,
        subject_id: &subject.id,
        description: description,
        email: email,
        managers: json(&case.managers.listed())?,
        manager_list: case.managers.stored_id(),
        requirements: format!(",{},", case.requirements().join(",")),
        failures: json(&case.failures)?,
        hold: case.hold.as_deref(),
        suspect: case.limit_at_grace.as_ref().map(json).transpose()?,
        note: &case.note,
        partition_number: case.partition,
        judged_offset: case.judged_offset,
        cause_partition: case.cause.partition,
        cause_offset: case.cause.offset,
        opened_at: case.opened_at,
        decided_at: case.decided_at,
        closed_at: case.closed_at,
        sends: case.sends,
        sent_at: case.sent_at,
        reminded: case.reminded,
        began_at: onset.map(|onset| onset.at),
        began_with: onset.map(|onset| onset.what.as_str()),
        left_group: left.map(|(group, _)| group.as_str()),
        left_at: left.map(|&(_, at)| at),
        grace_until: case.grace_until(),
        grace_changes: case.grace_changes,
        found_at: case.opened_at,
        grace_at: now_if(case.state == State::Grace),
        held_at: now_if(case.state == State::Held),
    })
}

/// The columns that the engine can change in a stored case, besides its state.
const CHANGING: [&str; 23] = [
    "email",
    "grace_until",
    "grace_changes",
    "open_pair",
    "at",
    "engine",
    "run",
    "group_name",
    "managers",
    "manager_list",
    "requirements",
    "failures",
    "hold",
    "suspect",
    "note",
    "cause_partition",
    "cause_offset",
    "opened_at",
    "decided_at",
    "closed_at",
    "sends",
    "sent_at",
    "reminded",
];

/// The columns that keep the first value that they are given.
const SET_ONCE: [&str; 6] =
    ["began_at", "began_with", "left_group", "left_at", "grace_at", "held_at"];

/// The relay and a rollback also write the state, and the engine knows of neither. So a published
/// case stays published, and one that was rolled back is left alone.
fn update_if_stored() -> String {
    let changes = CHANGING.map(|column| format!("{column} = excluded.{column}")).join(", ");
    let firsts = SET_ONCE
        .map(|column| format!("{column} = COALESCE(cases.{column}, excluded.{column})"))
        .join(", ");
    format!(
        "ON CONFLICT (id) DO UPDATE SET {changes}, {firsts}, \
         state = CASE WHEN cases.state = '{published}' AND excluded.state = '{decided}' \
            THEN cases.state ELSE excluded.state END \
         WHERE cases.restored_at IS NULL",
        published = State::Published,
        decided = State::Decided,
    )
}

impl Db {
    pub(super) async fn case(&mut self, id: &str) -> Result<Case> {
        let found: Vec<CaseRow> = self.all("SELECT * FROM cases WHERE id = $1", args![id]).await?;
        let missing =
            || LedgerError::NotFound(format!("no case has the id {id}; see `eligd removals`"));
        found.into_iter().next().ok_or_else(missing)?.into_case()
    }

    /// No case may be there twice. False if a rollback had already ended one of them.
    pub(super) async fn put_cases(&mut self, cases: Vec<&Case>, now: WallTime) -> Result<bool> {
        let rows = cases.into_iter().map(|case| to_row(case, now)).collect::<Result<Vec<_>>>()?;
        Ok(self.insert("cases", &rows, &update_if_stored()).await? == rows.len() as u64)
    }

    /// Stores held cases that have just been decided, far quicker than writing them whole. False
    /// if one was held no longer.
    pub(super) async fn release_cases(&mut self, cases: Vec<&Case>) -> Result<bool> {
        let sql = format!(
            "UPDATE cases SET state = '{}', at = $2, decided_at = $2, sent_at = $2, sends = 1 \
             WHERE id AMONG($1) AND state = '{}'",
            State::Decided,
            State::Held,
        );
        for at_one_time in cases.chunk_by(|left, right| left.sent_at == right.sent_at) {
            let ids = rows(at_one_time.iter().map(|case| &case.id))?;
            if self.run(&sql, args![ids, at_one_time[0].sent_at]).await? != at_one_time.len() as u64
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The cases that an owner of these partitions must keep in mind: the open ones, and the
    /// cancelled ones that can still be confirmed.
    pub(super) async fn open_cases(
        &mut self,
        partitions: &[PartitionId],
        now: WallTime,
    ) -> Result<Vec<Case>> {
        let own = "partition_number IN (SELECT CAST(value ->> 0 AS BIGINT) FROM EACH($1))";
        let cancelled = format!(
            "closed_at > $2 AND state = '{}' AND sends > 0 AND {own} AND note <> $3",
            State::Cancelled
        );
        // Once a later case exists for a membership, its end is that case's doing.
        let sql = format!(
            "SELECT * FROM cases WHERE open_pair IS NOT NULL AND {own} UNION ALL \
             SELECT * FROM cases WHERE {cancelled} AND id IN (SELECT id FROM \
                 (SELECT id, closed_at, MAX(opened_at) OVER (PARTITION BY subject_source, subject_id, group_id \
                     ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE CURRENT ROW) AS other_opened_at \
                 FROM cases WHERE subject_id IN (SELECT subject_id FROM cases WHERE {cancelled})) AS each_case \
                 WHERE other_opened_at IS NULL OR other_opened_at < closed_at) \
             ORDER BY opened_at, id"
        );
        let args = args![column(partitions)?, now - LATE_CONFIRMATION, ID_CHANGED];
        self.all::<CaseRow>(&sql, args).await?.into_iter().map(CaseRow::into_case).collect()
    }
}

impl Ledger {
    pub async fn case(&self, id: &str) -> Result<Case> {
        self.read().await?.case(id).await
    }

    /// Which of these removals are still wanted.
    pub async fn still_wanted(&self, cases: Vec<&str>) -> Result<BTreeSet<String>> {
        let wanted = states_where(State::awaits_confirmation);
        let sql = format!(
            "SELECT (SELECT id FROM cases WHERE id = value ->> 0 AND state IN {wanted}) FROM EACH($1)"
        );
        let found: Vec<(Option<String>,)> =
            self.read().await?.all(&sql, vec![column(cases)?]).await?;
        Ok(found.into_iter().filter_map(|(id,)| id).collect())
    }

    /// Takes the write lock, so that a commit whose outcome is unknown has ended first.
    pub async fn open_cases(&self, partitions: &[PartitionId], now: WallTime) -> Result<Vec<Case>> {
        self.write().await?.commit().await?;
        self.read().await?.open_cases(partitions, now).await
    }
}
