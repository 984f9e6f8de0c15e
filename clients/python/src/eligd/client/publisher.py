"""Publishes a registry's live changes, in order."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from eligd.v1.events_pb2 import Event

from . import _limits, _routing
from ._routing import Topic
from ._sink import Sink
from .errors import DeliveryError, InvalidEventError, SnapshotError
from .settings import KafkaSettings
from .snapshot import SnapshotWriter

# How long a partition count is trusted, and how long a new one is waited for. Seconds.
_RECOUNT_EVERY = 1.0

_SNAPSHOT_MARKERS = {
    "snapshot_begun",
    "snapshot_ended",
    "snapshot_committed",
    "snapshot_aborted",
}
# eligd must never skip these as repeats, so they take no sequence.
_OTHER_MARKERS = {"judge_requested", "doubt_raised", "sequence_reset"}


@dataclass(eq=False)
class _Watch:
    """Notes whether an event about one subject was sent while a thread looked away."""

    key: str | None
    disturbed: bool = False


class Publisher:
    """Sends events where eligd expects them. Threads may share one.

    `send` only queues. Kafka has an event once a later `flush` or `close` returns.
    After one DeliveryError every call raises another, so that nothing overtakes a
    lost event. `name` identifies the change log that sequences come from.
    """

    def __init__(self, settings: KafkaSettings, name: str = "") -> None:
        _limits.check_publisher(name)
        self.settings = settings
        self._name = name
        self._lock = threading.RLock()
        self._highest_sequence = 0
        # The topic of the live events that may still be on their way.
        self._last_topic: Topic | None = None
        self._watches: list[_Watch] = []
        self._snapshot: SnapshotWriter | None = None
        self._sink = Sink(settings)
        try:
            self._sink.count_partitions(Topic.STRUCTURE)
            self._partitions = self._sink.count_partitions(Topic.MEMBERSHIPS)
        except DeliveryError:
            self._sink.discard()
            raise
        self._counted_at = time.monotonic()

    def send(self, event: Event, sequence: int | None = None) -> None:
        """Queues a change. `sequence` is its number in the registry's change log."""
        with self._lock:
            stamped = self._stamp(event, sequence)
            _limits.check(stamped)
            if _routing.goes_everywhere(stamped):
                self._send_everywhere(stamped)
            else:
                self._send_in_order(stamped)
            if sequence is not None:
                self._highest_sequence = sequence
            is_reset = event.HasField("sequence_reset")
            if is_reset and event.sequence_reset.publisher == self._name:
                self._highest_sequence = 0

    def send_if(self, event: Event, is_true: Callable[[], bool]) -> bool:
        """Queues a membership event if the registry says that it still holds.

        Another thread may publish a change of the same subject while `is_true` runs.
        The answer could then be stale, so it is asked for again. No lock is held
        meanwhile, so `is_true` may take the registry's own. Returns the last answer.
        """
        watch = _Watch(_routing.key_of(event))
        if watch.key is None:
            raise InvalidEventError("the event is not about a membership; use send")
        with self._lock:
            self._watches.append(watch)
        try:
            while is_true():
                with self._lock:
                    if not watch.disturbed:
                        self.send(event)
                        return True
                    watch.disturbed = False
            return False
        finally:
            with self._lock:
                self._watches.remove(watch)

    def snapshot(self, as_of: datetime | None = None) -> SnapshotWriter:
        """Begins a snapshot. Read the source only after this has returned.

        For rows that were exported earlier, `as_of` is when the export began.
        """
        with self._lock:
            if self._snapshot is not None and self._snapshot.is_open:
                raise SnapshotError("a snapshot is open; commit or close it first")
            self._recount()
            self._snapshot = SnapshotWriter(
                self.settings, self._sink, self._name, self._partitions, as_of
            )
            return self._snapshot

    def flush(self) -> None:
        """Waits until Kafka has everything sent so far."""
        self._sink.flush()

    def close(self) -> None:
        """Aborts an open snapshot, flushes, and disconnects."""
        with self._lock:
            if self._snapshot is not None:
                self._snapshot.close()
            self._sink.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def _stamp(self, event: Event, sequence: int | None) -> Event:
        """Returns a copy that carries this publisher's name and the sequence."""
        kind = event.WhichOneof("change")
        if event.snapshot_id or kind in _SNAPSHOT_MARKERS:
            raise InvalidEventError(
                "the event is part of a snapshot; use a snapshot writer"
            )
        if event.publisher or event.HasField("sequence"):
            raise InvalidEventError(
                "the event has its own publisher or sequence; give the name to the "
                "publisher, and the sequence to send"
            )
        stamped = Event()
        stamped.CopyFrom(event)
        stamped.publisher = self._name
        if sequence is None:
            return stamped
        if not self._name:
            raise InvalidEventError("a sequence needs a name; give the publisher one")
        if kind in _OTHER_MARKERS:
            raise InvalidEventError("a marker takes no sequence; leave it out")
        if sequence < self._highest_sequence:
            raise InvalidEventError(
                f"the sequence fell from {self._highest_sequence} to {sequence}, and "
                "eligd would skip the event; send changes in the order of their log"
            )
        stamped.sequence = sequence
        return stamped

    def _send_in_order(self, event: Event) -> None:
        if time.monotonic() - self._counted_at >= _RECOUNT_EVERY:
            self._try_recount()
        place = _routing.place_of(event, self._partitions)
        # Kafka does not order two topics, so neither may run ahead of the other.
        if place.topic != self._last_topic:
            self._sink.flush()
            self._last_topic = place.topic
        self._sink.send(place, event)
        for watch in self._watches:
            if watch.key == _routing.key_of(event):
                watch.disturbed = True

    def _send_everywhere(self, event: Event) -> None:
        self._sink.flush()
        self._recount()
        for place in _routing.everywhere(self._partitions):
            self._sink.send(place, event)
        self._sink.flush()

    def _try_recount(self) -> None:
        partitions = self._sink.try_count_partitions(Topic.MEMBERSHIPS, _RECOUNT_EVERY)
        # Without an answer the old count is most likely right. If it is not, eligd
        # rejects the misplaced events and raises a doubt.
        self._use_count(partitions or self._partitions)

    def _recount(self) -> None:
        self._use_count(self._sink.count_partitions(Topic.MEMBERSHIPS))

    def _use_count(self, partitions: int) -> None:
        if partitions != self._partitions:
            # A subject's next event may go to another partition than its last.
            self._sink.flush()
            self._partitions = partitions
        self._counted_at = time.monotonic()
