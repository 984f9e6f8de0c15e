"""Fixtures: a registry in memory, and topics of a test's own on a real broker."""

import os
import time
import uuid

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic
from eligd.client import KafkaSettings, SqliteCommandStore
from eligd.v1.events_pb2 import Event


class MemoryRegistry:
    """One group. `calls` lists the ids of the commands that it was given."""

    def __init__(self):
        self.members = {"u1", "u2"}
        self.calls = []
        self.broken = False

    def remove(self, command_id, target):
        if self.broken:
            raise OSError("the registry is away")
        self.calls.append(command_id)
        self.members.discard(target.subject.id)

    def restore(self, command_id, target):
        self.calls.append(command_id)
        self.members.add(target.subject.id)

    def is_member(self, target):
        return target.subject.id in self.members


class Site:
    """eligd's topics, under a random prefix."""

    def __init__(self, brokers):
        self.prefix = f"python-{uuid.uuid4().hex[:8]}"
        self.properties = {"bootstrap.servers": brokers}
        self.settings = KafkaSettings(brokers, self.prefix, timeout=30)
        self.admin = AdminClient(self.properties)
        self.counts = {}

    def create(self, structure_bytes=20_000):
        self.counts = {"memberships": 3, "structure": 1, "commands": 1}
        topics = []
        for topic, count in self.counts.items():
            limit = structure_bytes if topic == "structure" else 20_000
            config = {"max.message.bytes": str(limit)}
            topics.append(NewTopic(self.settings.topic(topic), count, config=config))
        for creation in self.admin.create_topics(topics).values():
            creation.result()
        self.await_metadata()

    def grow(self, count):
        name = self.settings.topic("memberships")
        self.admin.create_partitions([NewPartitions(name, count)])[name].result()
        self.counts["memberships"] = count
        self.await_metadata()

    def delete(self, topic):
        name = self.settings.topic(topic)
        self.admin.delete_topics([name])[name].result()
        self.counts[topic] = 0
        self.await_metadata()

    def recreate(self, topic):
        name = self.settings.topic(topic)
        self.admin.create_topics([NewTopic(name, 1)])[name].result()
        self.counts[topic] = 1
        self.await_metadata()

    def await_metadata(self):
        def is_current():
            found = self.admin.list_topics(timeout=30).topics
            for topic, count in self.counts.items():
                name = self.settings.topic(topic)
                if (len(found[name].partitions) if name in found else 0) != count:
                    return False
            return True

        self.wait_until(is_current)

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)

    def consumer(self, group="reader"):
        extra = {"enable.partition.eof": True, "fetch.wait.max.ms": 10}
        group = f"{self.prefix}.{group}"
        return Consumer({**self.properties, **extra, "group.id": group})

    def records(self, topic):
        """All that a topic holds, partition by partition."""
        consumer = self.consumer()
        name = self.settings.topic(topic)
        unread = self.counts[topic]
        consumer.assign([TopicPartition(name, number, 0) for number in range(unread)])
        records = []
        while unread:
            record = consumer.poll(30)
            if record.error() is None:
                records.append(record)
            else:
                assert record.error().name() == "_PARTITION_EOF"
                unread -= 1
        consumer.close()
        return sorted(records, key=lambda record: record.partition())

    def events(self, topic, partition=None):
        return [
            Event.FromString(record.value())
            for record in self.records(topic)
            if partition in (None, record.partition())
        ]

    def kinds(self, topic):
        return [event.WhichOneof("change") for event in self.events(topic)]

    def send_commands(self, *payloads, aborted=False):
        extra = {"transactional.id": self.prefix} if aborted else {}
        producer = Producer({**self.properties, **extra})
        if aborted:
            producer.init_transactions(30)
            producer.begin_transaction()
        for payload in payloads:
            producer.produce(self.settings.topic("commands"), payload)
        assert producer.flush(30) == 0
        if aborted:
            producer.abort_transaction(30)

    def committed(self):
        """The receiver's next offset, or 0."""
        consumer = self.consumer("receiver")
        partition = TopicPartition(self.settings.topic("commands"), 0)
        offset = consumer.committed([partition], 30)[0].offset
        consumer.close()
        return max(offset, 0)


@pytest.fixture
def bare_site():
    """A site whose topics the test creates."""
    brokers = os.environ.get("ELIGD_TEST_KAFKA")
    if not brokers:
        pytest.skip("needs a broker: set ELIGD_TEST_KAFKA to its host:port")
    site = Site(brokers)
    yield site
    names = [
        site.settings.topic(topic) for topic, count in site.counts.items() if count
    ]
    if names:
        for deletion in site.admin.delete_topics(names).values():
            deletion.result()


@pytest.fixture
def site(bare_site):
    bare_site.create()
    return bare_site


@pytest.fixture
def registry():
    return MemoryRegistry()


@pytest.fixture
def store(tmp_path):
    with SqliteCommandStore(tmp_path / "commands.db") as store:
        yield store
