//! Takes removals that another system made into the record.

use super::cases::to_row;
use super::db::Ledger;
use super::error::Result;
use crate::engine::Case;

impl Ledger {
    /// Stores closed cases, but for those that it has already. Returns how many were new.
    pub async fn import_cases(&self, cases: &[Case]) -> Result<u64> {
        debug_assert!(cases.iter().all(|case| !case.state.is_open()));
        let rows = cases.iter().map(to_row).collect::<Result<Vec<_>>>()?;
        let mut db = self.write().await?;
        let count = db.insert("cases", &rows, "ON CONFLICT DO NOTHING").await?;
        db.commit().await.map(|()| count)
    }
}
