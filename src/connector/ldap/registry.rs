//! Carries out commands in the directory, each after a last look on the server that takes the write.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::connection::{Connection, Value};
use super::cursor::has_examined;
use super::entry::Entry;
use super::error::{LdapError, Result, code};
use super::flavor::Id;
use super::groups::{member_attributes, name_of};
use super::standing::{DynamicGroups, Standing, dynamic_groups, find_person};
use super::values::{Pair, find_group};
use crate::clock;
use crate::config::{FILTER_FOLDER, LdapConfig};
use crate::connector::protection::is_assigned_in_eligd;
use crate::connector::registry::{Answer, Call, Registry, Task};
use crate::engine::{Failure, Need, Requirement, Why, is_under};
use crate::service::{Instance, Work};

/// How often a look is repeated at once, if the group changes between it and the removal.
const LOOKS: usize = 3;

pub struct LdapRegistry {
    instance: Arc<Instance>,
    config: LdapConfig,
    /// Calls take turns, since each would change the group under another's look.
    turn: Mutex<()>,
}

fn not_sent(why: impl std::fmt::Display) -> Answer {
    Answer::Failed(format!("not sent, since {why}"))
}

fn attributes_of(values: &[Value]) -> Vec<&'static str> {
    let mut attributes: Vec<_> = values.iter().map(|value| value.attribute).collect();
    attributes.dedup();
    attributes
}

impl LdapRegistry {
    pub fn new(instance: Arc<Instance>, config: &LdapConfig) -> Self {
        Self { instance, config: config.clone(), turn: Mutex::default() }
    }

    /// The group is read first, so that its version covers the whole look.
    async fn find(
        &self,
        connection: &mut Connection,
        group_id: &str,
        task: &Task,
    ) -> Result<(Entry, Option<Entry>)> {
        let missing =
            || LdapError::Unusable("the group is not in the directory, or is hidden".into());
        let group = find_group(connection, Id::parse(group_id).ok_or_else(missing)?)
            .await?
            .ok_or_else(missing)?;
        let person = match Id::parse(&task.subject.id) {
            Some(id) if task.subject.source == self.config.source => {
                find_person(connection, id).await?
            }
            _ => None,
        };
        Ok((group, person))
    }

    async fn restore(
        &self,
        connection: &mut Connection,
        group_id: &str,
        task: &Task,
    ) -> Result<Answer> {
        let (group, Some(person)) = &self.find(connection, group_id, task).await? else {
            return Ok(not_sent("the person is not in the directory, or is hidden"));
        };
        let mut pair = Pair { connection, group, person };
        if !pair.stored().await?.is_empty() {
            return Ok(Answer::NotNeeded("the subject has been added again".into()));
        }
        let removed = self.instance.ledger().removed_attributes(&task.case).await?;
        let added = attributes_of(&pair.restore(&removed).await?);
        Ok(Answer::Made(format!("added to {}", added.join(" and "))))
    }

    async fn remove(
        &self,
        connection: &mut Connection,
        group_id: &str,
        task: &Task,
        dynamic: &DynamicGroups,
    ) -> Result<Answer> {
        let (group, Some(person)) = &self.find(connection, group_id, task).await? else {
            return Ok(not_sent("the person is not in the directory, or is hidden"));
        };
        let values = Pair { connection, group, person }.stored().await?;
        if values.is_empty() {
            return Ok(Answer::NotNeeded("the subject is not a member".into()));
        }
        let attributes = attributes_of(&values);
        if member_attributes(group).len() > 1 {
            self.instance.ledger().keep_removed_attributes(&task.case, &attributes).await?;
        }
        let standing = Standing::of(connection, person, dynamic).await?;
        let mut objection = None;
        // One failed requirement is ground enough.
        for ground in &task.grounds {
            objection = self.objection(connection, (group_id, group), ground, &standing).await?;
            if objection.is_none() {
                break;
            }
        }
        if let Some(objection) = objection {
            return Ok(not_sent(objection));
        }
        if task.expires_at.is_some_and(|expiry| expiry <= clock::wall()) {
            return Ok(not_sent("the command has expired"));
        }
        Pair { connection, group, person }.remove(&values).await?;
        Ok(Answer::Made(format!("removed from {}", attributes.join(" and "))))
    }

