//! Who is in violation, now or after a change that is only proposed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::problem::Problem;
use crate::config::Config;
use crate::engine::{Assignment, Engine, PartitionId, Planned, Settings, Unknown};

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
        let by_group = self.violations.chunk_by(|left, right| left.group == right.group);
        by_group.map(|same| (same[0].group.clone(), same.len())).collect()
    }
}

impl PlanRequest {
    /// One partition's part of the plan.
    pub fn answer(&self, engine: &mut Engine, partition: PartitionId) -> Result<Plan, Problem> {
        let proposed =
            self.config.as_ref().map(|text| Config::parse("the proposed configuration", text));
        let settings =
            proposed.transpose().map_err(Problem::invalid)?.map(|config| config.settings());
        self.judge(engine, partition, settings)
            .map_err(|unknown| Problem::of_unknown(engine, unknown))
    }

    fn judge(
        &self,
        engine: &mut Engine,
        partition: PartitionId,
        settings: Option<std::sync::Arc<Settings>>,
    ) -> Result<Plan, Unknown> {
        let mut what_if = None;
        if settings.is_some() || !self.assignments.is_empty() {
            what_if = Some(engine.what_if(settings, &self.assignments)?);
        }
        let mut violations = engine.query().plan(partition, what_if.as_ref())?;
        if self.only_new {
            leave_out_known(
                &mut violations,
                engine.query().plan(partition, None)?,
                engine.settings(),
            );
        }
        let broken = match what_if {
            Some(what_if) => what_if.broken(),
            None => engine.query().broken(),
        };
        Ok(Plan { violations, broken: broken.into_iter().collect() })
    }
}

/// Drops the memberships that are `known` to fail all the same requirements already, enforced.
fn leave_out_known(violations: &mut Vec<Planned>, known: Vec<Planned>, settings: &Settings) {
    let is_enforced = |id: &String| {
        settings
            .requirements
            .iter()
            .any(|requirement| requirement.id == *id && !requirement.read_only)
    };
    let known: BTreeMap<_, _> = known
        .into_iter()
        .map(|planned| ((planned.group, planned.subject), planned.requirements))
        .collect();
    violations.retain(|planned| {
        let Some(failed) = known.get(&(planned.group.clone(), planned.subject.clone())) else {
            return true;
        };
        planned.requirements.iter().any(|id| !failed.contains(id) || !is_enforced(id))
    });
}
