//! The removal record, as people and programs read it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::case_steps::CaseSteps;
use super::cases::CaseRow;
use super::db::{Conditions, Ledger, args};
use super::error::Result;
use super::flags::RAISED_FLAG;
use super::page::{Listed, Page, Paging};
use super::removal_filter::RemovalFilter;
use super::row::states_where;
use super::runs::stream_id;
use crate::engine::{FoundBy, InputPartition, Millis, Position, State, Subject, WallTime};
use crate::text::time::Time;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TopicPosition {
    /// `memberships` or `structure`.
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
}

impl std::fmt::Display for TopicPosition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}@{}", self.topic, self.partition, self.offset)
    }
}

impl From<Position> for TopicPosition {
    fn from(Position { partition, offset }: Position) -> Self {
        let (topic, partition) = match partition {
            InputPartition::Structure => ("structure", 0),
            InputPartition::Memberships(partition) => ("memberships", partition.number()),
        };
        Self { topic: topic.into(), partition, offset }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Removal {
    /// Also the id of its `remove` command.
    pub id: String,
    /// When it was decided, or else when its case opened.
    pub at: Time,
    pub state: State,
    pub group: String,
    pub group_id: String,
    pub subject: Subject,
    pub description: String,
    pub requirements: Vec<String>,
    /// For each requirement, its group or folder.
    pub required_groups: Vec<String>,
    pub attributes: Vec<String>,
    pub reason: String,
    pub engine: FoundBy,
    pub run: String,
    /// The event behind it.
    pub position: TopicPosition,
    /// When its grace ends.
    pub deadline: Option<Time>,
    pub hold: Option<String>,
    /// How often its command was queued.
    pub sends: u32,
    pub closed_at: Option<Time>,
    /// Why it was cancelled.
    pub note: String,
    /// What the receiver of its last command reported.
    pub outcome: Option<String>,
    pub restored_at: Option<Time>,
    pub restored_by: Option<String>,
    pub restored_because: Option<String>,
    /// Why it seems to have been wrong, until it is undone or the flag is dismissed.
    pub flag: Option<String>,
    /// A near twin of the member, or of one of their groups, that would meet the requirement.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub near_miss: Option<String>,
    pub steps: CaseSteps,
}

impl Listed for CaseRow {
    type Item = Removal;
    const TIME: &str = "at";

    fn select() -> String {
        format!("SELECT *, {RAISED_FLAG} AS flag FROM cases")
    }

    fn key(&self) -> (i64, &str) {
        (self.at, &self.id)
    }

    fn item(mut self) -> Result<Removal> {
        let at = WallTime::from_millis(self.at);
        let mut restored_at = self.restored_at.map(Time::from_millis);
        let outcome = self.outcome.take();
        let mut restored_by = self.restored_by.take();
        let flag = self.flag.take();
        let mut restored_because = self.restored_because.take();
        let step_columns = self.steps;
        let case = self.into_case()?;
        // A rollback that a connector could not carry out has restored nobody.
        if case.state != State::Restored {
            restored_at = None;
            restored_by = None;
            restored_because = None;
        }
        Ok(Removal {
            id: case.id.clone(),
            at: Time(at),
            state: case.state,
            group: case.group_name.to_string(),
            group_id: case.group_id.to_string(),
            subject: case.member.subject.clone(),
            description: case.member.description.clone(),
            requirements: case.requirements(),
            required_groups: case
                .failures
                .iter()
                .map(|failure| failure.required.to_string())
                .collect(),
            attributes: case.failures.iter().map(|failure| failure.attribute.to_string()).collect(),
            reason: case.reason(),
            engine: case.found_by,
            run: case.run.as_deref().map_or_else(|| stream_id(at), str::to_owned),
            position: case.cause.into(),
            deadline: case.deadline().map(Time),
            hold: case.hold.as_deref().map(str::to_owned),
            sends: case.sends,
            closed_at: case.closed_at.map(Time),
            note: case.note.to_string(),
            outcome,
            restored_at,
            restored_by,
            restored_because,
            flag,
            steps: CaseSteps::of(&case, step_columns),
            near_miss: case
                .failures
                .iter()
                .find_map(|failure| failure.near_miss.as_deref().map(Into::into)),
        })
    }
}

/// The open cases in one state.
#[derive(Clone, Copy, Debug)]
pub struct OpenCases {
    pub count: i64,
    pub oldest: WallTime,
}

/// The ledger's totals, for the status and the metrics.
#[derive(Debug, Default)]
pub struct Figures {
    pub open: BTreeMap<State, OpenCases>,
    pub open_holds: i64,
    /// The cases in rejected holds.
    pub kept: i64,
    /// The oldest unsent message's time, by channel.
    pub outbox: BTreeMap<String, WallTime>,
}

impl Ledger {
    pub async fn removals(&self, filter: &RemovalFilter, paging: &Paging) -> Result<Page<Removal>> {
        self.page::<CaseRow>(self.with_full_ids(filter).await?.conditions(), paging).await
    }

    /// The latest cases whose member has this id or address, or this in their name.
    pub async fn cases_of_people_like(&self, text: &str) -> Result<Vec<Removal>> {
        let mut conditions = Conditions::default();
        let is_like = "subject_id = ? OR subject_source || '/' || subject_id = ? OR lower(email) = lower(?) \
             OR replace(lower(description), lower(?), '') <> lower(description)";
        conditions.and(is_like, Some(text));
        Ok(self.page::<CaseRow>(conditions, &Paging { limit: Some(20), after: None }).await?.items)
    }

    /// Removals decided since a time, counted in slices of `step` and keyed by slice number.
    pub async fn removal_counts(
        &self,
        since: WallTime,
        step: Millis,
    ) -> Result<BTreeMap<i64, i64>> {
        let removed = states_where(State::is_removal);
        let sql = format!(
            "SELECT (at - $1) / $2 AS slice, COUNT(*) FROM cases \
             WHERE at >= $1 AND state IN {removed} GROUP BY slice"
        );
        Ok(self.read().await?.all(&sql, args![since, step]).await?.into_iter().collect())
    }

    pub async fn figures(&self) -> Result<Figures> {
        let mut db = self.read().await?;
        let sql =
            "SELECT state, COUNT(*), MIN(at) FROM cases WHERE open_pair IS NOT NULL GROUP BY state";
        let mut figures = Figures::default();
        for (state, count, oldest) in db.all::<(String, i64, i64)>(sql, vec![]).await? {
            figures
                .open
                .insert(state.parse()?, OpenCases { count, oldest: WallTime::from_millis(oldest) });
        }
        let (open_holds,) =
            db.one("SELECT COUNT(*) FROM holds WHERE state = 'open'", vec![]).await?;
        figures.open_holds = open_holds;
        if figures.open.contains_key(&State::Held) {
            let sql = "SELECT COUNT(*) FROM cases WHERE state = 'held' \
                       AND hold IN (SELECT id FROM holds WHERE state = 'rejected')";
            (figures.kept,) = db.one(sql, vec![]).await?;
        }
        let sql = "SELECT channel, MIN(created_at) FROM outbox GROUP BY channel";
        for (channel, oldest) in db.all::<(String, i64)>(sql, vec![]).await? {
            figures.outbox.insert(channel, WallTime::from_millis(oldest));
        }
        Ok(figures)
    }
}
