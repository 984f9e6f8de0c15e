//! Notices on the topic, by mail through a real SMTP server, and by webhook.

use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode};
use hmac::{Hmac, KeyInit, Mac};

use crate::support::*;
use crate::visitors::*;

const HOSTILE: &str = "app:<b>\r\nBcc: other@example.org";

fn managed(id: &str, name: &str) -> Value {
    json!({ "groupSaved": { "id": id, "name": name, "managers": [{ "source": "staff", "id": "m", "email": "manager@example.edu" }] } })
}

fn mail_server(site: &Site, port: u16) -> Helper {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/support/mail_server.py");
    Helper::start(
        Command::new(python()).arg(script).arg(port.to_string()).current_dir(&site.folder),
    )
    .0
}

/// Waits for this many mails to one address.
fn mail(site: &Site, to: &str, count: usize) -> Vec<Value> {
    wait_for(&format!("{count} mails to {to}"), || {
        let all = std::fs::read_to_string(site.folder.path().join("mail.jsonl")).ok()?;
        let all = all.lines().filter_map(|line| line.parse::<Value>().ok());
        Some(all.filter(|it| it["to"] == json!([to])).collect::<Vec<_>>())
            .filter(|it| it.len() == count)
    })
}

#[test]
fn each_step_reaches_the_member_and_the_managers_and_a_hold_reaches_the_operators() {
    let port = free_port();
    let site =
        Site::sqlite(&format!("{EMPLOYEE}grace = '6s'\n{}", smtp(port, "templates = 'mail'")));
    site.write("mail/subject.txt", "Access: {% for it in notices %}{{ it.kind }} {% endfor %}");
    let _server = mail_server(&site, port);
    site.send(&[campus(&["u0", "u1"]), vec![managed("app:wiki", "app:wiki")]].concat());
    let (_instance, _registry) = (site.start(), site.kafka.obey());
    site.send(&[remove("ref:employee", "u0")]);
    site.wait_for_cases("confirmed", 1);
    site.run(&["rollback", "--subject", "u0", "--yes"]).ok();

    let notices = wait_for("four notices", || {
        Some(site.kafka.read::<pb::Notification>("notifications")).filter(|it| it.len() == 4)
    });
    let kinds = ["graceBegun", "reminder", "removed", "restored"];
    assert_eq!(notices.iter().map(|it| text(&it["kind"])).collect::<Vec<_>>(), kinds);
    assert!(notices[0]["deadline"].is_string());
    let recipients = json!([
        { "role": "member", "subject": subject("u0"), "email": "u0@example.edu" },
        { "role": "manager", "subject": subject("staff/m"), "email": "manager@example.edu" },
    ]);
    assert!(notices.iter().all(|it| it["recipients"] == recipients));
    for to in ["u0@example.edu", "manager@example.edu"] {
        // Notices that come close together share a mail.
        until("all four by mail", || {
            let all = std::fs::read_to_string(site.folder.path().join("mail.jsonl")).unwrap();
            let own = all
                .lines()
                .filter_map(|line| line.parse::<Value>().ok())
                .filter(|it| it["to"] == json!([to]));
            own.map(|it| text(&it["subject"]).replace("Access: ", "")).collect::<Vec<_>>().join(" ")
                == kinds.join(" ")
        });
    }

    site.send(&[remove("ref:employee", "u1"), remove("ref:employee", "anchor")]);
    assert_has(
        text(&mail(&site, "iam@example.edu", 1)[0]["text"]),
        "the population ref:employee is empty",
    );
}

