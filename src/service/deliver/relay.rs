//! Sends the outbox to Kafka. Each channel has its own loop, so none can block another.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prost::Message;

use super::addresses::{self, AddressBook};
use super::notices;
use super::refusals::{Reception, send_in_parts};
use crate::clock;
use crate::config::Config;
use crate::engine::PartitionId;
use crate::kafka::{Cluster, Pace, Renewable, Sink, Topic};
use crate::ledger::{Channel, Command, Ledger, Notice, Refused, Reject, Target};
use crate::service::error::ServiceError;
use crate::service::instance::{Instance, Work};
use crate::service::telemetry::failed;
use crate::wire::{self, pb};

/// Rows written by another process are found this soon.
const POLL: Duration = Duration::from_millis(250);
const GIVE_WAY: Duration = Duration::from_secs(5);

/// Each is a key and a payload.
type Records = Arc<[(String, Vec<u8>)]>;

/// The channels of the outbox that go to Kafka.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    Commands,
    Notifications,
    Rejects,
}

impl Output {
    fn topic(self) -> Topic {
        match self {
            Self::Commands => Topic::Commands,
            Self::Notifications => Topic::Notifications,
            Self::Rejects => Topic::Rejects,
        }
    }

    fn work(self) -> Work {
        match self {
            Self::Commands => Work::Commands,
            Self::Notifications => Work::Notifications,
            Self::Rejects => Work::Rejects,
        }
    }
}

