//! Takes the feed's events to Kafka, in order, and makes the feed wait when Kafka is behind.

use std::sync::Arc;

use super::entry::Stamp;
use super::{GrouperError, Result};
use crate::kafka::Publisher;
use crate::service::Node;
use crate::text::time;
use crate::wire::{self, pb, pb::event::Change};

const BATCH: usize = 5_000;

pub struct Outlet {
    node: Arc<Node>,
    /// With the partition count that it was made for. A failure leaves none.
    publisher: Option<(i32, Publisher)>,
    waiting: Vec<pb::Event>,
}

impl Outlet {
    pub fn new(node: Arc<Node>) -> Self {
        Self { node, publisher: None, waiting: Vec::new() }
    }

    /// Drops what a failed attempt left.
    pub fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Queues an event that has no sequence number, and so is never skipped.
    pub fn mark(&mut self, change: Change) {
        self.waiting.push(pb::Event { at: Some(wire::timestamp(time::now())), ..change.into() });
    }

    pub fn doubt(&mut self, cause: &str) {
        let cause: String = cause.chars().filter(|it| !it.is_control()).take(1_000).collect();
        let cause = format!("{cause}. Removals are held until `eligd snapshot`");
        tracing::error!("{cause}");
        self.mark(Change::DoubtRaised(pb::DoubtRaised { cause }));
    }

    pub async fn push(&mut self, stamp: Stamp, change: Change) -> Result<()> {
        let event = stamp.on(change);
        match wire::view(&event) {
            Ok(_) => self.waiting.push(event),
            Err(invalid) => self.doubt(&format!(
                "entry {} of Grouper's change log cannot be used: {invalid}",
                stamp.sequence.unwrap_or_default()
            )),
        }
        if self.waiting.len() < BATCH { Ok(()) } else { self.flush().await }
    }

    /// Returns once Kafka has everything.
    pub async fn flush(&mut self) -> Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let partitions = self.node.partition_count();
        let partitions = partitions.ok_or(GrouperError::Busy("Kafka has not been reached yet"))?;
        let mut publisher = match self.publisher.take() {
            Some((made_for, publisher)) if made_for == partitions => publisher,
            _ => Publisher::new(&self.node.cluster, partitions, false)?,
        };
        let events = std::mem::take(&mut self.waiting);
        let sending = tokio::task::spawn_blocking(move || {
            events.iter().try_for_each(|event| publisher.send(event).map(drop))?;
            publisher.flush().map(|()| publisher)
        });
        let publisher = sending.await.map_err(|error| self.node.cluster.unreachable(error))??;
        self.publisher = Some((partitions, publisher));
        Ok(())
    }
}
