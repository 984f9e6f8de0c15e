//! Reads the topics' own settings, and judges them. That takes the right DescribeConfigs, which
//! eligd works without.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::admin::{
    AdminClient, AdminOptions, ConfigResource, OwnedResourceSpecifier, ResourceSpecifier,
};
use strum::VariantArray;

use super::lookup::Presence;
use super::{Cluster, KafkaError, Logs, Topic};
use crate::clock;
use crate::engine::Millis;

const PATIENCE: Duration = Duration::from_secs(5);

/// What the input topics must keep to hold two snapshots.
#[derive(Clone, Copy, Default)]
pub struct SnapshotNeeds {
    /// The longest time from one scheduled snapshot to the next. Unset without a schedule.
    pub interval: Option<Millis>,
    /// The size of a snapshot on one partition, roughly. Unset before the first.
    pub bytes: Option<u64>,
}

pub struct SettingsReader {
    cluster: Cluster,
    /// Kept from one reading to the next, unless that failed.
    admin: Option<AdminClient<Logs>>,
}

impl SettingsReader {
    pub fn new(cluster: &Cluster) -> Self {
        Self { cluster: cluster.clone(), admin: None }
    }

    /// Reads what can be read, and tells the cluster each topic's size limit.
    pub async fn read(&mut self) -> TopicSettings {
        let answer = self.describe().await;
        let mut settings = TopicSettings {
            cluster: self.cluster.clone(),
            was_answered: answer.is_some(),
            found: BTreeMap::new(),
        };
        for resource in answer.unwrap_or_default() {
            let is_for = |topic: &&Topic| {
                resource.specifier == OwnedResourceSpecifier::Topic(self.cluster.topic(**topic))
            };
            // A refusal comes as a topic with no settings.
            if let Some(&topic) = Topic::VARIANTS.iter().find(is_for)
                && !resource.entries.is_empty()
            {
                settings.found.insert(topic, resource);
            }
        }
        for &topic in Topic::VARIANTS {
            if let Some(limit) = settings.number(topic, "max.message.bytes") {
                self.cluster.set_size_limit(topic, limit as usize);
            }
        }
        settings
    }

    async fn describe(&mut self) -> Option<Vec<ConfigResource>> {
        let admin = self.admin.take().or_else(|| self.cluster.admin().ok())?;
        let names: Vec<_> =
            Topic::VARIANTS.iter().map(|&topic| self.cluster.topic(topic)).collect();
        let resources: Vec<_> = names.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        let options = AdminOptions::new().request_timeout(Some(PATIENCE));
        let answers = admin.describe_configs(&resources, &options).await.ok()?;
        self.admin = Some(admin);
        Some(answers.into_iter().flatten().collect())
    }
}

/// The settings of those topics that eligd may describe.
pub struct TopicSettings {
    cluster: Cluster,
    was_answered: bool,
    found: BTreeMap<Topic, ConfigResource>,
}

impl TopicSettings {
    fn text(&self, topic: Topic, key: &str) -> Option<&str> {
        self.found.get(&topic)?.get(key)?.value.as_deref()
    }

    /// None also for -1, which means that there is no limit.
    fn number(&self, topic: Topic, key: &str) -> Option<u64> {
        self.text(topic, key)?.parse().ok()
    }

    pub fn are_all_denied(&self) -> bool {
        self.was_answered && self.found.is_empty()
    }

    /// None if the topic's settings cannot be read.
    pub fn is_compacted(&self, topic: Topic) -> Option<bool> {
        Some(self.text(topic, "cleanup.policy")?.contains("compact"))
    }

    /// If both input topics are compacted, it names the structure, whose loss is the worse.
    pub fn refuse_compaction(&self) -> Result<(), KafkaError> {
        for topic in [Topic::Structure, Topic::Memberships] {
            if self.is_compacted(topic) == Some(true) {
                return Err(KafkaError::Compacted { topic, name: self.cluster.topic(topic) });
            }
        }
        Ok(())
    }

    /// One sentence for each way in which the topics can work, but may lose records.
    pub async fn warnings(&self, needs: SnapshotNeeds) -> Result<Vec<String>, KafkaError> {
        let mut topics_by_weakness = BTreeMap::<String, Vec<String>>::new();
        for (topic, presence) in self.cluster.presences().await? {
            let Presence::Exists { replicas, .. } = presence else { continue };
            let mut weaknesses = self.weak_replication(topic, replicas);
            if Topic::INPUTS.contains(&topic) {
                weaknesses.extend(self.short_retention(topic, needs));
            }
            for weakness in weaknesses {
                topics_by_weakness.entry(weakness).or_default().push(self.cluster.topic(topic));
            }
        }
        let warning =
            |(weakness, names): (String, Vec<String>)| format!("{}: {weakness}", names.join(", "));
        Ok(topics_by_weakness.into_iter().map(warning).collect())
    }

    fn weak_replication(&self, topic: Topic, replicas: usize) -> Vec<String> {
        let mut weaknesses = Vec::new();
        if replicas < 3 {
            weaknesses.push(format!(
                "the replication factor is {replicas}, so a lost broker can lose records; \
                 use 3 replicas, with min.insync.replicas = 2"
            ));
        } else if self.number(topic, "min.insync.replicas") == Some(1) {
            weaknesses.push(
                "min.insync.replicas is 1, so a lost broker can lose records; set it to 2".into(),
            );
        }
        if self.text(topic, "unclean.leader.election.enable") == Some("true") {
            weaknesses.push(
                "unclean.leader.election.enable is true, so an election can lose records; \
                 set it to false"
                    .into(),
            );
        }
        weaknesses
    }

    fn short_retention(&self, topic: Topic, needs: SnapshotNeeds) -> Vec<String> {
        if !self.found.contains_key(&topic) {
            let unread = "the settings cannot be read, so retention and min.insync.replicas are \
                          unchecked; grant DescribeConfigs, or check them yourself";
            return vec![unread.into()];
        }
        let mut weaknesses = Vec::new();
        if let (Some(kept), Some(interval)) = (self.number(topic, "retention.ms"), needs.interval)
            && kept < 2 * interval as u64
        {
            weaknesses.push(format!(
                "retention.ms is {kept}, which keeps less than two snapshots; raise it to {} ({}) or more",
                2 * interval,
                humantime::format_duration(clock::duration(2 * interval)),
            ));
        }
        if let Some(kept) = self.number(topic, "retention.bytes")
            && needs.bytes.is_none_or(|snapshot| kept < 2 * snapshot)
        {
            weaknesses.push(format!(
                "retention.bytes is {kept}, which may keep less than two snapshots; set it to -1"
            ));
        }
        weaknesses
    }
}
