//! Three brokers and a separate controller, and the faults that can be done to them.

use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::admin::{NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::metadata::Metadata;

use crate::Fault;
use crate::proxy::Network;
use crate::support::*;

/// It has one partition here.
const OFFSETS: &str = "__consumer_offsets";
const CONTROLLER_ID: i32 = 9;

pub struct Brokers {
    /// The brokers 1, 2 and 3.
    servers: Vec<Server>,
    network: Network,
    _controller: Server,
}

impl Brokers {
    /// Apart from their listeners, the brokers have Kafka's own defaults where it matters: one
    /// replica for a new topic, the groups' timers, and nine seconds until a silent broker is dropped.
    pub fn start() -> Self {
        let network = Network::default();
        let controller = Server::new("kafka");
        let controller_port = controller.reserve_port("controller");
        let controller_proxy = network.proxy(controller_port, None);
        let shared = format!(
            "controller.quorum.voters={CONTROLLER_ID}@127.0.0.1:{controller_proxy}
             listener.security.protocol.map=CLIENTS:PLAINTEXT,PEERS:PLAINTEXT,CONTROLLER:PLAINTEXT
             offsets.topic.replication.factor=3
             group.initial.rebalance.delay.ms=3000
             group.consumer.heartbeat.interval.ms=5000
             group.consumer.session.timeout.ms=45000
             auto.leader.rebalance.enable=false"
        );
        controller.configure(&format!(
            "{shared}
             process.roles=controller
             node.id={CONTROLLER_ID}
             listeners=CONTROLLER://127.0.0.1:{controller_port}
             advertised.listeners=CONTROLLER://127.0.0.1:{controller_proxy}"
        ));
        controller.restart();

        let mut servers = Vec::new();
        for id in 1..=3 {
            let mut server = Server::new("kafka");
            let [clients, peers] = ["kafka", "peers"].map(|name| server.reserve_port(name));
            let peers_proxy = network.proxy(peers, Some(id));
            server.configure(&format!(
                "{shared}
                 process.roles=broker
                 node.id={id}
                 listeners=CLIENTS://127.0.0.1:{clients},PEERS://127.0.0.1:{peers}
                 advertised.listeners=CLIENTS://127.0.0.1:{clients},PEERS://127.0.0.1:{peers_proxy}
                 inter.broker.listener.name=PEERS"
            ));
            server.address = format!("127.0.0.1:{clients}");
            servers.push(server);
        }
        let brokers = Self { servers, network, _controller: controller };
        brokers.restart(&[1, 2, 3]);
        brokers
    }

    fn server(&self, id: i32) -> &Server {
        &self.servers[id as usize - 1]
    }

    /// A site on PostgreSQL, whose topics are yet to be made.
    pub fn site(&self, config: &str) -> Site {
        let addresses: Vec<_> = self.servers.iter().map(|server| server.address.as_str()).collect();
        // The tests' own producer gives up early, and is then replaced.
        let kafka = Kafka::at(&addresses.join(","), "").with("message.timeout.ms", "1500");
        Site::new(kafka, Some(Database::new()), config)
    }

    /// `replicas` gives a topic's brokers, with the leader first.
    pub fn create_topics(&self, site: &Site, replicas: impl Fn(&str) -> [i32; 3]) {
        for topic in topics::TOPICS {
            let (name, replicas) = (site.kafka.topic(topic), replicas(topic));
            let partitions = if topic == "memberships" { Site::PARTITIONS } else { 1 };
            let assignment = vec![&replicas[..]; partitions as usize];
            let new = NewTopic::new(&name, partitions, TopicReplication::Variable(&assignment));
            site.kafka.create_as(&[new.set("min.insync.replicas", "2")]);
        }
    }

    /// What this very broker says about all topics.
    fn ask(&self, id: i32) -> Metadata {
        let address = &self.server(id).address;
        wait_for("a broker's own answer", || {
            let client: BaseConsumer =
                ClientConfig::new().set("bootstrap.servers", address).create().unwrap();
            let metadata = client.fetch_metadata(None, Duration::from_secs(1)).ok()?;
            // A client soon moves on to any other broker.
            metadata.orig_broker_name().contains(address).then_some(metadata)
        })
    }

    pub fn leader_according_to(&self, id: i32, site: &Site, topic: &str) -> i32 {
        self.first_leader(id, &site.kafka.topic(topic))
    }

    fn first_leader(&self, asked: i32, name: &str) -> i32 {
        let metadata = self.ask(asked);
        let found = metadata.topics().iter().find(|found| found.name() == name).unwrap();
        found.partitions()[0].leader()
    }

    /// The leader of a topic's first partition, while all is well.
    pub fn leader(&self, site: &Site, topic: &str) -> i32 {
        self.leader_according_to(1, site, topic)
    }

    /// The broker that coordinates every consumer group.
    pub fn coordinator(&self) -> i32 {
        self.first_leader(1, OFFSETS)
    }

    pub fn replicas(&self, site: &Site, topic: &str) -> usize {
        let (metadata, name) = (self.ask(1), site.kafka.topic(topic));
        let found = metadata.topics().iter().find(|found| found.name() == name).unwrap();
        found.partitions()[0].replicas().len()
    }

    /// The order of replicas that gives a new topic the same leaders as the coordinator, now
    /// and after each election.
    pub fn like_the_coordinator(&self) -> [i32; 3] {
        let metadata = self.ask(1);
        let offsets = metadata.topics().iter().find(|topic| topic.name() == OFFSETS).unwrap();
        offsets.partitions()[0].replicas().try_into().unwrap()
    }

    /// Returns at the election, when another broker has stopped listing this one.
    pub fn wait_until_dropped(&self, id: i32) {
        let other = id % 3 + 1;
        until("the election", || self.ask(other).brokers().iter().all(|listed| listed.id() != id));
    }

    fn wait_until_in_sync(&self) {
        for id in 1..=3 {
            until("all replicas to be in sync", || {
                let metadata = self.ask(id);
                let mut partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
                metadata.brokers().len() == 3
                    && partitions.all(|partition| partition.isr().len() == 3)
            });
        }
    }

    /// Cuts a broker off from the controller and from its followers, but not from clients.
    pub fn cut_off(&self, id: i32) {
        self.network.cut_off(Some(id));
    }

    /// Returns at the election.
    pub fn inflict(&self, fault: Fault, id: i32) {
        match fault {
            Fault::Kill => self.server(id).kill(),
            Fault::Freeze => self.server(id).script("freeze"),
            Fault::CutOff => self.cut_off(id),
        }
        self.wait_until_dropped(id);
    }

    /// Returns when the cluster is whole again.
    pub fn mend(&self, fault: Fault, id: i32) {
        match fault {
            Fault::Kill => drop(self.server(id).restart()),
            Fault::Freeze => self.server(id).script("thaw"),
            Fault::CutOff => self.network.cut_off(None),
        }
        self.wait_until_in_sync();
    }

    /// Shuts a broker down in good order, which hands its partitions over first.
    pub fn stop(&self, id: i32) {
        self.server(id).script("stop");
    }

    /// Returns when the cluster is whole again.
    pub fn restart(&self, ids: &[i32]) {
        std::thread::scope(|scope| {
            for &id in ids {
                scope.spawn(move || self.server(id).restart());
            }
        });
        self.wait_until_in_sync();
    }
}
