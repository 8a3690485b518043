"""What a node is told of each of its routing plug-ins."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RoutingPlan:
    """A class and its settings. A `behavior` runs for a time, and labels what it does."""

    name: str
    settings: dict[str, Any] = field(default_factory=dict)
    behavior: bool = False
    start_s: float = 0
    stop_s: float | None = None
