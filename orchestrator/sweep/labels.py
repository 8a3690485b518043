"""The keys that a sweep varies, and their values, in words for a figure or a table's heading."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from orchestrator.errors import printable
from orchestrator.sweep.vary import show

_LONGEST = 80
_SCHEDULERS = {
    **{name: name.upper() for name in ("gt-tsch", "msf", "alice", "ost", "a3")},
    **{name: name.capitalize() for name in ("orchestra", "minimal", "static")},
    "gt-tsch-plus": "GT-TSCH-plus",
}
_OBJECTIVES = {"mrhof": "MRHOF", "of0": "OF0"}
_PROPER_NAMES = {"scheduler.name": _SCHEDULERS, "rpl.objective": _OBJECTIVES}
# By the last word of a key.
_UNITS = {
    **{unit: unit for unit in ("s", "ms", "m", "bytes", "slots")},
    **{"us": "µs", "ppm": "packets per minute", "mps": "m/s", "pct": "%", "days": "days"},
    **{"ma": "mA", "mah": "mAh", "mc": "mC", "db": "dB", "dbm": "dBm"},
}
_ACRONYMS = ("dao", "dio", "eb", "etx", "id", "pan", "prr", "rpl", "rssi", "tsch", "ack", "6p")
# By the end of a key, where its own words would not do. A unit in the key need not be repeated.
_SETTINGS = {
    "scheduler.name": "Scheduler",
    "warmup_s": "Warm-up",
    "duration_s": "Duration of the traffic",
    "topology.kind": "Topology",
    "topology.count": "Nodes",
    "topology.nodes": "Topology",
    "topology.seed": "Seed of the placement",
    "topology.hops": "Hops in a chain",
    "spacing_m": "Distance between nodes",
    "radio.model": "Link model",
    "radio.range_m": "Radio range",
    "interference_m": "Interference range",
    "prr": "Packet reception ratio of a link",
    "edge_ratio": "Share of the PRR left at the edge of the range",
    "exponent": "Path loss exponent",
    "sigma_db": "Standard deviation of the noise",
    "duty": "Share of the time jammed",
    "wifi_channel": "Wi-Fi channel",
    "mobility.model": "Mobility model",
    "min_speed_mps": "Lowest speed",
    "max_speed_mps": "Highest speed",
    "drift_ppm": "Clock drift (ppm)",
    "rx_ma": "Current while receiving",
    "tx_ma": "Current while transmitting",
    "sleep_ma": "Current while asleep",
    "cpu_ma": "Mean current of the CPU",
    "burst_ms": "Mean length of a burst",
    "tx_power_dbm": "Transmit power",
    "battery_mah": "Battery capacity",
    "slot_ms": "Timeslot",
    "hopping": "Hopping sequence",
    "max_retries": "Retries allowed",
    "guard_us": "Guard time",
    "tsch.queue": "Queue size (frames)",
    "tsch.burst": "Longest burst (frames)",
    "keepalive_s": "Keep-alive period",
    "desync_s": "Silence before leaving",
    "min_be": "First backoff exponent",
    "max_be": "Largest backoff exponent",
    "dio_min_s": "Shortest DIO interval",
    "rpl.mode": "RPL mode",
    "rpl.objective": "Objective function",
    "traffic.rate_ppm": "Traffic per node",
    "rate_ppm": "Traffic",
    "pattern": "Traffic pattern",
    "burst_size": "Burst size (packets)",
    "reply": "Replies",
    "discard": "Share of packets discarded",
    "at_s": "Time",
    "slotframe": "Slotframe length (slots)",
    "unicast": "Unicast slotframe (slots)",
    "common": "Common slotframe (slots)",
    "eb": "EB slotframe (slots)",
    "period": "Decision period (slotframes)",
    "alpha": "Weight \N{GREEK SMALL LETTER ALPHA}",
    "beta": "Weight β",
    "gamma": "Weight \N{GREEK SMALL LETTER GAMMA}",
    "zeta": "Queue smoothing ζ",
}


class Label(NamedTuple):
    """A quantity's name, and its unit if it has one."""

    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def in_words(name: str) -> Label:
    """A name such as `eb_period_s` as "EB period" in "s"."""
    words = printable(name, _LONGEST).split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(
        word.upper() if word in _ACRONYMS else word for word in words
    ).strip() or printable(name, _LONGEST)
    return Label(text[:1].upper() + text[1:], unit)


def key_labels(keys: Sequence[str]) -> list[Label]:
    """A label for each scenario key. Keys that would read alike are left as they are."""
    labels = [_setting(key) for key in keys]
    return [
        label if labels.count(label) == 1 else Label(printable(key, _LONGEST))
        for key, label in zip(keys, labels, strict=True)
    ]


def value_label(key: str, value: Any, width: int = 36) -> str:
    """A value of a scenario key."""
    if isinstance(value, bool):
        return "on" if value else "off"
    text = show(value, width)
    return _PROPER_NAMES.get(".".join(key.split(".")[-2:]), {}).get(text, text)


def baseline_label(baseline: Mapping[str, Any]) -> str:
    """The baseline as a noun: "MSF", or "Queue size 8"."""
    return ", ".join(
        value_label(key, value)
        if isinstance(value, str)
        else f"{label.name} {value_label(key, value)}"
        for (key, value), label in zip(baseline.items(), key_labels(list(baseline)), strict=True)
    )


def _setting(key: str) -> Label:
    parts = key.replace("[", ".").replace("]", "").split(".")
    name, unit = in_words(parts[-1])
    if known := _SETTINGS.get(".".join(parts[-2:])) or _SETTINGS.get(parts[-1]):
        name, _, own = known.removesuffix(")").partition(" (")
        unit = own or unit
    # What it belongs to: an entry of a list, a scheduler or the movement.
    owners = [
        f"{'node entry' if table == 'node' else table} {int(place) + 1}"
        for table, place in pairwise(parts)
        if place.isdecimal() and len(place) < 10
    ]
    if parts[-3:-2] == ["scheduler"]:
        owners.append(_SCHEDULERS.get(parts[-2], parts[-2]))
    elif parts[0] == "mobility" and not known:
        owners.append("mobility")
    return Label(printable(", ".join([name, *owners]), _LONGEST), unit)
