//! The limits on how many people may lose their eligibility, whatever groups they are in.

use super::gauges::{FeedingLoss, Gauge, Gauges, JointLoss, JointLosses};
use crate::engine::model::{Announcement, Failure, Limit, LimitKind, Limits, Scope, Way};

/// A loss of this share is near-total.
const NEARLY_ALL_PERCENT: u64 = 90;
/// A group can lose fewer people than this by chance, however large a share of it they are.
const FEW: u64 = 5;
/// Chance does not take this share of all the people in small groups.
const BEYOND_CHANCE_PERCENT: u32 = 10;

pub fn is_over(part: u64, percent: u32, whole: u64) -> bool {
    u128::from(part) * 100 > u128::from(whole) * u128::from(percent)
}

/// The fewest people whose loss can suggest a fault: 20 by default.
pub fn smallest_judged(limits: &Limits) -> u64 {
    (limits.min_population_size / 10).max(10)
}

fn is_large_share(limits: &Limits, FeedingLoss { lost, had }: FeedingLoss) -> bool {
    is_over(lost, limits.max_population_percent, had)
}

fn is_nearly_all(limits: &Limits, loss: FeedingLoss) -> bool {
    is_large_share(limits, loss) && loss.lost * 100 >= loss.had * NEARLY_ALL_PERCENT
}

fn is_too_much(limits: &Limits, loss: FeedingLoss) -> bool {
    (loss.had >= limits.min_population_size && is_large_share(limits, loss))
        || (loss.had >= smallest_judged(limits) && is_nearly_all(limits, loss))
}

/// For a member outside the population: whether it has emptied or shrunk too far.
pub fn population_limit(limits: &Limits, failure: &Failure, gauges: &Gauges) -> Option<Limit> {
    let key = failure.requirement.to_string();
    let name = &failure.required;
    let Gauge { size, peak, .. } = gauges.of(&Scope::Requirement(key.clone()));
    if size == 0 {
        let reason = format!("the population {name} is empty");
        return Some(Limit { kind: LimitKind::EmptyPopulation, key, reason });
    }
    let mut announced = 0;
    for announcement in &gauges.announcements {
        let way = Way::Announcement(announcement.id.clone());
        announced += gauges.leavers(name, way).min(announcement.people);
    }
    let had = peak.saturating_sub(announced);
    if !is_too_much(limits, FeedingLoss { lost: had.saturating_sub(size), had }) {
        return None;
    }
    let percent = limits.max_population_percent;
    let reason = format!("the population {name} shrank from {peak} to {size}, over {percent}%");
    Some(Limit { kind: LimitKind::PopulationShrank, key, reason })
}

/// Whether a group's loss is too small alone, but may be too much together with others.
pub fn may_be_part_of_a_loss(limits: &Limits, loss: FeedingLoss) -> bool {
    is_large_share(limits, loss)
}

/// Sums the losses of one population's feeding groups. Each small group is among them, even if it
/// has lost nobody.
pub fn join_losses(limits: &Limits, losses: &[FeedingLoss]) -> JointLosses {
    let mut joint = JointLosses::default();
    for &loss in losses {
        let is_small = loss.had < smallest_judged(limits);
        if is_small {
            joint.people_in_small_groups += loss.had;
        }
        if !is_large_share(limits, loss) {
            continue;
        }
        if is_small {
            joint.small.add(loss);
        }
        if loss.lost >= FEW {
            joint.large_shares.add(loss);
        }
        if is_nearly_all(limits, loss) {
            joint.nearly_all.add(loss);
            if loss.lost >= FEW {
                joint.nearly_all_of_several.add(loss);
            }
        }
    }
    joint
}

/// The joint loss that a group's `own` is part of, if that is too much.
fn joint_excess(limits: &Limits, own: FeedingLoss, joint: &JointLosses) -> Option<JointLoss> {
    let is_emptied = is_nearly_all(limits, own);
    if own.lost >= FEW && is_emptied && is_too_much(limits, joint.nearly_all_of_several.loss) {
        return Some(joint.nearly_all_of_several);
    }
    if own.lost >= FEW && is_too_much(limits, joint.large_shares.loss) {
        return Some(joint.large_shares);
    }
    if is_emptied
        && joint.nearly_all.loss.lost >= limits.min_population_size.max(smallest_judged(limits))
    {
        return Some(joint.nearly_all);
    }
    let lost = joint.small.loss.lost;
    let is_beyond_chance = lost >= smallest_judged(limits)
        && is_over(lost, BEYOND_CHANCE_PERCENT, joint.people_in_small_groups);
    if own.had < smallest_judged(limits) && is_beyond_chance { Some(joint.small) } else { None }
}

