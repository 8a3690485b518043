"""The events of the log, with their fields, and the name of a packet.

Every event also has `t`, `node` and `event`. `docs/reference/output.md` says what each means.
"""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from channel_broker.protocol import Event
from channel_broker.schema import (
    ProtocolError,
    Schema,
    array,
    flag,
    integer,
    leaf,
    mapping,
    matching,
    nullable,
    number,
    pair,
    text,
    word,
)

MAX_CELLS = 8192
NOTE = "external_note"
REPLY: Final = "r"  # ends the name of a reply
DUPLICATE: Final = "duplicate"  # why a second copy is dropped, and never why a packet is lost
FLOW_NAME = r"[A-Za-z][A-Za-z0-9_-]{0,39}"
# The actions of a `scenario_event` that are faults. The first two empty a node's memory.
POWER_OFF = ("kill", "reboot")
FAULTS = (*POWER_OFF, "move", "link", "global_repair")


class PacketName(NamedTuple):
    """`ORIGIN:NUMBER` for `[traffic]`, or `ORIGIN:FLOW:NUMBER`. A reply adds `r` to that name."""

    origin: int
    flow: str | None
    number: int
    reply: bool

    @staticmethod
    def parse(name: str) -> "PacketName":
        """Raises `ValueError` unless the name has one of these forms."""
        origin, _, rest = name.partition(":")
        flow, _, last = rest.rpartition(":")
        digits = last.removesuffix(REPLY)
        return PacketName(int(origin), flow or None, int(digits), digits != last)

    def __str__(self) -> str:
        flow = f"{self.flow}:" if self.flow else ""
        return f"{self.origin}:{flow}{self.number}{REPLY * self.reply}"


def powers_off(event: Event) -> bool:
    """Whether an event is a kill or a reboot, in which a node loses its state and its queue."""
    return event.get("action") in POWER_OFF and event["event"] == "scenario_event"


def ran_out(event: Mapping[str, Any]) -> bool:
    """Whether a kill is that of an empty battery."""
    return event.get("cause") == "battery"


packet = matching(
    rf"(0|[1-9][0-9]{{0,19}}):({FLOW_NAME}:)?(0|[1-9][0-9]{{0,9}}){REPLY}?", "a name such as '3:17'"
)
_whole = integer(0, 2**64 - 1)  # a neighbour may have any EUI-64
_maybe = nullable(_whole)
_short = integer(0, 0xFFFF)
_real = number(-1e12, 1e12)
_cell = mapping(
    {"slotframe": _short, "slot": _short, "channel": _short, "kind": word, "neighbor": _maybe}
    | dict.fromkeys(("tx", "rx", "shared"), flag)
)

# What a node logs, and the results are worked out from.
_RESULTS: dict[str, Schema] = {
    "packet_generated": mapping({"packet": packet}),
    "packet_received": mapping({"packet": packet, "sender": _whole}),
    "packet_sent": mapping({"packet": packet, "to": _whole}),
    "packet_dropped": mapping({"packet": packet, "reason": word}),
    "packet_delivered": mapping({"packet": packet}),
    "synchronised": mapping({"time_source": _maybe, "asn": _whole}),
    "desynchronised": mapping({"cause": word, "time_source": _maybe}),
    "parent_changed": mapping({"parent": _maybe, "old": _maybe, "rank": _short, "root": _maybe}),
    "schedule": mapping(
        {"slotframe": _short, "length": integer(1, 0xFFFF), "cells": array(_cell, MAX_CELLS)}
    ),
    "final_state": mapping(
        {
            "rank": nullable(_short),
            "candidates": array(_whole, 1024),
            "routes": _whole,
            "queued": array(packet, 1024),
        }
    ),
    "join_refused": mapping({"sender": _whole, "kind": word, "cause": word, "text": text}),
    "cojp_requested": mapping({"proxy": _whole}),
    "cojp_joined": mapping({}),
    "cojp_rejected": mapping({"pledge": _maybe, "cause": word}),
    "scheduler_limit": mapping({"limit": text, "child": _maybe, "text": text}),
}
# What a node logs for those who read the log. No result needs their fields.
_DETAILS: dict[str, Schema] = {
    "frame_rejected": mapping(
        {"layer": word, "offset": _real, "cause": text}, sender=_whole, key_index=_maybe
    ),
    "tx_power_changed": mapping({"dbm": _real}),
    "version_changed": mapping({"version": _short}),
    "datagram_dropped": mapping({"src": text, "dst": text, "reason": word}),
    "icmpv6_error": mapping({"src": text, "type": _short, "code": _short}),
    "reassembly_timeout": mapping({"datagrams": _whole}),
    "local_repair": mapping({"parent": _whole, "etx": _real, "parent_rank": _short}),
    "loop_detected": mapping({"sender": _whole}),
    "rank_error": mapping({"sender": _whole, "sender_rank": _short, "rank": _short, "loop": flag}),
    "route_added": mapping({"target": _whole, "via": _whole}),
    "route_removed": mapping({"target": _whole, "via": _whole}),
    "sixp_transaction": mapping(
        dict.fromkeys(("peer", "command", "code", "asked", "cells"), _whole)
    ),
    "sixp_ignored": mapping({"peer": _whole, "cause": word}),
    "sixp_timeout": mapping({"peer": _whole, "command": _whole}),
    "sixp_cleared": mapping({"peer": _whole, "cause": word, "cells": _whole}),
}
NODE_EVENTS = _RESULTS | _DETAILS
# Those of built-in schedulers, which choose the fields as a plug-in does for its own events.
SCHEDULER_EVENTS = frozenset(("gt_channels", "gt_refused", "gt_game", "gt_call", "gt_move"))

_metric = mapping({"name": text, "value": number(-1e18, 1e18)})
_behavior = mapping({"behavior": text})
# What the broker, the firmware's host, the inference of results and the hosts of plug-ins log.
_OTHERS: dict[str, Schema] = {
    "tx": mapping({"asn": _whole, "channel": _short, "kind": word}),
    "scenario_event": mapping({"action": word}),
    "radio_time": mapping({"tx_us": _whole, "rx_us": _whole}, tx_ma=_real),
    "final_links": mapping({"hears": array(pair(_whole, _real), 0xFFFF)}),
    "packet_found": mapping({"packet": packet}),
    "packet_copied": mapping({"packet": packet, "to": _whole}),
    "behavior_started": _behavior,
    "behavior_stopped": _behavior,
    "behavior_dropped": mapping({"behavior": text, "sender": _maybe}),
    "plugin_finished": mapping({"plugin": text, "state": leaf("any value", lambda _: True)}),
    "metric_counted": _metric,
    "metric_measured": _metric,
}
_FROM_PLUGINS = {
    **_RESULTS,
    **_OTHERS,
    "packet_generated": mapping({"packet": packet, "born": _real}),
    "scenario_event": leaf("logged by the broker alone", lambda _: False),
    "scheduler_limit": mapping({"text": leaf("text", lambda value: type(value) is str)}),
}


def check_event(name: str, fields: Mapping[str, Any]) -> None:
    """Raise `ValueError` if a plug-in's event has a name that the results read, and not its fields.

    `fields` holds only what JSON can. Under any other name, any fields will do.
    """
    if schema := _FROM_PLUGINS.get(name):
        try:
            schema(dict(fields), name)
        except ProtocolError as error:
            problem = f"the results are worked out from the event {name!r}, and {error}"
            raise ValueError(f"{problem}: give your event another name") from None
