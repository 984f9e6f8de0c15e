//! Reads the commands topic on a thread of its own, since the client blocks.

use std::time::Duration;

use prost::Message as _;
use rdkafka::Message;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use tokio::sync::{mpsc, oneshot};

use crate::kafka::{Cluster, KafkaError, Logs, Topic};
use crate::service;
use crate::wire::pb;

const BATCH: usize = 1_000;
const IDLE: Duration = Duration::from_millis(200);
/// Lets the commands of one decision arrive together.
const LINGER: Duration = Duration::from_millis(20);

/// Its offsets are committed once `done` is signalled.
pub struct Delivery {
    pub commands: Vec<pb::Command>,
    pub done: oneshot::Sender<()>,
}

/// The thread ends when the result is dropped.
pub fn subscribe(cluster: &Cluster) -> Result<mpsc::Receiver<Delivery>, KafkaError> {
    let consumer = cluster.receiver("grouper")?;
    consumer.subscribe(&[&cluster.topic(Topic::Commands)]).map_err(|it| cluster.unreachable(it))?;
    let (sender, receiver) = mpsc::channel(1);
    std::thread::spawn(move || {
        while !sender.is_closed() {
            let (commands, (done, finished)) = (poll(&consumer), oneshot::channel());
            if !commands.is_empty()
                && sender.blocking_send(Delivery { commands, done }).is_ok()
                && finished.blocking_recv().is_ok()
            {
                // A lost commit only brings repeats.
                consumer.commit_consumer_state(CommitMode::Async).ok();
            }
        }
    });
    Ok(receiver)
}

fn poll(consumer: &BaseConsumer<Logs>) -> Vec<pb::Command> {
    let mut commands = Vec::new();
    while commands.len() < BATCH
        && let Some(polled) = consumer.poll(if commands.is_empty() { IDLE } else { LINGER })
    {
        match polled.map(|record| pb::Command::decode(record.payload().unwrap_or_default())) {
            Ok(Ok(command)) => commands.push(command),
            Ok(Err(error)) => {
                service::failed(
                    super::applier::WORK,
                    format!("skipped an unreadable command: {error}"),
                );
            }
            Err(error) => {
                service::failed(super::applier::WORK, error);
                break;
            }
        }
    }
    commands
}
