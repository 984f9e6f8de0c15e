//! Accepts connections, with a bound on their number and on how slowly they may speak.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinSet;

const MAX_CONNECTIONS: usize = 900;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);

/// Requests have threads of their own, so that a check never queues behind a commit's work.
/// There are more than a small machine has cores, since a request may wait on the engine's lock.
static REQUESTS: LazyLock<Option<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(4).thread_name("http").enable_all().build().ok()
});

/// The address at the other end of the connection.
#[derive(Clone, Copy)]
pub struct Remote(pub SocketAddr);

/// Serves until the future is dropped, which closes every connection.
pub async fn serve(listener: &TcpListener, router: Router) -> std::convert::Infallible {
    let service = Arc::new(TowerToHyperService::new(router));
    let mut connections = JoinSet::new();
    let runtime =
        REQUESTS.as_ref().map_or_else(Handle::current, |runtime| runtime.handle().clone());
    loop {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let (stream, remote) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                crate::service::failed("http", error);
                tokio::time::sleep(Duration::from_millis(200)).await;
                continue;
            }
        };
        stream.set_nodelay(true).ok();
        let service = service.clone();
        let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(Remote(remote));
            service.call(request)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(64 << 10);
        let serving = async move {
            // A socket is watched by the runtime that it was made on.
            let stream = stream.into_std().and_then(TcpStream::from_std).ok()?;
            builder.serve_connection(TokioIo::new(stream), service).await.ok()
        };
        connections.spawn_on(serving, &runtime);
    }
}
