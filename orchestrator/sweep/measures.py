"""The numbers in a run's summary, by their columns in `results.csv`."""

import math
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from orchestrator.errors import printable
from orchestrator.results.headline import FRAME_NAMES, METRICS, Measure
from orchestrator.sweep.labels import in_words
from orchestrator.sweep.vary import is_number

Row = Mapping[str, float | None]

# Every sweep plots these.
MEASURES = {
    **METRICS,
    "joined": Measure("Joined", "nodes", 1, 1),
    "join_s": Measure("Time to join", "s", 1, 1),
    "control_frames": Measure("Control frames", "per run", 1, 0),
}
# The six are of `[traffic]` alone, so a sweep with flows plots these too.
_WITH_FLOWS = ("all.pdr", "all.delay_ms.mean")
_LIFETIME = ("energy.first_death_s", "energy.half_cut_off_s")  # only runs with a death have them
# By the last part of a dotted path.
_NUMBERS = {
    **MEASURES,
    "on_time": Measure("On time", "%", 100, 2),
    "generated": Measure("Packets made", "per run", 1, 1),
    "delivered": Measure("Packets delivered", "per run", 1, 1),
    "undelivered": Measure("Lost packets", "per run", 1, 1),
    "unrecovered": Measure("Never recovered", "nodes", 1, 1),
    "in_flight": Measure("Packets still queued", "per run", 1, 1),
    "joined_s": MEASURES["join_s"],
    "recovery_s": Measure("Time to recover", "s", 1, 1),
    "shortest_battery_days": Measure("Shortest battery life", "days", 1, 1),
    "first_death_s": Measure("First empty battery", "s", 1, 1),
    "half_cut_off_s": Measure("Half the nodes cut off", "s", 1, 1),
    "died_s": Measure("Battery empty", "s", 1, 1),
    "battery_days": Measure("Battery life", "days", 1, 1),
}
_TIMES = {"delay_ms": "delay", "rtt_ms": "round trip"}
_STATISTICS = {
    **{"mean": "Mean {}", "min": "Least {}", "max": "Greatest {}", "count": "Samples of {}"},
    **{"p50": "Median {}", "p95": "95th percentile of {}", "p99": "99th percentile of {}"},
}
_NOT_CONTROL = ("data", "fragment", "ack", "total")
# A summary leaves out a count of 0.
_COUNT = re.compile(r"(.*\.)?(dropped\.[^.]+|metrics\.[^.]+(\.count)?)|frames\.[^.]+")
_PLUGINS_FIGURE = re.compile(r"metrics\.[^.]+(\.mean)?")
_MOST_FIGURES = 20  # that are plotted unasked: a plug-in may have one for each neighbour


def measure(summary: Mapping[str, Any], asked: Collection[str] = ()) -> Row:
    """`MEASURES`, and every other number by its dotted path. Those in lists must be `asked` for."""
    motes = [node for node in summary["per_node"] if not node["root"]]
    joins = [node["joined_s"] for node in motes if node["joined_s"] is not None]
    frames = summary["frames"]
    row = {
        **{key: summary[key] for key in METRICS},
        "delay_ms": summary["delay_ms"]["mean"],
        "joined": summary["joined"],
        "join_s": round(math.fsum(joins) / len(joins), 6) if joins else None,
        "control_frames": sum(n for kind, n in frames.items() if kind not in _NOT_CONTROL),
    }
    row.update(
        numbers({k: value for k, value in summary.items() if k not in ("format", "learned")})
    )
    for key in dict.fromkeys(path.partition(".")[0] for path in asked):
        if isinstance(items := summary.get(key), list):
            named = {item.get("id", place): item for place, item in enumerate(items)}
            row.update(pair for pair in numbers({key: named}) if pair[0] in asked)
    return row


def numbers(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Each number in a table and in the tables inside it, with its dotted path."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from numbers(value, f"{prefix}{key}.")
        elif is_number(value):
            yield f"{prefix}{key}", value


def value_of(row: Row, key: str) -> float | None:
    return row.get(key, 0 if _COUNT.fullmatch(key) else None)


def featured(keys: Collection[str], asked: Iterable[str]) -> list[str]:
    """The columns to show beside `MEASURES`: of all flows, of plug-ins, and those asked for."""
    flows = _WITH_FLOWS if any(key.startswith("flows.") for key in keys) else ()
    figures = [*filter(_PLUGINS_FIGURE.fullmatch, keys)][:_MOST_FIGURES]
    wanted = dict.fromkeys([*flows, *_LIFETIME, *figures, *asked])
    return [key for key in wanted if key in keys and key not in MEASURES]


def metric(key: str) -> Measure:
    """How a column is shown. `flows.video.delay_ms.p50` is "Median delay, flow video", in ms."""
    parts, owners = key.split("."), []
    while True:
        match parts:
            case ["flows" | "per_node" as table, name, _, *_]:
                owners.append(f"{'flow' if table == 'flows' else 'node'} {name}")
                parts = parts[2:]
            case ["faults", place, _, *_] if place.isdecimal() and len(place) < 10:
                owners.append(f"fault {int(place) + 1}")
                parts = parts[2:]
            case ["all" | "reply" | "downward" as table, _, *_]:
                owners.append("all flows" if table == "all" else "replies")
                parts = parts[1:]
            case _:
                found = _quantity(parts)
                label = printable(", ".join([found.label, *owners]), 80)
                return found._replace(
                    label=label, unit=found.unit.replace("a minute", "per minute")
                )


def _quantity(parts: list[str]) -> Measure:
    match parts:
        case [name] | ["energy", name] if name in _NUMBERS:
            return _NUMBERS[name]
        case [name, statistic] if name in _TIMES and statistic in _STATISTICS:
            return Measure(_STATISTICS[statistic].format(_TIMES[name]), "ms", 1, 1)
        case ["dropped", reason]:
            return Measure(f"Lost packets: {reason.replace('_', ' ')}", "per run", 1, 1)
        case ["frames", kind]:
            return Measure(f"{FRAME_NAMES.get(kind) or printable(kind)} frames", "per run", 1, 0)
        case ["metrics", name, statistic] if statistic in _STATISTICS:
            words, unit = in_words(name)
            words = words if words[1:2].isupper() else words[:1].lower() + words[1:]
            return Measure(
                _STATISTICS[statistic].format(words), unit * (statistic != "count"), 1, 3
            )
        case ["metrics" | "energy", _, *_]:
            parts = parts[1:]
    return Measure(*in_words("_".join(parts)), 1, 3)


def difference(key: str) -> Measure:
    """How a column's differences from a baseline are shown."""
    found = metric(key)
    unit = "percentage points" if found.unit == "%" else found.unit
    return found._replace(label=f"\N{GREEK CAPITAL LETTER DELTA} {found.label}", unit=unit)


def is_amount(key: str) -> bool:
    """Whether a column cannot be negative, as a plug-in's metric can."""
    return key in _NUMBERS or ("." in key and "metrics" not in key.split("."))


def file_stem(key: str, paired: bool = False) -> str:
    """Of a column's plots, or those of its differences. A column may hold a user's text."""
    safe = re.sub(r"[^\w.-]|^\.", "_", key, flags=re.ASCII)[:100]
    stem = safe if safe == key else f"{safe}-{zlib.crc32(ascii(key).encode()):08x}"
    return f"differences-{stem}" if paired else stem
