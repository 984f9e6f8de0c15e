//! librdkafka's mock cluster: a real broker on loopback that keeps 5 MB a partition, in memory.

use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use strum::VariantArray;

use super::{KafkaError, Topic};

pub struct EmbeddedBroker(MockCluster<'static, DefaultProducerContext>);

impl EmbeddedBroker {
    /// Starts one, with the five topics.
    pub fn start(prefix: &str, partitions: i32) -> Result<Self, KafkaError> {
        let failed = |error| KafkaError::Layout {
            cause: format!("cannot start the embedded broker: {error}"),
            remedy: "check that this host lets a program listen on loopback".into(),
        };
        let cluster = MockCluster::new(1).map_err(failed)?;
        for topic in Topic::VARIANTS {
            let count = if *topic == Topic::Memberships { partitions } else { 1 };
            cluster.create_topic(&format!("{prefix}.{topic}"), count, 1).map_err(failed)?;
        }
        Ok(Self(cluster))
    }

    pub fn address(&self) -> String {
        self.0.bootstrap_servers()
    }
}
