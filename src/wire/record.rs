//! Kafka records: where an event belongs, and how one is read back.

use prost::Message;
use prost::encoding::decode_varint;

use super::pb;
use super::view::{Invalid, MAX_RECORD, view};
use crate::engine::{
    Change, Doubt, Event, InputPartition, Marker, PartitionId, Position, RejectedRecord, Subject,
    WallTime,
};

/// How much of a bad record's key, and of its payload, goes to the rejects topic.
const MAX_COPIED: usize = 400_000;
const MAX_KEY: usize = 2_304;

/// The partition that Java's default partitioner picks for `<source>/<id>`.
pub fn partition_of(source: &str, id: &str, partitions: i32) -> PartitionId {
    let mut key = smallvec::SmallVec::<[u8; 96]>::from_slice(source.as_bytes());
    key.push(b'/');
    key.extend_from_slice(id.as_bytes());
    let hash = (murmur2::murmur2(&key, 0x9747_b28c) & 0x7fff_ffff) as i32;
    PartitionId::new(hash % partitions.max(1))
}

/// Where an event belongs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    One(InputPartition),
    /// Every partition of both topics.
    Everywhere,
}

pub fn route(event: &Event<'_>, partitions: i32) -> Route {
    match &event.change {
        Change::Member(change) => {
            Route::One(partition_of(change.source, change.id, partitions).into())
        }
        Change::Marker(Marker::Begun { .. } | Marker::Ended { .. } | Marker::Reset { .. })
        | Change::Subject(_) => Route::Everywhere,
        _ => Route::One(InputPartition::Structure),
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
    partition: InputPartition,
    partitions: i32,
) -> Option<Event<'_>> {
    let event = super::quick::membership(unframe(payload).ok()?)?;
    if route(&event, partitions) == Route::One(partition) { Some(event) } else { None }
}

/// Reads a record from `partition`, of `partitions`. The event may borrow from `scratch`.
pub fn decode<'a>(
    payload: Option<&'a [u8]>,
    partition: InputPartition,
    partitions: i32,
    scratch: &'a mut pb::Event,
) -> Result<Event<'a>, Invalid> {
    let bytes = unframe(payload)?;
    *scratch = parse(bytes)?;
    let event = view(scratch)?;
    let Route::One(proper) = route(&event, partitions) else { return Ok(event) };
    match (proper, partition) {
        _ if proper == partition => Ok(event),
        (InputPartition::Structure, _) => Err(Invalid::WrongTopic("structure")),
        (_, InputPartition::Structure) => Err(Invalid::WrongTopic("memberships")),
        (InputPartition::Memberships(proper), _) => Err(Invalid::WrongPartition(proper.number())),
    }
}

/// The doubt that a bad record raises: about the subject it names, or else about everyone.
pub fn reject(
    position: Position,
    key: &[u8],
    payload: &[u8],
    cause: &Invalid,
    at: WallTime,
) -> Doubt {
    use pb::event::Change::{MemberAdded, MemberRemoved};
    let by_key = match position.partition {
        InputPartition::Memberships(_) => std::str::from_utf8(key).ok().map(str::to_owned),
        InputPartition::Structure => None,
    };
    let event = unframe(Some(payload)).and_then(parse).unwrap_or_default();
    let subject = match event.change {
        Some(MemberAdded(membership) | MemberRemoved(membership)) => match membership.subject {
            Some(named) if !named.source.is_empty() && !named.id.is_empty() => Some(named.key()),
            _ => by_key,
        },
        Some(_) => None,
        None => by_key,
    };
    let usable = |key: &String| {
        key.len() <= MAX_KEY && !key.contains('\0') && key.parse::<Subject>().is_ok()
    };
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
