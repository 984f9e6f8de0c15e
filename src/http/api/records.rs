//! The status, removals and their rollback, runs, and doubts.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Answer;
use crate::http::App;
use crate::http::access::{Admin, Reader};
use crate::http::error::{ApiError, Body};
use crate::ledger::{
    DoubtRecord, Page, Paging, Removal, RemovalFilter, RollbackPreview, Run, RunFilter,
};
use crate::service::Status;
use crate::text::time;

/// Says whether each partition and requirement is enforcing, and if not, why. Role: read.
#[utoipa::path(get, path = "/v1/status", responses((status = 200, body = Status)))]
pub async fn status(_: Reader, State(app): State<App>) -> Answer<Status> {
    Ok(Json(app.desk.status().await?))
}

/// Lists cases, newest first. Role: read.
#[utoipa::path(get, path = "/v1/removals", params(RemovalFilter, Paging), responses((status = 200, body = Page<Removal>)))]
pub async fn removals(
    _: Reader,
    State(app): State<App>,
    Query(filter): Query<RemovalFilter>,
    Query(paging): Query<Paging>,
) -> Answer<Page<Removal>> {
    Ok(Json(app.desk.ledger.removals(&filter, &paging).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RollbackRequest {
    /// Kept as written, to refuse a misspelt key: dropping it would widen the rollback.
    #[schema(value_type = RemovalFilter)]
    filter: serde_json::Map<String, serde_json::Value>,
    /// Without this, nothing changes.
    #[serde(default)]
    confirm: bool,
}

#[derive(Serialize, ToSchema)]
pub struct RolledBack {
    #[serde(flatten)]
    preview: RollbackPreview,
    /// How many removals were undone.
    restored: u64,
}

/// Previews a rollback, or with `confirm` carries it out. Safe to repeat. Role: admin.
#[utoipa::path(post, path = "/v1/rollback", params(Paging), request_body = RollbackRequest, responses((status = 200, body = RolledBack)))]
pub async fn rollback(
    Admin(caller): Admin,
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Body(request): Body<RollbackRequest>,
) -> Answer<RolledBack> {
    let invalid =
        |error: String| ApiError::new(StatusCode::BAD_REQUEST, format!("filter: {error}"));
    let known = serde_json::json!(RemovalFilter::default());
    if let Some(key) = request.filter.keys().find(|key| known.get(key).is_none()) {
        return Err(invalid(format!("unknown key {key}; see /openapi.json")));
    }
    let filter = serde_json::from_value(request.filter.into())
        .map_err(|error| invalid(error.to_string()))?;
    let preview = app.desk.ledger.preview_rollback(&filter, &paging, time::now()).await?;
    let restored =
        if request.confirm { app.desk.roll_back(&preview.filter, &caller.name).await? } else { 0 };
    Ok(Json(RolledBack { preview, restored }))
}

/// Lists the run log, newest first. Role: read.
#[utoipa::path(get, path = "/v1/runs", params(RunFilter, Paging), responses((status = 200, body = Page<Run>)))]
pub async fn runs(
    _: Reader,
    State(app): State<App>,
    Query(filter): Query<RunFilter>,
    Query(paging): Query<Paging>,
) -> Answer<Page<Run>> {
    Ok(Json(app.desk.ledger.runs(&filter, &paging).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SyncRequest {
    /// Accepts a snapshot that is much smaller than the last.
    #[serde(default)]
    force: bool,
}

/// Starts a full sync from the configured source. Role: admin.
#[utoipa::path(post, path = "/v1/runs", request_body = SyncRequest, responses((status = 200, body = Run)))]
pub async fn full_sync(
    Admin(caller): Admin,
    State(app): State<App>,
    Body(request): Body<SyncRequest>,
) -> Answer<Run> {
    let id = app.desk.sync_in_background(request.force, &caller.name).await?;
    Ok(Json(app.desk.ledger.run(&id).await?))
}

/// Lists the doubts that hold removals. Role: read.
#[utoipa::path(get, path = "/v1/doubts", params(Paging), responses((status = 200, body = Page<DoubtRecord>)))]
pub async fn doubts(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Answer<Page<DoubtRecord>> {
    Ok(Json(app.desk.ledger.doubts(&paging).await?))
}

#[derive(Serialize, ToSchema)]
pub struct Cleared {
    cleared: u64,
}

/// Clears every doubt. Role: admin.
#[utoipa::path(delete, path = "/v1/doubts", responses((status = 200, body = Cleared)))]
pub async fn clear_doubts(Admin(caller): Admin, State(app): State<App>) -> Answer<Cleared> {
    Ok(Json(Cleared { cleared: app.desk.clear_doubts(None, &caller.name).await? }))
}

/// Clears one doubt. Role: admin.
#[utoipa::path(delete, path = "/v1/doubts/{id}", params(("id" = String, Path)), responses((status = 200, body = Cleared)))]
pub async fn clear_doubt(
    Admin(caller): Admin,
    State(app): State<App>,
    Path(id): Path<String>,
) -> Answer<Cleared> {
    Ok(Json(Cleared { cleared: app.desk.clear_doubts(Some(&id), &caller.name).await? }))
}
