//! The JSON that Grouper's ESB publisher sends.

use serde_json::Value;

use super::entry::{Entry, Fields, Stamp};
use crate::text::FileError;

const ENCRYPTED: &str = "the ESB message is encrypted; remove changeLog.consumer.NAME.encryptionKey \
                         and .encryptionImplementation from grouper-loader.properties, and use TLS";
const NOT_ESB: &str =
    "this is not an ESB message; it should look like {\"esbEvent\":[{\"eventType\":…}]}";

/// Reads any number of messages, however they are laid out.
pub fn read(name: &str, text: &str) -> Result<Vec<Entry>, FileError> {
    let failed =
        |line: usize, problem| FileError { file: name.into(), line: Some(line as u64), problem };
    let mut messages = serde_json::Deserializer::from_str(text).into_iter();
    let mut entries = vec![];
    loop {
        let start = text.len() - text[messages.byte_offset()..].trim_start().len();
        let message = match messages.next() {
            None if text.trim().is_empty() => return Err(failed(1, NOT_ESB.into())),
            None => return Ok(entries),
            Some(message) => message.map_err(|error| {
                failed(error.line(), format!("this is not JSON ({error}); give whole ESB messages"))
            })?,
        };
        take(&message, &mut entries)
            .map_err(|problem| failed(text[..start].matches('\n').count() + 1, problem))?;
    }
}

/// The parser limits how deep this can go.
fn take(value: &Value, entries: &mut Vec<Entry>) -> Result<(), String> {
    if let Some(items) = value.as_array() {
        for item in items {
            take(item, entries)?;
        }
        return Ok(());
    }
    let is_encrypted = text(&value["encrypted"]).is_some_and(|value| value == "true");
    if is_encrypted || !value["encryptedPayload"].is_null() {
        return Err(ENCRYPTED.into());
    }
    match value.get("esbEvent") {
        Some(events) => take(events, entries),
        None => entry(value).map(|entry| entries.push(entry)),
    }
}

fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

fn number(event: &Value, key: &str) -> Result<Option<i64>, String> {
    let parse = |text: String| text.trim().parse().ok().filter(|&number| number >= 0);
    let wrong = || format!("{key} is not a whole number; give the message as Grouper sent it");
    text(&event[key]).map(|text| parse(text).ok_or_else(wrong)).transpose()
}

fn entry(event: &Value) -> Result<Entry, String> {
    let kind = event["eventType"].as_str().ok_or(NOT_ESB)?;
    let stamp = Stamp {
        sequence: number(event, "sequenceNumber")?,
        micros: number(event, "createdOnMicros")?,
    };
    let lower = kind.trim().to_lowercase();
    let (noun, verb) = lower.rsplit_once('_').unwrap_or_default();
    let fact =
        Fields(&|key| text(&event[key])).fact(&noun.replace('_', ""), verb).map_err(|lack| {
            format!(
                "the {} event has no {lack}; if it was stripped, set \
             changeLog.consumer.NAME.noSensitiveData = false in grouper-loader.properties",
                kind.trim()
            )
        })?;
    Ok(Entry { stamp, fact })
}
