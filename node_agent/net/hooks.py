"""What the network layer needs from above. `stack.py` hands it objects that fit."""

from typing import Protocol

from node_agent.wire import Datagram, Icmpv6

Hop = tuple[int, Datagram]  # a neighbour, and the datagram as it goes to that neighbour


class Routing(Protocol):
    """The routing protocol. `route` and `forward` raise `Discard` if there is no next hop."""

    def route(self, datagram: Datagram) -> Hop:
        """The next hop of a datagram that this node has made, or holds already."""

    def forward(self, datagram: Datagram, sender: int) -> Hop:
        """The next hop of a neighbour's datagram, with its hop limit lowered."""

    def pass_through(self, datagram: Datagram) -> Datagram:
        """Process the header of a datagram whose tunnel ends here, or that has a source route."""

    def is_neighbor(self, name: int) -> bool:
        """Whether a node is known to be one hop away."""

    def arrived(self, datagram: Datagram, sender: int) -> None:
        """A neighbour has brought a UDP datagram for this node."""

    def receive(self, message: Icmpv6, datagram: Datagram, sender: int) -> None:
        """An ICMPv6 message that the network layer does not handle itself."""


class PacketPolicy(Protocol):
    """A node's routing plug-ins. Each method raises `Discard` to drop the datagram."""

    def check_arrival(self, datagram: Datagram, packet: str | None) -> None:
        """A datagram has come for this node."""

    def check_forwarding(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        """A neighbour has brought a datagram for another node."""

    def next_hops(
        self, datagram: Datagram, sender: int | None, packet: str | None, next_hop: int
    ) -> dict[int, str | None]:
        """Who gets a copy in place of `next_hop`, each with the behaviour that chose it."""


class PacketObserver(Protocol):
    """Follows packets for the log. The router only carries their names along."""

    def received(self, datagram: Datagram, sender: int) -> str | None:
        """The packet's name, if the datagram is one to follow."""

    def copied(self, packet: str, neighbor: int) -> None: ...
    def sent(self, packet: str, neighbor: int | None) -> None: ...
    def dropped(self, packet: str, reason: str) -> None: ...
