//! Takes a feed's events to Kafka, in order, and makes the feed wait when Kafka is behind.

use std::sync::Arc;

use super::error::ConnectorError;
use crate::clock;
use crate::kafka::{Pace, Publisher};
use crate::service::Instance;
use crate::wire::{self, pb, pb::event::Change};

const BATCH: usize = 5_000;

/// A feed's way to the input topics. An event never overtakes an earlier one on the other topic.
pub struct Outlet {
    instance: Arc<Instance>,
    /// What the registry's log is called in a message, such as "Grouper's change log".
    log_name: &'static str,
    /// With the partition count and the count of lost brokers that it was made under. A failure
    /// leaves none.
    publisher: Option<((i32, u64), Publisher)>,
    waiting: Vec<pb::Event>,
}

impl Outlet {
    pub fn new(instance: Arc<Instance>, log_name: &'static str) -> Self {
        Self { instance, log_name, publisher: None, waiting: Vec::new() }
    }

    /// Drops what a failed attempt left.
    pub fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Queues an event that has no sequence number, and so is never skipped.
    pub fn push_marker(&mut self, change: Change) {
        self.waiting.push(pb::Event::at(clock::wall(), change));
    }

    /// Says that changes were lost, which stops all removals until a snapshot.
    pub fn doubt(&mut self, cause: &str) {
        let cause: String =
            cause.chars().filter(|letter| !letter.is_control()).take(1_000).collect();
        let cause = format!("{cause}. Removals are held until `eligd snapshot`");
        tracing::error!("{cause}");
        self.push_marker(Change::DoubtRaised(pb::DoubtRaised { cause }));
    }

    /// Queues an event. One that is over a limit raises a doubt instead.
    pub async fn push(&mut self, event: pb::Event) -> Result<(), ConnectorError> {
        match wire::view(&event) {
            Ok(_) => self.waiting.push(event),
            Err(invalid) => {
                let entry = event.sequence.unwrap_or_default();
                self.doubt(&format!(
                    "entry {entry} of {} cannot be used: {invalid}",
                    self.log_name
                ));
            }
        }
        if self.waiting.len() < BATCH { Ok(()) } else { self.flush().await }
    }

    /// Returns once Kafka has everything.
    pub async fn flush(&mut self) -> Result<(), ConnectorError> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let cluster = self.instance.cluster();
        let Some(partitions) = self.instance.partition_count() else {
            return Err(ConnectorError::NotNow("Kafka has not been reached yet"));
        };
        let conditions = (partitions, cluster.broker_losses());
        let mut publisher = match self.publisher.take() {
            Some((made_under, publisher)) if made_under == conditions => publisher,
            _ => Publisher::new(cluster, partitions, Pace::Live)?,
        };
        let events = std::mem::take(&mut self.waiting);
        let sending = tokio::task::spawn_blocking(move || {
            for event in &events {
                publisher.send(event)?;
            }
            publisher.flush().map(|()| publisher)
        });
        let publisher = sending.await.map_err(|error| cluster.unreachable(error))??;
        self.publisher = Some((conditions, publisher));
        Ok(())
    }
}
