//! Stores each long list of managers once. Cases and notices then carry only its id.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::db::{Db, Ledger, args, json, rows};
use super::error::Result;
use super::messages::{Notice, list_id};
use super::outbox::{Channel, Parcel};
use crate::engine::{PartitionId, Person, Step};

/// A list of up to this many people is kept in each case and notice, which spares a statement.
const SHORT: usize = 8;

/// The lists that one transaction has stored, by where they are in memory. The cases of one group
/// share theirs, so it is written out only once.
type Stored = HashMap<usize, StoredList>;

struct StoredList {
    id: Option<Arc<str>>,
    /// Kept so that no other list can take its place in memory.
    _people: Arc<[Person]>,
}

impl Db {
    /// Returns the list's id. None if it is too short to need one, or may not be stored apart yet.
    async fn store_list(
        &mut self,
        people: Arc<[Person]>,
        stored: &mut Stored,
    ) -> Result<Option<Arc<str>>> {
        if people.len() <= SHORT {
            return Ok(None);
        }
        let address = people.as_ptr().addr();
        if let Some(known) = stored.get(&address) {
            return Ok(known.id.clone());
        }
        let mut id = None;
        if self.may_split_values().await? {
            let text = json(&people)?;
            let own = list_id(people.len(), &Sha256::digest(&text)[..16]);
            let sql =
                "INSERT INTO manager_lists (id, managers) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            self.run(sql, args![&own, text]).await?;
            id = Some(own.into());
        }
        stored.insert(address, StoredList { id: id.clone(), _people: people });
        Ok(id)
    }

    /// Has the steps' cases name their long lists by id.
    pub(super) async fn store_managers_of_cases(&mut self, steps: &mut [Step]) -> Result<()> {
        let mut stored = Stored::default();
        for Step { case, .. } in steps {
            if let Some(id) = self.store_list(case.managers.listed(), &mut stored).await? {
                case.refer_to_managers(&id);
            }
        }
        Ok(())
    }

    /// The same for notices.
    pub(super) async fn store_managers_of_notices(&mut self, notices: &mut [Notice]) -> Result<()> {
        let mut stored = Stored::default();
        for notice in notices {
            if let Some(id) = self.store_list(notice.managers.clone(), &mut stored).await? {
                notice.managers = Arc::default();
                notice.manager_list = Some(id.to_string());
            }
        }
        Ok(())
    }

    /// Drops the lists that no case names. Any notice that is still to be sent may name one too.
    pub(super) async fn prune_manager_lists(&mut self) -> Result<()> {
        let sql = "DELETE FROM manager_lists \
                   WHERE NOT EXISTS (SELECT 1 FROM cases WHERE manager_list = manager_lists.id) \
                   AND NOT EXISTS (SELECT 1 FROM outbox WHERE channel IN ($1, $2)) \
                   AND NOT EXISTS (SELECT 1 FROM undelivered WHERE channel IN ($1, $2))";
        self.run(sql, args![Channel::Notifications.name(), Channel::Webhook.name()]).await.map(drop)
    }
}

impl Ledger {
    /// The oldest unsent notices in these lanes, each with its managers.
    pub async fn unsent_notices(
        &self,
        channel: Channel,
        lanes: &[PartitionId],
    ) -> Result<Option<Parcel<Notice>>> {
        let Some(mut parcel) = self.unsent::<Notice>(channel, lanes).await? else {
            return Ok(None);
        };
        let ids: BTreeSet<_> =
            parcel.messages.iter().filter_map(|notice| notice.manager_list.as_ref()).collect();
        if ids.is_empty() {
            return Ok(Some(parcel));
        }
        let sql = "SELECT id, managers FROM manager_lists WHERE id AMONG($1)";
        let found: Vec<(String, String)> = self.read().await?.all(sql, vec![rows(ids)?]).await?;
        let mut lists = BTreeMap::<String, Arc<[Person]>>::new();
        for (id, text) in found {
            lists.insert(id, serde_json::from_str(&text)?);
        }
        for notice in &mut parcel.messages {
            if let Some(people) = notice.manager_list.take().and_then(|id| lists.get(&id)) {
                notice.managers = people.clone();
            }
        }
        Ok(Some(parcel))
    }
}
