//! Ties a database to one set of topics, so that two sites cannot share it by mistake.

use super::db::{Ledger, args};
use super::error::{LedgerError, Result};
use super::leases::LEASE;
use crate::engine::WallTime;

impl Ledger {
    /// Records where this site's topics are, in words. That may change only while no instance runs.
    pub async fn bind(&self, topics: &str, group: &str, now: WallTime) -> Result<()> {
        let mut db = self.write().await?;
        let (known,): (Option<String>,) = db.one("SELECT topics FROM binding", vec![]).await?;
        if let Some(known) = known
            && known != topics
        {
            let sql = "SELECT owner FROM partitions WHERE owner IS NOT NULL AND heartbeat_at > $1";
            if let Some((owner,)) = db.all::<(String,)>(sql, args![now - LEASE]).await?.pop() {
                return Err(LedgerError::Unusable(format!(
                    "the eligd at {owner} is using this database with {known}, and this one has \
                     {topics}; give each site its own database.url, or stop the other first"
                )));
            }
        }
        db.run("UPDATE binding SET topics = $1, group_name = $2", args![topics, group]).await?;
        db.commit().await
    }

    /// Whether no instance has ever owned a partition with this database.
    pub async fn is_unused(&self) -> Result<bool> {
        let sql = "SELECT number FROM partitions WHERE heartbeat_at IS NOT NULL";
        Ok(self.read().await?.all::<(i64,)>(sql, vec![]).await?.is_empty())
    }
}
