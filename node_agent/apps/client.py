"""The traffic's source: it sends numbered packets to the root, and takes the replies."""

import itertools
import random
from collections.abc import Callable

from node_agent.apps.traffic import TrafficPlan, packet_times
from node_agent.base.clock import NEVER, SECOND
from node_agent.base.context import Context
from node_agent.net.udp import UdpLayer
from node_agent.rpl.dodag import Dodag
from node_agent.wire import Udp

_NO_PACKET = 0, NEVER


class Client:
    """It lasts from boot, and makes its packets whether or not the node has a network."""

    __slots__ = (
        "_id", "_log", "_network", "_number", "_packets", "_port", "_server_port", "_size", "due",
    )  # fmt: skip

    def __init__(self, context: Context, plan: TrafficPlan, rng: random.Random) -> None:
        """`rng` is a stream of its own, so that every scheduler meets the same traffic."""
        self._id, self._log, self._size = context.id, context.log, plan.settings.payload_bytes
        self._port, self._server_port = plan.settings.source_port, plan.settings.port
        booted = context.clock.now
        self._packets = itertools.dropwhile(
            lambda packet: packet[1] < booted,
            enumerate(() if context.root else packet_times(plan, rng)),
        )
        self._number, self.due = next(self._packets, _NO_PACKET)  # `due` is in µs
        self._network: tuple[UdpLayer, Dodag, Callable[[], object]] | None = None

    def connect(self, udp: UdpLayer, dodag: Dodag, on_generated: Callable[[], object]) -> None:
        """The node is synchronised. `on_generated` is called before each packet is sent."""
        self._network = udp, dodag, on_generated
        udp.bind(self._port, self._receive)

    def disconnect(self) -> None:
        """The node is scanning again."""
        self._network = None

    def generate(self) -> None:
        """Make the packet that is due."""
        number, instant = self._number, self.due
        self._number, self.due = next(self._packets, _NO_PACKET)
        packet = f"{self._id}:{number}"
        self._log("packet_generated", packet=packet, born=instant / SECOND)
        if self._network is None:
            self._log("packet_dropped", packet=packet, reason="not_joined")
            return
        udp, dodag, on_generated = self._network
        on_generated()
        if dodag.id is None:
            self._log("packet_dropped", packet=packet, reason="no_route")
        else:
            payload = number.to_bytes(4).ljust(self._size, b"\0")
            udp.send(Udp(self._port, self._server_port, payload), dodag.id, packet)

    def _receive(self, _reply: Udp, _server: bytes, packet: str | None) -> None:
        if packet:
            self._log("packet_delivered", packet=packet)
