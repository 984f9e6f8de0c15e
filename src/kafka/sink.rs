//! A producer whose callers learn when Kafka has their records. All calls block.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError as ClientError;
use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::types::RDKafkaErrorCode;

use super::KafkaError;
use super::client::{Cluster, Logs, Topic, create};

/// The fate of a run of records.
#[derive(Default)]
pub struct Delivery {
    /// How many are on their way, and the first failure.
    state: Mutex<(usize, Option<ClientError>)>,
    settled: Condvar,
}

impl Delivery {
    /// Waits until Kafka has every record, or one has failed.
    pub fn wait(&self) -> Result<(), KafkaError> {
        let mut state = self.state.lock();
        self.settled.wait_while(&mut state, |(pending, failure)| *pending > 0 && failure.is_none());
        state.1.clone().map_or(Ok(()), |error| Err(KafkaError::Undelivered(error)))
    }

    fn report(&self, failure: Option<&ClientError>) {
        let mut state = self.state.lock();
        state.0 -= 1;
        state.1 = state.1.take().or(failure.cloned());
        if state.0 == 0 || state.1.is_some() {
            self.settled.notify_all();
        }
    }
}

struct Reports;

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
        delivery.report(result.as_ref().err().map(|(error, _)| error));
    }
}

/// Make a new one after a failure: an idempotent producer does not survive every kind.
pub struct Sink {
    producer: ThreadedProducer<Reports>,
    names: Vec<String>,
}

impl Sink {
    /// A `bulk` sink trades a little delay for fuller batches.
    pub fn new(cluster: &Cluster, bulk: bool) -> Result<Self, KafkaError> {
        let producer = create(&cluster.producer_settings(if bulk { "20" } else { "0" }), Reports)?;
        let names = <Topic as strum::VariantArray>::VARIANTS.iter().map(|&it| cluster.topic(it));
        Ok(Self { producer, names: names.collect() })
    }

    /// Queues a record, waiting for room. Without a partition, the key picks it.
    pub fn send(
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
        let mut state = delivery.state.lock();
        if let Some(error) = &state.1 {
            return Err(KafkaError::Undelivered(error.clone()));
        }
        state.0 += 1;
        drop(state);
        loop {
            match self.producer.send(record) {
                Ok(()) => return Ok(()),
                Err((ClientError::MessageProduction(RDKafkaErrorCode::QueueFull), unsent)) => {
                    record = unsent;
                    std::thread::sleep(Duration::from_millis(5));
                }
                Err((error, _)) => {
                    delivery.report(Some(&error));
                    return Err(KafkaError::Undelivered(error));
                }
            }
        }
    }
}
