//! Metrics. No label ever holds a subject or a group.

use std::sync::OnceLock;
use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use strum::VariantArray;

use crate::config::Config;
use crate::engine::{Action, Counts, Millis, State, Step};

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
    ("eligd_blocked", "1 if this work of this instance keeps failing."),
    ("eligd_partitions", "This instance's partitions, by phase."),
    ("eligd_lag_records", "Unread records on this instance's membership partitions."),
    ("eligd_index_subjects", "Subjects in this instance's index."),
    ("eligd_index_memberships", "Memberships in this instance's index."),
    ("eligd_index_groups", "Live groups."),
    ("eligd_requirement_broken", "1 if the requirement is broken."),
    ("eligd_grouper_wait_seconds", "How long the oldest change in Grouper has waited, by where."),
    ("eligd_config_reload_successful", "0 if the last reload was refused."),
    ("eligd_database_up", "1 if the ledger answered for this scrape."),
    ("eligd_build_info", "Always 1, with the version as a label."),
];

/// The work whose failures are counted, but never listed as a blockage.
const UNLISTED_WORK: [&str; 3] = ["http", "pruning", "runs"];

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

/// Logs and counts a failure that will be tried again.
pub fn failed(work: &'static str, error: impl std::fmt::Display) {
    count_failure(work);
    tracing::warn!(work, "{error}");
}

pub fn count_failure(work: &'static str) {
    counter!("eligd_errors_total", "work" => work).increment(1);
}

/// Starts counters at zero, so that their first rise shows as one.
pub fn install(config: &Config, listed_work: impl Iterator<Item = &'static str>) {
    handle();
    for &(name, help) in COUNTERS {
        describe_counter!(name, help);
    }
    for &(name, help) in GAUGES {
        describe_gauge!(name, help);
    }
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
        State::VARIANTS.iter().filter(|state| !matches!(state, State::Published | State::Restored))
    {
        counter!("eligd_case_changes_total", "state" => <&str>::from(state)).increment(0);
    }
    for work in listed_work.chain(UNLISTED_WORK) {
        counter!("eligd_errors_total", "work" => work).increment(0);
    }
    start_requirements(config);
    note_reload(true);
    note_grouper_waits(0, 0);
    gauge!("eligd_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
}

pub fn start_requirements(config: &Config) {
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
        if let Some(handle) = handle() {
            handle.run_upkeep();
        }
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
        if !matches!(action, Action::Record | Action::Remind | Action::Resend | Action::Reconsider)
        {
            counter!("eligd_case_changes_total", "state" => <&str>::from(case.state)).increment(1);
        }
        let engine: &str = case.found_by.into();
        for failure in &case.failures {
            let id = failure.requirement.to_string();
            if *action == Action::Remove {
                counter!("eligd_removals_total", "requirement" => id, "engine" => engine)
                    .increment(1);
            } else if *action == Action::Observe {
                counter!("eligd_would_remove_total", "requirement" => id).increment(1);
            }
        }
    }
}

pub fn note_grouper_waits(in_temp_table: Millis, in_change_log: Millis) {
    for (place, wait) in [("temp_table", in_temp_table), ("change_log", in_change_log)] {
        gauge!("eligd_grouper_wait_seconds", "place" => place).set(wait as f64 / 1_000.0);
    }
}

pub fn note_reload(was_successful: bool) {
    gauge!("eligd_config_reload_successful").set(u8::from(was_successful));
}

/// Takes back the alarm of requirements that a reload has removed.
pub fn forget_requirements<'a>(ids: impl Iterator<Item = &'a String>) {
    for id in ids {
        gauge!("eligd_requirement_broken", "requirement" => id.clone()).set(0);
    }
}

/// All of this process's own metrics, as Prometheus reads them.
pub fn render() -> String {
    handle().map(PrometheusHandle::render).unwrap_or_default()
}
