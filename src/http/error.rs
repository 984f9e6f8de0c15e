//! Errors as JSON, and request bodies whose faults are told in that form.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use crate::service::{Blockage, Problem, Requests};

#[derive(Debug, Serialize, ToSchema)]
pub struct ApiError {
    #[serde(skip)]
    pub status: StatusCode,
    /// The cause, and the remedy.
    pub error: String,
    /// From the status and `/readyz`: what keeps this instance from removing.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub blocked: Vec<Blockage>,
}

impl ApiError {
    pub fn new(status: StatusCode, error: impl ToString) -> Self {
        Self { status, error: error.to_string(), blocked: Vec::new() }
    }

    /// A problem of this instance, with its list of blockages.
    pub fn of_instance(problem: Problem, requests: &Requests) -> Self {
        Self { blocked: requests.own_blockages(), ..problem.into() }
    }
}

impl From<Problem> for ApiError {
    fn from(problem: Problem) -> Self {
        let status = match problem {
            Problem::Invalid(_) => StatusCode::BAD_REQUEST,
            Problem::NotFound(_) => StatusCode::NOT_FOUND,
            Problem::Conflict(_) => StatusCode::CONFLICT,
            Problem::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, problem)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(&self)).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// A JSON body, whatever its declared type.
pub struct Body<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let bytes = Bytes::from_request(request, state)
            .await
            .map_err(|refusal| ApiError::new(refusal.status(), refusal.body_text()))?;
        let parsed = Json::from_bytes(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes));
        parsed
            .map(|Json(body)| Self(body))
            .map_err(|refusal| ApiError::new(StatusCode::BAD_REQUEST, refusal.body_text()))
    }
}

/// What a route of the API returns.
pub type JsonAnswer<T> = Result<Json<T>, ApiError>;
