//! The `[kafka]` table.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Invalid, Secret, invalid};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaConfig {
    pub brokers: String,
    pub topic_prefix: String,
    pub create_topics: bool,
    /// For topics that eligd creates.
    pub partitions: i32,
    /// Unset, it is as many as the cluster allows, up to three. -1 takes the broker's default.
    pub replication_factor: Option<i32>,
    pub properties: BTreeMap<String, Secret>,
}

impl Default for KafkaConfig {
    fn default() -> Self {
        Self {
            brokers: "127.0.0.1:9092".into(),
            topic_prefix: "eligd".into(),
            create_topics: true,
            partitions: 8,
            replication_factor: None,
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
            .is_some_and(|value| ["false", "f", "0"].contains(&&*value.to_lowercase()))
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let legal = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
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
        let mut guarded = GUARDED.to_vec();
        if !self.is_idempotent() {
            for key in ["max.in.flight", "max.in.flight.requests.per.connection"] {
                guarded.push((key, &["1"], "reorder events while idempotence is off"));
            }
        }
        for (key, allowed, harm) in guarded {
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
