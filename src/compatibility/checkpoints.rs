//! A checkpoint stores no names, so the order of fields and of variants is its format.

use serde_json::{Value, json};

use crate::engine::{Gap, InputPartition, PartitionId, Refusal, SavedPartition, SavedStructure};
use crate::testing::{BareEngine, ONLY_PARTITION};
use crate::wire::pb;

const CONFIG: &str = "[requirement.r]\nattribute = 'a'\nrequire_group = 'employee'\n\
                      remove_on_leaving_folder = 'title'";

fn send(bare: &mut BareEngine, event: Value) {
    bare.apply(serde_json::from_value::<pb::Event>(event).unwrap());
}

fn membership(group: &str, id: &str) -> Value {
    json!({ "group": group, "subject": { "source": "ldap", "id": id } })
}

/// Something of every kind that the structure can hold.
fn structure() -> Vec<Value> {
    let manager = json!({ "source": "ldap", "id": "boss", "description": "d", "email": "e" });
    let factors = json!({ "left": "staff", "right": "off" });
    vec![
        json!({ "groupSaved": { "name": "employee" } }),
        json!({ "groupSaved": { "name": "title:a" } }),
        json!({ "groupSaved": { "name": "title:b" } }),
        json!({ "groupSaved": { "name": "app:wiki", "types": ["t"], "managers": [manager] } }),
        json!({ "groupSaved": { "name": "off", "disabled": true } }),
        json!({ "groupDeleted": { "id": "gone" } }),
        json!({ "folderSaved": { "id": "f", "name": "app" } }),
        json!({ "folderDeleted": { "id": "old" } }),
        json!({ "groupNested": { "parent": "employee", "child": "staff" } }),
        json!({ "compositeSet": { "group": "u", "union": factors } }),
        json!({ "compositeSet": { "group": "i", "intersection": factors } }),
        json!({ "compositeSet": { "group": "c", "complement": factors } }),
        json!({ "attributeAssigned": { "attribute": "a", "folder": "f" } }),
        json!({ "attributeAssigned": { "attribute": "b", "group": "off" } }),
    ]
}

/// Gives every field of both checkpoints a value of its own.
fn filled() -> BareEngine {
    let mut bare = BareEngine::from_toml(CONFIG);
    let mut rows = structure();
    for group in ["staff", "title:a", "title:b", "app:wiki"] {
        rows.push(json!({ "memberAdded": membership(group, "mover") }));
    }
    send(&mut bare, json!({ "snapshotBegun": { "id": "whole" } }));
    for mut row in rows {
        row["snapshotId"] = json!("whole");
        send(&mut bare, row);
    }
    for (partition, rows) in [(InputPartition::Structure, structure().len()), (ONLY_PARTITION, 4)] {
        let ended = json!({ "snapshotEnded": { "id": "whole", "rows": rows } });
        bare.append(partition, &serde_json::from_value(ended).unwrap(), Default::default());
    }
    let commit = json!({
        "id": "whole", "memberships": 4, "groups": 5, "nestings": 1, "force": true,
        "publisher": "hr", "sequence": 6, "keepNesting": false
    });
    send(&mut bare, json!({ "snapshotCommitted": commit }));
    bare.end_waits();
    send(&mut bare, json!({ "memberRemoved": membership("title:a", "mover") }));
    bare.end_waits();

    send(&mut bare, json!({ "snapshotAborted": { "id": "failed", "reason": "why" } }));
    send(&mut bare, json!({ "snapshotBegun": { "id": "open", "asOf": "1970-01-01T00:00:04Z" } }));
    bare.turn(7);
    for event in structure() {
        send(&mut bare, event);
    }
    let described = json!({ "group": "club", "derived": true, "subject": {
        "source": "ldap", "id": "other", "description": "Other", "email": "o@example.edu"
    }});
    for event in [
        json!({ "groupSaved": { "name": "staged" }, "snapshotId": "open" }),
        json!({ "memberAdded": membership("staff", "staged"), "snapshotId": "open" }),
        json!({ "memberAdded": described, "publisher": "hr", "sequence": 9 }),
        json!({ "memberAdded": described, "publisher": "hr", "sequence": 8 }),
        json!({ "memberRemoved": membership("title:b", "mover") }),
    ] {
        send(&mut bare, event);
    }
    bare.turn(1);
    bare
}

/// What follows the first release's body: the highest sequences when the open snapshot began.
const STRUCTURE_TAIL: &str = "010102687200";
/// The same, after the structure offset that the partition allows for.
const PARTITION_TAIL: &str = "0120010102687200";
/// After those come the groups that were cut off from a population, and the leavers.
const CUT_OFF_TAIL: &str = "00";
const LEAVERS_TAIL: &str = "0000";

fn bytes_of(lines_of_hex: &str) -> Vec<u8> {
    hex::decode(lines_of_hex.replace('\n', "")).unwrap()
}

/// A checkpoint with more after its body, and so with another checksum, in hex.
fn with_tail(checkpoint: &[u8], tail: &str) -> String {
    let magic_and_version = &checkpoint[..6];
    let body = [&checkpoint[10..], &bytes_of(tail)].concat();
    let checksum = crc32fast::hash(&body).to_le_bytes();
    hex::encode([magic_and_version, &checksum, &body].concat())
}

#[test]
fn checkpoints_have_the_released_bytes() {
    let mut bare = filled();
    let structure = bare.engine.save_structure().unwrap().encode().unwrap();
    let released = bytes_of(include_str!("structure.hex"));
    assert_eq!(
        hex::encode(structure),
        with_tail(&released, &[STRUCTURE_TAIL, CUT_OFF_TAIL].concat())
    );
    for tail in ["", STRUCTURE_TAIL] {
        assert!(SavedStructure::decode(&bytes_of(&with_tail(&released, tail))).is_ok());
    }

    let partition = bare.save_partition();
    let released = bytes_of(include_str!("partition.hex"));
    assert_eq!(
        hex::encode(partition),
        with_tail(&released, &[PARTITION_TAIL, LEAVERS_TAIL].concat())
    );
    for tail in ["", PARTITION_TAIL] {
        let earlier = bytes_of(&with_tail(&released, tail));
        assert!(SavedPartition::decode(PartitionId::FIRST, &earlier).is_ok());
    }
}

#[test]
fn the_variants_that_those_bytes_lack_keep_their_numbers() {
    let gaps = [
        Gap::NoSnapshot,
        Gap::Retention,
        Gap::Recreated,
        Gap::Repartitioned,
        Gap::BadSnapshot,
        Gap::OldSnapshot,
    ];
    assert_eq!(postcard::to_stdvec(&gaps).unwrap(), [0, 1, 2, 3, 4, 5]);
    let refusals = [
        Refusal::Empty(String::new()),
        Refusal::Shrunk { what: String::new(), now: 7, last: 8, percent: 9 },
        Refusal::CutShort,
        Refusal::Overlapped,
        Refusal::TooOld,
        Refusal::NameForId(String::new()),
        Refusal::Aborted(String::new()),
    ];
    assert_eq!(postcard::to_stdvec(&refusals).unwrap(), [0, 0, 1, 0, 7, 8, 9, 2, 3, 4, 5, 0, 6, 0]);
}

#[test]
fn case_ids_are_made_as_in_the_release() {
    let mut bare = BareEngine::from_toml(CONFIG);
    for event in structure() {
        send(&mut bare, event);
    }
    send(&mut bare, json!({ "memberAdded": membership("app:wiki", "outsider") }));
    bare.turn(0);
    assert_eq!(bare.turn(1_001)[0].case.id, "6bccd071-f76c-8b5b-99a3-cf0000000001");
}
