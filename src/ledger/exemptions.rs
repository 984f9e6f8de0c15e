//! Exemptions: a subject spared in a group or under a requirement, for a time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::db::{Conditions, Db, args, rows, unpack};
use super::page::{Listed, Page, Paging};
use super::{Ledger, LedgerError, Result, short_id};
use crate::engine::{Exemption, Millis, Subject};
use crate::text::time::Time;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ExemptionRecord {
    pub id: String,
    pub subject: Subject,
    /// The group's name when the exemption was made.
    pub group: Option<String>,
    pub requirement: Option<String>,
    pub author: String,
    pub reason: String,
    pub created_at: Time,
    pub expires_at: Time,
    pub revoked_by: Option<String>,
}

pub struct NewExemption {
    pub subject: Subject,
    /// Id and name.
    pub group: Option<(String, String)>,
    pub requirement: Option<String>,
    pub reason: String,
    pub expires_at: Millis,
}

#[derive(sqlx::FromRow)]
struct ExemptionRow {
    id: String,
    subject_source: String,
    subject_id: String,
    group_id: Option<String>,
    group_name: Option<String>,
    requirement: Option<String>,
    author: String,
    reason: String,
    created_at: i64,
    expires_at: i64,
    revoked_by: Option<String>,
}

impl Listed for ExemptionRow {
    type Item = ExemptionRecord;
    const SELECT: &str = "SELECT * FROM exemptions";
    const TIME: &str = "created_at";

    fn key(&self) -> (i64, &str) {
        (self.created_at, &self.id)
    }

    fn item(self) -> Result<ExemptionRecord> {
        Ok(ExemptionRecord {
            id: self.id,
            subject: Subject { source: self.subject_source, id: self.subject_id },
            group: self.group_name,
            requirement: self.requirement,
            author: self.author,
            reason: self.reason,
            created_at: Time(self.created_at),
            expires_at: Time(self.expires_at),
            revoked_by: self.revoked_by,
        })
    }
}

impl Db {
    /// Returns their ids.
    pub(super) async fn exempt(
        &mut self,
        new: &[NewExemption],
        author: &str,
        now: Millis,
    ) -> Result<Vec<String>> {
        let ids: Vec<_> = (0..new.len())
            .map(|it| short_id(&[&self.serial.to_string(), &it.to_string()]))
            .collect();
        let packed = new.iter().zip(&ids).map(|(it, id)| {
            let (group_id, group_name) = it.group.clone().unzip();
            (
                id,
                &it.subject.source,
                &it.subject.id,
                group_id,
                group_name,
                &it.requirement,
                &it.reason,
                it.expires_at,
            )
        });
        let sql = format!(
            "INSERT INTO exemptions (id, subject_source, subject_id, group_id, group_name, requirement, reason, \
             expires_at, author, created_at) SELECT {}, $2, $3 FROM EACH($1)",
            unpack("tttttttn")
        );
        self.run(&sql, args![rows(packed)?, author, now]).await?;
        self.bump_version().await?;
        Ok(ids)
    }

    pub(super) async fn exemption_controls(
        &mut self,
        now: Millis,
    ) -> Result<BTreeMap<Subject, Vec<Exemption>>> {
        let sql = "SELECT * FROM exemptions WHERE expires_at > $1 ORDER BY id";
        let mut exemptions = BTreeMap::<_, Vec<_>>::new();
        for row in self.all::<ExemptionRow>(sql, args![now]).await? {
            let exemption = Exemption {
                group_id: row.group_id,
                requirement: row.requirement,
                expires: row.expires_at,
            };
            exemptions
                .entry(Subject { source: row.subject_source, id: row.subject_id })
                .or_default()
                .push(exemption);
        }
        Ok(exemptions)
    }

    async fn exemption(&mut self, id: &str) -> Result<ExemptionRecord> {
        let found: Vec<ExemptionRow> =
            self.all("SELECT * FROM exemptions WHERE id = $1", args![id]).await?;
        let missing = || {
            LedgerError::NotFound(format!("no exemption has the id {id}; see `eligd exemptions`"))
        };
        found.into_iter().next().ok_or_else(missing)?.item()
    }
}

impl Ledger {
    /// Those in force at `active_at`, or else all.
    pub async fn exemptions(
        &self,
        active_at: Option<Millis>,
        paging: &Paging,
    ) -> Result<Page<ExemptionRecord>> {
        let mut conditions = Conditions::default();
        conditions.and("expires_at > ?", active_at);
        self.page::<ExemptionRow>(conditions, paging).await
    }

    pub async fn exempt(
        &self,
        new: NewExemption,
        author: &str,
        now: Millis,
    ) -> Result<ExemptionRecord> {
        let mut db = self.write().await?;
        let id = db.exempt(&[new], author, now).await?.concat();
        let made = db.exemption(&id).await?;
        db.commit().await.map(|()| made)
    }

    /// Ends an exemption now. Its record stays.
    pub async fn revoke_exemption(
        &self,
        id: &str,
        author: &str,
        now: Millis,
    ) -> Result<ExemptionRecord> {
        let mut db = self.write().await?;
        let sql = "UPDATE exemptions SET expires_at = $2, revoked_by = $3 WHERE id = $1 AND expires_at > $2";
        db.run(sql, args![id, now, author]).await?;
        db.bump_version().await?;
        let ended = db.exemption(id).await?;
        db.commit().await.map(|()| ended)
    }
}
