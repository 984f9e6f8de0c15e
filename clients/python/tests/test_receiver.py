"""The receiver, on a real broker."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import pytest
from eligd.client import DeliveryError, Publisher, Receiver, SqliteCommandStore, changes
from eligd.v1.output_pb2 import Command, Target


def remove(command_id, member):
    target = Target(group_id="g", subject=changes.subject("ldap", member))
    return Command(id=command_id, remove=target).SerializeToString()


def receive(site, registry, path, until):
    """Runs a new receiver until it has committed up to that offset."""
    with (
        Publisher(site.settings) as publisher,
        SqliteCommandStore(path) as store,
        ThreadPoolExecutor() as pool,
    ):
        receiver = Receiver(publisher, registry, store)
        running = pool.submit(receiver.run)
        try:
            site.wait_until(lambda: running.done() or site.committed() >= until)
        finally:
            receiver.stop()
        running.result()


def confirmed(site):
    events = site.events("memberships")
    return sorted(event.member_removed.subject.id for event in events)


def test_a_repeat_after_a_restart_spares_a_member_added_again(site, registry, tmp_path):
    site.send_commands(remove("c1", "u1"))
    receive(site, registry, tmp_path / "store", until=1)
    registry.members.add("u1")
    site.send_commands(remove("c1", "u1"), remove("c2", "u2"))
    receive(site, registry, tmp_path / "store", until=3)
    assert registry.members == {"u1"}
    assert confirmed(site) == ["u1", "u2"]


def test_a_command_that_failed_comes_again(site, registry, tmp_path):
    site.send_commands(remove("c1", "u1"))
    registry.broken = True
    with pytest.raises(OSError):
        receive(site, registry, tmp_path / "store", until=1)
    assert site.committed() == 0
    registry.broken = False
    receive(site, registry, tmp_path / "store", until=1)
    assert confirmed(site) == ["u1"]


def test_a_lost_confirmation_is_made_good(site, registry, store, tmp_path):
    site.send_commands(remove("c1", "u1"))
    publisher = Publisher(dataclasses.replace(site.settings, timeout=2))
    site.delete("memberships")
    with pytest.raises(DeliveryError):
        Receiver(publisher, registry, store).run()
    with pytest.raises(DeliveryError):
        publisher.close()
    assert site.committed() == 0
    site.recreate("memberships")
    receive(site, registry, tmp_path / "commands.db", until=1)
    assert registry.calls == ["c1"]
    assert confirmed(site) == ["u1"]


def test_unusable_and_aborted_records_are_passed(site, registry, tmp_path):
    site.send_commands(b"\xff", None)
    site.send_commands(remove("c1", "u1"), aborted=True)
    site.send_commands(remove("c2", "u2"))
    receive(site, registry, tmp_path / "store", until=4)
    assert registry.calls == ["c2"]
