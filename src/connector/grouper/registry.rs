//! Changes Grouper's groups through its web services, after a last look at its tables.

use std::sync::Arc;
use std::time::Duration;

use super::error::{GrouperError, Result};
use super::recheck::{self, Member};
use super::tables::Tables;
use super::web::Web;
use crate::config::{GrouperConfig, WebServices};
use crate::connector::applier::{Answer, Call, Registry, Task};
use crate::service::{Instance, Work};

const LOOK_LIMIT: Duration = Duration::from_secs(60);

/// Grouper, as something that carries out commands.
pub struct GrouperRegistry {
    instance: Arc<Instance>,
    config: GrouperConfig,
    web: Web,
    batch_size: usize,
}

/// What Grouper's tables say just before a call.
struct LastLook {
    /// The group's present name, since another group may have taken the one in the command.
    group_name: String,
    /// For each task, any reason not to go ahead.
    objections: Vec<Option<String>>,
}

impl GrouperRegistry {
    pub fn new(instance: Arc<Instance>, config: &GrouperConfig, web: &WebServices) -> Result<Self> {
        Ok(Self {
            instance,
            config: config.clone(),
            web: Web::new(web)?,
            batch_size: web.batch_size,
        })
    }

    async fn look(&self, call: Call, group_id: &str, tasks: &[&Task]) -> Result<LastLook> {
        let mut tables = Tables::open(&self.config).await?;
        let group = tables.group(group_id).await?.filter(|group| !group.disabled);
        let group =
            group.ok_or(GrouperError::not_now("the group is disabled or missing in Grouper"))?;
        if call == Call::AddMember {
            return Ok(LastLook { group_name: group.name, objections: vec![None; tasks.len()] });
        }
        let ledger = self.instance.ledger();
        let marked = ledger.marked(tasks.iter().map(|task| task.case.as_str()).collect()).await?;
        let members: Vec<_> = tasks
            .iter()
            .map(|task| Member { subject: &task.subject, is_marked: marked.contains(&task.case) })
            .collect();
        let mut objections =
            vec![Some("its requirement is no longer enforced".into()); tasks.len()];
        let settings = self.instance.config().settings();
        for requirement in settings.requirements.iter().filter(|requirement| !requirement.read_only)
        {
            let cites = |task: &Task| task.requirements.contains(&requirement.id);
            if !tasks.iter().any(|task| cites(task)) {
                continue;
            }
            let found =
                recheck::objections(&mut tables, ledger, requirement, &group, &members).await?;
            for ((task, objection), found) in tasks.iter().zip(&mut objections).zip(found) {
                // One failed requirement is ground enough.
                if cites(task) && objection.is_some() {
                    *objection = found;
                }
            }
        }
        tables.end().await?;
        Ok(LastLook { group_name: group.name, objections })
    }
}

impl Registry for GrouperRegistry {
    const RECEIVER: &'static str = "grouper";
    const WORK: Work = Work::GrouperApplier;

    fn batch_size(&self) -> usize {
        self.batch_size
    }

    async fn carry_out(&self, call: Call, group: &str, tasks: &[&Task]) -> Vec<Answer> {
        let not_sent = |why: &dyn std::fmt::Display| Err(format!("not sent, since {why}"));
        let LastLook { group_name, objections } =
            match tokio::time::timeout(LOOK_LIMIT, self.look(call, group, tasks)).await {
                Ok(Ok(look)) => look,
                Ok(Err(error)) => return vec![not_sent(&error); tasks.len()],
                Err(_) => return vec![not_sent(&"Grouper's database did not answer"); tasks.len()],
            };
        let mut cleared = Vec::new();
        for (task, objection) in tasks.iter().zip(&objections) {
            if objection.is_none() {
                cleared.push(&task.subject);
            }
        }
        let sent = if cleared.is_empty() {
            Vec::new()
        } else {
            self.web.change(call, &group_name, &cleared).await
        };
        let mut sent = sent.into_iter();
        let answer = |objection: Option<String>| match objection {
            Some(why) => Some(not_sent(&why)),
            None => sent.next(),
        };
        objections.into_iter().filter_map(answer).collect()
    }
}
