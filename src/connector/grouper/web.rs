//! Grouper's REST web services.

use std::time::Duration;

use reqwest::{Client, StatusCode};
use serde_json::{Value, json};

use super::error::{GrouperError, Result};
use super::properties::VETO;
use crate::config::WebServices;
use crate::engine::WallTime;
use crate::text::time;
use crate::wire::pb::Subject;

const TIME_LIMIT: Duration = Duration::from_secs(60);
const GRANT_UPDATE: &str = "grant the web-service account the update privilege on the group";
const MAX_REPLY: usize = 16 << 20;

/// Grouper's code for one subject's success, or why that failed.
pub type Reply = std::result::Result<String, String>;

/// What came of one call.
#[derive(Default)]
pub struct Replies {
    /// One for each subject.
    pub each: Vec<Reply>,
    /// Grouper's own reply never came, so it may have made the change all the same.
    pub is_lost: bool,
}

/// A client for them.
pub struct Web {
    client: Client,
    config: WebServices,
}

/// The code and the first line of the message, which goes on as a stack trace.
fn verdict(result: &Value) -> Option<Reply> {
    let metadata = &result["resultMetadata"];
    let code: String = metadata["resultCode"].as_str()?.chars().take(100).collect();
    if code.starts_with("SUCCESS") && metadata["success"] != "F" {
        return Some(Ok(code));
    }
    let message = metadata["resultMessage"].as_str().and_then(|text| text.trim().lines().next());
    Some(Err(message.map_or(code.clone(), |line| format!("{code} ({line:.300})"))))
}

/// A reply has one key, which names its kind.
fn content(reply: &Value) -> &Value {
    reply.as_object().and_then(|fields| fields.values().next()).unwrap_or(&Value::Null)
}

fn problem(status: StatusCode, reply: &Value) -> String {
    match verdict(content(reply)) {
        // Grouper hides a group from an account that has no privilege on it.
        Some(Err(why)) if why.starts_with("GROUP_NOT_FOUND") => {
            format!("HTTP {status}, GROUP_NOT_FOUND; {GRANT_UPDATE}")
        }
        Some(Err(why)) => format!("HTTP {status}, {why}"),
        _ if [401, 403].contains(&status.as_u16()) => {
            format!("HTTP {status}, the login was refused")
        }
        _ => format!("HTTP {status}, with no result"),
    }
}

/// Says what is needed, where one subject's failure is of a known kind.
fn with_remedy(why: String, subject: &Subject) -> String {
    if why.contains("SUBJECT_NOT_FOUND") && subject.source == "grouperEntities" {
        "SUBJECT_NOT_FOUND; grant the web-service account the view privilege on this local entity"
            .into()
    } else if why.contains("SUBJECT_NOT_FOUND") {
        format!("SUBJECT_NOT_FOUND; the source {} must have this subject again", subject.source)
    } else if why.starts_with("INSUFFICIENT_PRIVILEGES") {
        format!("INSUFFICIENT_PRIVILEGES; {GRANT_UPDATE}")
    } else if why.contains(VETO) {
        "Grouper's own hook vetoed it; use eligd's hook in its place".into()
    } else {
        why
    }
}

/// The group goes by its id and in the body, since a name may have passed to another group, or
/// hold a slash.
fn lookups(group_id: &str, subjects: &[&Subject]) -> Value {
    let lookup =
        |subject: &&Subject| json!({ "subjectId": subject.id, "subjectSourceId": subject.source });
    let lookups: Vec<_> = subjects.iter().map(lookup).collect();
    json!({ "wsGroupLookup": { "uuid": group_id }, "subjectLookups": lookups })
}

/// Results come in the order of the lookups, but one that names its subject is taken at its word.
fn result_for<'a>(results: &'a [Value], subjects: &[&Subject], at: usize) -> Option<&'a Value> {
    let names = |result: &Value, subject: &Subject| {
        let named = &result["wsSubject"];
        named["id"] == subject.id
            && named["sourceId"].as_str().is_none_or(|source| source == subject.source)
    };
    let in_place = results.get(at).filter(|result| {
        let names_other = subjects.iter().any(|subject| names(result, subject));
        names(result, subjects[at]) || results.len() == subjects.len() && !names_other
    });
    in_place.or_else(|| results.iter().find(|result| names(result, subjects[at])))
}

