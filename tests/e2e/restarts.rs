//! Checkpoints, ownership, and logs that no longer continue what was read.

use crate::support::*;

/// The events of one kind that the instance has counted.
fn counted(instance: &Instance, kind: &str) -> f64 {
    instance.metric(&format!("eligd_events_total{{kind=\"{kind}\""))
}

/// Returns once all that the instance has read is in its metrics. The sentinel is a row of a
/// snapshot that was never begun, which is counted apart and changes nothing.
fn wait_for_metrics(site: &Site, instance: &Instance) {
    let before = counted(instance, "snapshot");
    let mut sentinel = group("sentinel");
    sentinel["snapshotId"] = "never begun".into();
    site.send(&[sentinel]);
    until("the sentinel to be counted", || counted(instance, "snapshot") > before);
}

fn events_read(site: &Site, instance: &Instance) -> f64 {
    wait_for_metrics(site, instance);
    counted(instance, "membership") + counted(instance, "structure")
}

#[test]
fn a_restart_replays_only_the_tail_and_damage_falls_back_step_by_step() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&ids(0..50)));
    let instance = site.start();
    instance.wait_for_rounds_of_checkpoints(1);
    site.send(&ids(50..60).iter().map(|id| add("ref:employee", id)).collect::<Vec<_>>());
    until("the events to be read", || events_read(&site, &instance) == 114.0);
    instance.stop();

    site.send(&[remove("ref:employee", "u0")]);
    let instance = site.start();
    site.expect(&["app:wiki u0 published"]);
    assert_eq!(events_read(&site, &instance), 1.0);
    instance.stop();

    let newest = "serial = (SELECT MAX(serial) FROM checkpoints AS own WHERE own.partition_number = checkpoints.partition_number)";
    site.send(&[remove("ref:employee", "u1")]);
    site.sql(&format!(
        "UPDATE checkpoints SET body = substr(body, 1, length(body) - 1) WHERE {newest}"
    ));
    let instance = site.start();
    assert_has(&instance.log(), "passing over a checkpoint: it is damaged");
    assert!(events_read(&site, &instance) <= 2.0);
    instance.stop();

    site.sql("UPDATE checkpoints SET body = x'00'");
    let instance = site.start();
    assert_eq!(events_read(&site, &instance), 116.0);
    site.expect(&["app:wiki u0 published", "app:wiki u1 published"]);
    instance.stop();

    site.sql("UPDATE checkpoints SET body = x'00'");
    site.configure(&format!("start = 'snapshot'\n{EMPLOYEE}"));
    let _instance = site.spawn();
    site.wait_for_obstacle("no whole snapshot");
}

#[test]
fn a_sqlite_file_has_one_instance_and_is_free_as_soon_as_that_dies() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let first = site.start();
    assert_has(&site.run(&["run"]).error(), "another eligd is running on the SQLite file");
    drop(first);
    let _second = site.spawn();
    site.send(&[remove("ref:employee", "u0")]);
    site.expect(&["app:wiki u0 published"]);
}

#[test]
fn instances_hold_only_their_own_partitions_and_hand_them_over() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&ids(0..100)));
    let first = site.start();
    assert_eq!(first.metric("eligd_index_memberships"), 201.0);
    let second = site.spawn();
    site.wait_for_owners(&[&first, &second]);
    let shares = [&first, &second].map(|it| it.metric("eligd_index_memberships"));
    assert!(
        shares[0] + shares[1] == 201.0 && shares.iter().all(|&share| share > 0.0),
        "{shares:?}"
    );

    first.stop();
    site.wait_for_owners(&[&second]);
    assert_eq!(second.metric("eligd_index_memberships"), 201.0);
    wait_for_metrics(&site, &second);
    assert_eq!(counted(&second, "membership"), 0.0, "a hand-over needs no replay");
}

