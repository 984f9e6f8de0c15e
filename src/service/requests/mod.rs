//! Everything that people and programs can ask of a site. The API, the console and the command
//! line all come through [`Requests`], and have no other way to the ledger or the engine.

mod base;
mod columns;
mod controls;
mod eligibility;
mod full_sync;
mod metrics_page;
mod owners;
mod plan;
mod problem;
mod questions;
mod records;
mod repairs;
mod status;

pub use self::base::Requests;
pub(crate) use self::columns::{Columns, columns, or_blank};
pub use self::controls::{ExemptionRequest, RequirementView};
pub use self::eligibility::{Check, Explained, Filtered, MAX_CANDIDATES};
pub use self::owners::ASK_PATH;
pub use self::plan::{Plan, PlanRequest};
pub use self::problem::Problem;
pub use self::questions::Question;
#[cfg(test)]
pub use self::questions::Screened;
pub use self::status::{Obstacle, Status};
// What the ledger's listings are asked with, and answer in.
pub use crate::ledger::{
    AssignmentRecord, Blockage, DoubtRecord, ExemptionRecord, Hold, HoldState, LEASE, MAX_PAGE,
    Page, Paging, Removal, RemovalFilter, RollbackPreview, Run, RunFilter, RunKind, RunStatus,
    Undelivered,
};
