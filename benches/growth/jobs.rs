//! One job for each dimension, whose size it is given.

use crate::support::*;
use crate::trial::{Cost, Trial};

const ATTRIBUTE: &str = "etc:employee";

/// The events that `each` gives for the numbers below `count`.
pub fn for_each<const N: usize>(count: usize, each: impl Fn(usize) -> [Value; N]) -> Vec<Value> {
    (0..count).flat_map(each).collect()
}

fn person(number: usize) -> String {
    format!("u{number}")
}

/// A campus with one open case, and these further events.
fn with_an_open_case(requirements: &str, events: Vec<Value>) -> Trial {
    let opening = [campus(&["u0"]), events, vec![add("app:wiki", "outsider")]].concat();
    let trial = Trial::start(requirements, &opening);
    trial.wait_for_open_cases(1);
    trial
}

/// Protected groups are saved, get a member, are renamed and are deleted.
pub fn groups(count: usize) -> Cost {
    let mut trial = with_an_open_case(EMPLOYEE, Vec::new());
    let id = |number| format!("app:f{}:g{number}", number % 100);
    let renamed = |number| json!({ "groupSaved": { "id": id(number), "name": format!("{}-new", id(number)) } });
    trial.time_events(&for_each(count, |number| [group(&id(number))]), 1);
    let hired = |number| [add("ref:employee", &person(number)), add(&id(number), &person(number))];
    trial.time_events(&for_each(count, hired), 1);
    trial.time_events(&for_each(count, |number| [renamed(number)]), 1);
    trial.time_events(&for_each(count, |number| [delete_group(&id(number))]), 1);
    trial.finish()
}

/// The requirement is assigned to each folder, which has four groups and is then renamed.
pub fn folders(count: usize) -> Cost {
    let groups = for_each(4 * count, |number| [group(&format!("unit:f{}:g{number}", number / 4))]);
    let mut trial = with_an_open_case(EMPLOYEE, groups);
    let id = |number| format!("unit:f{number}");
    let renamed =
        |number| json!({ "folderSaved": { "id": id(number), "name": format!("other:f{number}") } });
    trial.time_events(&for_each(count, |number| [assign_folder(ATTRIBUTE, &id(number))]), 1);
    trial.time_events(&for_each(count, |number| [renamed(number)]), 1);
    trial.finish()
}

/// Teams of one move from one division of the population to the other.
pub fn nestings(count: usize) -> Cost {
    let team = |number| format!("team{number}");
    let mut events = vec![nest("ref:employee", "east"), nest("ref:employee", "west")];
    events.extend(for_each(count, |number| [group(&team(number)), nest("east", &team(number))]));
    events.extend(for_each(count, |number| [add(&team(number), &person(number))]));
    let mut trial = with_an_open_case(EMPLOYEE, events);
    let moves =
        for_each(count, |number| [nest("west", &team(number)), unnest("east", &team(number))]);
    trial.time_events(&moves, 1);
    trial.finish()
}

/// Each requirement gets a population and a protected group. Of its 20 people, one leaves.
pub fn requirements(count: usize) -> Cost {
    let mut settings = String::from(EMPLOYEE);
    for number in 0..count {
        settings += &format!(
            "[requirement.r{number}]\nattribute = 'a{number}'\nrequire_group = 'ref:p{number}'\n"
        );
    }
    let mut trial = with_an_open_case(&settings, Vec::new());
    let population = |number| format!("ref:p{}", number % count);
    let service = |number| format!("service:s{}", number % count);
    let structure = for_each(count, |number| {
        let assigned = assign_group(&format!("a{number}"), &service(number));
        [group(&population(number)), group(&service(number)), assigned]
    });
    trial.time_events(&structure, 1);
    let hired = |number| {
        [add(&population(number), &person(number)), add(&service(number), &person(number))]
    };
    trial.time_events(&for_each(20 * count, hired), 1);
    trial.time_events(
        &for_each(count, |number| [remove(&population(number), &person(number))]),
        1 + count,
    );
    trial.finish()
}

