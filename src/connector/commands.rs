//! Reads the commands topic on a thread of its own, since the client blocks.

use std::time::Duration;

use prost::Message as _;
use rdkafka::Message;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::types::RDKafkaErrorCode as Code;
use tokio::sync::{mpsc, oneshot};

use crate::kafka::{Cluster, KafkaError, LeaderRefresh, Logs, Topic};
use crate::service::{self, Work};
use crate::wire::pb;

const BATCH: usize = 1_000;
const IDLE: Duration = Duration::from_millis(200);
/// Lets the commands of one decision arrive together.
const LINGER: Duration = Duration::from_millis(20);

/// Some commands. Their offsets are committed once `done` is signalled.
pub struct Delivery {
    pub commands: Vec<pb::Command>,
    pub done: oneshot::Sender<()>,
}

/// The thread ends when the result is dropped, or when Kafka denies it a right.
pub fn subscribe(
    cluster: &Cluster,
    receiver: &str,
    work: Work,
) -> Result<mpsc::Receiver<Delivery>, KafkaError> {
    let mut leaders = LeaderRefresh::new(cluster, Topic::Commands);
    let consumer = cluster.receiver(receiver)?;
    consumer
        .subscribe(&[&cluster.topic(Topic::Commands)])
        .map_err(|error| cluster.unreachable(error))?;
    let (sender, deliveries) = mpsc::channel(1);
    std::thread::spawn(move || {
        while !sender.is_closed() {
            leaders.run_if_needed(&consumer);
            let Some(commands) = poll(&consumer, work) else { return };
            let (done, finished) = oneshot::channel();
            if !commands.is_empty()
                && sender.blocking_send(Delivery { commands, done }).is_ok()
                && finished.blocking_recv().is_ok()
            {
                // A lost commit only brings repeats.
                consumer.commit_consumer_state(CommitMode::Async).ok();
            }
        }
    });
    Ok(deliveries)
}

/// None if a right is missing. What was polled before that is not committed, and comes again.
fn poll(consumer: &BaseConsumer<Logs>, work: Work) -> Option<Vec<pb::Command>> {
    let mut commands = Vec::new();
    while commands.len() < BATCH
        && let Some(polled) = consumer.poll(if commands.is_empty() { IDLE } else { LINGER })
    {
        match polled.map(|record| pb::Command::decode(record.payload().unwrap_or_default())) {
            Ok(Ok(command)) => commands.push(command),
            Ok(Err(error)) => {
                service::failed(work.name(), format!("skipped an unreadable command: {error}"));
            }
            Err(error) => {
                let code = error.rdkafka_error_code();
                if let Some(Code::TopicAuthorizationFailed | Code::GroupAuthorizationFailed) = code
                {
                    return None;
                }
                service::failed(work.name(), error);
                break;
            }
        }
    }
    Some(commands)
}
