"""ICMPv6 (RFC 4443): echo, and RPL's control messages (RFC 6550, section 6)."""

from dataclasses import dataclass
from functools import lru_cache
from struct import Struct

from node_agent.wire.common import WireError, take
from node_agent.wire.ipv6 import ICMPV6, checksum
from node_agent.wire.rpl_options import ControlOption, parse_control_options

_ECHO_REQUEST, _ECHO_REPLY, _RPL = 128, 129, 155
_DIS, _DIO, _DAO, _DAO_ACK = range(4)
_ECHO_FIELDS = Struct(">HH")
_DIO_FIELDS = Struct(">BBHBB2x16s")


@dataclass(frozen=True, slots=True)
class Dis:
    """A DODAG Information Solicitation, which asks neighbours for a DIO."""

    options: tuple[ControlOption, ...] = ()


@dataclass(frozen=True, slots=True)
class Dio:
    """A DODAG Information Object: the sender's `rank` in a `version` of a DODAG.

    `dodag_id` is an IPv6 address. `mop` is the mode of operation: 1 is non-storing and 2 is
    storing. `dtsn` is the Destination Advertisement Trigger Sequence Number: a parent raises it to
    ask for new DAOs.
    """

    instance: int
    version: int
    rank: int
    dtsn: int
    dodag_id: bytes
    grounded: bool = True
    mop: int = 2
    preference: int = 0
    options: tuple[ControlOption, ...] = ()


@dataclass(frozen=True, slots=True)
class Dao:
    """A Destination Advertisement Object, whose `Target` and `Transit` options announce routes.

    `ack_request` is the K flag. The D flag is set when there is a `dodag_id`.
    """

    instance: int
    sequence: int
    dodag_id: bytes | None = None
    ack_request: bool = False
    options: tuple[ControlOption, ...] = ()


@dataclass(frozen=True, slots=True)
class DaoAck:
    """The answer to the DAO with this `sequence`. A `status` of 128 or more rejects it."""

    instance: int
    sequence: int
    status: int = 0
    dodag_id: bytes | None = None
    options: tuple[ControlOption, ...] = ()


@dataclass(frozen=True, slots=True)
class Echo:
    """An Echo Request or, with `reply`, an Echo Reply."""

    identifier: int
    sequence: int
    data: bytes = b""
    reply: bool = False


@dataclass(frozen=True, slots=True)
class UnknownIcmpv6:
    """Any other ICMPv6 message. `body` is what follows the checksum."""

    type: int
    code: int
    body: bytes = b""


# Any message that `parse_icmpv6` returns.
Icmpv6 = Dis | Dio | Dao | DaoAck | Echo | UnknownIcmpv6


def emit_icmpv6(message: Icmpv6, src: bytes, dst: bytes) -> bytes:
    """The message's bytes, with the checksum for these IPv6 addresses."""
    if isinstance(message, UnknownIcmpv6):
        type, code, body = message.type, message.code, message.body
    elif isinstance(message, Echo):
        type, code = _ECHO_REPLY if message.reply else _ECHO_REQUEST, 0
        body = _ECHO_FIELDS.pack(message.identifier, message.sequence) + message.data
    else:
        type, (code, body) = _RPL, _rpl_base(message)
        body += b"".join([option.emit() for option in message.options])
    head = bytes((type, code))
    return head + checksum(head + b"\0\0" + body, src, dst, ICMPV6).to_bytes(2) + body


def _rpl_base(message: Dis | Dio | Dao | DaoAck) -> tuple[int, bytes]:
    if isinstance(message, Dis):
        return _DIS, bytes(2)
    if isinstance(message, Dio):
        flags = message.grounded << 7 | message.mop << 3 | message.preference
        return _DIO, _DIO_FIELDS.pack(
            message.instance, message.version, message.rank, flags, message.dtsn, message.dodag_id
        )
    dodag_id = message.dodag_id or b""
    if isinstance(message, Dao):
        flags = message.ack_request << 7 | bool(dodag_id) << 6
        return _DAO, bytes((message.instance, flags, 0, message.sequence)) + dodag_id
    fields = message.instance, bool(dodag_id) << 7, message.sequence, message.status
    return _DAO_ACK, bytes(fields) + dodag_id


def parse_icmpv6(data: bytes, src: bytes, dst: bytes, verify: bool = True) -> Icmpv6:
    """Read a datagram's payload. `verify` checks its checksum against these IPv6 addresses."""
    type, code, high, low = take(data, 0, 4, "icmp", "the header")
    if verify and (off := checksum(data, src, dst, ICMPV6)):
        sent = high << 8 | low
        cause = f"bad checksum {sent:#06x}, should be {(sent + off) % 0xFFFF:#06x}"
        raise WireError("icmp", 2, cause)
    if type == _RPL and code <= _DAO_ACK:
        return _parse_rpl(code, data)
    if type in (_ECHO_REQUEST, _ECHO_REPLY):
        identifier, sequence = _ECHO_FIELDS.unpack(take(data, 4, 4, "icmp", "the echo header"))
        return Echo(identifier, sequence, data[8:], type == _ECHO_REPLY)
    return UnknownIcmpv6(type, code, data[4:])


@lru_cache(maxsize=64)
def _dio_options(data: bytes) -> tuple[ControlOption, ...]:
    """Parse a DIO's options, which a DODAG repeats. Zeros stand for what is before them."""
    return parse_control_options(data, 4 + _DIO_FIELDS.size)


def _parse_rpl(code: int, data: bytes) -> Dis | Dio | Dao | DaoAck:
    if code == _DIS:
        take(data, 4, 2, "rpl", "the DIS")
        return Dis(parse_control_options(data, 6))
    if code == _DIO:
        base = take(data, 4, _DIO_FIELDS.size, "rpl", "the DIO")
        instance, version, rank, flags, dtsn, dodag_id = _DIO_FIELDS.unpack(base)
        options = _dio_options(bytes(4 + len(base)) + data[4 + len(base) :])
        mode = flags > 0x7F, flags >> 3 & 7, flags & 7
        return Dio(instance, version, rank, dtsn, dodag_id, *mode, options)
    name, has_id = ("the DAO", 0x40) if code == _DAO else ("the DAO-ACK", 0x80)
    instance, flags, third, fourth = take(data, 4, 4, "rpl", name)
    dodag_id = take(data, 8, 16 if flags & has_id else 0, "rpl", "the DODAGID")
    options = parse_control_options(data, 8 + len(dodag_id))
    if code == _DAO:
        return Dao(instance, fourth, dodag_id or None, flags > 0x7F, options)
    return DaoAck(instance, third, fourth, dodag_id or None, options)
