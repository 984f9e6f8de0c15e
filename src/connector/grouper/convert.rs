//! `eligd grouper convert`: Grouper's own files, as eligd's.

use std::path::PathBuf;

use super::error::{GrouperError, Result};
use super::offline::History;
use super::properties::Properties;
use super::tables::Tables;
use super::{esb, settings, stored_settings};
use crate::config::Secret;
use crate::text::{FileError, Lines};

/// The output of `eligd grouper convert`, and what its user should know about it.
pub struct Converted {
    pub text: String,
    pub notes: Vec<String>,
}

/// Turns `.properties` files into a configuration, or files of ESB messages into an events file.
/// The settings in a `database` go over those of the files.
pub async fn convert(paths: &[PathBuf], database: Option<&Secret>) -> Result<Converted> {
    let mut properties = Properties::default();
    let mut history = History::default();
    // Without a database, the first file decides.
    let mut are_messages = database.map(|_| false);
    let mut name = String::new();
    for path in paths {
        let lines = Lines::open(path)?;
        name = lines.name().to_owned();
        let text = lines.into_text()?;
        let is_json = text.trim_start().starts_with(['{', '[']);
        if *are_messages.get_or_insert(is_json) != is_json {
            let problem = "properties and ESB messages give different results; convert them apart";
            return Err(FileError { file: name, line: None, problem: problem.into() }.into());
        }
        if is_json {
            for entry in esb::read(&name, &text)? {
                history.take(entry);
            }
        } else {
            properties.read(&name, &text)?;
        }
    }
    if let Some(url) = database {
        name = stored_settings::TABLE.into();
        if !Tables::open(url).await?.read_settings(&mut properties).await? {
            return Err(GrouperError::Unusable(format!(
                "the role cannot read {name}; grant it SELECT on that table"
            )));
        }
    }
    let (text, notes) = if are_messages == Some(true) {
        history.finish(&name)?
    } else {
        settings::convert(properties, &name)?
    };
    Ok(Converted { text, notes })
}
