//! Creates missing topics, and refuses a layout that cannot work.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::types::RDKafkaErrorCode as Code;
use strum::VariantArray;

use super::cluster::create;
use super::lookup::Presence;
use super::{Cluster, KafkaError, Logs, Lookup, Right, SettingsReader, Topic};

/// Fourteen days.
const RETENTION_MS: &str = "1209600000";
const CREATE_TIMEOUT: Duration = Duration::from_secs(10);
/// A new topic takes a moment to show in every broker's metadata.
const APPEAR_TRIES: usize = 50;
/// The replication factor that leaves the choice to the broker.
const BROKERS_DEFAULT: i32 = -1;

impl Cluster {
    /// Makes sure that all five topics can work, and learns their size limits. Returns the
    /// membership topic's partition count.
    pub async fn prepare(&self) -> Result<i32, KafkaError> {
        let partitions = self.ensure_topics().await?;
        SettingsReader::new(self).read().await.refuse_compaction()?;
        Ok(partitions)
    }

    /// The topics that do not exist. Creates nothing.
    pub async fn missing_topics(&self) -> Result<Vec<Topic>, KafkaError> {
        let mut missing = Vec::new();
        let mut denied = Vec::new();
        for (topic, presence) in self.presences().await? {
            match presence {
                Presence::Exists { .. } => {}
                Presence::Missing => missing.push(topic),
                Presence::Hidden => denied.extend(self.rights_on(topic)),
            }
        }
        if denied.is_empty() { Ok(missing) } else { Err(KafkaError::Denied(denied)) }
    }

    pub(super) async fn presences(&self) -> Result<BTreeMap<Topic, Presence>, KafkaError> {
        self.off_thread(|cluster| {
            let lookup = Lookup::new(cluster)?;
            let mut presences = BTreeMap::new();
            for &topic in Topic::VARIANTS {
                presences.insert(topic, lookup.presence(topic)?);
            }
            Ok(presences)
        })
        .await
    }

    async fn ensure_topics(&self) -> Result<i32, KafkaError> {
        let mut has_created = false;
        for _ in 0..APPEAR_TRIES {
            let presences = self.presences().await?;
            if let Some(partitions) = self.check_partitions(&presences)? {
                return Ok(partitions);
            }
            if has_created {
                tokio::time::sleep(Duration::from_millis(100)).await;
            } else {
                self.create_topics(&self.missing_topics().await?, Creation::Real).await?;
                has_created = true;
            }
        }
        Err(self.unreachable("the new topics have not appeared"))
    }

    /// The membership topic's partition count, if all five topics exist.
    pub(super) fn check_partitions(
        &self,
        presences: &BTreeMap<Topic, Presence>,
    ) -> Result<Option<i32>, KafkaError> {
        let partitions = |topic: &Topic| match presences.get(topic) {
            Some(Presence::Exists { partitions, .. }) => Some(*partitions),
            _ => None,
        };
        if let Some(count @ 2..) = partitions(&Topic::Structure) {
            let name = self.topic(Topic::Structure);
            return Err(KafkaError::Layout {
                cause: format!("{name} has {count} partitions, but its events must stay in order"),
                remedy: "recreate it with one partition".into(),
            });
        }
        if Topic::VARIANTS.iter().any(|topic| partitions(topic).is_none()) {
            return Ok(None);
        }
        Ok(partitions(&Topic::Memberships))
    }

    /// Gives each topic as many replicas as the cluster allows, up to three.
    pub(super) async fn create_topics(
        &self,
        topics: &[Topic],
        creation: Creation,
    ) -> Result<(), KafkaError> {
        if !topics.is_empty() && !self.config.create_topics {
            return Err(self.not_created(topics, "kafka.create_topics is false"));
        }
        let admin = self.admin()?;
        let mut denied = Vec::new();
        for &topic in topics {
            match self.create_topic(&admin, topic, creation).await? {
                Ok(()) | Err(Code::TopicAlreadyExists) => {}
                Err(Code::TopicAuthorizationFailed) => {
                    denied.push(Right::Create(self.topic(topic)))
                }
                Err(code) => return Err(self.not_created(topics, &code.to_string())),
            }
        }
        if denied.is_empty() { Ok(()) } else { Err(KafkaError::Denied(denied)) }
    }

    /// The inner error is the broker's refusal of the last replication factor that was tried.
    async fn create_topic(
        &self,
        admin: &AdminClient<Logs>,
        topic: Topic,
        creation: Creation,
    ) -> Result<Result<(), Code>, KafkaError> {
        let name = self.topic(topic);
        let is_shared = matches!(topic, Topic::Memberships | Topic::Commands);
        let partitions = if is_shared { self.config.partitions } else { 1 };
        let options = AdminOptions::new()
            .request_timeout(Some(CREATE_TIMEOUT))
            .validate_only(creation == Creation::Trial);
        // Brokers that are down for now count too, so asking is surer than counting.
        let mut replicas = self.config.replication_factor.unwrap_or(3);
        loop {
            let mut new = NewTopic::new(&name, partitions, TopicReplication::Fixed(replicas))
                .set("cleanup.policy", "delete")
                .set("retention.ms", RETENTION_MS);
            // With fewer replicas, this would stop all writes whenever one broker restarts.
            if replicas >= 3 {
                new = new.set("min.insync.replicas", "2");
            }
            let answers = admin.create_topics([&new], &options).await;
            let answer = answers.map_err(|error| self.unreachable(error))?.pop();
            let refusal = match answer {
                Some(Ok(_)) => break,
                Some(Err((_, code))) => code,
                None => Code::Unknown,
            };
            let may_choose =
                self.config.replication_factor.is_none() && replicas != BROKERS_DEFAULT;
            replicas = match refusal {
                Code::InvalidReplicationFactor if may_choose && replicas > 1 => replicas - 1,
                Code::PolicyViolation if may_choose => BROKERS_DEFAULT,
                _ => return Ok(Err(refusal)),
            };
        }
        if creation == Creation::Real {
            tracing::info!(topic = name, replicas, "created a topic");
        }
        Ok(Ok(()))
    }

    fn not_created(&self, topics: &[Topic], why: &str) -> KafkaError {
        let names: Vec<_> = topics.iter().map(|&topic| self.topic(topic)).collect();
        let structure = self.topic(Topic::Structure);
        KafkaError::Layout {
            cause: format!(
                "missing topics: {}. eligd could not create them ({why})",
                names.join(", ")
            ),
            remedy: format!(
                "create them yourself, with one partition for {structure} and no compaction"
            ),
        }
    }

    pub(super) fn admin(&self) -> Result<AdminClient<Logs>, KafkaError> {
        let mut settings = self.properties.common(&self.bootstrap());
        // It is a producer underneath, which would otherwise ask for an id that it never uses.
        settings.set("enable.idempotence", "false");
        settings.set("enable.gapless.guarantee", "false");
        create(&settings, Logs)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Creation {
    Real,
    /// The broker only says whether it would create the topic.
    Trial,
}
