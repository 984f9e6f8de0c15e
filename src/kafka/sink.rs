//! A producer whose callers learn when Kafka has their records. All calls block.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError as ClientError;
use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{ClientContext, Message};
use strum::VariantArray;

use super::cluster::{LossWatch, create};
use super::{Cluster, KafkaError, Logs, Topic};

/// librdkafka's own size for a batch.
const LARGE_BATCH: usize = 1_000_000;
/// The size for a topic whose limit is not known. It is the default of Java's producer, so
/// hardly any topic is set below it.
const SAFE_BATCH: usize = 16_384;
const SMALLEST_LIMIT: usize = 512;
/// Long enough to wait out an election.
const PATIENCE: Duration = Duration::from_secs(30);

/// The fate of a run of records.
#[derive(Default)]
pub(super) struct Delivery {
    state: Mutex<DeliveryState>,
    settled: Condvar,
}

#[derive(Default)]
struct DeliveryState {
    on_their_way: usize,
    first_failure: Option<KafkaError>,
}

impl Delivery {
    /// Waits until Kafka has every record, or one has failed.
    pub fn wait(&self) -> Result<(), KafkaError> {
        let mut state = self.state.lock();
        while state.on_their_way > 0 && state.first_failure.is_none() {
            self.settled.wait(&mut state);
        }
        state.first_failure.clone().map_or(Ok(()), Err)
    }

    /// Like [`Self::wait`], but for no longer than `patience`. `None` if that was too short.
    fn wait_for(&self, patience: Duration) -> Option<Result<(), KafkaError>> {
        let mut state = self.state.lock();
        while state.on_their_way > 0 && state.first_failure.is_none() {
            if self.settled.wait_for(&mut state, patience).timed_out() {
                return None;
            }
        }
        Some(state.first_failure.clone().map_or(Ok(()), Err))
    }

    /// Counts one more record, unless an earlier one has failed.
    fn begin_one(&self) -> Result<(), KafkaError> {
        let mut state = self.state.lock();
        if let Some(failure) = &state.first_failure {
            return Err(failure.clone());
        }
        state.on_their_way += 1;
        Ok(())
    }

    fn end_one(&self, failure: Option<KafkaError>) {
        let mut state = self.state.lock();
        state.on_their_way -= 1;
        if state.first_failure.is_none() {
            state.first_failure = failure;
        }
        if state.on_their_way == 0 || state.first_failure.is_some() {
            self.settled.notify_all();
        }
    }
}

/// Hears from librdkafka what became of each record.
struct Reports {
    cluster: Cluster,
    batch_size: usize,
}

impl Reports {
    fn failure(&self, name: &str, error: &ClientError) -> KafkaError {
        let code = error.rdkafka_error_code().unwrap_or(Code::Unknown);
        if let Code::MessageSizeTooLarge | Code::MessageBatchTooLarge = code
            && let Some(&topic) =
                Topic::VARIANTS.iter().find(|&&topic| self.cluster.topic(topic) == name)
        {
            // The next sink makes smaller batches, and so finds a limit that cannot be read.
            self.cluster.set_size_limit(topic, (self.batch_size / 2).max(SMALLEST_LIMIT));
        }
        KafkaError::undelivered(name, code)
    }
}

impl ClientContext for Reports {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Logs.log(level, facility, message);
    }

    fn error(&self, error: ClientError, reason: &str) {
        Logs.error(error, reason);
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = Arc<Delivery>;

    fn delivery(&self, result: &DeliveryResult<'_>, delivery: Arc<Delivery>) {
        match result {
            Ok(_) => delivery.end_one(None),
            Err((error, record)) => delivery.end_one(Some(self.failure(record.topic(), error))),
        }
    }
}

/// What a sink is for, which decides how long it lets a record wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// Events and commands, which go at once.
    Live,
    /// A snapshot's rows, which wait a moment to fill their batches.
    Bulk,
}

/// Make a new one after a failure: an idempotent producer does not survive every kind.
pub struct Sink {
    producer: ThreadedProducer<Reports>,
    reports: Reports,
    loss: LossWatch,
    /// The name of each topic, in the order of [`Topic`].
    names: Vec<String>,
}

impl Sink {
    /// Its batches fit each of `topics`.
    pub fn new(cluster: &Cluster, topics: &[Topic], pace: Pace) -> Result<Self, KafkaError> {
        let linger = match pace {
            Pace::Live => Duration::ZERO,
            Pace::Bulk => Duration::from_millis(20),
        };
        let mut settings = cluster.properties.producer(&cluster.bootstrap(), linger, PATIENCE);
        let batch_size = batch_size(cluster, topics);
        settings.set("batch.size", batch_size.to_string());
        let reports = || Reports { cluster: cluster.clone(), batch_size };
        Ok(Self {
            producer: create(&settings, reports())?,
            reports: reports(),
            loss: cluster.watch_for_loss(),
            names: Topic::VARIANTS.iter().map(|&topic| cluster.topic(topic)).collect(),
        })
    }

    /// Sends records that are stored elsewhere, each a key and a payload, and waits until Kafka has
    /// them. It gives up early if the cluster loses a broker, since they may have gone to that one.
    pub fn send_stored(
        &self,
        topic: Topic,
        records: &[(String, Vec<u8>)],
    ) -> Result<(), KafkaError> {
        let delivery = Arc::<Delivery>::default();
        for (key, payload) in records {
            self.send((topic, None), key.as_bytes(), payload, &delivery)?;
        }
        loop {
            if let Some(result) = delivery.wait_for(LossWatch::LOOK_EVERY) {
                return result;
            }
            if self.loss.has_happened() {
                let name = &self.names[topic as usize];
                return Err(KafkaError::undelivered(name, Code::MessageTimedOut));
            }
        }
    }

    /// Queues a record, waiting for room. Without a partition, the key picks it.
    pub(super) fn send(
        &self,
        (topic, partition): (Topic, Option<i32>),
        key: &[u8],
        payload: &[u8],
        delivery: &Arc<Delivery>,
    ) -> Result<(), KafkaError> {
        let name = &self.names[topic as usize];
        let mut record =
            BaseRecord::with_opaque_to(name, delivery.clone()).key(key).payload(payload);
        record.partition = partition;
        delivery.begin_one()?;
        loop {
            match self.producer.send(record) {
                Ok(()) => return Ok(()),
                Err((ClientError::MessageProduction(Code::QueueFull), unsent)) => {
                    record = unsent;
                    std::thread::sleep(Duration::from_millis(5));
                }
                Err((error, _)) => {
                    let failure = self.reports.failure(name, &error);
                    delivery.end_one(Some(failure.clone()));
                    return Err(failure);
                }
            }
        }
    }
}

fn batch_size(cluster: &Cluster, topics: &[Topic]) -> usize {
    let wanted = cluster.properties.number("batch.size").map(|bytes| bytes as usize);
    let mut size = wanted.unwrap_or(LARGE_BATCH);
    for &topic in topics {
        match cluster.size_limit(topic) {
            // Compression can make a batch a little larger.
            Some(limit) => size = size.min(limit - limit / 20),
            None => size = size.min(wanted.unwrap_or(SAFE_BATCH)),
        }
    }
    size.max(1)
}
