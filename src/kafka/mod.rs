//! Clients, topics, offsets and the embedded broker.

mod client;
mod embedded;
mod layout;
mod offsets;
mod publisher;
mod sink;

pub use self::client::{Cluster, Logs, Topic};
pub use self::embedded::EmbeddedBroker;
pub use self::layout::GLANCE;
pub use self::offsets::Offsets;
pub use self::publisher::Publisher;
pub use self::sink::{Delivery, Sink};

#[derive(Debug, thiserror::Error)]
pub enum KafkaError {
    /// Trying again may help.
    #[error("cannot reach Kafka at {brokers}: {cause}; check kafka.brokers and [kafka.properties]")]
    Unreachable { brokers: String, cause: String },
    #[error("Kafka did not take a record: {0}; check the brokers and this client's rights")]
    Undelivered(rdkafka::error::KafkaError),
    #[error("a topic is gone or has lost partitions")]
    TopicGone,
    #[error("kafka.properties: {0}; correct or remove it")]
    Property(String),
    /// The topics cannot work as they are.
    #[error("{0}")]
    Layout(String),
    #[error(transparent)]
    Invalid(#[from] crate::wire::Invalid),
}

impl KafkaError {
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Undelivered(_) | Self::TopicGone)
    }
}
