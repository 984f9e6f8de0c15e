//! Who is told of a notice, and at which address.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::NotificationsConfig;
use crate::engine::Person;
use crate::ledger::{Letter, Mailing, Notice};
use crate::text::printable;
use crate::wire::{self, pb};

const NAMED_IN_THE_LOG: usize = 10;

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

/// A letter for each notice and recipient with a usable address. Those who get the same letters, as a
/// group's managers do, share a mailing.
pub fn mailings(notices: Vec<&Notice>, config: &NotificationsConfig) -> Vec<Mailing> {
    let mut addresses_by_bundle = BTreeMap::<Bundle, Vec<String>>::new();
    for (address, bundle) in bundle_by_address(&notices, config) {
        addresses_by_bundle.entry(bundle).or_default().push(address);
    }
    let mut mailings = Vec::new();
    for (bundle, addresses) in addresses_by_bundle {
        let mut letters = Vec::new();
        for (place, role) in bundle {
            let notice = Notice { managers: Default::default(), ..notices[place].clone() };
            letters.push(Letter { role, notice });
        }
        mailings.push(Mailing { addresses, letters });
    }
    mailings
}

/// What one address is to get: the place of each notice, with the role that they have in it.
type Bundle = Vec<(usize, String)>;

/// The notices for each usable address. The log says who has none.
fn bundle_by_address(
    notices: &[&Notice],
    config: &NotificationsConfig,
) -> BTreeMap<String, Bundle> {
    let mut bundles = BTreeMap::<String, Bundle>::new();
    let mut unreachable = BTreeSet::new();
    for (place, notice) in notices.iter().enumerate() {
        for pb::Recipient { role, email, subject } in recipients(notice, config) {
            if bundles.contains_key(&email) || email.parse::<lettre::Address>().is_ok() {
                let bundle = bundles.entry(email).or_default();
                // Someone who has two roles gets one letter, in the first.
                if bundle.last().is_none_or(|&(last, _)| last != place) {
                    bundle.push((place, role));
                }
            } else if !email.is_empty() {
                tracing::warn!(email, "cannot mail a notice: the address is malformed");
            } else if let Some(subject) = subject {
                unreachable.insert(format!("the {role} {}/{}", subject.source, subject.id));
            }
        }
    }
    if !unreachable.is_empty() {
        let first: Vec<_> =
            unreachable.iter().take(NAMED_IN_THE_LOG).map(|who| printable(who)).collect();
        tracing::warn!(
            count = unreachable.len(),
            "cannot mail a notice: no address is known for {}; publish it with a membership, or set notifications.addresses",
            first.join(", ")
        );
    }
    bundles
}
