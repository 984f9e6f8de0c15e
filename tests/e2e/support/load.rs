//! A steady stream of leavers and movers, and the check that exactly the leavers were removed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use super::kafka::Background;
use super::*;

const PEOPLE: usize = 6_000;

pub struct Load {
    sending: Background,
    /// `app:wiki ID` for each who has left.
    leavers: Arc<Mutex<Vec<String>>>,
}

impl Load {
    /// Publishes the campus that the load works on. Everyone is in the department `ref:a`.
    pub fn prepare(site: &Site) {
        let mut events = campus(&["u0"; 0]);
        for department in ["ref:a", "ref:b"] {
            events.extend([group(department), nest("ref:employee", department)]);
        }
        for id in ids(0..PEOPLE) {
            events.extend([add("ref:a", &id), add("app:wiki", &id)]);
        }
        site.send(&events);
    }

    /// In each round, one leaves, one moves by membership, and one moves through a new nesting.
    pub fn start(site: &Site, rest_ms: u64) -> Self {
        let (kafka, leavers) = (site.kafka.clone(), Arc::new(Mutex::new(Vec::new())));
        let (left, mut next) = (leavers.clone(), 0);
        let sending = Background::repeat(move || {
            if let [leaver, mover, nested] = &ids(next..(next + 3).min(PEOPLE))[..] {
                let team = format!("ref:team{next}");
                kafka.send(&[remove("ref:a", leaver), add("ref:b", mover), add(&team, nested)]);
                kafka.send(&[
                    nest("ref:employee", &team),
                    remove("ref:a", mover),
                    remove("ref:a", nested),
                ]);
                left.lock().unwrap().push(format!("app:wiki {leaver}"));
                next += 3;
            }
            let guests = ids(0..20).into_iter().map(|id| add("club", &format!("guest/{id}")));
            kafka.send(&guests.collect::<Vec<_>>());
            pause(rest_ms);
        });
        Self { sending, leavers }
    }

    /// Stops, and checks that no removal was wrong, missed or doubled. A registry must be
    /// obeying the commands. Returns the number of removals.
    pub fn finish(self, site: &Site) -> usize {
        drop(self.sending);
        let mut expected = self.leavers.lock().unwrap().clone();
        site.expect(&expected.iter().map(|pair| format!("{pair} confirmed")).collect::<Vec<_>>());
        expected.sort();
        let mut removed = site.kafka.removed();
        removed.retain(|pair| !pair.starts_with("app:wiki sentinel"));
        assert_eq!(removed, expected);

        let mut recorded = BTreeMap::new();
        for case in site.list(&["removals"]) {
            recorded.insert(case["id"].to_string(), case["subject"].to_string());
        }
        let mut commanded = BTreeSet::new();
        for command in site.kafka.commands() {
            commanded.insert((command["id"].to_string(), command["remove"]["subject"].to_string()));
        }
        assert!(commanded.into_iter().eq(recorded), "each command has the id of its record");
        expected.len()
    }
}
