"""Connects a group registry to eligd. The manual is docs/clients.md."""

from . import changes
from .errors import DeliveryError, InvalidEventError, SnapshotError, VetoError
from .publisher import Publisher
from .receiver import Receiver
from .registry import Registry
from .settings import KafkaSettings
from .snapshot import SnapshotWriter
from .store import CommandStore, SqliteCommandStore, UnusableCommand
from .veto import Check, Reason, Verdict, VetoClient

__all__ = [
    "Check",
    "CommandStore",
    "DeliveryError",
    "InvalidEventError",
    "KafkaSettings",
    "Publisher",
    "Reason",
    "Receiver",
    "Registry",
    "SnapshotError",
    "SnapshotWriter",
    "SqliteCommandStore",
    "UnusableCommand",
    "Verdict",
    "VetoClient",
    "VetoError",
    "changes",
]
