//! One spell of reading the topics. Anything that casts doubt on the offsets ends it, and the
//! next one starts from the checkpoints, where every kind of gap is looked for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::continuity::{Continuity, Occasion};
use super::topic_watch;
use crate::clock;
use crate::engine::{Gap, InputPartition, Offsets, PartitionId};
use crate::kafka::{KafkaError, LastRecords, Lookup, Prober, Renewable};
use crate::ledger::Lost;
use crate::service::decide::decisions;
use crate::service::error::ServiceError;
use crate::service::instance::{Instance, LogRange, Resume, Work};

/// What the readers, the rebalances and the search for end offsets share, for as long as the
/// topics can be trusted to be the same.
pub struct Session {
    instance: Arc<Instance>,
    /// The membership topic's, when the session began.
    partition_count: i32,
    lookup: Renewable<Lookup>,
    prober: Renewable<Prober>,
    continuity: Mutex<Continuity>,
    runtime: Handle,
    over: CancellationToken,
    /// Records that must be found again before a checkpoint is trusted.
    expected_records: Mutex<LastRecords>,
    /// Partitions that no longer hold what was read of them.
    recreated: Mutex<Vec<InputPartition>>,
    /// Asks the memberships' reader to leave the group and join it again.
    must_rejoin: AtomicBool,
}

/// Beginning and ending.
impl Session {
    /// Checks the topics and loads the structure. Also returns the offset to read that from.
    pub async fn open(
        instance: &Arc<Instance>,
        over: CancellationToken,
    ) -> Result<(Arc<Self>, i64), ServiceError> {
        let cluster = instance.cluster();
        let partition_count = cluster.prepare().await?;
        if instance.blockages().is_failing(Work::Reading) {
            cluster.try_reading().await?;
            instance.blockages().clear(Work::Reading);
        }
        let session = Arc::new(Self {
            instance: instance.clone(),
            partition_count,
            lookup: Renewable::new(cluster, Lookup::new),
            prober: Renewable::new(cluster, Prober::new),
            continuity: Mutex::new(Continuity::new(cluster)),
            runtime: Handle::current(),
            over,
            expected_records: Mutex::default(),
            recreated: Mutex::default(),
            must_rejoin: AtomicBool::new(false),
        });
        session.refuse_second_site().await?;
        instance.carry_over_renamed(&instance.config()).await?;
        let all: Vec<_> = InputPartition::all(partition_count).collect();
        let ends = session.off_thread(move |session| session.vouched_ends(&all)).await?;
        topic_watch::lay_out(instance, &ends).await?;

        let ask_range = async || session.range(InputPartition::Structure).await;
        let mut committer = instance.committer().await;
        let resume = committer
            .load_structure(
                instance.config().settings(),
                partition_count,
                uuid::Uuid::new_v4(),
                ask_range,
            )
            .await?;
        instance.set_partition_count(partition_count);
        let structure_offset = session.expect(InputPartition::Structure, resume);
        for work in [Work::Connecting, Work::Loading, Work::Offsets] {
            instance.blockages().clear(work);
        }
        Ok((session, structure_offset))
    }

    /// Fails if another site is running with these topics, or with this database.
    async fn refuse_second_site(self: &Arc<Self>) -> Result<(), ServiceError> {
        let ledger = self.instance.ledger();
        if ledger.is_unused().await? {
            self.off_thread(|session| session.instance.cluster().refuse_group_in_use()).await?;
        }
        let topics = self.off_thread(|session| session.lookup.with(Lookup::whereabouts)).await?;
        Ok(ledger.bind(&topics, self.instance.cluster().group(), clock::wall()).await?)
    }

    pub fn instance(&self) -> &Arc<Instance> {
        &self.instance
    }

    pub fn partition_count(&self) -> i32 {
        self.partition_count
    }

    pub fn is_over(&self) -> bool {
        self.over.is_cancelled()
    }

    pub fn end(&self, why: impl std::fmt::Display) {
        if !self.is_over() {
            tracing::warn!("reloading from the checkpoints: {why}");
            self.over.cancel();
        }
    }

    /// Ends the session, and has the loss of these partitions' history recorded.
    pub fn end_with_loss(&self, partitions: Vec<InputPartition>, why: &str) {
        self.recreated.lock().extend(partitions);
        self.end(why);
    }

    /// Call once the session is over.
    pub async fn record_losses(&self) -> Result<(), ServiceError> {
        let recreated = std::mem::take(&mut *self.recreated.lock());
        for partition in recreated {
            let lost =
                Lost { gap: Gap::Recreated, position: Lost::WHEREVER_IT_ENDS, at: clock::wall() };
            tracing::error!(
                partition = partition.stored(),
                "removing nobody until a snapshot: {}",
                lost.gap
            );
            self.instance.ledger().lose_history(partition, lost).await?;
        }
        Ok(())
    }
}

/// Taking partitions on, and giving them up.
impl Session {
    /// Blocks until the partition is loaded, and returns the offset to fetch from. None if the
    /// session ended first.
    pub fn load(self: &Arc<Self>, partition: PartitionId) -> Result<Option<i64>, ServiceError> {
        let instance = &self.instance;
        let ask_range = async || self.range(partition.into()).await;
        let loading =
            async { instance.committer().await.assign(partition, instance.url(), ask_range).await };
        let Some(resume) = self.runtime.block_on(self.over.run_until_cancelled(loading)) else {
            instance.engine().write().revoke(partition);
            return Ok(None);
        };
        Ok(Some(self.expect(partition.into(), resume?)))
    }

