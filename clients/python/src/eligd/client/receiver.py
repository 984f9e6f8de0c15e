"""Reads eligd's commands from Kafka."""

import logging
import threading
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from ._commands import CommandHandler
from ._routing import Topic
from .publisher import Publisher
from .registry import Registry
from .settings import consumer_properties
from .store import CommandStore

_log = logging.getLogger(__name__)

# How long an idle receiver may take to notice a stop. Seconds.
_POLL_TIMEOUT = 0.2
_COMMANDS_PER_COMMIT = 100

# Errors that no retry mends.
_DENIALS = {
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
}


class Receiver:
    """Has a registry carry out each command once, and confirms it through `publisher`.

    Give it the publisher that the registry's own changes go through. `group` is the
    Kafka consumer group, by default PREFIX.receiver.
    """

    def __init__(
        self,
        publisher: Publisher,
        registry: Registry,
        store: CommandStore,
        group: str | None = None,
    ) -> None:
        self._publisher = publisher
        self._handler = CommandHandler(registry, store, publisher.send_if)
        self._group = group or f"{publisher.settings.prefix}.receiver"
        self._topic = publisher.settings.topic(Topic.COMMANDS)
        self._stopping = False
        # Held while running. It is reentrant so that the running thread may stop itself.
        self._running = threading.RLock()

    def run(self) -> None:
        """Receives until `stop`. After an error, the next run gets the command again."""
        properties = consumer_properties(self._publisher.settings, self._group)
        with self._running, closing(Consumer(properties)) as consumer:
            consumer.subscribe([self._topic])
            while not self._stopping:
                next_offsets = self._handle_batch(consumer)
                if next_offsets:
                    # In this order, so that a crash repeats commands and loses none.
                    self._publisher.flush()
                    self._commit(consumer, next_offsets)

    def stop(self) -> None:
        """Ends `run` after the present command, and waits if another thread is in it.

        A signal handler may call this.
        """
        self._stopping = True
        with self._running:
            pass

    def _handle_batch(self, consumer: Consumer) -> dict[int, int]:
        """Handles the commands at hand. Returns where each partition goes on."""
        next_offsets: dict[int, int] = {}
        for _ in range(_COMMANDS_PER_COMMIT):
            message = consumer.poll(0 if next_offsets else _POLL_TIMEOUT)
            if message is None or self._stopping:
                break
            error = message.error()
            if error is not None:
                _raise_unless_passing(error)
                break
            partition = message.partition()
            offset = message.offset()
            assert partition is not None and offset is not None
            self._handler.handle(partition, offset, message.value() or b"")
            next_offsets[partition] = offset + 1
        return next_offsets

    def _commit(self, consumer: Consumer, next_offsets: dict[int, int]) -> None:
        offsets = [
            TopicPartition(self._topic, partition, offset)
            for partition, offset in next_offsets.items()
        ]
        try:
            consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:
            # A lost commit only brings repeats.
            _raise_unless_passing(error.args[0])


def _raise_unless_passing(error: KafkaError) -> None:
    if error.fatal() or error.code() in _DENIALS:
        raise KafkaException(error)
    _log.warning("reading commands: %s", error.str())
