"""Repeats and crashes, with no broker."""

import sqlite3
import time
from contextlib import closing

import pytest
from eligd.client import SqliteCommandStore, changes
from eligd.client._commands import CommandHandler
from eligd.v1.output_pb2 import Command, Target

U1 = changes.subject("ldap", "u1")
REMOVE = Command(id="c1", remove=Target(group_id="g", subject=U1)).SerializeToString()
RESTORE = Command(id="c2", restore=Target(group_id="g", subject=U1)).SerializeToString()


def handle(registry, store, *payloads):
    """Returns the events that were published."""
    published = []

    def send_if(event, is_true):
        if is_true():
            published.append(event)

    for offset, payload in enumerate(payloads):
        CommandHandler(registry, store, send_if).handle(0, offset, payload)
    return published


def test_a_repeat_is_confirmed_again_but_not_carried_out(registry, store):
    published = handle(registry, store, REMOVE, REMOVE)
    assert published == [changes.member_removed("g", U1)] * 2
    assert registry.calls == ["c1"]


def test_a_repeat_after_a_new_add_removes_and_publishes_nothing(registry, store):
    handle(registry, store, REMOVE)
    registry.members.add("u1")
    assert handle(registry, store, REMOVE) == []
    assert "u1" in registry.members


def test_an_expired_command_waits_for_its_renewal(registry, store):
    def expiring_in(seconds):
        command = Command.FromString(REMOVE)
        command.expires_at.FromSeconds(int(time.time()) + seconds)
        return command.SerializeToString()

    assert handle(registry, store, expiring_in(-1)) == []
    assert registry.calls == []
    assert handle(registry, store, expiring_in(60)) == [changes.member_removed("g", U1)]


def test_a_repeated_restore_after_a_departure_does_nothing(registry, store):
    assert handle(registry, store, RESTORE) == [changes.member_added("g", U1)]
    registry.members.remove("u1")
    assert handle(registry, store, RESTORE) == []
    assert "u1" not in registry.members


def test_a_command_that_failed_is_not_remembered(registry, store):
    registry.broken = True
    with pytest.raises(OSError):
        handle(registry, store, REMOVE)
    assert not store.contains("c1")


def test_the_store_keeps_ids_and_unusable_records_after_closing(registry, tmp_path):
    path = tmp_path / "commands.db"
    with SqliteCommandStore(path) as store:
        handle(registry, store, b"\xff", REMOVE)
    with SqliteCommandStore(path) as store:
        assert store.contains("c1")
        assert not store.contains("c2")
    with closing(sqlite3.connect(path)) as database:
        kept = database.execute("SELECT kafka_offset, payload FROM set_aside")
        assert kept.fetchall() == [(0, b"\xff")]