    /// Its end is vouched for, since a former leader's would pass for a loss of records.
    async fn range(self: &Arc<Self>, partition: InputPartition) -> Result<LogRange, ServiceError> {
        self.off_thread(move |session| {
            let ends = session.vouched_ends(&[partition])?;
            let beginnings = session.lookup.with(|lookup| lookup.beginnings(&[partition]))?;
            match (beginnings.get(&partition), ends.get(&partition)) {
                (Some(&beginning), Some(&end)) => Ok(LogRange { beginning, end }),
                _ => Err(KafkaError::TopicGone),
            }
        })
        .await
    }

    pub async fn hand_over(self: &Arc<Self>, partitions: &[PartitionId]) {
        let may_save = !partitions.is_empty() && self.clone().is_continuous().await;
        decisions::hand_over(&self.instance, partitions, may_save).await;
    }

    pub fn hand_over_blocking(self: &Arc<Self>, partitions: &[PartitionId]) {
        self.runtime.block_on(self.hand_over(partitions));
    }

    pub fn ask_to_rejoin(&self) {
        self.must_rejoin.store(true, Relaxed);
    }

    pub fn take_request_to_rejoin(&self) -> bool {
        self.must_rejoin.swap(false, Relaxed)
    }
}

/// Recognizing the topics.
impl Session {
    /// Notes the record that a loaded partition must begin with. Returns the offset to fetch from.
    fn expect(&self, partition: InputPartition, resume: Resume) -> i64 {
        let mut expected = self.expected_records.lock();
        expected.remove(&partition);
        let Some((offset, checksum)) = resume.expected_record else { return resume.position };
        expected.insert(partition, (offset, checksum));
        offset
    }

    /// Whether the partition's checkpoint has yet to be matched with its topic.
    pub fn awaits_record(&self, partition: InputPartition) -> bool {
        self.expected_records.lock().contains_key(&partition)
    }

    /// Takes each record's partition, offset and checksum. False, with the session ended, if a
    /// partition's first record is not the one that its checkpoint ended on.
    pub fn match_expected(
        &self,
        records: impl Iterator<Item = (InputPartition, (i64, u32))>,
    ) -> bool {
        let mut expected = self.expected_records.lock();
        if expected.is_empty() {
            return true;
        }
        for (partition, found) in records {
            if expected.get(&partition).is_some_and(|&expected| expected != found) {
                let why = "a topic no longer holds the record that its checkpoint ended on";
                self.end_with_loss(vec![partition], why);
                return false;
            }
            expected.remove(&partition);
        }
        true
    }

    /// Call when a question to Kafka has failed.
    pub fn note_lost_contact(&self) {
        self.continuity.lock().note_failure();
    }

    /// Ends the session if a topic is no longer the one that was read. It may block.
    pub fn check_continuity(&self, occasion: Occasion) -> Result<(), KafkaError> {
        let changed =
            self.continuity.lock().check(occasion, &self.lookup, || self.last_records())?;
        if !changed.is_empty() {
            self.end_with_loss(changed, "a topic no longer holds a record that was read from it");
        }
        Ok(())
    }

    fn last_records(&self) -> LastRecords {
        let engine = self.instance.engine().read();
        engine
            .cursors()
            .filter_map(|(partition, cursor)| Some((partition, cursor.last_record()?)))
            .collect()
    }

    /// Whether all that has been read is known to be from unbroken topics. If not, a checkpoint
    /// would hide the break from the next start.
    pub async fn is_continuous(self: Arc<Self>) -> bool {
        let checking = spawn_blocking(move || {
            let has_failed = self.continuity.lock().has_failed();
            !has_failed
                && self.check_continuity(Occasion::Routine).is_ok()
                && self.recreated.lock().is_empty()
        });
        checking.await.unwrap_or(false)
    }
}

/// Questions to Kafka, which block.
impl Session {
    pub fn lookup(&self) -> &Renewable<Lookup> {
        &self.lookup
    }

    pub fn vouched_ends(&self, partitions: &[InputPartition]) -> Result<Offsets, KafkaError> {
        self.prober.with(|prober| prober.vouched_ends(partitions))
    }

    /// Waits until the structure topic has been read as far as it reaches now.
    pub fn catch_up_structure(&self) {
        const STRUCTURE: InputPartition = InputPartition::Structure;
        let end = loop {
            if self.is_over() {
                return;
            }
            let ends =
                self.lookup.with(|lookup| lookup.claimed_ends(&[STRUCTURE])).unwrap_or_default();
            match ends.get(&STRUCTURE) {
                Some(&end) => break end,
                None => std::thread::sleep(Duration::from_millis(200)),
            }
        };
        while !self.is_over() {
            let engine = self.instance.engine().read();
            let is_read = engine.cursor(STRUCTURE).is_some_and(|cursor| cursor.position() >= end);
            drop(engine);
            if is_read && !self.awaits_record(STRUCTURE) {
                return;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    async fn off_thread<R: Send + 'static>(
        self: &Arc<Self>,
        ask: impl FnOnce(&Self) -> Result<R, KafkaError> + Send + 'static,
    ) -> Result<R, ServiceError> {
        let session = self.clone();
        Ok(spawn_blocking(move || ask(&session)).await??)
    }
}
