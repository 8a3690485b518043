"""A few of a large run's nodes play inside the fork server, before it forks any.

Python writes to code and classes when it first uses them: it specialises bytecode, and fills its
caches. Left to the nodes, that would have each one copy those pages.
"""

import contextlib
import itertools
from pathlib import Path

import msgpack

from channel_broker.broker import NodeFailure, Setup
from channel_broker.slot_broker import SlotBroker
from node_agent.plugins.registry import Registry
from orchestrator.launch.inline_transport import InlineTransport

SMALLEST_RUN = 50  # nodes
CHAIN = 4  # nodes
LONGEST_S = 600
PRR = 0.9  # so that the code for retries runs too
_FILE = "prewarm"


def hand_over(setup: Setup, folder: Path) -> None:
    """Leave the setup of a short chain in the private folder, if the run is worth it."""
    # A user's code may print or keep state, so it runs in its own nodes alone.
    registry = Registry()
    nodes = [node for node in setup["nodes"] if not registry.users_classes(node["settings"])]
    roots = [node for node in nodes if node["settings"]["root"]]
    if len(nodes) < SMALLEST_RUN or not roots or setup["timing"] != "slots":
        return
    chain = [roots[0], *(node for node in nodes if not node["settings"]["root"])][:CHAIN]
    ids = [node["id"] for node in chain]
    links = [*itertools.pairwise(ids), *itertools.pairwise(reversed(ids))]
    radio = {
        **setup["radio"],
        "positions": [(node, 0, 0) for node in ids],
        "model": "links",
        "settings": {"rows": [(*link, None, PRR, None) for link in links], "capture_db": 0},
        "jammers": [],
        "mobility": None,
    }
    end_s = min(setup["end_s"], LONGEST_S)
    short = {**setup, "nodes": chain, "radio": radio, "timeline": [], "end_s": end_s}
    (folder / _FILE).write_bytes(msgpack.packb(short))


def play(folder: Path) -> None:
    """Play the chain, if there is one, and discard its results."""
    if not (folder / _FILE).exists():
        return
    setup = msgpack.unpackb((folder / _FILE).read_bytes(), strict_map_key=False)
    with contextlib.suppress(NodeFailure):  # the run itself reports it, if it meets it too
        SlotBroker(setup, InlineTransport(Registry()), None, lambda *_: None).run()