#[test]
fn letters_to_many_managers_wait_as_one_copy_and_each_manager_gets_them_all() {
    for site in [Site::sqlite, Site::postgres] {
        let port = free_port();
        let site = site(&format!("{EMPLOYEE}{}", smtp(port, "")));
        site.send(&[campus(&ids(0..30)), vec![managed_group("app:wiki", 12)]].concat());
        let instance = site.start();
        site.send(&ids(0..3).iter().map(|id| remove("ref:employee", id)).collect::<Vec<_>>());
        let waiting = "SELECT COUNT(DISTINCT recipient) FROM outbox WHERE channel = 'mail'";
        until("the letters of three members and the managers", || site.sql(waiting) == ["15"]);
        let own_copies = "SELECT DISTINCT messages FROM outbox WHERE recipient LIKE 'm%'";
        assert_eq!(site.sql(own_copies), ["[]"]);
        instance.stop();

        // Pruning, which a start begins with, leaves them while they wait.
        site.sql("INSERT INTO shared_letters VALUES ('unused', '[]')");
        let instance = site.start();
        let unused = "SELECT COUNT(*) FROM shared_letters WHERE id = 'unused'";
        until("the pruning", || site.sql(unused) == ["0"]);
        let _server = mail_server(&site, port);
        for number in 0..12 {
            let digest = mail(&site, &format!("m{number}@example.edu"), 1).remove(0);
            assert_eq!(digest["subject"], "3 notices about group access");
        }
        until("the outbox to empty", || site.sql(waiting) == ["0"]);
        instance.stop();
        let _instance = site.start();
        until("the letters to go", || site.sql("SELECT COUNT(*) FROM shared_letters") == ["0"]);
    }
}

#[test]
fn shared_letters_are_set_aside_for_each_manager_once_mail_is_turned_off() {
    let site = Site::sqlite(&format!("{EMPLOYEE}{}", smtp(free_port(), "")));
    site.send(&[campus(&ids(0..30)), vec![managed_group("app:wiki", 12)]].concat());
    let instance = site.start();
    site.send(&[remove("ref:employee", "u0")]);
    until("the letters", || site.sql("SELECT COUNT(*) FROM shared_letters") == ["1"]);
    instance.stop();

    site.configure(EMPLOYEE);
    let _instance = site.start();
    undelivered(&site, 13);
    let whole = "SELECT COUNT(*) FROM undelivered WHERE messages LIKE '%app:wiki%'";
    assert_eq!(site.sql(whole), ["13"]);
}

#[test]
fn a_dead_mail_server_delays_no_removal_and_loses_no_message_and_names_stay_text() {
    let port = free_port();
    let site = Site::postgres(&format!("{EMPLOYEE}{}", smtp(port, "")));
    let own_address = json!({ "memberAdded": { "group": "g", "subject": { "source": "ldap", "id": "u1", "email": "own@example.edu" } } });
    site.send(
        &[
            campus(&["u0"]),
            vec![managed("g", HOSTILE), own_address, add("g", "refused"), add("g", "u2")],
        ]
        .concat(),
    );
    let instance = site.start();
    site.wait_for_cases("published", 3);
    instance.wait_for_log("cannot send mail");
    instance.stop();

    let (_server, _instance) = (mail_server(&site, port), site.start());
    let digest = mail(&site, "manager@example.edu", 1).remove(0);
    assert_eq!(digest["subject"], "3 notices about group access");
    assert_has(
        text(&digest["text"]),
        "The membership of ldap/u2 in app:<b>\\r\\nBcc: other@example.org is being removed.",
    );
    assert_has(text(&digest["html"]), "app:&lt;b&gt;");
    let own = mail(&site, "own@example.edu", 1).remove(0);
    assert_has(text(&own["text"]), "Your membership in");
    assert!(!own["headers"].as_array().unwrap().contains(&json!("Bcc")), "{own}");
    // The server refuses one recipient, who holds nobody else up and is tried again later.
    mail(&site, "u2@example.edu", 1);
    assert_eq!(undelivered(&site, 1)[0]["recipient"], "refused@example.edu");
    until("the outbox to empty", || site.sql("SELECT channel FROM outbox").is_empty());
}

