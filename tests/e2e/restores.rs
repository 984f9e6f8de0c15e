//! A database that goes back, and two sites that share what they must not.

use std::process::Command;

use crate::support::*;

const WENT_BACK: &str = "the database has gone back";

fn exempt(site: &Site, id: &str) {
    let subject = format!("ldap/{id}");
    let reason = ["--reason", "A guest", "--expires", "30d"];
    site.run(&[&["exemptions", "add", &subject, "--group", "app:wiki"][..], &reason].concat()).ok();
}

fn leave(site: &Site, ids: &[&str]) {
    site.send(&ids.iter().map(|id| remove("ref:employee", id)).collect::<Vec<_>>());
}

fn delete_sqlite_file(site: &Site) {
    for name in ["eligd.db", "eligd.db-wal", "eligd.db-shm"] {
        std::fs::remove_file(site.folder.path().join(name)).ok();
    }
}

/// Takes a backup as the manual does, and returns the way to restore it.
fn back_up(site: &Site) -> impl Fn() {
    let is_sqlite = site.database_url.starts_with("sqlite:");
    let backup = site.folder.path().join("backup");
    if is_sqlite {
        site.sql(&format!("VACUUM INTO '{}'", backup.display()));
    } else {
        Output::of(
            Command::new("pg_dump")
                .args(["--format=custom", "--file"])
                .arg(&backup)
                .arg(&site.database_url),
        )
        .ok();
    }
    move || {
        if is_sqlite {
            delete_sqlite_file(site);
            std::fs::copy(&backup, site.folder.path().join("eligd.db")).unwrap();
        } else {
            let flags = ["--clean", "--create", "--dbname", &variable("ELIGD_TEST_POSTGRES")];
            Output::of(Command::new("pg_restore").args(flags).arg(&backup)).ok();
        }
    }
}

/// Waits until the commands have been recovered and the site runs again. Returns the doubt's cause.
fn wait_for_recovery(site: &Site) -> String {
    site.wait_for_obstacle("the record has every command");
    site.quiesce_without_cases();
    let cause = text(&site.status()["doubt"]).to_owned();
    assert_has(&cause, WENT_BACK);
    cause
}

#[test]
fn a_lost_database_removes_nobody_until_a_person_has_looked() {
    let site = Site::sqlite(&format!("start = 'snapshot'\nfailsafe.max_removals = 2\n{EMPLOYEE}"));
    let instance = site.spawn();
    site.wait_for_obstacle("no whole snapshot");
    site.snapshot(&campus(&ids(0..6)), &[]).ok();
    exempt(&site, "u0");
    leave(&site, &["u0", "u1", "u2", "u3"]);
    let hold = site.wait_for_cases("held", 3)[0]["hold"].clone();
    site.run(&["holds", "reject", text(&hold)]).ok();
    instance.stop();

    delete_sqlite_file(&site);
    site.configure(&format!("start = 'snapshot'\n{EMPLOYEE}"));
    let instance = site.spawn();
    let cause = wait_for_recovery(&site);
    assert_has(&cause, "1 change to exemptions at ");
    assert_has(&cause, "1 change to holds at ");
    assert_has(&instance.log(), WENT_BACK);
    assert_eq!(instance.metric("eligd_doubts{scope=\"everyone\""), 1.0);

    // Neither a restart nor a snapshot ends it.
    instance.stop();
    let instance = site.start();
    let rows = [campus(&["u4", "u5"]), vec![add("app:wiki", "u0"), add("app:wiki", "u1")]].concat();
    site.snapshot(&rows, &["--force", "--no-wait"]).ok();
    wait_for_recovery(&site);
    assert_eq!(site.kafka.removed(), [""; 0]);

    exempt(&site, "u0");
    site.run(&["doubts", "clear", "database"]).ok();
    site.expect(&["app:wiki u1 published"]);

    // A replay meets the same tokens, which a person has now accepted as lost.
    instance.stop();
    site.sql("DELETE FROM checkpoints");
    let _instance = site.start();
    site.quiesce();
    assert_eq!(site.status()["doubt"], Value::Null);
}

#[test]
fn a_restore_brings_the_commands_back_and_never_repeats_an_id() {
    for site in [Site::sqlite(EMPLOYEE), Site::postgres(EMPLOYEE)] {
        site.send(&campus(&ids(0..5)));
        let _registry = site.kafka.obey();
        let instance = site.start();
        let restore = back_up(&site);
        leave(&site, &["u0", "u1"]);
        site.wait_for_cases("confirmed", 2);
        site.run(&["rollback", "--subject", "ldap/u0", "--yes"]).ok();
        until("the restore", || {
            site.kafka.commands().iter().any(|command| command.get("restore").is_some())
        });
        instance.stop();

        restore();
        leave(&site, &["u2", "u3"]);
        let _instance = site.spawn();
        assert_has(&wait_for_recovery(&site), "3 of them recovered");
        assert_eq!(site.summary(), ["app:wiki u0 restored", "app:wiki u1 published"]);

        site.run(&["doubts", "clear", "database"]).ok();
        site.wait_for_cases("confirmed", 2);
        site.quiesce();
        let mut removed = site.kafka.removed();
        removed.retain(|pair| !pair.contains("sentinel"));
        assert_eq!(removed, ["app:wiki u0", "app:wiki u1", "app:wiki u2", "app:wiki u3"]);
    }
}

