//! What an administrator does to the topics.

use std::time::Duration;

use rdkafka::admin::{
    AdminClient, AdminOptions, AlterConfig, NewPartitions, NewTopic, ResourceSpecifier,
    TopicReplication,
};
use rdkafka::client::DefaultClientContext;
use rdkafka::{Offset, TopicPartitionList};

use super::{Kafka, block_on, until};

pub const TOPICS: [&str; 5] = ["memberships", "structure", "commands", "notifications", "rejects"];

fn options() -> AdminOptions {
    let patience = Some(Duration::from_secs(50));
    AdminOptions::new().request_timeout(patience).operation_timeout(patience)
}

impl Kafka {
    pub fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.settings().create().unwrap()
    }

    pub fn create_all(&self, partitions: i32) {
        self.create(&[
            ("memberships", partitions),
            ("structure", 1),
            ("commands", 2),
            ("notifications", 1),
            ("rejects", 1),
        ]);
    }

    /// Creates topics with these partition counts, and one replica.
    pub fn create(&self, topics: &[(&str, i32)]) {
        let names: Vec<_> = topics.iter().map(|(name, _)| self.topic(name)).collect();
        let mut new = Vec::new();
        for (name, &(_, partitions)) in names.iter().zip(topics) {
            new.push(NewTopic::new(name, partitions, TopicReplication::Fixed(1)));
        }
        self.create_as(&new);
    }

    pub fn create_as(&self, topics: &[NewTopic<'_>]) {
        let admin = self.admin();
        for result in block_on(admin.create_topics(topics, &options())).unwrap() {
            result.unwrap();
        }
        for topic in topics {
            wait_for_partitions(&admin, topic.name, topic.num_partitions);
        }
    }

    pub fn delete(&self, topic: &str) {
        let (admin, name) = (self.admin(), self.topic(topic));
        block_on(admin.delete_topics(&[&name], &options())).unwrap().remove(0).unwrap();
        wait_for_partitions(&admin, &name, 0);
    }

    /// Adds partitions, up to this number.
    pub fn grow(&self, topic: &str, partitions: i32) {
        let (admin, name) = (self.admin(), self.topic(topic));
        let new = NewPartitions::new(&name, partitions as usize);
        block_on(admin.create_partitions([&new], &options())).unwrap().remove(0).unwrap();
        wait_for_partitions(&admin, &name, partitions);
        self.renew_producer();
    }

    /// Gives the topic this setting, and the default of every other.
    pub fn set(&self, topic: &str, key: &str, value: &str) {
        let name = self.topic(topic);
        let change = AlterConfig::new(ResourceSpecifier::Topic(&name)).set(key, value);
        block_on(self.admin().alter_configs([&change], &options())).unwrap().remove(0).unwrap();
        until("the setting to take effect", || self.setting(topic, key) == value);
    }

    pub fn setting(&self, topic: &str, key: &str) -> String {
        let name = self.topic(topic);
        let asked = [ResourceSpecifier::Topic(&name)];
        let mut answers = block_on(self.admin().describe_configs(&asked, &options())).unwrap();
        answers.remove(0).unwrap().get(key).unwrap().value.clone().unwrap()
    }

    /// Drops all that the partitions hold, as retention would.
    pub fn expire(&self, topic: &str, partitions: i32) {
        let mut ends = TopicPartitionList::new();
        for partition in 0..partitions {
            ends.add_partition_offset(&self.topic(topic), partition, Offset::End).unwrap();
        }
        let done = block_on(self.admin().delete_records(&ends, &options())).unwrap();
        assert!(done.elements().iter().all(|partition| partition.error().is_ok()));
    }
}

fn wait_for_partitions(admin: &AdminClient<DefaultClientContext>, name: &str, count: i32) {
    until("a change of a topic to show", || {
        let answer = admin.inner().fetch_metadata(Some(name), Duration::from_secs(5));
        answer.is_ok_and(|metadata| metadata.topics()[0].partitions().len() == count as usize)
    });
}
