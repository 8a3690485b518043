"""What every layer of one node is given."""

import random
from dataclasses import dataclass

from node_agent.clock import Clock
from node_agent.config import NodeConfig
from node_agent.log import Log

# The most neighbours that any layer keeps state for.
MAX_NEIGHBORS = 64


@dataclass(frozen=True, slots=True)
class Context:
    config: NodeConfig
    clock: Clock
    rng: random.Random
    log: Log
