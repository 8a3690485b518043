"""One frame, read through all its layers."""

from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv6Network
from typing import Any

from node_agent.wire.common import WireError, find
from node_agent.wire.extensions import SourceRoute, is_partial
from node_agent.wire.icmpv6 import Dao, DaoAck, Dio, Dis, Echo, Icmpv6, parse_icmpv6
from node_agent.wire.ie import PT, SixpIE
from node_agent.wire.iphc_address import DEFAULT_CONTEXTS, Contexts
from node_agent.wire.ipv6 import ICMPV6, IPV6, UDP, Datagram, Udp
from node_agent.wire.lowpan import Fragment, Mesh, decode_lowpan, is_lowpan, parse_mesh
from node_agent.wire.mac import Frame, FrameType
from node_agent.wire.mac_payload import Beacon, MacCommand
from node_agent.wire.reassembly import Reassembler
from node_agent.wire.sixp import SixpRequest, SixpResponse, check_response, parse_sixp

_ICMP_KINDS = {Dio: "dio", Dis: "dis", Dao: "dao", DaoAck: "dao_ack", Echo: "echo"}


@dataclass(frozen=True, slots=True)
class Dissection:
    """The layers that could be read, and the first fault. An absent layer is None."""

    kind: str
    error: WireError | None = None
    mac: Frame | None = None
    beacon: Beacon | None = None
    command: MacCommand | None = None
    sixp: SixpRequest | SixpResponse | None = None
    mesh: Mesh | None = None
    fragment: Fragment | None = None
    tunnels: tuple[Datagram, ...] = ()  # the datagrams around `ip`, outermost first
    ip: Datagram | None = None
    udp: Udp | None = None
    icmp: Icmpv6 | None = None


def dissect(
    data: bytes,
    fcs: bool = True,
    context: Contexts = DEFAULT_CONTEXTS,
    reassembler: Reassembler | None = None,
    now: int = 0,
) -> Dissection:
    """Read a frame as far as it goes; never raises.

    With a reassembler, the fragment that completes a datagram shows that datagram. An error's
    offset counts from the start of the frame, or of the datagram if that was reassembled.
    """
    walk = _Walk(_kind_by_type(data) or "other")
    try:
        frame = walk.mac(data, fcs)
        if frame:
            walk.network(frame, context, reassembler, now)
    except WireError as error:
        walk.fail(error)
    return Dissection(**walk.layers)


def frame_kind(data: bytes) -> str:
    """eb, ack, sixp, dio, dis, dao, dao_ack, data, echo, keepalive, fragment or other."""
    return _kind_by_type(data) or dissect(data).kind


def _kind_by_type(data: bytes) -> str | None:
    if len(data) < 2:
        return None
    if data[0] & 7 == FrameType.ACK:
        return "ack"
    return "eb" if data[0] & 7 == FrameType.BEACON and data[1] >> 4 & 3 == 2 else None


class _Walk:
    """Collects the fields of a Dissection, so that a fault keeps the layers below it."""

    def __init__(self, kind: str) -> None:
        self.layers: dict[str, Any] = {"kind": kind}
        self.start = 0  # the offset of the bytes that are being parsed
        self.end = 0  # the offset at which every layer above the MAC ends
        self.note = ""

    def fail(self, error: WireError) -> None:
        offset = max(0, self.start + error.offset)
        self.layers.setdefault("error", WireError(error.layer, offset, error.cause + self.note))

    def mac(self, data: bytes, fcs: bool) -> Frame | None:
        """Read all that 802.15.4 defines. Returns the frame if it carries 6LoWPAN."""
        layers = self.layers
        try:
            frame = layers["mac"] = Frame.parse(data, fcs)
        except WireError:
            if fcs:  # a header is worth showing even when the FCS is bad
                with suppress(WireError):
                    layers["mac"] = Frame.parse(data[:-2], fcs=False)
            raise
        if frame.security and frame.security.encrypted:
            return None
        self.end = len(data) - 2 * fcs - (len(frame.security.mic) if frame.security else 0)
        payload = frame.payload
        if frame.payload_ies and (ie := find(frame.payload_ies, SixpIE)):
            layers["kind"] = _kind_by_type(data) or "sixp"
            after = frame.payload_ies[frame.payload_ies.index(ie) + 1 :]
            tail = b"".join([each.emit() for each in after]) + (PT if payload else frame.terminator)
            self.start = self.end - len(ie.content + tail + payload)
            message = layers["sixp"] = parse_sixp(ie.content)
            if isinstance(message, SixpResponse):
                check_response(message)
        self.start = self.end - len(payload)
        if frame.type == FrameType.DATA:
            if is_lowpan(payload):
                return frame
            if not payload and not frame.payload_ies:
                layers["kind"] = "keepalive"
        elif frame.type == FrameType.COMMAND:
            layers["command"] = MacCommand.parse(payload)
        elif frame.type == FrameType.BEACON and frame.version < 2:
            layers["beacon"] = Beacon.parse(payload)
        return None

    def network(
        self, frame: Frame, context: Contexts, reassembler: Reassembler | None, now: int
    ) -> None:
        layers = self.layers
        layers["mesh"] = parse_mesh(frame.payload)[0]
        try:
            packet = decode_lowpan(frame.payload, frame.src, frame.dst, context)
        except WireError as error:
            self.fail(error)  # then read on as Wireshark does, with zeros for an unknown prefix
            context = {**dict.fromkeys(range(16), IPv6Network("::/64")), **context}
            packet = decode_lowpan(frame.payload, frame.src, frame.dst, context, verify=False)
        if isinstance(packet, Fragment):
            layers.update(kind="fragment", fragment=packet)
            if reassembler is None:
                return
            if reassembler.overlaps(packet, frame.src, frame.dst):
                cause = "it overlaps an earlier fragment, so those of its datagram are discarded"
                self.fail(WireError("lowpan", 0, cause))
            self.start, self.end, self.note = 0, packet.size, " (in the reassembled datagram)"
            whole = reassembler.add(packet, frame.src, frame.dst, now)
            if whole is None:
                return
            packet, layers["kind"] = whole, "other"
        while True:
            layers["ip"] = packet
            route = find(packet.extensions, SourceRoute)
            if route and route.segments_left > (count := len(route.addresses)):
                cause = f"{route.segments_left} segments are left of a route of {count}"
                self.fail(WireError("ip", 0, cause))
            self.start = self.end - len(packet.payload)
            if packet.extensions and any(map(is_partial, packet.extensions)):
                return
            if packet.next_header != IPV6:
                break
            inner = Datagram.parse(packet.payload)
            layers["tunnels"] = (*layers.get("tunnels", ()), packet)
            packet = inner
        self.transport(packet)

    def transport(self, ip: Datagram) -> None:
        if ip.next_header not in (UDP, ICMPV6):
            return
        name, parse = ("udp", Udp.parse) if ip.next_header == UDP else ("icmp", parse_icmpv6)
        try:
            message = parse(ip.payload, ip.src, ip.final_dst, True)
        except WireError as error:
            self.fail(error)
            message = parse(ip.payload, ip.src, ip.final_dst, False)
        self.layers[name] = message
        self.layers["kind"] = "data" if name == "udp" else _ICMP_KINDS.get(type(message), "other")
