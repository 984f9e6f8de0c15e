//! Texts that many cases have in common, such as a group's name or a reason.

use std::fmt;
use std::ops::Deref;

use internment::ArcIntern;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A text that is in memory once, however it was made and however many have it. It takes a third of
/// a `String`'s room, and is freed when the last one is dropped.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SharedText(ArcIntern<String>);

impl SharedText {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Deref for SharedText {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl From<&str> for SharedText {
    fn from(text: &str) -> Self {
        Self(ArcIntern::from_ref(text))
    }
}

impl From<String> for SharedText {
    fn from(text: String) -> Self {
        Self(ArcIntern::new(text))
    }
}

impl<T: AsRef<str> + ?Sized> PartialEq<&T> for SharedText {
    fn eq(&self, other: &&T) -> bool {
        self.as_str() == other.as_ref()
    }
}

impl fmt::Display for SharedText {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_str(), formatter)
    }
}

impl fmt::Debug for SharedText {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), formatter)
    }
}

impl Serialize for SharedText {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for SharedText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_from_the_ledger_shares_its_memory_with_one_from_the_engine() {
        let made = SharedText::from("not in ref:employee");
        let json = serde_json::to_string(&made).unwrap();
        assert_eq!(json, r#""not in ref:employee""#);
        let read: SharedText = serde_json::from_str(&json).unwrap();
        assert_eq!(read.as_ptr(), made.as_ptr());
    }

    #[test]
    fn texts_are_ordered_by_their_letters() {
        let mut texts = ["b", "c", "a"].map(SharedText::from);
        texts.sort();
        assert_eq!(texts, ["a", "b", "c"]);
    }
}
