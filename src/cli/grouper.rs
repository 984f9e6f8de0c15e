//! `eligd grouper convert` and `eligd grouper doctor`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Subcommand;

use super::{Context, output};
use crate::grouper::{self, Grade, Properties};
use crate::text::printable;

#[derive(Subcommand)]
pub enum GrouperCommand {
    /// Print Grouper's .properties as a configuration, or its ESB messages as events
    Convert {
        /// Later files override earlier ones; - is standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Check Grouper's database, groups, attributes, change log and web services
    Doctor {
        /// Grouper's .properties files, for the settings that are not in its database
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

pub async fn run(config: Option<PathBuf>, command: GrouperCommand) -> Result<()> {
    match command {
        GrouperCommand::Convert { files } => {
            let converted = grouper::convert(&files)?;
            converted.notes.iter().for_each(|note| output::tell(format!("warning: {note}")));
            Ok(std::io::stdout().write_all(converted.text.as_bytes())?)
        }
        GrouperCommand::Doctor { files } => doctor(&Context::load(config)?, &files).await,
    }
}

async fn doctor(Context { config, .. }: &Context, files: &[PathBuf]) -> Result<()> {
    let Some(settings) = &config.grouper else {
        bail!("the configuration has no [grouper] table; add one with database_url")
    };
    let mut properties = Properties::default();
    files.iter().try_for_each(|file| properties.open(file))?;
    let findings = grouper::examine(config, settings, properties).await;
    for it in &findings {
        output::say(printable(&format!("{:7} {}: {}", it.grade, it.topic, it.text)))?;
    }
    match findings.iter().filter(|it| it.grade == Grade::Failed).count() {
        0 => Ok(()),
        failures => bail!("{failures} of the checks failed"),
    }
}
