"""A node from power-on, as either transport holds it."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from channel_broker.protocol import Plan, Wake
from node_agent.node import Node
from node_agent.plugins.registry import Registry
from node_agent.runtime import crash

if TYPE_CHECKING:
    from node_agent.firmware import Image


class AnyMote(Protocol):
    """What a transport holds: our stack, or firmware."""

    def wake(self, message: Wake) -> Plan:
        """Answer one message of the broker."""

    def describe_crash(self, message: Wake) -> str:
        """The exception being handled, worded to follow "node N"."""

    def power_off(self) -> None:
        """Write out what must outlast the node. No wake follows."""


class Mote:
    """Builds its node when the broker boots it, and describes a crash."""

    __slots__ = ("_registry", "_settings", "node")

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._settings: Mapping[str, Any] = {}
        self.node: Node | None = None

    def wake(self, message: Wake) -> Plan:
        """Answer one message of the broker."""
        if message["type"] == "boot":
            self._settings = message["settings"]
            self.node = Node(message, self._registry)
        assert self.node is not None
        return self.node.wake(message)

    def describe_crash(self, message: Wake) -> str:
        """The exception being handled, with the ASN at which it came."""
        offset = self.node.stack.mac.asn_offset if self.node and self.node.stack else 0
        error = sys.exception()
        assert error is not None
        users = self._registry.users_classes(self._settings)
        return f"crashed at ASN {message['slot'] + offset}:{crash.describe(error, users)}"

    def power_off(self) -> None:
        """Our stack keeps nothing."""


def make_mote(registry: Registry, image: "Image | None") -> AnyMote:
    """A mote that runs this firmware, or with none our stack."""
    if image is None:
        return Mote(registry)
    from node_agent.firmware import FirmwareHost  # late, to keep the fork server small

    return FirmwareHost(image)
