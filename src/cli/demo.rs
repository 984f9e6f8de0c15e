//! `eligd demo`: a real instance, on the embedded broker and a SQLite file that is thrown away.

use anyhow::Result;

use super::options::{DemoOptions, Format};
use super::serve::{Instance, stop_on_signal};
use super::{output, start_logging};
use crate::config::Config;
use crate::demo::{self, Registry};
use crate::kafka::EmbeddedBroker;
use crate::ledger::{Paging, RemovalFilter};

pub async fn run(DemoOptions { stay, listen }: DemoOptions) -> Result<()> {
    let (folder, stop) =
        (tempfile::Builder::new().prefix("eligd-demo-").tempdir()?, stop_on_signal()?);
    let broker = EmbeddedBroker::start("eligd", demo::PARTITIONS)?;
    let text = demo::configuration(&broker.address(), &folder.path().join("eligd.db"), listen);
    let path = folder.path().join("eligd.toml");
    std::fs::write(&path, &text)?;
    let config = Config::parse("the demo's configuration", &text)?;
    start_logging(&config.log, "eligd=error");

    let instance = Instance::start(config).await?;
    let registry = Registry::start(&instance.node.cluster, stop.clone())?;
    let showing = async {
        demo::tell_story(&instance.desk, &registry, &mut std::io::stdout()).await?;
        output::say("\nThe record (`eligd removals`):\n")?;
        output::list(
            Format::Table,
            instance
                .desk
                .ledger
                .removals(&RemovalFilter::default(), &Paging::default())
                .await?
                .items,
        )?;
        if !stay {
            return output::say(format!(
                "\nThe console was at {}. `eligd demo --stay` keeps it up.",
                instance.node.url
            ));
        }
        output::say(format!("\nConsole: {}\nBroker:  {}", instance.node.url, broker.address()))?;
        output::say(format!(
            "Command line: export ELIGD_CONFIG={}\nPress Ctrl-C to stop.",
            path.display()
        ))?;
        std::future::pending().await
    };
    let shown = async {
        let shown = stop.run_until_cancelled(showing).await;
        stop.cancel();
        shown.unwrap_or(Ok(()))
    };
    tokio::try_join!(instance.run(stop.clone()), shown).map(drop)
}
