//! What keeps each instance from working, stored so that any process can show it.
//!
//! An instance's list is a row of the table `jobs`, which lapses unless it is stored again.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::db::{Ledger, args, json};
use super::error::Result;
use crate::engine::{Millis, WallTime};

/// A list counts for this long after it was stored.
const KEPT_FOR: Millis = 5_000;

/// A part of an instance's work that keeps failing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Blockage {
    /// The instance's URL.
    pub instance: String,
    /// As in the label `work` of `eligd_errors_total`.
    pub work: String,
    /// An RFC 3339 time.
    pub since: String,
    pub why: String,
    pub remedy: String,
    /// False if removals go on meanwhile.
    pub stops_removals: bool,
}

impl Ledger {
    /// Replaces the list of the instance at this URL.
    pub async fn store_blockages(&self, url: &str, list: &[Blockage], now: WallTime) -> Result<()> {
        let forget = "DELETE FROM jobs WHERE name LIKE 'blockages of %' AND expires_at < $1";
        let store = "INSERT INTO jobs (name, expires_at, state) VALUES ($1, $2, $3) \
                     ON CONFLICT (name) DO UPDATE SET expires_at = $2, state = $3";
        let row = args![format!("blockages of {url}"), now + KEPT_FOR, json(&list)?];
        self.write_aside(&[(forget, args![now - KEPT_FOR]), (store, row)]).await
    }

    /// Those of all running instances.
    pub async fn blockages(&self, now: WallTime) -> Result<Vec<Blockage>> {
        let sql = "SELECT state FROM jobs WHERE name LIKE 'blockages of %' AND expires_at > $1 \
                   ORDER BY name";
        let lists: Vec<(String,)> = self.read().await?.all(sql, args![now]).await?;
        let mut all = Vec::new();
        for (list,) in lists {
            all.extend(serde_json::from_str::<Vec<Blockage>>(&list)?);
        }
        Ok(all)
    }
}
