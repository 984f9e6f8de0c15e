#!/usr/bin/env python3
"""Sends an events file (JSON Lines) to eligd's input topics.

pip install -r requirements.txt
./generate classes
PYTHONPATH=classes ./publisher.py --brokers 127.0.0.1:9092 events.jsonl
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from eligd.v1.events_pb2 import Event
from google.protobuf import json_format


@dataclass(frozen=True, slots=True)
class Record:
    """An encoded event, and the topic that it belongs on, without the prefix."""

    topic: str
    key: bytes | None
    value: bytes


def encode(event: Event) -> Record:
    """Routes an event, or raises ValueError if this publisher cannot send it."""
    kind = event.WhichOneof("change")
    if kind is None:
        raise ValueError("the event holds no change")
    if event.snapshot_id or kind.startswith("snapshot_"):
        raise ValueError("this example sends no snapshots: use `eligd snapshot`")
    if kind not in ("member_added", "member_removed"):
        return Record("structure", None, event.SerializeToString())
    subject = getattr(event, kind).subject
    if not (subject.source and subject.id):
        raise ValueError("the subject needs a source and an id")
    key = f"{subject.source}/{subject.id}".encode()
    return Record("memberships", key, event.SerializeToString())


class Publisher:
    """Sends records in order. A failed delivery raises KafkaException."""

    def __init__(self, prefix: str, properties: dict[str, str]) -> None:
        self._prefix = prefix
        self._last_topic: str | None = None
        self._error: KafkaError | None = None
        self._producer = Producer(
            {
                "enable.idempotence": True,
                # Keeps retries in order even where idempotence is turned off.
                "max.in.flight": 1,
                "message.timeout.ms": 30_000,
                **properties,
                # eligd expects Java's partitioner, which is not librdkafka's default.
                "partitioner": "murmur2_random",
            }
        )

    def send(self, record: Record) -> None:
        # Kafka does not order two topics, so neither may run ahead of the other.
        if record.topic != self._last_topic:
            self.flush()
            self._last_topic = record.topic
        topic = f"{self._prefix}.{record.topic}"
        while True:
            try:
                self._producer.produce(
                    topic, record.value, record.key, on_delivery=self._delivered
                )
                break
            except BufferError:
                self.flush()
        self._producer.poll(0)
        self._check()

    def flush(self) -> None:
        """Waits until Kafka has everything sent so far."""
        self._producer.flush()
        self._check()

    def _delivered(self, error: KafkaError | None, _message: Message) -> None:
        if self._error is None:
            self._error = error

    def _check(self) -> None:
        if self._error is not None:
            raise KafkaException(self._error)


def read(path: Path) -> Iterator[Record]:
    with path.open("rb") as lines:
        for number, line in enumerate(lines, start=1):
            try:
                if text := line.decode("utf-8-sig").strip():
                    yield encode(json_format.Parse(text, Event()))
            except (json_format.ParseError, ValueError) as error:
                raise ValueError(f"{path}:{number}: {error}") from error


def key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not key=value")
    return key, value


def kafka_parser(description: str) -> argparse.ArgumentParser:
    """The options that the publisher and the receiver share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--brokers", required=True, help="host:port,...")
    parser.add_argument("--prefix", default="eligd", help="eligd's kafka.topic_prefix")
    parser.add_argument(
        "-X",
        dest="properties",
        action="append",
        default=[],
        type=key_value,
        metavar="key=value",
        help="a librdkafka property; may be repeated",
    )
    return parser


def kafka_properties(args: argparse.Namespace) -> dict[str, str]:
    return {"bootstrap.servers": args.brokers, **dict(args.properties)}


def main() -> None:
    parser = kafka_parser("Sends an events file to eligd's input topics.")
    parser.add_argument("file", type=Path, help="JSON Lines, one Event a line")
    args = parser.parse_args()
    try:
        # Read it all first, so that a bad line leaves nothing half published.
        records = list(read(args.file))
        publisher = Publisher(args.prefix, kafka_properties(args))
        for record in records:
            publisher.send(record)
        publisher.flush()
    except (KafkaException, OSError, ValueError) as error:
        sys.exit(f"publisher: {error}")
    print(f"Published {len(records)} events.", file=sys.stderr)


if __name__ == "__main__":
    main()
