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
use super::feed::{Batch, Feed, Input};
use super::outlet::Outlet;
use super::tables::Tables;
use super::{BackOff, GrouperError, Result, esb};
use crate::config::Secret;
use crate::service;
use crate::text::Lines;
use crate::text::proves;

const MAX_BODY: usize = 4 << 20;
const BODY_LIMIT: Duration = Duration::from_secs(60);

pub struct Receiver {
    feed: Mutex<Feed>,
    secret: Secret,
}

struct Posted(Vec<Entry>);

impl Input for Posted {
    async fn next(
        self,
        tables: &mut Tables,
        outlet: &mut Outlet,
        mut cursor: i64,
        _: Option<i64>,
    ) -> Result<Batch> {
        let mut skipped = None;
        let sequences: Vec<_> = self.0.iter().filter_map(|entry| entry.stamp.sequence).collect();
        for sequence in sequences {
            // Gaps are ordinary, since the publisher leaves some kinds of entry out.
            if sequence - 1 > cursor && tables.has_memberships_between(cursor, sequence).await? {
                skipped = Some((cursor, sequence));
            }
            cursor = cursor.max(sequence);
        }
        if let Some((after, before)) = skipped {
            outlet.doubt(&format!(
                "the ESB publisher skipped memberships between entries {after} and {before}; \
                 remove changeLog.consumer.NAME.elfilter from grouper-loader.properties"
            ));
        }
        Ok(Batch { entries: self.0, cursor })
    }
}

impl Receiver {
    pub fn new(feed: Feed, secret: Secret) -> Arc<Self> {
        Arc::new(Self { feed: Mutex::new(feed), secret })
    }

    pub fn routes(self: Arc<Self>) -> Router {
        Router::new().route("/grouper/esb", axum::routing::post(receive)).with_state(self)
    }

    /// Sets the cursor now, so that a first snapshot need not wait for a first message.
    pub async fn start(self: Arc<Self>) {
        let node = self.feed.lock().await.node.clone();
        Feed::wait_for_kafka(&node).await;
        let mut back_off = BackOff::default();
        while let Err(error) = self.publish(Vec::new()).await {
            back_off.after("grouper_feed", error).await;
        }
    }

    /// Any user name will do.
    fn admits(&self, headers: &HeaderMap) -> bool {
        let given = headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok());
        given.is_some_and(|it| proves(it, self.secret.expose()))
    }

    async fn publish(&self, entries: Vec<Entry>) -> Result<()> {
        let mut feed = self.feed.lock().await;
        let busy = GrouperError::Busy("another instance is taking an ESB message");
        let mut lease = feed.take_lease().await?.ok_or(busy)?;
        let turned = feed.turn(&mut lease, Posted(entries)).await;
        let released = lease.release(None).await;
        turned.and(released.map_err(Into::into))
    }

    /// Nothing after a refused message arrives until it is put right, so the index goes stale.
    async fn refuse(&self, problem: String) -> Result<()> {
        let outlet = &mut self.feed.lock().await.outlet;
        outlet.clear();
        outlet.doubt(&problem);
        outlet.flush().await.and(Err(GrouperError::Unusable(problem)))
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

async fn receive(State(receiver): State<Arc<Receiver>>, request: Request) -> Response {
    let failure = |status, error: String| (status, Json(json!({ "error": error })));
    if !receiver.admits(request.headers()) {
        let error = "send grouper.esb_secret as the password of basic authentication";
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"eligd\"")];
        return (challenge, failure(StatusCode::UNAUTHORIZED, error.into())).into_response();
    }
    let taken = match entries(request).await {
        Ok(entries) => receiver.publish(entries).await,
        Err(problem) => receiver.refuse(problem).await,
    };
    match taken {
        Ok(()) => Json(json!({ "status": "published" })).into_response(),
        Err(GrouperError::Unusable(problem)) => {
            failure(StatusCode::UNPROCESSABLE_ENTITY, problem).into_response()
        }
        Err(error) => {
            service::failed("grouper_feed", &error);
            failure(StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response()
        }
    }
}
