//! Questions that only a partition's owner can answer, and how it answers them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::worker::load_controls;
use super::{Node, PlanRequest, Problem};
use crate::engine::{Engine, Reason, Subject, Unknown};
use crate::ledger::LEASE;
use crate::text::{did_you_mean, time};

/// A registry is waiting on a check, so it gets `unknown` sooner than a late answer.
const CATCH_UP: Duration = Duration::from_secs(3);

/// Passed between instances, which may run different releases during an upgrade.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Question {
    Check { group: String, subject: Subject },
    Screen { group: Option<String>, requirements: Vec<String>, subjects: Vec<Subject> },
    Explain { group: String, subject: Subject },
    Subject(Subject),
    MemberOf { subject: Subject, groups: Vec<String> },
    Plan(PlanRequest),
    Group(String),
    Folder(String),
    Search(String),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Screened {
    /// The requirements that were applied.
    pub requirements: Vec<String>,
    /// The subjects that fail, by their place in the question.
    pub refused: Vec<(usize, Vec<Reason>)>,
}

impl Node {
    pub fn owns(&self, partition: i32) -> bool {
        self.engine.read().cursor(partition).is_some()
    }

    /// The quick way to allow an add: from the index as it is, if that is reasonably current.
    pub(super) fn allows(&self, partition: i32, group: &str, subject: &Subject) -> bool {
        let engine = self.engine.read();
        engine.has_caught_up(partition, time::now() - LEASE)
            && engine.check(group, partition, subject).is_ok_and(|reasons| reasons.is_empty())
    }

    /// Waits until all that Kafka and the ledger had at the call has been taken in.
    async fn catch_up(&self, partition: i32) -> Result<(), Problem> {
        let since = time::now();
        let catching = async {
            load_controls(&self.engine, &self.ledger, &self.clock).await?;
            // Times are whole milliseconds, and the offsets must be asked for in a later one.
            while time::now() == since {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            self.want_end_offsets();
            loop {
                let progress = self.progress.notified();
                if self.engine.read().has_caught_up(partition, since) {
                    return Ok(());
                }
                progress.await;
            }
        };
        let late =
            || Problem::Unavailable(format!("partition {partition} cannot catch up with Kafka"));
        tokio::time::timeout(CATCH_UP, catching).await.map_err(|_| late())?
    }

    pub async fn answer(&self, partition: i32, question: Question) -> Result<Value, Problem> {
        if !self.owns(partition) {
            return Err(Problem::Unavailable(format!(
                "partition {partition} is changing owner; try again"
            )));
        }
        if let Question::Check { group, subject } = &question
            && self.allows(partition, group, subject)
        {
            return Ok(Value::Array(Vec::new()));
        }
        self.catch_up(partition).await?;
        let mut engine = self.engine.write();
        engine.refresh(time::now());
        answer(&mut engine, partition, question)
    }
}

/// Puts a failure into words, with the nearest name where one is missing.
pub(super) fn problem(engine: &Engine, unknown: Unknown) -> Problem {
    let requirements = engine.settings().requirements.iter().map(|it| it.id.as_str());
    match &unknown {
        Unknown::Group(name) => {
            Problem::NotFound(format!("{unknown}{}", did_you_mean(name, engine.group_names())))
        }
        Unknown::Requirement(id) => {
            Problem::NotFound(format!("{unknown}{}", did_you_mean(id, requirements)))
        }
        Unknown::Ambiguous(_) => Problem::Conflict(unknown.to_string()),
        Unknown::NotNow(why) => Problem::Unavailable(why.clone()),
    }
}

fn answer(engine: &mut Engine, partition: i32, question: Question) -> Result<Value, Problem> {
    let answered = match question {
        // No hint here: looking for one is slow, and a caller that may only check learns no names.
        Question::Check { group, subject } => {
            return engine
                .check(&group, partition, &subject)
                .map(|it| json!(it))
                .map_err(|it| Problem::Unavailable(it.to_string()));
        }
        Question::Plan(request) => return request.answer(engine, partition).map(|it| json!(it)),
        Question::Screen { group, requirements, subjects } => {
            screen(engine, partition, group.as_deref(), &requirements, &subjects)
                .map(|it| json!(it))
        }
        Question::Explain { group, subject } => {
            engine.explain(&group, partition, &subject).map(|it| json!(it))
        }
        Question::Subject(subject) => engine.subject(partition, &subject).map(|it| json!(it)),
        Question::MemberOf { subject, groups } => {
            engine.member_of(partition, &subject, &groups).map(|it| json!(it))
        }
        Question::Group(name) => engine.group(&name).map(|it| json!(it)),
        Question::Folder(name) => Ok(json!(engine.folder(&name))),
        Question::Search(text) => {
            let text = text.to_lowercase();
            Ok(json!(engine.first_names(|name| name.to_lowercase().contains(&text))))
        }
    };
    answered.map_err(|unknown| problem(engine, unknown))
}

fn screen(
    engine: &Engine,
    partition: i32,
    group: Option<&str>,
    named: &[String],
    subjects: &[Subject],
) -> Result<Screened, Unknown> {
    let screen = engine.loader_screen(group, named)?;
    let mut screened = Screened {
        requirements: screen.requirements(engine).map(str::to_owned).collect(),
        refused: Vec::new(),
    };
    for (at, subject) in subjects.iter().enumerate() {
        let reasons = engine.screen(&screen, partition, subject)?;
        screened.refused.extend((!reasons.is_empty()).then_some((at, reasons)));
    }
    Ok(screened)
}
