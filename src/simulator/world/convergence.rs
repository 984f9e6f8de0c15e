//! The quiet phase, after which nothing may be left undone.

use super::*;

impl World {
    async fn records(&self) -> Vec<Removal> {
        self.ledger.removals(&RemovalFilter::default(), &ALL).await.unwrap().items
    }

    /// Promise 2: once faults stop, every violation has a command or shows as waiting. Then,
    /// with every wait ended and every hold approved, none is left.
    pub(super) async fn converge(&mut self) {
        self.faulty = false;
        trace!(self, "faults stop");
        self.pass(2_000);
        self.whole_snapshot_if_needed();
        for _ in 0..5 {
            self.turn(SETTLE + 1).await;
        }
        let open = self.records().await.into_iter().filter(|it| it.state.is_open());
        let open: BTreeSet<_> = open.map(|it| scenario::pair(&it.group_id, &it.subject)).collect();
        let missed: Vec<_> =
            self.model.violations(false).into_keys().filter(|it| !open.contains(it)).collect();
        assert!(missed.is_empty(), "no case for {missed:?}");

        for round in 0.. {
            self.obey();
            self.approve_holds(HoldState::Open).await;
            self.approve_holds(HoldState::Rejected).await;
            self.turn(2_500).await;
            self.turn(SETTLE + 1).await;
            let records = self.records().await;
            let waiting: Vec<_> = records
                .iter()
                .filter(|it| it.state.is_open() && it.state != State::Observed)
                .collect();
            let enforced = self
                .model
                .violations(false)
                .into_values()
                .flatten()
                .any(|it| !self.model.rules[it].read_only);
            if waiting.is_empty() && !enforced && self.inbox.is_empty() {
                break;
            }
            assert!(round < 30, "no end to {waiting:?}");
            // A command whose effect was undone unseen needs a snapshot to get a new id.
            if round % 4 == 3 {
                self.whole_snapshot_if_needed();
            }
        }
        self.compare_plans();
        self.auditor.audit_records(&self.records().await, &self.carried_out);
    }

    /// Where nothing was lost, the stream alone must do.
    fn whole_snapshot_if_needed(&mut self) {
        if self.auditor.lossy
            || self.spoils_records
            || self.config.start == StartFrom::Snapshot && !self.committed
        {
            (self.job, self.snapshots) = (Job::Idle, self.snapshots + 1);
            self.whole_snapshot();
        }
    }

    fn compare_plans(&self) {
        let mut plan = Vec::new();
        for instance in &self.instances {
            let partitions = instance.partitions();
            let engine = instance.worker.engine.read();
            partitions
                .into_iter()
                .for_each(|partition| plan.extend(engine.plan(partition, None).unwrap()));
        }
        // A mark that skew made doubtful may be left out, but none may be made up.
        let covers = |all: &[crate::engine::Planned], it: &crate::engine::Planned| {
            let same = all
                .iter()
                .filter(|other| (&other.group, &other.subject) == (&it.group, &it.subject));
            same.into_iter()
                .any(|other| it.requirements.iter().all(|id| other.requirements.contains(id)))
        };
        let (least, most) = (expected_plan(&self.model, false), expected_plan(&self.model, true));
        assert!(
            least.iter().all(|it| covers(&plan, it)) && plan.iter().all(|it| covers(&most, it)),
            "{plan:?} against {most:?}"
        );
    }
}
