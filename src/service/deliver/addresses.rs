//! Finds the addresses that a notice lacks.
//!
//! A group's event may name a manager by id alone. Their address is then the one that came with
//! their own memberships, which only the owner of their partition has.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::clock;
use crate::engine::{Millis, Person, Subject};
use crate::ledger::Notice;

/// A notice waits this long for an owner who cannot be asked. Then it goes to whom it can.
const WAIT_FOR_OWNERS: Millis = 60_000;

/// Gives those of some subjects whose name or address is known, or says why it cannot.
pub type AddressBook =
    Arc<dyn Fn(Vec<Subject>) -> BoxFuture<'static, Result<Vec<Person>, String>> + Send + Sync>;

/// False if the notices are to wait.
pub async fn fill_in(notices: &mut [Notice], book: &AddressBook) -> bool {
    // The notices about one group may share a long list, and go on sharing it.
    let mut lists: Vec<_> = notices.iter().map(|notice| notice.managers.clone()).collect();
    lists.sort_unstable_by_key(|list| list.as_ptr());
    lists.dedup_by(|left, right| Arc::ptr_eq(left, right));
    let mut wanted = BTreeSet::new();
    for manager in lists.iter().flat_map(|list| list.iter()) {
        if manager.email.is_empty() {
            wanted.insert(manager.subject.clone());
        }
    }
    let known = match book(wanted.into_iter().collect()).await {
        Ok(known) => known,
        Err(_)
            if notices.iter().all(|notice| (clock::wall() - notice.at).abs() < WAIT_FOR_OWNERS) =>
        {
            return false;
        }
        Err(cause) => {
            tracing::warn!("cannot look up managers' addresses: {cause}");
            return true;
        }
    };
    let known: BTreeMap<_, _> =
        known.into_iter().map(|person| (person.subject, person.email)).collect();
    // By each list's place in memory, which no other can take while `lists` has it.
    let mut filled = BTreeMap::new();
    for notice in notices {
        let own = filled.entry(notice.managers.as_ptr());
        notice.managers = own.or_insert_with(|| with_addresses(&notice.managers, &known)).clone();
    }
    true
}

fn with_addresses(managers: &[Person], known: &BTreeMap<Subject, String>) -> Arc<[Person]> {
    let mut managers = managers.to_vec();
    for manager in managers.iter_mut().filter(|manager| manager.email.is_empty()) {
        manager.email = known.get(&manager.subject).cloned().unwrap_or_default();
    }
    managers.into()
}
