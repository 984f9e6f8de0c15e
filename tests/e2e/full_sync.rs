//! Snapshots, their sources, and the run log.

use crate::support::site::sql;
use crate::support::*;

fn last_run(site: &Site) -> Value {
    site.list(&["runs", "--kind", "snapshot"]).remove(0)
}

fn now() -> String {
    jiff::Timestamp::now().to_string()
}

fn stamped(mut event: Value) -> Value {
    event["at"] = json!(now());
    event
}

#[test]
fn nobody_is_removed_before_the_first_snapshot_and_a_later_one_repairs_lost_events() {
    let site = Site::postgres(&format!("start = 'snapshot'\n{EMPLOYEE}"));
    let truth = [campus(&ids(0..10)), vec![add("app:wiki", "outsider")]].concat();
    site.send(&truth);
    let instances = [site.spawn(), site.spawn()];
    site.wait_for_obstacle("no whole snapshot has been applied yet");
    assert!(instances.iter().any(|it| !it.is_ready()));
    assert_eq!(instances[0].verdict("app:wiki", "outsider"), "unknown");
    assert!(site.cases().is_empty());

    site.snapshot(&truth, &[]).ok();
    site.wait_for_owners(&instances.each_ref());
    assert_eq!(site.wait_for_cases("published", 1)[0]["engine"], "fullDaemon");

    // Lost: a departure, a hire, a group, and the confirmation of that removal.
    let lost = [
        remove("ref:employee", "u3"),
        add("ref:employee", "hired"),
        group("club"),
        remove("app:wiki", "outsider"),
        add("unsaved", "u1"),
    ];
    let report = site.snapshot(&[&truth[..], &lost].concat(), &[]).ok();
    assert_has(&report, "Repaired: 3 added, 0 updated, 2 deleted, 1 unresolvable.\nRemoved: 1.");
    site.expect(&["app:wiki outsider confirmed", "app:wiki u3 published"]);
    let run = last_run(&site);
    assert_eq!((&run["status"], &run["total"]), (&json!("succeeded"), &json!(25)));
    assert_eq!(site.list(&["removals", "--run", text(&run["id"])])[0]["subject"]["id"], "u3");
    assert_eq!(instances[1].metric("eligd_snapshot_drift"), 5.0);
}

#[test]
fn a_live_change_after_the_export_wins_and_an_earlier_one_loses() {
    let site = Site::sqlite(EMPLOYEE);
    let base = [campus(&["left", "rehired"]), vec![group("ref:staff"), add("ref:staff", "nested")]]
        .concat();
    site.send(&base.iter().cloned().map(stamped).collect::<Vec<_>>());
    let _instance = site.start();
    site.write(
        "export.jsonl",
        lines(
            &[&base[..], &[remove("ref:employee", "left"), remove("ref:employee", "rehired")]]
                .concat(),
        ),
    );
    pause(5);
    let exported = now();
    site.send(
        &[
            add("ref:employee", "rehired"),
            nest("ref:employee", "ref:staff"),
            add("app:wiki", "nested"),
        ]
        .map(stamped),
    );

    assert_has(&site.run(&["snapshot", "export.jsonl"]).error(), "needs --as-of");
    assert_has(
        &site.run(&["snapshot", "export.jsonl", "--as-of", "4d"]).error(),
        "snapshot.max_age",
    );
    site.run(&["snapshot", "export.jsonl", "--as-of", &exported]).ok();
    site.quiesce();
    assert_eq!(site.summary(), ["app:wiki left published"]);
    assert_has(
        &site.run(&["snapshot", "export.jsonl", "--as-of", "1h"]).error(),
        "too old to merge",
    );
    assert_has(
        &site.run(&["snapshot", "export.jsonl", "--as-of", "2999-01-01"]).error(),
        "in the future",
    );
}

