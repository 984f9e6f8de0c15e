//! Metrics. No label ever holds a subject or a group.

use std::sync::OnceLock;
use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use strum::VariantArray;

use super::Node;
use crate::config::Config;
use crate::engine::{Action, Counts, Millis, Phase, State, Step};
use crate::ledger::{Channel, LedgerError, Paging, RunFilter, RunKind, RunStatus};
use crate::text::time;

const COUNTERS: &[(&str, &str)] = &[
    ("eligd_events_total", "Input events applied, by kind."),
    ("eligd_repeats_total", "Events skipped as repeats of a publisher's sequence."),
    ("eligd_rejects_total", "Records that could not be used."),
    ("eligd_removals_total", "Removals decided, counted under each failed requirement."),
    ("eligd_would_remove_total", "Removals that read-only mode recorded and did not make."),
    ("eligd_case_changes_total", "Cases that a decision moved into a state."),
    ("eligd_commands_total", "Commands that Kafka took, repeats included."),
    ("eligd_checks_total", "Answers to checks, by verdict."),
    ("eligd_checkpoints_total", "Checkpoints stored."),
    ("eligd_errors_total", "Failures that will be tried again, by the work that failed."),
];

const GAUGES: &[(&str, &str)] = &[
    ("eligd_ready", "1 if this instance's partitions are caught up and complete."),
    ("eligd_partitions", "This instance's partitions, by phase."),
    ("eligd_lag_records", "Unread records on this instance's membership partitions."),
    ("eligd_index_subjects", "Subjects in this instance's index."),
    ("eligd_index_memberships", "Memberships in this instance's index."),
    ("eligd_index_groups", "Live groups."),
    ("eligd_requirement_broken", "1 if the requirement is broken."),
    ("eligd_config_reload_successful", "0 if the last reload was refused."),
    ("eligd_database_up", "1 if the ledger answered for this scrape."),
    ("eligd_build_info", "Always 1, with the version as a label."),
];

/// These describe the whole site, so every instance reports the same values.
const LEDGER_GAUGES: &[(&str, &str)] = &[
    ("eligd_unowned_partitions", "Membership partitions that no running instance owns."),
    ("eligd_gated_subjects", "Subjects whose removal waits for other partitions to report."),
    ("eligd_cases", "Open cases on all instances, by state."),
    ("eligd_holds", "Holds that wait for a decision."),
    ("eligd_doubts", "Subjects in doubt, and 1 under the scope everyone if all are."),
    ("eligd_population_subjects", "Subjects in the requirement's population."),
    (
        "eligd_oldest_unconfirmed_command_age_seconds",
        "Age of the oldest unconfirmed removal, or 0.",
    ),
    ("eligd_oldest_unsent_message_age_seconds", "Age of the oldest message in the outbox, or 0."),
    (
        "eligd_snapshot_age_seconds",
        "Time since the last snapshot was committed. Absent before the first.",
    ),
    ("eligd_snapshot_drift", "Facts that the last successful snapshot had to repair."),
    ("eligd_full_sync_failed", "1 if the last full sync failed."),
];

/// What `failed` is called with, besides the outbox's channels.
const WORK: &[&str] = &[
    "checkpoints",
    "connecting",
    "deciding",
    "grouper_applier",
    "grouper_feed",
    "http",
    "offsets",
    "pruning",
    "reading",
    "runs",
    "snapshot",
];

const LATENCY: &str = "eligd_event_to_command_seconds";
const BUCKETS: [f64; 15] =
    [0.05, 0.1, 0.25, 0.5, 1.0, 1.05, 1.25, 2.0, 5.0, 15.0, 60.0, 180.0, 330.0, 900.0, 3_600.0];

fn handle() -> Option<&'static PrometheusHandle> {
    static HANDLE: OnceLock<Option<PrometheusHandle>> = OnceLock::new();
    HANDLE
        .get_or_init(|| {
            PrometheusBuilder::new().set_buckets(&BUCKETS).ok()?.install_recorder().ok()
        })
        .as_ref()
}

