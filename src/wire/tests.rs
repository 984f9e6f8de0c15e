use prost::Message;

use super::pb::event::Change as Wire;
use super::*;
use crate::engine::{Change, InputPartition, PartitionId, Position, WallTime};
use crate::text::Lines;

const STRUCTURE: InputPartition = InputPartition::Structure;
const FIRST: InputPartition = InputPartition::Memberships(PartitionId::FIRST);
const SECOND: InputPartition = InputPartition::Memberships(PartitionId::new(1));
const AT: WallTime = WallTime::from_millis(0);

fn added(id: &str) -> Vec<u8> {
    pb::Event::from(Wire::member(true, "g", pb::Subject::new("ldap", id), false)).encode_to_vec()
}

fn subject_id(
    payload: Option<&[u8]>,
    partition: InputPartition,
    partitions: i32,
) -> Result<String, Invalid> {
    match decode(payload, partition, partitions, &mut pb::Event::default())?.change {
        Change::Member(change) => Ok(change.id.into()),
        other => panic!("{other:?}"),
    }
}

#[test]
fn framed_and_bare_records_read_alike() {
    for frame in [&[][..], &[0, 0, 0, 0, 7, 0], &[0, 0, 0, 1, 7, 4, 2, 0x80, 1]] {
        assert_eq!(subject_id(Some(&[frame, &added("u1")].concat()), FIRST, 1).unwrap(), "u1");
    }
}

#[test]
fn each_kind_of_bad_record_has_its_own_cause() {
    let group = pb::Event::from(Wire::group("a")).encode_to_vec();
    for (payload, partition, expected) in [
        (None, FIRST, Invalid::Null),
        (Some(vec![]), FIRST, Invalid::Empty),
        (Some(vec![0, 0, 0, 0, 1, 6, 2]), FIRST, Invalid::Framing),
        (Some(vec![0xfa, 0x07, 0]), FIRST, Invalid::Newer),
        (Some(vec![1; MAX_RECORD + 1]), FIRST, Invalid::TooLarge(MAX_RECORD + 1)),
        (Some(added("")), FIRST, Invalid::Missing("subject.id")),
        (Some(added("a\0")), FIRST, Invalid::Nul("subject.id")),
        (Some(added(&"a".repeat(2_049))), FIRST, Invalid::TooLong("subject.id", 2_048)),
        (Some(added("u1")), STRUCTURE, Invalid::WrongTopic("memberships")),
        (Some(added("u1")), SECOND, Invalid::WrongPartition(0)),
        (Some(group), FIRST, Invalid::WrongTopic("structure")),
    ] {
        assert_eq!(subject_id(payload.as_deref(), partition, 1), Err(expected));
    }
}

#[test]
fn a_bad_record_puts_the_subject_it_names_in_doubt_or_else_everyone() {
    let group = pb::Event::from(Wire::group("a")).encode_to_vec();
    for (partition, key, payload, expected) in [
        (FIRST, "ldap/u2", &added("u1")[..], Some("ldap/u1")),
        (FIRST, "ldap/u2", b"junk", Some("ldap/u2")),
        (FIRST, "junk", b"junk", None),
        (FIRST, "ldap/u2", &group, None),
        (STRUCTURE, "ldap/u2", b"junk", None),
    ] {
        let doubt =
            reject(Position { partition, offset: 0 }, key.as_bytes(), payload, &Invalid::Empty, AT);
        assert_eq!(doubt.subject.as_deref(), expected);
    }
}

#[test]
fn arbitrary_bytes_never_panic_the_record_readers_or_make_them_differ() {
    let subject =
        pb::Subject { description: "é".into(), email: "e".into(), ..pb::Subject::new("s", "i") };
    let full = pb::Event {
        publisher: "p".into(),
        sequence: Some(300),
        at: Some(timestamp(AT - 1)),
        snapshot_id: "n".into(),
        change: Some(Wire::member(false, "g", subject, true)),
    }
    .encode_to_vec();
    let mut accepted = 0;
    for seed in 0..100_000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = [&[0, 0, 0, 0, 1, 0][..6 * random.usize(..2)], &full].concat();
        for _ in 0..random.usize(..6) {
            let at = random.usize(..bytes.len());
            match random.u8(..3) {
                0 => bytes[at] = random.u8(..),
                1 => bytes.insert(at, random.u8(..)),
                _ => bytes.truncate(at + 1),
            }
        }
        let mut scratch = pb::Event::default();
        let decoded = decode(Some(&bytes), FIRST, 1, &mut scratch);
        if let Some(quick) = decode_membership(Some(&bytes), FIRST, 1) {
            assert_eq!(format!("{decoded:?}"), format!("Ok({quick:?})"), "seed {seed}");
            accepted += 1;
        }
        if let Err(cause) = decoded {
            let position = Position { partition: FIRST, offset: 0 };
            assert!(reject(position, &bytes, &bytes, &cause, AT).record.is_some());
        }
    }
    assert!((10_000..90_000).contains(&accepted), "the inputs should be a mix: {accepted}");
}

#[test]
fn a_bad_line_is_named_with_its_key_and_the_remedy() {
    for (line, expected) in [
        (r#"{"memberAded":{}}"#, "memberAded: unknown key; did you mean memberAdded?"),
        (r#"{"memberAdded":{"group":"g"}}"#, "subject is missing or empty; set it"),
        (r#"{"memberAdded":{"subject":{"id":7}}}"#, "memberAdded.subject.id: invalid type"),
        (r#"{"groupSaved":"#, "this is not a JSON object"),
        (r#"{"snapshotBegun":{"id":"s"}}"#, "a file holds changes"),
    ] {
        let lines = Lines::new("f", std::io::Cursor::new(format!("\n{line}"))).unwrap();
        let error = EventsFile::new(lines).read().unwrap_err().to_string();
        assert!(error.starts_with(&format!("f, line 2: {expected}")), "{error}");
    }
}

#[test]
fn a_null_is_a_field_left_out() {
    let line = r#"{"at":null,"groupSaved":{"id":null,"name":"a","types":null}}"#;
    let event = EventsFile::new(Lines::new("f", line.as_bytes()).unwrap()).read().unwrap();
    assert_eq!(event, Some(Wire::group("a").into()));
}
