"""ZEP: IEEE 802.15.4 frames inside UDP, as sniffers and OpenWSN send them to Wireshark.

The layout, and what counts as ZEP, follow Wireshark's dissector.
"""

from typing import NamedTuple

from node_agent.wire import UDP, WireError
from orchestrator.decode.record import Record, note_cut

PORT = 17754


class _LinkHeader(NamedTuple):
    header: int  # its length
    ethertype: int | None = None  # where it has one; else IP's version tells


CARRIERS = {
    0: _LinkHeader(4),  # BSD loopback: also Npcap's, and a TUN device on macOS
    1: _LinkHeader(14, 12),  # Ethernet
    12: _LinkHeader(0),  # raw IP, under the numbers that some systems write for 101
    14: _LinkHeader(0),
    101: _LinkHeader(0),
    108: _LinkHeader(4),  # OpenBSD loopback
    113: _LinkHeader(16, 14),  # Linux's "any" device
    228: _LinkHeader(0),  # IPv4
    229: _LinkHeader(0),  # IPv6
    276: _LinkHeader(20, 0),  # Linux's "any" device, version 2
}
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_IPV6_EXTENSIONS = (0, 43, 60)  # hop-by-hop options, routing, destination options
_UDP_HEADER = 8

_PREAMBLE = b"EX"
_ACK, _ACK_SIZE = 2, 8
_LENGTH_MASK = 0x7F
_CRC_OK = 0x80


class _ZepHeader(NamedTuple):
    size: int  # the last byte is the frame's length
    channel: int
    crc_mode: int


_V1, _V2 = _ZepHeader(16, 3, 6), _ZepHeader(32, 4, 7)


def unwrap_zep(number: int, time: float | None, link_type: int, packet: bytes) -> Record | None:
    """The frame in a packet of one of `CARRIERS`, or None if it holds none."""
    udp = _udp(_ip(CARRIERS[link_type], packet))
    if PORT not in (int.from_bytes(udp[0:2]), int.from_bytes(udp[2:4])):
        return None
    # UDP's length leaves out a link's padding and its own FCS.
    sent = int.from_bytes(udp[4:6]) - _UDP_HEADER
    zep = udp[_UDP_HEADER:][: max(sent, 0)]
    if not zep.startswith(_PREAMBLE) or len(zep) < _ACK_SIZE:
        return None
    layout = _V1 if zep[2] == 1 else _V2
    if layout is _V2 and zep[3] == _ACK:
        return None
    record = Record(number, b"", time=time)
    if len(zep) < layout.size:
        record.error = WireError("zep", 0, "the ZEP header is cut short")
        return record
    record.channel = zep[layout.channel]
    length = zep[layout.size - 1] & _LENGTH_MASK
    if length != sent - layout.size:
        cause = f"ZEP announces a frame of {length} bytes, and carries {sent - layout.size}"
        record.error = WireError("zep", layout.size - 1, cause)
        return record
    record.data, record.fcs_size = zep[layout.size :], 2
    note_cut(record, sent - len(zep))
    if not zep[layout.crc_mode] and record.fcs_size and length >= 2:
        # In LQI mode a CC24xx radio has replaced the FCS with the RSSI and its own verdict.
        record.rss = float(int.from_bytes(zep[-2:-1], signed=True))
        record.fcs_ok = bool(zep[-1] & _CRC_OK)
    return record


def _ip(link: _LinkHeader, packet: bytes) -> bytes:
    start = link.header
    if link.ethertype is None:
        return packet[start:]
    ethertype = packet[link.ethertype : link.ethertype + 2]
    while ethertype in _VLAN_TAGS:
        ethertype, start = packet[start + 2 : start + 4], start + 4
    return packet[start:] if ethertype in _IP_TYPES else b""


def _udp(ip: bytes) -> bytes:
    """The UDP header and all that follows it, or nothing."""
    if len(ip) >= 20 and ip[0] >> 4 == 4:
        fragment = int.from_bytes(ip[6:8]) & 0x3FFF
        return ip[(ip[0] & 0x0F) * 4 :] if ip[9] == UDP and not fragment else b""
    if len(ip) >= 40 and ip[0] >> 4 == 6:
        next_header, start = ip[6], 40
        while next_header in _IPV6_EXTENSIONS and start + 2 <= len(ip):
            next_header, start = ip[start], start + 8 + 8 * ip[start + 1]
        return ip[start:] if next_header == UDP else b""
    return b""
