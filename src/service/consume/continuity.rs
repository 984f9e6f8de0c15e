//! Checks that the input topics are still the ones that were read so far.
//!
//! A topic can be recreated and filled again while eligd is paused or out of touch, and a consumer
//! then reads on from its old offset. So some records that were read earlier are read again.

use std::time::{Duration, Instant};

use crate::engine::InputPartition;
use crate::kafka::{Cluster, KafkaError, LastRecords, Lookup, Renewable, Rereader};

/// Kafka is normally asked four times in this span. A longer silence is a loss of contact.
const IN_TOUCH: Duration = Duration::from_secs(1);

/// Why the check is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    /// Records are read again only after a loss of contact.
    Routine,
    /// They are also read again if that was last done over a second ago.
    Decision,
}

/// Remembers records that were read, to look for them again.
pub struct Continuity {
    cluster: Cluster,
    rereader: Renewable<Rereader>,
    /// The last records as of the last rereading. They are surely from the original topics.
    proven: LastRecords,
    proven_at: Instant,
    /// The last records as of the last check, with or without a rereading.
    latest: LastRecords,
    latest_at: Instant,
    has_failed: bool,
    broker_losses: u64,
}

impl Continuity {
    pub fn new(cluster: &Cluster) -> Self {
        let rereader = Renewable::new(cluster, Rereader::new);
        rereader.prepare();
        Self {
            cluster: cluster.clone(),
            rereader,
            proven: LastRecords::new(),
            proven_at: Instant::now(),
            latest: LastRecords::new(),
            latest_at: Instant::now(),
            has_failed: false,
            broker_losses: cluster.broker_losses(),
        }
    }

    /// Says that a call to Kafka has failed. It stays so until a check succeeds.
    pub fn note_failure(&mut self) {
        self.has_failed = true;
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Returns the partitions that no longer hold what was read of them. `last_records` gives the
    /// last record of each partition that is being read. It blocks if it has to read again.
    pub fn check(
        &mut self,
        occasion: Occasion,
        lookup: &Renewable<Lookup>,
        last_records: impl FnOnce() -> LastRecords,
    ) -> Result<Vec<InputPartition>, KafkaError> {
        // In this order, a pause at any point shows in this check or in the next.
        let began = Instant::now();
        let current = last_records();
        let broker_losses = self.cluster.broker_losses();
        let has_lost_contact = self.has_failed
            || self.latest_at.elapsed() > IN_TOUCH
            || broker_losses != self.broker_losses;
        let is_due = occasion == Occasion::Decision && self.proven_at.elapsed() > IN_TOUCH;

        self.proven.retain(|partition, _| current.contains_key(partition));
        self.latest.retain(|partition, _| current.contains_key(partition));
        if has_lost_contact || is_due {
            let mut changed = self.reread(&self.proven, lookup)?;
            if has_lost_contact && changed.is_empty() && self.latest != self.proven {
                changed = self.reread(&self.latest, lookup)?;
            }
            if !changed.is_empty() {
                return Ok(changed);
            }
            self.proven.clear();
            self.proven_at = began;
        }
        for (&partition, &record) in &current {
            self.proven.entry(partition).or_insert(record);
        }
        self.latest = current;
        self.latest_at = began;
        self.has_failed = false;
        self.broker_losses = broker_losses;
        Ok(Vec::new())
    }

    fn reread(
        &self,
        records: &LastRecords,
        lookup: &Renewable<Lookup>,
    ) -> Result<Vec<InputPartition>, KafkaError> {
        if records.is_empty() {
            return Ok(Vec::new());
        }
        let partitions: Vec<_> = records.keys().copied().collect();
        let beginnings = lookup.with(|lookup| lookup.beginnings(&partitions))?;
        // A record that has expired proves nothing either way.
        let mut kept = records.clone();
        kept.retain(|partition, (offset, _)| {
            beginnings.get(partition).is_none_or(|beginning| beginning <= offset)
        });
        self.rereader.with(|rereader| rereader.changed(&kept))
    }
}
