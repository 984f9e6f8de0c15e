//! eligd on three Kafka brokers that fail in turn. Run it with `scripts/test --test cluster`.
//!
//! It is a program of its own so that no other test competes with it for the machine.

mod brokers;
mod proxy;
#[allow(dead_code, unused_imports, reason = "shared with the end-to-end tests")]
#[path = "../e2e/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use self::brokers::Brokers;
use self::support::load::Load;
use self::support::*;

/// How long after an election every partition must be removing again.
const RECOVERY: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Freeze,
    CutOff,
}

#[test]
fn removals_stay_right_and_go_on_while_brokers_fail() {
    let brokers = Brokers::start();
    a_leader_that_cannot_commit_lets_nobody_be_removed(&brokers);

    let config = format!("settle = '1s'\nresend_after = '5s'\nfailsafe.enable = false\n{EMPLOYEE}");
    // Two instances under the classic protocol, on topics that eligd makes.
    let spread = brokers.site(&format!("kafka.partitions = {}\n{config}", Site::PARTITIONS));
    let spread_instances = spread.start_all::<2>();
    assert_eq!(brokers.replicas(&spread, "structure"), 3);
    assert_eq!(spread.kafka.setting("commands", "min.insync.replicas"), "2");
    assert!(!spread.run(&["validate"]).ok().contains("warning"));
    // One under the newer protocol, whose coordinator leads everything. No client of its own then
    // has a reason to talk to another broker.
    let gathered =
        brokers.site(&format!("kafka.properties.'group.protocol' = 'consumer'\n{config}"));
    let replicas = brokers.like_the_coordinator();
    brokers.create_topics(&gathered, |_| replicas);
    let gathered_instance = gathered.start();

    let sites = [&spread, &gathered];
    sites.into_iter().for_each(Load::prepare);
    let loads = sites.map(|site| Load::start(site, 250));
    let _registries = sites.map(|site| site.kafka.obey());
    let goes_on = |what: &str| {
        let elected_at = Instant::now();
        let sentinels = sites.map(Site::send_sentinels);
        let sent_after = elected_at.elapsed();
        for (site, sentinels) in sites.iter().zip(sentinels) {
            site.wait_for_commands_to(&sentinels);
        }
        let took = elected_at.elapsed();
        println!("{what}: sent after {sent_after:.1?}, removing again after {took:.1?}");
        assert!(took < RECOVERY, "{what}: removing again only after {took:?}");
    };

    for fault in [Fault::Kill, Fault::Freeze, Fault::CutOff] {
        for site in sites {
            let victim = brokers.leader(site, "structure");
            let role = if victim == brokers.coordinator() { ", the coordinator" } else { "" };
            brokers.inflict(fault, victim);
            goes_on(&format!("{fault:?} of broker {victim}{role}"));
            brokers.mend(fault, victim);
        }
    }

    // With one broker left, nothing can be written.
    brokers.stop(1);
    brokers.stop(2);
    until("the instance to say so", || {
        gathered_instance.verdict("app:wiki", "stranger") == "unknown"
            && gathered.status()["blocked"].to_string().contains("in-sync replicas")
    });
    assert!(!gathered_instance.is_ready());
    brokers.restart(&[1, 2]);
    goes_on("Back above the minimum of in-sync replicas");

    for broker in 1..=3 {
        brokers.stop(broker);
        goes_on(&format!("Restart of broker {broker}"));
        brokers.restart(&[broker]);
    }

    for (site, load) in sites.into_iter().zip(loads) {
        println!("{} removals", load.finish(site));
    }
    spread.wait_for_owners(&spread_instances.each_ref());
    gathered.wait_for_owners(&[&gathered_instance]);
}

fn a_leader_that_cannot_commit_lets_nobody_be_removed(brokers: &Brokers) {
    let site = brokers.site(EMPLOYEE);
    brokers.create_topics(&site, |topic| if topic == "structure" { [1, 2, 3] } else { [2, 3, 1] });
    site.send(&[campus(&["moves", "leaves"]), vec![add("ref:staff", "moves")]].concat());
    let instance = site.start();
    site.quiesce();

    // Until the election the structure's leader answers as ever, but it can vouch for nothing.
    brokers.cut_off(1);
    site.send(&[remove("ref:employee", "leaves")]);
    assert_eq!(instance.verdict("app:wiki", "stranger"), "unknown");
    assert!(site.cases().is_empty());

    // eligd sleeps through the election, and wakes with all its clients on the former leader.
    instance.signal("STOP");
    brokers.wait_until_dropped(1);
    site.kafka.renew_producer();
    site.send(&[nest("ref:employee", "ref:staff"), remove("ref:employee", "moves")]);
    instance.signal("CONT");
    site.quiesce();
    site.expect(&["app:wiki leaves published"]);
    assert_eq!(brokers.leader_according_to(1, &site, "structure"), 1, "it was not cut off");
    brokers.mend(Fault::CutOff, 1);
}
