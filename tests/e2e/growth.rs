//! What is stored once, what is let go, and what is refused before it takes memory. The times are in
//! the benchmark.

use reqwest::Method;

use crate::support::*;

#[test]
fn a_long_list_of_managers_is_stored_once_and_each_of_them_is_still_told() {
    for site in [Site::sqlite, Site::postgres] {
        let site = site(EMPLOYEE);
        site.send(&[campus(&ids(0..30)), vec![managed_group("app:wiki", 40)]].concat());
        let (instance, _registry) = (site.start(), site.kafka.obey());
        site.send(&ids(0..3).iter().map(|id| remove("ref:employee", id)).collect::<Vec<_>>());
        site.wait_for_cases("confirmed", 3);
        assert_eq!(site.sql("SELECT DISTINCT managers FROM cases"), ["[]"]);

        // Pruning, which a start begins with, leaves the list. The rollback reads it from there.
        site.sql("INSERT INTO manager_lists VALUES ('unused', '[]')");
        until("the notices", || site.sql("SELECT COUNT(*) FROM outbox") == ["0"]);
        instance.stop();
        let _instance = site.start();
        until("the pruning", || site.sql("SELECT COUNT(*) FROM manager_lists") == ["1"]);
        site.run(&["rollback", "--subject", "u0", "--yes"]).ok();
        let notices = wait_for("four notices", || {
            Some(site.kafka.read::<pb::Notification>("notifications")).filter(|all| all.len() == 4)
        });
        for notice in notices {
            let recipients = notice["recipients"].as_array().unwrap();
            assert_eq!((recipients.len(), text(&recipients[40]["email"])), (41, "m39@example.edu"));
        }
    }
}

#[test]
fn subjects_and_groups_that_are_gone_are_let_go_and_the_others_are_judged_as_before() {
    let site = Site::sqlite(&format!("log.level = 'debug'\n{EMPLOYEE}"));
    let mut events = Vec::new();
    for id in ids(100..6_100) {
        events.extend([group(&id), delete_group(&id)]);
    }
    for id in ids(100..6_100) {
        events.extend([add("guests", &id), remove("guests", &id)]);
    }
    let staying = [campus(&ids(0..20)), vec![add("app:wiki", "outsider")]].concat();
    site.send(&[events, staying.clone()].concat());
    let instance = site.start();
    site.expect(&["app:wiki outsider published"]);
    assert_eq!(instance.metric("eligd_index_subjects"), 6_022.0);

    site.snapshot(&staying, &[]).ok();
    // The last change on each partition is remembered, and with it perhaps its subject.
    until("the subjects to go", || instance.metric("eligd_index_subjects") <= 26.0);
    instance.wait_for_log("forgot unused subjects or groups partition=-1");
    site.send(&[remove("ref:employee", "u7"), remove("app:wiki", "outsider")]);
    site.expect(&["app:wiki outsider confirmed", "app:wiki u7 published"]);
    assert_eq!(
        [instance.verdict("app:wiki", "u8"), instance.verdict("app:wiki", "u100")],
        ["allowed", "vetoed"]
    );
}

#[test]
fn a_large_checkpoint_is_stored_in_pieces_and_is_loaded_only_whole() {
    for site in [Site::sqlite, Site::postgres] {
        let site = site(&format!("checkpoint_every = '1s'\n{EMPLOYEE}"));
        let long_name = |id: &String| group(&format!("club:{id}:{}", "x".repeat(1_000)));
        site.send(&[campus(&["u0"]), ids(0..300).iter().map(long_name).collect()].concat());
        let instance = site.start();
        let stored = "SELECT serial FROM checkpoints WHERE rest IS NOT NULL AND serial > 0";
        let mut serials = std::collections::BTreeSet::new();
        until("three checkpoints in pieces", || {
            site.send(&[group("club:other")]);
            serials.extend(site.sql(stored));
            serials.len() >= 3
        });
        until("the first one's pieces to go", || {
            site.sql("SELECT COUNT(DISTINCT rest) FROM checkpoint_pieces") == ["2"]
        });
        if site.database_url.starts_with("postgres") {
            let vacuums =
                "SELECT vacuum_count FROM pg_stat_user_tables WHERE relname = 'checkpoint_pieces'";
            until("eligd to free their room", || site.sql(vacuums) != ["0"]);
        }
        // Killed, so that no hand-over stores one more.
        drop(instance);

        let instance = site.start();
        assert_eq!(instance.metric("eligd_index_groups"), 303.0);
        assert!(!instance.log().contains("passing over"));
        drop(instance);
        site.sql("DELETE FROM checkpoint_pieces WHERE piece = 2");
        let instance = site.start();
        assert_has(&instance.log(), "passing over a checkpoint: it is damaged");
        assert_eq!(instance.metric("eligd_index_groups"), 303.0);
    }
}