#[test]
fn a_snapshot_that_is_empty_shrunk_cut_short_or_overlapping_is_not_applied() {
    let site = Site::sqlite(EMPLOYEE);
    let whole = campus(&ids(0..10));
    let instance = site.start();
    site.snapshot(&whole, &[]).ok();
    // Applied, each of these would take u9 out of the population.
    let shrunk = [campus(&ids(0..5)), vec![add("app:wiki", "u9")]].concat();

    assert_has(&site.snapshot(&[], &["--force"]).error(), "the snapshot is empty");
    assert_has(
        &site.snapshot(&shrunk, &[]).error(),
        "12 memberships where the last had 21, over 30% fewer",
    );
    assert_eq!(last_run(&site)["status"], "failed");
    site.write("cut.jsonl", lines(&shrunk) + "{\"memberAdded\":{\"gro");
    assert_has(
        &site.run(&["snapshot", "cut.jsonl", "--as-of", "now", "--force"]).error(),
        "cut.jsonl, line 16",
    );

    // Reading a pipe that nobody writes to keeps a snapshot open.
    let mut stuck = site
        .command(&["snapshot", "-", "--as-of", "now"])
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    until("the first to begin", || last_run(&site)["status"] == "sending");
    assert_has(&site.snapshot(&shrunk, &["--force"]).error(), "would overlap another");
    let unfinished = last_run(&site)["id"].clone();
    stuck.kill().unwrap();
    stuck.wait().unwrap();
    assert_eq!(instance.verdict("app:wiki", "u9"), "allowed");
    assert!(site.cases().is_empty());

    until("the dead job's lease to lapse", || site.snapshot(&shrunk, &["--force"]).success);
    site.expect(&["app:wiki u9 published"]);
    assert_has(text(&site.list(&["runs", "--id", text(&unfinished)])[0]["message"]), "cut short");
}

#[test]
fn a_publisher_can_send_a_snapshot_itself_and_a_miscount_leaves_the_partition_incomplete() {
    let site = Site::sqlite(&format!("start = 'snapshot'\n{EMPLOYEE}"));
    let instance = site.spawn();
    let send = |id: &str, missing: usize| {
        let everywhere = |marker: &dyn Fn(&str, i32) -> Value| {
            for (topic, partition) in
                (0..Site::PARTITIONS).map(|it| ("memberships", it)).chain([("structure", 0)])
            {
                site.kafka.send_raw(
                    topic,
                    Some(partition),
                    "",
                    Some(&Kafka::record(&marker(topic, partition)).2),
                );
            }
        };
        everywhere(&|_, _| json!({ "snapshotBegun": { "id": id } }));
        let mut rows = [campus(&["u0"]), vec![add("app:wiki", "u1")]].concat();
        rows.iter_mut().for_each(|row| row["snapshotId"] = json!(id));
        site.send(&rows[..rows.len() - missing]);
        everywhere(&|topic, partition| {
            let records = rows.iter().map(Kafka::record);
            let own = records.filter(|(it, key, _)| {
                *it == topic && (topic == "structure" || Site::partition_of(key) == partition)
            });
            json!({ "snapshotEnded": { "id": id, "rows": own.count() } })
        });
        site.send(&[json!({ "snapshotCommitted": { "id": id, "memberships": 4, "groups": 2 } })]);
    };
    send("short", 1);
    site.wait_for_obstacle("missing or cut short");
    assert_eq!(instance.verdict("app:wiki", "u1"), "unknown");
    send("whole", 0);
    site.expect(&["app:wiki u1 published"]);
    until("the run to end", || site.list(&["runs", "--id", "whole"])[0]["status"] == "succeeded");
    assert_eq!(site.list(&["runs", "--status", "failed"])[0]["id"], "short");
}

