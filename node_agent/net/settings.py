"""The `[network]` table."""

from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv6Network

from node_agent.base.settings import SettingError, within
from node_agent.wire.iphc_address import DEFAULT_CONTEXTS, Contexts


@dataclass(frozen=True)
class NetworkSettings:
    """The `[network]` table. `prefix` is what roots announce, and 6LoWPAN's context 0."""

    pan_id: int = 0xABCD
    prefix: str = "fd00::/64"
    lorh: bool = False

    def __post_init__(self) -> None:
        within(self, pan_id=(0, 0xFFFE))
        try:
            network = self.network
        except ValueError:
            network = None
        if network is None or network.prefixlen != 64 or "%" in self.prefix:
            raise SettingError("prefix", "must be an IPv6 prefix of 64 bits, such as fd00::/64")
        if network.is_multicast or network.is_link_local or not int(network.network_address):
            raise SettingError("prefix", "must be a global or unique local unicast prefix")

    @cached_property
    def network(self) -> IPv6Network:
        """The prefix, parsed."""
        return IPv6Network(self.prefix)

    @cached_property
    def contexts(self) -> Contexts:
        """6LoWPAN's contexts: where it fits, the codec's default, which is quickest."""
        contexts = {0: self.network}
        return DEFAULT_CONTEXTS if contexts == DEFAULT_CONTEXTS else contexts