    /// Why one failure is no ground for a removal now.
    async fn objection(
        &self,
        connection: &mut Connection,
        (group_id, group): (&str, &Entry),
        ground: &Failure,
        standing: &Standing,
    ) -> Result<Option<String>> {
        let (config, ledger, id) =
            (self.instance.config(), self.instance.ledger(), &ground.requirement);
        let settings = config.settings();
        let Some(requirement) =
            settings.requirements.iter().find(|own| own.id == id.as_str() && !own.read_only)
        else {
            return Ok(Some("its requirement is no longer enforced".into()));
        };
        if !has_examined(ledger, &config).await? {
            return Ok(Some("the directory has yet to be read under the present settings".into()));
        }
        if let Some(Some(fault)) = ledger.comparisons().await?.get(id.as_str()) {
            return Ok(Some(format!("{id} is broken: {fault}")));
        }
        let name = name_of(&group.dn, &connection.base);
        let is_protected = requirement.spares(&name, &[] as &[&str]).is_none()
            && is_assigned_in_eligd(ledger, requirement, (group_id, &name)).await?;
        if !is_protected || group.has("memberURL") {
            return Ok(Some(format!("{id} no longer protects {name}")));
        }
        match ground.why {
            // Only the index knows of a job change.
            Why::Marked => Ok(None),
            Why::Source if !requirement.allows(&self.config.source) => Ok(None),
            _ if standing.surely_fails(&requirement.population) => {
                self.missing_part(connection, requirement).await
            }
            _ => Ok(Some(match standing.unclear_in(&requirement.population) {
                Some(group) => format!(
                    "the directory does not tell whether the subject is in {group}; let the account read its attributes"
                ),
                None => format!("the subject meets {id} in the directory"),
            })),
        }
    }

    /// Everyone seems to be outside a group that has just been renamed, deleted or hidden.
    async fn missing_part(
        &self,
        connection: &mut Connection,
        requirement: &Requirement,
    ) -> Result<Option<String>> {
        for part in requirement.population.parts().iter().filter(|part| part.need != Need::None) {
            let known = self.instance.id_of_a_group_in(&part.members);
            if known.as_deref().is_some_and(|id| is_under(id, FILTER_FOLDER)) {
                continue;
            }
            let mut found = Vec::new();
            if let Some(id) = known.as_deref().and_then(Id::parse) {
                found = connection
                    .all(&connection.groups_with(&connection.flavor.id_filter(id)), &["1.1"])
                    .await?;
            }
            if !found
                .iter()
                .any(|group| part.members.includes(&name_of(&group.dn, &connection.base)))
            {
                return Ok(Some(format!(
                    "{} is no longer in the directory by that name",
                    part.members.name()
                )));
            }
        }
        Ok(None)
    }

    async fn carry_out_one(
        &self,
        connection: &mut Connection,
        call: Call,
        (group, task): (&str, &Task),
        dynamic: &DynamicGroups,
    ) -> Result<Answer> {
        if call == Call::AddMember {
            return self.restore(connection, group, task).await;
        }
        for _ in 1..LOOKS {
            match self.remove(connection, group, task, dynamic).await {
                Err(error) if error.code() == Some(code::ASSERTION_FAILED) => {}
                answer => return answer,
            }
        }
        self.remove(connection, group, task, dynamic).await
    }
}

impl Registry for LdapRegistry {
    const RECEIVER: &'static str = "ldap";
    const WORK: Work = Work::LdapApplier;

    fn batch_size(&self) -> usize {
        25
    }

    async fn carry_out(&self, call: Call, group: &str, tasks: &[Task]) -> Vec<Answer> {
        let _turn = self.turn.lock().await;
        let opening = async {
            let mut connection = Connection::open(&self.config).await?;
            Ok::<_, LdapError>((dynamic_groups(&mut connection).await?, connection))
        };
        let (dynamic, mut connection) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return vec![not_sent(error); tasks.len()],
        };
        let mut answers = Vec::new();
        for task in tasks {
            match self.carry_out_one(&mut connection, call, (group, task), &dynamic).await {
                Ok(answer) => answers.push(answer),
                Err(error @ LdapError::Unreachable(_)) => {
                    answers.resize(tasks.len(), Answer::Failed(error.to_string()));
                    break;
                }
                Err(error) => answers.push(Answer::Failed(error.to_string())),
            }
        }
        answers
    }
}
