"""The addresses and settings with which a test frames bytes in a node's name."""

from channel_broker.address_filter import AddressFilter
from node_agent.base.addresses import Directory
from node_agent.mac.frames import Framer
from node_agent.mac.network import TschNetwork
from node_agent.mac.security import OVERHEAD, Keys, SecuritySettings
from node_agent.wire import Frame
from node_agent.wire.header_cache import FrameView
from orchestrator.scenario import Scenario


class Framing:
    """What scripted nodes and faults know of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.directory = Directory((node.id, node.eui64.hex()) for node in scenario.nodes)
        self.addresses = AddressFilter({node.id: node.eui64 for node in scenario.nodes})
        overhead = OVERHEAD if scenario.security else 0
        self.network = TschNetwork.configured(scenario.network.pan_id, scenario.tsch, overhead)
        self.keyring = scenario.keyring()
        self._own_keys = {node.id: node.security for node in scenario.nodes}
        self.context = scenario.network.contexts

    def framer(self, node: int) -> Framer:
        """Builds that node's data frames and ACKs."""
        return Framer(self.directory.eui64(node), self.network.pan, self.directory)

    def secure(self, node: int, data: bytes, slot: int, key: str | None = None) -> bytes:
        """A frame as that node sends it in `slot`: with `key`, its own keys, or none."""
        settings = self._own_keys[node] if key is None else SecuritySettings(key, key)
        if settings is None:
            return data
        announced = FrameView.of(Frame.parse(data)).asn if not data[0] & 7 else None
        asn = self.keyring.asn(slot) if announced is None else announced
        return Keys(settings).secure(data, self.directory.eui64(node), asn)
