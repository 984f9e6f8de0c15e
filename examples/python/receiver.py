#!/usr/bin/env python3
"""Stands in for a registry: prints eligd's commands and confirms them.

pip install -r requirements.txt
./generate classes
PYTHONPATH=classes ./receiver.py --brokers 127.0.0.1:9092
"""

import signal
import sys
from contextlib import closing

from confluent_kafka import Consumer, KafkaException, Message
from eligd.v1.events_pb2 import Event, Membership
from eligd.v1.output_pb2 import Command
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from publisher import Publisher, encode, kafka_parser, kafka_properties


def carry_out(command: Command) -> Event:
    """Returns the event that reports the change. A real registry makes it here."""
    action = command.WhichOneof("action")
    if action is None:
        raise ValueError(f"command {command.id!r} has an action unknown to this schema")
    print(json_format.MessageToJson(command, indent=None), flush=True)
    target = getattr(command, action)
    membership = Membership(group=target.group_id, subject=target.subject)
    if action == "remove":
        return Event(member_removed=membership)
    return Event(member_added=membership)


def next_message(consumer: Consumer) -> Message:
    while True:
        # A short poll lets Python handle signals.
        if (message := consumer.poll(0.2)) is None:
            continue
        if (error := message.error()) is None:
            return message
        if error.fatal():
            raise KafkaException(error)
        # The client recovers from the rest, such as a topic that is yet to be made.
        print(f"receiver: {error.str()}", file=sys.stderr)


def receive(consumer: Consumer, publisher: Publisher, count: int | None) -> None:
    # A real registry stores each id in the transaction that makes the change, so
    # that it knows a repeat after a restart too.
    done: set[str] = set()
    while count is None or len(done) < count:
        message = next_message(consumer)
        command = Command.FromString(message.value() or b"")
        if command.id not in done:
            publisher.send(encode(carry_out(command)))
            publisher.flush()
            done.add(command.id)
        # Only now, so that a crash repeats a command instead of losing it.
        consumer.store_offsets(message)


def main() -> None:
    parser = kafka_parser("Prints eligd's commands as JSON Lines and confirms them.")
    parser.add_argument("--count", type=int, help="exit after this many commands")
    args = parser.parse_args()
    properties = kafka_properties(args)
    consumer_properties = {
        "group.id": f"{args.prefix}.example-receiver",
        "auto.offset.reset": "earliest",
        **properties,
        "enable.auto.offset.store": False,
    }
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with closing(Consumer(consumer_properties)) as consumer:
            consumer.subscribe([f"{args.prefix}.commands"])
            receive(consumer, Publisher(args.prefix, properties), args.count)
    except KeyboardInterrupt:
        pass
    except (DecodeError, KafkaException, ValueError) as error:
        sys.exit(f"receiver: {error}")


if __name__ == "__main__":
    main()
