//! Requirements assigned in eligd itself. No snapshot touches them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::db::{Conditions, Db, args, rows};
use super::page::{Listed, Page, Paging};
use super::{Ledger, LedgerError, Result, short_id};
use crate::engine::{Assignment, Millis, Owner};
use crate::text::time::Time;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AssignmentRecord {
    pub id: String,
    pub requirement: String,
    /// A group by id, or a folder by name.
    pub owner: Owner,
    /// Its name when the assignment was made.
    pub name: String,
    pub author: String,
    pub created_at: Time,
}

#[derive(sqlx::FromRow)]
struct AssignmentRow {
    id: String,
    requirement: String,
    owner_kind: String,
    owner: String,
    owner_name: String,
    author: String,
    created_at: i64,
}

impl Listed for AssignmentRow {
    type Item = AssignmentRecord;
    const SELECT: &str =
        "SELECT * FROM (SELECT * FROM assignments WHERE ended_at IS NULL) AS current";
    const TIME: &str = "created_at";

    fn key(&self) -> (i64, &str) {
        (self.created_at, &self.id)
    }

    fn item(self) -> Result<AssignmentRecord> {
        Ok(AssignmentRecord {
            id: self.id,
            requirement: self.requirement,
            owner: if self.owner_kind == "group" {
                Owner::Group(self.owner)
            } else {
                Owner::Folder(self.owner)
            },
            name: self.owner_name,
            author: self.author,
            created_at: Time(self.created_at),
        })
    }
}

impl Db {
    async fn assignments(&mut self, conditions: Conditions) -> Result<Vec<AssignmentRecord>> {
        let sql = format!("{} {} ORDER BY created_at, id", AssignmentRow::SELECT, conditions.sql());
        self.all::<AssignmentRow>(&sql, conditions.args)
            .await?
            .into_iter()
            .map(Listed::item)
            .collect()
    }

    pub(super) async fn assignment_controls(&mut self) -> Result<Vec<Assignment>> {
        let all = self.assignments(Conditions::default()).await?.into_iter();
        Ok(all.map(|it| Assignment { requirement: it.requirement, owner: it.owner }).collect())
    }
}

fn on(owner: &Owner) -> Conditions {
    let mut conditions = Conditions::default();
    conditions.and("owner_kind = ?", Some(owner.kind())).and("owner = ?", Some(owner.key()));
    conditions
}

impl Ledger {
    /// Those of the listed requirements, or else all.
    pub async fn assignments(
        &self,
        requirements: Option<&[String]>,
        paging: &Paging,
    ) -> Result<Page<AssignmentRecord>> {
        let mut conditions = Conditions::default();
        let listed = requirements.map(|ids| rows(ids.iter().map(|it| [it]))).transpose()?;
        conditions.and("requirement IN (SELECT value ->> 0 FROM EACH(?))", listed);
        self.page::<AssignmentRow>(conditions, paging).await
    }

    pub async fn assignments_on(&self, owner: &Owner) -> Result<Vec<AssignmentRecord>> {
        self.read().await?.assignments(on(owner)).await
    }

    pub async fn assignment(&self, id: &str) -> Result<AssignmentRecord> {
        let mut conditions = Conditions::default();
        conditions.and("id = ?", Some(id));
        let missing = || {
            LedgerError::NotFound(format!("no assignment has the id {id}; see `eligd assignments`"))
        };
        self.read().await?.assignments(conditions).await?.pop().ok_or_else(missing)
    }

    /// Safe to repeat.
    pub async fn assign(
        &self,
        new: &Assignment,
        name: &str,
        author: &str,
        now: Millis,
    ) -> Result<AssignmentRecord> {
        let mut db = self.write().await?;
        let known = db
            .assignments(on(&new.owner))
            .await?
            .into_iter()
            .find(|it| it.requirement == new.requirement);
        if let Some(known) = known {
            return Ok(known);
        }
        let id = short_id(&[&db.serial.to_string()]);
        let sql = "INSERT INTO assignments VALUES ($1, $2, $3, $4, $5, $6, $7, NULL, NULL)";
        db.run(
            sql,
            args![&id, &new.requirement, new.owner.kind(), new.owner.key(), name, author, now],
        )
        .await?;
        db.bump_version().await?;
        db.commit().await?;
        self.assignment(&id).await
    }

    pub async fn unassign(&self, id: &str, author: &str, now: Millis) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE assignments SET ended_at = $2, ended_by = $3 WHERE id = $1 AND ended_at IS NULL";
        db.run(sql, args![id, now, author]).await?;
        db.bump_version().await?;
        db.commit().await
    }
}
