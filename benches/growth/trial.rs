//! The real `eligd run` on a site of its own, and what a job costs it.

use std::time::Instant;

use crate::common::wait;
use crate::support::instance::megabytes;
use crate::support::{Instance, Site, Value, pause};

/// What a job took.
#[derive(Default)]
pub struct Cost {
    /// Of eligd's own process.
    pub processor_seconds: f64,
    /// While eligd ran. It has the database's work in it, and each wait for `settle`.
    pub elapsed_seconds: f64,
}

pub struct Trial {
    // Before the site, so that it ends before its database does.
    pub instance: Instance,
    pub site: Site,
    cost: Cost,
}

impl Trial {
    /// Starts on these events. The failsafe does all its work, and holds nothing.
    pub fn start(requirements: &str, events: &[Value]) -> Self {
        let site = Site::postgres(&format!(
            "settle = '100ms'\nresend_after = '1h'\nkafka.properties.'session.timeout.ms' = 120000\n\
             failsafe.max_removals = 1000000\nfailsafe.max_group_percent = 100\n\
             failsafe.max_population_percent = 100\n{requirements}"
        ));
        site.send(events);
        let trial = Self { instance: site.start(), site, cost: Cost::default() };
        // For the first checkpoints.
        pause(1_500);
        trial
    }

    fn processor_seconds(&self) -> f64 {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.instance.id())).unwrap();
        // Its time in user and in kernel mode, in hundredths of a second.
        let ticks = stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap());
        ticks.sum::<f64>() / 100.0
    }

    /// Adds the time that `work` takes to the job's cost.
    pub fn time(&mut self, work: impl FnOnce(&Self)) {
        let (began, before) = (Instant::now(), self.processor_seconds());
        work(self);
        self.cost.elapsed_seconds += began.elapsed().as_secs_f64();
        self.cost.processor_seconds += self.processor_seconds() - before;
    }

    /// Times the work on a backlog of these events, until so many cases are open.
    pub fn time_events(&mut self, events: &[Value], open_cases: usize) {
        self.instance.signal("STOP");
        self.site.send(events);
        let ends = self.ends();
        self.time(|trial| {
            trial.instance.signal("CONT");
            trial.wait_until_reported(&ends);
            trial.wait_for_open_cases(open_cases);
        });
    }

    /// Sends events, and returns once eligd has read them.
    pub fn send(&self, events: &[Value]) {
        self.site.send(events);
        self.wait_until_reported(&self.ends());
    }

    /// Where the structure topic ends, and each partition of the other.
    fn ends(&self) -> (i64, Vec<i64>) {
        (self.site.kafka.ends("structure")[0], self.site.kafka.ends("memberships"))
    }

    /// Each query opens a connection, so many in a row would take the processor from eligd.
    fn poll(&self, sql: &str) -> Vec<String> {
        pause(40);
        self.site.sql(sql)
    }

    fn wait_until_reported(&self, (structure_end, ends): &(i64, Vec<i64>)) {
        let sql = "SELECT COALESCE(structure_offset, -1), status FROM partitions WHERE number >= 0 ORDER BY number";
        let has_reached = |(row, end): (&String, &i64)| {
            let (structure_offset, status) = row.split_once('|').unwrap();
            let position = status.parse::<Value>().unwrap()["position"].as_i64().unwrap();
            structure_offset.parse::<i64>().unwrap() >= *structure_end && position >= *end
        };
        wait("the events to be read", || self.poll(sql).iter().zip(ends).all(has_reached));
    }

    /// Also waits until their commands and notices are out.
    pub fn wait_for_open_cases(&self, count: usize) {
        let sql = "SELECT (SELECT COUNT(*) FROM cases WHERE open_pair IS NOT NULL), \
                   (SELECT COUNT(*) FROM outbox WHERE channel <> 'mail')";
        wait(&format!("{count} open cases"), || self.poll(sql) == [format!("{count}|0")]);
    }

    /// `VmRSS` for now, or `VmHWM` for the peak.
    pub fn megabytes(&self, key: &str) -> f64 {
        megabytes(self.instance.id(), key)
    }

    pub fn finish(self) -> Cost {
        self.cost
    }
}