#[test]
fn it_waits_for_servers_that_are_away_and_still_stops_on_sigterm() {
    let away = format!("127.0.0.1:{}", free_port());
    for config in [
        format!("kafka.brokers = '{away}'"),
        format!("database.url = 'postgres://eligd:hunter2@{away}/eligd'"),
    ] {
        let port = free_port();
        let site = Site::new(
            Kafka::shared(),
            None,
            &format!("http.listen = '127.0.0.1:{port}'\n{config}"),
        );
        let log = site.folder.path().join("log");
        let mut child =
            site.command(&["run"]).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
        let status = |path: &str| {
            reqwest::blocking::get(format!("http://127.0.0.1:{port}{path}"))
                .ok()
                .map(|it| it.status().as_u16())
        };
        until("a complaint", || std::fs::read_to_string(&log).unwrap().contains("connecting"));
        assert_eq!((status("/healthz"), status("/readyz")), (Some(200), Some(503)));
        until("the cause to be listed", || {
            let answer = reqwest::blocking::get(format!("http://127.0.0.1:{port}/readyz")).unwrap();
            answer.json::<Value>().unwrap()["blocked"][0]["work"] == "connecting"
        });
        instance::signal(&child, "TERM");
        assert!(child.wait().unwrap().success());
        assert!(!std::fs::read_to_string(&log).unwrap().contains("hunter2"));
    }
}

#[test]
fn a_recreated_or_repartitioned_topic_stops_removals_until_a_snapshot() {
    let truth = [campus(&["u0", "u1"]), vec![add("app:wiki", "outsider")]].concat();

    // Recreated while eligd is down, and already longer than the old one.
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0", "u1"]));
    site.start().stop();
    site.kafka.delete("memberships");
    site.kafka.create(&[("memberships", Site::PARTITIONS)]);
    let refill = ids(100..200)
        .into_iter()
        .map(|id| add("club", &id))
        .chain([add("app:wiki", "u0"), add("app:wiki", "u1")]);
    site.kafka.with("client.id", "fresh").send(&refill.collect::<Vec<_>>());
    let instance = site.spawn();
    site.wait_for_obstacle("the topic was recreated");
    until("all partitions to notice", || {
        ["u0", "u1"]
            .iter()
            .all(|id| instance.check("app:wiki", id).to_string().contains("recreated"))
    });
    assert!(site.cases().is_empty());
    site.snapshot(&truth, &[]).ok();
    site.expect(&["app:wiki outsider published"]);

    // Repartitioned under a running instance, with a case open.
    site.kafka.grow("memberships", 7);
    site.wait_for_obstacle("partition count changed");
    assert_eq!(instance.verdict("app:wiki", "outsider"), "unknown");
    site.snapshot(&truth, &[]).ok();
    site.kafka
        .with("client.id", "fresh")
        .send(&[remove("app:wiki", "outsider"), remove("ref:employee", "u1")]);
    until("the open case to be found on its new partition", || {
        let summary = site.summary();
        summary.contains(&"app:wiki outsider confirmed".into())
            && summary.contains(&"app:wiki u1 published".into())
    });
}

#[test]
fn a_topic_that_is_recreated_and_refilled_while_eligd_is_paused_is_noticed() {
    for (topic, partitions) in [("structure", 1), ("memberships", Site::PARTITIONS)] {
        let site = Site::sqlite(EMPLOYEE);
        site.send(&campus(&["moves"]));
        let instance = site.start();
        site.quiesce();
        instance.signal("STOP");
        site.kafka.delete(topic);
        site.kafka.create(&[(topic, partitions)]);
        site.kafka.renew_producer();
        // What makes the move safe lies before the offsets that eligd had reached.
        site.send(&[nest("ref:employee", "ref:staff"), add("ref:staff", "moves")]);
        site.send(&ids(0..200).iter().map(|id| group(id)).collect::<Vec<_>>());
        site.send(&ids(0..400).iter().map(|id| add("club", id)).collect::<Vec<_>>());
        site.send(&[remove("ref:employee", "moves")]);
        pause(1_000);
        instance.signal("CONT");
        site.wait_for_obstacle("the topic was recreated");
        assert!(site.cases().is_empty());
    }
}

