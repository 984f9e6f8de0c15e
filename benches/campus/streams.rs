//! The same job in Kafka Streams, on the same campus and the same backlogs. Its code is in
//! `benches/streams`.

use std::collections::BTreeSet;
use std::fmt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use crate::live::BACKLOG;
use crate::service::{Loaded, SETTLE_MS};
use crate::support::instance::{megabytes, signal};
use crate::support::{pause, variable};
use crate::topics::{expect_exactly, listen};
use crate::workload::{Campus, Event, Stream, protected_groups};

/// Enough subjects to have one on each partition.
const OUTSIDERS: u32 = 100;

/// One way to set the application up.
pub struct Variant {
    store: &'static str,
    layout: &'static str,
    heap_mb: u32,
}

/// For each store, the layout and the heap that suit it.
pub const VARIANTS: [Variant; 2] = [
    Variant { store: "rocksdb", layout: "rows", heap_mb: 256 },
    Variant { store: "memory", layout: "lists", heap_mb: 1_500 },
];

/// Those that they were chosen from.
pub const OTHER_VARIANTS: [Variant; 4] = [
    Variant { store: "rocksdb", layout: "lists", heap_mb: 256 },
    Variant { store: "rocksdb", layout: "rows", heap_mb: 1_000 },
    Variant { store: "memory", layout: "lists", heap_mb: 3_000 },
    Variant { store: "memory", layout: "rows", heap_mb: 4_000 },
];

impl fmt::Display for Variant {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Streams, {}, {}, {} MB", self.store, self.layout, self.heap_mb)
    }
}

pub struct Measured {
    pub load_seconds: f64,
    /// For each backlog.
    pub events_per_second: Vec<f64>,
    pub peak_mb: f64,
}

/// The running application. It is ended with this.
struct Application(Child);

impl Application {
    fn start(variant: &Variant, loaded: &Loaded) -> Self {
        let tools = variable("ELIGD_TOOLS");
        let classes =
            format!("{tools}/streams/classes:{tools}/streams/libs/*:{tools}/clients/java/*");
        let kafka = &loaded.site.kafka;
        let mut java = Command::new("java");
        java.arg(format!("-Xmx{}m", variant.heap_mb))
            .args(["-XX:+UseParallelGC", "-XX:+UseTransparentHugePages"])
            .args(["-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", &classes, "Baseline"])
            .args([&kafka.brokers, &kafka.prefix])
            .arg(loaded.site.folder.path().join("state"))
            .args([variant.store, variant.layout]);
        Self(java.spawn().unwrap())
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Each backlog is timed as eligd's are: from thawing until the last command, less `settle`.
pub fn measure(variant: &Variant, campus: Campus, rounds: usize) -> Measured {
    let loaded = Loaded::new(campus);
    let (arrivals, _listening) = listen(&loaded.site.kafka);
    let settle = Duration::from_millis(SETTLE_MS);
    let mut stream = Stream::new(campus);

    // Their commands show that the campus has been read.
    let group = protected_groups().start;
    let subjects = campus.subjects..campus.subjects + OUTSIDERS;
    let outsiders: BTreeSet<_> = subjects.map(|subject| (group, subject)).collect();
    let add = |&(group, subject): &(u32, u32)| Event::Member { added: true, group, subject };
    loaded.feed.send_all(outsiders.iter().map(add));
    stream.expected.extend(outsiders);
    let began = Instant::now();
    let application = Application::start(variant, &loaded);
    let load_seconds = (expect_exactly(&arrivals, &stream.expected) - began - settle).as_secs_f64();

    let mut events_per_second = Vec::new();
    for _ in 0..rounds {
        // RocksDB goes on compacting for a while, which is left out of its time.
        pause(5_000);
        signal(&application.0, "STOP");
        loaded.feed.send_all((0..BACKLOG).map(|_| stream.event()));
        let began = Instant::now();
        signal(&application.0, "CONT");
        let took = expect_exactly(&arrivals, &stream.expected) - began - settle;
        events_per_second.push(BACKLOG as f64 / took.as_secs_f64());
    }
    Measured { load_seconds, events_per_second, peak_mb: megabytes(application.0.id(), "VmHWM") }
}
