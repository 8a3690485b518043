"""The checks on `hello` and `plan`. `docs/reference/broker-protocol.md` gives the same limits."""

from collections.abc import Sequence
from typing import Any

import msgpack

from channel_broker.events import MAX_CELLS, packet
from channel_broker.external.events import EventChecker
from channel_broker.protocol import (
    CHANNELS,
    MAX_FRAME,
    MAX_NODE_ID,
    TX_POWER_DBM,
    VERSION,
    Listening,
    Plan,
    Wake,
)
from channel_broker.schema import (
    ProtocolError,
    array,
    binary,
    flag,
    integer,
    invalid,
    mapping,
    number,
    one_of,
    pair,
    word,
)

MAX_MESSAGE = 1 << 20
MAX_SLOT = 1 << 40  # an ASN has five bytes
KINDS = "eb sixp dio dis dao dao_ack data echo keepalive fragment join other"

_channel = integer(CHANNELS[0], CHANNELS[-1])
_slot = integer(0, MAX_SLOT)
_short = integer(0, 0xFFFF)
_hello = mapping({"type": one_of("hello"), "version": integer(0, 2**64 - 1)})
_wishes = mapping(
    {"node": integer(1, MAX_NODE_ID)}, settings_version=integer(1, 0xFFFF), restarts=flag
)
_label = mapping({"kind": one_of(*KINDS.split()), "cell": word}, packet=packet)
_plan = mapping(
    {"type": one_of("plan")},
    tx=mapping({"slot": _slot, "channel": _channel, "data": binary(MAX_FRAME)}, label=_label),
    timer=_slot,
    listen=mapping(
        {},
        slotframes=array(pair(integer(1, 0xFFFF), array(pair(_short, _short), MAX_CELLS)), 64),
        hopping=array(_channel, 64),
        asn_offset=integer(-MAX_SLOT, MAX_SLOT),
        scan=array(_channel, 1024),
        dwell=integer(1, MAX_SLOT),
        promiscuous=flag,
    ),
    listen_next=_channel,
    ack=binary(MAX_FRAME),
    adjust_us=integer(-(10**10), 10**10),
    trim_ppm=number(-1e6, 1e6),
    tx_power_dbm=number(*TX_POWER_DBM),
    watch_cells=flag,
    events=array(lambda event, _: event, 10_000),
)


def decode(parts: Sequence[bytes]) -> dict[Any, Any]:
    if len(parts) != 1:
        raise ProtocolError(f"a message has one part, not {len(parts)}: use a DEALER socket")
    try:
        message = msgpack.unpackb(parts[0])
    except (ValueError, msgpack.UnpackException):
        raise invalid("a message", "one msgpack map with text keys", parts[0]) from None
    if type(message) is not dict:
        raise invalid("a message", "a map", message)
    return message


def check_hello(message: Any) -> tuple[int, int | None, bool]:
    """The node that a client would play, any version of the settings, and whether it restarts."""
    if (version := _hello(message, "hello")["version"]) != VERSION:
        raise ProtocolError(f"this broker speaks protocol version {VERSION}, not {version}")
    wishes = _wishes(message, "hello")
    return wishes["node"], wishes.get("settings_version"), wishes.get("restarts", False)


def check_plan(
    message: Any, wake: Wake, slot_us: int, checker: EventChecker, arrived: str | None
) -> Plan:
    plan: Plan = _plan(message, "plan")
    first = wake["slot"] + (wake["type"] in ("received", "sent"))
    if "tx" in plan:
        integer(first, MAX_SLOT)(plan["tx"]["slot"], "plan.tx.slot")
    if "timer" in plan:
        integer(first + (wake["type"] == "timer"), MAX_SLOT)(plan["timer"], "plan.timer")
    if "ack" in plan and wake["type"] != "received":
        raise ProtocolError(f"plan.ack answers 'received', not {wake['type']!r}")
    if "listen" in plan:
        _check_cells(plan["listen"])
    if "events" in plan:
        plan["events"] = checker.check(plan["events"], first * slot_us / 1e6, arrived)
    return plan


def _check_cells(listening: Listening) -> None:
    slotframes = listening.get("slotframes", ())
    count = sum(len(cells) for _, cells in slotframes)
    if count > MAX_CELLS:
        raise ProtocolError(f"plan.listen has {count} cells, and the limit is {MAX_CELLS}")
    if count and not listening.get("hopping"):
        raise ProtocolError("plan.listen has cells, and so needs hopping")
    if any(slot >= length for length, cells in slotframes for slot, _ in cells):
        raise ProtocolError("plan.listen has a cell beyond its slotframe's length")