#[test]
fn partitions_that_are_added_in_the_middle_of_a_move_remove_nobody() {
    let site = Site::sqlite(&format!("settle = '3s'\nfailsafe.enable = false\n{EMPLOYEE}"));
    let movers = ids(0..40);
    site.send(&campus(&movers));
    let instance = site.start();
    site.send(&movers.iter().map(|id| remove("ref:employee", id)).collect::<Vec<_>>());
    until("the moves to be read", || instance.verdict("app:wiki", "u39") == "vetoed");
    // It wakes when their waits are over, and finds nothing new on the partitions that it knows.
    instance.signal("STOP");
    site.kafka.grow("memberships", 16);
    site.send(&movers.iter().map(|id| add("ref:employee", id)).collect::<Vec<_>>());
    pause(3_000);
    instance.signal("CONT");
    site.wait_for_obstacle("partition count changed");
    assert!(site.cases().is_empty());
}

#[test]
fn events_lost_to_retention_stop_removals_until_a_snapshot() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    site.start().stop();
    site.send(&[add("ref:employee", "hired")]);
    site.kafka.expire("memberships", Site::PARTITIONS);
    site.send(&[add("app:wiki", "hired")]);

    let instance = site.spawn();
    site.wait_for_obstacle("no longer holds every event");
    assert_eq!(instance.verdict("app:wiki", "hired"), "unknown");
    site.snapshot(&[campus(&["u0", "hired"]), vec![add("app:wiki", "outsider")]].concat(), &[])
        .ok();
    site.expect(&["app:wiki outsider published"]);
}

#[test]
fn every_partition_is_saved_even_when_all_are_always_due() {
    let site = Site::sqlite(&format!("checkpoint_every = '100ms'\n{EMPLOYEE}"));
    site.send(&campus(&ids(0..50)));
    let _instance = site.start();
    let kafka = site.kafka.clone();
    let _traffic = kafka::Background::repeat(move || {
        kafka.send(&ids(0..50).iter().map(|id| add("club", id)).collect::<Vec<_>>());
    });
    // Late enough for the checkpoints that come with being complete to be behind us.
    pause(3_000);
    let since = jiff::Timestamp::now().as_millisecond();
    let saved = format!(
        "SELECT COUNT(DISTINCT partition_number) FROM checkpoints WHERE partition_number >= 0 AND taken_at > {since}"
    );
    until("a checkpoint of each partition", || site.sql(&saved) == [Site::PARTITIONS.to_string()]);
}

const WATCHING_TITLES: &str = "remove_on_leaving_folder = 'ref:title'";

fn campus_with_a_title() -> Vec<Value> {
    [campus(&["u0"]), vec![group("ref:title:a"), add("ref:title:a", "u0")]].concat()
}

#[track_caller]
fn assert_finds_a_job_change_after_a_crash(site: &Site, instance: Instance) {
    drop(instance);
    site.send(&[remove("ref:title:a", "u0")]);
    let _instance = site.start();
    site.expect(&["app:wiki u0 published"]);
}

#[test]
fn the_first_checkpoints_are_enough_to_find_a_job_change_after_a_crash() {
    let site = Site::sqlite(&format!("settle = '5s'\n{EMPLOYEE}{WATCHING_TITLES}"));
    site.send(&campus_with_a_title());
    let instance = site.start();
    instance.wait_for_rounds_of_checkpoints(1);
    assert_finds_a_job_change_after_a_crash(&site, instance);
}

#[test]
fn a_reload_that_begins_to_watch_for_job_changes_is_followed_by_checkpoints() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus_with_a_title());
    let instance = site.start();
    instance.wait_for_rounds_of_checkpoints(1);
    site.configure(&format!("{EMPLOYEE}{WATCHING_TITLES}"));
    instance.signal("HUP");
    instance.wait_for_rounds_of_checkpoints(2);
    assert_finds_a_job_change_after_a_crash(&site, instance);
}
