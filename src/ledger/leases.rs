//! Who owns each partition. Kafka assigns; the epoch here keeps a former owner from writing.

use serde::{Deserialize, Serialize};

use super::db::{Db, Ledger, args, column, json};
use super::error::{LedgerError, Result};
use super::row::row;
use crate::engine::{
    Epoch, Gap, InputPartition, Lease, Millis, PartitionId, PartitionStatus, Phase, Report,
    Subject, WallTime,
};

/// An owner that has been silent for this long no longer counts as enforcing.
pub const LEASE: Millis = 10_000;

/// Where the usable log begins, after history was lost.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lost {
    pub gap: Gap,
    pub position: i64,
    pub at: WallTime,
}

impl Lost {
    /// A position that leaves it to the next load to find where the log ends.
    pub const WHEREVER_IT_ENDS: i64 = i64::MAX;
}

/// What the ledger knows of one partition.
#[derive(Clone, Debug)]
pub struct PartitionRecord {
    pub partition: InputPartition,
    /// The URL of its owner, if that is alive.
    pub owner: Option<String>,
    /// As last reported.
    pub status: PartitionStatus,
    pub fingerprint: Option<i64>,
    pub lost: Option<Lost>,
}

/// A membership partition's last report.
#[derive(sqlx::FromRow)]
pub(super) struct Peer {
    number: i64,
    epoch: i64,
    heartbeat_at: Option<i64>,
    structure_offset: Option<i64>,
    fingerprint: Option<i64>,
}

/// The lowest structure offset that any partition has reported at. None unless each has a running
/// owner with the same rules as ours.
pub(super) fn all_reported_at(own: &[Report], others: &[Peer], now: WallTime) -> Option<i64> {
    let fingerprint = i64::from(own.first()?.fingerprint);
    let mut lowest = i64::MAX;
    for report in own {
        lowest = lowest.min(report.structure_offset?);
    }
    for peer in others {
        let is_running = WallTime::from_millis(peer.heartbeat_at?) > now - LEASE;
        if !is_running || peer.fingerprint != Some(fingerprint) {
            return None;
        }
        lowest = lowest.min(peer.structure_offset?);
    }
    Some(lowest)
}

impl Db {
    /// Fails unless every lease is current. Returns the other partitions.
    pub(super) async fn fence(&mut self, leases: &[Lease]) -> Result<Vec<Peer>> {
        let sql = "SELECT number, epoch, heartbeat_at, structure_offset, fingerprint FROM partitions WHERE number >= 0";
        let mut peers: Vec<Peer> = self.all(sql, vec![]).await?;
        for &Lease { partition, epoch } in leases {
            let is_own = |peer: &Peer| {
                peer.number == i64::from(partition.number()) && Epoch(peer.epoch) == epoch
            };
            let place = peers.iter().position(is_own).ok_or(LedgerError::Fenced(partition))?;
            peers.swap_remove(place);
        }
        Ok(peers)
    }

    pub(super) async fn report(&mut self, reports: &[Report], now: WallTime) -> Result<()> {
        let mut rows = Vec::new();
        for report in reports {
            rows.push(row! {
                number: report.lease.partition,
                heartbeat_at: now,
                structure_offset: report.structure_offset,
                fingerprint: report.fingerprint,
                status: json(&report.status)?,
            });
        }
        let update = "ON CONFLICT (number) DO UPDATE SET heartbeat_at = excluded.heartbeat_at, \
            structure_offset = excluded.structure_offset, fingerprint = excluded.fingerprint, \
            status = excluded.status";
        self.insert("partitions", &rows, update).await?;
        Ok(())
    }

    /// Has every instance load its partitions again.
    pub(super) async fn end_all_leases(&mut self) -> Result<()> {
        self.run("UPDATE partitions SET epoch = $1, owner = NULL", args![self.serial()]).await?;
        Ok(())
    }

