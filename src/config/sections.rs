//! The tables of the configuration file, with their defaults.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;

use super::values::{Secret, Span};
use super::{Invalid, invalid};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaConfig {
    pub brokers: String,
    pub topic_prefix: String,
    pub create_topics: bool,
    /// For topics that eligd creates.
    pub partitions: i32,
    /// -1 takes the broker's default.
    pub replication_factor: i32,
    pub properties: BTreeMap<String, Secret>,
}

impl Default for KafkaConfig {
    fn default() -> Self {
        Self {
            brokers: "127.0.0.1:9092".into(),
            topic_prefix: "eligd".into(),
            create_topics: true,
            partitions: 8,
            replication_factor: -1,
            properties: BTreeMap::new(),
        }
    }
}

/// Properties that correctness rests on: the values allowed, and what another would do.
const GUARDED: &[(&str, &[&str], &str)] = &[
    ("enable.auto.commit", &["false"], "commit offsets that no checkpoint backs"),
    ("auto.commit.enable", &["false"], "commit offsets that no checkpoint backs"),
    ("auto.offset.reset", &["error"], "skip lost events unnoticed"),
    ("isolation.level", &["read_committed"], "act on aborted events"),
    ("partitioner", &["murmur2_random", "murmur2"], "send a subject to the wrong partition"),
    ("acks", &["all", "-1"], "lose commands"),
    ("request.required.acks", &["all", "-1"], "lose commands"),
    ("delivery.report.only.error", &["false"], "hide which commands were sent"),
    ("transactional.id", &[], "leave commands in a transaction that is never committed"),
];

impl KafkaConfig {
    pub fn property(&self, key: &str) -> Option<&str> {
        self.properties.get(key).map(Secret::expose)
    }

    pub fn is_idempotent(&self) -> bool {
        !self
            .property("enable.idempotence")
            .is_some_and(|it| ["false", "f", "0"].contains(&&*it.to_lowercase()))
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let legal = |it: char| it.is_ascii_alphanumeric() || "._-".contains(it);
        if !(1..=200).contains(&self.topic_prefix.len()) || !self.topic_prefix.chars().all(legal) {
            return invalid(
                &["kafka", "topic_prefix"],
                "takes up to 200 letters, digits, _, - and .",
            );
        }
        if self.brokers.trim().is_empty() {
            return invalid(
                &["kafka", "brokers"],
                "must list brokers, like \"host:9092,other:9092\"",
            );
        }
        if !(1..=4_096).contains(&self.partitions) {
            return invalid(&["kafka", "partitions"], "must be from 1 to 4096");
        }
        let in_flight = ["max.in.flight", "max.in.flight.requests.per.connection"];
        let in_flight =
            in_flight.map(|key| (key, &["1"][..], "reorder events while idempotence is off"));
        for (key, allowed, harm) in
            GUARDED.iter().chain(in_flight.iter().filter(|_| !self.is_idempotent()))
        {
            for key in [key.to_string(), format!("topic.{key}")] {
                if self.property(&key).is_some_and(|value| !allowed.contains(&value)) {
                    return invalid(
                        &["kafka", "properties", &key],
                        format!("this would {harm}; remove it"),
                    );
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DatabaseConfig {
    pub url: Secret,
}

impl Default for DatabaseConfig {
    fn default() -> Self {
        Self { url: "sqlite://eligd.db".into() }
    }
}

fn has_scheme(url: &str, schemes: &[&str]) -> bool {
    url::Url::parse(url).is_ok_and(|url| schemes.contains(&url.scheme()))
}

pub fn is_postgres(url: &Secret) -> bool {
    has_scheme(url.expose(), &["postgres", "postgresql"])
}

impl DatabaseConfig {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let url = self.url.expose();
        if url.starts_with("sqlite:") && (url.contains(":memory:") || url.contains("mode=memory")) {
            invalid(&["database", "url"], "a database in memory would lose the record; name a file")
        } else if url.starts_with("sqlite:") || is_postgres(&self.url) {
            Ok(())
        } else {
            invalid(
                &["database", "url"],
                "must be like sqlite://eligd.db or postgres://user@host/name",
            )
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    pub listen: SocketAddr,
    /// How other instances and the command line reach this one.
    pub advertise: Option<String>,
    pub tokens: BTreeMap<String, Token>,
    pub sign_on: Option<SignOn>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8080).into(),
            advertise: None,
            tokens: BTreeMap::new(),
            sign_on: None,
        }
    }
}

/// Each role can do what the ones before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Check,
    Read,
    Admin,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub role: Role,
    pub secret: Secret,
}

/// A proxy that signs users on and names them in a header.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignOn {
    pub header: String,
    /// Addresses or networks. The header counts from nowhere else.
    pub proxies: Vec<String>,
    /// The subject source that user names belong to.
    pub source: String,
    /// User names.
    #[serde(default)]
    pub admins: Vec<String>,
    #[serde(default)]
    pub readers: Vec<String>,
}

fn network(text: &str) -> Option<ipnet::IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(Into::into))
}

impl SignOn {
    pub fn trusts(&self, peer: IpAddr) -> bool {
        self.proxies.iter().filter_map(|it| network(it)).any(|it| it.contains(&peer.to_canonical()))
    }
}

