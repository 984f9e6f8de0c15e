//! Who owns each partition. Kafka assigns; the epoch here keeps a former owner from writing.

use serde::{Deserialize, Serialize};

use super::db::{Db, args, json, rows, unpack};
use super::{Ledger, LedgerError, Result};
use crate::engine::{Gap, Lease, Millis, PartitionStatus, Report, STRUCTURE, Subject};

/// An owner that has been silent for this long no longer counts as enforcing.
pub const LEASE: Millis = 10_000;

/// Where the usable log begins, after history was lost.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lost {
    pub gap: Gap,
    pub position: i64,
    pub at: Millis,
}

#[derive(Clone, Debug)]
pub struct PartitionRecord {
    pub number: i32,
    /// The URL of its owner, if that is alive.
    pub owner: Option<String>,
    /// As last reported.
    pub status: PartitionStatus,
    pub fingerprint: Option<i64>,
    pub lost: Option<Lost>,
}

#[derive(sqlx::FromRow)]
pub(super) struct Peer {
    number: i64,
    epoch: i64,
    heartbeat_at: Option<i64>,
    structure_offset: Option<i64>,
    fingerprint: Option<i64>,
}

/// The lowest structure offset among all partitions, if each has a live owner with our rules.
pub(super) fn gate(own: &[Report], others: &[Peer], now: Millis) -> Option<i64> {
    let fingerprint = i64::from(own.first()?.fingerprint);
    let heard =
        |it: &Peer| it.fingerprint == Some(fingerprint) && it.heartbeat_at > Some(now - LEASE);
    let others = others.iter().map(|it| it.structure_offset.filter(|_| heard(it)));
    others.chain(own.iter().map(|it| it.structure_offset)).min()?
}

impl Db {
    /// Fails unless every lease is current. Returns the other partitions.
    pub(super) async fn fence(&mut self, leases: &[(i32, i64)]) -> Result<Vec<Peer>> {
        let sql = "SELECT number, epoch, heartbeat_at, structure_offset, fingerprint FROM partitions WHERE number >= 0";
        let mut peers: Vec<Peer> = self.all(sql, vec![]).await?;
        for &(partition, epoch) in leases {
            let own =
                peers.iter().position(|it| it.number == i64::from(partition) && it.epoch == epoch);
            peers.swap_remove(own.ok_or(LedgerError::Fenced(partition))?);
        }
        Ok(peers)
    }

    pub(super) async fn report(&mut self, reports: &[Report], now: Millis) -> Result<()> {
        let row = |it: &Report| {
            Ok((it.status.partition, now, it.structure_offset, it.fingerprint, json(&it.status)?))
        };
        let sql = format!(
            "INSERT INTO partitions (number, heartbeat_at, structure_offset, fingerprint, status) \
             SELECT {} FROM EACH($1) WHERE TRUE ON CONFLICT (number) DO UPDATE SET \
             heartbeat_at = excluded.heartbeat_at, structure_offset = excluded.structure_offset, \
             fingerprint = excluded.fingerprint, status = excluded.status",
            unpack("nnnnt")
        );
        self.run(&sql, vec![rows(reports.iter().map(row).collect::<Result<Vec<_>>>()?)?])
            .await
            .map(drop)
    }

    async fn lose(&mut self, partition: i32, lost: Lost) -> Result<()> {
        self.run("DELETE FROM checkpoints WHERE partition_number = $1", args![partition]).await?;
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
        partition_of: impl Fn(&Subject) -> i32,
        now: Millis,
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
        db.run(sql, args![rows((STRUCTURE..count).map(|it| [it]))?, db.serial]).await?;
        if let Some(known) = known {
            db.run("DELETE FROM partitions WHERE number >= $1", args![count]).await?;
            db.run("DELETE FROM shares", vec![]).await?;
            db.run("UPDATE outbox SET lane = 0", vec![]).await?;
            db.run("UPDATE doubts SET partition_number = 0, last_offset = -1 WHERE partition_number >= $1", args![count]).await?;
            db.run("UPDATE partitions SET doubted_through = -1 WHERE number >= 0", vec![]).await?;
            for (partition, &position) in (0..).zip(ends) {
                db.lose(partition, Lost { gap: Gap::Repartitioned, position, at: now }).await?;
            }
            for case in db.open_cases(&Vec::from_iter(0..known as i32), now).await? {
                let sql = "UPDATE cases SET partition_number = $2, judged_offset = 0 WHERE id = $1";
                db.run(sql, args![case.id, partition_of(&case.member.subject)]).await?;
            }
        }
        db.commit().await
    }

    /// Records that a partition's log no longer continues what was read of it.
    pub async fn lose_history(&self, partition: i32, lost: Lost) -> Result<()> {
        let mut db = self.write().await?;
        db.lose(partition, lost).await?;
        db.commit().await
    }

    /// Takes a partition from whoever had it. `owner` is this instance's URL.
    pub async fn acquire(&self, partition: i32, owner: &str, now: Millis) -> Result<Lease> {
        let mut db = self.write().await?;
        // The serial never repeats, so neither do the case ids made from an epoch.
        let sql = "UPDATE partitions SET epoch = $2, owner = $3, heartbeat_at = $4, structure_offset = NULL \
                   WHERE number = $1 RETURNING epoch, synced";
        let found = db.all(sql, args![partition, db.serial, owner, now]).await?.pop();
        let (epoch, synced) = found.ok_or(LedgerError::Fenced(partition))?;
        db.commit().await?;
        Ok(Lease { partition, epoch, synced })
    }

    pub async fn release(&self, partition: i32, epoch: i64) -> Result<()> {
        let mut db = self.write().await?;
        let sql = "UPDATE partitions SET owner = NULL, structure_offset = NULL WHERE number = $1 AND epoch = $2";
        db.run(sql, args![partition, epoch]).await?;
        db.commit().await
    }

    /// The structure topic first, then the membership partitions in order.
    pub async fn partitions(&self, now: Millis) -> Result<Vec<PartitionRecord>> {
        let sql = "SELECT number, CASE WHEN heartbeat_at > $1 THEN owner END, status, fingerprint, lost, \
                   structure_offset FROM partitions ORDER BY number";
        type Row = (i64, Option<String>, Option<String>, Option<i64>, Option<String>, Option<i64>);
        let found: Vec<Row> = self.read().await?.all(sql, args![now - LEASE]).await?;
        let records =
            found.into_iter().map(|(number, owner, status, fingerprint, lost, reported)| {
                let mut status: PartitionStatus =
                    serde_json::from_str(status.as_deref().unwrap_or("{}"))?;
                // What a former owner said does not hold for a new one.
                if reported.is_none() {
                    (status.phase, status.gap) = Default::default();
                }
                let lost = lost.as_deref().map(serde_json::from_str).transpose()?;
                Ok(PartitionRecord { number: number as i32, owner, status, fingerprint, lost })
            });
        records.collect()
    }
}
