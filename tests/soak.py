"""Random faults on random networks. For many seeds: `python -m tests.soak FIRST LAST [NAME...]`."""

import math
import random
import sys
import tempfile
import traceback
from collections import Counter
from typing import NamedTuple

from tests.invariants import NEGOTIATING, assert_one_fate, connected, loops, unmatched_cells
from tests.keys import KEYS
from tests.support import emulate, events

SCHEDULERS = (
    "gt-tsch", "gt-tsch-plus", "orchestra", "msf", "alice", "ost", "a3", "minimal", "static",
)  # fmt: skip
MUST_SETTLE = ("gt-tsch", "gt-tsch-plus")
MOST_NODES, MOST_HOPS, RANGE_M = 120, 7, 50
# Times are for slots of up to 15 ms, and grow with longer ones.
WARMUP_S, FIRST_FAULT_S, LAST_FAULT_S = 250, 300, 500
LONGEST_LOOP_S = 300
CLEAN_UP_S = 260  # MSF's, the slowest: 200 s of silence, looked for once a minute
PACKETS_WATCHED = 3


class Trial(NamedTuple):
    document: dict
    reachable: set  # after the last fault
    roots: set
    stretch: float
    recovered_s: float


def recovery_s(scheduler):
    """As the manual promises. MSF's EBs are rare, so scanning takes minutes for each hop."""
    return 2400 if scheduler == "msf" else 900


def near(rng, place):
    return place[0] + rng.randint(-35, 35), place[1] + rng.randint(-35, 35)


