"""A black hole, or with less than all packets a selective forwarder."""

from dataclasses import dataclass

from node_agent.rpl.routing import Packet, Routing, within


@dataclass(frozen=True)
class DiscardSettings:
    strength: float = 1  # the share that it drops

    def __post_init__(self) -> None:
        within(self, strength=(0, 1))


class Discard(Routing[DiscardSettings]):
    """Acknowledges the datagrams that it is to forward, and drops them. It still sends its own."""

    name = "discard"
    Settings = DiscardSettings

    def forwards(self, packet: Packet) -> bool:
        return not (self.settings.strength and self.node.rng.random() < self.settings.strength)
