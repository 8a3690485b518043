"""Whole runs over each link model, and over each public file."""

import collections
import json
import math
import tomllib

import pytest

from channel_broker.radio import build_medium
from orchestrator import load_scenario, run
from orchestrator.scenario.importing import convert
from tests.support import shared

pytestmark = pytest.mark.system

ORCHESTRA = {"name": "orchestra", "orchestra": {"unicast": 3, "common": 7, "eb": 31}}
SHORT = {"warmup_s": 120, "duration_s": 60, "drain_s": 5, "traffic": {"rate_ppm": 4}}
# By sender and channel. Node 2 sends the data, and node 1 the ACKs.
TABLE = {(2, 15): 0.9, (2, 20): 0.6, (1, 15): 0.7, (1, 20): 0.95}


def measured(tmp_path, radio, x):
    """How many lone frames arrived and how many were sent, by sender and channel."""
    values = {
        **SHORT,
        "topology": {"kind": "line", "count": 2, "spacing_m": x},
        "radio": radio,
        "tsch": {"hopping": [15, 20]},
        "scheduler": ORCHESTRA,
        "duration_s": 180,
        "traffic": {"rate_ppm": 900},
    }
    scenario = load_scenario(values)
    run(scenario, tmp_path / "run", transport="inline")
    arrived, sent = collections.Counter(), collections.Counter()
    for line in (tmp_path / "run/events.jsonl").read_text().splitlines():
        event = json.loads(line)
        outcome = event.get("outcome") if event["event"] == "tx" else None
        if outcome in ("acked", "ack_lost", "link_loss", "jammed"):
            there, back = (event["node"], event["channel"]), (event["to"], event["channel"])
            sent[there] += 1
            if outcome in ("acked", "ack_lost"):
                arrived[there] += 1
                sent[back] += 1
                arrived[back] += outcome == "acked"
    return scenario, arrived, sent


@pytest.mark.parametrize("model", ["disk", "jammer", "logistic", "pister-hack", "links", "trace"])
def test_delivery_in_a_run_matches_the_model_per_direction_and_channel(tmp_path, model):
    trace = tmp_path / "a.k7"
    rows = (f"2020-01-01,{n - 1},{2 - n},{c},-80,{prr}\n" for (n, c), prr in TABLE.items())
    trace.write_text("{}\ndatetime,src,dst,channel,mean_rssi,pdr\n" + "".join(rows))
    links = [{"from": n, "to": 3 - n, "channel": c, "prr": prr} for (n, c), prr in TABLE.items()]
    radio, x, expected = {
        "disk": ({"edge_ratio": 0}, 25, dict.fromkeys(TABLE, 0.75)),
        "jammer": (
            {"jammer": [{"channels": [20], "duty": 0.4}]},
            25,
            {(n, c): 0.6 if c == 20 else 1 for n, c in TABLE},
        ),
        "logistic": ({"model": model}, 23, None),
        "pister-hack": ({"model": model}, 10, None),
        "links": ({"model": model, "links": links}, 1, TABLE),
        "trace": ({"model": model, "trace": trace}, 1, TABLE),
    }[model]
    scenario, arrived, sent = measured(tmp_path, radio, x)
    if expected is None:
        # The tests of the link models hold this figure to each model's formula.
        prr = build_medium(scenario.radio_spec()).prr(1, 2)
        assert 0.5 < prr < 0.95
        expected = dict.fromkeys(TABLE, prr)
    for key, prr in expected.items():
        assert sent[key] > 150
        assert abs(arrived[key] - prr * sent[key]) <= 4 * math.sqrt(sent[key] * prr * (1 - prr))


@pytest.mark.parametrize(
    "name",
    [
        "07-rpl-random-rearrangement",
        "12-rpl-rank-error",
        "app-rpl-collect-only-dgm",
        "collect-tree-sparse-lossy",
    ],
)
def test_an_imported_simulation_carries_traffic(name):
    values = tomllib.loads(convert(shared(f"cooja/{name}.csc"), (), None)[0])
    assert run(load_scenario(values | SHORT), transport="inline")["delivered"] > 0


def test_the_star_trace_joins_good_links_once_they_come_up_and_never_the_dead_one():
    radio = {"model": "trace", "trace": shared("traces/tsch-sim-star.k7")}
    values = {**SHORT, "radio": radio, "tsch": {"hopping": [20]}, "scheduler": ORCHESTRA}
    nodes = run(load_scenario(values), transport="inline")["per_node"]
    assert all(node["parent"] == 1 and node["joined_s"] > 60 for node in nodes[1:4])
    assert (nodes[6]["id"], nodes[6]["joined_s"]) == (7, None)
