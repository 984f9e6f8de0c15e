//! What can go wrong with Kafka. Each error knows its cause and its remedy.

use std::fmt;

use rdkafka::types::RDKafkaErrorCode as Code;

use super::Topic;

/// One entry of a cluster's access list, with the name of the topic or group that it is on.
#[derive(Clone, Debug, PartialEq)]
pub enum Right {
    Read(String),
    Write(String),
    Create(String),
    ReadGroup(String),
}

impl fmt::Display for Right {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(topic) => write!(formatter, "Read on the topic {topic}"),
            Self::Write(topic) => write!(formatter, "Write on the topic {topic}"),
            Self::Create(topic) => write!(formatter, "Create on the topic {topic}"),
            Self::ReadGroup(group) => write!(formatter, "Read on the group {group}"),
        }
    }
}

/// A failure with Kafka, worded with its remedy.
#[derive(Clone, Debug)]
pub enum KafkaError {
    /// No broker gave an answer.
    Unreachable {
        brokers: String,
        cause: String,
        remedy: &'static str,
    },
    /// eligd lacks all of these rights.
    Denied(Vec<Right>),
    /// A record was refused, or not acknowledged in time.
    Undelivered {
        topic: String,
        code: Code,
    },
    /// An input topic's cleanup policy drops events.
    Compacted {
        topic: Topic,
        name: String,
    },
    TopicGone,
    /// The consumer group with this name has members that use another database.
    GroupInUse(String),
    /// librdkafka refuses one of the user's properties, or their combination.
    Property(String),
    /// The topics cannot work as they are.
    Layout {
        cause: String,
        remedy: String,
    },
    Invalid(crate::wire::Invalid),
}

impl KafkaError {
    /// The error for a record that a topic did not take.
    pub(super) fn undelivered(topic: &str, code: Code) -> Self {
        match code {
            Code::TopicAuthorizationFailed => Self::Denied(vec![Right::Write(topic.into())]),
            _ => Self::Undelivered { topic: topic.into(), code },
        }
    }

    /// Whether it can end without a restart: by itself, or by a change on the brokers.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Unreachable { .. }
            | Self::Denied(_)
            | Self::Undelivered { .. }
            | Self::GroupInUse(_)
            | Self::TopicGone => true,
            Self::Compacted { .. } | Self::Property(_) | Self::Layout { .. } | Self::Invalid(_) => {
                false
            }
        }
    }

    /// Whether a record was refused for its size or its contents, so that another might be taken.
    pub fn is_about_record(&self) -> bool {
        let Self::Undelivered { code, .. } = self else { return false };
        matches!(code, Code::MessageSizeTooLarge | Code::MessageBatchTooLarge | Code::InvalidRecord)
    }

    pub fn cause(&self) -> String {
        match self {
            Self::Unreachable { brokers, cause, .. } => {
                format!("cannot reach Kafka at {brokers}: {cause}")
            }
            Self::Denied(rights) => {
                let rights: Vec<_> = rights.iter().map(Right::to_string).collect();
                format!("Kafka denies eligd {}", rights.join(", "))
            }
            Self::Undelivered { topic, code } => {
                format!("the topic {topic} did not take a record: {}", explain_refusal(*code).0)
            }
            Self::Compacted { name, .. } => {
                format!("{name} is compacted, which drops events, since one key carries many facts")
            }
            Self::TopicGone => "a topic is gone or has lost partitions".into(),
            Self::GroupInUse(group) => {
                format!("the consumer group {group} is in use by a site with another database")
            }
            Self::Property(refusal) => format!("kafka.properties: {refusal}"),
            Self::Layout { cause, .. } => cause.clone(),
            Self::Invalid(invalid) => invalid.to_string(),
        }
    }

    pub fn remedy(&self) -> &str {
        match self {
            Self::Unreachable { remedy, .. } => remedy,
            Self::Denied(_) => "grant that to eligd's Kafka user",
            Self::Undelivered { code, .. } => explain_refusal(*code).1,
            Self::Compacted { .. } => "set its cleanup.policy to delete",
            Self::TopicGone => "check the topics",
            Self::GroupInUse(_) => {
                "use that site's database.url, or give this one its own group.id in [kafka.properties]"
            }
            Self::Property(_) => "correct or remove it",
            Self::Layout { remedy, .. } => remedy,
            Self::Invalid(_) => "correct the event",
        }
    }
}

/// Why a record was not taken, and the remedy.
fn explain_refusal(code: Code) -> (String, &'static str) {
    match code {
        Code::InvalidTimestamp => (
            "its timestamp is too far from the broker's clock".into(),
            "put the clock of this host, or of the broker, right",
        ),
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => (
            "it is larger than the topic's max.message.bytes allows".into(),
            "raise that limit, or grant DescribeConfigs on the topic so that batches are made to fit",
        ),
        Code::InvalidRecord => (
            "the broker found it invalid".into(),
            "turn off any validation of records on eligd's topics",
        ),
        Code::NotEnoughReplicas | Code::NotEnoughReplicasAfterAppend => (
            "it has fewer in-sync replicas than its min.insync.replicas".into(),
            "bring its brokers back",
        ),
        Code::MessageTimedOut | Code::RequestTimedOut => (
            "no leader acknowledged it in time".into(),
            "check that the topic has a leader and enough in-sync replicas",
        ),
        other => (other.to_string(), "check the topic's settings and the brokers' logs"),
    }
}

impl fmt::Display for KafkaError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Its own text ends with a remedy.
            Self::Invalid(invalid) => write!(formatter, "{invalid}"),
            _ => write!(formatter, "{}; {}", self.cause(), self.remedy()),
        }
    }
}

impl std::error::Error for KafkaError {}

impl From<crate::wire::Invalid> for KafkaError {
    fn from(invalid: crate::wire::Invalid) -> Self {
        Self::Invalid(invalid)
    }
}