/// Starts counters at zero, so that their first rise shows as one.
pub fn install(config: &Config) {
    handle();
    COUNTERS.iter().for_each(|&(name, help)| describe_counter!(name, help));
    GAUGES.iter().chain(LEDGER_GAUGES).for_each(|&(name, help)| describe_gauge!(name, help));
    describe_histogram!(
        LATENCY,
        "From reading an event to Kafka having its command, settle included."
    );
    metrics::histogram!(LATENCY).record_many(0.0, 0);
    count_events(&Counts::default());
    counter!("eligd_checkpoints_total").increment(0);
    for verdict in ["allowed", "vetoed", "unknown"] {
        counter!("eligd_checks_total", "verdict" => verdict).increment(0);
    }
    for action in ["remove", "restore"] {
        counter!("eligd_commands_total", "action" => action).increment(0);
    }
    // Publishing and rolling back are not decisions, and count as commands.
    for &state in
        State::VARIANTS.iter().filter(|&&it| it != State::Published && it != State::Restored)
    {
        counter!("eligd_case_changes_total", "state" => <&str>::from(state)).increment(0);
    }
    for work in WORK.iter().copied().chain(Channel::VARIANTS.iter().map(|it| it.name())) {
        counter!("eligd_errors_total", "work" => work).increment(0);
    }
    start_requirements(config);
    gauge!("eligd_config_reload_successful").set(1);
    gauge!("eligd_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
}

fn start_requirements(config: &Config) {
    for id in config.requirement.keys() {
        counter!("eligd_would_remove_total", "requirement" => id.clone()).increment(0);
        for engine in ["changeLog", "fullDaemon"] {
            counter!("eligd_removals_total", "requirement" => id.clone(), "engine" => engine)
                .increment(0);
        }
    }
}

/// Histogram samples pile up until this is called.
pub async fn keep_up() {
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        handle().inspect(|handle| handle.run_upkeep());
    }
}

pub fn count_events(counts: &Counts) {
    let membership = counts.added + counts.removed + counts.unchanged;
    for (kind, count) in [
        ("membership", membership),
        ("structure", counts.structure),
        ("snapshot", counts.snapshot_rows),
    ] {
        counter!("eligd_events_total", "kind" => kind).increment(count);
    }
    counter!("eligd_repeats_total").increment(counts.repeats);
    counter!("eligd_rejects_total").increment(counts.rejects);
}

pub fn count_steps(steps: &[Step]) {
    for Step { case, action, .. } in steps {
        if !matches!(action, Action::Record | Action::Remind | Action::Resend) {
            counter!("eligd_case_changes_total", "state" => <&str>::from(case.state)).increment(1);
        }
        for id in case.failures.iter().map(|failure| &failure.requirement) {
            let engine: &str = case.engine.into();
            match action {
                Action::Remove => counter!("eligd_removals_total", "requirement" => id.clone(), "engine" => engine).increment(1),
                Action::Observe => counter!("eligd_would_remove_total", "requirement" => id.clone()).increment(1),
                _ => {}
            }
        }
    }
}

fn flag(is: bool) -> f64 {
    f64::from(u8::from(is))
}

fn age(since: Option<Millis>) -> f64 {
    since.map_or(0.0, |since| (time::now() - since).max(0) as f64 / 1_000.0)
}

/// Their last values would pass for current ones, and outvote the other instances under `max`.
fn without_ledger_gauges(page: &str) -> String {
    let is_stale = |line: &str| {
        let name = line.split([' ', '{']).nth(if line.starts_with('#') { 2 } else { 0 });
        LEDGER_GAUGES.iter().any(|it| Some(it.0) == name)
    };
    page.split_inclusive('\n').filter(|line| !is_stale(line)).collect()
}

impl Node {
    /// The text that Prometheus scrapes.
    pub async fn metrics(&self) -> String {
        // A reload may have added some.
        start_requirements(&self.config());
        self.measure_engine();
        let measured = tokio::time::timeout(Duration::from_secs(3), self.measure_ledger()).await;
        let is_up = matches!(measured, Ok(Ok(())));
        gauge!("eligd_database_up").set(flag(is_up));
        let page = handle().map(PrometheusHandle::render).unwrap_or_default();
        if is_up { page } else { without_ledger_gauges(&page) }
    }

