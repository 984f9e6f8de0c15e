//! `eligd demo`: a real instance, on the embedded broker and a SQLite file that is thrown away.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use super::logging::start_logging;
use super::options::{DemoOptions, Format};
use super::output;
use super::serve::{Server, reload_on, stop_on_signal};
use crate::config::Config;
use crate::demo::{self, Registry};
use crate::kafka::EmbeddedBroker;
use crate::service::{Paging, RemovalFilter};

pub async fn run(DemoOptions { stay, listen }: DemoOptions) -> Result<()> {
    let folder = tempfile::Builder::new().prefix("eligd-demo-").tempdir()?;
    let stop = stop_on_signal()?;
    let broker = EmbeddedBroker::start("eligd", demo::PARTITIONS)?;
    let text = demo::configuration(&broker.address(), &folder.path().join("eligd.db"), listen);
    let path = folder.path().join("eligd.toml");
    std::fs::write(&path, &text)?;
    let config = Config::parse("the demo's configuration", &text)?;
    start_logging(&config.log, "eligd=error");

    let server = Server::start(config).await?;
    let registry = Registry::start(server.instance.cluster(), stop.clone())?;
    let showing = async {
        demo::tell_story(&server.requests, &registry, &mut std::io::stdout()).await?;
        output::say("\nThe record (`eligd removals`):\n")?;
        let record =
            server.requests.removals(&RemovalFilter::default(), &Paging::default()).await?;
        output::list(Format::Table, record.items)?;
        if !stay {
            return output::say(format!(
                "\nThe console was at {}. `eligd demo --stay` keeps it up.",
                server.instance.url()
            ));
        }
        tokio::spawn(reload_on(
            signal(SignalKind::hangup())?,
            server.instance.clone(),
            Some(path.clone()),
        ));
        output::say(format!(
            "\nConsole: {}\nBroker:  {}\nFor other commands, in another terminal:\n  export ELIGD_CONFIG={}\n\
             After editing that file: kill -HUP {}\nPress Ctrl-C to stop.",
            server.instance.url(),
            broker.address(),
            path.display(),
            std::process::id()
        ))?;
        std::future::pending().await
    };
    let shown = async {
        let shown = stop.run_until_cancelled(showing).await;
        stop.cancel();
        shown.unwrap_or(Ok(()))
    };
    tokio::try_join!(server.run(stop.clone()), shown).map(drop)
}
