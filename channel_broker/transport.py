"""How the broker reaches its nodes."""

from collections.abc import Sequence
from typing import Protocol

from channel_broker.protocol import Plan, Wake


class Transport(Protocol):
    """Each method may raise `NodeFailure`."""

    def start(self, nodes: Sequence[int]) -> None:
        """Return once each of these nodes can be woken."""

    def stop(self, node: int) -> None:
        """End a node, without waiting for an answer."""

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        """Wake these nodes, and return their plans in the same order."""


class Relay:
    """A transport that passes everything on to another. A subclass adds to what passes."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def start(self, nodes: Sequence[int]) -> None:
        self._transport.start(nodes)

    def stop(self, node: int) -> None:
        self._transport.stop(node)

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        return self._transport.exchange(wakes)