/// People are exempted one by one, and then cease to be eligible.
pub fn exemptions(count: usize) -> Cost {
    let mut trial = Trial::start(EMPLOYEE, &campus(&ids(0..count + 1)));
    trial.time(|trial| {
        for id in ids(0..count) {
            let exemption =
                json!({ "subject": subject(&id), "group": "app:wiki", "reason": "guest", "expires": "30d" });
            trial.instance.post("/v1/exemptions", exemption);
        }
    });
    trial.time_events(&for_each(count + 1, |number| [remove("ref:employee", &person(number))]), 1);
    trial.finish()
}

/// So many people leave, and then their removals are confirmed.
fn leave(trial: &mut Trial, count: usize) {
    trial.time_events(&for_each(count, |number| [remove("ref:employee", &person(number))]), count);
    trial.time_events(&for_each(count, |number| [remove("app:wiki", &person(number))]), 0);
}

/// A campus that keeps two thirds of its people when `leavers` have left.
fn campus_for(leavers: usize) -> Vec<Value> {
    campus(&ids(0..3 * leavers))
}

pub fn open_cases(count: usize) -> Cost {
    let mut trial = Trial::start(EMPLOYEE, &campus_for(count));
    leave(&mut trial, count);
    trial.finish()
}

/// 900 people leave a group that has so many managers. Everyone's letters are left waiting.
pub fn leave_a_managed_group(managers: usize) -> Trial {
    let managed = managed_group("app:wiki", managers);
    let settings = format!(
        "{EMPLOYEE}[notifications]\naddresses.ldap = '{{id}}@example.edu'\n[notifications.smtp]\n\
         url = 'smtp://127.0.0.1:{}'\nfrom = 'eligd@example.edu'\ndigest_after = '1h'",
        free_port()
    );
    let mut trial = Trial::start(&settings, &[campus_for(900), vec![managed]].concat());
    leave(&mut trial, 900);
    trial
}

pub fn managers(count: usize) -> Cost {
    leave_a_managed_group(count).finish()
}

/// One person joins so many protected groups, is looked up, leaves, and is removed from them all.
pub fn one_subjects_memberships(count: usize) -> Cost {
    let id = |number| format!("app:g{number}");
    let groups = for_each(count, |number| [group(&id(number))]);
    let events = [campus(&ids(1..10)), groups, vec![add("ref:employee", "u0")]].concat();
    let mut trial = Trial::start(&format!("{EMPLOYEE}new_member_grace = '1d'\n"), &events);
    trial.time_events(&for_each(count, |number| [add(&id(number), "u0")]), 0);
    trial.time(|trial| {
        trial.instance.get(&format!("/v1/explain?group={}&subject=ldap/u0", id(0)));
    });
    trial.time_events(&[remove("ref:employee", "u0")], count);
    trial.time_events(&for_each(count, |number| [remove(&id(number), "u0")]), 0);
    trial.finish()
}

/// With so many closed cases on record, 2,000 people leave, and the record is looked at.
pub fn record(count: usize) -> Cost {
    const LEAVERS: usize = 2_000;
    let mut trial =
        Trial::start(EMPLOYEE, &[campus_for(LEAVERS), vec![add("app:wiki", "first")]].concat());
    trial.wait_for_open_cases(1);
    trial.send(&[remove("app:wiki", "first")]);
    trial.wait_for_open_cases(0);
    trial.site.sql(&format!(
        "CREATE TEMPORARY TABLE copies AS SELECT cases.*, number FROM cases, generate_series(1, {count}) AS number; \
         UPDATE copies SET id = md5(number::text), subject_id = 'former' || number, at = at - number; \
         ALTER TABLE copies DROP COLUMN number; INSERT INTO cases SELECT * FROM copies; ANALYZE"
    ));
    leave(&mut trial, LEAVERS);
    trial.time(|trial| {
        for path in ["/v1/status", "/v1/removals", "/v1/removals?subject=ldap/u0", "/v1/report"] {
            trial.instance.get(path);
        }
        trial.instance.metric("eligd_ready");
    });
    trial.finish()
}