#[test]
fn mail_goes_to_the_known_address_with_a_link_a_contact_and_the_next_step() {
    let port = free_port();
    let mail_settings =
        smtp(port, "").replace("[notifications]", "[notifications]\ncontact = 'help@example.edu'");
    let site = Site::postgres(&format!(
        "http.public_url = 'https://eligd.example.edu'\n{EMPLOYEE}grace = '14d'\nmax_extension = '7d'\n\
         next_step = 'Ask HR to renew.'\n{mail_settings}"
    ));
    let _server = mail_server(&site, port);
    site.send(&campus(&["u0"]));
    site.send(&[
        managed_by("app:wiki", &["boss", "guests/nameless"]),
        add_named("ref:employee", "boss", "Bea Boss"),
    ]);
    let instances: [_; 2] = site.start_all();
    site.send(&[remove("ref:employee", "u0")]);
    let link = format!(
        "https://eligd.example.edu/case?id={}",
        text(&site.wait_for_cases("grace", 1)[0]["id"])
    );

    for (to, step, why) in [
        ("u0@example.edu", "Ask HR to renew.", "about your own access"),
        ("boss@known.example.edu", "You can extend the grace", "you are a manager"),
    ] {
        let first = mail(&site, to, 1).remove(0);
        for part in [&link, step, why, "help@example.edu"] {
            assert_has(text(&first["text"]), part);
            assert_has(&text(&first["html"]).replace("&#x2f;", "/"), part);
        }
    }
    until("the log to name who has no address", || {
        instances.iter().any(|instance| {
            instance.log().contains("no address is known for the manager guests/nameless")
        })
    });

    site.send(&[add("ref:employee", "u0")]);
    for to in ["u0@example.edu", "boss@known.example.edu"] {
        assert_eq!(mail(&site, to, 2)[1]["subject"], "Membership of app:wiki stays");
    }
}

fn undelivered(site: &Site, count: usize) -> Vec<Value> {
    wait_for(&format!("{count} undelivered entries"), || {
        Some(site.list(&["undelivered"])).filter(|entries| entries.len() == count)
    })
}

#[test]
fn a_wrong_password_keeps_the_mail_and_an_address_that_the_server_cannot_take_blocks_no_other() {
    let port = free_port();
    let with_password = |password: &str| {
        format!("{EMPLOYEE}{}", smtp(port, "").replace("//", &format!("//eligd:{password}@")))
    };
    let site = Site::sqlite(&with_password("wrong"));
    let _server = mail_server(&site, port);
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "zoë")]].concat());
    let instance = site.start();
    until("the status to say so", || site.status()["blocked"].to_string().contains("535"));
    assert_eq!(site.status()["enforcing"], true);
    site.send(&[add("app:wiki", "u1")]);
    until("both mails", || site.sql("SELECT COUNT(*) FROM outbox WHERE channel = 'mail'") == ["2"]);
    assert!(site.list(&["undelivered"]).is_empty());
    instance.stop();

    site.configure(&with_password("right"));
    let instance = site.start();
    mail(&site, "u1@example.edu", 1);
    let entry = undelivered(&site, 1).remove(0);
    assert_has(text(&entry["cause"]), "SMTPUTF8");
    assert_eq!(instance.metric("eligd_undelivered_messages{channel=\"mail\""), 1.0);
    let page = instance.request(reqwest::Method::GET, "/undelivered").send().unwrap();
    assert_has(&page.text().unwrap(), "zoë@example.edu");
    assert_has(&site.run(&["undelivered", "drop", text(&entry["id"])]).ok(), "Dropped 1");
    assert_has(
        &site.run(&["undelivered", "retry", text(&entry["id"])]).error(),
        "nothing undelivered",
    );
}

/// Serves `receive` at a URL, which it returns with the runtime that must be kept.
pub fn webhook(receive: axum::routing::MethodRouter) -> (String, tokio::runtime::Runtime) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/hook", listener.local_addr().unwrap());
    runtime.spawn(axum::serve(listener, axum::Router::new().route("/hook", receive)).into_future());
    (url, runtime)
}

fn with_webhook(url: &str) -> String {
    format!("notifications.webhook = {{ url = '{url}', secret = 'shared' }}\n{EMPLOYEE}")
}