    async fn lose(&mut self, partition: InputPartition, lost: Lost) -> Result<()> {
        self.run("DELETE FROM checkpoints WHERE partition_number = $1", args![partition]).await?;
        self.run("DELETE FROM checkpoint_pieces WHERE partition_number = $1", args![partition])
            .await?;
        let sql = "UPDATE partitions SET lost = $2, status = NULL WHERE number = $1";
        self.run(sql, args![partition, json(&lost)?]).await?;
        if lost.gap == Gap::Recreated {
            // Offsets start again, so those stored would mask the new topic's records.
            for sql in [
                "UPDATE partitions SET doubted_through = -1 WHERE number = $1",
                "UPDATE doubts SET last_offset = -1 WHERE partition_number = $1",
                "UPDATE cases SET judged_offset = 0 WHERE partition_number = $1 AND open_pair IS NOT NULL",
            ] {
                self.run(sql, args![partition]).await?;
            }
        }
        Ok(())
    }
}

impl Ledger {
    /// Records the membership topic's partition count, given each partition's end offset. If it
    /// changed, subjects have moved: `partition_of` says where to.
    pub async fn lay_out(
        &self,
        ends: &[i64],
        partition_of: impl Fn(&Subject) -> PartitionId,
        now: WallTime,
    ) -> Result<()> {
        let count = ends.len() as i32;
        let mut db = self.write().await?;
        let (known,): (Option<i64>,) = db.one("SELECT partitions FROM site", vec![]).await?;
        if known == Some(count.into()) {
            return db.commit().await;
        }
        db.run("UPDATE site SET partitions = $1", args![count]).await?;
        let sql = "INSERT INTO partitions (number, epoch) SELECT CAST(value ->> 0 AS BIGINT), $2 \
                   FROM EACH($1) WHERE TRUE ON CONFLICT (number) DO UPDATE SET epoch = $2, owner = NULL";
        db.run(sql, args![column(InputPartition::all(count))?, db.serial()]).await?;
        if let Some(known) = known {
            db.run("DELETE FROM partitions WHERE number >= $1", args![count]).await?;
            db.run("DELETE FROM shares", vec![]).await?;
            db.run("UPDATE outbox SET lane = 0", vec![]).await?;
            db.run("UPDATE doubts SET partition_number = 0, last_offset = -1 WHERE partition_number >= $1", args![count]).await?;
            db.run("UPDATE partitions SET doubted_through = -1 WHERE number >= 0", vec![]).await?;
            for (partition, &position) in PartitionId::all(count).zip(ends) {
                db.lose(partition.into(), Lost { gap: Gap::Repartitioned, position, at: now })
                    .await?;
            }
            for case in db.open_cases(&Vec::from_iter(PartitionId::all(known as i32)), now).await? {
                let sql = "UPDATE cases SET partition_number = $2, judged_offset = 0 WHERE id = $1";
                db.run(sql, args![&case.id, partition_of(&case.member.subject)]).await?;
            }
        }
        db.commit().await
    }

    /// Records that a partition's log no longer continues what was read of it.
    pub async fn lose_history(&self, partition: InputPartition, lost: Lost) -> Result<()> {
        let mut db = self.write().await?;
        db.lose(partition, lost).await?;
        db.commit().await
    }

    /// The same for several partitions, whoever owns them. It ends every lease, so that each
    /// instance loads again and none stores a checkpoint from before the loss.
    pub async fn lose_history_everywhere(&self, losses: &[(InputPartition, Lost)]) -> Result<()> {
        if losses.is_empty() {
            return Ok(());
        }
        let mut db = self.write().await?;
        db.end_all_leases().await?;
        for &(partition, lost) in losses {
            db.lose(partition, lost).await?;
        }
        db.commit().await
    }

    /// The URLs of the owners that have not reported since this time.
    pub async fn silent_owners(&self, since: WallTime) -> Result<Vec<String>> {
        let sql =
            "SELECT DISTINCT owner FROM partitions WHERE owner IS NOT NULL AND heartbeat_at < $1";
        let found: Vec<(String,)> = self.read().await?.all(sql, args![since]).await?;
        Ok(found.into_iter().map(|(url,)| url).collect())
    }

