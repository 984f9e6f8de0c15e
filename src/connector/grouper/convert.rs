//! `eligd grouper convert`: Grouper's own files, as eligd's.

use std::path::PathBuf;

use super::offline::History;
use super::properties::Properties;
use super::{esb, settings};
use crate::text::{FileError, Lines};

/// The output of `eligd grouper convert`, and what its user should know about it.
pub struct Converted {
    pub text: String,
    pub notes: Vec<String>,
}

/// Turns `.properties` files into a configuration, or files of ESB messages into an events file.
pub fn convert(paths: &[PathBuf]) -> Result<Converted, FileError> {
    let mut properties = Properties::default();
    let mut history = History::default();
    // Set by the first file.
    let mut are_messages = None;
    let mut name = String::new();
    for path in paths {
        let lines = Lines::open(path)?;
        name = lines.name().to_owned();
        let text = lines.into_text()?;
        let is_json = text.trim_start().starts_with(['{', '[']);
        if *are_messages.get_or_insert(is_json) != is_json {
            let problem = "properties and ESB messages give different results; convert them apart";
            return Err(FileError { file: name, line: None, problem: problem.into() });
        }
        if is_json {
            for entry in esb::read(&name, &text)? {
                history.take(entry);
            }
        } else {
            properties.read(&name, &text)?;
        }
    }
    let (text, notes) = if are_messages == Some(true) {
        history.finish(&name)?
    } else {
        settings::convert(properties, &name)?
    };
    Ok(Converted { text, notes })
}
