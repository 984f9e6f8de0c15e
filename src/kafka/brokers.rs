//! Which brokers a new client should start from.
//!
//! A broker that is cut off from its cluster goes on answering clients, with the leaders that it
//! last knew. A client that talks only to that broker never learns better. But the other brokers
//! stop listing it, and a client that starts from one of those never talks to it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A broker is avoided for this long after some answer last left it out.
const AVOID_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Brokers {
    /// The address of each broker in the latest answer, by its id.
    listed: BTreeMap<i32, String>,
    /// Every broker that was ever listed, and when an answer last left it out.
    left_out_at: BTreeMap<i32, Option<Instant>>,
    /// How often a broker has dropped out of the cluster.
    losses: u64,
}

impl Brokers {
    /// Takes the list of brokers from an answer. Returns the ids of those that are newly lost.
    pub fn take_answer(&mut self, listed: BTreeMap<i32, String>, now: Instant) -> Vec<i32> {
        let mut lost = Vec::new();
        for (&id, left_out_at) in &mut self.left_out_at {
            if !listed.contains_key(&id) {
                if !is_avoided(*left_out_at, now) {
                    lost.push(id);
                }
                *left_out_at = Some(now);
            }
        }
        for &id in listed.keys() {
            self.left_out_at.entry(id).or_default();
        }
        self.losses += lost.len() as u64;
        self.listed = listed;
        lost
    }

    pub fn losses(&self) -> u64 {
        self.losses
    }

    pub fn is_lost(&self, id: i32, now: Instant) -> bool {
        is_avoided(self.left_out_at.get(&id).copied().flatten(), now)
    }

    /// The value for `bootstrap.servers`.
    pub fn bootstrap(&self, configured: &str, now: Instant) -> String {
        let is_lost = |id: &i32| self.is_lost(*id, now);
        let mut addresses = Vec::new();
        for (id, address) in &self.listed {
            if !is_lost(id) {
                addresses.push(address.as_str());
            }
        }
        // A configured address may lead to any broker, so it is not used while one is lost.
        if addresses.is_empty() || !self.left_out_at.keys().any(is_lost) {
            addresses.insert(0, configured);
        }
        addresses.join(",")
    }
}

fn is_avoided(left_out_at: Option<Instant>, now: Instant) -> bool {
    left_out_at.is_some_and(|at| now < at + AVOID_FOR)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(ids: &[i32]) -> BTreeMap<i32, String> {
        ids.iter().map(|&id| (id, format!("b{id}"))).collect()
    }

    #[test]
    fn a_broker_that_another_leaves_out_is_avoided_whatever_it_says_itself() {
        let mut brokers = Brokers::default();
        let now = Instant::now();
        assert_eq!(brokers.bootstrap("given", now), "given");
        brokers.take_answer(answer(&[1, 2, 3]), now);
        assert_eq!(brokers.bootstrap("given", now), "given,b1,b2,b3");

        assert_eq!(brokers.take_answer(answer(&[1, 3]), now), [2]);
        brokers.take_answer(answer(&[1, 2, 3]), now);
        assert_eq!(brokers.bootstrap("given", now), "b1,b3");
        brokers.take_answer(answer(&[1, 3]), now);
        assert_eq!(brokers.losses(), 1);

        assert_eq!(brokers.bootstrap("given", now + AVOID_FOR), "given,b1,b3");
    }
}
