"""What a sweep keeps of each run's summary."""

import math
from collections.abc import Mapping
from typing import Any

from orchestrator.results.summary import METRICS, Metric, headline

Row = Mapping[str, float | None]

# By their columns in `results.csv`.
MEASURES = {
    **METRICS,
    "joined": Metric("Joined", "nodes", 1, 1),
    "join_s": Metric("Time to join", "s", 1, 1),
    "control_frames": Metric("Control frames", "per run", 1, 0),
}
_NOT_CONTROL = ("data", "fragment", "ack", "total")


def measure(summary: Mapping[str, Any]) -> Row:
    motes = [node for node in summary["per_node"] if not node["root"]]
    joins = [node["joined_s"] for node in motes if node["joined_s"] is not None]
    frames = summary["frames"]
    return {
        **headline(summary),
        "joined": summary["joined"],
        "join_s": round(math.fsum(joins) / len(joins), 6) if joins else None,
        "control_frames": sum(n for kind, n in frames.items() if kind not in _NOT_CONTROL),
    }
