//! The removal record, as people and programs read it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::cases::CaseRow;
use super::db::{Conditions, args, rows};
use super::page::{Listed, Page, Paging};
use super::runs::{MINUTE, stream_id, stream_start};
use super::{Ledger, Result};
use crate::engine::{FoundBy, Millis, Position, STRUCTURE, State, Subject};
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
        let topic = if partition == STRUCTURE { "structure" } else { "memberships" };
        Self { topic: topic.into(), partition: partition.max(0), offset }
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
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
pub struct RemovalFilter {
    pub id: Option<String>,
    /// A time, or a span such as `2h`.
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// A group's name or id.
    pub group: Option<String>,
    /// `source/id`, or an id alone.
    pub subject: Option<String>,
    pub requirement: Option<String>,
    pub state: Option<State>,
    pub run: Option<String>,
    pub hold: Option<String>,
}

impl RemovalFilter {
    pub(super) fn conditions(&self) -> Conditions {
        let mut conditions = Conditions::default();
        let minute = self.run.as_deref().and_then(stream_start);
        conditions
            .and("id = ?", self.id.as_ref())
            .and("at >= ?", self.since.map(|it| it.0))
            .and("at < ?", self.until.map(|it| it.0))
            .and("group_name = ? OR group_id = ?", self.group.as_ref())
            .and(
                "replace(requirements, ?, '') <> requirements",
                self.requirement.as_ref().map(|it| format!(",{it},")),
            )
            .and("state = ?", self.state.map(<&str>::from))
            .and("run = ?", self.run.as_ref().filter(|_| minute.is_none()))
            .and(&format!("run IS NULL AND at >= ? AND at < ? + {MINUTE}"), minute)
            .and("hold = ?", self.hold.as_ref());
        match self.subject.as_ref().map(|text| (text, text.split_once('/'))) {
            Some((_, Some((source, id)))) => {
                conditions.and("subject_source = ?", Some(source)).and("subject_id = ?", Some(id))
            }
            other => conditions.and("subject_id = ?", other.map(|(id, _)| id)),
        };
        conditions
    }
}

impl Listed for CaseRow {
    type Item = Removal;
    const SELECT: &str = "SELECT * FROM cases";
    const TIME: &str = "at";

    fn key(&self) -> (i64, &str) {
        (self.at, &self.id)
    }

    fn item(mut self) -> Result<Removal> {
        let (at, restored_at) = (self.at, self.restored_at);
        let (outcome, restored_by) = (self.outcome.take(), self.restored_by.take());
        let case = self.into_case()?;
        Ok(Removal {
            at: Time(at),
            state: case.state,
            requirements: case.requirements(),
            required_groups: case.failures.iter().map(|it| it.required.clone()).collect(),
            attributes: case.failures.iter().map(|it| it.attribute.clone()).collect(),
            reason: case.reason(),
            engine: case.engine,
            position: case.cause.into(),
            deadline: case.deadline().map(Time),
            sends: case.sends,
            closed_at: case.closed_at.map(Time),
            id: case.id,
            group: case.group_name,
            group_id: case.group_id,
            subject: case.member.subject,
            description: case.member.description,
            run: case.run.unwrap_or_else(|| stream_id(at)),
            hold: case.hold,
            note: case.note,
            outcome,
            restored_at: restored_at.map(Time),
            restored_by,
        })
    }
}

/// The ledger's totals, for the status and the metrics.
#[derive(Debug, Default)]
pub struct Figures {
    /// Open cases by state, with the time of the oldest.
    pub open: BTreeMap<State, (i64, Millis)>,
    pub open_holds: i64,
    /// The oldest unsent message's time, by channel.
    pub outbox: BTreeMap<String, Millis>,
}

impl Ledger {
    pub async fn removals(&self, filter: &RemovalFilter, paging: &Paging) -> Result<Page<Removal>> {
        self.page::<CaseRow>(filter.conditions(), paging).await
    }

    /// Removals decided since a time, counted in slices of `step` and keyed by slice number.
    pub async fn removal_counts(&self, since: Millis, step: Millis) -> Result<BTreeMap<i64, i64>> {
        let sql = "SELECT (at - $1) / $2 AS slice, COUNT(*) FROM cases WHERE at >= $1 \
                   AND state IN ('decided', 'published', 'confirmed', 'restored') GROUP BY slice";
        Ok(self.read().await?.all(sql, args![since, step]).await?.into_iter().collect())
    }

    /// Stores what a receiver reported, by case id.
    pub async fn record_outcomes(&self, outcomes: &[(String, String)]) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE cases SET outcome = item.value ->> 1 FROM EACH($1) WHERE cases.id = item.value ->> 0";
        db.run(
            sql,
            vec![rows(outcomes.iter().map(|(case, text)| (case, text.replace('\0', ""))))?],
        )
        .await?;
        db.commit().await
    }

    /// Which of these cases have an outcome that starts with `start`.
    pub async fn cases_with_outcome(
        &self,
        start: &str,
        cases: &[&str],
    ) -> Result<BTreeSet<String>> {
        let sql = "SELECT (SELECT id FROM cases WHERE id = value ->> 0 \
                   AND substr(outcome, 1, length($2)) = $2) FROM EACH($1)";
        let args = args![rows(cases.iter().map(|it| [it]))?, start];
        let found: Vec<(Option<String>,)> = self.read().await?.all(sql, args).await?;
        Ok(found.into_iter().filter_map(|(id,)| id).collect())
    }

    /// Some of the cases restored since a time whose outcome starts with `start`. They are drawn
    /// at random, so that those which never succeed crowd nobody out.
    pub async fn restores_with_outcome(&self, start: &str, since: Millis) -> Result<Vec<Removal>> {
        let sql = "SELECT * FROM cases WHERE closed_at >= $1 AND state = 'restored' \
                   AND substr(outcome, 1, length($2)) = $2 ORDER BY random() LIMIT 2000";
        let found: Vec<CaseRow> = self.read().await?.all(sql, args![since, start]).await?;
        found.into_iter().map(Listed::item).collect()
    }

    pub async fn figures(&self) -> Result<Figures> {
        let mut db = self.read().await?;
        let sql =
            "SELECT state, COUNT(*), MIN(at) FROM cases WHERE open_pair IS NOT NULL GROUP BY state";
        let open: Vec<(String, i64, i64)> = db.all(sql, vec![]).await?;
        let open =
            open.into_iter().map(|(state, count, oldest)| Ok((state.parse()?, (count, oldest))));
        let open = open.collect::<Result<_>>()?;
        let (open_holds,) =
            db.one("SELECT COUNT(*) FROM holds WHERE state = 'open'", vec![]).await?;
        let outbox =
            db.all("SELECT channel, MIN(created_at) FROM outbox GROUP BY channel", vec![]).await?;
        Ok(Figures { open, open_holds, outbox: outbox.into_iter().collect() })
    }
}
