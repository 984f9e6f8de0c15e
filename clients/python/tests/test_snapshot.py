"""The snapshot writer, on a real broker."""

from datetime import UTC, datetime, timedelta

import pytest
from eligd.client import (
    DeliveryError,
    InvalidEventError,
    Publisher,
    SnapshotError,
    changes,
)
from eligd.v1.events_pb2 import SnapshotCommitted


def add_rows(snapshot, members=1):
    snapshot.add(changes.group_saved("g"))
    for number in range(members):
        snapshot.add(changes.member_added("g", changes.subject("ldap", f"u{number}")))


def assert_aborted(site, words):
    events = site.events("structure")
    assert not any(event.HasField("snapshot_committed") for event in events)
    assert words in events[-1].snapshot_aborted.reason


def test_each_partition_has_its_rows_between_markers_that_count_them(site):
    as_of = datetime(2026, 1, 5, 2, tzinfo=UTC)
    with Publisher(site.settings, "hr") as publisher:
        snapshot = publisher.snapshot(as_of)
        assert site.kinds("memberships") == ["snapshot_begun"] * 3
        assert site.kinds("structure") == ["snapshot_begun"]
        add_rows(snapshot, 3_000)
        snapshot.add(changes.group_nested("g", "h"))
        publisher.send(changes.member_removed("g", changes.subject("ldap", "u1")), 9)
        snapshot.commit(position=8)
    *structure, commit = site.events("structure")
    shares = [site.events("memberships", partition) for partition in range(3)]
    for begun, *between, ended in [structure, *shares]:
        assert begun.snapshot_begun.as_of.ToDatetime(UTC) == as_of
        rows = [event for event in between if event.snapshot_id == snapshot.id]
        assert ended.snapshot_ended.rows == len(rows) > 0
    assert commit.snapshot_committed == SnapshotCommitted(
        id=snapshot.id,
        memberships=3_000,
        groups=1,
        nestings=1,
        publisher="hr",
        sequence=8,
    )


def test_the_commit_carries_its_options(site):
    flags = {"keep_groups": True, "keep_nesting": True, "keep_assignments": True}
    with Publisher(site.settings) as publisher, publisher.snapshot() as snapshot:
        add_rows(snapshot)
        snapshot.commit(force=True, group_count=70, nesting_count=60, **flags)
    assert site.events("structure")[-1].snapshot_committed == SnapshotCommitted(
        id=snapshot.id, memberships=1, groups=70, nestings=60, force=True, **flags
    )


def test_closing_without_a_commit_aborts(site):
    with Publisher(site.settings) as publisher, publisher.snapshot() as snapshot:
        add_rows(snapshot)
        with pytest.raises(SnapshotError, match="is open"):
            publisher.snapshot()
    assert_aborted(site, "without a commit")


def test_an_error_of_the_source_aborts(site):
    with Publisher(site.settings) as publisher:
        with pytest.raises(OSError), publisher.snapshot() as snapshot:
            add_rows(snapshot)
            raise OSError("the source went away")
        assert_aborted(site, "the source went away")


@pytest.mark.parametrize("row", [changes.group_saved(""), changes.group_deleted("g")])
def test_a_bad_row_cannot_be_passed_over(site, row):
    with Publisher(site.settings) as publisher, publisher.snapshot() as snapshot:
        add_rows(snapshot)
        with pytest.raises(InvalidEventError):
            snapshot.add(row)
        with pytest.raises(SnapshotError, match="has ended"):
            snapshot.commit()
    assert_aborted(site, "InvalidEventError")


def test_a_row_that_kafka_refuses_aborts(site):
    publisher = Publisher(site.settings)
    snapshot = publisher.snapshot()
    add_rows(snapshot)
    with pytest.raises(DeliveryError):
        snapshot.add(changes.group_saved("big", types=["t" * 255] * 100))
        snapshot.commit()
    with pytest.raises(DeliveryError):
        publisher.close()
    assert_aborted(site, "too large")


def test_added_partitions_abort(site):
    with Publisher(site.settings) as publisher, publisher.snapshot() as snapshot:
        add_rows(snapshot)
        site.grow(4)
        with pytest.raises(SnapshotError):
            snapshot.commit()
    assert_aborted(site, "partition count changed")


def test_an_empty_snapshot_and_an_unsure_time_are_refused(site):
    with Publisher(site.settings) as publisher:
        now = datetime.now(UTC)
        for as_of in now.replace(tzinfo=None), now + timedelta(hours=1):
            with pytest.raises(SnapshotError, match="as-of"):
                publisher.snapshot(as_of)
        with pytest.raises(SnapshotError, match="no memberships"):
            publisher.snapshot().commit()
    assert site.kinds("structure") == ["snapshot_begun", "snapshot_aborted"]
