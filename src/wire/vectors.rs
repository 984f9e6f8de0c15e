//! Checks eligd against the test vectors that the Java and Python libraries also read.

use prost::Message;
use serde_json::Value;

use super::pb::event::Change;
use super::{Route, decode, decode_membership, pb, route, view};
use crate::engine::{InputPartition, PartitionId};

/// The vectors of one section of the file, whose `description` gives the layout.
fn section(name: &str) -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("../../clients/vectors.json")).unwrap();
    let vectors = file[name].as_array().unwrap().clone();
    assert!(!vectors.is_empty(), "the section {name} is empty");
    vectors
}

/// Writes out the long texts and lists that the file abbreviates.
fn expand(value: &Value) -> Value {
    match value {
        Value::Array(items) => Value::Array(items.iter().map(expand).collect()),
        Value::Object(fields) => {
            let Some(times) = value["times"].as_u64() else {
                let expanded = fields.iter().map(|(key, field)| (key.clone(), expand(field)));
                return Value::Object(expanded.collect());
            };
            match value["repeat"].as_str() {
                Some(text) => Value::String(text.repeat(times as usize)),
                None => Value::Array(vec![expand(&value["list"]); times as usize]),
            }
        }
        other => other.clone(),
    }
}

fn event_of(vector: &Value) -> pb::Event {
    serde_json::from_str(&expand(&vector["event"]).to_string()).unwrap()
}

fn bytes_of(vector: &Value) -> Vec<u8> {
    hex::decode(vector["hex"].as_str().unwrap()).unwrap()
}

#[test]
fn events_have_their_bytes() {
    for vector in section("events") {
        let name = &vector["name"];
        let event = event_of(&vector);
        let bytes = bytes_of(&vector);
        assert_eq!(event.encode_to_vec(), bytes, "{name}");
        assert_eq!(pb::Event::decode(bytes.as_slice()).unwrap(), event, "{name}");
    }
}

#[test]
fn events_have_their_topic_key_and_partition() {
    for vector in section("events") {
        let name = &vector["name"];
        let event = event_of(&vector);
        let routed = route(&view(&event).unwrap(), 8);
        match vector["topic"].as_str().unwrap() {
            "structure" => assert_eq!(routed, Route::One(InputPartition::Structure), "{name}"),
            "everywhere" => assert_eq!(routed, Route::Everywhere, "{name}"),
            "memberships" => assert_membership_is_placed(&vector, &event),
            other => panic!("{name} has the unknown topic {other}"),
        }
    }
}

fn assert_membership_is_placed(vector: &Value, event: &pb::Event) {
    let name = &vector["name"];
    let Some(Change::MemberAdded(membership) | Change::MemberRemoved(membership)) = &event.change
    else {
        panic!("{name} is not about a membership");
    };
    let key = membership.subject.as_ref().unwrap().key();
    assert_eq!(key, vector["key"].as_str().unwrap(), "{name}");

    let bytes = bytes_of(vector);
    for (count, partition) in vector["partitions"].as_object().unwrap() {
        let count: i32 = count.parse().unwrap();
        let partition = PartitionId::new(partition.as_i64().unwrap() as i32).into();
        assert_eq!(route(&view(event).unwrap(), count), Route::One(partition), "{name}");
        let quickly_read = decode_membership(Some(bytes.as_slice()), partition, count);
        assert!(quickly_read.is_some(), "{name} misses the quick reader");
    }
}

#[test]
fn events_are_refused_over_each_limit_and_not_at_it() {
    for vector in section("limits") {
        let event = event_of(&vector);
        let partition = match event.change {
            Some(Change::MemberAdded(_) | Change::MemberRemoved(_)) => PartitionId::FIRST.into(),
            _ => InputPartition::Structure,
        };
        let bytes = event.encode_to_vec();
        let mut scratch = pb::Event::default();
        let error = decode(Some(bytes.as_slice()), partition, 1, &mut scratch).err();
        let words = error.map(|error| error.to_string());
        assert_eq!(words.as_deref(), vector["error"].as_str(), "{}", vector["name"]);
    }
}

#[test]
fn commands_have_their_bytes() {
    for vector in section("commands") {
        let command: pb::Command = serde_json::from_str(&vector["command"].to_string()).unwrap();
        assert_eq!(command.encode_to_vec(), bytes_of(&vector), "{}", vector["name"]);
    }
}