    /// Whether some membership partition has never had an owner.
    pub async fn has_unclaimed_partition(&self) -> Result<bool> {
        let sql = "SELECT number FROM partitions WHERE number >= 0 AND heartbeat_at IS NULL";
        let unclaimed: Vec<(i64,)> = self.read().await?.all(sql, vec![]).await?;
        Ok(!unclaimed.is_empty())
    }

    /// Takes a partition from whoever had it. `owner` is this instance's URL.
    /// Also returns the last full sync that was judged there.
    pub async fn acquire(
        &self,
        partition: PartitionId,
        owner: &str,
        now: WallTime,
    ) -> Result<(Lease, Option<String>)> {
        let mut db = self.write().await?;

        let sql = "UPDATE partitions SET epoch = $2, owner = $3, heartbeat_at = $4, structure_offset = NULL \
                   WHERE number = $1 RETURNING epoch, synced";
        let found = db.all(sql, args![partition, db.serial(), owner, now]).await?.pop();
        let (epoch, synced) = found.ok_or(LedgerError::Fenced(partition))?;
        db.commit().await?;
        Ok((Lease { partition, epoch: Epoch(epoch) }, synced))
    }

    pub async fn release(&self, Lease { partition, epoch }: Lease) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE partitions SET owner = NULL, structure_offset = NULL WHERE number = $1 AND epoch = $2";
        db.run(sql, args![partition, epoch]).await?;
        db.commit().await
    }

    /// The structure topic first, then the membership partitions in order.
    pub async fn partitions(&self, now: WallTime) -> Result<Vec<PartitionRecord>> {
        let sql = "SELECT number, CASE WHEN heartbeat_at > $1 THEN owner END, status, fingerprint, lost, \
                   structure_offset FROM partitions ORDER BY number";
        type Row = (i64, Option<String>, Option<String>, Option<i64>, Option<String>, Option<i64>);
        let found: Vec<Row> = self.read().await?.all(sql, args![now - LEASE]).await?;
        let mut records = Vec::new();
        for (number, owner, status, fingerprint, lost, reported_at) in found {
            let mut status: PartitionStatus =
                serde_json::from_str(status.as_deref().unwrap_or("{}"))?;
            // What a former owner said does not hold for a new one.
            if reported_at.is_none() {
                status.phase = Phase::CatchingUp;
                status.gap = None;
            }
            let lost = lost.as_deref().map(serde_json::from_str).transpose()?;
            let partition = InputPartition::from(number as i32);
            records.push(PartitionRecord { partition, owner, status, fingerprint, lost });
        }
        Ok(records)
    }

    /// The same without the structure topic, so that each is at the place of its number.
    pub async fn membership_partitions(&self, now: WallTime) -> Result<Vec<PartitionRecord>> {
        let mut records = self.partitions(now).await?;
        records.retain(|record| record.partition != InputPartition::Structure);
        Ok(records)
    }
}

#[cfg(test)]
impl Ledger {
    /// An empty ledger for a membership topic of `partitions`.
    pub async fn in_memory(partitions: i32) -> Self {
        let ledger = Self::open("sqlite::memory:", true).await.unwrap();
        let ends = vec![0; partitions as usize];
        ledger.lay_out(&ends, |_| PartitionId::FIRST, WallTime::default()).await.unwrap();
        ledger
    }
}

impl Db {
    /// False during an upgrade, while an instance is at work that could not read checkpoints in
    /// pieces, stored lists of managers, or shared letters.
    pub(super) async fn may_split_values(&mut self) -> Result<bool> {
        let sql = "SELECT status FROM partitions \
                   WHERE number >= 0 AND owner IS NOT NULL AND status IS NOT NULL";
        for (status,) in self.all::<(String,)>(sql, vec![]).await? {
            if !serde_json::from_str::<PartitionStatus>(&status)?.reads_split_values {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
