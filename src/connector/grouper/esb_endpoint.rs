//! Takes posts from Grouper's ESB publisher. It sends a message again until it gets a 200.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::json;
use tokio::sync::Mutex;

use super::entry::Entry;
use super::error::{GrouperError, Result};
use super::esb;
use super::feed::{self, GrouperChanges, NAMES};
use crate::backoff::BackOff;
use crate::config::{GrouperConfig, Secret};
use crate::connector::error::ConnectorError;
use crate::connector::feed::FeedLease;
use crate::connector::outlet::Outlet;
use crate::service::{Cause, Instance};
use crate::text::Lines;
use crate::text::proves;

const TAKEN_ELSEWHERE: &str = "another instance is taking an ESB message";
const MAX_BODY: usize = 4 << 20;
const BODY_LIMIT: Duration = Duration::from_secs(60);

/// The route that the publisher posts to.
pub struct EsbEndpoint {
    instance: Arc<Instance>,
    /// One post is taken at a time.
    feed: Mutex<(GrouperChanges, Outlet)>,
    secret: Secret,
}

impl EsbEndpoint {
    pub fn new(instance: &Arc<Instance>, config: &GrouperConfig, secret: Secret) -> Arc<Self> {
        let feed = Mutex::new((GrouperChanges::new(instance, config), feed::outlet(instance)));
        Arc::new(Self { instance: instance.clone(), feed, secret })
    }

    pub fn routes(self: Arc<Self>) -> Router {
        Router::new().route("/grouper/esb", axum::routing::post(receive)).with_state(self)
    }

    /// Sets the cursor now, so that a first snapshot need not wait for a first message.
    pub async fn start(self: Arc<Self>) {
        self.instance.wait_for_kafka().await;
        let mut back_off = BackOff::default();
        while let Err(error) = self.publish(Vec::new()).await {
            self.note_failure(&error);
            back_off.pause().await;
        }
    }

    /// Lists the feed as blocked, until this instance next gets a message through.
    fn note_failure(&self, error: &GrouperError) {
        // The feed is at work elsewhere, and this instance may never be sent another message.
        let is_taken_elsewhere =
            matches!(error, GrouperError::Connector(ConnectorError::NotNow(TAKEN_ELSEWHERE)));
        if is_taken_elsewhere {
            self.instance.blockages().clear(NAMES.work);
        } else {
            self.instance.blockages().fail(NAMES.work, &Cause::of_text(error));
        }
    }

    /// Any user name will do.
    fn admits(&self, headers: &HeaderMap) -> bool {
        let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        given.is_some_and(|header| proves(header, self.secret.expose()))
    }

    async fn publish(&self, entries: Vec<Entry>) -> Result<()> {
        let (changes, outlet) = &mut *self.feed.lock().await;
        let Some(mut lease) = FeedLease::take(&self.instance, NAMES).await? else {
            return Err(GrouperError::not_now(TAKEN_ELSEWHERE));
        };
        changes.post(entries);
        let turned = lease.turn(changes, outlet).await;
        let released = lease.release().await;
        turned?;
        released?;
        self.instance.blockages().clear(NAMES.work);
        Ok(())
    }

    /// Nothing after a refused message arrives until it is put right, so the index goes stale.
    async fn refuse(&self, problem: String) -> Result<()> {
        let (_, outlet) = &mut *self.feed.lock().await;
        outlet.clear();
        outlet.doubt(&problem);
        outlet.flush().await?;
        Err(GrouperError::Unusable(problem))
    }
}

async fn entries(request: Request) -> Result<Vec<Entry>, String> {
    const NAME: &str = "Grouper's post";
    let body =
        tokio::time::timeout(BODY_LIMIT, axum::body::to_bytes(request.into_body(), MAX_BODY));
    let Ok(Ok(body)) = body.await else {
        return Err(format!("{NAME} was cut short or is over 4 MiB; send fewer events at a time"));
    };
    let text = Lines::new(NAME, std::io::Cursor::new(body)).and_then(Lines::into_text);
    text.and_then(|text| esb::read(NAME, &text)).map_err(|error| error.to_string())
}

async fn receive(State(endpoint): State<Arc<EsbEndpoint>>, request: Request) -> Response {
    let failure = |status, error: String| (status, Json(json!({ "error": error })));
    if !endpoint.admits(request.headers()) {
        let error = "send grouper.esb_secret as the password of basic authentication";
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"eligd\"")];
        return (challenge, failure(StatusCode::UNAUTHORIZED, error.into())).into_response();
    }
    let taken = match entries(request).await {
        Ok(entries) => endpoint.publish(entries).await,
        Err(problem) => endpoint.refuse(problem).await,
    };
    match taken {
        Ok(()) => Json(json!({ "status": "published" })).into_response(),
        Err(GrouperError::Unusable(problem)) => {
            failure(StatusCode::UNPROCESSABLE_ENTITY, problem).into_response()
        }
        Err(error) => {
            endpoint.note_failure(&error);
            failure(StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response()
        }
    }
}