#[test]
fn a_csv_export_replaces_the_tables_that_it_has_and_no_others() {
    let site = Site::sqlite(&format!(
        "snapshot = {{ file = 'export', as_of_file = 'as-of' }}\n{EMPLOYEE}"
    ));
    let instance = site.start();
    let groups = "id,name,types,composite,left,right\n1,ref:employee,,complement,2,3\n2,ref:all,loader,,,\n\
                  3,ref:leave,,,,\n4,app:wiki,manual,,,\n5,app:fed,loader,,,\n6,ref:staff,,,,\n";
    let members = "group,source,id\n6,ldap,u0\n6,ldap,u1\n6,ldap,u2\n3,ldap,u1\n4,ldap,u0\n4,ldap,u1\n4,ldap,u2\n5,ldap,u9\n";
    for (name, content) in [
        ("groups", groups),
        ("memberships", members),
        ("nesting", "parent,child\n2,6"),
        ("assignments", "attribute,folder\netc:employee,app"),
    ] {
        site.write(&format!("export/{name}.csv"), content);
    }
    site.write("as-of", now());
    site.run(&["snapshot"]).ok();
    site.expect(&["app:wiki u1 published"]);

    site.write("members.csv", members.replace("6,ldap,u2", "app:new,ldap,u0"));
    site.run(&["snapshot", "members.csv", "--as-of", "now"]).ok();
    site.expect(&["app:wiki u1 published", "app:wiki u2 published"]);
    assert_eq!(instance.verdict("app:new", "u9"), "vetoed");

    // Without groups and nesting, the composite, the types and the nesting must all stay.
    site.kafka.send_raw("structure", None, "", Some(b"junk"));
    site.wait_for_obstacle("in doubt");
    site.write("part/memberships.csv", members);
    site.write("part/assignments.csv", "attribute,group\netc:employee,4\netc:employee,5");
    site.run(&["snapshot", "part", "--as-of", "now", "--no-wait"]).ok();
    until("the assignments to be replaced", || instance.verdict("app:new", "u9") == "allowed");
    let planned = site.list(&["plan"]);
    assert_eq!(planned.iter().map(|it| text(&it["subject"]["id"])).collect::<Vec<_>>(), ["u1"]);
    assert_eq!(site.list(&["doubts"]).len(), 1, "the bad record may have been a nesting");

    site.write("names.csv", members.replace("6,ldap", "ref:staff,ldap"));
    assert_has(
        &site.run(&["snapshot", "names.csv", "--as-of", "now"]).error(),
        "in place of that group's id",
    );
    site.write("export/memberships.csv", members.replace("6,ldap", "ref:staff,ldap"));
    assert_has(&site.run(&["plan", "export"]).error(), "line 2: ref:staff is a group's name");
}

#[test]
fn a_sql_source_is_read_only_and_its_position_makes_late_events_repeats() {
    let source = Database::new();
    sql(
        &source.url,
        "CREATE TABLE m (g text, id int, flat bool); CREATE TABLE g (name text, types text[]); \
        INSERT INTO g VALUES ('ref:employee', '{}'), ('app:wiki', '{manual}'), ('app:fed', '{manual,loader}'); \
        INSERT INTO m VALUES ('ref:employee', 1, true), ('app:wiki', 1, false), ('app:wiki', 2, false), ('app:fed', 3, false)",
    );
    let config = |memberships: &str| {
        format!(
            "{EMPLOYEE}[snapshot.sql]\nurl = '{}'\nmemberships = \"{memberships}\"\ngroups = 'SELECT * FROM g'\n\
             assignments = \"SELECT 'etc:employee' AS attribute, 'app' AS folder\"\n\
             position = \"SELECT 'hr' AS publisher, 40 AS sequence\"",
            source.url
        )
    };
    let site = Site::postgres(&config("DELETE FROM m RETURNING g"));
    let _instance = site.start();
    assert_has(&site.run(&["snapshot"]).error(), "read-only transaction");
    site.configure(&config("SELECT g AS group_id, 'ldap' AS source, id, flat AS derived FROM m"));
    site.run(&["snapshot"]).ok();
    site.expect(&["app:wiki 2 published"]);

    let late = |id: &str, sequence: u32| json!({ "memberAdded": add("app:wiki", id)["memberAdded"], "publisher": "hr", "sequence": sequence });
    site.send(&[late("covered", 40), late("newer", 41)]);
    site.quiesce();
    site.expect(&["app:wiki 2 published", "app:wiki newer published"]);
}

