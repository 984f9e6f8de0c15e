//! Three processes on Apache Kafka and PostgreSQL, under load, while everything fails in turn.

use crate::support::load::Load;
use crate::support::*;

#[test]
fn no_removal_is_wrong_missed_or_doubled_through_kills_freezes_and_restarts() {
    let (broker, postgres) = (Server::start("kafka"), Server::start("postgres"));
    let config = format!(
        "settle = '1s'\ncheckpoint_every = '3s'\nresend_after = '2s'\nfailsafe.enable = false\n{EMPLOYEE}"
    );
    let site = Site::new(Kafka::on(&broker), Some(Database::on(&postgres.address)), &config);
    site.kafka.create_all(6);
    Load::prepare(&site);
    let [first, second, third] = site.start_all();
    let _registry = site.kafka.obey();
    let load = Load::start(&site, 40);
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

    println!("{} removals", load.finish(&site));
}
