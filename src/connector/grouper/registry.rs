//! Changes Grouper's groups through its web services, with a look at its tables before and after.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use super::error::{GrouperError, Result};
use super::recheck::Recheck;
use super::tables::{Dates, Tables};
use super::web::{Replies, Reply, Web};
use crate::clock;
use crate::config::{GrouperConfig, WebServices};
use crate::connector::registry::{Answer, Call, Registry, Task};
use crate::engine::{Subject, WallTime};
use crate::service::{Instance, Work};
use crate::text::time;
use crate::wire::pb;

const LOOK_LIMIT: Duration = Duration::from_secs(60);

/// Grouper, as something that carries out commands.
pub struct GrouperRegistry {
    instance: Arc<Instance>,
    config: GrouperConfig,
    web: Web,
    batch_size: usize,
    /// The milliseconds by which the web services' local time was last found ahead of UTC.
    zone_offset: AtomicI64,
}

/// For each task, its answer if Grouper's tables leave no call to be made.
type LastLook = Vec<Option<Answer>>;

fn not_sent(why: impl std::fmt::Display) -> Answer {
    Answer::Failed(format!("not sent, since {why}"))
}

/// Adding someone again would erase the dates that they have been given since.
fn instead_of_restoring(dates: Dates) -> Answer {
    if dates.ends_at.is_some_and(|end| end <= clock::wall()) {
        Answer::TooLate("the membership has reached its end date".into())
    } else {
        Answer::NotNeeded("the subject has been added again".into())
    }
}

fn key(subject: &pb::Subject) -> Subject {
    Subject::new(&subject.source, &subject.id)
}

async fn in_time<T>(look: impl Future<Output = Result<T>>) -> Result<T> {
    let silent = GrouperError::not_now("Grouper's database did not answer");
    tokio::time::timeout(LOOK_LIMIT, look).await.unwrap_or(Err(silent))
}

impl GrouperRegistry {
    pub fn new(instance: Arc<Instance>, config: &GrouperConfig, web: &WebServices) -> Result<Self> {
        Ok(Self {
            instance,
            config: config.clone(),
            web: Web::new(web)?,
            batch_size: web.batch_size,
            zone_offset: AtomicI64::new(0),
        })
    }

    async fn look(&self, call: Call, group_id: &str, tasks: &[Task]) -> Result<LastLook> {
        let mut tables = Tables::open(&self.config.database_url).await?;
        let group = tables.group(group_id).await?.filter(|group| !group.disabled);
        let group =
            group.ok_or(GrouperError::not_now("the group is disabled or missing in Grouper"))?;
        let subjects: Vec<_> = tasks.iter().map(|task| &task.subject).collect();
        let members = tables.immediate_members(group_id, &subjects).await?;
        let mut look = LastLook::new();
        if call == Call::AddMember {
            for subject in subjects {
                look.push(members.get(&key(subject)).copied().map(instead_of_restoring));
            }
            return Ok(look);
        }

        let mut recheck = Recheck {
            instance: &self.instance,
            config: &self.config,
            tables: &mut tables,
            group: &group,
        };
        let objections = recheck.objections(tasks).await?;
        tables.end().await?;
        let mut end_dates = Vec::new();
        for (task, objection) in tasks.iter().zip(objections) {
            let dates = members.get(&key(&task.subject)).filter(|dates| dates.is_in_force);
            look.push(match (dates, objection) {
                (None, _) => Some(Answer::NotNeeded("the subject is not a member".into())),
                (Some(_), Some(objection)) => Some(not_sent(objection)),
                (Some(dates), None) => {
                    end_dates.push((task.case.as_str(), dates.ends_at));
                    None
                }
            });
        }
        self.instance.ledger().keep_end_dates(&end_dates).await?;
        Ok(look)
    }

