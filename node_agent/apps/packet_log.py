"""The names of the traffic's packets, and their events in the log.

Each copy of a packet is logged when a node takes it (`packet_generated`, `packet_received`,
`packet_copied`) and when it lets it go (`packet_sent`, `packet_dropped`, `packet_delivered`).
"""

import struct
from collections.abc import Collection, Iterable
from typing import Final

from node_agent.apps.traffic import FlowPlan, TrafficSettings
from node_agent.base.addresses import HOST_ID
from node_agent.base.context import Context
from node_agent.base.packet_names import REPLY, flow_packet
from node_agent.net.tunnels import innermost
from node_agent.wire import UDP, Datagram
from node_agent.wire.extensions import is_partial
from node_agent.wire.ipv6 import IPV6

_PORTS_AND_NUMBER: Final = struct.Struct(">HH4xI")
_SIZE: Final = _PORTS_AND_NUMBER.size


class PacketLog:
    """The router's `PacketObserver`. A packet's name is `ORIGIN:NUMBER`, or a flow's."""

    __slots__ = ("_client", "_flows", "_log", "_name", "_roots", "_server")

    def __init__(
        self,
        context: Context,
        settings: TrafficSettings,
        roots: Collection[int],
        flows: Iterable[FlowPlan],
    ) -> None:
        self._flows = {flow.traffic.settings.port: flow for flow in flows}
        self._log, self._name = context.log, context.directory.name_of_ip
        self._server, self._client, self._roots = settings.port, settings.source_port, roots

    def received(self, datagram: Datagram, sender: int) -> str | None:
        if datagram.next_header == IPV6:
            datagram = innermost(datagram)
        if datagram.next_header != UDP or len(payload := datagram.payload) < _SIZE:
            return None
        if (headers := datagram.extensions) and is_partial(headers[-1]):
            return None
        fields: tuple[int, int, int] = _PORTS_AND_NUMBER.unpack_from(payload)
        src_port, dst_port, number = fields
        # The host's datagrams and the answers to them are not the run's, whatever their ports.
        if datagram.src.endswith(HOST_ID):
            return None
        if datagram.dst.endswith(HOST_ID) and dst_port not in self._flows:
            return None
        if (
            src_port == self._server
            and dst_port == self._client
            and (src_port != dst_port or self._name(datagram.src) in self._roots)
        ):
            packet = flow_packet(self._name(datagram.final_dst), None, number) + REPLY
        elif dst_port == self._server:
            packet = flow_packet(self._name(datagram.src), None, number)
        elif flow := self._flows.get(dst_port):
            packet = flow_packet(self._name(datagram.src), flow.name, number)
        elif (flow := self._flows.get(src_port)) and dst_port == flow.traffic.settings.source_port:
            packet = flow_packet(self._name(datagram.final_dst), flow.name, number) + REPLY
        else:
            return None
        self._log("packet_received", packet=packet, sender=sender)
        return packet

    def copied(self, packet: str, neighbor: int) -> None:
        self._log("packet_copied", packet=packet, to=neighbor)

    def sent(self, packet: str, neighbor: int | None) -> None:
        self._log("packet_sent", packet=packet, to=neighbor)

    def dropped(self, packet: str, reason: str) -> None:
        self._log("packet_dropped", packet=packet, reason=reason)
