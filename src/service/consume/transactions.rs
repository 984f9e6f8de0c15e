//! Says so when reading is held up by a transaction that a publisher has left open.

use std::collections::BTreeMap;

use crate::clock;
use crate::engine::{InputPartition, Millis, MonotonicTime, Offsets};
use crate::kafka::{Cluster, KafkaError, Lookup, Renewable, Topic};
use crate::service::error::Cause;

/// A transaction may rightly stay open for a few seconds.
const PATIENCE: Millis = 6_000;

const REMEDY: &str = "have the publisher commit or abort it, or wait for its transaction.timeout.ms; \
                      kafka-transactions.sh describe-producers names the publisher";

/// Watches for partitions that have more records, and whose reading stands still.
pub struct TransactionWatch {
    cluster: Cluster,
    /// Its ends are those of what has been committed.
    lookup: Renewable<Lookup>,
    /// The position that each such partition stands at, and since when.
    standing: BTreeMap<InputPartition, (i64, MonotonicTime)>,
}

impl TransactionWatch {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            cluster: cluster.clone(),
            lookup: Renewable::new(cluster, Lookup::of_committed),
            standing: BTreeMap::new(),
        }
    }

    /// Takes how far each partition has been read, and where it ends. It may block.
    pub fn look(
        &mut self,
        positions: &Offsets,
        ends: &Offsets,
    ) -> Result<Option<Cause>, KafkaError> {
        let now = clock::monotonic();
        self.standing.retain(|partition, (position, _)| positions.get(partition) == Some(position));
        let mut stuck = Vec::new();
        for (&partition, &position) in positions {
            if ends.get(&partition).is_some_and(|&end| position < end) {
                let &mut (_, since) = self.standing.entry(partition).or_insert((position, now));
                if now - since > PATIENCE {
                    stuck.push(partition);
                }
            }
        }
        if stuck.is_empty() {
            return Ok(None);
        }
        for (partition, offset) in self.lookup.with(|lookup| lookup.claimed_ends(&stuck))? {
            if ends.get(&partition).is_some_and(|&end| offset < end) {
                let (topic, number) = Topic::of(partition);
                let why = format!(
                    "a publisher has left a transaction open on {}, partition {number}, from offset {offset}",
                    self.cluster.topic(topic)
                );
                return Ok(Some(Cause::new(why, REMEDY)));
            }
        }
        Ok(None)
    }
}
