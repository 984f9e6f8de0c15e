//! A checkpoint stores no names, so the order of fields and of variants is its format.

use serde_json::{Value, json};

use crate::engine::{Gap, InputPartition, PartitionId, Refusal};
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

#[test]
fn checkpoints_have_the_released_bytes() {
    let bare = filled();
    let structure = hex::encode(bare.engine.save_structure().unwrap());
    let partition =
        hex::encode(bare.engine.save_partition(PartitionId::FIRST).unwrap().encode().unwrap());
    let released = [include_str!("structure.hex"), include_str!("partition.hex")];
    let released = released.map(|text| text.replace('\n', ""));
    // More follows the released body, and so the checksum before it differs.
    let checksum = 2 * (b"eligd".len() + 1)..2 * (b"eligd".len() + 5);
    for (own, released) in [structure, partition].iter().zip(&released) {
        assert_eq!(own[..checksum.start], released[..checksum.start]);
        assert_eq!(own[checksum.end..released.len()], released[checksum.end..]);
    }
    let [structure, partition] = released.map(|text| hex::decode(text).unwrap());
    assert!(crate::engine::SavedStructure::decode(&structure).is_ok());
    assert!(crate::engine::SavedPartition::decode(PartitionId::FIRST, &partition).is_ok());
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
