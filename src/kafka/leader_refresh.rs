//! Frees a consumer from a broker that the cluster has lost.
//!
//! A broker that is cut off answers every fetch with nothing, and a consumer asks about leaders
//! wherever it was last busy. A producer is simply replaced. A consumer is not, since its group
//! would wait out the old member's session.

use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};

use super::{Cluster, Topic};

const PATIENCE: Duration = Duration::from_millis(300);
const TRY_EVERY: Duration = Duration::from_secs(1);
/// Each question goes to any of the brokers, so a few are nearly sure to reach a sound one.
const QUESTIONS: usize = 5;

pub struct LeaderRefresh {
    cluster: Cluster,
    topic: Topic,
    /// How many lost brokers the consumer is known to have heard of.
    losses_heard: u64,
    tried_at: Instant,
}

impl LeaderRefresh {
    /// Make it before the consumer.
    pub fn new(cluster: &Cluster, topic: Topic) -> Self {
        let losses_heard = cluster.broker_losses();
        Self { cluster: cluster.clone(), topic, losses_heard, tried_at: Instant::now() }
    }

    /// Call it between polls. After the loss of a broker it blocks for a moment.
    pub fn run_if_needed<C: ConsumerContext>(&mut self, consumer: &BaseConsumer<C>) {
        let losses = self.cluster.broker_losses();
        if losses == self.losses_heard || self.tried_at.elapsed() < TRY_EVERY {
            return;
        }
        // This question goes to every broker, which makes all of them the last busy one. Its
        // answer does not matter, and it needs no right.
        consumer.fetch_group_list(Some(self.cluster.group()), PATIENCE).ok();
        let name = self.cluster.topic(self.topic);
        for _ in 0..QUESTIONS {
            let Ok(metadata) = consumer.fetch_metadata(Some(&name), PATIENCE) else { continue };
            // On such an answer librdkafka follows the new leaders, and forgets the lost broker.
            if !metadata.brokers().iter().any(|broker| self.cluster.is_lost(broker.id())) {
                self.losses_heard = losses;
                break;
            }
        }
        self.tried_at = Instant::now();
    }
}
