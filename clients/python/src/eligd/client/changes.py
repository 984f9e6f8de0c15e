"""Builds the usual events. A group or folder saved without an id has its name as id."""

from collections.abc import Sequence

from eligd.v1 import events_pb2 as pb
from eligd.v1.events_pb2 import Event, Subject


def subject(source: str, id: str) -> Subject:
    return Subject(source=source, id=id)


def member_added(group: str, member: Subject, *, derived: bool = False) -> Event:
    membership = pb.Membership(group=group, subject=member, derived=derived)
    return Event(member_added=membership)


def member_removed(group: str, member: Subject, *, derived: bool = False) -> Event:
    membership = pb.Membership(group=group, subject=member, derived=derived)
    return Event(member_removed=membership)


def subject_changed(former: Subject, present: Subject) -> Event:
    """Ends the former id's memberships. Follow it with an add for each of them."""
    return Event(subject_changed=pb.SubjectChanged(former=former, present=present))


def group_saved(name: str, *, id: str = "", types: Sequence[str] = ()) -> Event:
    if isinstance(types, str):
        raise TypeError("types is one string; give a list of them")
    return Event(group_saved=pb.GroupSaved(id=id, name=name, types=types))


def group_deleted(id: str) -> Event:
    return Event(group_deleted=pb.Deleted(id=id))


def folder_saved(name: str, *, id: str = "") -> Event:
    return Event(folder_saved=pb.FolderSaved(id=id, name=name))


def folder_deleted(id: str) -> Event:
    return Event(folder_deleted=pb.Deleted(id=id))


def group_nested(parent: str, child: str) -> Event:
    return Event(group_nested=pb.Nesting(parent=parent, child=child))


def group_unnested(parent: str, child: str) -> Event:
    return Event(group_unnested=pb.Nesting(parent=parent, child=child))


def assigned_to_group(attribute: str, group: str) -> Event:
    return Event(attribute_assigned=pb.Assignment(attribute=attribute, group=group))


def unassigned_from_group(attribute: str, group: str) -> Event:
    return Event(attribute_unassigned=pb.Assignment(attribute=attribute, group=group))


def assigned_to_folder(attribute: str, folder: str) -> Event:
    return Event(attribute_assigned=pb.Assignment(attribute=attribute, folder=folder))


def unassigned_from_folder(attribute: str, folder: str) -> Event:
    return Event(attribute_unassigned=pb.Assignment(attribute=attribute, folder=folder))


def doubt_raised(cause: str) -> Event:
    """Says that changes were lost. eligd holds all removals until a snapshot."""
    return Event(doubt_raised=pb.DoubtRaised(cause=cause))


def sequence_reset(publisher: str) -> Event:
    """Lets a publisher start its count again."""
    return Event(sequence_reset=pb.SequenceReset(publisher=publisher))
