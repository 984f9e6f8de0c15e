//! Stores the last two checkpoints of each partition.

use super::db::{Ledger, args};
use super::error::{LedgerError, Result};
use crate::engine::{InputPartition, Lease, WallTime};

impl Ledger {
    /// `lease` is the partition's own, or for the structure any that this instance holds.
    pub async fn save_checkpoint(
        &self,
        partition: InputPartition,
        lease: Lease,
        body: Vec<u8>,
        now: WallTime,
    ) -> Result<()> {
        // The body is stored first, out of sight, so that decisions do not wait for it.
        let hidden = -1 - lease.epoch.0;
        let sql = "INSERT INTO checkpoints (partition_number, serial, taken_at, body) \
                   VALUES ($1, $2, $3, $4) ON CONFLICT (partition_number, serial) \
                   DO UPDATE SET taken_at = excluded.taken_at, body = excluded.body";
        self.read().await?.run(sql, args![partition, hidden, now, body]).await?;
        let mut db = self.write().await?;
        // It would lack the events that closed cases which this ledger has open again.
        if db.version_if_unbroken(&self.last_seen).await?.is_none() {
            return Err(LedgerError::WentBack);
        }
        db.fence(&[lease]).await?;
        let sql = "UPDATE checkpoints SET serial = $3 WHERE partition_number = $1 AND serial = $2";
        db.run(sql, args![partition, hidden, db.serial()]).await?;
        db.commit().await?;
        // Hidden rows of later epochs may be on their way in.
        let sql = "DELETE FROM checkpoints WHERE partition_number = $1 AND serial > $2 AND serial NOT IN \
                   (SELECT serial FROM checkpoints WHERE partition_number = $1 AND serial > 0 \
                   ORDER BY serial DESC LIMIT 2)";
        self.read().await?.run(sql, args![partition, hidden]).await.map(drop)
    }

    /// The newest checkpoint but `skip`.
    pub async fn checkpoint(
        &self,
        partition: InputPartition,
        skip: i32,
    ) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT body FROM checkpoints WHERE partition_number = $1 AND serial > 0 \
                   ORDER BY serial DESC LIMIT 1 OFFSET $2";
        let found: Vec<(Vec<u8>,)> = self.read().await?.all(sql, args![partition, skip]).await?;
        Ok(found.into_iter().next().map(|(body,)| body))
    }
}
