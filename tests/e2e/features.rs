//! Graces, read-only mode, the filters, job changes and loaders.

use crate::support::*;

fn requirement(id: &str, more: &str) -> String {
    format!("[requirement.{id}]\nattribute = 'etc:{id}'\nrequire_group = 'ref:employee'\n{more}\n")
}

fn time(value: &Value) -> i64 {
    text(value).parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

#[test]
fn a_grace_survives_restarts_and_rebalances_and_the_earliest_deadline_wins() {
    let site = Site::postgres(&format!(
        "{EMPLOYEE}grace = '1h'\n{}",
        requirement("short", "grace = '20s'")
    ));
    let lab = [group("app:lab"), assign_group("etc:short", "app:lab"), add("app:lab", "leaves")];
    site.send(&[&campus(&["leaves", "returns"])[..], &lab].concat());
    let first = site.start();
    site.send(&[remove("ref:employee", "leaves"), remove("ref:employee", "returns")]);
    let pending = site.wait_for_cases("grace", 3);
    let deadline = |cases: &[Value], group: &str| {
        let case = cases
            .iter()
            .find(|it| it["group"] == group && it["subject"]["id"] == "leaves")
            .unwrap();
        (time(&case["deadline"]), time(&case["at"]))
    };
    let ((short, began), (long, _)) =
        (deadline(&pending, "app:lab"), deadline(&pending, "app:wiki"));
    assert_eq!((short - began, long - began), (20_000, 3_600_000));
    assert_eq!(first.verdict("app:wiki", "leaves"), "vetoed");

    drop(first);
    let _instances: [_; 2] = site.start_all();
    site.send(&[add("ref:employee", "returns")]);
    site.expect(&[
        "app:lab leaves published",
        "app:wiki leaves grace",
        "app:wiki returns cancelled",
    ]);
    let cases = site.cases();
    assert!(deadline(&cases, "app:lab").1 >= short);
    assert_eq!((deadline(&cases, "app:lab").0, deadline(&cases, "app:wiki").0), (short, long));

    // Someone who was never eligible has lost nothing, and gets no grace.
    site.send(&[add("app:wiki", "barges")]);
    until("the add to be undone", || site.kafka.removed() == ["app:lab leaves", "app:wiki barges"]);
}

#[test]
fn read_only_mode_records_and_counts_but_sends_and_vetoes_nothing() {
    let site = Site::sqlite(&format!("mode = 'read_only'\n{EMPLOYEE}"));
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "u1")]].concat());
    let instance = site.start();
    let observed = site.wait_for_cases("observed", 1);
    assert_eq!(instance.metric("eligd_would_remove_total"), 1.0);
    assert_eq!(instance.verdict("app:wiki", "u1"), "allowed");
    site.write("next.toml", EMPLOYEE);
    assert_eq!(site.list(&["plan", "--proposed", "next.toml", "--new"]).len(), 1);
    assert!(
        site.kafka.commands().is_empty()
            && site.kafka.read::<pb::Notification>("notifications").is_empty()
    );
    assert!(site.sql("SELECT config_id FROM eligd_removals").is_empty());

    site.configure(EMPLOYEE);
    instance.signal("HUP");
    assert_eq!(site.wait_for_cases("published", 1)[0]["id"], observed[0]["id"]);
}

