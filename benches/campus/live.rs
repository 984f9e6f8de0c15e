//! A running instance under the stream: throughput, latency, and a large approval.

use std::collections::HashMap;
use std::io::{BufWriter, Write};
use std::time::{Duration, Instant};

use crate::common::wait;
use crate::probes::{Probe, Spread};
use crate::service::{Loaded, SETTLE_MS};
use crate::support::instance::megabytes;
use crate::support::kafka::Background;
use crate::support::{Instance, json, pause, text};
use crate::topics::{Arrivals, Ends, bare_rate, expect_exactly, key, listen};
use crate::workload::*;

pub const BACKLOG: usize = 4_000_000;
const RATE: f64 = 10_000.0;
const HELD: u32 = 100_000;

pub struct Live<'a> {
    loaded: &'a Loaded,
    instance: &'a Instance,
    stream: Stream,
    arrivals: Arrivals,
    _listening: Background,
}

/// In milliseconds, but for `seconds`.
pub struct Latencies {
    /// From the event, less `settle`.
    pub commands: Spread,
    pub checks: Spread,
    pub echoes: Spread,
    pub seconds: f64,
}

pub struct Approval {
    /// From the approval until the ledger has them all as published.
    pub removals_per_second: f64,
    /// What the held cases added to the resident set.
    pub bytes_per_case: f64,
}

impl<'a> Live<'a> {
    pub fn new(loaded: &'a Loaded, instance: &'a Instance) -> Self {
        let (arrivals, listening) = listen(&loaded.site.kafka);
        Self {
            loaded,
            instance,
            stream: Stream::new(loaded.campus),
            arrivals,
            _listening: listening,
        }
    }

    fn verify(&self) -> Instant {
        expect_exactly(&self.arrivals, &self.stream.expected)
    }

    pub fn verified_commands(&self) -> usize {
        pause(2 * SETTLE_MS);
        self.verify();
        self.stream.expected.len()
    }

    /// Events a second for eligd and for a bare consumer, on one backlog. eligd is frozen while
    /// that builds up and while the other reads. It is timed until its last command, less the
    /// `settle` that it must wait.
    pub fn throughput(&mut self) -> (f64, f64) {
        let (kafka, from) = (&self.loaded.site.kafka, Ends::of(&self.loaded.site.kafka));
        self.instance.signal("STOP");
        self.loaded.feed.send_all((0..BACKLOG).map(|_| self.stream.event()));
        let began = Instant::now();
        self.instance.signal("CONT");
        let seconds = (self.verify() - began - Duration::from_millis(SETTLE_MS)).as_secs_f64();
        pause(1_000);
        self.instance.signal("STOP");
        let ceiling = bare_rate(kafka, &from);
        self.instance.signal("CONT");
        pause(2_000);
        (BACKLOG as f64 / seconds, ceiling)
    }

    /// Sends the stream at a steady rate, with checks beside it, for as long as `goes_on` says.
    pub fn latencies(&mut self, mut goes_on: impl FnMut(f64) -> bool) -> Latencies {
        let (checks, echoes) =
            (Probe::checks(self.loaded.campus, &self.instance.url), Probe::echoes());
        let (began, mut sent, mut leavers) = (Instant::now(), 0.0, HashMap::<_, Vec<_>>::new());
        while goes_on(began.elapsed().as_secs_f64()) {
            while sent < began.elapsed().as_secs_f64() * RATE {
                let (known, event) = (self.stream.expected.len(), self.stream.event());
                if let Event::Member { subject, .. } = event
                    && (self.stream.expected.len() > known || leavers.contains_key(&subject))
                {
                    leavers.entry(subject).or_default().push(Instant::now());
                }
                self.loaded.feed.send(event);
                sent += 1.0;
            }
            pause(1);
        }
        let seconds = began.elapsed().as_secs_f64();
        let (checks, echoes) = (checks.finish(), echoes.finish());
        self.verify();
        let arrivals = self.arrivals.lock().unwrap();
        // Any event about a leaver starts the wait again, so the last one in time for that counts.
        let waits = leavers.iter().map(|(&subject, events)| {
            let arrival = arrivals[&key(&(self.loaded.campus.groups_of(subject)[1], subject))];
            let quiet_at = events.iter().map(|&at| at + Duration::from_millis(SETTLE_MS));
            let waited = quiet_at.filter_map(|at| arrival.checked_duration_since(at)).min();
            waited.expect("a command came before settle had passed").as_secs_f64() * 1e3
        });
        Latencies { commands: Spread::of(waits.collect()), checks, echoes, seconds }
    }

