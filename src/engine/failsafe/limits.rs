//! Judges a batch of removals, and of graces that would lead to removals, against the limits.

use super::gauges::{Gauge, Gauges};
use super::losses::{
    announced_limit, feeding_group_limit, is_as_announced, is_over, population_limit,
    snapshot_limit,
};
use crate::engine::model::{
    Action, Case, Limit, LimitKind, Limits, Review, Scope, Step, WallTime, Why,
};

/// Turns each due step into a removal or a hold, and holds each grace that trips a limit before
/// anyone is told of it. The whole batch counts against each step.
pub fn judge(limits: &Limits, steps: &mut [Step], gauges: &mut Gauges, now: WallTime) {
    for step in steps.iter_mut().filter(|step| step.is_to_be_judged()) {
        step.case.accept(|failure| {
            failure.near_miss.is_none() && is_as_announced(limits, failure, gauges)
        });
        if step.case.is_accepted() {
            continue;
        }
        for scope in step.case.scopes() {
            let gauge = gauges.scopes.entry(scope).or_default();
            if step.action == Action::Due {
                gauge.removed += 1;
            } else {
                gauge.graces += 1;
            }
        }
    }
    for step in steps.iter_mut().filter(|step| step.is_to_be_judged()) {
        if let Some(limit) = first_tripped(limits, &step.case, gauges) {
            step.action = step.case.hold_back(limit);
        } else if step.action == Action::Due {
            step.action = step.case.decide_removal(now);
        }
    }
}

fn first_tripped(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    // A fight with a loader would never end, so that limit cannot be turned off.
    if !limits.enable {
        return loader_limit(limits, case, gauges);
    }
    // Near misses come first, so that approving a real loss does not take them along.
    if let Some(limit) = near_miss_limit(case, gauges) {
        return Some(limit);
    }
    if case.is_accepted() {
        return loader_limit(limits, case, gauges);
    }
    loss_limit(limits, case, gauges)
        .or_else(|| case.limit_at_grace.as_deref().cloned())
        .or_else(|| source_limit(case, gauges))
        .or_else(|| count_limit(limits, case, gauges))
        .or_else(|| group_limit(limits, case, gauges))
        .or_else(|| loader_limit(limits, case, gauges))
}

fn near_miss_limit(case: &Case, gauges: &Gauges) -> Option<Limit> {
    for failure in &case.failures {
        if let Some(near_miss) = &failure.near_miss
            && failure.review != Some(Review::Accepted)
        {
            let reason = format!("a name is nearly right: {near_miss}");
            let key = format!("twins in {}", failure.required);
            return Some(Limit { kind: LimitKind::NearMiss, key, reason });
        }
    }
    // The case has been before a person since its snapshot, or has passed when its grace began.
    if case.hold.is_some() || (case.is_due() && case.deadline().is_some()) {
        return None;
    }
    let (name, near_miss) = gauges.near_misses.get(case.run.as_deref()?)?;
    let reason = format!("the snapshot has a name that is nearly right: {near_miss}");
    Some(Limit { kind: LimitKind::NearMiss, key: name.clone(), reason })
}

fn loss_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    // The population's size says nothing about the other ways of failing.
    for failure in case.failures.iter().filter(|failure| failure.why == Why::Outside) {
        for limit in [announced_limit, population_limit, feeding_group_limit, snapshot_limit] {
            if let Some(tripped) = limit(limits, failure, gauges) {
                return Some(tripped);
            }
        }
    }
    None
}

/// How many members a scope loses if this case goes ahead. Graces are counted when they begin and
/// again when they end, so the two counts are kept apart.
fn count_with(case: &Case, gauge: Gauge) -> u64 {
    gauge.pending + if case.is_due() { gauge.removed } else { gauge.graces }
}

fn source_limit(case: &Case, gauges: &Gauges) -> Option<Limit> {
    for failure in case.failures.iter().filter(|failure| failure.why == Why::Source) {
        let key = failure.requirement.to_string();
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
        let key = failure.requirement.to_string();
        let count = count_with(case, gauges.of(&Scope::Requirement(key.clone())));
        let max = limits.max_removals;
        if count > max {
            let reason = format!("{key} would remove {count} members, over the limit of {max}");
            return Some(Limit { kind: LimitKind::TooManyRemovals, key, reason });
        }
    }
    None
}

fn group_limit(limits: &Limits, case: &Case, gauges: &Gauges) -> Option<Limit> {
    let gauge = gauges.of(&Scope::Group(case.group_id.to_string()));
    let count = count_with(case, gauge);
    let size_before = gauge.removed + gauge.size;
    let percent = limits.max_group_percent;
    if size_before < limits.min_group_size || !is_over(count, percent, size_before) {
        return None;
    }
    let name = &case.group_name;
    Some(Limit {
        kind: LimitKind::GroupShare,
        key: case.group_id.to_string(),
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
        key: case.group_id.to_string(),
        reason: format!(
            "the loader of {} keeps putting removed members back; \
             pass its list through `eligd filter`",
            case.group_name
        ),
    })
}
