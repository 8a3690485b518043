"""The time to recover covers every flow that a fault touched, in both directions."""

from itertools import pairwise

import pytest

from orchestrator import load_scenario
from orchestrator.results import Results
from tests.orchestrator.explain.planted import orchestra
from tests.support import case, emulate, events

FLOWS = [{"name": "down", "from": "root", "to": 3}, {"name": "across", "from": 2, "to": 3}]


def recovery(fault, *packets):
    """On the line 1 - 2 - 3, after a fault at 500 s. A packet is its name, time and fate."""
    results = Results(load_scenario(orchestra(3, flow=FLOWS)))
    joins = {"t": 9, "event": "parent_changed", "rank": 512, "root": 1}
    results.add([joins | {"node": 2, "parent": 1}, joins | {"node": 3, "parent": 2}])
    results.add([{"t": 500, "event": "scenario_event", **fault}])
    for name, made_s, fate in packets:
        origin, *flow, _ = name.split(":")
        made = {"t": made_s, "node": int(origin), "packet": name, "born": made_s}
        made |= {"flow": flow[0], "destination": 3} if flow else {}
        end = {"event": "packet_dropped", "reason": fate} if fate else {"event": "packet_delivered"}
        results.add([made | {"event": "packet_generated"}, made | end | {"t": made_s + 1}])
    [row] = results.summary()["faults"]
    return row["recovery_s"], row["unrecovered"]


ROOT = {"action": "reboot", "node": 1}
LEAF = {"action": "move", "node": 3, "x": 80, "y": 1}
UP = [("2:0", 505, None), ("3:0", 506, None)]


@pytest.mark.parametrize(
    ("fault", "packets", "expected"),
    [
        (ROOT, [("1:down:0", 510, "no_route"), ("1:down:1", 1100, None)], (601, [])),
        (ROOT, [("1:down:0", 900, "no_route")], (None, [3])),
        (ROOT, [("1:down:0", 510, None), ("1:down:1", 520, "no_route")], (None, [3])),
        (LEAF, [("2:across:0", 510, "retries"), ("2:across:1", 540, None)], (41, [])),
    ],
)
def test_a_flow_that_lost_packets_has_to_deliver_again(fault, packets, expected):
    assert recovery(fault, *UP, *packets) == expected


@pytest.mark.parametrize(
    "packets",
    [
        [("1:down:0", 1100, None)],
        [("1:down:0", 1100, "retries")],
        [("1:down:0", 510, None), ("1:down:1", 1100, "no_route")],
    ],
)
def test_a_slow_flow_or_a_much_later_loss_does_not_lengthen_it(packets):
    assert recovery(ROOT, *UP, *packets) == (7, [])


def test_a_flow_to_a_dead_node_is_not_waited_for():
    kill = {"action": "kill", "node": 3}
    assert recovery(kill, ("2:across:0", 510, "retries")) == (0, [])


@pytest.mark.parametrize("scheduler", ["minimal", "static"])
def test_calls_to_a_rebooted_node_do_not_silence_the_ebs_that_it_needs(scheduler, tmp_path):
    """Its silence shows after `keepalive_s`, 12 s, and the thinned EBs are up to 8 s apart."""
    emulate(case("silent-root.toml"), {"scheduler.name": scheduler, "duration_s": 200}, tmp_path)
    sent = [e for e in events(tmp_path, "tx") if e["node"] == 1 and e["t"] > 390]
    assert sum(e.get("outcome") == "receiver_scanning" for e in sent) > 5
    beacons = [e["t"] for e in sent if e["kind"] == "eb"]
    assert max(later - earlier for earlier, later in pairwise(beacons)) < 12 + 2 * 8