impl Web {
    pub fn new(config: &WebServices) -> Result<Self> {
        let client =
            Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(TIME_LIMIT);
        let client = client.build().map_err(|error| GrouperError::Web(error.to_string()))?;
        Ok(Self { client, config: config.clone() })
    }

    async fn send(&self, body: Value) -> Result<(StatusCode, Value), String> {
        let WebServices { url, user, password, .. } = &self.config;
        let describe =
            |error: reqwest::Error| format!("{:#}", anyhow::Error::new(error.without_url()));
        let request = self.client.post(format!("{}/groups", url.trim_end_matches('/')));
        let request = request.basic_auth(user, Some(password.expose()));
        let request = request.header("content-type", "application/json; charset=UTF-8");
        let mut response = request.body(body.to_string()).send().await.map_err(describe)?;
        let mut reply = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(describe)? {
            reply.extend_from_slice(&chunk);
            if reply.len() > MAX_REPLY {
                return Err("the reply is over 16 MiB; lower batch_size".into());
            }
        }
        let reply = serde_json::from_str(&String::from_utf8_lossy(&reply)).unwrap_or_default();
        Ok((response.status(), reply))
    }

    pub async fn remove(&self, group_id: &str, subjects: &[&Subject]) -> Replies {
        let body = json!({ "WsRestDeleteMemberRequest": lookups(group_id, subjects) });
        self.change(body, subjects).await
    }

    /// `local_end` is written as UTC, and Grouper reads it in its own time zone.
    pub async fn add(
        &self,
        group_id: &str,
        subjects: &[&Subject],
        local_end: Option<WallTime>,
    ) -> Replies {
        let mut request = lookups(group_id, subjects);
        request["replaceAllExisting"] = "F".into();
        if let Some(end) = local_end {
            let Some(end) = time::timestamp(end) else {
                let each = vec![Err("its end date is out of range".into()); subjects.len()];
                return Replies { each, is_lost: false };
            };
            request["disabledTime"] = end.strftime("%Y/%m/%d %H:%M:%S%.3f").to_string().into();
        }
        self.change(json!({ "WsRestAddMemberRequest": request }), subjects).await
    }

    /// One failure makes the status 500 while the others stand.
    async fn change(&self, body: Value, subjects: &[&Subject]) -> Replies {
        if subjects.is_empty() {
            return Replies::default();
        }
        let (status, reply) = match self.send(body).await {
            Ok(answered) => answered,
            Err(why) => return Replies { each: vec![Err(why); subjects.len()], is_lost: true },
        };
        let results = content(&reply)["results"].as_array().map_or(&[][..], Vec::as_slice);
        let mut answers = Vec::new();
        for (at, subject) in subjects.iter().enumerate() {
            answers.push(match result_for(results, subjects, at).and_then(verdict) {
                Some(answer) => answer.map_err(|why| with_remedy(why, subject)),
                None => Err(problem(status, &reply)),
            });
        }
        let is_lost = [StatusCode::BAD_GATEWAY, StatusCode::GATEWAY_TIMEOUT].contains(&status);
        Replies { each: answers, is_lost }
    }

    /// Makes a search, which needs no privilege and changes nothing.
    pub async fn log_in(&self) -> Result<()> {
        let filter =
            json!({ "queryFilterType": "FIND_BY_GROUP_NAME_EXACT", "groupName": "etc:eligd" });
        let body = json!({ "WsRestFindGroupsRequest": { "wsQueryFilter": filter } });
        let (status, reply) = self.send(body).await.map_err(GrouperError::Web)?;
        match verdict(content(&reply)) {
            Some(Ok(_)) => Ok(()),
            _ => Err(GrouperError::Web(problem(status, &reply))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_result_is_never_given_to_the_wrong_subject() {
        let a = Subject::new("ldap", "a");
        let b = Subject::new("ldap", "b");
        let named = |id: &str| json!({ "wsSubject": { "id": id, "sourceId": "ldap" } });
        let nameless = json!({ "wsSubject": {} });
        let found =
            |results: &[Value]| [0, 1].map(|at| result_for(results, &[&a, &b], at).cloned());
        assert_eq!(found(&[named("b"), named("a")]), [Some(named("a")), Some(named("b"))]);
        assert_eq!(
            found(&[nameless.clone(), named("b")]),
            [Some(nameless.clone()), Some(named("b"))]
        );
        assert_eq!(found(&[named("b")]), [None, Some(named("b"))]);
        assert_eq!(found(&[nameless]), [None, None]);
    }
}
