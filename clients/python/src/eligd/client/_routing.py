"""Where an event belongs: its topic, its key and its partition."""

from enum import StrEnum
from typing import NamedTuple

from confluent_kafka import murmur2
from eligd.v1.events_pb2 import Event, Membership

_SENT_EVERYWHERE = {
    "snapshot_begun",
    "snapshot_ended",
    "sequence_reset",
    "subject_changed",
}


class Topic(StrEnum):
    """A topic's name, without the prefix."""

    MEMBERSHIPS = "memberships"
    STRUCTURE = "structure"
    COMMANDS = "commands"


class Place(NamedTuple):
    """One partition of one topic."""

    topic: Topic
    partition: int


STRUCTURE = Place(Topic.STRUCTURE, 0)


def membership_of(event: Event) -> Membership | None:
    if event.HasField("member_added"):
        return event.member_added
    if event.HasField("member_removed"):
        return event.member_removed
    return None


def key_of(event: Event) -> str | None:
    membership = membership_of(event)
    if membership is None:
        return None
    return f"{membership.subject.source}/{membership.subject.id}"


def goes_everywhere(event: Event) -> bool:
    return event.WhichOneof("change") in _SENT_EVERYWHERE


def everywhere(partitions: int) -> list[Place]:
    """Every partition of both input topics, given the membership topic's count."""
    memberships = [Place(Topic.MEMBERSHIPS, number) for number in range(partitions)]
    return [STRUCTURE, *memberships]


def place_of(event: Event, partitions: int) -> Place:
    """The place of an event that does not go everywhere."""
    key = key_of(event)
    if key is None:
        return STRUCTURE
    return Place(Topic.MEMBERSHIPS, murmur2(key.encode(), partitions))
