"""The addresses and settings with which a test reads frames, and makes them in a node's name."""

from channel_broker.address_filter import AddressFilter
from node_agent.base.addresses import Directory
from node_agent.mac.frames import Framer
from node_agent.mac.network import TschNetwork
from node_agent.mac.security import OVERHEAD, Keys, SecuritySettings
from node_agent.wire import Frame, Reassembler
from node_agent.wire.header_cache import FrameView
from orchestrator.scenario import Scenario
from orchestrator.testing.sniffed import Sniffed

_BUFFERS = 64


class Framing:
    """What scripted nodes and faults know of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.directory = Directory((node.id, node.eui64.hex()) for node in scenario.nodes)
        self.addresses = AddressFilter({node.id: node.eui64 for node in scenario.nodes})
        overhead = OVERHEAD if scenario.security else 0
        self.network = TschNetwork.configured(scenario.network.pan_id, scenario.tsch, overhead)
        self.keyring = scenario.keyring()
        self.has_pledges = any(node.psk for node in scenario.nodes)
        self._own_keys = {node.id: node.security for node in scenario.nodes}
        self.context = scenario.network.contexts
        self._slot_us = round(scenario.tsch.slot_ms * 1000)
        self._reassembler = Reassembler(_BUFFERS, 0)

    def sniff(
        self, time_us: int, channel: int, sender: int, data: bytes, answers: Sniffed | None
    ) -> Sniffed:
        """A frame with its layers. An ACK `answers` another."""
        slot = time_us // self._slot_us
        layers = self.keyring.dissect(data, True, self.context, self._reassembler, slot=slot)
        to = answers.sender if answers else self.addresses.destination(data)
        return Sniffed(
            asn=slot,
            t=time_us / 1e6,
            channel=channel,
            sender=sender,
            to=to if to >= 0 else None,
            kind=layers.kind,
            data=data,
            error=layers.error,
            mac=layers.mac,
            sixp=layers.sixp,
            fragment=layers.fragment,
            ip=layers.ip,
            udp=layers.udp,
            icmp=layers.icmp,
            answers=answers,
            tunnels=layers.tunnels,
        )

    def framer(self, node: int) -> Framer:
        """Builds that node's data frames and ACKs."""
        return Framer(self.directory.eui64(node), self.network, self.directory)

    def secure(
        self, node: int, data: bytes, slot: int, key: str | None = None, exempt: bool = False
    ) -> bytes:
        """A frame as that node sends it in `slot`: with `key`, its own keys, or none.

        An `exempt` one is for a pledge.
        """
        settings = self._own_keys[node] if key is None else SecuritySettings(key, key)
        if settings is None:
            return data
        announced = FrameView.of(Frame.parse(data)).asn if not data[0] & 7 else None
        asn = self.keyring.asn(slot) if announced is None else announced
        return Keys(settings).secure(data, self.directory.eui64(node), asn, exempt)
