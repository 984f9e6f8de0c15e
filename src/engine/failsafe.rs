//! Holds removals whose number suggests a fault upstream.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::case::{Case, State};
use super::event::Millis;
use super::proposal::{Action, Step};
use super::rules::Why;

#[derive(Clone, Debug)]
pub struct Limits {
    pub enable: bool,
    pub window: Millis,
    pub min_group_size: u64,
    pub max_group_percent: u32,
    pub min_population_size: u64,
    pub max_population_percent: u32,
    pub max_removals: u64,
    /// How often in a day a loader may put one member back.
    pub max_loader_returns: u64,
}

/// What removals are counted against.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// By id. Its size is its direct members, less those already told to go.
    Group(String),
    /// Its size is its population.
    Requirement(String),
}

/// One scope, summed over all partitions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gauge {
    pub size: u64,
    /// Violations that are settling or held.
    pub pending: u64,
    /// Removals within the window.
    pub removed: u64,
    /// The largest size within the window.
    pub peak: u64,
}

#[derive(Default)]
pub struct Gauges {
    pub scopes: BTreeMap<Scope, Gauge>,
    /// By case id: how often that member was removed from that group in the last day.
    pub returns: BTreeMap<String, u64>,
}

/// A tripped limit. Cases that trip the same kind on the same key share a hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limit {
    pub kind: LimitKind,
    pub key: String,
    pub reason: String,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::IntoStaticStr,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum LimitKind {
    EmptyPopulation,
    PopulationShrank,
    TooManyRemovals,
    GroupShare,
    LoaderLoop,
}

pub fn is_over(part: u64, percent: u32, whole: u64) -> bool {
    u128::from(part) * 100 > u128::from(whole) * u128::from(percent)
}

impl Case {
    pub fn scopes(&self) -> impl Iterator<Item = Scope> {
        let requirements =
            self.failures.iter().map(|it| Scope::Requirement(it.requirement.clone()));
        requirements.chain([Scope::Group(self.group_id.clone())])
    }
}

impl Gauges {
    fn of(&self, scope: Scope) -> Gauge {
        self.scopes.get(&scope).copied().unwrap_or_default()
    }
}

impl Limits {
    /// Turns each due step into a removal or a hold. The whole batch counts against each step.
    pub fn judge(&self, steps: &mut [Step], mut gauges: Gauges, now: Millis) {
        for step in steps.iter().filter(|it| matches!(it.action, Action::Due | Action::Remove)) {
            step.case
                .scopes()
                .for_each(|scope| gauges.scopes.entry(scope).or_default().removed += 1);
        }
        for step in steps {
            let case = &mut step.case;
            match step.action {
                Action::BeginGrace => case.suspect = self.population_limit(case, &gauges),
                Action::Due => match self.limit(case, &gauges) {
                    Some(limit) => (case.state, step.action) = (State::Held, Action::Hold(limit)),
                    None => {
                        case.send(now);
                        step.action = Action::Remove;
                    }
                },
                _ => {}
            }
        }
    }

    fn limit(&self, case: &Case, gauges: &Gauges) -> Option<Limit> {
        let volume = || {
            let limit = self.population_limit(case, gauges).or_else(|| case.suspect.clone());
            limit
                .or_else(|| self.count_limit(case, gauges))
                .or_else(|| self.group_limit(case, gauges))
        };
        self.enable.then(volume).flatten().or_else(|| self.loop_limit(case, gauges))
    }

    pub fn has_shrunk(&self, peak: u64, size: u64) -> bool {
        peak >= self.min_population_size
            && is_over(peak.saturating_sub(size), self.max_population_percent, peak)
    }

    fn population_limit(&self, case: &Case, gauges: &Gauges) -> Option<Limit> {
        let outside = case.failures.iter().filter(|it| self.enable && it.why == Why::Outside);
        outside.into_iter().find_map(|failure| {
            let (key, name) = (failure.requirement.clone(), &failure.required);
            let Gauge { size, peak, .. } = gauges.of(Scope::Requirement(key.clone()));
            let percent = self.max_population_percent;
            if size == 0 {
                let reason = format!("the population {name} is empty");
                return Some(Limit { kind: LimitKind::EmptyPopulation, key, reason });
            }
            self.has_shrunk(peak, size).then(|| Limit {
                kind: LimitKind::PopulationShrank,
                key,
                reason: format!(
                    "the population {name} shrank from {peak} to {size}, over {percent}%"
                ),
            })
        })
    }

    fn count_limit(&self, case: &Case, gauges: &Gauges) -> Option<Limit> {
        case.failures.iter().find_map(|failure| {
            let (key, max) = (&failure.requirement, self.max_removals);
            let gauge = gauges.of(Scope::Requirement(key.clone()));
            let count = gauge.removed + gauge.pending;
            (count > max).then(|| Limit {
                kind: LimitKind::TooManyRemovals,
                key: key.clone(),
                reason: format!("{key} would remove {count} members, over the limit of {max}"),
            })
        })
    }

    fn group_limit(&self, case: &Case, gauges: &Gauges) -> Option<Limit> {
        let gauge = gauges.of(Scope::Group(case.group_id.clone()));
        let (count, size) = (gauge.removed + gauge.pending, gauge.removed + gauge.size);
        let (name, percent) = (&case.group_name, self.max_group_percent);
        (size >= self.min_group_size && is_over(count, percent, size)).then(|| Limit {
            kind: LimitKind::GroupShare,
            key: case.group_id.clone(),
            reason: format!("{name} would lose {count} of {size} members, over {percent}%"),
        })
    }

    fn loop_limit(&self, case: &Case, gauges: &Gauges) -> Option<Limit> {
        gauges.returns.get(&case.id).filter(|&&it| it >= self.max_loader_returns).map(|_| Limit {
            kind: LimitKind::LoaderLoop,
            key: case.group_id.clone(),
            reason: format!(
                "the loader of {} keeps putting removed members back; \
                 pass its list through `eligd filter`",
                case.group_name
            ),
        })
    }
}
