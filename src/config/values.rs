//! Kinds of value that several settings share.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::engine::Millis;
use crate::text::time;

/// A length of time, written like `"2h"`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span(pub Millis);

impl Span {
    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds * 1_000)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)
            .map_err(|_| D::Error::custom("needs quotes and a unit, like \"30s\" or \"7d\""))?;
        time::parse_span(&text).map(Self).map_err(D::Error::custom)
    }
}

/// Text that must stay out of logs and error messages.
#[derive(Clone, Default, PartialEq)]
pub struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(secret)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => Ok(Self(text)),
            toml::Value::Table(_) => {
                Err(D::Error::custom("must be text; put a key with dots in quotes"))
            }
            toml::Value::Array(_) => Err(D::Error::custom("must be text, not a list")),
            plain => Ok(Self(plain.to_string())),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pattern(pub regex::Regex);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        regex::Regex::new(&text).map(Self).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            D::Error::custom(format!("{text:?} is not a regular expression ({cause}); correct it"))
        })
    }
}