/// Whether the group through which the member was eligible has lost too many. One feed often fills
/// many small groups, so those that have each lost as large a share are also judged together.
pub fn feeding_group_limit(limits: &Limits, failure: &Failure, gauges: &Gauges) -> Option<Limit> {
    let left = failure.left.as_ref()?;
    let name = &left.group_name;
    let population = &failure.required;
    let own = gauges.feeding_loss(population, &left.group_id);
    let limit = |reason| {
        Some(Limit { kind: LimitKind::FeedingGroupShrank, key: left.group_id.to_string(), reason })
    };
    if is_too_much(limits, own) {
        let FeedingLoss { lost, had } = own;
        return limit(format!("{name}, which feeds {population}, lost {lost} of its {had} people"));
    }
    if !may_be_part_of_a_loss(limits, own) {
        return None;
    }
    let JointLoss { groups, loss: FeedingLoss { lost, had } } =
        joint_excess(limits, own, gauges.joint_losses.get(population.as_str())?)?;
    limit(format!(
        "{groups} groups that feed {population}, such as {name}, lost {lost} of their {had} people"
    ))
}

/// Whether the snapshot that took the member's eligibility took that of many more, in the whole
/// population or in their feeding group. The stream had not reported any of them, so the source was
/// probably not read to its end.
pub fn snapshot_limit(limits: &Limits, failure: &Failure, gauges: &Gauges) -> Option<Limit> {
    let left = failure.left.as_ref()?;
    let run = left.snapshot.as_ref()?;
    let population = &failure.required;
    let lost = gauges.leavers(population, Way::Snapshot(run.to_string()));
    let had = lost + gauges.of(&Scope::Requirement(failure.requirement.to_string())).size;
    let of_group = FeedingLoss {
        lost: gauges
            .leavers(population, Way::SnapshotOfGroup(run.to_string(), left.group_id.to_string())),
        had: gauges.feeding_loss(population, &left.group_id).had,
    };
    for (name, FeedingLoss { lost, had }) in
        [(population, FeedingLoss { lost, had }), (&left.group_name, of_group)]
    {
        let is_large =
            lost >= smallest_judged(limits) && is_over(lost, limits.max_snapshot_percent, had);
        if is_large || lost > limits.max_snapshot_leavers {
            let reason = format!(
                "the snapshot {run} lacks {lost} of the {had} people of {name}, and the stream had not reported them gone"
            );
            return Some(Limit {
                kind: LimitKind::SnapshotDisagrees,
                key: run.to_string(),
                reason,
            });
        }
    }
    None
}

fn announcement_of<'a>(failure: &Failure, gauges: &'a Gauges) -> Option<&'a Announcement> {
    let id = failure.left.as_ref()?.announcement.as_ref()?;
    gauges.announcements.iter().find(|announcement| announcement.id == id.as_str())
}

/// Whether the loss was announced, and has stayed within its size.
pub fn is_as_announced(limits: &Limits, failure: &Failure, gauges: &Gauges) -> bool {
    announcement_of(failure, gauges).is_some() && announced_limit(limits, failure, gauges).is_none()
}

/// Whether an announced loss has outgrown its size. Ordinary leavers count towards it too, so it
/// may run over by a little, but not by much of the population.
pub fn announced_limit(limits: &Limits, failure: &Failure, gauges: &Gauges) -> Option<Limit> {
    let Announcement { id, group, people, .. } = announcement_of(failure, gauges)?;
    let lost = gauges.leavers(&failure.required, Way::Announcement(id.clone()));
    let over = lost.saturating_sub(*people);
    let size = gauges.of(&Scope::Requirement(failure.requirement.to_string())).size;
    let is_little = over < smallest_judged(limits).max(people / 10);
    if is_little && !is_large_share(limits, FeedingLoss { lost: over, had: over + size }) {
        return None;
    }
    let reason = format!("{group} lost {lost} people, where {people} were announced");
    Some(Limit { kind: LimitKind::MoreThanAnnounced, key: id.clone(), reason })
}
