"""Reads one command, carries it out once, and confirms it."""

import logging
import time
from collections.abc import Callable

from eligd.v1.events_pb2 import Event
from eligd.v1.output_pb2 import Command, Target
from google.protobuf.message import DecodeError

from . import _limits, changes
from .errors import InvalidEventError
from .registry import Registry
from .store import CommandStore, UnusableCommand

_log = logging.getLogger(__name__)

# The shape of Publisher.send_if.
SendIf = Callable[[Event, Callable[[], bool]], bool]


class UnusableError(Exception):
    """Says why a record is no command that this library can carry out."""


def read(payload: bytes) -> Command:
    try:
        command = Command.FromString(payload)
    except DecodeError as error:
        raise UnusableError("the record is not a protobuf eligd.v1.Command") from error
    if not command.id:
        raise UnusableError("the command has no id")
    if command.WhichOneof("action") is None:
        raise UnusableError("the command's action is unknown; upgrade this library")
    try:
        _limits.check(confirmation_of(command))
    except InvalidEventError as error:
        raise UnusableError(f"the command's target is invalid: {error}") from error
    return command


def confirmation_of(command: Command) -> Event:
    target = _target_of(command)
    member = changes.subject(target.subject.source, target.subject.id)
    if command.HasField("remove"):
        return changes.member_removed(target.group_id, member)
    return changes.member_added(target.group_id, member)


def _has_expired(command: Command) -> bool:
    if not command.HasField("expires_at"):
        return False
    return command.expires_at.ToNanoseconds() <= time.time_ns()


def _target_of(command: Command) -> Target:
    return command.remove if command.HasField("remove") else command.restore


class CommandHandler:
    def __init__(
        self, registry: Registry, store: CommandStore, send_if: SendIf
    ) -> None:
        self._registry = registry
        self._store = store
        self._send_if = send_if

    def handle(self, partition: int, offset: int, payload: bytes) -> None:
        try:
            command = read(payload)
        except UnusableError as error:
            _log.error(
                "setting aside offset %d of partition %d: %s", offset, partition, error
            )
            unusable = UnusableCommand(partition, offset, payload, str(error))
            self._store.set_aside(unusable)
            return
        target = _target_of(command)
        is_restore = command.HasField("restore")
        if self._store.contains(command.id):
            _log.debug("the command %s is a repeat", command.id)
        elif _has_expired(command):
            # Its id is not stored, since eligd sends it again if it is still wanted.
            _log.warning("passing over the command %s, which has expired", command.id)
        else:
            if is_restore:
                self._registry.restore(command.id, target)
            else:
                self._registry.remove(command.id, target)
            self._store.add(command.id)
        # A repeat is confirmed too, since a crash may have lost the first confirmation.
        # The membership may have changed since, so only what is true now is published.
        self._send_if(
            confirmation_of(command),
            lambda: self._registry.is_member(target) == is_restore,
        )
