//! What a connector reports of the commands that it carries out, and keeps for undoing them.

use std::collections::{BTreeMap, BTreeSet};

use super::cases::CaseRow;
use super::db::{Ledger, args, column, rows};
use super::error::Result;
use super::row::{row, states_where};
use crate::engine::{Case, Failure, State, WallTime};

/// What came of one case's command.
pub struct Outcome {
    pub case: String,
    pub text: String,
    pub is_restore: bool,
    /// For a removal, that this connector has made it. For a restore, that the member is back.
    pub is_done: bool,
}

impl Ledger {
    /// A case is `restored` only if its restore is done.
    pub async fn record_outcomes(&self, outcomes: &[Outcome]) -> Result<()> {
        let sql = "UPDATE cases SET outcome = item.value ->> 1, state = COALESCE(item.value ->> 2, state), \
                   by_others = COALESCE(CAST(item.value ->> 3 AS BIGINT), by_others) \
                   FROM EACH($1) WHERE cases.id = item.value ->> 0";
        let mut new = Vec::new();
        for Outcome { case, text, is_restore, is_done } in outcomes {
            let (state, by_others) = match (is_restore, is_done) {
                (true, true) => (Some(State::Restored), None),
                (true, false) => (Some(State::Confirmed), None),
                (false, _) => (None, Some(i64::from(!is_done))),
            };
            new.push((case, text.replace('\0', ""), state, by_others));
        }
        let mut db = self.write().await?;
        db.run(sql, vec![rows(new)?]).await?;
        db.commit().await
    }

    /// For each of these removals that is still wanted, the failures that justify it. That leaves out
    /// those with a grace to run, and those with a new exemption, which the engine follows only after
    /// a wait.
    pub async fn grounds(
        &self,
        cases: &[&str],
        now: WallTime,
    ) -> Result<BTreeMap<String, Vec<Failure>>> {
        let wanted = states_where(State::awaits_confirmation);
        let sql = format!("SELECT * FROM cases WHERE id AMONG($1) AND state IN {wanted}");
        let mut db = self.read().await?;
        let found: Vec<CaseRow> = db.all(&sql, vec![rows(cases)?]).await?;
        let sql = "SELECT cases.id, own.requirement FROM cases JOIN exemptions AS own \
                   ON own.subject_id = cases.subject_id AND own.subject_source = cases.subject_source \
                   WHERE cases.id AMONG($1) AND own.expires_at > $2 \
                   AND COALESCE(own.group_id, cases.group_id) = cases.group_id";
        let exempt: BTreeSet<(String, Option<String>)> =
            db.all(sql, args![rows(cases)?, now]).await?.into_iter().collect();
        let mut grounds = BTreeMap::new();
        for row in found {
            let case = row.into_case()?;
            let is_exempt_from = |requirement| exempt.contains(&(case.id.clone(), requirement));
            let mut failures = case.failures.clone();
            failures.retain(|failure| {
                case.is_ground(failure)
                    && !is_exempt_from(None)
                    && !is_exempt_from(Some(failure.requirement.to_string()))
            });
            grounds.insert(case.id.clone(), failures);
        }
        Ok(grounds)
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

    /// Keeps the attributes that a case is about to take its member out of, beside those of earlier tries.
    pub async fn keep_removed_attributes(&self, case: &str, attributes: &[&str]) -> Result<()> {
        let new: Vec<_> = attributes
            .iter()
            .map(|&attribute| row! { case_id: case, attribute: attribute })
            .collect();
        let mut db = self.write().await?;
        db.insert("removed_attributes", &new, "ON CONFLICT DO NOTHING").await?;
        db.commit().await
    }

    pub async fn removed_attributes(&self, case: &str) -> Result<Vec<String>> {
        let sql = "SELECT attribute FROM removed_attributes WHERE case_id = $1";
        let found: Vec<(String,)> = self.read().await?.all(sql, args![case]).await?;
        Ok(found.into_iter().map(|(attribute,)| attribute).collect())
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
