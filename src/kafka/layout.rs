//! Creates missing topics, and refuses a layout that cannot work.

use std::time::Duration;

use rdkafka::admin::{
    AdminClient, AdminOptions, NewTopic, OwnedResourceSpecifier, ResourceSpecifier,
    TopicReplication,
};
use rdkafka::types::RDKafkaErrorCode;
use strum::VariantArray;

use super::client::{Cluster, Logs, Topic, create};
use super::{KafkaError, Offsets};

const RETENTION_MS: &str = "1209600000";
const ADMIN_TIMEOUT: Duration = Duration::from_secs(5);
/// A broker that never tells its policy must not slow every start. The service asks again.
pub const GLANCE: Duration = Duration::from_millis(500);
/// A new topic takes a moment to show in every broker's metadata.
const APPEAR_TRIES: usize = 50;

impl Cluster {
    /// Makes sure that all five topics can work. Returns the membership topic's partition count.
    pub async fn prepare(&self) -> Result<i32, KafkaError> {
        let partitions = self.ensure_topics().await?;
        self.refuse_compaction(GLANCE).await.map(|_| partitions)
    }

    /// As [`Self::prepare`], but leaves the cleanup policy to the caller.
    pub async fn ensure_topics(&self) -> Result<i32, KafkaError> {
        let mut counts = self.partition_counts().await?;
        let missing = Topic::VARIANTS.iter().zip(&counts).filter(|(_, count)| count.is_none());
        let missing: Vec<_> = missing.map(|(&topic, _)| topic).collect();
        if !missing.is_empty() {
            self.create_topics(&missing).await?;
        }
        for _ in 0..APPEAR_TRIES {
            if counts.iter().all(Option::is_some) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
            counts = self.partition_counts().await?;
        }
        let counts: Option<Vec<_>> = counts.into_iter().collect();
        let counts = counts.ok_or_else(|| self.unreachable("the new topics have not appeared"))?;
        if let partitions @ 2.. = counts[Topic::Structure as usize] {
            return Err(KafkaError::Layout(format!(
                "{} has {partitions} partitions, but its events must stay in order; \
                 recreate it with one partition",
                self.topic(Topic::Structure)
            )));
        }
        Ok(counts[Topic::Memberships as usize])
    }

    /// For each topic, in order, its partition count if it exists.
    pub async fn partition_counts(&self) -> Result<Vec<Option<i32>>, KafkaError> {
        let cluster = self.clone();
        let counts =
            tokio::task::spawn_blocking(move || Offsets::new(&cluster)?.partition_counts());
        counts.await.map_err(|error| self.unreachable(error))?
    }

    async fn create_topics(&self, topics: &[Topic]) -> Result<(), KafkaError> {
        let names: Vec<_> = topics.iter().map(|&topic| self.topic(topic)).collect();
        let refusal = |why: String| {
            KafkaError::Layout(format!(
                "missing topics: {}. eligd could not create them ({why}); create them yourself, \
                 with one partition for {} and no compaction",
                names.join(", "),
                self.topic(Topic::Structure)
            ))
        };
        if !self.config.create_topics {
            return Err(refusal("kafka.create_topics is false".into()));
        }
        let new = topics.iter().zip(&names).map(|(topic, name)| {
            let shared = matches!(topic, Topic::Memberships | Topic::Commands);
            let partitions = if shared { self.config.partitions } else { 1 };
            NewTopic::new(name, partitions, TopicReplication::Fixed(self.config.replication_factor))
                .set("cleanup.policy", "delete")
                .set("retention.ms", RETENTION_MS)
        });
        let new: Vec<_> = new.collect();
        let (admin, options) =
            (self.admin()?, AdminOptions::new().request_timeout(Some(ADMIN_TIMEOUT)));
        for result in
            admin.create_topics(&new, &options).await.map_err(|it| refusal(it.to_string()))?
        {
            match result {
                Ok(topic) => tracing::info!(topic, "created a topic"),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((_, code)) => return Err(refusal(code.to_string())),
            }
        }
        Ok(())
    }

    /// Returns the input topics whose policy could not be read in time.
    pub async fn refuse_compaction(&self, patience: Duration) -> Result<Vec<String>, KafkaError> {
        let mut unread = vec![self.topic(Topic::Memberships), self.topic(Topic::Structure)];
        let resources: Vec<_> = unread.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        let (admin, options) = (self.admin()?, AdminOptions::new().request_timeout(Some(patience)));
        let described = admin.describe_configs(&resources, &options).await.unwrap_or_default();
        for resource in described.iter().flatten() {
            let policy = resource.get("cleanup.policy").and_then(|it| it.value.as_deref());
            let (OwnedResourceSpecifier::Topic(name), Some(policy)) = (&resource.specifier, policy)
            else {
                continue;
            };
            if policy.contains("compact") {
                return Err(KafkaError::Layout(format!(
                    "{name} is compacted, which drops events, since one key carries many facts; \
                     set its cleanup.policy to delete"
                )));
            }
            unread.retain(|it| it != name);
        }
        Ok(unread)
    }

    fn admin(&self) -> Result<AdminClient<Logs>, KafkaError> {
        create(&self.settings(&[]), Logs)
    }
}
