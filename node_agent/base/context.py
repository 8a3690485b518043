"""What every layer of one node is given."""

import random
from dataclasses import dataclass, field
from typing import Final

from node_agent.base.addresses import Directory
from node_agent.base.clock import Clock
from node_agent.base.hardware import Hardware
from node_agent.base.learning import Memory
from node_agent.base.log import Log

# The most neighbours that any layer keeps state for.
MAX_NEIGHBORS: Final = 64


@dataclass(frozen=True, slots=True)
class Context:
    """A node's id, role and address, its clock, its random stream, its log and its memory."""

    id: int
    root: bool
    eui64: bytes
    directory: Directory
    clock: Clock
    rng: random.Random
    log: Log
    memory: Memory
    shortcuts: bool = True  # whether it may spare wakes and use caches
    hardware: Hardware = field(default_factory=Hardware)
