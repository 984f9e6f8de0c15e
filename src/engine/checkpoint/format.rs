//! What the two kinds of checkpoint share: the head before the body, and lists of texts.

use postcard::ser_flavors::Size;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::model::{InUse, InputPartition, Names, Number, numbers};

const MAGIC: &[u8; 5] = b"eligd";
const VERSION: u8 = 1;
/// After the magic word and the version. The body follows.
const CHECKSUM_PLACE: std::ops::Range<usize> = 6..10;

/// Why a stored checkpoint cannot be used.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum CheckpointError {
    #[error("it is damaged")]
    Damaged,
    #[error("it has format {0}, which only a newer eligd can read")]
    Newer(u8),
}

use CheckpointError::Damaged;

pub fn seal(partition: InputPartition, body: &impl Serialize) -> Option<Vec<u8>> {
    let body = (partition, body);
    // A buffer that grew by doubling would take twice the memory for a moment.
    let size = postcard::serialize_with_flavor(&body, Size::default()).ok()?;
    let mut head = Vec::with_capacity(CHECKSUM_PLACE.end + size);
    head.extend([&MAGIC[..], &[VERSION], &[0; 4]].concat());
    let mut bytes = postcard::to_extend(&body, head).ok()?;
    let checksum = crc32fast::hash(&bytes[CHECKSUM_PLACE.end..]);
    bytes[CHECKSUM_PLACE].copy_from_slice(&checksum.to_le_bytes());
    Some(bytes)
}

/// Returns the body, and the bytes that follow it.
pub fn unseal<T: DeserializeOwned>(
    partition: InputPartition,
    bytes: &[u8],
) -> Result<(T, &[u8]), CheckpointError> {
    let after_magic = bytes.strip_prefix(MAGIC).ok_or(Damaged)?;
    let (&version, rest) = after_magic.split_first().ok_or(Damaged)?;
    if version > VERSION {
        return Err(CheckpointError::Newer(version));
    }
    let (checksum, body) = rest.split_first_chunk().ok_or(Damaged)?;
    if version != VERSION || u32::from_le_bytes(*checksum) != crc32fast::hash(body) {
        return Err(Damaged);
    }
    let ((written_for, body), rest): ((InputPartition, T), _) =
        postcard::take_from_bytes(body).map_err(|_| Damaged)?;
    if written_for == partition { Ok((body, rest)) } else { Err(Damaged) }
}

/// Many texts in one allocation.
#[derive(Default, Serialize, Deserialize)]
pub struct Texts {
    text: String,
    lengths: Vec<u32>,
}

impl Texts {
    pub fn of<N: Number>(names: &Names<N>) -> Self {
        let (text, lengths) = names.copy();
        Self { text, lengths }
    }

    /// Empty, with room for these names.
    pub fn with_room_for<N: Number>(names: &Names<N>) -> Self {
        Self {
            text: String::with_capacity(names.text_length()),
            lengths: Vec::with_capacity(names.len()),
        }
    }

    pub fn count(&self) -> usize {
        self.lengths.len()
    }

    /// A copy with an empty text in the place of each that is not in use.
    pub fn blank_unused<N: Number>(&self, in_use: &InUse<N>) -> Result<Self, CheckpointError> {
        let mut used = Self::default();
        used.text.reserve(self.text.len());
        for (text, number) in self.iter().zip(numbers(self.count())) {
            used.push(if in_use.contains(number) { text? } else { "" });
        }
        Ok(used)
    }

    pub fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.lengths.push(text.len() as u32);
    }

    pub fn iter(&self) -> impl Iterator<Item = Result<&str, CheckpointError>> {
        let mut rest = self.text.as_str();
        self.lengths.iter().map(move |&length| {
            let (text, after) = rest.split_at_checked(length as usize).ok_or(Damaged)?;
            rest = after;
            Ok(text)
        })
    }
}