#[test]
fn a_notice_that_is_too_large_blocks_no_other_and_a_removed_webhook_lists_its_own() {
    let taken = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
    let seen = taken.clone();
    let (url, _runtime) = webhook(axum::routing::post(async move |body: String| {
        if body.len() > 4_000 {
            return StatusCode::PAYLOAD_TOO_LARGE;
        }
        let notices = body.parse::<Value>().unwrap()["notifications"].take();
        let ids = notices.as_array().unwrap().iter().map(|notice| notice["id"].to_string());
        seen.lock().unwrap().extend(ids);
        StatusCode::NO_CONTENT
    }));
    let site = Site::postgres(&with_webhook(&format!("http://127.0.0.1:{}", free_port())));
    site.kafka.set("notifications", "max.message.bytes", "3000");
    let mut large = add("app:wiki", "large");
    large["memberAdded"]["subject"]["description"] =
        std::iter::repeat_with(fastrand::alphanumeric).take(8_000).collect::<String>().into();
    let others = ids(1..41).iter().map(|id| add("app:wiki", id)).collect();
    site.send(&[campus(&["u0"]), vec![large], others].concat());
    let instance = site.start();
    assert_eq!(undelivered(&site, 1)[0]["channel"], "notifications");
    until("the others on the topic", || {
        let notices = site.kafka.read::<pb::Notification>("notifications");
        notices
            .iter()
            .map(|notice| text(&notice["id"]))
            .collect::<std::collections::BTreeSet<_>>()
            .len()
            == 40
    });
    until("the webhook to be blocked", || instance.metric("eligd_blocked{work=\"webhook\"") == 1.0);
    until("all to be handed on", || site.sql("SELECT DISTINCT channel FROM outbox") == ["webhook"]);
    instance.stop();

    site.configure(EMPLOYEE);
    let instance = site.start();
    until("the outbox to empty", || site.sql("SELECT channel FROM outbox").is_empty());
    assert_eq!(site.status()["undelivered"], json!({ "notifications": 1, "webhook": 41 }));
    instance.stop();

    site.configure(&with_webhook(&url));
    site.kafka.set("notifications", "max.message.bytes", "100000");
    let instance = site.start();
    instance.post("/v1/undelivered", Value::Null);
    until("the others at the webhook", || taken.lock().unwrap().len() == 40);
    until("only the large one to be left", || {
        site.status()["undelivered"] == json!({ "webhook": 1 })
    });
    assert_has(text(&undelivered(&site, 1)[0]["cause"]), "413");
}

#[test]
fn a_notice_that_the_webhook_fails_on_is_set_aside() {
    let (url, _runtime) = webhook(axum::routing::post(async |body: String| {
        if body.contains("poison") { StatusCode::INTERNAL_SERVER_ERROR } else { StatusCode::OK }
    }));
    let site = Site::sqlite(&with_webhook(&url));
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "poison"), add("app:wiki", "u1")]].concat());
    let _instance = site.start();
    site.wait_for_cases("published", 2);
    until("the outbox to empty", || site.sql("SELECT channel FROM outbox").is_empty());
    for entry in site.list(&["undelivered"]) {
        if entry["recipient"] == "ldap/u1" {
            site.run(&["undelivered", "retry", text(&entry["id"])]).ok();
        }
    }
    until("the other to be taken", || site.sql("SELECT channel FROM outbox").is_empty());
    assert_eq!(undelivered(&site, 1)[0]["recipient"], "ldap/poison");
}

#[test]
fn the_webhook_is_signed_and_tried_until_it_is_taken() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let seen = calls.clone();
    let receive = async move |headers: HeaderMap, body: String| {
        let mut seen = seen.lock().unwrap();
        seen.push((headers, body));
        if seen.len() == 1 { StatusCode::BAD_GATEWAY } else { StatusCode::NO_CONTENT }
    };
    let (url, _runtime) = webhook(axum::routing::post(receive));
    let site = Site::sqlite(&with_webhook(&url));
    site.send(&[campus(&["u0"]), vec![add("app:wiki", "u1")]].concat());
    let _instance = site.start();
    until("the second call", || calls.lock().unwrap().len() == 2);
    until("the outbox to empty", || site.sql("SELECT channel FROM outbox").is_empty());
    let [(_, refused), (headers, body)] = &calls.lock().unwrap().clone()[..] else {
        panic!("a third call")
    };
    assert_eq!(refused, body);
    assert_eq!(body.parse::<Value>().unwrap()["notifications"][0]["target"]["subject"]["id"], "u1");
    let mut mac = Hmac::<sha2::Sha256>::new_from_slice(b"shared").unwrap();
    mac.update(format!("{}.{body}", headers["x-eligd-timestamp"].to_str().unwrap()).as_bytes());
    assert_eq!(
        headers["x-eligd-signature"],
        format!("sha256={}", hex::encode(mac.finalize().into_bytes()))
    );
}