#[test]
fn a_list_that_is_too_long_is_refused_at_its_limit_and_the_caller_hears_why() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let instance = site.start();
    let filter = |body: String| {
        let answer = instance.request(Method::POST, "/v1/filter").body(body).send().unwrap();
        (answer.status().as_u16(), answer.text().unwrap())
    };
    // What follows the limit is no JSON, so it cannot have been parsed.
    let body =
        format!(r#"{{"requirements":[{}{}"#, r#""employee","#.repeat(10_001), "?".repeat(8 << 20));
    let (status, answer) = filter(body);
    assert_eq!(status, 400);
    assert_has(&answer, "the list has over 10000 requirements; split it");

    let (status, answer) = filter("?".repeat((256 << 20) + 1));
    assert_eq!(status, 413);
    assert_has(&answer, "the body has over 256 MiB; split the list");

    let sound = json!({ "group": "app:wiki", "subjects": [subject("u0")] });
    assert_eq!(filter(format!("\u{feff}{sound}")).0, 200);
    for spoilt in [format!("{sound}x"), String::new(), r#"{"subjects":[1]}"#.into()] {
        assert_eq!(filter(spoilt).0, 400);
    }
}

#[test]
fn questions_about_more_people_than_one_slice_leave_nobody_out() {
    let site = Site::sqlite(&format!("mode = 'read_only'\n{EMPLOYEE}"));
    let people = ids(0..9_000);
    let mut events = campus(&["anchor"]);
    events.extend(people.iter().map(|id| add("club", id)));
    events.extend(people.iter().step_by(3).map(|id| add("ref:employee", id)));
    site.send(&[events, vec![group("club")]].concat());
    let instance = site.start();

    let assignments = json!([{ "requirement": "employee", "owner": { "group": "club" } }]);
    assert_eq!(instance.post("/v1/plan", json!({ "assignments": assignments }))["total"], 6_000);
    let subjects: Vec<_> = people.iter().map(|id| subject(id)).collect();
    let filtered =
        instance.post("/v1/filter", json!({ "requirements": ["employee"], "subjects": subjects }));
    assert_eq!(filtered["eligible"], json!(Vec::from_iter(subjects.iter().step_by(3))));
}

#[test]
fn while_an_earlier_release_owns_a_partition_managers_and_letters_are_stored_where_it_finds_them() {
    let site = Site::sqlite(&format!("{EMPLOYEE}{}", smtp(free_port(), "")));
    site.send(&[campus(&ids(0..30)), vec![managed_group("app:wiki", 40)]].concat());
    let _instance = site.start();
    // Its reports do not say that it reads split values.
    site.sql(
        "CREATE TRIGGER earlier AFTER UPDATE ON partitions WHEN NEW.number = 3 BEGIN \
         UPDATE partitions SET status = json_remove(status, '$.reads_split_values') WHERE number = 3; END",
    );
    site.send(&[remove("ref:employee", "u0")]);
    site.wait_for_cases("published", 1);
    assert_eq!(site.sql("SELECT json_array_length(managers) FROM cases"), ["40"]);
    let whole = "SELECT COUNT(*) FROM outbox WHERE recipient LIKE 'm%' AND messages <> '[]'";
    until("a letter for each manager", || site.sql(whole) == ["40"]);
}
