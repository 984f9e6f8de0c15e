//! Has a registry carry out commands: each once, and with its outcome on record.
//!
//! A failure is recorded and passed over, so it keeps nobody waiting. eligd sends a removal again,
//! with back-off, for as long as it is wanted. It sends a restore once, so those are retried here,
//! and the case is `confirmed` again until one succeeds.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use tokio::time::Instant;

use super::commands;
use super::error::ConnectorError;
use super::registry::{Answer, Call, Registry, Task};
use crate::backoff::BackOff;
use crate::clock;
use crate::engine::{Millis, State};
use crate::ledger::{Command, Outcome, Paging, RemovalFilter};
use crate::service::{self, Instance};
use crate::text::{printable, time};
use crate::wire;
use crate::wire::pb::{self, command::Action};

const CALLS_AT_ONCE: usize = 4;
const RETRY_RESTORES_FOR: Millis = 7 * 86_400_000;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// By call and group id, and then by case, so that of a batch's own repeats the last stands.
#[derive(Default)]
struct Tasks(BTreeMap<(Call, String), BTreeMap<String, Task>>);

impl Tasks {
    fn add(&mut self, call: Call, group: String, task: Task) {
        self.0.entry((call, group)).or_default().insert(task.case.clone(), task);
    }
}

/// Reads the commands topic for one registry.
pub struct Applier<R> {
    instance: Arc<Instance>,
    registry: R,
}

impl<R: Registry> Applier<R> {
    pub fn new(instance: Arc<Instance>, registry: R) -> Self {
        Self { instance, registry }
    }

    pub async fn run(self) {
        self.instance.wait_for_kafka().await;
        let mut back_off = BackOff::default();
        loop {
            let Err(error) = self.consume().await;
            Self::failed(error);
            back_off.pause().await;
            self.wait_for_rights().await;
        }
    }

    fn failed(error: impl std::fmt::Display) {
        service::failed(R::WORK.name(), error);
    }

    /// A consumer does not say when a right is back, so this asks.
    async fn wait_for_rights(&self) {
        while let Err(error) = self.instance.cluster().try_receiving(R::RECEIVER).await {
            self.instance.blockages().fail(R::WORK, &error);
            tokio::time::sleep(FIRST_RETRY).await;
        }
        self.instance.blockages().clear(R::WORK);
    }

    async fn consume(&self) -> Result<Infallible, ConnectorError> {
        let mut deliveries = commands::subscribe(self.instance.cluster(), R::RECEIVER, R::WORK)?;
        let mut restore_pauses = BackOff::new(FIRST_RETRY, LAST_RETRY);
        let mut retry_restores_at = Instant::now();
        loop {
            let Ok(delivery) = tokio::time::timeout_at(retry_restores_at, deliveries.recv()).await
            else {
                if let Err(error) = self.retry_restores().await {
                    Self::failed(error);
                }
                retry_restores_at = Instant::now() + restore_pauses.next_pause();
                continue;
            };
            let delivery =
                delivery.ok_or(ConnectorError::NotNow("the commands' reader has stopped"))?;
            let mut back_off = BackOff::default();
            while let Err(error) = self.apply(&delivery.commands).await {
                Self::failed(error);
                back_off.pause().await;
            }
            if delivery
                .commands
                .iter()
                .any(|command| matches!(command.action, Some(Action::Restore(_))))
            {
                restore_pauses.reset();
                retry_restores_at =
                    retry_restores_at.min(Instant::now() + restore_pauses.next_pause());
            }
            delivery.done.send(()).ok();
        }
    }

    /// Fails only if the ledger does.
    async fn apply(&self, commands: &[pb::Command]) -> Result<(), ConnectorError> {
        let mut tasks = Tasks::default();
        for command in commands {
            let (call, target, case) = match &command.action {
                Some(Action::Remove(target)) => {
                    (Call::DeleteMember, target, Some(command.id.clone()))
                }
                Some(Action::Restore(target)) => {
                    (Call::AddMember, target, self.case_undone_by(&command.id, target).await?)
                }
                None => continue,
            };
            if let (Some(case), Some(subject)) = (case, target.subject.clone()) {
                let task = Task {
                    case,
                    subject,
                    grounds: Vec::new(),
                    expires_at: command.expires_at.as_ref().map(wire::wall_time),
                    ends_at: None,
                };
                tasks.add(call, target.group_id.clone(), task);
            }
        }
        self.carry_out(tasks).await
    }

    /// The case that the `restore` with this id undoes.
    async fn case_undone_by(
        &self,
        id: &str,
        target: &pb::Target,
    ) -> Result<Option<String>, ConnectorError> {
        // In a filter, a source with a slash in it cannot be told from its id.
        let subject = target.subject.as_ref().filter(|subject| !subject.source.contains('/'));
        // The case has the id that its member had then, which may have changed.
        for subject in [subject.map(pb::Subject::key), None] {
            let filter = RemovalFilter {
                group: Some(target.group_id.clone()),
                subject,
                state: Some(State::Restored.into()),
                ..RemovalFilter::default()
            };
            if let Some(case) = self.find_undone_by(id, &filter).await? {
                return Ok(Some(case));
            }
        }
        Self::failed(format!("skipped the restore {id:?}: no record awaits it"));
        Ok(None)
    }

