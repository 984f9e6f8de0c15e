//! Notices on the topic, by mail through a real SMTP server, and by webhook.

use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode};
use hmac::{Hmac, KeyInit, Mac};

use crate::support::*;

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

fn smtp(port: u16, more: &str) -> String {
    format!(
        "[notifications]\noperators = ['iam@example.edu']\naddresses.ldap = '{{id}}@example.edu'\n\
         [notifications.smtp]\nurl = 'smtp://127.0.0.1:{port}'\nfrom = 'eligd@example.edu'\ndigest_after = '200ms'\n{more}\n"
    )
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
    until("only that mail to be left", || {
        site.sql("SELECT recipient FROM outbox") == ["refused@example.edu"]
    });
}

#[test]
fn the_webhook_is_signed_and_tried_until_it_is_taken() {
    let (calls, runtime) =
        (Arc::new(Mutex::new(Vec::new())), tokio::runtime::Runtime::new().unwrap());
    let seen = calls.clone();
    let receive = async move |headers: HeaderMap, body: String| {
        let mut seen = seen.lock().unwrap();
        seen.push((headers, body));
        if seen.len() == 1 { StatusCode::BAD_GATEWAY } else { StatusCode::NO_CONTENT }
    };
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/hook", listener.local_addr().unwrap());
    runtime.spawn(
        axum::serve(listener, axum::Router::new().route("/hook", axum::routing::post(receive)))
            .into_future(),
    );

    let site = Site::sqlite(&format!(
        "notifications.webhook = {{ url = '{url}', secret = 'shared' }}\n{EMPLOYEE}"
    ));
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
