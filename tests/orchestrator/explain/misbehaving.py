"""How often `explain` names a misbehaving node, and how often it accuses an honest one.

python -m tests.orchestrator.explain.misbehaving FIRST_SEED COUNT
"""

import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from channel_broker.slot_broker import SlotBroker
from node_agent.plugins.registry import Registry
from orchestrator import load_scenario
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from orchestrator.results import Results
from tests.keys import KEYS

STRENGTHS = {"discard": (0.3, 1), "rank": (0.3, 1), "version": (0.5, 4), "dis_flood": (12, 120)}
ACCUSATIONS = {"discarding": "discard"} | {kind: kind for kind in ("rank", "version", "dis_flood")}
WARMUP_S, DURATION_S = 120, 120


def network(rng, seed):
    """A small network of any shape, scheduler and mode. Many are lossy, and most have a fault."""
    topology = rng.choice(
        [
            {"kind": "line", "count": 5, "spacing_m": 40},
            {"kind": "chains", "chains": 2, "hops": 3, "spacing_m": 40},
            {"kind": "grid", "rows": 2, "columns": 4, "spacing_m": 35, "roots": [1]},
            {"kind": "random", "count": 8, "width_m": 140, "height_m": 70},
        ]
    )
    at_s, node = rng.uniform(WARMUP_S, WARMUP_S + 60), rng.randint(2, 5)
    outage = {"action": "link", "from": 1, "to": 2}
    faults = [
        [],
        [{"at_s": at_s, "action": "reboot", "node": node}],
        [{"at_s": at_s, "action": "kill", "node": node}],
        [{"at_s": at_s, "action": "global_repair", "node": 1}],
        [{"at_s": at_s, "action": "move", "node": node, "x": 20, "y": 20}],
        [{"at_s": at_s, "prr": 0} | outage, {"at_s": at_s + 40, "prr": 1} | outage],
        [
            {"at_s": 60, "action": "global_repair", "node": 1},
            {"at_s": at_s, "action": "reboot", "node": 1},
        ],
    ]
    return {
        "seed": seed,
        "warmup_s": WARMUP_S,
        "duration_s": DURATION_S,
        "drain_s": 10,
        "topology": topology,
        "radio": {"prr": rng.choice([1, 0.9, 0.7])},
        "tsch": {"hopping": [15, 20, 25], "eb_period_s": 4},
        "scheduler": {"name": rng.choice(["minimal", "orchestra", "msf", "alice"])},
        "rpl": {
            "mode": rng.choice(["storing", "non-storing"]),
            "objective": rng.choice(["mrhof", "mrhof", "of0"]),
        },
        "traffic": {"rate_ppm": 8},
        "event": rng.choice(faults),
    } | ({"security": KEYS} if rng.random() < 0.15 else {})


def accused(scenario, behavior=None):
    """Who is accused of what, by an `explain` that sees no trace of the behaviour but its frames.

    Also returns how many packets each node was sent to forward.
    """
    run, log = load_scenario(scenario, {"behavior": [behavior] if behavior else []}), []
    with tempfile.TemporaryDirectory() as folder:
        with (capture := Path(folder, "capture.pcap")).open("wb") as file:
            transport = InlineTransport(Registry(), {})
            SlotBroker(broker_setup(run), transport, file, lambda new, _: log.extend(new)).run()
        results = Results(load_scenario(scenario))
        evidence = Evidence(results)
        results.add(
            {key: value for key, value in event.items() if key != "behavior"}
            for event in log
            if not event["event"].startswith("behavior_")
        )
        found = findings(evidence, results.summary(), partial=False, capture=capture)
    named = {(ACCUSATIONS[f.kind], n) for f in found if f.kind in ACCUSATIONS for n in f.nodes}
    return named, Counter({node: stats.handed for node, stats in evidence.stats.items()})


def trial(seed):
    """The accusations in an honest run, the planted kind and node, and the accusations then."""
    scenario = network(rng := random.Random(seed), seed)
    wrongly, handed = accused(scenario)
    roots = {node.id for node in load_scenario(scenario).nodes if node.root}
    others = [node for node, _ in handed.most_common() if node not in roots]
    kind = list(STRENGTHS)[seed % len(STRENGTHS)]
    node = others[0] if kind == "discard" else rng.choice(others)
    behavior = {"node": node, "kind": kind, "start_s": rng.uniform(WARMUP_S - 10, WARMUP_S + 20)}
    behavior["strength"] = rng.uniform(*STRENGTHS[kind])
    return wrongly, (kind, node), accused(scenario, behavior)[0]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        wrongly, planted, named = trial(seed)
        print(seed, "honest:", wrongly or "nobody", "planted:", planted, named, flush=True)
        tally["named"] += planted in named
        tally["accused in an honest run"] += bool(wrongly)
        tally["accused of something else"] += bool(named - {planted})
    print(dict(tally), "of", count)
