"""The publisher, on a real broker."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import murmur2
from eligd.client import DeliveryError, InvalidEventError, Publisher, changes
from eligd.v1.events_pb2 import Event, SnapshotCommitted


def added(number, group="g"):
    return changes.member_added(group, changes.subject("ldap", f"u{number}"))


def test_threads_keep_their_order_in_batches_that_fit_a_small_topic(site):
    def send_all(thread):
        for number in range(2_000):
            publisher.send(added(thread, group=str(number)))

    with Publisher(site.settings) as publisher, ThreadPoolExecutor() as pool:
        list(pool.map(send_all, range(4)))
    groups = {}
    for record in site.records("memberships"):
        assert record.partition() == murmur2(record.key(), 3)
        group = Event.FromString(record.value()).member_added.group
        groups.setdefault(record.key(), []).append(int(group))
    assert groups == {b"ldap/u%d" % thread: list(range(2_000)) for thread in range(4)}


def test_a_switch_of_topics_waits_for_the_earlier_events(site):
    lingering = dataclasses.replace(site.settings, properties={"linger.ms": 20_000})
    with Publisher(lingering) as publisher:
        # The first event on a partition is always waited for, so each is sent twice.
        for _ in range(2):
            publisher.send(added(1))
        for _ in range(2):
            publisher.send(changes.group_saved("g"))
        assert site.events("memberships") == [added(1)] * 2
        publisher.send(added(1))
        assert site.events("structure") == [changes.group_saved("g")] * 2


def test_sequences_may_repeat_and_fall_only_after_a_reset(site):
    with Publisher(site.settings, "hr") as publisher:
        publisher.send(changes.group_saved("a"), 7)
        publisher.send(changes.group_saved("b"), 7)
        with pytest.raises(InvalidEventError, match="fell from 7 to 6"):
            publisher.send(changes.group_saved("c"), 6)
        with pytest.raises(InvalidEventError, match="takes no sequence"):
            publisher.send(changes.sequence_reset("hr"), 8)
        publisher.send(changes.sequence_reset("hr"))
        publisher.send(changes.group_saved("d"), 1)
    stamps = [(event.publisher, event.sequence) for event in site.events("structure")]
    assert stamps == [("hr", 7), ("hr", 7), ("hr", 0), ("hr", 1)]
    assert [record.partition() for record in site.records("memberships")] == [0, 1, 2]


def test_a_refused_event_is_not_sent_and_does_no_harm(site):
    with Publisher(site.settings) as publisher:
        for event, sequence, words in [
            (changes.group_saved(""), None, "name is missing"),
            (added(1), 1, "needs a name"),
            (Event(sequence=1, member_added=added(1).member_added), None, "its own"),
            (Event(snapshot_committed=SnapshotCommitted(id="s")), None, "writer"),
        ]:
            with pytest.raises(InvalidEventError, match=words):
                publisher.send(event, sequence)
        publisher.send(added(2))
    assert site.events("memberships") + site.events("structure") == [added(2)]


@pytest.mark.parametrize("earlier", [[], [changes.group_saved("earlier")]])
def test_nothing_overtakes_an_event_that_kafka_refused(bare_site, earlier):
    bare_site.create(structure_bytes=500)
    single = dataclasses.replace(bare_site.settings, properties={"batch.size": 1})
    publisher = Publisher(single)
    for event in earlier:
        publisher.send(event)
    with pytest.raises(DeliveryError, match="structure"):
        publisher.send(changes.group_saved("x" * 1_000))
        for number in range(50):
            publisher.send(changes.group_saved(str(number)))
        publisher.send(added(1))
    for call in publisher.flush, lambda: publisher.send(added(2)), publisher.close:
        with pytest.raises(DeliveryError, match="too large"):
            call()
    assert bare_site.events("structure") + bare_site.events("memberships") == earlier


def test_a_flush_fails_in_time_when_the_topic_is_gone(site):
    publisher = Publisher(dataclasses.replace(site.settings, timeout=2))
    site.delete("structure")
    with pytest.raises(DeliveryError, match="may lack an event"), publisher:
        publisher.send(changes.group_saved("g"))


def test_missing_topics_are_an_error_at_the_start(bare_site):
    with pytest.raises(DeliveryError, match=f"{bare_site.prefix}.structure"):
        Publisher(bare_site.settings)


def test_added_partitions_are_followed(site):
    with Publisher(site.settings) as publisher:
        publisher.send(added(0))
        site.grow(5)
        time.sleep(1.1)
        for number in range(1, 40):
            publisher.send(added(number))
        site.grow(6)
        publisher.send(changes.sequence_reset("hr"))
    records = site.records("memberships")
    later = [record for record in records if record.key() not in (None, b"ldap/u0")]
    assert len(later) == 39
    assert all(record.partition() == murmur2(record.key(), 5) for record in later)
    markers = [record.partition() for record in records if record.key() is None]
    assert markers == list(range(6))


def test_a_confirmation_never_follows_the_add_that_made_it_false(site):
    answers = []

    def is_gone():
        # The first answer is overtaken by another thread's add.
        if not answers:
            with ThreadPoolExecutor() as pool:
                pool.submit(publisher.send, added(1)).result(30)
        answers.append(not answers)
        return answers[-1]

    with Publisher(site.settings) as publisher:
        removed = changes.member_removed("g", changes.subject("ldap", "u1"))
        assert not publisher.send_if(removed, is_gone)
    assert site.events("memberships") == [added(1)]