#[test]
fn the_filters_act_alike_in_the_stream_the_full_sync_the_veto_plan_and_explain() {
    let rules = [
        ("types", "exclude_groups = [':old$']"),
        ("manual", "only_types = ['manual']"),
        ("only", "only_sources = ['ldap']"),
        ("own", "ignore_sources = ['svc']"),
        ("allowed", "allowed_sources = ['ldap']"),
        ("scripts", "exclude_types = []"),
    ];
    let dept = "[requirement.dept]\nattribute = 'etc:dept'\nrequire_folder = 'ref:dept'\n";
    let config: String =
        rules.iter().map(|(id, more)| requirement(id, more)).chain([dept.into()]).collect();
    // Group, its type, the member, and whether that is a violation.
    let table = [
        ("types:plain", "manual", "ldap/x", true),
        ("types:plain", "manual", "g:isa/x", false),
        ("types:plain", "manual", "ldap/scripted", false),
        ("types:deny", "exclude", "ldap/x", false),
        ("types:script", "scripted", "ldap/x", false),
        ("types:old", "manual", "ldap/x", false),
        ("manual:yes", "manual", "ldap/x", true),
        ("manual:no", "policy", "ldap/x", false),
        ("only:g", "manual", "ldap/x", true),
        ("only:g", "manual", "svc/x", false),
        ("own:g", "manual", "svc/x", false),
        ("own:g", "manual", "g:isa/x", true),
        ("allowed:g", "manual", "svc/employee", true),
        ("allowed:g", "manual", "ldap/scripted", false),
        ("scripts:g", "scripted", "ldap/x", true),
        ("dept:g", "manual", "ldap/deep", false),
        ("dept:g", "manual", "ldap/x", true),
    ];
    let mut events = vec![
        typed_group("ref:employee", "scripted"),
        group("ref:dept:a:b"),
        add("ref:dept:a:b", "deep"),
    ];
    events.extend([add("ref:employee", "scripted"), add("ref:employee", "svc/employee")]);
    events.extend(
        rules
            .iter()
            .map(|it| it.0)
            .chain(["dept"])
            .map(|id| assign_folder(&format!("etc:{id}"), id)),
    );
    events.extend(
        table.iter().flat_map(|(name, kind, id, _)| [typed_group(name, kind), add(name, id)]),
    );
    let mut expected: Vec<_> =
        table.iter().filter(|it| it.3).map(|it| format!("{} {}", it.0, subject(it.2))).collect();
    expected.sort();
    let pairs = |listed: Vec<Value>| {
        let mut pairs: Vec<_> =
            listed.iter().map(|it| format!("{} {}", text(&it["group"]), it["subject"])).collect();
        pairs.sort();
        pairs
    };

    for by_snapshot in [false, true] {
        let site = Site::sqlite(&format!("ignore_sources = ['g:isa']\n{config}"));
        let instance = site.start();
        if by_snapshot {
            drop(site.snapshot(&events, &[]).ok())
        } else {
            site.send(&events)
        }
        assert_eq!(pairs(site.wait_for_cases("published", expected.len())), expected);
        assert_eq!(pairs(site.list(&["plan"])), expected);
        for (name, _, id, violates) in table {
            assert_eq!(instance.verdict(name, id) == "vetoed", violates, "{name} {id}");
            let explained = instance.get(&format!("/v1/explain?group={name}&subject={id}"));
            assert_eq!(
                explained["requirements"][0]["finding"] == "failed",
                violates,
                "{explained}"
            );
        }
    }
}

#[test]
fn a_job_change_ends_what_was_held_then_and_nothing_else() {
    let site = Site::sqlite(&format!("{EMPLOYEE}remove_on_leaving_folder = 'ref:title'"));
    let people = ["earlier", "mover", "offline", "renamed", "readded", "flaps", "synced"];
    let saved = |name: &str| json!({ "groupSaved": { "id": "t3", "name": name } });
    let mut events = [
        campus(&people),
        vec![group("ref:title:a"), group("ref:title:b"), saved("ref:title:c"), group("app:vpn")],
    ]
    .concat();
    events.extend(people.map(|id| add(if id == "renamed" { "t3" } else { "ref:title:a" }, id)));
    let change_job = |id: &str| vec![remove("ref:title:a", id), add("ref:title:b", id)];
    let mut send = |more: Vec<Value>| {
        site.send(&more);
        events.extend(more);
        events.clone()
    };
    site.send(&send(vec![]));
    send(change_job("earlier"));
    let instance = site.start();
    // After the crash below, only these know what a subject held before a job change.
    instance.wait_for_rounds_of_checkpoints(1);
    site.quiesce();

    send([change_job("mover"), vec![add("app:vpn", "mover"), saved("ref:former:c")]].concat());
    send(
        [
            change_job("readded"),
            vec![
                add("app:wiki", "readded"),
                remove("ref:title:a", "flaps"),
                add("ref:title:a", "flaps"),
            ],
        ]
        .concat(),
    );
    site.quiesce();
    site.expect(&["app:wiki mover published"]);
    assert_eq!(site.cases()[0]["reason"], "left a group under ref:title");
    assert_has(
        &site.run(&["explain", "app:wiki", "ldap/mover"]).ok(),
        "failed: left a group under ref:title",
    );
    assert_eq!(instance.verdict("app:wiki", "mover"), "allowed");

    drop(instance);
    let so_far = send(change_job("offline"));
    let _instance = site.start();
    site.quiesce();
    site.expect(&["app:wiki mover published", "app:wiki offline published"]);
    site.snapshot(&[so_far, change_job("synced")].concat(), &[]).ok();
    until("the mover that the snapshot found", || {
        site.summary().contains(&"app:wiki synced published".into())
    });
    let planned = site.list(&["plan"]);
    assert_eq!(
        planned.iter().map(|it| text(&it["subject"]["id"])).collect::<Vec<_>>(),
        ["mover", "offline", "synced"]
    );
}

#[test]
fn a_loader_that_keeps_putting_a_member_back_raises_a_warning_and_no_loop() {
    let site = Site::sqlite(&format!("{EMPLOYEE}exclude_types = ['exclude']"));
    site.send(&[campus(&["u0"]), vec![typed_group("app:fed", "loader")]].concat());
    let (instance, _registry) = (site.start(), site.kafka.obey());
    for round in 1..=3 {
        site.send(&[add("app:fed", "u1")]);
        site.wait_for_cases("confirmed", round);
    }
    site.send(&[add("app:fed", "u1")]);
    site.wait_for_cases("held", 1);
    instance.wait_for_log("the loader of app:fed keeps putting removed members back");
    assert_eq!(site.kafka.removed().len(), 3);
}
