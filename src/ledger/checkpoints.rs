//! Stores the last two checkpoints of each partition.
//!
//! All writes pass through the database's one log, so a decision's commit would wait behind a large
//! value. A large checkpoint is therefore written in pieces, with a rest after each.

use std::time::Instant;

use uuid::Uuid;

use super::db::{Ledger, args};
use super::error::{LedgerError, Result};
use crate::engine::{InputPartition, Lease, WallTime};

const PIECE: usize = 256 << 10;
/// Each piece is followed by a rest this many times as long as it took.
const REST_FOR_WORK: u32 = 2;

/// How a checkpoint is to be written.
#[derive(Clone, Copy, PartialEq)]
pub enum Haste {
    /// In one row, for a next owner who waits for it.
    AtOnce,
    /// Giving way to other work.
    InPieces,
}

impl Ledger {
    /// `lease` is the partition's own, or for the structure any that this instance holds.
    pub async fn save_checkpoint(
        &self,
        (partition, lease): (InputPartition, Lease),
        body: Vec<u8>,
        haste: Haste,
        now: WallTime,
    ) -> Result<()> {
        let is_to_be_vacuumed = self.postgres && haste == Haste::InPieces && body.len() > PIECE;
        let saved = self.store_checkpoint((partition, lease), body, haste, now).await;
        // Also after a failure, which may be that the disk is full. What later epochs have stored may
        // be on its way in.
        let sql = "DELETE FROM checkpoint_pieces WHERE partition_number = $1 AND epoch <= $2 AND rest NOT IN \
                   (SELECT rest FROM checkpoints WHERE partition_number = $1 AND rest IS NOT NULL)";
        let dropping = async { self.read().await?.run(sql, args![partition, lease.epoch]).await };
        saved.and(dropping.await)?;
        if is_to_be_vacuumed && let Err(error) = self.vacuum_checkpoints().await {
            tracing::warn!("leaving the room of old checkpoints to autovacuum: {error}");
        }
        Ok(())
    }

    /// Frees the room of the checkpoint that has just been dropped, for the next one to take. Autovacuum
    /// would come to many of them at once, and rewrite so many pages that commits wait for the disk.
    async fn vacuum_checkpoints(&self) -> Result<()> {
        let mut db = self.read().await?;
        // Any other role would only get a warning.
        let sql = "SELECT COUNT(*) FROM pg_class WHERE oid = to_regclass('checkpoint_pieces') \
                   AND pg_has_role(relowner, 'USAGE')";
        let (owned,): (i64,) = db.one(sql, vec![]).await?;
        if owned > 0 {
            // It waits for no other vacuum, and takes no lock that would keep other instances out.
            let sql = "VACUUM (SKIP_LOCKED, TRUNCATE false) checkpoints, checkpoint_pieces";
            db.run(sql, vec![]).await?;
        }
        Ok(())
    }

    async fn store_checkpoint(
        &self,
        (partition, lease): (InputPartition, Lease),
        mut body: Vec<u8>,
        haste: Haste,
        now: WallTime,
    ) -> Result<()> {
        // All of it is stored first, out of sight, so that decisions do not wait for it.
        let mut rest = None;
        let mut pieces = 0;
        if haste == Haste::InPieces
            && body.len() > PIECE
            && self.read().await?.may_split_values().await?
        {
            let id = rest.insert(Uuid::new_v4().to_string());
            pieces = self.save_pieces((partition, lease), id, &body[PIECE..]).await?;
            body = body[..PIECE].to_vec();
        }
        let rest = rest.as_deref();
        let hidden = -1 - lease.epoch.0;
        let sql = "INSERT INTO checkpoints (partition_number, serial, taken_at, body, rest) \
                   VALUES ($1, $2, $3, $4, $5) ON CONFLICT (partition_number, serial) \
                   DO UPDATE SET taken_at = excluded.taken_at, body = excluded.body, rest = excluded.rest";
        self.read().await?.run(sql, args![partition, hidden, now, body, rest]).await?;

        let mut db = self.write().await?;
        // It would lack the events that closed cases which this ledger has open again.
        if db.version_if_unbroken(&self.last_seen).await?.is_none() {
            return Err(LedgerError::WentBack);
        }
        db.fence(&[lease]).await?;
        // A hand-over may have stored a newer one meanwhile, and have dropped these pieces.
        let sql = "UPDATE checkpoints SET serial = $3 WHERE partition_number = $1 AND serial = $2 \
                   AND $4 = (SELECT COUNT(*) FROM checkpoint_pieces AS own \
                       WHERE own.partition_number = $1 AND own.rest = checkpoints.rest)";
        db.run(sql, args![partition, hidden, db.serial(), pieces]).await?;
        db.commit().await?;

        // What later epochs have stored out of sight may be on its way in.
        let sql = "DELETE FROM checkpoints WHERE partition_number = $1 AND serial > $2 AND serial NOT IN \
                   (SELECT serial FROM checkpoints WHERE partition_number = $1 AND serial > 0 \
                   ORDER BY serial DESC LIMIT 2)";
        self.read().await?.run(sql, args![partition, hidden]).await.map(drop)
    }

    /// Returns how many pieces that made.
    async fn save_pieces(
        &self,
        (partition, lease): (InputPartition, Lease),
        rest: &str,
        bytes: &[u8],
    ) -> Result<i64> {
        let sql = "INSERT INTO checkpoint_pieces (partition_number, epoch, rest, piece, body) \
                   VALUES ($1, $2, $3, $4, $5)";
        let mut count: i64 = 0;
        for piece in bytes.chunks(PIECE) {
            let began = Instant::now();
            count += 1;
            let args = args![partition, lease.epoch, rest, count, piece.to_vec()];
            self.read().await?.run(sql, args).await?;
            tokio::time::sleep(began.elapsed() * REST_FOR_WORK).await;
        }
        Ok(count)
    }

    /// The newest checkpoint but `skip`.
    pub async fn checkpoint(
        &self,
        partition: InputPartition,
        skip: i32,
    ) -> Result<Option<Vec<u8>>> {
        // In one statement, so that no piece can be dropped in between.
        let sql = "WITH chosen AS (SELECT body, rest FROM checkpoints WHERE partition_number = $1 \
                       AND serial > 0 ORDER BY serial DESC LIMIT 1 OFFSET $2) \
                   SELECT CAST(0 AS BIGINT), body FROM chosen UNION ALL \
                   SELECT piece, own.body FROM chosen JOIN checkpoint_pieces AS own \
                       ON own.partition_number = $1 AND own.rest = chosen.rest";
        let mut pieces: Vec<(i64, Vec<u8>)> =
            self.read().await?.all(sql, args![partition, skip]).await?;
        pieces.sort_unstable_by_key(|&(number, _)| number);
        let mut pieces = pieces.into_iter().map(|(_, bytes)| bytes);
        let Some(mut body) = pieces.next() else { return Ok(None) };
        for piece in pieces {
            body.extend(piece);
        }
        Ok(Some(body))
    }
}
