"""What a receiver asks of the system that owns the groups."""

from typing import Protocol

from eligd.v1.output_pb2 import Target


class Registry(Protocol):
    """Each call returns once its change is durable. An error stops the receiver."""

    def remove(self, command_id: str, target: Target, /) -> None:
        """Ends the direct membership. One that is already gone is no error."""

    def restore(self, command_id: str, target: Target, /) -> None:
        """Puts the direct membership back. One that is there is no error."""

    def is_member(self, target: Target, /) -> bool:
        """Whether the direct membership exists now. Do not answer from a cache."""
