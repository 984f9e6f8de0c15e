//! Reads a membership event without allocating. The generated decoder's strings cost more than
//! the engine's whole work on the event.
//!
//! It gives up on anything but the plain form, and the generated decoder then has the last word.

use prost::encoding::decode_varint;

use crate::engine::{Change, Event, MemberChange, WallTime};

enum Field<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

use Field::{Bytes, Number};

/// Visits a message's fields. A repeated one gives up, since protobuf would merge it.
#[inline]
fn fields<'a>(
    mut rest: &'a [u8],
    mut visit: impl FnMut(u8, Field<'a>) -> Option<()>,
) -> Option<()> {
    let mut seen = 0_u16;
    while let Some((&tag, after)) = rest.split_first() {
        let number = tag >> 3;
        if number >= 16 || seen & (1 << number) != 0 {
            return None;
        }
        seen |= 1 << number;
        rest = after;
        let value = decode_varint(&mut rest).ok()?;
        let field = match tag & 7 {
            0 => Number(value),
            2 => Bytes(rest.split_off(..usize::try_from(value).ok()?)?),
            _ => return None,
        };
        visit(number, field)?;
    }
    Some(())
}

#[inline]
fn text<'a>(into: &mut &'a str, bytes: &'a [u8]) -> Option<()> {
    std::str::from_utf8(bytes).ok().map(|text| *into = text)
}

fn time(bytes: &[u8]) -> Option<WallTime> {
    let mut time = pbjson_types::Timestamp::default();
    fields(bytes, |number, field| {
        match (number, field) {
            (1, Number(seconds)) => time.seconds = seconds as i64,
            (2, Number(nanos)) => time.nanos = nanos as i32,
            _ => return None,
        }
        Some(())
    })?;
    Some(super::build::wall_time(&time))
}

fn member(bytes: &[u8], added: bool) -> Option<MemberChange<'_>> {
    let mut change = MemberChange { added, ..MemberChange::default() };
    fields(bytes, |number, field| match (number, field) {
        (1, Bytes(group)) => text(&mut change.group, group),
        (2, Bytes(subject)) => fields(subject, |number, field| match (number, field) {
            (1, Bytes(source)) => text(&mut change.source, source),
            (2, Bytes(id)) => text(&mut change.id, id),
            (3, Bytes(description)) => text(&mut change.description, description),
            (4, Bytes(email)) => text(&mut change.email, email),
            _ => None,
        }),
        (3, Number(derived)) => {
            change.derived = derived != 0;
            Some(())
        }
        _ => None,
    })?;
    Some(change)
}

pub fn membership(bytes: &[u8]) -> Option<Event<'_>> {
    let mut publisher = "";
    let mut snapshot = "";
    let mut sequence = None;
    let mut at = None;
    let mut change = None;
    fields(bytes, |number, field| {
        match (number, field) {
            (1, Bytes(name)) => text(&mut publisher, name)?,
            (2, Number(value)) => sequence = Some(value),
            (3, Bytes(value)) => at = Some(time(value)?),
            (4, Bytes(id)) => text(&mut snapshot, id)?,
            (5 | 6, Bytes(value)) if change.is_none() => change = Some(member(value, number == 5)?),
            _ => return None,
        }
        Some(())
    })?;
    super::view::checked(Event {
        publisher,
        sequence,
        at,
        snapshot,
        change: Change::Member(change?),
    })
    .ok()
}
