//! How eligd's requirements compare with those in the registry's own settings.

use std::collections::BTreeMap;

use super::db::{Db, Ledger};
use super::error::Result;
use super::row::row;
use super::witnesses::Changed;
use crate::engine::Disputed;

/// The requirements that the registry has or once had, by id, each with any difference.
pub type Comparisons = BTreeMap<String, Option<String>>;

impl Db {
    async fn comparisons(&mut self) -> Result<Comparisons> {
        let sql = "SELECT requirement, difference FROM compared_requirements";
        Ok(self.all(sql, vec![]).await?.into_iter().collect())
    }

    pub(super) async fn disputed(&mut self) -> Result<Disputed> {
        let all = self.comparisons().await?.into_iter();
        Ok(all.filter_map(|(requirement, difference)| Some((requirement, difference?))).collect())
    }
}

impl Ledger {
    pub async fn comparisons(&self) -> Result<Comparisons> {
        self.read().await?.comparisons().await
    }

    /// Replaces them all.
    pub async fn put_comparisons(&self, comparisons: &Comparisons) -> Result<()> {
        if self.comparisons().await? == *comparisons {
            return Ok(());
        }
        let mut new = Vec::new();
        for (requirement, difference) in comparisons {
            new.push(row! { requirement: requirement, difference: difference.as_deref() });
        }
        let mut db = self.write().await?;
        db.run("DELETE FROM compared_requirements", vec![]).await?;
        db.insert("compared_requirements", &new, "").await?;
        db.controls_changed(Changed::Doubts).await?;
        db.commit().await
    }
}
