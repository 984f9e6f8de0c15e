"""Hands events to Kafka, and stops for good at the first one that may be lost."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from eligd.v1.events_pb2 import Event

from ._routing import Place, Topic, key_of
from .errors import DeliveryError
from .settings import BATCH_BYTES, KafkaSettings, producer_properties

_log = logging.getLogger(__name__)

# Sending pauses for acknowledgements this often, in seconds, so that an outage comes
# to light even if nobody flushes.
_FLUSH_EVERY = 1.0

# The client may send one more batch after a refused one. A broker refuses that too, for
# the gap in its numbers, but only if it remembers this producer on that partition. It
# is trusted to for this long, in seconds. By default it does for a day.
_REMEMBERED_FOR = 60.0


class Sink:
    """One Kafka producer. Any thread may call it."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._lock = threading.RLock()
        self._failure: str | None = None
        self._closed = False
        # When the oldest event since the last flush was sent.
        self._unflushed_since: float | None = None
        self._last_sent_at: dict[Place, float] = {}
        self._producer = Producer(producer_properties(settings))

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def count_partitions(self, topic: Topic) -> int:
        """Asks a broker. The sink fails if there is no answer."""
        with self._lock:
            try:
                return self._ask_partitions(topic, self._settings.timeout)
            except KafkaException as error:
                self._failure = (
                    f"cannot look up the topic {self._settings.topic(topic)} "
                    f"({error}); check the brokers, the prefix and the rights, and "
                    "that eligd has made its topics"
                )
                self._producer.purge()
                raise DeliveryError(self._failure) from error

    def try_count_partitions(self, topic: Topic, timeout: float) -> int | None:
        """Asks a broker. Returns None if there is no answer."""
        with self._lock:
            try:
                return self._ask_partitions(topic, timeout)
            except KafkaException as error:
                _log.warning("cannot count the partitions of %s: %s", topic, error)
                return None

    def send(self, place: Place, event: Event) -> None:
        value = event.SerializeToString()
        key = key_of(event)
        with self._lock:
            with self._failing_on_error():
                self._produce(place, key, value)
                self._producer.poll(0)
            now = time.monotonic()
            if self._unflushed_since is None:
                self._unflushed_since = now
            # The topic may refuse an event that is larger than a batch. Nothing is
            # queued behind one until that is known.
            is_large = len(value) > BATCH_BYTES
            last_sent_at = self._last_sent_at.get(place)
            is_first = last_sent_at is None or now - last_sent_at >= _REMEMBERED_FOR
            self._last_sent_at[place] = now
            if is_large or is_first or now - self._unflushed_since >= _FLUSH_EVERY:
                self.flush()

    def flush(self) -> None:
        """Waits until Kafka has everything sent so far."""
        timeout = self._settings.timeout
        with self._lock, self._failing_on_error():
            deadline = time.monotonic() + timeout
            # In short waits, since the client may hold an event back after a failure.
            while self._producer.flush(0.1) > 0 and not self.has_failed:
                if time.monotonic() >= deadline:
                    self._fail(f"no acknowledgement within {timeout:g} s")
            self._unflushed_since = None

    def close(self) -> None:
        """Flushes, and lets go of the producer even if that fails."""
        with self._lock:
            if self._closed:
                return
            try:
                self.flush()
            finally:
                self.discard()

    def discard(self) -> None:
        """Lets go of the producer, and of any events that it still holds."""
        with self._lock:
            self._closed = True
            self._producer.purge()
            # Purged events refer to this sink until their callbacks have been served.
            with suppress(KafkaException, SystemError):
                self._producer.poll(0)
            # Dropping the producer ends its threads and connections.
            del self._producer

    @contextmanager
    def _failing_on_error(self) -> Iterator[None]:
        """Surrounds calls that serve callbacks, where any error may hide a loss."""
        self._check()
        try:
            yield
        except (BufferError, KafkaException) as error:
            self._fail(str(error))
        except SystemError as error:
            # The client wraps a fatal error in this if more callbacks were waiting.
            self._fail(str(error.__cause__ or error))
        except BaseException as error:
            self._fail(repr(error))
            self._producer.purge()
            raise
        self._check()

    def _ask_partitions(self, topic: Topic, timeout: float) -> int:
        name = self._settings.topic(topic)
        # This serves callbacks that connecting may need, such as oauth_cb.
        with self._failing_on_error():
            self._producer.poll(0)
        found = self._producer.list_topics(name, timeout).topics[name]
        if found.error is not None:
            raise KafkaException(found.error)
        return len(found.partitions)

    def _produce(self, place: Place, key: str | None, value: bytes) -> None:
        def enqueue() -> None:
            self._producer.produce(
                self._settings.topic(place.topic),
                value,
                None if key is None else key.encode(),
                partition=place.partition,
                on_delivery=self._note_delivery,
            )

        try:
            enqueue()
        except BufferError:
            self.flush()
            enqueue()
        except KafkaException:
            # A stopped client says only that it has stopped. Polling raises the cause.
            self._producer.poll(0.1)
            raise

    def _note_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._fail(f"{message.topic()}: {error.str()}")

    def _fail(self, cause: str) -> None:
        if self._failure is None:
            self._failure = (
                f"Kafka may lack an event ({cause}); mend the cause, make a new "
                "publisher, and send again all since the last flush"
            )

    def _check(self) -> None:
        if self._closed:
            raise DeliveryError("the publisher is closed; make a new one")
        if self._failure is not None:
            self._producer.purge()
            raise DeliveryError(self._failure)
