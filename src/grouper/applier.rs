//! Carries out commands through Grouper's web services.
//!
//! A failure is recorded and passed over, so it holds nobody up. eligd sends a removal again, with
//! back-off, for as long as it is wanted. It sends a restore once, so those are retried from here.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use tokio::time::Instant;

use super::feed::Feed;
use super::tables::Tables;
use super::web::{Answer, Call, Web};
use super::{BackOff, GrouperError, Result, commands, recheck};
use crate::config::{GrouperConfig, WebServices};
use crate::engine::{Millis, State};
use crate::ledger::{Command, Paging, RemovalFilter};
use crate::service::{self, Node};
use crate::text::{printable, time};
use crate::wire::pb::{self, command::Action};

pub const WORK: &str = "grouper_applier";
const CALLS_AT_ONCE: usize = 4;
const LOOK_LIMIT: Duration = Duration::from_secs(60);
const RETRY_RESTORES_FOR: Millis = 7 * 86_400_000;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);

struct Task {
    case: String,
    subject: pb::Subject,
    requirements: Vec<String>,
}

/// By call and group id, and then by case, which drops a batch's own repeats.
type Tasks = BTreeMap<(Call, String), BTreeMap<String, Task>>;

fn file(tasks: &mut Tasks, call: Call, group: String, task: Task) {
    tasks.entry((call, group)).or_default().insert(task.case.clone(), task);
}

pub struct Applier {
    node: Arc<Node>,
    config: GrouperConfig,
    web: Web,
    batch_size: usize,
}

impl Applier {
    pub fn new(node: &Arc<Node>, config: &GrouperConfig, web: &WebServices) -> Result<Self> {
        let (node, config) = (node.clone(), config.clone());
        Ok(Self { node, config, web: Web::new(web)?, batch_size: web.batch_size })
    }

    pub async fn run(self) {
        Feed::wait_for_kafka(&self.node).await;
        let mut back_off = BackOff::default();
        loop {
            let Err(error) = self.consume().await;
            back_off.after(WORK, error).await;
        }
    }

    async fn consume(&self) -> Result<std::convert::Infallible> {
        let mut deliveries = commands::subscribe(&self.node.cluster)?;
        let (mut pause, mut retry_at) = (FIRST_RETRY, Instant::now());
        loop {
            let Ok(delivery) = tokio::time::timeout_at(retry_at, deliveries.recv()).await else {
                self.retry_restores().await.unwrap_or_else(|error| service::failed(WORK, error));
                pause = (2 * pause).min(LAST_RETRY);
                retry_at = Instant::now() + pause;
                continue;
            };
            let delivery =
                delivery.ok_or(GrouperError::Busy("the commands' reader has stopped"))?;
            let mut back_off = BackOff::default();
            while let Err(error) = self.apply(&delivery.commands).await {
                back_off.after(WORK, error).await;
            }
            if delivery.commands.iter().any(|it| matches!(it.action, Some(Action::Restore(_)))) {
                (pause, retry_at) = (FIRST_RETRY, retry_at.min(Instant::now() + FIRST_RETRY));
            }
            delivery.done.send(()).ok();
        }
    }

    /// Fails only if the ledger does.
    async fn apply(&self, commands: &[pb::Command]) -> Result<()> {
        let mut tasks = Tasks::new();
        for command in commands {
            let (call, target, case) = match &command.action {
                Some(Action::Remove(it)) => (Call::DeleteMember, it, Some(command.id.clone())),
                Some(Action::Restore(it)) => {
                    (Call::AddMember, it, self.undone(&command.id, it).await?)
                }
                None => continue,
            };
            if let Some((case, subject)) = case.zip(target.subject.clone()) {
                let task = Task { case, subject, requirements: target.requirements.clone() };
                file(&mut tasks, call, target.group_id.clone(), task);
            }
        }
        self.carry_out(tasks).await
    }

    /// The case that a `restore` undoes.
    async fn undone(&self, id: &str, target: &pb::Target) -> Result<Option<String>> {
        let subject = target.subject.as_ref().map(|it| it.key());
        let filter = RemovalFilter {
            group: Some(target.group_id.clone()),
            // A source with a slash in it cannot be told from its id.
            subject: subject.filter(|_| target.subject.iter().all(|it| !it.source.contains('/'))),
            state: Some(State::Restored),
            ..RemovalFilter::default()
        };
        let mut paging = Paging::default();
        loop {
            let page = self.node.ledger.removals(&filter, &paging).await?;
            let mut cases = page.items.into_iter().map(|removal| removal.id);
            if let Some(case) = cases.find(|case| Command::restore_id(case) == id) {
                return Ok(Some(case));
            }
            paging.after = page.next;
            if paging.after.is_none() {
                service::failed(WORK, format!("skipped the restore {id:?}: no record has it"));
                return Ok(None);
            }
        }
    }

