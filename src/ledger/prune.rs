//! Lets go of what is closed and old. An open case stays, whatever its age, and so does
//! the trail.

use super::db::{Ledger, args};
use super::error::Result;
use crate::engine::WallTime;

/// Rows in one transaction, so that decisions do not wait long behind it.
const PER_COMMIT: u64 = 2_000;

const OLD: [(&str, &str); 9] = [
    ("protections", "until < $1"),
    ("cases", "closed_at < $1"),
    ("runs", "COALESCE(ended_at, started_at) < $1"),
    ("holds", "decided_at < $1 AND NOT EXISTS (SELECT 1 FROM cases WHERE hold = holds.id)"),
    ("exemptions", "expires_at < $1"),
    ("assignments", "ended_at < $1"),
    ("announcements", "until < $1"),
    ("subject_changes", "at < $1"),
    ("undelivered", "at < $1 AND retry_at IS NULL"),
];

impl Ledger {
    /// Drops records closed before `records`, if given, and the failsafe's counts before
    /// `tallies`. Returns how many records went.
    pub async fn prune(&self, records: Option<WallTime>, tallies: WallTime) -> Result<u64> {
        let mut pruned = 0;
        let tables = if records.is_some() { &OLD[..] } else { &[] };
        for (table, old) in tables {
            let sql = format!(
                "DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE {old} LIMIT {PER_COMMIT})"
            );
            loop {
                let mut db = self.write().await?;
                let deleted = db.run(&sql, args![records]).await?;
                db.commit().await?;
                pruned += deleted;
                if deleted < PER_COMMIT {
                    break;
                }
            }
        }
        self.prune_tokens().await?;
        let mut db = self.write().await?;
        db.run("DELETE FROM tallies WHERE until < $1", args![tallies]).await?;
        for table in ["flags", "end_dates", "removed_attributes"] {
            let sql = format!(
                "DELETE FROM {table} WHERE NOT EXISTS (SELECT 1 FROM cases WHERE id = case_id)"
            );
            db.run(&sql, vec![]).await?;
        }
        db.run("DELETE FROM run_parts WHERE run NOT IN (SELECT id FROM runs)", vec![]).await?;
        db.run(
            "DELETE FROM near_misses WHERE run <> '' AND run NOT IN (SELECT id FROM runs)",
            vec![],
        )
        .await?;
        for table in ["hold_causes", "hold_losses"] {
            let sql = format!("DELETE FROM {table} WHERE hold NOT IN (SELECT id FROM holds)");
            db.run(&sql, vec![]).await?;
        }
        // An instance that misses one of these keeps an exemption for longer, and removes nobody.
        let sql = "DELETE FROM exemption_changes AS own WHERE NOT EXISTS (SELECT 1 FROM exemptions \
                   WHERE subject_id = own.subject_id AND subject_source = own.subject_source)";
        db.run(sql, vec![]).await?;
        db.prune_manager_lists().await?;
        db.prune_shared_letters().await?;
        db.commit().await.map(|()| pruned)
    }
}