impl HttpConfig {
    pub fn has_authentication(&self) -> bool {
        !self.tokens.is_empty() || self.sign_on.is_some()
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if !self.listen.ip().is_loopback() && !self.has_authentication() {
            let problem = "an address beyond loopback needs authentication; \
                           add a token under [http.tokens.NAME], or listen on 127.0.0.1";
            return invalid(&["http", "listen"], problem);
        }
        if self.advertise.as_deref().is_some_and(|url| !has_scheme(url, &["http", "https"])) {
            return invalid(&["http", "advertise"], "must be a URL like http://host:8080");
        }
        for (name, token) in &self.tokens {
            if token.secret.expose().len() < 16 {
                let problem = "is too easy to guess; use at least 16 characters";
                return invalid(&["http", "tokens", name, "secret"], problem);
            }
            if self.tokens.iter().any(|(other, it)| other < name && it.secret == token.secret) {
                return invalid(
                    &["http", "tokens", name, "secret"],
                    "is another token's too; change one",
                );
            }
        }
        let proxies = self.sign_on.as_ref().map(|it| &it.proxies);
        if proxies.is_some_and(|all| all.is_empty() || all.iter().any(|it| network(it).is_none())) {
            return invalid(
                &["http", "sign_on", "proxies"],
                "must list addresses like \"192.0.2.0/24\"",
            );
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogConfig {
    pub format: LogFormat,
    pub level: LogLevel,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FailsafeConfig {
    pub enable: bool,
    pub window: Span,
    pub min_group_size: u64,
    pub max_group_percent: u32,
    pub min_population_size: u64,
    pub max_population_percent: u32,
    pub max_removals: u64,
    pub max_loader_returns: u64,
}

impl Default for FailsafeConfig {
    fn default() -> Self {
        Self {
            enable: true,
            window: Span::seconds(3_600),
            min_group_size: 200,
            max_group_percent: 30,
            min_population_size: 200,
            max_population_percent: 30,
            max_removals: 1_000,
            max_loader_returns: 3,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RollbackConfig {
    pub exempt_for: Span,
}

impl Default for RollbackConfig {
    fn default() -> Self {
        Self { exempt_for: Span::seconds(7 * 86_400) }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SnapshotConfig {
    /// A cron expression in local time, or `off`.
    pub schedule: String,
    pub max_shrink_percent: u32,
    /// An events file, a CSV file of memberships, or a folder of CSV files.
    pub file: Option<PathBuf>,
    /// A file in which the export job writes the time that it began.
    pub as_of_file: Option<PathBuf>,
    pub sql: Option<SqlSource>,
}

impl Default for SnapshotConfig {
    fn default() -> Self {
        Self {
            schedule: "0 3 * * *".into(),
            max_shrink_percent: 30,
            file: None,
            as_of_file: None,
            sql: None,
        }
    }
}

/// Queries with the columns of the CSV files.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SqlSource {
    pub url: Secret,
    pub memberships: String,
    pub groups: Option<String>,
    pub nesting: Option<String>,
    pub assignments: Option<String>,
    /// Gives `publisher` and `sequence`: where the source's change log stands.
    pub position: Option<String>,
}

impl SnapshotConfig {
    pub fn cron(&self) -> Result<Option<croner::Cron>, croner::errors::CronError> {
        (self.schedule != "off").then(|| self.schedule.parse()).transpose()
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if let Err(error) = self.cron() {
            return invalid(
                &["snapshot", "schedule"],
                format!("{error}; write one like \"0 3 * * *\", or \"off\""),
            );
        }
        if self.file.is_some() && self.sql.is_some() {
            return invalid(
                &["snapshot", "file"],
                "there can be one source; remove this or [snapshot.sql]",
            );
        }
        if self.file.is_some() && self.as_of_file.is_none() && self.schedule != "off" {
            let problem =
                "a scheduled file needs its export time; set as_of_file, or schedule = \"off\"";
            return invalid(&["snapshot", "file"], problem);
        }
        if self.sql.as_ref().is_some_and(|sql| !is_postgres(&sql.url)) {
            return invalid(&["snapshot", "sql", "url"], "must be like postgres://user@host/name");
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotificationsConfig {
    pub remind_before: Span,
    /// Addresses that hear of holds and broken requirements.
    pub operators: Vec<String>,
    /// By subject source: the address of a subject whose events gave none, with `{id}` in it.
    pub addresses: BTreeMap<String, String>,
    pub smtp: Option<Smtp>,
    pub webhook: Option<Webhook>,
}

impl Default for NotificationsConfig {
    fn default() -> Self {
        Self {
            remind_before: Span::seconds(86_400),
            operators: Vec::new(),
            addresses: BTreeMap::new(),
            smtp: None,
            webhook: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Smtp {
    pub url: Secret,
    pub from: String,
    /// How long a recipient's first notice waits for more.
    #[serde(default = "a_minute")]
    pub digest_after: Span,
    /// A folder whose files replace the built-in templates.
    pub templates: Option<PathBuf>,
}

fn a_minute() -> Span {
    Span::seconds(60)
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    pub url: Secret,
    pub secret: Secret,
}

impl NotificationsConfig {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        const ADDRESS: &str = "must be a mail address, like iam@example.edu";
        if self.operators.iter().any(|it| it.parse::<lettre::Address>().is_err()) {
            return invalid(&["notifications", "operators"], format!("each {ADDRESS}"));
        }
        for (source, template) in &self.addresses {
            if !template.contains("{id}") {
                return invalid(
                    &["notifications", "addresses", source],
                    "must be like \"{id}@example.edu\"",
                );
            }
        }
        if let Some(smtp) = &self.smtp {
            if !has_scheme(smtp.url.expose(), &["smtp", "smtps"]) {
                return invalid(
                    &["notifications", "smtp", "url"],
                    "must be like smtps://user:password@host",
                );
            }
            if smtp.from.parse::<lettre::message::Mailbox>().is_err() {
                return invalid(&["notifications", "smtp", "from"], ADDRESS);
            }
        }
        if self.webhook.as_ref().is_some_and(|it| !has_scheme(it.url.expose(), &["http", "https"]))
        {
            return invalid(&["notifications", "webhook", "url"], "must be like https://host/path");
        }
        Ok(())
    }
}
