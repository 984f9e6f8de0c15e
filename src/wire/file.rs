//! Events files: the proto3 JSON form of `Event`, one a line.

use prost::Message;
use serde_json::Value;

use super::pb;
use super::view::{Invalid, MAX_RECORD, view};
use crate::engine::{Change, Marker};
use crate::text::{FileError, Lines, did_you_mean};

/// Yields valid events, and stops being useful at the first error.
pub struct EventsFile(Lines);

impl EventsFile {
    pub fn new(lines: Lines) -> Self {
        Self(lines)
    }

    /// The number of the line read last.
    pub fn line(&self) -> u64 {
        self.0.number()
    }

    pub fn read(&mut self) -> Result<Option<pb::Event>, FileError> {
        while let Some(line) = self.0.read()? {
            if !line.trim().is_empty() {
                return parse(line.trim()).map(Some).map_err(|problem| self.0.error(problem));
            }
        }
        Ok(None)
    }
}

fn parse(line: &str) -> Result<pb::Event, String> {
    let event: pb::Event = match serde_json::from_str(line) {
        Ok(event) => event,
        Err(error) => match without_nulls(line) {
            Some(plain) => {
                serde_json::from_str(&plain).map_err(|error| describe(&plain, &error))?
            }
            None => return Err(describe(line, &error)),
        },
    };
    let viewed = view(&event).map_err(|invalid| invalid.to_string())?;
    let is_marker = match &viewed.change {
        Change::Marker(Marker::Doubt { .. })
        | Change::Member(_)
        | Change::Subject(_)
        | Change::Structure(_) => false,
        Change::Marker(_) => true,
    };
    if is_marker || !viewed.snapshot.is_empty() {
        return Err(
            "a file holds changes, not snapshot markers or rows; use `eligd snapshot FILE`".into(),
        );
    }
    match event.encoded_len() {
        size if size > MAX_RECORD => Err(Invalid::TooLarge(size).to_string()),
        _ => Ok(event),
    }
}

/// In proto3 JSON a null stands for a field left out, which the generated code does not know.
/// None if the line has no null.
fn without_nulls(line: &str) -> Option<String> {
    let mut event: Value = line.parse().ok()?;
    let mut open = vec![&mut event];
    let mut found = false;
    while let Some(value) = open.pop() {
        match value {
            Value::Array(items) => open.extend(items),
            Value::Object(fields) => {
                found |= fields.values().any(Value::is_null);
                fields.retain(|_, value| !value.is_null());
                open.extend(fields.values_mut());
            }
            _ => {}
        }
    }
    if found { Some(event.to_string()) } else { None }
}

fn describe(line: &str, error: &serde_json::Error) -> String {
    let text = error.to_string();
    let message = text.rsplit_once(" at line ").map_or(&*text, |(message, _)| message);
    if !error.is_data() || !line.starts_with('{') {
        return format!("this is not a JSON object ({message}); put one whole event on each line");
    }
    // Tracking the path is slow, so only a line that has failed is read that way.
    let traced = serde_path_to_error::deserialize::<_, pb::Event>(
        &mut serde_json::Deserializer::from_str(line),
    );
    let path = traced.err().map(|error| error.path().to_string()).unwrap_or_default();
    match &message.split('`').skip(1).step_by(2).collect::<Vec<_>>()[..] {
        [key, known @ ..] if message.starts_with("unknown field") => {
            let known: Vec<_> = known.iter().copied().filter(|name| !name.contains('_')).collect();
            match did_you_mean(key, known.iter().copied()) {
                hint if hint.is_empty() => {
                    format!("{path}: unknown key; use one of {}", known.join(", "))
                }
                hint => format!("{path}: unknown key{hint}"),
            }
        }
        _ if message.ends_with("expected a string") => {
            format!("{path}: {message}; put it in quotes")
        }
        _ => format!("{path}: {message}; correct it"),
    }
}