    async fn retry_restores(&self) -> Result<()> {
        let (failed, mut tasks) = (format!("{} failed", Call::AddMember), Tasks::new());
        let since = time::now() - RETRY_RESTORES_FOR;
        for removal in self.node.ledger.restores_with_outcome(&failed, since).await? {
            let subject = pb::Subject::new(&removal.subject.source, &removal.subject.id);
            let task = Task { case: removal.id, subject, requirements: Vec::new() };
            file(&mut tasks, Call::AddMember, removal.group_id, task);
        }
        self.carry_out(tasks).await
    }

    /// Restores go first: a removal of the same member that is still wanted must be newer.
    async fn carry_out(&self, tasks: Tasks) -> Result<()> {
        for phase in [Call::AddMember, Call::DeleteMember] {
            let mut calls = Vec::new();
            for ((_, group), tasks) in tasks.iter().filter(|((call, _), _)| *call == phase) {
                let tasks: Vec<_> = tasks.values().collect();
                calls.extend(
                    tasks.chunks(self.batch_size).map(|it| self.call(phase, group, it.into())),
                );
            }
            futures_util::stream::iter(calls)
                .buffer_unordered(CALLS_AT_ONCE)
                .try_collect::<()>()
                .await?;
        }
        Ok(())
    }

    async fn call(&self, call: Call, group: &str, mut tasks: Vec<&Task>) -> Result<()> {
        let (ledger, success) = (&self.node.ledger, format!("{call}: "));
        let cases: Vec<_> = tasks.iter().map(|task| task.case.as_str()).collect();
        let done = ledger.cases_with_outcome(&success, &cases).await?;
        let due = ledger.still_due(cases).await?;
        tasks.retain(|it| {
            !done.contains(&it.case) && (call == Call::AddMember || due.contains(&it.case))
        });
        if tasks.is_empty() {
            return Ok(());
        }
        let mut outcomes = Vec::new();
        for (task, answer) in self.answers(call, group, &tasks).await {
            let outcome = match answer {
                Ok(code) => format!("{success}{code}"),
                Err(why) => {
                    let outcome = format!("{call} failed: {}", printable(&why));
                    service::failed(WORK, format!("removal {}: {outcome}", task.case));
                    outcome
                }
            };
            outcomes.push((task.case.clone(), outcome));
        }
        Ok(ledger.record_outcomes(&outcomes).await?)
    }

    async fn answers<'a>(
        &self,
        call: Call,
        group: &str,
        tasks: &[&'a Task],
    ) -> Vec<(&'a Task, Answer)> {
        let looked = tokio::time::timeout(LOOK_LIMIT, self.look(call, group, tasks)).await;
        let looked = looked.unwrap_or(Err(GrouperError::Busy("Grouper's database did not answer")));
        let (name, objections) = match looked {
            Ok(found) => found,
            Err(error) => (String::new(), vec![Some(error.to_string()); tasks.len()]),
        };
        let (mut answers, mut cleared) = (Vec::new(), Vec::new());
        for (&task, objection) in tasks.iter().zip(objections) {
            match objection {
                Some(why) => answers.push((task, Err(format!("not sent, since {why}")))),
                None => cleared.push(task),
            }
        }
        if !cleared.is_empty() {
            let subjects: Vec<_> = cleared.iter().map(|task| &task.subject).collect();
            answers
                .extend(cleared.iter().copied().zip(self.web.change(call, &name, &subjects).await));
        }
        answers
    }

    /// The group's present name, since another group may have taken the one in the command, and
    /// for each task any reason not to go ahead.
    async fn look(
        &self,
        call: Call,
        id: &str,
        tasks: &[&Task],
    ) -> Result<(String, Vec<Option<String>>)> {
        let mut tables = Tables::open(&self.config).await?;
        let group = tables.group(id).await?.filter(|group| !group.disabled);
        let group =
            group.ok_or(GrouperError::Busy("the group is disabled or missing in Grouper"))?;
        if call == Call::AddMember {
            return Ok((group.name, vec![None; tasks.len()]));
        }
        let mut objections =
            vec![Some("its requirement is no longer enforced".into()); tasks.len()];
        let subjects: Vec<_> = tasks.iter().map(|task| &task.subject).collect();
        let (settings, ledger) = (self.node.config().settings(), &self.node.ledger);
        let marked = ledger.marked(tasks.iter().map(|task| task.case.as_str()).collect()).await?;
        let marked: Vec<_> = tasks.iter().map(|task| marked.contains(&task.case)).collect();
        for requirement in settings.requirements.iter().filter(|it| !it.read_only) {
            let cites = |task: &Task| task.requirements.contains(&requirement.id);
            if !tasks.iter().any(|task| cites(task)) {
                continue;
            }
            let found = recheck::objections(
                (&mut tables, ledger),
                requirement,
                &group,
                (&subjects, &marked),
            )
            .await?;
            for ((task, objection), found) in tasks.iter().zip(&mut objections).zip(found) {
                // One failed requirement is ground enough.
                if cites(task) && objection.is_some() {
                    *objection = found;
                }
            }
        }
        tables.end().await?;
        Ok((group.name, objections))
    }
}
