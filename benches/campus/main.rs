//! The benchmark. Run it with `scripts/bench`, which starts Kafka and PostgreSQL.
//!
//! Arguments choose parts: sql, streams, stream, latency, snapshot, approval, restart, scale,
//! groups. With none, all of these run. The part `tuning` times the other ways to set Kafka Streams up.

mod baselines;
#[path = "../common/mod.rs"]
mod common;
mod live;
mod probes;
mod service;
mod streams;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/e2e/support/mod.rs"]
mod support;
mod topics;
mod workload;

use self::baselines::Baselines;
use self::common::{is_chosen, is_named};
use self::live::{Latencies, Live};
use self::probes::Spread;
use self::service::Loaded;
use self::support::Instance;
use self::support::instance::megabytes;
use self::workload::Campus;

const CAMPUS: Campus = Campus { subjects: 1_000_000, groups: 100_000 };
const ROUNDS: usize = 3;

fn report(what: &str, value: f64, unit: &str) {
    let digits = if value.abs() < 100.0 { 2 } else { 0 };
    println!("{what:<58}{value:>12.digits$} {unit}");
}

/// The gigabytes written while setting up would otherwise be flushed under the commits.
fn flush_disks() {
    assert!(std::process::Command::new("sync").status().unwrap().success());
}

fn median(values: Vec<f64>) -> f64 {
    Spread::of(values).median
}

fn main() {
    if is_named("tuning") {
        measure_streams(&streams::OTHER_VARIANTS);
        return;
    }
    let sql = is_chosen("sql").then(|| baselines::measure(CAMPUS));
    if let Some(sql) = &sql {
        report("good SQL: stream", sql.events_per_second, "events/s");
        report("good SQL: full check", sql.full_check_ms, "ms");
        report("good SQL: table", sql.table_mb, "MB");
        report("our rendering of Grouper's method", sql.departures_per_second, "departures/s");
    }
    let streams =
        if is_chosen("streams") { measure_streams(&streams::VARIANTS) } else { Vec::new() };
    let loaded = Loaded::new(CAMPUS);
    let (instance, seconds) = loaded.start_cold();
    let size = report_load("10 million", &instance, seconds);
    let judged = median((0..5).map(|_| loaded.reload(&instance, "")).collect());
    report("judging afresh", judged, "ms");
    sql.iter()
        .for_each(|sql| report("  faster than good SQL", sql.full_check_ms / judged, "times"));
    let instance = if is_chosen("restart") { restart(&loaded, instance) } else { instance };
    run_live(&loaded, &instance, sql.as_ref(), &streams);
    drop((instance, loaded));
    if is_chosen("scale") {
        more_subjects(size);
    }
    if is_chosen("groups") {
        more_groups(seconds);
    }
}

/// What Kafka Streams reached with one store.
struct InStreams {
    name: String,
    events_per_second: f64,
    peak_mb: f64,
}

fn measure_streams(variants: &[streams::Variant]) -> Vec<InStreams> {
    let mut all = Vec::new();
    for variant in variants {
        let measured = streams::measure(variant, CAMPUS, ROUNDS);
        let name = variant.to_string();
        let events_per_second = median(measured.events_per_second);
        report(&format!("{name}: load from the log"), measured.load_seconds, "s");
        report(&format!("{name}: stream"), events_per_second, "events/s");
        report(&format!("{name}: peak memory"), measured.peak_mb, "MB");
        all.push(InStreams { name, events_per_second, peak_mb: measured.peak_mb });
    }
    all
}

/// Returns the memory in use.
fn report_load(name: &str, instance: &Instance, seconds: f64) -> f64 {
    report(&format!("{name}: load from the log"), seconds, "s");
    report(&format!("{name}: memory"), megabytes(instance.id(), "VmRSS"), "MB");
    report(&format!("{name}: peak memory"), megabytes(instance.id(), "VmHWM"), "MB");
    megabytes(instance.id(), "VmRSS")
}

fn restart(loaded: &Loaded, mut instance: Instance) -> Instance {
    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        instance.stop();
        let seconds;
        (instance, seconds) = loaded.start();
        times.push(seconds);
    }
    report("restart from checkpoints, group join included", median(times), "s");
    instance.stop();
    for count in [1, 2, 4] {
        let instances: Vec<_> = (0..count).map(|_| loaded.site.spawn()).collect();
        loaded.site.wait_for_owners(&instances.iter().collect::<Vec<_>>());
        support::pause(service::RETURN_MS + 3_000);
        let largest = instances.iter().map(|it| megabytes(it.id(), "VmRSS")).fold(0.0, f64::max);
        report(&format!("memory of the largest of {count} instances"), largest, "MB");
        instances.into_iter().for_each(Instance::stop);
    }
    loaded.start().0
}