    /// The same, while a snapshot of the whole campus is sent and applied.
    pub fn latencies_in_a_snapshot(&mut self, gives_way: bool) -> Latencies {
        let (campus, site) = (self.loaded.campus, &self.loaded.site);
        let mut file =
            BufWriter::new(std::fs::File::create(site.folder.path().join("members.csv")).unwrap());
        let ids: Vec<_> = (0..campus.groups).map(group_id).collect();
        writeln!(file, "group,source,id").unwrap();
        for event in campus.load() {
            if let Event::Member { group, subject, .. } = event
                && !(group < protected_groups().start
                    && self.stream.departed.contains(&subject)
                    && group == campus.groups_of(subject)[0])
            {
                writeln!(file, "{},ldap,{}", ids[group as usize], subject_id(subject)).unwrap();
            }
        }
        file.into_inner().unwrap().sync_all().unwrap();
        // The stream starts once the begin markers are out, since only then is the file current.
        let rows = || self.instance.metric("eligd_events_total{kind=\"snapshot\"");
        let before = rows();
        let mut job = site
            .command(&["snapshot", "members.csv", "--as-of", "now"])
            .env("ELIGD_SNAPSHOT__GIVE_WAY", gives_way.to_string())
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap();
        wait("the snapshot to begin", || rows() > before);
        let latencies = self.latencies(|_| job.try_wait().unwrap().is_none());
        assert!(job.wait().unwrap().success());
        latencies
    }

    /// Has a large group's members held, and approves their removal.
    pub fn approval(&mut self) -> Approval {
        let (campus, feed) = (self.loaded.campus, &self.loaded.feed);
        let (group, outsiders) = (campus.groups, campus.subjects..campus.subjects + HELD);
        feed.send_all(outsiders.clone().map(|subject| Event::Member {
            added: true,
            group,
            subject,
        }));
        pause(2 * SETTLE_MS);
        let megabytes_before = megabytes(self.instance.id(), "VmRSS");
        feed.send_all(
            [saved(group, "large:group".into()), assigned(0, "large".into())]
                .map(|it| Event::Structure(it.into())),
        );
        let holds =
            || self.instance.get("/v1/holds?state=open")["items"].as_array().unwrap().clone();
        wait("the hold", || {
            pause(500);
            holds().iter().map(|hold| hold["cases"].as_u64().unwrap()).sum::<u64>()
                == u64::from(HELD)
        });
        pause(2 * SETTLE_MS);
        let held_megabytes = megabytes(self.instance.id(), "VmRSS") - megabytes_before;
        self.stream.expected.extend(outsiders.map(|subject| (group, subject)));
        let (holds, began) = (holds(), Instant::now());
        for hold in holds {
            self.instance.post(
                &format!("/v1/holds/{}/approve", text(&hold["id"])),
                json!({ "revision": hold["revision"] }),
            );
        }
        wait("the commands", || self.arrivals.lock().unwrap().len() >= self.stream.expected.len());
        wait("the record", || {
            self.loaded.site.sql("SELECT COUNT(*) FROM outbox WHERE channel = 'commands'") == ["0"]
        });
        Approval {
            removals_per_second: f64::from(HELD) / began.elapsed().as_secs_f64(),
            bytes_per_case: held_megabytes * 1e6 / f64::from(HELD),
        }
    }
}