#[test]
fn a_rollback_is_recovered_even_if_kafka_no_longer_has_its_removal() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "guest")]].concat());
    let registry = site.kafka.obey();
    let instance = site.start();
    site.wait_for_cases("confirmed", 1);
    drop(registry);
    site.kafka.expire("commands", 2);
    site.run(&["rollback", "--subject", "guest", "--yes"]).ok();
    until("the restore", || site.sql("SELECT channel FROM outbox").is_empty());
    instance.stop();

    delete_sqlite_file(&site);
    site.send(&[add("app:wiki", "guest")]);
    let _instance = site.spawn();
    wait_for_recovery(&site);
    site.run(&["doubts", "clear", "database"]).ok();
    site.quiesce();
    assert_eq!(site.summary(), ["app:wiki guest restored"]);
}

#[test]
fn a_backup_that_lacks_nothing_raises_no_doubt() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0", "u1"]));
    let instance = site.start();
    exempt(&site, "u0");
    instance.stop();
    back_up(&site)();
    leave(&site, &["u0", "u1"]);
    let _instance = site.start();
    site.expect(&["app:wiki u1 published"]);
}

#[test]
fn a_failover_to_a_copy_that_lacks_an_exemption_is_noticed_while_running() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0", "u1", "u2"]));
    let instance = site.start();
    // The structure topic must not be the one to tell.
    site.kafka.set("structure", "max.message.bytes", "130");
    let restore = back_up(&site);
    exempt(&site, "u0");
    leave(&site, &["u0"]);
    until("the exemption to be loaded", || instance.verdict("app:wiki", "u0") == "allowed");
    site.quiesce_without_cases();

    instance.signal("STOP");
    site.sql("SELECT COUNT(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()");
    restore();
    // This brings the count of changes back to the number that the instance has seen.
    site.sql("UPDATE site SET version = version + 1");
    leave(&site, &["u1"]);
    instance.signal("CONT");
    assert_has(&wait_for_recovery(&site), "it lacks its latest writes");
    assert_eq!(site.kafka.removed(), [""; 0]);
}

#[test]
fn a_second_site_on_the_same_database_is_refused_by_name() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0", "u1"]));
    let instance = site.start();
    let second = Site::sqlite(&format!("database.url = {:?}\n{EMPLOYEE}", site.database_url));
    let error = second.run(&["run"]).error();
    assert_has(&error, &format!("the eligd at {} is using this database", instance.url));
    leave(&site, &["u1"]);
    site.expect(&["app:wiki u1 published"]);
    assert!(!instance.log().contains("reloading"));
}

#[test]
fn a_trial_on_the_same_topics_is_refused_until_it_has_its_own_group() {
    for protocol in ["classic", "consumer"] {
        let config = format!("kafka.properties.'group.protocol' = '{protocol}'\n{EMPLOYEE}");
        let site = Site::sqlite(&config);
        site.send(&campus(&["u0", "u1"]));
        let instance = site.start();
        site.kafka.wait_for_committed_offsets();
        let trial = Site::new(site.kafka.clone(), None, &format!("mode = 'read_only'\n{config}"));
        let refused = trial.spawn();
        let cause = format!("the consumer group {} is in use", site.kafka.prefix);
        until("the refusal", || trial.status()["blocked"].to_string().contains(&cause));
        refused.stop();

        let group = format!("kafka.properties.'group.id' = '{}-trial'", site.kafka.prefix);
        trial.configure(&format!("mode = 'read_only'\n{group}\n{config}"));
        let _trial_instance = trial.start();
        leave(&site, &["u1"]);
        trial.expect(&["app:wiki u1 observed"]);
        site.quiesce();
        assert_eq!(site.summary(), ["app:wiki u1 published"]);
        assert!(!instance.log().contains("handed over"));
    }
}

#[test]
fn a_move_to_another_cluster_keeps_the_record_and_waits_for_a_snapshot() {
    let mut site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0", "u1", "u2"]));
    let registry = site.kafka.obey();
    let instance = site.start();
    exempt(&site, "u0");
    leave(&site, &["u0", "u1"]);
    site.wait_for_cases("confirmed", 1);
    instance.stop();
    drop(registry);

    let new_cluster = Server::start("kafka");
    site.kafka = Kafka::on(&new_cluster);
    site.configure(EMPLOYEE);
    site.run(&["validate"]).ok();
    let instance = site.spawn();
    site.wait_for_obstacle("run `eligd snapshot`");
    let strangers = ["u0", "outsider"].map(|id| add("app:wiki", id));
    site.snapshot(&[campus(&["u2"]), strangers.into()].concat(), &[]).ok();
    site.quiesce();
    site.expect(&["app:wiki outsider published", "app:wiki u1 confirmed"]);
    instance.stop();
}
