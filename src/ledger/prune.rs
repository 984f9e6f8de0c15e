//! Lets go of what is closed and old. An open case stays, whatever its age.

use super::db::args;
use super::{Ledger, Result};
use crate::engine::Millis;

/// Rows in one transaction, so that decisions do not wait long behind it.
const PER_COMMIT: u64 = 2_000;

const OLD: [(&str, &str); 5] = [
    ("cases", "closed_at < $1"),
    ("runs", "COALESCE(ended_at, started_at) < $1"),
    ("holds", "decided_at < $1 AND NOT EXISTS (SELECT 1 FROM cases WHERE hold = holds.id)"),
    ("exemptions", "expires_at < $1"),
    ("assignments", "ended_at < $1"),
];

impl Ledger {
    /// Drops records closed before `records`, if given, and the failsafe's counts before
    /// `tallies`. Returns how many records went.
    pub async fn prune(&self, records: Option<Millis>, tallies: Millis) -> Result<u64> {
        let mut pruned = 0;
        for (table, old) in OLD.iter().filter(|_| records.is_some()) {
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
        let mut db = self.write().await?;
        db.run("DELETE FROM tallies WHERE until < $1", args![tallies]).await?;
        db.run("DELETE FROM run_parts WHERE run NOT IN (SELECT id FROM runs)", vec![]).await?;
        db.commit().await.map(|()| pruned)
    }
}