#[test]
fn with_the_change_log_off_only_the_scheduled_sync_removes_and_once_across_instances() {
    let config = |schedule: &str| {
        format!("change_log_enable = false\nsnapshot.schedule = '{schedule}'\n{EMPLOYEE}")
    };
    let site = Site::postgres(&config("off"));
    let instances: [_; 2] = site.start_all();
    site.send(&[campus(&["u0", "u1"]), vec![remove("ref:employee", "u1")]].concat());
    assert_eq!(site.list(&["plan"]).len(), 1);
    assert_has(&site.run(&["status"]).ok(), "only a full sync removes");
    site.quiesce_without_cases();
    assert!(site.cases().is_empty());

    site.configure(&config("*/5 * * * * *"));
    instances.iter().for_each(|instance| instance.signal("HUP"));
    assert_eq!(site.wait_for_cases("published", 1)[0]["engine"], "fullDaemon");
    let runs = wait_for("three runs", || {
        Some(site.list(&["runs", "--kind", "judge", "--status", "succeeded"]))
            .filter(|it| it.len() >= 3)
    });
    let began =
        |run: &Value| text(&run["startedAt"]).parse::<jiff::Timestamp>().unwrap().as_second() / 5;
    assert!(runs.windows(2).all(|pair| began(&pair[0]) != began(&pair[1])), "{runs:?}");

    let stream = site.list(&["runs", "--kind", "stream", "--since", "1h"]);
    let sum = |key: &str| stream.iter().map(|run| run[key].as_i64().unwrap()).sum::<i64>();
    // The sentinels came in three rounds.
    let sentinels = 3 * i64::from(Site::PARTITIONS);
    assert_eq!(
        ["total", "added", "updated", "deleted", "unresolvable"].map(sum),
        [9 + sentinels, 5 + sentinels, 3, 1, 0]
    );
}

#[test]
fn a_member_whom_a_snapshot_still_shows_after_repeated_sends_gets_a_new_command() {
    let site = Site::sqlite(&format!("resend_after = '200ms'\n{EMPLOYEE}"));
    let events = [campus(&["u0"]), vec![add("app:wiki", "u1")]].concat();
    site.send(&events);
    let instance = site.start();
    until("a repeat", || site.kafka.commands().len() >= 2);
    site.snapshot(&events, &[]).ok();
    site.expect(&["app:wiki u1 cancelled", "app:wiki u1 published"]);
    assert_eq!(site.kafka.removed(), ["app:wiki u1", "app:wiki u1"]);

    // The later command is cancelled too, but carried out, and only a snapshot tells of that.
    site.send(&[add("ref:employee", "u1")]);
    site.wait_for_cases("cancelled", 2);
    instance.stop();
    let _instance = site.start();
    site.snapshot(&[campus(&["u0"]), vec![add("ref:employee", "u1")]].concat(), &[]).ok();
    site.expect(&["app:wiki u1 cancelled", "app:wiki u1 confirmed"]);
}

#[test]
fn a_paced_snapshot_is_spread_over_time() {
    let site = Site::sqlite(&format!("snapshot.max_rows_per_second = 1000\n{EMPLOYEE}"));
    let _instance = site.start();
    site.snapshot(&campus(&ids(0..1_500)), &[]).ok();
    let run = last_run(&site);
    assert_eq!((&run["status"], &run["total"]), (&json!("succeeded"), &json!(3_003)));
    assert!(run["getMs"].as_u64().unwrap() >= 3_000, "{run}");
}
