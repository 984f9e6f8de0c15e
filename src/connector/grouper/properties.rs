//! Java properties, with Grouper's way of reading their values.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

use java_properties::{LineContent, PropertiesIter};
use regex::{Captures, Regex};

use crate::text::{FileError, Lines};

pub const REQUIREMENT: &str = "grouper.membershipRequirement.";
pub const SCREEN: &str = "groupScreen.attribute.";
pub const VETO: &str = "veto.membershipVeto.customComposite.";

pub(super) struct Property {
    pub value: String,
    pub file: String,
    pub line: Option<u64>,
}

impl Property {
    pub fn error(&self, problem: String) -> FileError {
        FileError { file: self.file.clone(), line: self.line, problem }
    }

    /// Only Grouper can work such a value out.
    pub fn is_expression(&self) -> bool {
        self.value.contains("${") || self.value.contains("$$")
    }

    pub fn boolean(&self) -> Option<bool> {
        match self.value.to_lowercase().as_str() {
            "true" | "t" | "yes" | "y" => Some(true),
            "false" | "f" | "no" | "n" => Some(false),
            _ => None,
        }
    }
}

/// A later value replaces an earlier one, as with Grouper's overlays.
#[derive(Default)]
pub struct Properties(pub(super) BTreeMap<String, Property>);

impl Properties {
    pub fn open(&mut self, path: &Path) -> Result<(), FileError> {
        let lines = Lines::open(path)?;
        let name = lines.name().to_owned();
        self.read(&name, &lines.into_text()?)
    }

    pub(super) fn read(&mut self, name: &str, text: &str) -> Result<(), FileError> {
        for line in PropertiesIter::new_with_encoding(prepared(text).as_bytes(), encoding_rs::UTF_8)
        {
            let line = line.map_err(|error| FileError {
                file: name.into(),
                line: error.line_number().map(|number| number as u64),
                problem: "\\u must be followed by a character's four hexadecimal digits; \
                          write a backslash as \\\\"
                    .into(),
            })?;
            let number = line.line_number() as u64;
            if let LineContent::KVPair(key, value) = line.consume_content() {
                self.set(&key, &value, name, Some(number));
            }
        }
        Ok(())
    }

    pub(super) fn set(&mut self, key: &str, value: &str, file: &str, line: Option<u64>) {
        let property = Property { value: value.trim().into(), file: file.into(), line };
        self.0.insert(key.trim().into(), property);
    }

    pub(super) fn boolean(&self, key: &str) -> Option<bool> {
        self.0.get(key)?.boolean()
    }

    /// A value that is neither blank nor an expression.
    pub(super) fn plain(&self, key: &str) -> Option<&str> {
        let property = self.0.get(key)?;
        let is_expression =
            property.is_expression() || self.0.contains_key(&format!("{key}.elConfig"));
        if property.value.is_empty() || is_expression { None } else { Some(&property.value) }
    }

    /// The values of `ID` among the keys `{prefix}ID.{field}`.
    pub(super) fn ids(&self, prefix: &str) -> Vec<String> {
        let ids =
            self.0.keys().filter_map(|key| Some(key.strip_prefix(prefix)?.split_once('.')?.0));
        let mut ids: Vec<_> = ids.map(str::to_owned).collect();
        ids.dedup();
        ids
    }

    /// The ids under `prefix` that name this attribute.
    pub(super) fn ids_for(&self, prefix: &str, attribute: &str) -> Vec<String> {
        let named = |id: &String| self.0.get(&format!("{prefix}{id}.attributeName"));
        let ids = self.ids(prefix).into_iter();
        ids.filter(|id| named(id).is_some_and(|property| property.value == attribute)).collect()
    }
}

/// Takes out two things that Java accepts and the parser does not: a stray `\u` in a comment,
/// and a character written as two escapes.
fn prepared(text: &str) -> String {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\\\\|\\u([dD][89abAB][[:xdigit:]]{2})\\u([dD][c-fC-F][[:xdigit:]]{2})")
            .expect("the pattern is constant")
    });
    let joined = |found: &Captures<'_>| {
        let halves = found.iter().skip(1).flatten();
        let units: Vec<_> =
            halves.filter_map(|half| u16::from_str_radix(half.as_str(), 16).ok()).collect();
        if units.is_empty() { found[0].to_owned() } else { String::from_utf16_lossy(&units) }
    };
    let mut prepared = String::new();
    let mut continued = false;
    for line in text.lines() {
        if continued || !line.trim_start().starts_with(['#', '!']) {
            continued = line.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1;
            prepared += &ESCAPE.replace_all(line, joined);
        }
        prepared.push('\n');
    }
    prepared
}
