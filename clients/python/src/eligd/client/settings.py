"""How to reach Kafka, and which client properties are not the user's to change."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

# A full batch fits a topic with max.message.bytes=20000.
BATCH_BYTES = 16_384

_PRODUCER_FIXED = {
    "acks": "all",
    "enable.idempotence": "true",
    # These two stop the client at a refused batch.
    "enable.gapless.guarantee": "true",
    "max.in.flight.requests.per.connection": "1",
    # The client would drop an event that it gives up on, and send the later ones. So
    # it never gives up, and the library keeps the time limit.
    "delivery.timeout.ms": "0",
    "retries": "2147483647",
    "allow.auto.create.topics": "false",
}

_CONSUMER_FIXED = {
    "enable.auto.commit": "false",
    "auto.offset.reset": "earliest",
    "isolation.level": "read_committed",
    "allow.auto.create.topics": "false",
}

_REFUSED = {
    "bootstrap.servers",
    "default.topic.config",
    "delivery.report.only.error",
    "group.id",
    "on_delivery",
    "partitioner",
    "plugin.library.paths",
    "queuing.strategy",
    "transactional.id",
}

# librdkafka's other names for the properties above.
_ALIASES = {
    "auto.commit.enable": "enable.auto.commit",
    "max.in.flight": "max.in.flight.requests.per.connection",
    "message.send.max.retries": "retries",
    "message.timeout.ms": "delivery.timeout.ms",
    "metadata.broker.list": "bootstrap.servers",
    "request.required.acks": "acks",
}


@dataclass(frozen=True)
class KafkaSettings:
    """What a publisher and a receiver need to know of Kafka.

    `prefix` is eligd's kafka.topic_prefix. `properties` go to librdkafka. `timeout` is
    how many seconds a publisher waits for Kafka before it fails.
    """

    brokers: str
    prefix: str = "eligd"
    # Left out of the repr, since they may hold passwords.
    properties: Mapping[str, object] = field(default_factory=dict, repr=False)
    timeout: float = 60.0

    def __post_init__(self) -> None:
        if not self.brokers or not self.prefix:
            raise ValueError("the brokers or the prefix are empty; set both")
        if self.timeout <= 0:
            raise ValueError("the timeout is not above zero; raise it")
        object.__setattr__(self, "properties", _adjustable(self.properties))

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"


def producer_properties(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "batch.size": BATCH_BYTES,
        **settings.properties,
        **_PRODUCER_FIXED,
        "bootstrap.servers": settings.brokers,
    }


def consumer_properties(settings: KafkaSettings, group: str) -> dict[str, Any]:
    return {
        # Commands on an added partition wait until the client hears of it.
        "topic.metadata.refresh.interval.ms": 10_000,
        **settings.properties,
        **_CONSUMER_FIXED,
        "bootstrap.servers": settings.brokers,
        "group.id": group,
    }


def _adjustable(properties: Mapping[str, object]) -> dict[str, object]:
    """Returns the properties that are the user's to set. Raises on an unsafe one."""
    fixed = _PRODUCER_FIXED | _CONSUMER_FIXED
    adjustable = {}
    for given, value in properties.items():
        # librdkafka also takes a topic's properties with this prefix.
        name = given.removeprefix("topic.")
        name = _ALIASES.get(name, name)
        text = str(value).lower()
        if name == "acks" and text == "-1":
            text = "all"
        if name in _REFUSED or (name in fixed and text != fixed[name]):
            raise ValueError(
                f"the property {given} could lose, reorder or misplace events; "
                "leave it out"
            )
        if name not in fixed:
            adjustable[given] = value
    return adjustable
