//! Three processes on Apache Kafka and PostgreSQL, under load, while everything fails in turn.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use crate::support::kafka::Background;
use crate::support::*;

const PEOPLE: usize = 6_000;

#[test]
fn no_removal_is_wrong_missed_or_doubled_through_kills_freezes_and_restarts() {
    let (broker, postgres) = (Server::start("kafka"), Server::start("postgres"));
    let config = format!(
        "settle = '1s'\ncheckpoint_every = '3s'\nresend_after = '2s'\nfailsafe.enable = false\n{EMPLOYEE}"
    );
    let site = Site::new(Kafka::apache(&broker), Some(Database::on(&postgres.address)), &config);
    site.kafka.create_all(6);
    let departments = [
        group("ref:a"),
        group("ref:b"),
        nest("ref:employee", "ref:a"),
        nest("ref:employee", "ref:b"),
    ];
    let people =
        ids(0..PEOPLE).into_iter().flat_map(|id| [add("ref:a", &id), add("app:wiki", &id)]);
    site.send(&[campus(&["u0"; 0]), departments.into(), people.collect()].concat());
    let [first, second, third] = site.start_all();
    let _registry = site.kafka.obey();

    // Each round, one leaves, one moves by membership, and one moves through a new nesting.
    let (kafka, leavers, mut next) = (site.kafka.clone(), Arc::new(Mutex::new(Vec::new())), 0);
    let left = leavers.clone();
    let load = Background::repeat(move || {
        if let [leaver, mover, nested] = &ids(next..(next + 3).min(PEOPLE))[..] {
            let team = format!("ref:team{next}");
            kafka.send(&[
                remove("ref:a", leaver),
                add("ref:b", mover),
                remove("ref:a", mover),
                add(&team, nested),
            ]);
            kafka.send(&[nest("ref:employee", &team), remove("ref:a", nested)]);
            left.lock().unwrap().push(format!("app:wiki {leaver}"));
            next += 3;
        }
        kafka.send(
            &ids(0..20).iter().map(|id| add("club", &format!("guest/{id}"))).collect::<Vec<_>>(),
        );
        pause(40);
    });
    let goes_on = |instances: &[&Instance]| {
        site.wait_for_owners(instances);
        let confirmed = || {
            site.sql("SELECT COUNT(*) FROM cases WHERE state = 'confirmed'")[0]
                .parse::<u32>()
                .unwrap()
        };
        let before = confirmed();
        until("removals to go on", || confirmed() > before + 10);
    };

    goes_on(&[&first, &second, &third]);
    drop(first);
    goes_on(&[&second, &third]);
    let first = site.spawn();
    goes_on(&[&first, &second, &third]);

    second.signal("STOP");
    goes_on(&[&first, &third]);
    pause(5_000);
    second.signal("CONT");
    goes_on(&[&first, &second, &third]);

    broker.kill();
    broker.restart();
    goes_on(&[&first, &second, &third]);
    postgres.kill();
    postgres.restart();
    goes_on(&[&first, &second, &third]);

    drop(load);
    let mut expected = leavers.lock().unwrap().clone();
    site.expect(&expected.iter().map(|it| format!("{it} confirmed")).collect::<Vec<_>>());
    expected.sort();
    assert_eq!(site.kafka.removed(), expected);
    let recorded: BTreeMap<_, _> =
        site.cases().iter().map(|it| (it["id"].to_string(), it["subject"].to_string())).collect();
    let commanded: BTreeSet<_> = site
        .kafka
        .commands()
        .iter()
        .map(|it| (it["id"].to_string(), it["remove"]["subject"].to_string()))
        .collect();
    assert!(commanded.into_iter().eq(recorded), "each command has the id of its record");
    println!("{} removals", expected.len());
}
