"""What the library raises."""


class InvalidEventError(ValueError):
    """An event was refused and not sent. The publisher can still be used."""


class DeliveryError(Exception):
    """Kafka may lack an event. The publisher sends nothing more."""


class SnapshotError(Exception):
    """A snapshot cannot be begun, added to or committed."""


class VetoError(Exception):
    """The veto's URL, token or request is wrong. Asking again will not help."""
