//! Kafka records: where an event belongs, and how one is read back.

use prost::Message;
use prost::encoding::decode_varint;

use super::pb;
use super::view::{Invalid, MAX_RECORD, view};
use crate::engine::{
    Change, Doubt, Event, Marker, Millis, Position, RejectedRecord, STRUCTURE, Subject,
};

/// How much of a bad record's key, and of its payload, goes to the rejects topic.
const MAX_COPIED: usize = 400_000;
const MAX_KEY: usize = 2_304;

/// The partition that Java's default partitioner picks for `<source>/<id>`.
pub fn partition_of(source: &str, id: &str, partitions: i32) -> i32 {
    let mut key = smallvec::SmallVec::<[u8; 96]>::from_slice(source.as_bytes());
    key.push(b'/');
    key.extend_from_slice(id.as_bytes());
    (murmur2::murmur2(&key, 0x9747_b28c) & 0x7fff_ffff) as i32 % partitions.max(1)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// That partition, which may be [`STRUCTURE`].
    One(i32),
    /// Every partition of both topics.
    Everywhere,
}

pub fn route(event: &Event<'_>, partitions: i32) -> Route {
    match &event.change {
        Change::Member(it) => Route::One(partition_of(it.source, it.id, partitions)),
        Change::Marker(Marker::Begun { .. } | Marker::Ended { .. } | Marker::Reset { .. }) => {
            Route::Everywhere
        }
        _ => Route::One(STRUCTURE),
    }
}

/// Skips Confluent's framing: a zero, a schema id, and a counted list of message indexes.
/// No protobuf message starts with a zero, so the two forms cannot be confused.
fn unframe(payload: Option<&[u8]>) -> Result<&[u8], Invalid> {
    let payload = payload.ok_or(Invalid::Null)?;
    if payload.len() > MAX_RECORD {
        return Err(Invalid::TooLarge(payload.len()));
    }
    if payload.first() != Some(&0) {
        return Ok(payload);
    }
    let mut rest = payload.get(5..).ok_or(Invalid::Framing)?;
    let zigzag = decode_varint(&mut rest).map_err(|_| Invalid::Framing)?;
    for _ in 0..zigzag / 2 {
        decode_varint(&mut rest).map_err(|_| Invalid::Framing)?;
    }
    Ok(rest)
}

fn parse(bytes: &[u8]) -> Result<pb::Event, Invalid> {
    let event =
        pb::Event::decode(bytes).map_err(|error| Invalid::Undecodable(error.to_string()))?;
    let has_unknown_fields = || event.encoded_len() < bytes.len();
    if event.change.is_none() && has_unknown_fields() { Err(Invalid::Newer) } else { Ok(event) }
}

/// The quick way to read the usual record. Where this gives None, [`decode`] says why, or succeeds.
pub fn decode_membership(
    payload: Option<&[u8]>,
    partition: i32,
    partitions: i32,
) -> Option<Event<'_>> {
    let event = super::quick::membership(unframe(payload).ok()?)?;
    (route(&event, partitions) == Route::One(partition)).then_some(event)
}

/// Reads a record from `partition`, of `partitions`. The event may borrow from `scratch`.
pub fn decode<'a>(
    payload: Option<&'a [u8]>,
    partition: i32,
    partitions: i32,
    scratch: &'a mut pb::Event,
) -> Result<Event<'a>, Invalid> {
    let bytes = unframe(payload)?;
    *scratch = parse(bytes)?;
    let event = view(scratch)?;
    match route(&event, partitions) {
        Route::One(STRUCTURE) if partition != STRUCTURE => Err(Invalid::WrongTopic("structure")),
        Route::One(0..) if partition == STRUCTURE => Err(Invalid::WrongTopic("memberships")),
        Route::One(proper) if proper != partition => Err(Invalid::WrongPartition(proper)),
        _ => Ok(event),
    }
}

/// The doubt that a bad record raises: about the subject it names, or else about everyone.
pub fn reject(
    position: Position,
    key: &[u8],
    payload: &[u8],
    cause: &Invalid,
    at: Millis,
) -> Doubt {
    use pb::event::Change::{MemberAdded, MemberRemoved};
    let by_key = std::str::from_utf8(key)
        .ok()
        .filter(|_| position.partition != STRUCTURE)
        .map(str::to_owned);
    let subject = match unframe(Some(payload)).and_then(parse).ok().and_then(|it| it.change) {
        Some(MemberAdded(it) | MemberRemoved(it)) => {
            let named = it.subject.filter(|it| !it.source.is_empty() && !it.id.is_empty());
            named.map(|it| it.key()).or(by_key)
        }
        Some(_) => None,
        None => by_key,
    };
    let usable =
        |it: &String| it.len() <= MAX_KEY && !it.contains('\0') && it.parse::<Subject>().is_ok();
    let copy = |bytes: &[u8]| bytes[..bytes.len().min(MAX_COPIED)].to_vec();
    let truncated = key.len().max(payload.len()) > MAX_COPIED;
    Doubt {
        position,
        at,
        subject: subject.filter(usable),
        cause: cause.to_string(),
        record: Some(RejectedRecord { key: copy(key), payload: copy(payload), truncated }),
    }
}
