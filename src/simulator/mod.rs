//! Seeded tests of the real engine and ledger against a naive model of the registry.
//!
//! `SEED=n` runs one seed, and prints what happens in it. `SEEDS=n` runs that many, from
//! `FIRST_SEED` or else from zero.

mod auditor;
mod model;
mod properties;
mod scenario;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The program's own, which also makes a long run shorter.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// A long run goes on after a failure, but not after this many.
const MAX_FAILURES: usize = 10;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Runs `test` on every `stride`th seed from `first`. A failure prints its seed.
fn for_seeds(first: u64, stride: usize, count: u64, mut test: impl FnMut(u64)) {
    let seeds = match setting("SEED") {
        Some(seed) => seed..seed + 1,
        None => {
            let start = setting("FIRST_SEED").unwrap_or(0);
            start..start + setting("SEEDS").unwrap_or(count)
        }
    };
    let mut failed = Vec::new();
    for seed in seeds.filter(|seed| seed % stride as u64 == first) {
        if catch_unwind(AssertUnwindSafe(|| test(seed))).is_err() {
            eprintln!("failed with SEED={seed}");
            failed.push(seed);
        }
        if failed.len() == MAX_FAILURES {
            break;
        }
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

/// Seeds beyond the usual thousand that reach a rare path to a wrong or a missed removal.
#[test]
fn the_rare_seeds_hold() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    for seed in [7_815, 8_056, 8_271, 32_245, 40_709, 62_513, 71_676] {
        runtime.block_on(world::simulate(seed));
    }
}

#[test]
fn the_four_promises_hold_under_faults() {
    let shard = |first| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let mut seen = auditor::Seen::new();
        for_seeds(first, 2, 1_000, |seed| {
            for (what, count) in runtime.block_on(world::simulate(seed)) {
                *seen.entry(what).or_default() += count;
            }
        });
        seen
    };
    let shards = std::thread::scope(|scope| {
        [0, 1].map(|first| scope.spawn(move || shard(first))).map(|thread| thread.join())
    });
    let shards = shards.map(|ended| ended.unwrap_or_else(|panic| resume_unwind(panic)));
    println!("{shards:?}");
    if setting("SEED").is_some() {
        return;
    }
    // A simulator that never reaches a path proves nothing about it.
    for what in auditor::MUST_SEE {
        assert!(shards.iter().any(|seen| seen.contains_key(what)), "no seed reached {what:?}");
    }
}
