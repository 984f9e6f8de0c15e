//! The numbers that a batch is judged by, summed over all partitions.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::model::{Announcement, Scope, Step, Way};

/// One scope's numbers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gauge {
    pub size: u64,
    /// Removals that are about to be decided, or are held. In a scope of leavers, the leavers.
    pub pending: u64,
    /// Removals within the window.
    pub removed: u64,
    /// Graces that have begun within the window.
    pub graces: u64,
    /// The largest size within the long window.
    pub peak: u64,
}

/// What one feeding group has lost within the long window.
#[derive(Clone, Copy, Debug, Default)]
pub struct FeedingLoss {
    /// People who were eligible through it, and no longer are in any way. Movers are not among them.
    pub lost: u64,
    /// Those, and the members that it still has.
    pub had: u64,
}

/// What several feeding groups have lost together.
#[derive(Clone, Copy, Debug, Default)]
pub struct JointLoss {
    pub groups: u64,
    pub loss: FeedingLoss,
}

impl JointLoss {
    pub(super) fn add(&mut self, loss: FeedingLoss) {
        self.groups += 1;
        self.loss.lost += loss.lost;
        self.loss.had += loss.had;
    }
}

/// Those of one population's feeding groups that have lost a large share, summed in several ways.
#[derive(Default)]
pub struct JointLosses {
    /// Those that have lost more than a few people.
    pub large_shares: JointLoss,
    /// Those that have lost nearly all their people.
    pub nearly_all: JointLoss,
    /// Those of which both is true.
    pub nearly_all_of_several: JointLoss,
    /// Those that are too small to be judged alone.
    pub small: JointLoss,
    /// The people of all groups that small, whatever they have lost.
    pub people_in_small_groups: u64,
}

/// What the ledger knows that bears on one batch.
#[derive(Default)]
pub struct Gauges {
    pub scopes: BTreeMap<Scope, Gauge>,
    /// By population, and only where it could matter.
    pub joint_losses: BTreeMap<String, JointLosses>,
    pub announcements: Vec<Announcement>,
    /// By case id: how often that member was removed from that group in the last day. Only for
    /// groups that a loader or a script fills.
    pub returns: BTreeMap<String, u64>,
    /// By requirement: one of its `allowed_sources` that no subject has.
    pub unknown_sources: BTreeMap<String, String>,
    /// By run: a near miss in that snapshot which could cost someone their eligibility, as its
    /// name and in words.
    pub near_misses: BTreeMap<String, (String, String)>,
}

impl Gauges {
    pub(super) fn of(&self, scope: &Scope) -> Gauge {
        self.scopes.get(scope).copied().unwrap_or_default()
    }

    pub(super) fn leavers(&self, population: &str, way: Way) -> u64 {
        self.of(&Scope::Leavers(population.into(), way)).pending
    }

    pub fn feeding_loss(&self, population: &str, group_id: &str) -> FeedingLoss {
        let way = Way::FeedingGroup(group_id.into());
        let Gauge { size, pending, .. } = self.of(&Scope::Leavers(population.into(), way));
        FeedingLoss { lost: pending, had: pending + size }
    }
}

/// The scopes whose gauges are needed to judge these steps.
pub fn scopes_to_judge(steps: &[Step], announcements: &[Announcement]) -> BTreeSet<Scope> {
    let mut scopes = BTreeSet::new();
    for step in steps.iter().filter(|step| step.is_to_be_judged()) {
        scopes.extend(step.case.scopes());
        for failure in &step.case.failures {
            let mut ways = Vec::new();
            for announcement in announcements {
                ways.push(Way::Announcement(announcement.id.clone()));
            }
            if let Some(left) = &failure.left {
                ways.push(Way::FeedingGroup(left.group_id.to_string()));
                if let Some(run) = &left.snapshot {
                    ways.push(Way::Snapshot(run.to_string()));
                    ways.push(Way::SnapshotOfGroup(run.to_string(), left.group_id.to_string()));
                }
            }
            for way in ways {
                scopes.insert(Scope::Leavers(failure.required.to_string(), way));
            }
        }
    }
    scopes
}
