//! What a connector reports of the commands that it carries out, and keeps for undoing them.

use std::collections::{BTreeMap, BTreeSet};

use super::cases::CaseRow;
use super::db::{Ledger, args, column, rows};
use super::error::Result;
use super::row::row;
use crate::engine::{Case, State, WallTime};

/// What came of one case's command.
pub struct Outcome {
    pub case: String,
    pub text: String,
    /// For a restore, whether it was done. The case is `restored` only if so.
    pub is_restored: Option<bool>,
}

impl Ledger {
    pub async fn record_outcomes(&self, outcomes: &[Outcome]) -> Result<()> {
        let sql = "UPDATE cases SET outcome = item.value ->> 1, state = COALESCE(item.value ->> 2, state) \
                   FROM EACH($1) WHERE cases.id = item.value ->> 0";
        let mut new = Vec::new();
        for Outcome { case, text, is_restored } in outcomes {
            let state = is_restored
                .map(|is_restored| if is_restored { State::Restored } else { State::Confirmed });
            new.push((case, text.replace('\0', ""), state));
        }
        let mut db = self.write().await?;
        db.run(sql, vec![rows(new)?]).await?;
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
        let args = args![column(cases)?, start];
        let found: Vec<(Option<String>,)> = self.read().await?.all(sql, args).await?;
        Ok(found.into_iter().filter_map(|(id,)| id).collect())
    }

    /// Some of the cases rolled back since a time whose outcome starts with `start`, under their
    /// members' present ids. They are drawn at random, so that those which never succeed crowd
    /// nobody out.
    pub async fn restores_with_outcome(&self, start: &str, since: WallTime) -> Result<Vec<Case>> {
        let sql = "SELECT * FROM cases WHERE closed_at >= $1 AND restored_at IS NOT NULL \
                   AND substr(outcome, 1, length($2)) = $2 ORDER BY random() LIMIT 2000";
        let mut db = self.read().await?;
        let found: Vec<CaseRow> = db.all(sql, args![since, start]).await?;
        db.under_present_ids(found).await
    }

    /// Keeps the end dates of the memberships that these cases are about to remove.
    pub async fn keep_end_dates(&self, dates: &[(&str, Option<WallTime>)]) -> Result<()> {
        let cases: Vec<_> = dates.iter().map(|&(case, _)| case).collect();
        let mut new = Vec::new();
        for &(case, ends_at) in dates {
            new.extend(ends_at.map(|ends_at| row! { case_id: case, ends_at: ends_at }));
        }
        // An earlier try may have kept a date that has been taken away since.
        if new.is_empty() && self.end_dates(&cases).await?.is_empty() {
            return Ok(());
        }
        let mut db = self.write().await?;
        db.run("DELETE FROM end_dates WHERE case_id AMONG($1)", vec![rows(cases)?]).await?;
        db.insert("end_dates", &new, "").await?;
        db.commit().await
    }

    /// Those that were kept, by case id.
    pub async fn end_dates(&self, cases: &[&str]) -> Result<BTreeMap<String, WallTime>> {
        let sql = "SELECT case_id, ends_at FROM end_dates WHERE case_id AMONG($1)";
        let found: Vec<(String, i64)> = self.read().await?.all(sql, vec![rows(cases)?]).await?;
        Ok(found.into_iter().map(|(case, millis)| (case, WallTime::from_millis(millis))).collect())
    }
}
