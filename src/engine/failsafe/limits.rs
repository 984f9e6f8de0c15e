//! Judges a batch of removals against the limits.

use std::collections::BTreeMap;

use crate::engine::model::{Action, Case, Limit, LimitKind, Limits, Scope, Step, WallTime, Why};

/// One scope, summed over all partitions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gauge {
    pub size: u64,
    /// Removals that are about to be decided, or are held.
    pub pending: u64,
    /// Removals within the window.
    pub removed: u64,
    /// The largest size within the window.
    pub peak: u64,
}

/// What the ledger knows that bears on one batch.
#[derive(Default)]
pub struct Gauges {
    pub scopes: BTreeMap<Scope, Gauge>,
    /// By case id: how often that member was removed from that group in the last day. Only for
    /// groups that a loader or a script fills.
    pub returns: BTreeMap<String, u64>,
    /// By requirement: one of its `allowed_sources` that no subject has.
    pub unknown_sources: BTreeMap<String, String>,
}

impl Gauges {
    fn of(&self, scope: &Scope) -> Gauge {
        self.scopes.get(scope).copied().unwrap_or_default()
    }
}

/// Turns each due step into a removal or a hold. The whole batch counts against each step.
pub fn judge(limits: &Limits, steps: &mut [Step], mut gauges: Gauges, now: WallTime) {
    for step in steps.iter() {
        if matches!(step.action, Action::Due | Action::Remove) {
            for scope in step.case.scopes() {
                gauges.scopes.entry(scope).or_default().removed += 1;
            }
        }
    }
    for step in steps {
        if step.action == Action::BeginGrace && limits.enable {
            let limit = population_limit(limits, &step.case, &gauges);
            step.case.set_limit_at_grace(limit);
        } else if step.action == Action::Due {
            step.action = match first_tripped(limits, &step.case, &gauges) {
                Some(limit) => step.case.hold_back(limit),
                None => step.case.decide_removal(now),
            };
        }
    }
}

fn first_tripped(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    // A fight with a loader would never end, so that limit cannot be turned off.
    if !limits.enable {
        return loader_limit(limits, case, gauges);
    }
    population_limit(limits, case, gauges)
        .or_else(|| case.limit_at_grace.clone())
        .or_else(|| source_limit(case, gauges))
        .or_else(|| count_limit(limits, case, gauges))
        .or_else(|| group_limit(limits, case, gauges))
        .or_else(|| loader_limit(limits, case, gauges))
}

pub fn is_over(part: u64, percent: u32, whole: u64) -> bool {
    u128::from(part) * 100 > u128::from(whole) * u128::from(percent)
}

/// Whether a population that had `peak` subjects and now has `size` has lost too many.
pub fn has_shrunk(limits: &Limits, peak: u64, size: u64) -> bool {
    peak >= limits.min_population_size
        && is_over(peak.saturating_sub(size), limits.max_population_percent, peak)
}

fn population_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    for failure in &case.failures {
        // The population's size says nothing about the other ways of failing.
        if failure.why != Why::Outside {
            continue;
        }
        let key = failure.requirement.clone();
        let name = &failure.required;
        let Gauge { size, peak, .. } = gauges.of(&Scope::Requirement(key.clone()));
        if size == 0 {
            let reason = format!("the population {name} is empty");
            return Some(Limit { kind: LimitKind::EmptyPopulation, key, reason });
        }
        if has_shrunk(limits, peak, size) {
            let percent = limits.max_population_percent;
            let reason =
                format!("the population {name} shrank from {peak} to {size}, over {percent}%");
            return Some(Limit { kind: LimitKind::PopulationShrank, key, reason });
        }
    }
    None
}

fn source_limit(case: &Case, gauges: &Gauges) -> Option<Limit> {
    for failure in case.failures.iter().filter(|failure| failure.why == Why::Source) {
        let key = failure.requirement.clone();
        if let Some(source) = gauges.unknown_sources.get(&key) {
            let reason = format!(
                "{key} allows the source {source:?}, which no subject has; check its allowed_sources"
            );
            return Some(Limit { kind: LimitKind::UnknownSource, key, reason });
        }
    }
    None
}

fn count_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    for failure in &case.failures {
        let key = failure.requirement.clone();
        let gauge = gauges.of(&Scope::Requirement(key.clone()));
        let count = gauge.removed + gauge.pending;
        let max = limits.max_removals;
        if count > max {
            let reason = format!("{key} would remove {count} members, over the limit of {max}");
            return Some(Limit { kind: LimitKind::TooManyRemovals, key, reason });
        }
    }
    None
}

fn group_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    let gauge = gauges.of(&Scope::Group(case.group_id.clone()));
    let count = gauge.removed + gauge.pending;
    let size_before = gauge.removed + gauge.size;
    let percent = limits.max_group_percent;
    if size_before < limits.min_group_size || !is_over(count, percent, size_before) {
        return None;
    }
    let name = &case.group_name;
    Some(Limit {
        kind: LimitKind::GroupShare,
        key: case.group_id.clone(),
        reason: format!("{name} would lose {count} of {size_before} members, over {percent}%"),
    })
}

fn loader_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    let returns = *gauges.returns.get(&case.id)?;
    if returns < limits.max_loader_returns {
        return None;
    }
    Some(Limit {
        kind: LimitKind::LoaderLoop,
        key: case.group_id.clone(),
        reason: format!(
            "the loader of {} keeps putting removed members back; \
             pass its list through `eligd filter`",
            case.group_name
        ),
    })
}
