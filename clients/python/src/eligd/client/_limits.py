"""Refuses the events that eligd would reject, in eligd's own words."""

from collections.abc import Sized

from eligd.v1 import events_pb2 as pb

from .errors import InvalidEventError

# In bytes of UTF-8.
MAX_RECORD = 990_000
MAX_TEXT = 8_192
MAX_NAME = 2_048
MAX_WORD = 255
# In items.
MAX_TYPES = 100
MAX_MANAGERS = 1_000


def check(event: pb.Event) -> None:
    kind = event.WhichOneof("change")
    if kind is None:
        raise InvalidEventError(
            "the event names no change; set one, such as memberAdded"
        )
    size = event.ByteSize()
    if size > MAX_RECORD:
        raise InvalidEventError(
            f"the record has {size} bytes, over the limit of {MAX_RECORD}; "
            "make it smaller"
        )
    check_publisher(event.publisher)
    _optional(event.snapshot_id, "snapshotId", MAX_WORD)
    _check_change(getattr(event, kind))


def check_publisher(name: str) -> None:
    _optional(name, "publisher", MAX_WORD)


def _check_change(change: object) -> None:
    match change:
        case pb.Membership():
            if not change.HasField("subject"):
                raise _missing("subject")
            _required(change.group, "group", MAX_NAME)
            _check_subject(change.subject)
        case pb.SubjectChanged():
            _check_subject_change(change)
        case pb.GroupSaved():
            _check_group(change)
        case pb.FolderSaved():
            _required(change.name, "name", MAX_NAME)
            _optional(change.id, "id", MAX_NAME)
        case pb.Deleted():
            _required(change.id, "id", MAX_NAME)
        case pb.Nesting():
            _required(change.parent, "parent", MAX_NAME)
            _required(change.child, "child", MAX_NAME)
        case pb.CompositeSet():
            _check_composite(change)
        case pb.CompositeCleared():
            _required(change.group, "group", MAX_NAME)
        case pb.Assignment():
            _check_assignment(change)
        case pb.SnapshotBegun() | pb.SnapshotEnded() | pb.JudgeRequested():
            _required(change.id, "id", MAX_WORD)
        case pb.SnapshotCommitted():
            _required(change.id, "id", MAX_WORD)
            check_publisher(change.publisher)
        case pb.SnapshotAborted():
            _required(change.id, "id", MAX_WORD)
            _optional(change.reason, "reason", MAX_TEXT)
        case pb.DoubtRaised():
            _optional(change.cause, "cause", MAX_TEXT)
        case pb.SequenceReset():
            _optional(change.publisher, "publisher", MAX_TEXT)
        case _:
            raise InvalidEventError(
                "the event is of a kind from a newer schema; upgrade this library"
            )


def _check_subject(subject: pb.Subject) -> None:
    _required(subject.source, "subject.source", MAX_WORD)
    _required(subject.id, "subject.id", MAX_NAME)
    _optional(subject.description, "subject.description", MAX_TEXT)
    _optional(subject.email, "subject.email", MAX_NAME)


def _check_subject_change(change: pb.SubjectChanged) -> None:
    former, present = change.former, change.present
    if not change.HasField("former"):
        raise _missing("former")
    _check_subject(former)
    if not change.HasField("present"):
        raise _missing("present")
    _check_subject(present)
    if (former.source, former.id) == (present.source, present.id):
        raise InvalidEventError(
            "former and present are the same subject; give the new source or id"
        )


def _check_group(group: pb.GroupSaved) -> None:
    _required(group.name, "name", MAX_NAME)
    _optional(group.id, "id", MAX_NAME)
    _check_count(group.types, "types", MAX_TYPES)
    for group_type in group.types:
        _required(group_type, "a type", MAX_WORD)
    _check_count(group.managers, "managers", MAX_MANAGERS)
    for manager in group.managers:
        _check_subject(manager)


def _check_composite(composite: pb.CompositeSet) -> None:
    _required(composite.group, "group", MAX_NAME)
    operation = composite.WhichOneof("operation")
    if operation is None:
        raise _missing("union, intersection or complement")
    factors: pb.Factors = getattr(composite, operation)
    _required(factors.left, "left", MAX_NAME)
    _required(factors.right, "right", MAX_NAME)


def _check_assignment(assignment: pb.Assignment) -> None:
    _required(assignment.attribute, "attribute", MAX_NAME)
    owner = assignment.WhichOneof("owner")
    if owner is None:
        raise _missing("group or folder")
    _required(getattr(assignment, owner), owner, MAX_NAME)


def _check_count(items: Sized, field: str, limit: int) -> None:
    if len(items) > limit:
        raise InvalidEventError(f"{field} has over {limit} items; shorten the list")


def _required(text: str, field: str, limit: int) -> None:
    if not text:
        raise _missing(field)
    _optional(text, field, limit)


def _optional(text: str, field: str, limit: int) -> None:
    if len(text.encode()) > limit:
        raise InvalidEventError(
            f"{field} is over the limit of {limit} bytes; shorten it"
        )
    if "\0" in text:
        raise InvalidEventError(f"{field} holds a NUL character; remove it")


def _missing(field: str) -> InvalidEventError:
    return InvalidEventError(f"{field} is missing or empty; set it")
