//! `eligd grouper convert` and `eligd grouper doctor`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};

use super::context::Context;
use super::options::GrouperCommand;
use super::output;
use crate::connector::grouper::{self, Grade, Properties};
use crate::text::printable;

pub async fn run(config: Option<PathBuf>, command: GrouperCommand) -> Result<()> {
    match command {
        GrouperCommand::Convert { files } => {
            let converted = grouper::convert(&files)?;
            for note in &converted.notes {
                output::tell(format!("warning: {note}"));
            }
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
    for file in files {
        properties.open(file)?;
    }
    let findings = grouper::examine(config, settings, properties).await;
    for finding in &findings {
        output::say(printable(&format!(
            "{:7} {}: {}",
            finding.grade, finding.topic, finding.text
        )))?;
    }
    match findings.iter().filter(|finding| finding.grade == Grade::Failed).count() {
        0 => Ok(()),
        failures => bail!("{failures} of the checks failed"),
    }
}
