//! Turns the user's one list of properties into the settings of each kind of client.
//!
//! There are three layers. eligd's defaults come first, since several of librdkafka's would lose
//! events or hang on a lost broker. The user's properties replace those. Last come the settings
//! that a kind of client cannot work without. A default gives way to a related property of the
//! user's, and a property about consumer groups reaches only the clients that join one.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;

use super::Topic;
use crate::config::KafkaConfig;

/// librdkafka's second names, and the name that this file uses for each.
const ALIASES: [(&str, &str); 7] = [
    ("metadata.broker.list", "bootstrap.servers"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("max.in.flight.requests.per.connection", "max.in.flight"),
    ("message.send.max.retries", "retries"),
    ("request.required.acks", "acks"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
];

/// Properties that mean something only to a member of a consumer group.
const FOR_MEMBERS: [&str; 8] = [
    "group.instance.id",
    "group.protocol",
    "group.protocol.type",
    "group.remote.assignor",
    "heartbeat.interval.ms",
    "max.poll.interval.ms",
    "partition.assignment.strategy",
    "session.timeout.ms",
];

const FETCH_BYTES: u64 = 8 << 20;
/// What librdkafka wants `receive.message.max.bytes` to exceed `fetch.max.bytes` by.
const FETCH_OVERHEAD: u64 = 512;

pub(super) struct Properties {
    /// The user's own, each under its name in this file.
    own: BTreeMap<String, String>,
    group: String,
    is_idempotent: bool,
}

impl Properties {
    pub fn new(config: &KafkaConfig) -> Self {
        let mut own = BTreeMap::new();
        for (key, value) in &config.properties {
            let alias = ALIASES.iter().find(|(alias, _)| alias == key);
            let name = alias.map_or(key.as_str(), |(_, name)| name);
            own.insert(name.to_owned(), value.expose().to_owned());
        }
        let group = own.get("group.id").unwrap_or(&config.topic_prefix).clone();
        Self { own, group, is_idempotent: config.is_idempotent() }
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.own.get(key).map(String::as_str)
    }

    pub fn number(&self, key: &str) -> Option<u64> {
        self.get(key)?.trim().parse().ok()
    }

    /// The consumer group that shares out the membership partitions.
    pub fn group(&self) -> &str {
        &self.group
    }

    /// Whether the members of the group assign its partitions, and not the broker.
    pub fn is_classic_protocol(&self) -> bool {
        !self.get("group.protocol").is_some_and(|name| name.eq_ignore_ascii_case("consumer"))
    }

    fn set_default(&self, settings: &mut ClientConfig, key: &str, value: impl ToString) {
        if !self.own.contains_key(key) {
            settings.set(key, value.to_string());
        }
    }

    /// What every client has. This alone serves for admin calls.
    pub fn common(&self, bootstrap: &str) -> ClientConfig {
        let mut settings = ClientConfig::new();
        for (key, value) in &self.own {
            if !FOR_MEMBERS.contains(&key.as_str()) {
                settings.set(key, value);
            }
        }
        let mut default = |key, value: &str| self.set_default(&mut settings, key, value);
        default("client.id", "eligd");
        default("socket.nagle.disable", "true");
        default("socket.keepalive.enable", "true");
        let first_backoff = self.number("reconnect.backoff.ms").unwrap_or(0);
        default("reconnect.backoff.max.ms", &first_backoff.max(2_000).to_string());
        // A frozen broker keeps its connections open, so only a time limit shows that it is gone.
        default("socket.timeout.ms", "5000");
        default("socket.connection.setup.timeout.ms", "5000");
        // No broker tells a client of an election, least of all the leader that was lost.
        if self.get("topic.metadata.refresh.interval.ms").is_none() {
            default("topic.metadata.refresh.interval.ms", "2000");
            default("metadata.max.age.ms", "900000");
        }
        settings.set("bootstrap.servers", bootstrap);
        // The broker would make the topic with its own defaults.
        settings.set("allow.auto.create.topics", "false");
        // The log's level, not this, decides what is shown.
        settings.set_log_level(RDKafkaLogLevel::Info);
        settings
    }

    /// For a client that asks about topics and offsets, and never fetches.
    pub fn lookup(&self, bootstrap: &str) -> ClientConfig {
        let mut settings = self.common(bootstrap);
        settings.remove("group.id");
        // An end offset must count records behind an open transaction: they have reached Kafka too.
        settings.set("isolation.level", "read_uncommitted");
        self.limit_fetches(&mut settings);
        settings
    }

    fn limit_fetches(&self, settings: &mut ClientConfig) {
        let receivable = self.number("receive.message.max.bytes").unwrap_or(u64::MAX);
        let largest_message = self.number("message.max.bytes").unwrap_or(1_000_000);
        let bytes = FETCH_BYTES.min(receivable.saturating_sub(FETCH_OVERHEAD)).max(largest_message);
        self.set_default(settings, "fetch.max.bytes", bytes);
    }

    /// For a consumer that picks its own partitions.
    pub fn consumer(&self, bootstrap: &str) -> ClientConfig {
        let mut settings = self.common(bootstrap);
        let mut default = |key, value| self.set_default(&mut settings, key, value);
        default("enable.auto.commit", "false");
        default("auto.offset.reset", "error");
        default("isolation.level", "read_committed");
        default("fetch.queue.backoff.ms", "5");
        default("fetch.error.backoff.ms", "100");
        default("fetch.wait.max.ms", "100");
        // Each queued message costs several times its own size.
        default("queued.min.messages", "50000");
        // A larger record is still fetched.
        default("max.partition.fetch.bytes", "524288");
        self.limit_fetches(&mut settings);
        // librdkafka wants one even of a consumer that never joins.
        settings.set("group.id", &self.group);
        settings
    }

    /// For a consumer that joins a group.
    fn member(&self, bootstrap: &str) -> ClientConfig {
        let mut settings = self.consumer(bootstrap);
        for key in FOR_MEMBERS {
            if let Some(value) = self.get(key) {
                settings.set(key, value);
            }
        }
        let mut default = |key, value: &str| self.set_default(&mut settings, key, value);
        // A request to join waits minutes for its answer, unless a new coordinator is found.
        default("coordinator.query.interval.ms", "2000");
        // Under the newer protocol the broker decides these, and the client refuses them.
        if self.is_classic_protocol() {
            let longest_poll = self.number("max.poll.interval.ms").unwrap_or(u64::MAX);
            // It must outlast the loss of the coordinator, which a cluster takes nine seconds to
            // notice. A member that gave up sooner would have to wait for its own old session.
            default("session.timeout.ms", &longest_poll.min(20_000).to_string());
            default("heartbeat.interval.ms", "1000");
            default("partition.assignment.strategy", "cooperative-sticky");
        }
        settings
    }

    /// For the reader of an input topic. Only that of the memberships joins the group.
    pub fn input(&self, bootstrap: &str, topic: Topic) -> ClientConfig {
        let mut settings;
        if topic == Topic::Memberships {
            settings = self.member(bootstrap);
            // A fetch for each small write would be most of the broker's work for a steady stream.
            if self.get("fetch.min.bytes").is_none() && self.get("fetch.wait.max.ms").is_none() {
                settings.set("fetch.min.bytes", "65536");
                settings.set("fetch.wait.max.ms", "8");
            }
        } else {
            settings = self.consumer(bootstrap);
        }
        // Storing takes a lock for each record, and eligd commits its positions instead.
        settings.set("enable.auto.offset.store", "false");
        settings.set("enable.partition.eof", "true");
        settings
    }

    /// For a reader of the commands, which commits what it has polled.
    pub fn receiver(&self, bootstrap: &str, group: &str) -> ClientConfig {
        let mut settings = self.member(bootstrap);
        settings.set("group.id", group);
        settings.set("auto.offset.reset", "earliest");
        settings.set("enable.auto.offset.store", "true");
        settings.set("enable.partition.eof", "false");
        settings
    }

    /// For a producer whose records must arrive once and in order. A record waits for `linger`
    /// to fill a batch, and is then given up after `patience`.
    pub fn producer(&self, bootstrap: &str, linger: Duration, patience: Duration) -> ClientConfig {
        let mut settings = self.common(bootstrap);
        let linger = self.number("linger.ms").map_or(linger, Duration::from_millis);
        let mut default = |key, value: &str| self.set_default(&mut settings, key, value);
        default("enable.idempotence", "true");
        default("acks", "all");
        default("partitioner", "murmur2_random");
        default("linger.ms", &linger.as_millis().to_string());
        default("message.timeout.ms", &(linger + patience).as_millis().to_string());
        // Without idempotence, a retry would overtake the request behind it.
        if !self.is_idempotent {
            default("max.in.flight", "1");
        }
        settings
    }

    /// For a producer of probes. Their order does not matter, and a refusal must be told at once.
    pub fn prober(&self, bootstrap: &str) -> ClientConfig {
        let mut settings = self.common(bootstrap);
        settings.set("enable.idempotence", "false");
        settings.set("enable.gapless.guarantee", "false");
        settings.set("acks", "all");
        settings.set("linger.ms", "0");
        // Enough to follow a planned change of leader.
        settings.set("retries", "2");
        settings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOWHERE: &str = "";

    fn properties(pairs: &[(&str, &str)]) -> Properties {
        let mut config = KafkaConfig::default();
        for &(key, value) in pairs {
            config.properties.insert(key.into(), value.into());
        }
        Properties::new(&config)
    }

    fn producer(properties: &Properties) -> ClientConfig {
        properties.producer(NOWHERE, Duration::ZERO, Duration::from_secs(5))
    }

    fn effective(settings: &ClientConfig, key: &str) -> String {
        settings.create_native_config().unwrap().get(key).unwrap()
    }

    #[test]
    fn the_dangerous_defaults_are_replaced() {
        let consumer = properties(&[]).input(NOWHERE, Topic::Memberships);
        assert_eq!(effective(&consumer, "enable.auto.commit"), "false");
        assert_eq!(effective(&consumer, "auto.offset.reset"), "error");
        assert_eq!(effective(&consumer, "fetch.queue.backoff.ms"), "5");
        let stock = producer(&properties(&[]));
        assert_eq!(effective(&stock, "enable.idempotence"), "true");
        assert_eq!(effective(&stock, "partitioner"), "murmur2_random");
        let plain = producer(&properties(&[("enable.idempotence", "false")]));
        assert_eq!(effective(&plain, "max.in.flight"), "1");
    }

    #[test]
    fn fetches_are_gathered_only_for_as_long_as_eligd_chose() {
        let least = |pairs: &[(&str, &str)], topic| {
            effective(&properties(pairs).input(NOWHERE, topic), "fetch.min.bytes")
        };
        assert_eq!(least(&[], Topic::Memberships), "65536");
        assert_eq!(least(&[], Topic::Structure), "1");
        assert_eq!(least(&[("fetch.wait.max.ms", "500")], Topic::Memberships), "1");
    }

    #[test]
    fn a_property_under_its_second_name_replaces_the_default() {
        let settings = producer(&properties(&[("queue.buffering.max.ms", "7000")]));
        assert_eq!(effective(&settings, "linger.ms"), "7000");
        assert_eq!(effective(&settings, "message.timeout.ms"), "12000");
    }

    #[test]
    fn only_a_member_gets_the_groups_properties() {
        let properties = properties(&[("group.instance.id", "first")]);
        let id = |settings: ClientConfig| settings.get("group.instance.id").map(str::to_owned);
        assert_eq!(id(properties.input(NOWHERE, Topic::Memberships)).unwrap(), "first");
        assert_eq!(id(properties.input(NOWHERE, Topic::Structure)), None);
        assert_eq!(id(properties.lookup(NOWHERE)), None);
    }
}
