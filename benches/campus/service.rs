//! The real `eligd run` on a loaded campus, and what can be read off it from outside.

use std::time::Instant;

use crate::common::wait;
use crate::support::{Database, Instance, Kafka, Site, pause};
use crate::topics::{Feed, PARTITIONS};
use crate::workload::{Campus, Event, configuration};

pub const SETTLE_MS: u64 = 1_000;
/// The allocator gives freed memory back over ten seconds.
pub const RETURN_MS: u64 = 12_000;

pub struct Loaded {
    pub campus: Campus,
    pub site: Site,
    pub feed: Feed,
}

impl Loaded {
    pub fn new(campus: Campus) -> Self {
        let site = Site::new(Kafka::shared(), Some(Database::new()), "");
        site.kafka.create_all(PARTITIONS);
        let loaded = Self { campus, feed: Feed::new(&site.kafka, campus.groups), site };
        loaded.configure("");
        loaded.feed.send_all(campus.structure().map(|change| Event::Structure(change.into())));
        loaded.feed.send_all(campus.load());
        loaded
    }

    /// The failsafe does all its work, with limits that the stream's departures stay under.
    /// Nothing confirms the commands, so they are not sent again.
    pub fn configure(&self, more: &str) {
        self.site.configure(&format!(
            "settle = '{SETTLE_MS}ms'\nresend_after = '1h'\n{more}\nfailsafe.max_removals = 90000\n\
             failsafe.max_group_percent = 90\nkafka.properties.'session.timeout.ms' = 30000\n{}",
            configuration()
        ));
    }

    /// Returns the time from launch until it is ready.
    pub fn start(&self) -> (Instance, f64) {
        let began = Instant::now();
        let instance = self.site.spawn();
        wait("eligd to be ready", || instance.is_ready());
        (instance, began.elapsed().as_secs_f64())
    }

    /// Starts on the whole log, and returns once the first checkpoints are stored and it is at rest.
    pub fn start_cold(&self) -> (Instance, f64) {
        let (instance, seconds) = self.start();
        assert_eq!(instance.metric("eligd_index_memberships"), self.campus.memberships() as f64);
        wait("the checkpoints", || {
            instance.metric("eligd_checkpoints_total") > f64::from(PARTITIONS)
        });
        pause(RETURN_MS);
        (instance, seconds)
    }

    /// Reloads, which judges the whole index afresh. Returns the milliseconds that this took.
    pub fn reload(&self, instance: &Instance, more: &str) -> f64 {
        let times = || {
            instance
                .log()
                .split("judge_ms=")
                .skip(1)
                .map(|it| it.lines().next().unwrap().parse().unwrap())
                .collect::<Vec<f64>>()
        };
        let before = times().len();
        self.configure(more);
        instance.signal("HUP");
        wait("the reload", || times().len() > before);
        times()[before]
    }
}
