"""The assertions that failed in firmware, from its printed lines."""

import re
from collections import Counter
from dataclasses import dataclass, field

from channel_broker.protocol import Event

# Contiki-NG's words. They may follow an unfinished line.
_FAILED = re.compile(r"Assertion failed: file (.{1,300}?), line (\d{1,9})\.")


@dataclass
class FailedAssertion:
    """One `assert` in the source: when it first failed, and how often at each node."""

    first_s: float
    nodes: Counter[int] = field(default_factory=Counter)  # in the order of their first failures


class Assertions:
    """Listens to `serial` events."""

    def __init__(self) -> None:
        self.failed: dict[tuple[str, int], FailedAssertion] = {}  # by file and line

    def printed(self, event: Event) -> None:
        if match := _FAILED.search(event["text"]):
            place = match[1], int(match[2])
            self.failed.setdefault(place, FailedAssertion(event["t"])).nodes[event["node"]] += 1
