//! Who is told of a notice, and at which address.

use crate::config::NotificationsConfig;
use crate::engine::Person;
use crate::ledger::{Letter, Notice};
use crate::wire::{self, pb};

fn recipients(notice: &Notice, config: &NotificationsConfig) -> Vec<pb::Recipient> {
    let person = |role: &str, Person { subject, email, .. }: &Person| {
        let email = match config.addresses.get(&subject.source) {
            Some(template) if email.is_empty() => template.replace("{id}", &subject.id),
            _ => email.clone(),
        };
        pb::Recipient {
            role: role.into(),
            subject: Some(pb::Subject::new(&subject.source, &subject.id)),
            email,
        }
    };
    let Some(target) = &notice.target else {
        let mut addresses = config.operators.clone();
        addresses.resize(addresses.len().max(1), String::new());
        return addresses
            .into_iter()
            .map(|email| pb::Recipient { role: "operator".into(), subject: None, email })
            .collect();
    };
    let managers = notice.managers.iter().map(|manager| person("manager", manager));
    [person("member", &target.member)].into_iter().chain(managers).collect()
}

pub fn message(notice: &Notice, config: &NotificationsConfig) -> pb::Notification {
    pb::Notification {
        id: notice.id.clone(),
        at: Some(wire::timestamp(notice.at)),
        kind: <&str>::from(notice.kind).into(),
        recipients: recipients(notice, config),
        target: notice.target.as_ref().map(Into::into),
        deadline: notice.deadline.map(wire::timestamp),
        text: notice.text.clone(),
    }
}

/// One for each recipient with a usable address.
pub fn letters(notice: &Notice, config: &NotificationsConfig) -> Vec<(String, Letter)> {
    let mut addressed = std::collections::BTreeMap::new();
    for pb::Recipient { role, email, .. } in recipients(notice, config) {
        if email.parse::<lettre::Address>().is_ok() {
            addressed.entry(email).or_insert(role);
        } else if !email.is_empty() {
            tracing::warn!(email, "cannot mail a notice: the address is malformed");
        }
    }
    let letter = |role| Letter { role, notice: Notice { managers: Vec::new(), ..notice.clone() } };
    addressed.into_iter().map(|(email, role)| (email, letter(role))).collect()
}
