"""The numbers in a run's summary, by their columns in `results.csv`."""

import math
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from orchestrator.errors import printable
from orchestrator.results.headline import METRICS, Measure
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
_WITH_FLOWS = {
    "all.pdr": Measure("Delivery ratio, all flows", "%", 100, 2),
    "all.delay_ms.mean": Measure("Mean delay, all flows", "ms", 1, 1),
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
    row.update(numbers({key: value for key, value in summary.items() if key != "format"}))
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
    wanted = dict.fromkeys([*flows, *figures, *asked])
    return [key for key in wanted if key in keys and key not in MEASURES]


def metric(key: str) -> Measure:
    return MEASURES.get(key) or _WITH_FLOWS.get(key) or Measure(printable(key, 60), "", 1, 3)


def file_stem(key: str) -> str:
    """Of a column's plots. A column may hold a user's text, such as a flow's name."""
    safe = re.sub(r"[^\w.-]|^\.", "_", key, flags=re.ASCII)[:100]
    return safe if safe == key else f"{safe}-{zlib.crc32(ascii(key).encode()):08x}"
