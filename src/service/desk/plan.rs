//! Who is in violation, now or after a change that is only proposed.

use std::collections::BTreeMap;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{ASKED_AT_ONCE, Desk, Problem};
use crate::config::Config;
use crate::engine::{Assignment, Engine, Planned, Settings, Unknown};
use crate::service::questions::{Question, problem};

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct PlanRequest {
    /// TOML whose `requirement`, `ignore_sources` and `mode` stand in for the running ones.
    pub config: Option<String>,
    /// Further assignments, to groups or folders by name.
    pub assignments: Vec<Assignment>,
    /// Leaves out the memberships that already fail all the same requirements, enforced.
    pub only_new: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// In order of group and subject.
    pub violations: Vec<Planned>,
    /// Broken requirements, each with the reason.
    pub broken: BTreeMap<String, String>,
}

impl Plan {
    /// Joins the partitions' plans.
    pub fn of(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut plan = Self::default();
        for part in parts {
            plan.violations.extend(part.violations);
            plan.broken.extend(part.broken);
        }
        plan.violations.sort_unstable();
        plan
    }

    pub fn totals(&self) -> BTreeMap<String, usize> {
        let by_group = self.violations.chunk_by(|a, b| a.group == b.group);
        by_group.map(|same| (same[0].group.clone(), same.len())).collect()
    }
}

impl PlanRequest {
    /// One partition's part of the plan.
    pub fn answer(&self, engine: &mut Engine, partition: i32) -> Result<Plan, Problem> {
        let proposed =
            self.config.as_ref().map(|text| Config::parse("the proposed configuration", text));
        let proposed = proposed.transpose().map_err(|error| Problem::Invalid(error.to_string()))?;
        self.judge(engine, partition, proposed.map(|it| it.settings()))
            .map_err(|it| problem(engine, it))
    }

    fn judge(
        &self,
        engine: &mut Engine,
        partition: i32,
        settings: Option<std::sync::Arc<Settings>>,
    ) -> Result<Plan, Unknown> {
        let changes = settings.is_some() || !self.assignments.is_empty();
        let what_if = changes.then(|| engine.what_if(settings, &self.assignments)).transpose()?;
        let mut violations: Vec<_> = engine.plan(partition, what_if.as_ref())?.collect();
        if self.only_new {
            let enforced = |id: &String| {
                engine.settings().requirements.iter().any(|it| it.id == *id && !it.read_only)
            };
            let known: BTreeMap<_, _> = engine
                .plan(partition, None)?
                .map(|it| ((it.group, it.subject), it.requirements))
                .collect();
            violations.retain(|it| {
                let known = known
                    .get(&(it.group.clone(), it.subject.clone()))
                    .map_or(&[][..], Vec::as_slice);
                it.requirements.iter().any(|id| !known.contains(id) || !enforced(id))
            });
        }
        let broken = what_if.map_or_else(|| engine.broken(), |it| it.broken());
        Ok(Plan { violations, broken: broken.into_iter().collect() })
    }
}

impl Desk {
    /// Lists violations on all instances, and changes nothing.
    pub async fn plan(&self, request: &PlanRequest) -> Result<Plan, Problem> {
        let asked = stream::iter(0..self.partition_count().await?)
            .map(|it| self.ask::<Plan>(it, Question::Plan(request.clone())));
        Ok(Plan::of(asked.buffer_unordered(ASKED_AT_ONCE).try_collect::<Vec<_>>().await?))
    }
}