def layout(rng, count):
    """Places by id: a line, one room, or a tree of nodes that are each near an earlier one."""
    shape, ids = rng.choice(["line", "room", "tree", "tree"]), range(1, count + 1)
    if shape == "line":
        spacing_m = min(40, 40 * MOST_HOPS / count)
        return {node: (spacing_m * node, 0) for node in ids}
    if shape == "room":
        return {node: (rng.randint(0, 35), rng.randint(0, 35)) for node in ids}
    places, hops = {1: (0, 0)}, {1: 0}
    for node in ids[1:]:
        anchor = rng.choice([n for n in places if hops[n] < MOST_HOPS][-max(3, count // 4) :])
        places[node], hops[node] = near(rng, places[anchor]), hops[anchor] + 1
    return places


def faults(rng, places, prr):
    """Kills, reboots, moves and outages, and who is dead after them. `places` follows the moves."""
    made, dead, linked = [], set(), set()
    for at_s in sorted(rng.sample(range(FIRST_FAULT_S, LAST_FAULT_S - 10), rng.randint(2, 5))):
        action = rng.choice(["kill", "reboot", "reboot", "move", "link", "link"])
        node = rng.choice(sorted(dead) if dead and action == "reboot" else list(places))
        heard = [n for n in places if n != node and math.dist(places[n], places[node]) < RANGE_M]
        event = {"at_s": at_s, "action": action}
        if action == "link" and heard:
            event |= {"from": node, "to": heard[0], "directed": rng.random() < 0.3}
            back_s = min(LAST_FAULT_S, at_s + rng.randint(10, 100))
            made += [event | {"prr": 0.0}, event | {"prr": prr, "at_s": back_s}]
            linked |= {node, heard[0]}
        elif action == "move" and node not in linked:  # a link that is set ignores distance
            places[node] = near(rng, rng.choice(list(places.values())))
            made.append(event | {"node": node} | dict(zip("xy", places[node], strict=True)))
        elif action == "reboot" or (action == "kill" and node not in dead):
            (dead.add if action == "kill" else dead.discard)(node)
            made.append(event | {"node": node})
    return made, dead


def trial(seed, scheduler, most_nodes):
    rng = random.Random(f"soak/{seed}")
    count = round(2 * (most_nodes / 2) ** rng.random() ** 1.5)  # most are small, to save time
    places = layout(rng, count)
    roots = {1, count} if count > 2 and rng.random() < 0.25 else {1}
    nodes = [{"id": n, "x": x, "y": y, "root": n in roots} for n, (x, y) in places.items()]
    prr, slot_ms = rng.choice([1.0, 0.9, 0.8]), rng.choice([10, 15, 15, 20, 40, 100])
    stretch, rate_ppm = max(1, slot_ms / 15), min(3, 60 / count)
    made, dead = faults(rng, places, prr)
    recovered_s = LAST_FAULT_S + recovery_s(scheduler)
    watch_s = max(200, PACKETS_WATCHED * 60 / rate_ppm)
    document = {
        "seed": seed,
        "warmup_s": WARMUP_S * stretch,
        "duration_s": (recovered_s + watch_s - WARMUP_S) * stretch,
        # Under MSF one frame's backoffs can take 190 s, and GT-TSCH gives cells back after 300 s.
        "drain_s": 400 * stretch,
        "topology": {"nodes": nodes},
        "radio": {"range_m": RANGE_M, "prr": prr},
        "clock": {"drift_ppm": rng.choice([0, 10]) / stretch},
        "tsch": {
            "slot_ms": slot_ms,
            "eb_period_s": 2 * stretch,
            "hopping": rng.sample(range(11, 27), rng.choice([4, 5, 8, 8, 12, 16])),
        },
        "rpl": {"mode": rng.choice(["storing", "non-storing"])},
        "traffic": {"rate_ppm": rate_ppm / stretch, "reply": rng.random() < 0.3},
        "scheduler": {"name": scheduler},
        "event": [event | {"at_s": event["at_s"] * stretch} for event in made],
    }
    if scheduler == "orchestra":
        document["scheduler"]["orchestra"] = {"mode": rng.choice(["receiver", "sender"])}
    alive = {node: place for node, place in places.items() if node not in dead}
    return Trial(document, connected(alive, roots, RANGE_M), roots, stretch, recovered_s * stretch)


def options(seed):
    """6LoRH and secure joining, each for half of the seeds. The network and its faults stay."""
    rng = random.Random(f"soak/options/{seed}")
    drawn = {"network.lorh": True, "security": KEYS | {"join": "cojp"}}
    return {key: value for key, value in drawn.items() if rng.random() < 0.5}


def unsettled(trial, summary, folder):
    """The ways in which the network has not recovered."""
    nodes, senders = summary["per_node"], trial.reachable - trial.roots
    late = [
        event
        for event in events(folder, "packet_delivered", "parent_changed", "final_state")
        if event["t"] > trial.recovered_s
    ]
    delivering = {
        int(event["packet"].split(":")[0])
        for event in late
        if event["event"] == "packet_delivered" and event["node"] in trial.roots
    }
    moves = sum(event["event"] == "parent_changed" for event in late)
    holds = {
        "joined": {n["id"] for n in nodes if n["hops"] is not None} == trial.reachable,
        "parents": {n["id"] for n in nodes if n["parent"]} == senders,
        "delivering": delivering == senders,
        "queues": not any(event.get("queued") for event in late),
        "parent changes": moves <= 1 + len(senders) / 2,  # in ten minutes or more
    }
    return [name for name, held in holds.items() if not held]


def check(seed, scheduler, folder, overrides=None, most_nodes=MOST_NODES):
    """Assert what must always hold. Return "settled", "at a limit" or what is unsettled."""
    drawn = trial(seed, scheduler, most_nodes)
    summary = emulate(drawn.document, overrides, folder)
    assert_one_fate(summary, folder)
    assert max(loops(folder), default=0) < LONGEST_LOOP_S * drawn.stretch, "a lasting loop"
    wrong = unsettled(drawn, summary, folder)
    if scheduler in NEGOTIATING:
        # A link on which something has just happened may be in the middle of a change.
        since = drawn.document["warmup_s"] + drawn.document["duration_s"]
        since += drawn.document["drain_s"] - CLEAN_UP_S * drawn.stretch
        changes = events(
            folder, "parent_changed", "sixp_transaction", "sixp_cleared", "sixp_timeout"
        )
        recent = [event for event in changes if event["t"] > since]
        changing = {event.get(key) for event in recent for key in ("node", "peer", "old")}
        orphans = [
            (node, cell)
            for node, cell in unmatched_cells(summary)
            if not {node, cell["neighbor"]} & (changing - {None})
        ]
        assert not orphans, orphans
    if wrong and scheduler == "gt-tsch" and summary["limits"]:  # the paper's, which the run names
        return "at a limit"
    return ", ".join(wrong) or "settled"


def main(first, last, *schedulers):
    outcomes = Counter()
    for seed in range(int(first), int(last) + 1):
        for scheduler in schedulers or SCHEDULERS:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    outcome = check(seed, scheduler, folder, options(seed))
                except Exception:
                    outcome = traceback.format_exc()[-500:]
                    kind = "failed"
                else:
                    kind = "failed" if scheduler in MUST_SETTLE else "unsettled"
            print(seed, scheduler, outcome, flush=True)
            outcomes[scheduler, outcome if outcome in ("settled", "at a limit") else kind] += 1
    for (scheduler, outcome), count in sorted(outcomes.items()):
        print(f"{scheduler}: {count} {outcome}")
    return any(outcome == "failed" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
