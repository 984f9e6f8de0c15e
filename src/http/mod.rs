//! The HTTP edge: probes, the API and the console.

mod access;
mod api;
mod console;
mod error;
mod guard;
mod server;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde_json::{Value, json};

use self::error::{ApiError, Body};
pub use self::server::serve;
use crate::service::{ASK_PATH, Desk, Node, Problem, Question};

const MAX_BODY: usize = 1 << 20;
/// Room for a million subjects with long ids.
const MAX_LIST_BODY: usize = 256 << 20;

#[derive(Clone)]
struct App {
    node: Arc<Node>,
    desk: Desk,
}

pub fn router(node: Arc<Node>, desk: Desk) -> Router {
    let app = App { node, desk };
    Router::new()
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .route(ASK_PATH, post(ask).layer(DefaultBodyLimit::max(MAX_LIST_BODY)))
        .merge(api::routes())
        .merge(console::routes())
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn_with_state(app.clone(), guard::guard))
        .layer(middleware::from_fn(console::for_browsers))
        .with_state(app)
}

/// Answers probes while the database cannot be reached yet.
pub fn waiting_router() -> Router {
    let waiting =
        || async { ApiError::from(Problem::Unavailable("waiting for the database".into())) };
    Router::new().route("/healthz", get(Json(json!({ "status": "ok" })))).fallback(waiting)
}

async fn health(State(app): State<App>) -> Result<Json<Value>, ApiError> {
    match app.node.is_healthy() {
        true => Ok(Json(json!({ "status": "ok" }))),
        false => Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the deciding loop has stalled; restart eligd",
        )),
    }
}

async fn readiness(State(app): State<App>) -> Result<Json<Value>, ApiError> {
    app.node.readiness().map_err(Problem::Unavailable)?;
    Ok(Json(json!({ "status": "ready" })))
}

async fn metrics(State(app): State<App>) -> impl IntoResponse {
    let mut headers = HeaderMap::new();
    headers.insert(
        header::CONTENT_TYPE,
        header::HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
    );
    (headers, app.node.metrics().await)
}

async fn ask(
    _: access::Peer,
    State(app): State<App>,
    Body((partition, question)): Body<(i32, Question)>,
) -> Json<Result<Value, Problem>> {
    Json(app.node.answer(partition, question).await)
}