    async fn find_undone_by(
        &self,
        id: &str,
        filter: &RemovalFilter,
    ) -> Result<Option<String>, ConnectorError> {
        let mut paging = Paging::default();
        loop {
            let page = self.instance.ledger().removals(filter, &paging).await?;
            let mut cases = page.items.into_iter().map(|removal| removal.id);
            if let Some(case) = cases.find(|case| Command::restore_id(case) == id) {
                return Ok(Some(case));
            }
            paging.after = page.next;
            if paging.after.is_none() {
                return Ok(None);
            }
        }
    }

    async fn retry_restores(&self) -> Result<(), ConnectorError> {
        let failed = format!("{} failed", Call::AddMember);
        let since = clock::wall() - RETRY_RESTORES_FOR;
        let mut tasks = Tasks::default();
        for case in self.instance.ledger().restores_with_outcome(&failed, since).await? {
            let task = Task {
                case: case.id.clone(),
                subject: (&*case.member).into(),
                grounds: Vec::new(),
                expires_at: None,
                ends_at: None,
            };
            tasks.add(Call::AddMember, case.group_id.to_string(), task);
        }
        self.carry_out(tasks).await
    }

    /// Restores go first: a removal of the same member that is still wanted must be newer.
    async fn carry_out(&self, tasks: Tasks) -> Result<(), ConnectorError> {
        for phase in [Call::AddMember, Call::DeleteMember] {
            let mut calls = Vec::new();
            for ((_, group), tasks) in tasks.0.iter().filter(|((call, _), _)| *call == phase) {
                let tasks: Vec<_> = tasks.values().cloned().collect();
                for batch in tasks.chunks(self.registry.batch_size()) {
                    calls.push(self.call(phase, group, batch.to_vec()));
                }
            }
            futures_util::stream::iter(calls)
                .buffer_unordered(CALLS_AT_ONCE)
                .try_collect::<()>()
                .await?;
        }
        Ok(())
    }

    /// Leaves out the tasks that are done, expired or no longer wanted, and records what comes of the rest.
    async fn call(
        &self,
        call: Call,
        group: &str,
        mut tasks: Vec<Task>,
    ) -> Result<(), ConnectorError> {
        let ledger = self.instance.ledger();
        let success = format!("{call}: ");
        let ids: Vec<_> = tasks.iter().map(|task| task.case.clone()).collect();
        let cases: Vec<_> = ids.iter().map(String::as_str).collect();
        let done = ledger.cases_with_outcome(&success, &cases).await?;
        tasks.retain(|task| !done.contains(&task.case));
        if call == Call::DeleteMember {
            let mut grounds = ledger.grounds(&cases, clock::wall()).await?;
            for task in &mut tasks {
                task.grounds = grounds.remove(&task.case).unwrap_or_default();
            }
            tasks.retain(|task| !task.grounds.is_empty());
        } else {
            let end_dates = ledger.end_dates(&cases).await?;
            for task in &mut tasks {
                task.ends_at = end_dates.get(&task.case).copied();
            }
        }
        let now = clock::wall();
        tasks.retain(|task| task.expires_at.is_none_or(|expiry| now < expiry));

        let mut outcomes = Vec::new();
        let has_ended = |task: &mut Task| task.ends_at.is_some_and(|end| end <= now);
        for task in tasks.extract_if(.., has_ended) {
            let end = task.ends_at.map(time::format).unwrap_or_default();
            let answer = Answer::TooLate(format!("the membership would have ended at {end}"));
            outcomes.push(Self::outcome(call, task.case, answer));
        }
        if !tasks.is_empty() {
            let answers = self.registry.carry_out(call, group, &tasks).await;
            debug_assert_eq!(answers.len(), tasks.len());
            for (task, answer) in tasks.into_iter().zip(answers) {
                outcomes.push(Self::outcome(call, task.case, answer));
            }
        }
        if !outcomes.is_empty() {
            ledger.record_outcomes(&outcomes).await?;
        }
        Ok(())
    }

    fn outcome(call: Call, case: String, answer: Answer) -> Outcome {
        let is_restore = call == Call::AddMember;
        let is_done = match answer {
            Answer::Made(_) => true,
            Answer::NotNeeded(_) => is_restore,
            Answer::TooLate(_) | Answer::Failed(_) => false,
        };
        let text = match answer {
            Answer::Made(code) => format!("{call}: {code}"),
            Answer::NotNeeded(why) => format!("{call}: not needed, since {why}"),
            Answer::TooLate(why) => format!("{call}: not made, since {why}"),
            Answer::Failed(why) => {
                let text = format!("{call} failed: {}", printable(&why));
                Self::failed(format!("removal {case}: {text}"));
                text
            }
        };
        Outcome { case, text, is_restore, is_done }
    }
}
