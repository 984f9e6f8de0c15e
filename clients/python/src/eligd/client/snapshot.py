"""Sends the registry's whole state: begin markers, rows, end markers, one commit."""

import dataclasses
import logging
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from typing import Self

from eligd.v1 import events_pb2 as pb

from . import _limits, _routing
from ._routing import Place, Topic
from ._sink import Sink
from .errors import DeliveryError, InvalidEventError, SnapshotError
from .settings import KafkaSettings

_log = logging.getLogger(__name__)

# How far ahead of this machine's clock an export time may be.
_CLOCK_SLACK = timedelta(seconds=5)
# The longest wait for an abort marker after Kafka has already failed. Seconds.
_ABORT_TIMEOUT = 5.0
_MAX_REASON_CHARACTERS = 1_000

_ROW_KINDS = {
    "member_added",
    "group_saved",
    "folder_saved",
    "group_nested",
    "composite_set",
    "attribute_assigned",
}


class SnapshotWriter:
    """One snapshot, begun by `Publisher.snapshot`.

    Only `commit` makes it count. Any error aborts it, and so does closing it first.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        sink: Sink,
        publisher_name: str,
        partitions: int,
        as_of: datetime | None,
    ) -> None:
        # Every row carries the id, so it is short.
        self.id = uuid.uuid4().hex[:12]
        self._settings = settings
        self._sink = sink
        self._publisher_name = publisher_name
        self._partitions = partitions
        self._lock = threading.RLock()
        self._rows_by_place: Counter[Place] = Counter()
        self._rows_by_kind: Counter[str] = Counter()
        self._is_open = True
        begun = pb.Event(snapshot_begun=pb.SnapshotBegun(id=self.id))
        if as_of is not None:
            _check_as_of(as_of)
            begun.snapshot_begun.as_of.FromDatetime(as_of)
        with self._aborting_on_error():
            sink.flush()
            for place in _routing.everywhere(partitions):
                sink.send(place, begun)
            sink.flush()

    @property
    def is_open(self) -> bool:
        return self._is_open

    def add(self, event: pb.Event) -> None:
        """Sends one fact of the state. Send each once, since rows make up the size."""
        with self._aborting_on_error():
            row = pb.Event()
            row.CopyFrom(event)
            row.snapshot_id = self.id
            _limits.check(row)
            kind = row.WhichOneof("change")
            if kind not in _ROW_KINDS:
                raise InvalidEventError(
                    "a snapshot's row says what exists; leave out removals and markers"
                )
            place = _routing.place_of(row, self._partitions)
            self._sink.send(place, row)
            self._rows_by_place[place] += 1
            self._rows_by_kind[kind] += 1

    def commit(
        self,
        *,
        force: bool = False,
        position: int | None = None,
        keep_groups: bool = False,
        keep_nesting: bool = False,
        keep_assignments: bool = False,
        group_count: int = 0,
        nesting_count: int = 0,
    ) -> None:
        """Makes the snapshot count. Returns once Kafka has it; eligd may yet refuse it.

        `force` accepts a snapshot that is much smaller than the last. `position` is
        the sequence up to which the rows hold every change of this publisher. Each
        `keep_` flag leaves that part of eligd's structure as it is. The two counts say
        how large a kept part is, so that eligd does not take it to have shrunk.
        """
        with self._aborting_on_error():
            commit = pb.SnapshotCommitted(
                id=self.id,
                memberships=self._rows_by_kind["member_added"],
                groups=self._rows_by_kind["group_saved"],
                nestings=self._rows_by_kind["group_nested"],
                force=force,
                keep_groups=keep_groups,
                keep_nesting=keep_nesting,
                keep_assignments=keep_assignments,
            )
            if commit.memberships == 0 or commit.groups == 0:
                raise SnapshotError(
                    "the snapshot has no memberships or no groups; check the source"
                )
            if keep_groups:
                commit.groups = max(commit.groups, group_count)
            if keep_nesting:
                commit.nestings = nesting_count
            if position is not None:
                if not self._publisher_name:
                    raise SnapshotError(
                        "a position needs a name; give the publisher one"
                    )
                commit.publisher = self._publisher_name
                commit.sequence = position
            self._end_rows()
            self._sink.send(_routing.STRUCTURE, pb.Event(snapshot_committed=commit))
            self._sink.flush()
            self._is_open = False

    def abort(self, reason: str) -> None:
        """Gives the snapshot up, unless it has ended. eligd's run log shows why."""
        with self._lock:
            if not self._is_open:
                return
            self._is_open = False
            reason = reason[:_MAX_REASON_CHARACTERS].replace("\0", "")
            reason = reason.encode(errors="replace").decode()
            _log.warning("aborting the snapshot %s: %s", self.id, reason)
            aborted = pb.SnapshotAborted(id=self.id, reason=reason)
            try:
                self._send_abort(pb.Event(snapshot_aborted=aborted))
            except DeliveryError as error:
                # It still never counts, and the next snapshot displaces it.
                _log.warning("cannot tell eligd of the abort: %s", error)

    def close(self) -> None:
        self.abort("the snapshot was closed without a commit")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _at: object) -> None:
        if error is not None:
            self.abort(repr(error))
        self.close()

    @contextmanager
    def _aborting_on_error(self) -> Iterator[None]:
        with self._lock:
            if not self._is_open:
                raise SnapshotError("the snapshot has ended; begin another")
            try:
                yield
            except BaseException as error:
                self.abort(repr(error))
                raise

    def _end_rows(self) -> None:
        """Returns once Kafka has every row and every end marker."""
        for place in _routing.everywhere(self._partitions):
            ended = pb.SnapshotEnded(id=self.id, rows=self._rows_by_place[place])
            self._sink.send(place, pb.Event(snapshot_ended=ended))
        self._sink.flush()
        if self._sink.count_partitions(Topic.MEMBERSHIPS) != self._partitions:
            raise SnapshotError(
                "the partition count changed during the snapshot; send it again"
            )

    def _send_abort(self, marker: pb.Event) -> None:
        if not self._sink.has_failed:
            self._sink.send(_routing.STRUCTURE, marker)
            self._sink.flush()
            return
        # An abort changes no fact, so it may overtake a lost event.
        timeout = min(self._settings.timeout, _ABORT_TIMEOUT)
        settings = dataclasses.replace(self._settings, timeout=timeout)
        with closing(Sink(settings)) as spare:
            spare.send(_routing.STRUCTURE, marker)


def _check_as_of(as_of: datetime) -> None:
    if as_of.utcoffset() is None:
        raise SnapshotError("the as-of time has no time zone; give it one")
    if as_of > datetime.now(UTC) + _CLOCK_SLACK:
        raise SnapshotError(
            "the as-of time is in the future; state when the export began"
        )
