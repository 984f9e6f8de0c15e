//! Grows each dimension of a site tenfold in turn, and measures what memory comes back.
//! Run it with `scripts/bench growth`. Arguments choose jobs by name. With none, all run.

#[path = "../common/mod.rs"]
mod common;
mod jobs;
mod memory;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/e2e/support/mod.rs"]
mod support;
mod trial;

use self::common::is_chosen;
use self::trial::Cost;

/// A job, and the smaller of its two sizes.
type Job = (&'static str, fn(usize) -> Cost, usize);

const JOBS: [Job; 9] = [
    ("groups", jobs::groups, 30_000),
    ("folders", jobs::folders, 5_000),
    ("nestings", jobs::nestings, 10_000),
    ("requirements", jobs::requirements, 200),
    ("exemptions", jobs::exemptions, 500),
    ("cases", jobs::open_cases, 5_000),
    ("managers", jobs::managers, 100),
    ("memberships", jobs::one_subjects_memberships, 3_000),
    ("record", jobs::record, 20_000),
];

const MEMORY: [(&str, fn()); 4] = [
    ("gone-subjects", memory::subjects_come_and_go),
    ("gone-groups", memory::groups_come_and_go),
    ("many-managers", memory::many_managers),
    ("long-list", memory::long_list),
];

fn main() {
    for (name, job, size) in JOBS {
        if !is_chosen(name) {
            continue;
        }
        let (small, large) = (job(size), job(10 * size));
        for (what, small, large) in [
            ("processor", small.processor_seconds, large.processor_seconds),
            ("elapsed", small.elapsed_seconds, large.elapsed_seconds),
        ] {
            let times = large / small;
            println!(
                "{name:<14}{size:>7} {what:<10}{small:>7.2} s, tenfold{large:>7.2} s:{times:>6.1} times"
            );
        }
    }
    for (name, measure) in MEMORY {
        if is_chosen(name) {
            measure();
        }
    }
}
