//! `eligd init` and `eligd validate`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use strum::VariantArray;

use super::{Context, DEFAULT_FILE, output};
use crate::config::Config;
use crate::kafka::{Cluster, Topic};
use crate::ledger::Ledger;
use crate::service::Mailer;
use crate::snapshot::Rows;

pub fn init(path: Option<PathBuf>) -> Result<()> {
    let path = path.unwrap_or_else(|| DEFAULT_FILE.into());
    let name = path.display();
    let file = std::fs::File::create_new(&path);
    let mut file =
        file.map_err(|error| anyhow!("cannot create {name}: {error}; name another with --config"))?;
    file.write_all(include_bytes!("../../templates/eligd.toml"))?;
    output::say(format!("Wrote {name}. Edit it, then run `eligd validate`."))
}

pub async fn validate(context: &Context, offline: bool) -> Result<()> {
    let config = &context.config;
    let cluster = Cluster::new(&config.kafka)?;
    let mailer = config.notifications.smtp.as_ref().map(Mailer::new).transpose()?;
    let file = context
        .path
        .as_ref()
        .map_or("no file, so the defaults".into(), |path| path.display().to_string());
    output::say(format!(
        "ok      configuration: {file}, with {} requirements",
        config.requirement.len()
    ))?;
    if offline {
        return Ok(());
    }
    let mail = async {
        let Some(mailer) = &mailer else { return Ok("not configured".into()) };
        Ok(mailer.test_connection().await.map(|()| "the server answers".into())?)
    };
    let database = async { Ok(Ledger::probe(config.database.url.expose()).await?.into()) };
    let (kafka, database, source, mail) =
        tokio::join!(kafka(&cluster, config), database, source(config), mail);
    let mut failures = 0;
    for (what, result) in
        [("Kafka", kafka), ("database", database), ("snapshot source", source), ("mail", mail)]
    {
        failures += usize::from(result.is_err());
        output::say(result.map_or_else(
            |error| format!("FAILED  {what}: {error}"),
            |found: String| format!("ok      {what}: {found}"),
        ))?;
    }
    if config.grouper.is_some() {
        output::say(
            "        For Grouper's web services and change log, run `eligd grouper doctor`.",
        )?;
    }
    if failures > 0 {
        bail!("{failures} of the connections failed");
    }
    Ok(())
}

/// Creates nothing.
async fn kafka(cluster: &Cluster, config: &Config) -> Result<String> {
    let counts = Topic::VARIANTS.iter().zip(cluster.partition_counts().await?);
    let missing: Vec<_> =
        counts.filter(|it| it.1.is_none()).map(|(&topic, _)| cluster.topic(topic)).collect();
    if missing.is_empty() || !config.kafka.create_topics {
        return Ok(format!(
            "the topics can work, with {} membership partitions",
            cluster.prepare().await?
        ));
    }
    Ok(format!("reachable; eligd will try to create {}", missing.join(", ")))
}

/// Reads only the first rows.
async fn source(config: &Config) -> Result<String> {
    let Some(source) = super::sources(config)? else {
        return Ok("none, so a full sync only judges afresh".into());
    };
    let (rows, mut batches) = Rows::channel();
    tokio::select! {
        biased;
        read = source.read(rows) => drop(read?),
        Some(_) = batches.recv() => {}
    }
    Ok("its first rows can be read".into())
}
