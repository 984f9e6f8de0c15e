//! The main job: events in, recorded commands out.

use crate::support::kafka::Background;
use crate::support::*;

#[test]
fn a_removal_is_commanded_confirmed_and_on_record() {
    let site = Site::postgres(EMPLOYEE);
    let instance = site.start();
    let mut events = campus(&["stays", "zoë"]);
    let described = json!({ "source": "ldap", "id": "leaves", "description": "Described Leaver" });
    events.push(json!({ "memberAdded": { "group": "app:wiki", "subject": described } }));
    events.push(remove("ref:employee", "zoë"));
    site.send(&events);

    let records = site.wait_for_cases("published", 2);
    let (commands, _registry) = (site.kafka.commands(), site.kafka.obey());
    site.expect(&["app:wiki leaves confirmed", "app:wiki zoë confirmed"]);
    for record in &records {
        let command = commands.iter().find(|command| command["id"] == record["id"]).unwrap();
        let target = json!({ "groupId": "app:wiki", "groupName": "app:wiki", "subject": record["subject"], "requirements": ["employee"] });
        assert_eq!(command["remove"], target);
        assert_eq!(record["reason"], "not a member of ref:employee");
    }
    let columns = "removed_from, description, eligibility_group, attribute_name, config_id, engine";
    assert_eq!(
        site.sql(&format!("SELECT {columns} FROM eligd_removals WHERE the_timestamp > now() - interval '1 hour' ORDER BY 2")),
        [
            "app:wiki|Described Leaver|ref:employee|etc:employee|employee|changeLog",
            "app:wiki|ldap/zoë|ref:employee|etc:employee|employee|changeLog"
        ]
    );
    assert_eq!(instance.metric("eligd_removals_total"), 2.0);
    instance.stop();
}

#[test]
fn a_move_an_assignment_and_an_ineligible_add_take_effect_at_once() {
    let site = Site::sqlite(EMPLOYEE);
    let saved = |name: &str| json!({ "groupSaved": { "id": "g1", "name": name } });
    site.send(
        &[
            campus(&["u0"]),
            vec![saved("club:chess"), group("club:go"), add("g1", "u1"), add("club:go", "u2")],
        ]
        .concat(),
    );
    let (_instance, _registry) = (site.start(), site.kafka.obey());
    site.quiesce();
    assert!(site.cases().is_empty());

    site.send(&[
        saved("app:games:chess"),
        assign_group("etc:employee", "club:go"),
        add("app:wiki", "u3"),
    ]);
    site.expect(&["app:games:chess u1 confirmed", "club:go u2 confirmed", "app:wiki u3 confirmed"]);
    let only = |filter: &[&str]| {
        let found = site.list(&[&["removals"], filter].concat());
        assert_eq!(found.len(), 1, "{filter:?}");
        found[0].clone()
    };
    assert_eq!(only(&["--group", "g1"])["position"]["topic"], "structure");
    assert_eq!(
        only(&["--subject", "ldap/u3", "--since", "1h", "--state", "confirmed"])["position"]["topic"],
        "memberships"
    );
    assert_eq!(only(&["--subject", "u2", "--requirement", "employee"])["group"], "club:go");
    assert!(site.list(&["removals", "--until", "1h"]).is_empty());
    assert_has(
        &site.run(&["removals", "--requirement", "employe"]).stderr,
        "did you mean employee?",
    );
    assert_eq!(site.sql("SELECT description FROM eligd_removals WHERE removed_from = 'club:go' AND the_timestamp LIKE '2%Z'"), ["ldap/u2"]);
}

#[test]
fn skew_between_the_topics_removes_nobody_in_either_direction() {
    let site = Site::sqlite(&format!("settle = '4s'\n{EMPLOYEE}"));
    let structure = [group("ref:staff"), group("ref:temp"), nest("ref:employee", "ref:temp")];
    let members = [add("ref:staff", "a"), add("ref:temp", "b"), add("app:wiki", "b")];
    site.send(&[&campus(&["a"])[..], &structure, &members].concat());
    let instance = site.start();
    let see_violation =
        |id: &str| until("the passing violation", || instance.verdict("app:wiki", id) == "vetoed");

    // The registry nested first, and the structure topic is late.
    site.send(&[remove("ref:employee", "a")]);
    see_violation("a");
    pause(500);
    site.send(&[nest("ref:employee", "ref:staff")]);
    // The registry added first, and the membership topic is late.
    site.send(&[unnest("ref:employee", "ref:temp")]);
    see_violation("b");
    pause(500);
    site.send(&[add("ref:employee", "b")]);

    site.quiesce();
    assert_eq!(site.summary(), [""; 0]);
}

