//! `eligd run`: starts an instance, and follows signals.

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::{Context, sources};
use crate::config::Config;
use crate::grouper::Integration;
use crate::http;
use crate::kafka::Cluster;
use crate::ledger::Ledger;
use crate::service::{self, Desk, Node};

pub struct Instance {
    pub node: Arc<Node>,
    pub desk: Desk,
    listener: TcpListener,
    _claim: Option<File>,
}

fn own_url(config: &Config, bound: SocketAddr) -> String {
    match &config.http.advertise {
        Some(url) => url.trim_end_matches('/').to_owned(),
        None if bound.ip().is_unspecified() => {
            let host = std::fs::read_to_string("/proc/sys/kernel/hostname");
            format!("http://{}:{}", host.as_deref().map_or("localhost", str::trim), bound.port())
        }
        None => format!("http://{bound}"),
    }
}

async fn wait_for_ledger(config: &Config) -> Result<Ledger> {
    loop {
        match Ledger::open(config.database.url.expose(), true).await {
            Err(error) if error.is_passing() => service::failed("connecting", error),
            opened => return Ok(opened?),
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

impl Instance {
    pub async fn start(config: Config) -> Result<Self> {
        let (cluster, listen) = (Cluster::new(&config.kafka)?, config.http.listen);
        // First, so that a second instance with the same file hears of that and not of the port.
        let claim = Ledger::claim_file(config.database.url.expose())?;
        let listener = TcpListener::bind(listen).await;
        let listener = listener
            .map_err(|error| anyhow!("cannot listen on {listen}: {error}; change http.listen"))?;
        let ledger = tokio::select! {
            ledger = wait_for_ledger(&config) => ledger?,
            never = http::serve(&listener, http::waiting_router()) => match never {},
        };
        let url = own_url(&config, listener.local_addr()?);
        tracing::info!(url, requirements = config.requirement.len(), "listening");
        let node = Node::new(config, ledger, cluster, url);
        Ok(Self { desk: Desk::inside(node.clone(), sources)?, node, listener, _claim: claim })
    }

    pub async fn run(&self, stop: CancellationToken) -> Result<()> {
        let grouper = Integration::new(&self.node)?;
        let router = grouper.routes().merge(http::router(self.node.clone(), self.desk.clone()));
        let ended = tokio::select! {
            ended = service::run(self.node.clone(), self.desk.clone(), stop) => ended,
            never = http::serve(&self.listener, router) => match never {},
            never = grouper.run() => match never {},
        };
        tokio::time::timeout(Duration::from_secs(2), self.node.ledger.close()).await.ok();
        Ok(ended?)
    }
}

/// Cancelled by SIGTERM or SIGINT.
pub fn stop_on_signal() -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = CancellationToken::new();
    let cancel = stop.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        cancel.cancel();
    });
    Ok(stop)
}

pub async fn reload_on(mut hangups: Signal, node: Arc<Node>, path: Option<PathBuf>) {
    while hangups.recv().await.is_some() {
        let loaded = Config::load(path.as_deref());
        metrics::gauge!("eligd_config_reload_successful").set(u8::from(loaded.is_ok()));
        match loaded {
            Ok(new) => node.reload(&new).await,
            Err(error) => tracing::error!("the old requirements stay in force: {error}"),
        }
    }
}

pub async fn run(context: &Context) -> Result<()> {
    let (stop, hangups) = (stop_on_signal()?, signal(SignalKind::hangup())?);
    if context.config.requirement.is_empty() {
        tracing::warn!("no requirement is configured, so nobody will be removed; see `eligd init`");
    }
    let Some(started) = stop.run_until_cancelled(Instance::start(context.config.clone())).await
    else {
        return Ok(());
    };
    let instance = started?;
    tokio::spawn(reload_on(hangups, instance.node.clone(), context.path.clone()));
    instance.run(stop).await
}
