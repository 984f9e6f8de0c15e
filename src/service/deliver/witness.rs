//! Publishes the ledger's tokens, and recovers the commands after it has gone back.
//! `ledger/witnesses.rs` explains both.

use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tokio::task::spawn_blocking;

use crate::clock;
use crate::engine::{InputPartition, PartitionId, Person, Subject};
use crate::kafka::{Pace, Renewable, SentCommands, Sink, Topic};
use crate::ledger::{Command, Target};
use crate::service::error::ServiceError;
use crate::service::instance::{Instance, Work};
use crate::service::telemetry::failed;
use crate::wire::{self, pb};

const LOOK_EVERY: Duration = Duration::from_millis(500);
const RECOVERY_RETRY: Duration = Duration::from_secs(30);
const DAY: i64 = 86_400_000;

/// Writes tokens to the structure topic.
pub struct TokenPublisher {
    instance: Arc<Instance>,
    sink: Arc<Renewable<Sink>>,
}

impl TokenPublisher {
    pub fn new(instance: &Arc<Instance>) -> Arc<Self> {
        let make = |cluster: &_| Sink::new(cluster, &[Topic::Structure], Pace::Live);
        Arc::new(Self {
            instance: instance.clone(),
            sink: Arc::new(Renewable::new(instance.cluster(), make)),
        })
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let is_responsible = self.instance.owns(InputPartition::Structure.responsible());
            let published = if is_responsible { self.publish().await } else { Ok(()) };
            self.instance.blockages().follow(Work::Witness, &published);
        }
    }

    pub async fn publish(&self) -> Result<(), ServiceError> {
        let ledger = self.instance.ledger();
        let Some(tokens) = ledger.unsent_tokens(clock::wall()).await? else { return Ok(()) };
        let mut records = Vec::new();
        for text in &tokens.texts {
            let event = pb::Event::at(clock::wall(), pb::event::Change::token(text));
            records.push((String::new(), event.encode_to_vec()));
        }
        let sink = self.sink.clone();
        spawn_blocking(move || sink.with(|sink| sink.send_stored(Topic::Structure, &records)))
            .await??;
        Ok(ledger.tokens_published(&tokens).await?)
    }
}

pub async fn recover_when_needed(instance: Arc<Instance>) {
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        // The deciding loop reports a database that is away.
        if !instance.owns(PartitionId::FIRST)
            || !instance.ledger().needs_recovery().await.unwrap_or(false)
        {
            instance.blockages().clear(Work::Recovery);
            continue;
        }
        let recovered = recover(&instance).await;
        instance.blockages().follow(Work::Recovery, &recovered);
        let outcome = match &recovered {
            Ok(count) => format!(
                "the record has every command that Kafka has, {count} of them recovered just now"
            ),
            Err(error) => format!("the commands since cannot be recovered yet: {error}"),
        };
        tracing::warn!("after the database went back, {outcome}");
        if let Err(error) = instance.ledger().report_recovery(&outcome, recovered.is_ok()).await {
            failed(Work::Recovery.name(), error);
        }
        if recovered.is_err() {
            tokio::time::sleep(RECOVERY_RETRY).await;
        }
    }
}

/// Returns how many commands the record lacked.
async fn recover(instance: &Instance) -> Result<u64, ServiceError> {
    let config = instance.config();
    let partitions = instance.partition_count().unwrap_or(1);
    let kept_days = i64::from(config.keep_logs_for_days);
    let cluster = instance.cluster().clone();
    let mut sent = spawn_blocking(move || SentCommands::new(&cluster)).await??;
    let mut recovered = 0;
    loop {
        let (reader, payloads) = spawn_blocking(move || {
            let payloads = sent.next_batch();
            (sent, payloads)
        })
        .await?;
        sent = reader;
        let payloads = payloads?;
        if payloads.is_empty() {
            spawn_blocking(move || drop(sent));
            return Ok(recovered);
        }
        let mut commands = Vec::new();
        for command in payloads.iter().filter_map(|payload| read_command(payload)) {
            let would_be_pruned = kept_days >= 0 && command.at < clock::wall() - kept_days * DAY;
            if !would_be_pruned {
                let Subject { source, id } = &command.target.member.subject;
                commands.push((wire::partition_of(source, id, partitions), command));
            }
        }
        recovered += instance.ledger().recover(&commands, config.rollback.exempt_for.0).await?;
    }
}

/// None for a record that eligd cannot have written.
fn read_command(payload: &[u8]) -> Option<Command> {
    let command = pb::Command::decode(payload).ok()?;
    let (target, restore) = match command.action? {
        pb::command::Action::Remove(target) => (target, false),
        pb::command::Action::Restore(target) => (target, true),
    };
    let subject = target.subject?;
    uuid::Uuid::parse_str(&command.id).ok()?;
    wire::check_subject(&subject.source, &subject.id).ok()?;
    let member =
        Person { subject: Subject::new(&subject.source, &subject.id), ..Person::default() };
    Some(Command {
        id: command.id,
        at: wire::wall_time(&command.at?),
        expires_at: None,
        restore,
        target: Target {
            group_id: target.group_id,
            group_name: target.group_name,
            member,
            requirements: target.requirements,
        },
        since: None,
    })
}
