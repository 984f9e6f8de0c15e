//! Makes clients for one cluster and one topic prefix.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::FromClientConfigAndContext;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::metadata::Metadata;
use rdkafka::{ClientConfig, ClientContext};

use super::brokers::Brokers;
use super::properties::Properties;
use super::{KafkaError, Logs, Topic};
use crate::config::KafkaConfig;

/// Its copies share what has been learned about the brokers and the topics.
#[derive(Clone)]
pub struct Cluster {
    pub(super) config: Arc<KafkaConfig>,
    pub(super) properties: Arc<Properties>,
    brokers: Arc<Mutex<Brokers>>,
    /// The most bytes that a topic takes in one batch, where that is known.
    size_limits: Arc<Mutex<BTreeMap<Topic, usize>>>,
}

impl Cluster {
    /// Checks each property by itself, and connects to nothing.
    pub fn new(config: &KafkaConfig) -> Result<Self, KafkaError> {
        let cluster = Self {
            config: Arc::new(config.clone()),
            properties: Arc::new(Properties::new(config)),
            brokers: Arc::default(),
            size_limits: Arc::default(),
        };
        // The settings of this client hold all of the user's properties.
        let settings = cluster.properties.input(&config.brokers, Topic::Memberships);
        settings.create_native_config().map_err(refused)?;
        Ok(cluster)
    }

    pub fn topic(&self, topic: Topic) -> String {
        format!("{}.{topic}", self.config.topic_prefix)
    }

    /// The consumer group that shares out the membership partitions.
    pub fn group(&self) -> &str {
        self.properties.group()
    }

    /// The consumer group of one of eligd's own receivers.
    pub(super) fn receiver_group(&self, name: &str) -> String {
        format!("{}-{name}", self.config.topic_prefix)
    }

    /// Whether this instance can rejoin its group with no rebalance, and so with the partitions
    /// that it had, whatever has become of the topic meanwhile.
    pub fn keeps_old_assignment(&self) -> bool {
        self.properties.get("group.instance.id").is_some() && self.properties.is_classic_protocol()
    }

    /// The reader of an input topic. That of the memberships joins the group when it subscribes.
    pub fn consumer<C: ConsumerContext>(
        &self,
        topic: Topic,
        context: C,
    ) -> Result<BaseConsumer<C>, KafkaError> {
        create(&self.properties.input(&self.bootstrap(), topic), context)
    }

    /// A consumer of eligd's output, in the group `PREFIX-name`. It commits its own offsets.
    pub fn receiver(&self, name: &str) -> Result<BaseConsumer<Logs>, KafkaError> {
        create(&self.properties.receiver(&self.bootstrap(), &self.receiver_group(name)), Logs)
    }

    fn configured_brokers(&self) -> &str {
        self.properties.get("bootstrap.servers").unwrap_or(&self.config.brokers)
    }

    /// The brokers that a new client starts from.
    pub(super) fn bootstrap(&self) -> String {
        self.brokers.lock().bootstrap(self.configured_brokers(), Instant::now())
    }

    /// Rises when a broker drops out of the cluster. A client made before may be stuck on it.
    pub fn broker_losses(&self) -> u64 {
        self.brokers.lock().losses()
    }

    pub(super) fn watch_for_loss(&self) -> LossWatch {
        LossWatch { brokers: self.brokers.clone(), losses_before: self.broker_losses() }
    }

    pub(super) fn is_lost(&self, broker: i32) -> bool {
        self.brokers.lock().is_lost(broker, Instant::now())
    }

    /// Learns from any answer about topics which brokers the cluster has.
    pub(super) fn note_brokers(&self, metadata: &Metadata) {
        let mut listed = BTreeMap::new();
        for broker in metadata.brokers() {
            let host = broker.host();
            let port = broker.port();
            let is_ipv6 = host.contains(':');
            let address =
                if is_ipv6 { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
            listed.insert(broker.id(), address);
        }
        // A broker that is starting may list none.
        if listed.is_empty() {
            return;
        }
        let lost = self.brokers.lock().take_answer(listed, Instant::now());
        for broker in lost {
            tracing::info!(broker, "a broker has dropped out of the cluster");
        }
    }

    /// The most bytes that the topic takes in one batch, if that is known.
    pub fn size_limit(&self, topic: Topic) -> Option<usize> {
        self.size_limits.lock().get(&topic).copied()
    }

    pub(super) fn set_size_limit(&self, topic: Topic, bytes: usize) {
        self.size_limits.lock().insert(topic, bytes);
    }

    pub fn unreachable(&self, cause: impl ToString) -> KafkaError {
        self.unreachable_with(cause, "check kafka.brokers and [kafka.properties]")
    }

    pub(super) fn unreachable_with(
        &self,
        cause: impl ToString,
        remedy: &'static str,
    ) -> KafkaError {
        let brokers = self.configured_brokers().to_owned();
        KafkaError::Unreachable { brokers, cause: cause.to_string(), remedy }
    }

    /// Runs calls that block on a thread that may.
    pub(super) async fn off_thread<R: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<R, KafkaError> + Send + 'static,
    ) -> Result<R, KafkaError> {
        let cluster = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&cluster)).await;
        done.map_err(|error| self.unreachable(error))?
    }
}

/// Tells whether a broker has dropped out of the cluster since this was made.
#[derive(Clone)]
pub(super) struct LossWatch {
    brokers: Arc<Mutex<Brokers>>,
    losses_before: u64,
}

impl LossWatch {
    /// How often a call that waits for a broker should look.
    pub const LOOK_EVERY: Duration = Duration::from_millis(200);

    pub fn has_happened(&self) -> bool {
        self.brokers.lock().losses() != self.losses_before
    }
}

pub(super) fn create<C: ClientContext, T: FromClientConfigAndContext<C>>(
    settings: &ClientConfig,
    context: C,
) -> Result<T, KafkaError> {
    settings.create_with_context(context).map_err(refused)
}

fn refused(error: ClientError) -> KafkaError {
    KafkaError::Property(match error {
        // The error's own text repeats the value, which may be a password.
        ClientError::ClientConfig(_, description, key, _) => format!("{key}: {description}"),
        other => other.to_string(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_property_is_named_without_its_value() {
        let mut config = KafkaConfig::default();
        config.properties.insert("sasl.pasword".into(), "hunter2".into());
        let error = Cluster::new(&config).err().unwrap().to_string();
        assert!(error.contains("sasl.pasword") && !error.contains("hunter2"), "{error}");
    }
}
