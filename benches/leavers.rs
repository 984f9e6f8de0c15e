//! Times the removal of 2,000 leavers from one group on a real Grouper: by eligd, and then by Grouper's
//! own feature. Run it with `scripts/bench grouper`.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/grouper/server.rs"]
mod server;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/e2e/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use self::server::Grouper;
use self::support::*;

const LEAVERS: usize = 2_000;
const STAYERS: usize = 100;
const GIVE_UP_AFTER: Duration = Duration::from_secs(1_800);

/// Puts everyone in the population and in the wiki.
fn hire(grouper: &mut Grouper) {
    let everyone = format!("*(0..<{}).collect {{ 'u' + it }}", LEAVERS + STAYERS);
    grouper
        .run(&format!("join('ref:employee', {everyone}); join('app:wiki', {everyone}); catchUp()"));
}

/// The time runs from the start of the job that logs the leavers, until the last has left the wiki.
/// `then` is a script to run after that job.
fn time_removals(grouper: &mut Grouper, by: &str, then: &str) {
    grouper.run(&format!("leave('ref:employee', *(0..<{LEAVERS}).collect {{ 'u' + it }})"));
    let began = Instant::now();
    grouper.run("writeChangeLog()");
    let logged = began.elapsed().as_secs_f64();
    grouper.run(then);
    while grouper.members("app:wiki").len() > STAYERS {
        assert!(began.elapsed() < GIVE_UP_AFTER, "{by} has not removed them all");
        pause(250);
    }
    let all = began.elapsed().as_secs_f64();
    assert_eq!(grouper.members("app:wiki"), grouper.members("ref:employee"));
    println!("{by}: {all:.1} s, of which Grouper took {logged:.1} s to log the leavers");
}

fn main() {
    let mut grouper = Grouper::start();
    grouper.run("catchUp(); make('ref:employee', 'app:wiki'); markFolder('app', 'etc:employee')");
    hire(&mut grouper);
    let settings =
        format!("start = 'snapshot'\nsettle = '1s'\nfailsafe.enable = false\n{EMPLOYEE}");
    let site = Site::postgres(&(settings + &grouper.tables("")));
    let instance = site.spawn();
    instance.wait_for_log("following Grouper's change log");
    site.run(&["snapshot"]).ok();
    site.wait_for_owners(&[&instance]);
    time_removals(&mut grouper, "eligd", "0");
    instance.stop();

    // Second, so that it has the warmer virtual machine. The consumer's first run finds the log's end.
    hire(&mut grouper);
    let keys =
        ["uiKey = employee", "attributeName = etc:employee", "requireGroupName = ref:employee"];
    let lines = keys.map(|key| format!("grouper.membershipRequirement.employee.{key}\n")).concat();
    let consumer = "runJob('CHANGE_LOG_consumer_membershipRequire')";
    grouper.run(&format!("set({lines:?}); {consumer}"));
    time_removals(&mut grouper, "Grouper's own feature", consumer);
}