fn run_live(loaded: &Loaded, instance: &Instance, sql: Option<&Baselines>, streams: &[InStreams]) {
    let mut live = Live::new(loaded, instance);
    let report_latencies = |when: &str, it: Latencies| {
        report(&format!("{when}: length"), it.seconds, "s");
        for (what, Spread { median, p99, worst }) in [
            ("event to command past settle", it.commands),
            ("check that allows", it.checks),
            ("bare echo", it.echoes),
        ] {
            report(
                &format!("{when}: {what}, p99"),
                p99,
                &format!("ms (median {median:.2}, worst {worst:.0})"),
            );
        }
    };
    if is_chosen("latency") {
        flush_disks();
        // The broker's virtual machine compiles its paths for small requests only once it has some.
        live.latencies(|seconds| seconds < 15.0);
        report_latencies("steady", live.latencies(|seconds| seconds < 30.0));
        loaded.reload(instance, "checkpoint_every = '10s'");
        report_latencies("checkpoints", live.latencies(|seconds| seconds < 30.0));
        report("checkpoints: peak memory", megabytes(instance.id(), "VmHWM"), "MB");
    }
    if is_chosen("stream") {
        loaded.reload(instance, "checkpoint_every = '60s'");
        let rounds: Vec<_> = (0..ROUNDS).map(|_| live.throughput()).collect();
        let rate = median(rounds.iter().map(|it| it.0).collect());
        report("stream: the ceiling", median(rounds.iter().map(|it| it.1).collect()), "events/s");
        report("stream: eligd", rate, "events/s");
        report("  of the ceiling", median(rounds.iter().map(|it| it.0 / it.1).collect()), "times");
        sql.iter().for_each(|sql| {
            report("  faster than good SQL", rate / sql.events_per_second, "times")
        });
        let peak_mb = megabytes(instance.id(), "VmHWM");
        report("stream: peak memory", peak_mb, "MB");
        for other in streams {
            let name = &other.name;
            report(&format!("  faster than {name}"), rate / other.events_per_second, "times");
            report(&format!("  of the memory of {name}"), peak_mb / other.peak_mb, "times");
        }
    }
    loaded.reload(instance, "");
    if is_chosen("snapshot") {
        flush_disks();
        report_latencies("snapshot", live.latencies_in_a_snapshot(true));
        report_latencies("hurried snapshot", live.latencies_in_a_snapshot(false));
        report("snapshot: peak memory", megabytes(instance.id(), "VmHWM"), "MB");
    }
    if is_chosen("approval") {
        let approval = live.approval();
        report("an approved hold of 100,000", approval.removals_per_second, "removals/s");
        report("  memory for each held case", approval.bytes_per_case, "bytes");
        report("  peak memory", megabytes(instance.id(), "VmHWM"), "MB");
    }
    if ["latency", "stream", "snapshot", "approval"].into_iter().any(is_chosen) {
        report("commands checked against the expected set", live.verified_commands() as f64, "");
    }
}

/// Starts on a campus of its own. Returns the memory in use, and the seconds that the load took.
fn load(name: &str, campus: Campus) -> (f64, f64) {
    let loaded = Loaded::new(campus);
    let (instance, seconds) = loaded.start_cold();
    (report_load(name, &instance, seconds), seconds)
}

fn more_subjects(megabytes_at_10: f64) {
    let (_, small) = load("5 million", Campus { subjects: 500_000, ..CAMPUS });
    let (megabytes, large) = load("50 million", Campus { subjects: 5_000_000, ..CAMPUS });
    report("load time at ten times the size", large / small, "times");
    report("memory for each further membership", (megabytes - megabytes_at_10) / 40.0, "bytes");
}

fn more_groups(seconds_at_10: f64) {
    let (_, wide) = load("a million groups", Campus { groups: 1_000_000, ..CAMPUS });
    report(
        "  time for each event, against 100,000 groups",
        (wide / 11.0) / (seconds_at_10 / 10.1),
        "times",
    );
}
