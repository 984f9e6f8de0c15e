//! Holds eligd against Grouper itself, through seeded random operations. `java/RandomOperations.java`
//! makes them, and `java/Oracle.java` says what is true.
//!
//! `SEEDS` and `FIRST_SEED` choose the seeds. An even one uses the poller, and an odd one the ESB
//! receiver.

use std::collections::{BTreeMap, BTreeSet};

use crate::bridge::*;

/// For each seed, read-only and then enforcing.
const ROUNDS_IN_EACH_MODE: usize = 2;
const BURSTS_IN_A_ROUND: usize = 5;
const OPERATIONS_IN_A_BURST: usize = 20;

struct Trial {
    instance: Instance,
    bridge: Bridge,
    seed: u64,
    /// The script that has Grouper's ESB publisher post, if that is the feed.
    esb_job: Option<String>,
}

fn configure(bridge: &Bridge, mode: &str, seed: u64) {
    let settings = format!(
        "mode = '{mode}'\nsettle = '100ms'\ncommand_lifetime = '4s'\nfailsafe.enable = false\n{EMPLOYEE}\
         [requirement.staff]\nattribute = 'etc:staff'\nrequire_group = 'ref:staff'"
    );
    bridge.configure(&settings, if seed.is_multiple_of(2) { "" } else { ESB });
}

impl Trial {
    fn begin(seed: u64) -> Self {
        let mut bridge = Bridge::empty(Site::sqlite);
        bridge.change(&format!("operations = new RandomOperations({seed})"));
        configure(&bridge, "read_only", seed);
        let instance = bridge.start();
        let esb_job =
            if seed.is_multiple_of(2) { None } else { Some(bridge.add_esb_consumer(&instance)) };
        bridge.grouper.run("Door.watchWith(operations.oracle)");
        Self { bridge, instance, seed, esb_job }
    }

    /// The web services take no call during the operations, since a last look cannot foresee those.
    fn burst(&mut self, is_enforcing: bool) {
        let post = self.esb_job.as_deref().unwrap_or("0");
        self.bridge.grouper.run(&format!(
            "Door.close(); operations.operate({OPERATIONS_IN_A_BURST}); operations.grantPrivileges();
             Door.open(); if (operations.areJobsRunning()) {post}"
        ));
        if is_enforcing {
            // Time to act on a change log that may be far behind.
            pause(400);
        }
    }

    fn catch_up(&mut self) {
        self.bridge.grouper.run("catchUp()");
        match &self.esb_job {
            Some(job) => self.bridge.grouper.run(job),
            None => self.bridge.wait_for_feed(),
        }
    }

    fn oracle(&mut self, question: &str) -> BTreeSet<String> {
        serde_json::from_value(self.bridge.grouper.value(question)).unwrap()
    }

    fn plan(&self) -> BTreeSet<String> {
        let membership = |it: &Value| {
            let subject = &it["subject"];
            format!("{} {}/{}", text(&it["group"]), text(&subject["source"]), text(&subject["id"]))
        };
        self.bridge.site.list(&["plan"]).iter().map(membership).collect()
    }

    /// Returns how many violations both have found.
    fn compare(&mut self) -> usize {
        self.catch_up();
        let violations = self.oracle("Oracle.violations()");
        assert_eq!(
            violations,
            self.oracle("Oracle.violationsByFactors()"),
            "Grouper disagrees with itself"
        );
        assert_eq!(self.bridge.site.list(&["doubts"]), [] as [Value; 0]);
        assert_eq!(self.plan(), violations, "the plan is not what Grouper says");
        assert_eq!(self.bridge.snapshot(), [0, 0, 0], "a snapshot has found drift");
        violations.len()
    }

    /// Returns how many violations were compared.
    fn run(&mut self) -> usize {
        let mut compared = 0;
        for _ in 0..ROUNDS_IN_EACH_MODE {
            (0..BURSTS_IN_A_ROUND).for_each(|_| self.burst(false));
            compared += self.compare();
        }
        self.bridge.grouper.run("operations.oracle.isEnforcing = true");
        configure(&self.bridge, "enforce", self.seed);
        self.instance.signal("HUP");
        for _ in 0..ROUNDS_IN_EACH_MODE {
            (0..BURSTS_IN_A_ROUND).for_each(|_| self.burst(true));
            until("every violation to be removed", || {
                self.catch_up();
                self.oracle("Oracle.violationsByFactors()").is_empty()
            });
            assert_eq!(self.oracle("operations.oracle.wrongfulRemovals()"), BTreeSet::new());
            self.compare();
        }
        compared
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let history = self.bridge.grouper.try_run("operations.history.join('\\n')");
            eprintln!(
                "seed {}:\n{}",
                self.seed,
                history.unwrap_or_default().as_str().unwrap_or_default()
            );
            let cases =
                self.bridge.site.run(&["removals", "--state", "published", "--format", "json"]);
            eprintln!("{}", cases.stdout);
        }
    }
}

#[test]
fn eligd_and_grouper_agree_after_random_operations() {
    let number =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let first = number("FIRST_SEED", 0);
    let mut operations = BTreeMap::<String, u64>::new();
    let (mut compared, mut removals) = (0, 0);
    for seed in first..first + number("SEEDS", 2) {
        let mut trial = Trial::begin(seed);
        compared += trial.run();
        removals += trial.bridge.grouper.value("operations.oracle.removals()").as_u64().unwrap();
        for (kind, count) in trial.bridge.grouper.value("operations.counts").as_object().unwrap() {
            *operations.entry(kind.clone()).or_default() += count.as_u64().unwrap();
        }
        let total: u64 = operations.values().sum();
        eprintln!(
            "to seed {seed}: {total} operations, {compared} violations compared, {removals} removals"
        );
    }
    eprintln!("{operations:?}");
    assert!(compared > 0 && removals > 0, "these seeds have put nothing to the test");
}