pub async fn run(instance: Arc<Instance>, output: Output, address_book: AddressBook) {
    let relay = Relay::new(instance.ledger().clone(), instance.cluster(), output, address_book);
    let mut new_commands = instance.watch_commands();
    // A sink is made for the topic's size limit, which is known once Kafka has been reached.
    instance.wait_for_kafka().await;
    // Connecting takes a moment, which the first command should not have to wait for.
    relay.sink.prepare();
    loop {
        let lanes = instance.own_partitions();
        new_commands.mark_unchanged();
        let sent =
            if lanes.is_empty() { Ok(false) } else { relay.send(&lanes, &instance.config()).await };
        if sent.is_ok() {
            instance.blockages().clear(output.work());
        }
        match sent {
            Ok(true) => {}
            Ok(false) if output == Output::Commands => {
                tokio::time::timeout(POLL, new_commands.changed()).await.ok();
            }
            Ok(false) => give_way(&instance).await,
            Err(error) => {
                instance.blockages().fail(output.work(), &error);
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// Commands come first. A channel that has run dry starts again after a burst of decisions.
async fn give_way(instance: &Instance) {
    let began = Instant::now();
    loop {
        tokio::time::sleep(POLL).await;
        if began.elapsed() > GIVE_WAY || !instance.engine().read().has_work() {
            return;
        }
    }
}

impl From<&Target> for pb::Target {
    fn from(target: &Target) -> Self {
        let Target { group_id, group_name, requirements, member } = target.clone();
        Self { group_id, group_name, requirements, subject: Some((&member).into()) }
    }
}

impl From<&Command> for pb::Command {
    fn from(command: &Command) -> Self {
        let action = if command.restore {
            pb::command::Action::Restore
        } else {
            pb::command::Action::Remove
        };
        let mut target = pb::Target::from(&command.target);
        target.subject = Some(pb::Subject::new(
            &command.target.member.subject.source,
            &command.target.member.subject.id,
        ));
        Self {
            id: command.id.clone(),
            at: Some(wire::timestamp(command.at)),
            expires_at: command.expires_at.map(wire::timestamp),
            action: Some(action(target)),
        }
    }
}

/// Sends one channel.
pub struct Relay {
    ledger: Ledger,
    cluster: Cluster,
    output: Output,
    address_book: AddressBook,
    sink: Arc<Renewable<Sink>>,
}

impl Relay {
    pub fn new(
        ledger: Ledger,
        cluster: &Cluster,
        output: Output,
        address_book: AddressBook,
    ) -> Self {
        let make = move |cluster: &Cluster| Sink::new(cluster, &[output.topic()], Pace::Live);
        let sink = Arc::new(Renewable::new(cluster, make));
        Self { ledger, cluster: cluster.clone(), output, address_book, sink }
    }

    /// Sends the oldest rows of these lanes. False if that was all of them.
    pub async fn send(&self, lanes: &[PartitionId], config: &Config) -> Result<bool, ServiceError> {
        match self.output {
            Output::Commands => self.send_commands(lanes).await,
            Output::Notifications => self.send_notices(lanes, config).await,
            Output::Rejects => self.send_rejects(lanes).await,
        }
    }

    async fn send_commands(&self, lanes: &[PartitionId]) -> Result<bool, ServiceError> {
        let Some(mut parcel) = self.ledger.unsent_commands(lanes, clock::wall()).await? else {
            return Ok(false);
        };
        let record = |command: &Command| {
            (command.target.member.subject.to_string(), pb::Command::from(command).encode_to_vec())
        };
        let records = parcel.messages.iter().map(record).collect();
        let mut refused = Vec::new();
        for (place, cause) in self.produce_each(records).await?.into_iter().rev() {
            let command = parcel.messages.remove(place);
            let recipient = command.target.member.subject.to_string();
            refused.push(Refused {
                recipient,
                made_at: Some(command.at),
                messages: vec![command],
                cause,
            });
        }
        self.ledger.set_aside(&parcel, &refused, clock::wall()).await?;
        count_commands(&parcel.messages);
        self.ledger.commands_published(&parcel, clock::wall()).await?;
        Ok(parcel.is_full())
    }

    async fn send_notices(
        &self,
        lanes: &[PartitionId],
        config: &Config,
    ) -> Result<bool, ServiceError> {
        let Some(mut parcel) = self.ledger.unsent_notices(Channel::Notifications, lanes).await?
        else {
            return Ok(false);
        };
        if !addresses::fill_in(&mut parcel.messages, &self.address_book).await {
            return Ok(false);
        }
        let settings = &config.notifications;
        let record =
            |notice: &Notice| (notice.key(), notices::message(notice, settings).encode_to_vec());
        let mut refused = Vec::new();
        for (place, cause) in
            self.produce_each(parcel.messages.iter().map(record).collect()).await?
        {
            let notice = Notice { is_handed_on: true, ..parcel.messages[place].clone() };
            refused.push(Refused {
                recipient: notice.key(),
                made_at: Some(notice.at),
                messages: vec![notice],
                cause,
            });
        }
        let now = clock::wall();
        self.ledger.set_aside(&parcel, &refused, now).await?;
        let mut mailings = Vec::new();
        let mut mail_at = now;
        if let Some(smtp) = &settings.smtp {
            let new = parcel.messages.iter().filter(|notice| !notice.is_handed_on);
            mailings = notices::mailings(new.collect(), settings);
            mail_at = now + smtp.digest_after.0;
        }
        self.ledger
            .notices_published(&parcel, settings.webhook.is_some(), mailings, mail_at, now)
            .await?;
        Ok(parcel.is_full())
    }

    async fn send_rejects(&self, lanes: &[PartitionId]) -> Result<bool, ServiceError> {
        let Some(parcel) = self.ledger.unsent::<Reject>(Channel::Rejects, lanes).await? else {
            return Ok(false);
        };
        let record = |reject: &Reject| {
            let (topic, partition) = Topic::of(reject.position.partition);
            let mut message = pb::Reject {
                topic: self.cluster.topic(topic),
                partition,
                offset: reject.position.offset,
                key: hex::decode(&reject.key).unwrap_or_default(),
                payload: hex::decode(&reject.payload).unwrap_or_default(),
                cause: reject.cause.clone(),
                at: Some(wire::timestamp(reject.at)),
                truncated: reject.truncated,
            };
            if let Some(limit) = self.cluster.size_limit(Topic::Rejects) {
                shorten(&mut message, limit);
            }
            (format!("{topic}/{partition}"), message.encode_to_vec())
        };
        let records: Records = parcel.messages.iter().map(record).collect();
        self.produce(&records, 0..records.len()).await?;
        self.ledger.delivered(&parcel).await?;
        Ok(parcel.is_full())
    }

    /// Sends all that Kafka takes. Returns the place of each other record, in order, with the cause.
    async fn produce_each(&self, records: Records) -> Result<Vec<(usize, String)>, ServiceError> {
        let records = &records;
        let send = |part| async move {
            match self.produce(records, part).await {
                Ok(()) => Ok(Reception::Taken),
                Err(ServiceError::Kafka(error)) if error.is_about_record() => {
                    Ok(Reception::Refused(error.to_string()))
                }
                Err(error) => Err(error),
            }
        };
        let refused = send_in_parts(records.len(), send).await?;
        for (_, cause) in &refused {
            failed(self.output.work().name(), format!("set a message aside: {cause}"));
        }
        Ok(refused)
    }

    /// Sends a part of the records, and waits until Kafka has them.
    async fn produce(&self, records: &Records, part: Range<usize>) -> Result<(), ServiceError> {
        let sink = self.sink.clone();
        let topic = self.output.topic();
        let records = records.clone();
        let send_all = move |sink: &Sink| sink.send_stored(topic, &records[part]);
        Ok(tokio::task::spawn_blocking(move || sink.with(send_all)).await??)
    }
}

/// Tells the metrics of commands that Kafka has taken.
fn count_commands(commands: &[Command]) {
    let now = clock::wall();
    let latency = metrics::histogram!("eligd_event_to_command_seconds");
    for since in commands.iter().filter_map(|command| command.since) {
        latency.record((now - since) as f64 / 1_000.0);
    }
    for (action, restore) in [("remove", false), ("restore", true)] {
        let count = commands.iter().filter(|command| command.restore == restore).count();
        metrics::counter!("eligd_commands_total", "action" => action).increment(count as u64);
    }
}

/// Cuts the copy of a bad record down, so that the reject fits a topic with this size limit.
fn shorten(reject: &mut pb::Reject, limit: usize) {
    /// For the reject's own key, and the headers of its record and its batch.
    const OVERHEAD: usize = 400;
    let mut excess = (reject.encoded_len() + OVERHEAD).saturating_sub(limit);
    for copy in [&mut reject.payload, &mut reject.key] {
        let cut = excess.min(copy.len());
        copy.truncate(copy.len() - cut);
        excess -= cut;
        reject.truncated |= cut > 0;
    }
}
