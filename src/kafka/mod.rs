//! Clients, topics, offsets and the embedded broker.

mod brokers;
mod cluster;
mod embedded;
mod error;
mod history;
mod last_record;
mod layout;
mod leader_refresh;
mod logs;
mod lookout;
mod lookup;
mod probe;
mod properties;
mod publisher;
mod renewable;
mod rights;
mod sink;
mod topic;
mod topic_settings;

pub use self::cluster::Cluster;
pub use self::embedded::EmbeddedBroker;
pub use self::error::{KafkaError, Right};
pub use self::history::SentCommands;
pub use self::last_record::{LastRecords, Rereader, checksum};
pub use self::leader_refresh::LeaderRefresh;
pub use self::logs::{CLIENT_LOG_TARGET, Logs};
pub use self::lookout::Lookout;
pub use self::lookup::Lookup;
pub use self::probe::Prober;
pub use self::publisher::Publisher;
pub use self::renewable::Renewable;
pub use self::sink::{Pace, Sink};
pub use self::topic::Topic;
pub use self::topic_settings::{SettingsReader, SnapshotNeeds};