#[test]
fn a_leaver_is_removed_while_both_topics_stay_busy() {
    let site = Site::sqlite(&format!("settle = '1s'\n{EMPLOYEE}"));
    site.send(&[campus(&["leaver"]), vec![group("ref:temp"), add("ref:temp", "t")]].concat());
    let _instance = site.start();
    let (kafka, mut round) = (site.kafka.clone(), 0);
    // The churn goes right through the population, and never pauses for as long as `settle`.
    let _churn = Background::repeat(move || {
        round += 1;
        let link = if round % 2 == 0 { nest } else { unnest };
        let hires = ids(round * 8..round * 8 + 8).into_iter().map(|id| add("ref:employee", &id));
        let structure = [
            link("ref:employee", "ref:temp"),
            group(&format!("app:new{round}")),
            group("app:wiki"),
        ];
        kafka.send(&hires.chain(structure).collect::<Vec<_>>());
        pause(20);
    });
    site.send(&[remove("ref:employee", "leaver")]);
    site.expect(&["app:wiki leaver published"]);
}

#[test]
fn an_unconfirmed_command_is_repeated_with_its_id_and_a_returning_member_gets_a_new_one() {
    let site = Site::sqlite(&format!("resend_after = '200ms'\n{EMPLOYEE}"));
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "u1")]].concat());
    let instance = site.start();
    let commands = wait_for("repeats", || Some(site.kafka.commands()).filter(|it| it.len() >= 3));
    for command in &commands {
        assert!(["id", "at", "remove"].iter().all(|key| command[key] == commands[0][key]));
    }
    let expiry = |command: &Value| text(&command["expiresAt"]).parse::<jiff::Timestamp>().unwrap();
    assert!(expiry(&commands[2]) > expiry(&commands[0]), "each resend renews the expiry");

    instance.stop();
    site.send(&[remove("app:wiki", "u1"), add("app:wiki", "u1")]);
    let _instance = site.start();
    site.expect(&["app:wiki u1 confirmed", "app:wiki u1 published"]);

    site.send(&[add("ref:employee", "u1")]);
    site.expect(&["app:wiki u1 cancelled", "app:wiki u1 confirmed"]);
    // The registry may still carry out what it was sent, and the record must then say so.
    site.send(&[remove("app:wiki", "u1")]);
    site.expect(&["app:wiki u1 confirmed", "app:wiki u1 confirmed"]);
}

#[test]
fn a_reload_takes_new_requirements_and_a_bad_file_leaves_the_old() {
    let site = Site::sqlite("log.format = 'json'");
    site.send(&[campus(&["u0", "u2"]), vec![add("app:wiki", "u1")]].concat());
    let instance = site.start();
    site.configure(&format!("log.format = 'json'\n{EMPLOYEE}"));
    instance.signal("HUP");
    site.expect(&["app:wiki u1 published"]);

    let good = std::fs::read(site.folder.path().join("eligd.toml")).unwrap();
    site.write("eligd.toml", "[requirement.employee]\natribute = 'x'");
    instance.signal("HUP");
    instance.wait_for_log(
        "eligd.toml, line 2: requirement.employee.atribute: unknown key; did you mean attribute?",
    );
    assert_eq!(instance.metric("eligd_config_reload_successful"), 0.0);
    site.write("eligd.toml", good);
    site.send(&[remove("ref:employee", "u2")]);
    site.expect(&["app:wiki u1 published", "app:wiki u2 published"]);
    for line in instance.log().lines() {
        assert!(serde_json::from_str::<Value>(line).unwrap()["message"].is_string());
    }
}

