//! An engine with one partition and no ledger, to be driven by hand.

use std::collections::BTreeMap;

use crate::config::Config;
use crate::engine::{
    Controls, Copied, Engine, Gauges, InputPartition, Limits, Millis, Now, Offsets, PartitionId,
    Planned, Position, Prefetched, Proposal, Scope, Spare, Step, Unknown, judge,
};
use crate::wire::{self, Route, pb};

pub const ONLY_PARTITION: InputPartition = InputPartition::Memberships(PartitionId::FIRST);

/// Every proposal counts as committed, and the failsafe lets every removal pass.
pub struct BareEngine {
    pub engine: Engine,
    pub ends: Offsets,
    pub time: Millis,
    /// What its reports add up to.
    pub sizes: BTreeMap<Scope, i64>,
}

impl BareEngine {
    pub fn new(config: &Config) -> Self {
        Self {
            engine: Engine::standalone(config.settings()),
            ends: InputPartition::all(1).map(|partition| (partition, 0)).collect(),
            time: 0,
            sizes: BTreeMap::new(),
        }
    }

    pub fn from_toml(config: &str) -> Self {
        Self::new(&Config::parse("", config).unwrap())
    }

    pub fn now(&self) -> Now {
        Now::virtual_at(self.time)
    }

    pub fn apply(&mut self, event: impl Into<pb::Event>) {
        self.apply_prefetched(&event.into(), Prefetched::default());
    }

    pub fn apply_all(&mut self, events: impl IntoIterator<Item = impl Into<pb::Event>>) {
        for event in events {
            self.apply(event);
        }
    }

    pub fn apply_prefetched(&mut self, event: &pb::Event, prefetched: Prefetched) {
        match wire::route(&wire::view(event).unwrap(), 1) {
            Route::One(partition) => self.append(partition, event, prefetched),
            Route::Everywhere => {
                for partition in InputPartition::all(1) {
                    self.append(partition, event, prefetched);
                }
            }
        }
    }

    pub fn append(&mut self, partition: InputPartition, event: &pb::Event, prefetched: Prefetched) {
        let position = Position { partition, offset: self.ends[&partition] };
        self.engine.apply(position, &wire::view(event).unwrap(), prefetched, self.now());
        self.ends.insert(partition, position.offset + 1);
    }

    pub fn refresh(&mut self) {
        let now = self.now();
        Engine::refresh(&mut self.engine, now);
    }

    pub fn set_controls(&mut self, controls: Controls) {
        let now = self.now();
        Engine::set_controls(&mut self.engine, controls, now);
    }

    pub fn propose(&mut self, must_report: bool) -> Option<Proposal> {
        let now = self.now();
        Engine::propose(&mut self.engine, must_report, now)
    }

    /// Lets time pass, and commits one proposal.
    pub fn turn(&mut self, time: Millis) -> Vec<Step> {
        self.time += time;
        let now = self.now();
        self.engine.take_vouched_ends(now.monotonic, &self.ends);
        let mut proposal = self.propose(true).unwrap();
        let limits = Limits { enable: false, ..self.engine.settings().limits };
        judge(&limits, &mut proposal.steps, &mut Gauges::default(), now.wall);
        self.engine.committed(&proposal, Some(i64::MAX), now);
        self.engine.check_invariants(now);
        for (scope, share) in proposal.reports.iter().flat_map(|report| &report.shares) {
            self.sizes.insert(scope.clone(), share.size);
        }
        proposal.steps
    }

    /// Lets every wait of the default length run out.
    pub fn end_waits(&mut self) {
        for _ in 0..3 {
            self.turn(1_001);
        }
    }

    /// Lets go of all that nothing mentions in one part, and returns how many that was.
    pub fn forget_unused(&mut self, part: InputPartition) -> usize {
        let any = |spare: Spare| spare.count > 0;
        let unused = self.engine.find_unused(part, any);
        unused.map_or(0, |unused| self.engine.forget(unused, any))
    }

    /// Its partition's checkpoint, taken with nothing in between.
    pub fn save_partition(&mut self) -> Vec<u8> {
        let mut copy = Engine::begin_copy(&mut self.engine, PartitionId::FIRST).unwrap();
        while self.engine.copy_slice(&mut copy) == Copied::Partly {}
        copy.encode().unwrap()
    }

    pub fn plan(&self) -> Vec<Planned> {
        let mut plan = plan_of(&self.engine, PartitionId::FIRST).unwrap();
        plan.sort();
        plan
    }
}

/// A partition's violations. The slices are tiny, so that every test meets their edges.
pub fn plan_of(engine: &Engine, partition: PartitionId) -> Result<Vec<Planned>, Unknown> {
    let site = engine.copy_site();
    let mut plan = Vec::new();
    for slice in engine.query().slices_of_ready(partition, 3)? {
        plan.extend(engine.query().plan(&slice, &site)?);
    }
    Ok(plan)
}