    async fn members_now(
        &self,
        group: &str,
        subjects: &[&pb::Subject],
    ) -> Result<HashMap<Subject, Dates>> {
        in_time(async {
            let mut tables = Tables::open(&self.config.database_url).await?;
            Ok(tables.immediate_members(group, subjects).await?)
        })
        .await
    }

    /// The tables have the last word. Grouper answers with success for a subject that it cannot find,
    /// and a reply can be lost after the removal.
    async fn remove(&self, group: &str, subjects: &[&pb::Subject]) -> Vec<Reply> {
        let Replies { each: mut replies, is_lost } = self.web.remove(group, subjects).await;
        let Ok(remaining) = self.members_now(group, subjects).await else { return replies };
        for (subject, reply) in subjects.iter().zip(&mut replies) {
            match (&reply, remaining.contains_key(&key(subject))) {
                (Ok(_), true) => {
                    *reply = Err("Grouper reported success, but the subject is still a member; \
                                  check that the web-service account can view the subject"
                        .into());
                }
                (Err(_), false) if is_lost => {
                    *reply = Ok("the member is gone, although the call failed".into())
                }
                (Ok(_), false) | (Err(_), _) => {}
            }
        }
        replies
    }

    async fn restore(&self, group: &str, tasks: &[&Task]) -> Vec<Reply> {
        let undated = tasks.iter().filter(|task| task.ends_at.is_none());
        let subjects: Vec<_> = undated.map(|task| &task.subject).collect();
        let mut undated_answers = self.web.add(group, &subjects, None).await.each.into_iter();
        let mut answers = Vec::new();
        for task in tasks {
            match task.ends_at {
                Some(end) => answers.push(self.add_until(group, &task.subject, end).await),
                None => answers.extend(undated_answers.next()),
            }
        }
        answers
    }

    /// The web services take a date in their own time zone, and do not say which that is. So the
    /// stored date is read back. If it differs, the member is removed and added anew, since the
    /// account may not edit a membership.
    async fn add_until(&self, group: &str, subject: &pb::Subject, end: WallTime) -> Reply {
        let mut offset = self.zone_offset.load(Ordering::Relaxed);
        // The third try is for a date near a change of the clocks.
        for _ in 0..3 {
            let code = self.web.add(group, &[subject], Some(end + offset)).await.each.remove(0)?;
            let members = self.members_now(group, &[subject]).await.unwrap_or_default();
            let stored = members.get(&key(subject)).and_then(|dates| dates.ends_at);
            if stored == Some(end) {
                self.zone_offset.store(offset, Ordering::Relaxed);
                return Ok(code);
            }
            self.web.remove(group, &[subject]).await.each.remove(0)?;
            let Some(stored) = stored else { break };
            offset += end - stored;
        }
        Err(format!(
            "Grouper did not keep the end date {}; add the member by hand",
            time::format(end)
        ))
    }
}

impl Registry for GrouperRegistry {
    const RECEIVER: &'static str = "grouper";
    const WORK: Work = Work::GrouperApplier;

    fn batch_size(&self) -> usize {
        self.batch_size
    }

    async fn carry_out(&self, call: Call, group: &str, tasks: &[Task]) -> Vec<Answer> {
        let look = match in_time(self.look(call, group, tasks)).await {
            Ok(look) => look,
            Err(error) => return vec![not_sent(error); tasks.len()],
        };
        let mut cleared = Vec::new();
        for (task, answer) in tasks.iter().zip(&look) {
            if answer.is_none() {
                cleared.push(task);
            }
        }
        let sent = if cleared.is_empty() {
            Vec::new()
        } else if call == Call::AddMember {
            self.restore(group, &cleared).await
        } else {
            let subjects: Vec<_> = cleared.iter().map(|task| &task.subject).collect();
            self.remove(group, &subjects).await
        };
        let mut sent =
            sent.into_iter().map(|reply| reply.map_or_else(Answer::Failed, Answer::Made));
        look.into_iter().filter_map(|answer| answer.or_else(|| sent.next())).collect()
    }
}