    fn measure_engine(&self) {
        gauge!("eligd_ready").set(flag(self.readiness().is_ok()));
        let engine = self.engine.read();
        let statuses = engine.statuses();
        for &phase in Phase::VARIANTS {
            let count = statuses.iter().filter(|it| it.phase == phase).count();
            gauge!("eligd_partitions", "phase" => <&str>::from(phase)).set(count as f64);
        }
        gauge!("eligd_lag_records").set(statuses.iter().map(|it| it.lag).sum::<i64>() as f64);
        gauge!("eligd_index_subjects")
            .set(statuses.iter().map(|it| it.subjects).sum::<u64>() as f64);
        gauge!("eligd_index_memberships")
            .set(statuses.iter().map(|it| it.memberships).sum::<u64>() as f64);
        gauge!("eligd_index_groups").set(engine.group_count() as f64);
        // Until a partition is complete, a missing group may just be unread.
        let broken = if statuses.iter().any(|it| it.phase == Phase::Complete) {
            engine.broken()
        } else {
            Vec::new()
        };
        for id in engine.settings().requirements.iter().map(|it| &it.id) {
            gauge!("eligd_requirement_broken", "requirement" => id.clone())
                .set(flag(broken.iter().any(|it| it.0 == *id)));
        }
    }

    async fn measure_ledger(&self) -> Result<(), LedgerError> {
        let mut partitions = self.ledger.partitions(time::now()).await?;
        partitions.retain(|it| it.number >= 0);
        let (owned, unowned): (Vec<_>, Vec<_>) =
            partitions.iter().partition(|it| it.owner.is_some());
        gauge!("eligd_unowned_partitions").set(unowned.len() as f64);
        gauge!("eligd_gated_subjects")
            .set(owned.iter().map(|it| it.status.gated).sum::<u64>() as f64);
        let figures = self.ledger.figures().await?;
        for &state in State::VARIANTS.iter().filter(|state| state.is_open()) {
            let count = figures.open.get(&state).map_or(0, |it| it.0);
            gauge!("eligd_cases", "state" => <&str>::from(state)).set(count as f64);
        }
        let unconfirmed =
            figures.open.range(State::Decided..).map(|(_, &(_, oldest))| oldest).min();
        gauge!("eligd_oldest_unconfirmed_command_age_seconds").set(age(unconfirmed));
        for channel in Channel::VARIANTS.iter().map(|it| it.name()) {
            gauge!("eligd_oldest_unsent_message_age_seconds", "channel" => channel)
                .set(age(figures.outbox.get(channel).copied()));
        }
        gauge!("eligd_holds").set(figures.open_holds as f64);
        let (subjects, everyone) = self.ledger.doubt_summary().await?;
        gauge!("eligd_doubts", "scope" => "subject").set(subjects as f64);
        gauge!("eligd_doubts", "scope" => "everyone").set(flag(everyone.is_some()));
        for (id, size) in self.ledger.populations().await? {
            gauge!("eligd_population_subjects", "requirement" => id).set(size as f64);
        }
        self.measure_syncs().await
    }

    async fn measure_syncs(&self) -> Result<(), LedgerError> {
        if let Some((at, _)) = self.ledger.last_snapshot().await? {
            gauge!("eligd_snapshot_age_seconds").set(age(Some(at)));
        }
        let filter = RunFilter {
            kind: Some(RunKind::Snapshot),
            status: Some(RunStatus::Succeeded),
            ..Default::default()
        };
        let succeeded =
            self.ledger.runs(&filter, &Paging { limit: Some(1), after: None }).await?.items;
        gauge!("eligd_snapshot_drift")
            .set(succeeded.iter().map(|it| it.added + it.updated + it.deleted).sum::<i64>() as f64);
        let last = self.ledger.last_full_sync().await?;
        gauge!("eligd_full_sync_failed")
            .set(flag(last.is_some_and(|it| it.status == RunStatus::Failed)));
        Ok(())
    }
}

/// Takes back the alarm of requirements that a reload has removed.
pub fn forget_requirements<'a>(ids: impl Iterator<Item = &'a String>) {
    ids.for_each(|id| gauge!("eligd_requirement_broken", "requirement" => id.clone()).set(0));
}