#[test]
fn a_broken_requirement_removes_nobody_and_says_so() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let instance = site.start();
    site.send(&[json!({ "groupSaved": { "name": "ref:employee", "disabled": true } })]);
    instance.wait_for_log("no live group is named ref:employee");
    assert_eq!(instance.metric("eligd_requirement_broken"), 1.0);
    assert_eq!(instance.verdict("app:wiki", "stranger"), "allowed");
    assert_has(&site.run(&["status"]).ok(), "broken: no live group");
    let notices = wait_for("a notice", || {
        Some(site.kafka.read::<pb::Notification>("notifications")).filter(|it| !it.is_empty())
    });
    assert_eq!(notices[0]["kind"], "brokenRequirement");

    site.send(&[group("ref:employee")]);
    site.quiesce();
    assert!(site.cases().is_empty());
}

#[test]
fn pruning_takes_closed_cases_and_leaves_open_ones() {
    let site = Site::sqlite(EMPLOYEE);
    site.send(
        &[
            campus(&["u0"]),
            vec![add("app:wiki", "old"), add("app:wiki", "recent"), add("app:wiki", "open")],
        ]
        .concat(),
    );
    let instance = site.start();
    site.wait_for_cases("published", 3);
    site.send(&[remove("app:wiki", "old"), remove("app:wiki", "recent")]);
    site.wait_for_cases("confirmed", 2);
    instance.stop();
    let ago = 91 * 86_400_000_i64;
    site.sql(&format!(
        "UPDATE cases SET at = at - {ago}, closed_at = closed_at - {ago} WHERE subject_id <> 'recent'; \
         INSERT INTO runs (id, kind, status, started_at, ended_at) VALUES ('old', 'judge', 'succeeded', 1, 2)"
    ));
    let _instance = site.start();
    site.expect(&["app:wiki open published", "app:wiki recent confirmed"]);
    until("the old run to go", || site.list(&["runs", "--id", "old"]).is_empty());
}

#[test]
fn publish_sends_a_whole_file_or_nothing() {
    let site = Site::sqlite(EMPLOYEE);
    let events = [campus(&ids(0..20)), vec![remove("ref:employee", "u7")]].concat();
    site.write("bad.jsonl", lines(&events) + "{\"memberAdded\":{\"group\":\"g\"}}\n");
    assert_has(
        &site.run(&["publish", "bad.jsonl"]).error(),
        "bad.jsonl, line 46: subject is missing",
    );
    assert!(site.kafka.read::<pb::Event>("structure").is_empty());

    let file = std::fs::File::open(site.write("good.jsonl", lines(&events))).unwrap();
    Output::of(site.command(&["publish", "-"]).stdin(file)).ok();
    let instance = site.start();
    site.expect(&["app:wiki u7 published"]);
    assert_eq!(instance.metric("eligd_rejects_total"), 0.0);
}

#[test]
fn a_changed_subject_id_is_followed_on_every_instance() {
    let site = Site::postgres(&format!("{EMPLOYEE}grace = '14d'"));
    site.send(&campus(&["stays", "leaves"]));
    let _instances = site.start_all::<2>();
    let terms = ["--requirement", "employee", "--reason", "a visitor", "--expires", "30d"];
    site.run(&[&["exemptions", "add", "ldap/guest"], &terms[..]].concat()).ok();
    site.send(&[add("app:wiki", "guest"), remove("ref:employee", "leaves")]);
    let before = site.wait_for_cases("grace", 1).remove(0);

    let changed = |id: &str| {
        let present = format!("new-{id}");
        let change = json!({ "former": subject(id), "present": subject(&present) });
        [json!({ "subjectChanged": change }), add("app:wiki", &present)]
    };
    site.write("changes.jsonl", lines(&[changed("guest"), changed("leaves")].concat()));
    site.run(&["publish", "changes.jsonl"]).ok();
    site.quiesce();
    site.expect(&["app:wiki leaves cancelled", "app:wiki new-leaves grace"]);
    assert_eq!(site.cases()[0]["deadline"], before["deadline"]);

    let history =
        [campus(&["stays"]), vec![add("app:wiki", "guest")], changed("guest").into()].concat();
    site.write("history.jsonl", lines(&history));
    let planned = site.list(&["plan", "history.jsonl"]);
    assert_eq!(
        planned.iter().map(|it| text(&it["subject"]["id"])).collect::<Vec<_>>(),
        ["new-guest"]
    );
    assert_has(&site.snapshot(&history, &[]).error(), "an export cannot hold subjectChanged");
}
