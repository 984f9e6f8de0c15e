"""The test vectors that eligd and the Java library also read."""

import json
from pathlib import Path

import pytest
from eligd.client import InvalidEventError, _commands, _limits, _routing, changes
from eligd.v1.events_pb2 import Event
from eligd.v1.output_pb2 import Command
from google.protobuf.json_format import ParseDict

VECTORS = json.loads((Path(__file__).parents[2] / "vectors.json").read_bytes())


def each(section):
    vectors = VECTORS[section]
    names = [vector["name"] for vector in vectors]
    return pytest.mark.parametrize("vector", vectors, ids=names)


def expand(value):
    if isinstance(value, list):
        return [expand(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "repeat" in value:
        return value["repeat"] * value["times"]
    if "list" in value:
        return [expand(value["list"])] * value["times"]
    return {key: expand(field) for key, field in value.items()}


def test_the_vectors_have_every_kind_of_event():
    events = [ParseDict(vector["event"], Event()) for vector in VECTORS["events"]]
    kinds = {field.name for field in Event.DESCRIPTOR.oneofs_by_name["change"].fields}
    assert {event.WhichOneof("change") for event in events} == kinds


@each("events")
def test_an_event_has_its_bytes_and_place(vector):
    event = ParseDict(vector["event"], Event())
    _limits.check(event)
    assert event.SerializeToString().hex() == vector["hex"]
    assert _routing.key_of(event) == vector.get("key")
    assert _routing.goes_everywhere(event) == (vector["topic"] == "everywhere")
    if vector["topic"] != "everywhere":
        for count, partition in vector.get("partitions", {"8": 0}).items():
            assert _routing.place_of(event, int(count)) == (vector["topic"], partition)


@each("limits")
def test_an_event_is_refused_over_a_limit_and_not_at_it(vector):
    try:
        _limits.check(ParseDict(expand(vector["event"]), Event()))
        refusal = None
    except InvalidEventError as error:
        refusal = str(error)
    assert refusal == vector.get("error")


@each("commands")
def test_a_command_is_read_and_confirmed(vector):
    command = _commands.read(bytes.fromhex(vector["hex"]))
    assert command == ParseDict(vector["command"], Command())
    confirmation = ParseDict(vector["confirmation"], Event())
    assert _commands.confirmation_of(command) == confirmation


@each("unusableCommands")
def test_an_unusable_command_has_its_cause(vector):
    with pytest.raises(_commands.UnusableError) as raised:
        _commands.read(bytes.fromhex(vector["hex"]))
    assert str(raised.value) == vector["cause"]


def test_the_helpers_build_events_of_the_vectors():
    known = {vector["hex"] for vector in VECTORS["events"]}
    built = [
        changes.member_added("app:wiki", changes.subject("ldap", "u1")),
        changes.subject_changed(
            changes.subject("ldap", "u1"), changes.subject("ldap", "u2")
        ),
        changes.group_deleted("g7"),
        changes.folder_saved("app", id="f1"),
        changes.folder_deleted("f1"),
        changes.group_nested("ref:employee", "ref:staff"),
        changes.group_unnested("ref:employee", "ref:staff"),
        changes.assigned_to_group("etc:employee", "g7"),
        changes.assigned_to_folder("etc:employee", "f1"),
        changes.unassigned_from_group("etc:employee", "g7"),
        changes.unassigned_from_folder("etc:employee", "f1"),
        changes.doubt_raised("the change log was cut"),
        changes.sequence_reset("hr"),
    ]
    encoded = [event.SerializeToString().hex() for event in built]
    assert set(encoded) <= known
    assert len(set(encoded)) == len(built)
