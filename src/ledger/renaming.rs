//! Carries what is stored under a requirement's id over to its new id.

use std::collections::BTreeSet;

use super::db::{Ledger, args, json};
use super::error::Result;
use super::witnesses::Changed;
use crate::engine::WallTime;

impl Ledger {
    /// The requirements that exemptions in force, assignments or open cases name.
    pub async fn requirements_in_use(&self, now: WallTime) -> Result<BTreeSet<String>> {
        let sql = "SELECT requirement FROM exemptions WHERE requirement IS NOT NULL AND expires_at > $1 \
                   UNION SELECT requirement FROM assignments WHERE ended_at IS NULL \
                   UNION SELECT requirements FROM cases WHERE open_pair IS NOT NULL AND state IN ('grace', 'held')";
        let found: Vec<(String,)> = self.read().await?.all(sql, args![now]).await?;
        let ids = found.iter().flat_map(|(ids,)| ids.split(','));
        Ok(ids.filter(|id| !id.is_empty()).map(str::to_owned).collect())
    }

    /// Closed cases keep the id that they were decided under, unless they were only paused.
    pub async fn rename_requirement(&self, old: &str, new: &str, now: WallTime) -> Result<()> {
        let mut db = self.write().await?;
        let sql =
            "UPDATE exemptions SET requirement = $2 WHERE requirement = $1 AND expires_at > $3";
        let exemptions = db.run(sql, args![old, new, now]).await?;
        let sql =
            "UPDATE assignments SET requirement = $2 WHERE requirement = $1 AND ended_at IS NULL";
        let assignments = db.run(sql, args![old, new]).await?;
        if exemptions > 0 {
            db.controls_changed(Changed::Exemptions).await?;
        }
        if assignments > 0 {
            db.controls_changed(Changed::Assignments).await?;
        }
        let sql = "UPDATE cases SET requirements = replace(requirements, $1, $2), failures = replace(failures, $3, $4) \
                   WHERE (open_pair IS NOT NULL OR note IN ($5, $6)) AND replace(requirements, $1, '') <> requirements";
        let in_list = |id| format!(",{id},");
        let in_json = |id| json(&id).map(|id| format!("\"requirement\":{id}"));
        let [first_note, second_note] = crate::engine::PAUSE_NOTES;
        let args = args![
            in_list(old),
            in_list(new),
            in_json(old)?,
            in_json(new)?,
            first_note,
            second_note
        ];
        if db.run(sql, args).await? > 0 {
            // Every owner must load its cases again.
            db.end_all_leases().await?;
        }
        db.commit().await
    }
}
