"""GT-TSCH's rules, in running networks."""

import math
import random
from collections import Counter

import pytest

from tests import soak
from tests.invariants import placement_faults, unmatched_cells
from tests.support import emulate, events, line, placed

DIAMOND = [(0, 0), (35, 25), (35, -25), (70, 0)]


def random_tree(seed, prr):
    rng = random.Random(seed)
    parents = {
        node: rng.randint(max(1, node - 3), node - 1) for node in range(2, rng.randint(6, 9))
    }
    links = [
        {"from": a, "to": b, "prr": prr} for pair in parents.items() for a, b in (pair, pair[::-1])
    ]
    return {
        "seed": seed,
        "warmup_s": 300,
        "duration_s": 200,
        "drain_s": 0,
        "topology": line(len(parents) + 1),
        "radio": {"model": "links", "links": links},
        "traffic": {"rate_ppm": 20},
    }


def assert_channel_rules(summary, folder):
    own = {event["node"]: event["rx"] for event in events(folder, "gt_channels")}
    parent = {node["id"]: node["parent"] for node in summary["per_node"]}
    for node in summary["per_node"]:
        me = node["id"]
        siblings = [n for n in parent if n != me and parent[me] and parent[n] == parent[me]]
        near = [*siblings, parent[me], parent.get(parent[me])]
        assert own[me] not in [0, None, *(own[n] for n in near if n)]
        for cell in node["cells"]:
            upward = parent[me] and cell["neighbor"] == parent[me]
            expected = 0 if cell["kind"] == "broadcast" else own[parent[me] if upward else me]
            assert cell["channel"] == expected


def assert_settled(summary, folder):
    assert summary["joined"] == summary["nodes"]
    assert_channel_rules(summary, folder)
    assert unmatched_cells(summary) == []
    for node in summary["per_node"]:
        slots = [cell["slot"] for cell in node["cells"]]
        assert len(slots) == len(set(slots))
        assert node["root"] or placement_faults(node["cells"]) == []


@pytest.mark.system
@pytest.mark.parametrize("prr", [1.0, 0.7])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_rules_hold_on_random_trees(seed, prr, tmp_path):
    summary = emulate(random_tree(seed, prr), out=tmp_path)
    assert_settled(summary, tmp_path)
    for node in summary["per_node"][1:]:
        upward = [cell["kind"] for cell in node["cells"] if cell["neighbor"] == node["parent"]]
        assert (upward.count("6p"), upward.count("shared")) == (2, 1)
        assert "data" in upward


@pytest.fixture(scope="module", params=[{}, {"alpha": 4}], ids=["default", "dear cells"])
def rate_steps(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")
    steps = [(250, 165), (350, 30)]
    scenario = {"warmup_s": 150, "duration_s": 350, "drain_s": 0, "topology": line(4)}
    scenario["scheduler"] = {"gt-tsch": request.param}
    scenario["event"] = [{"at_s": at, "action": "rate", "rate_ppm": rate} for at, rate in steps]
    emulate(scenario, out=folder)
    return events(folder)


def test_cells_follow_the_rate_up_and_down(rate_steps):
    def tx_cells(node, at_s):
        *_, last = (
            e
            for e in rate_steps
            if e["event"] == "schedule" and e["node"] == node and e["t"] < at_s
        )
        return sum(cell["kind"] == "data" and cell["tx"] for cell in last["cells"])

    # Each sender needs ceil(0.24) = 1 cell at 30 ppm, and ceil(1.32) = 2 at 165 ppm.
    # Beyond a request for one cell, the game keeps up to alpha / (gamma * hops) - 2.
    game = next(e for e in rate_steps if e["event"] == "gt_game")
    extra = 0
    for node, senders in ((4, 1), (3, 2), (2, 3)):
        extra += max(0, game["alpha"] / (game["gamma"] * (node - 1)) - 2)
        assert tx_cells(node, 350) >= 2 * senders
        assert senders <= tx_cells(node, 250) <= senders + extra
        assert senders <= tx_cells(node, 500) <= senders + extra


def test_steady_traffic_causes_no_6p_traffic(rate_steps):
    times = [e["t"] for e in rate_steps if e["event"] == "tx" and e["kind"] == "sixp"]
    assert times and not [t for t in times if 210 < t < 250 or t > 440]


def test_the_placement_rules_hold_after_every_transaction(rate_steps):
    schedules = [e for e in rate_steps if e["event"] == "schedule" and e["node"] != 1]
    assert len(schedules) > 20
    assert [fault for e in schedules for fault in placement_faults(e["cells"])] == []


def test_each_logged_decision_follows_from_its_inputs(rate_steps):
    decisions = [event for event in rate_steps if event["event"] == "gt_game"]
    assert decisions
    for e in decisions:

        def payoff(n, e=e):
            cost = e["beta"] * (e["etx"] - 1) + e["gamma"] * (1 - e["q"] / e["q_max"])
            return e["alpha"] * e["r"] * math.log(n + 1) - cost * n

        assert e["l_min"] >= max(1, e["l_g"] + e["l_children"] - e["l_free"])
        best = max(range(e["l_min"], e["l_rx"] + 1), key=payoff, default=e["l_rx"])
        assert e["l"] == (min(e["l_min"], e["l_rx"]) if e["paused"] else best)


@pytest.mark.system
def test_the_game_pauses_so_that_those_who_ask_last_get_what_they_need(tmp_path):
    """The root has 15 slots for data, and the first two children would take them all."""
    scenario = {"warmup_s": 150, "duration_s": 120, "drain_s": 5, "traffic": {"rate_ppm": 75}}
    scenario["topology"] = {"kind": "chains", "chains": 4, "hops": 2, "spacing_m": 45}
    summary = emulate(scenario, {"scheduler.gt-tsch.alpha": 1000}, tmp_path)
    assert {e["paused"] for e in events(tmp_path, "gt_game")} == {False, True}
    assert_settled(summary, tmp_path)
    for node in summary["per_node"][1:]:
        held = sum(cell["kind"] == "data" and cell["tx"] for cell in node["cells"])
        assert held >= 3 - node["hops"]  # one for each sender
    assert summary["pdr"] > 0.99 and summary["limits"] == []
    assert not [e for e in events(tmp_path, "sixp_transaction") if e["t"] > 230]


@pytest.mark.system
def test_a_root_whose_last_slots_no_child_can_use_says_so_and_sends_few_dios(tmp_path):
    """Its free slots are taken at the child that asks. A pause is renewed every 15 s at most."""
    emulate(soak.trial(115, "gt-tsch", soak.MOST_NODES).document, out=tmp_path)
    since = 1400
    shown = [e for e in events(tmp_path, "schedule") if e["t"] > since and e["node"] == 1]
    assert all(len(e["cells"]) < e["length"] for e in shown)
    limits = [e for e in events(tmp_path, "scheduler_limit") if e["t"] > since]
    assert {(e["node"], e["limit"]) for e in limits} == {(1, "cells")}
    sent = [e for e in events(tmp_path, "tx") if e["t"] > since and e["node"] == 1]
    told = Counter(e["to"] for e in sent if e["kind"] == "dio" and e.get("outcome") == "acked")
    assert 0 < max(told.values()) <= 600 / 15


@pytest.mark.system
def test_ten_parent_changes_leak_no_cell(tmp_path):
    """Node 4 moves between two live parents, each of which still hears it."""
    flips = [
        {"at_s": 200 + 200 * turn, "action": "link", "from": 4, "to": to, "prr": prr}
        for turn in range(16)
        for to, prr in ((2 + turn % 2, 0.3), (3 - turn % 2, 1.0))
    ]
    scenario = {"warmup_s": 100, "duration_s": 3400, "drain_s": 0, "event": flips}
    topology = placed(*DIAMOND)
    topology["nodes"][1]["parent"] = topology["nodes"][2]["parent"] = 1
    summary = emulate(scenario | {"topology": topology}, {"traffic.rate_ppm": 12}, tmp_path)
    changes = [e for e in events(tmp_path, "parent_changed") if e["node"] == 4 and e["old"]]
    assert len(changes) >= 10
    assert_settled(summary, tmp_path)
    for event in events(tmp_path, "schedule"):
        if event["node"] == 4:
            assert len({cell["neighbor"] for cell in event["cells"]} - {None}) <= 1


@pytest.mark.system
def test_a_subtree_follows_its_top_to_a_new_parent(tmp_path):
    scenario = {"warmup_s": 200, "duration_s": 500, "drain_s": 0}
    scenario["topology"] = placed(*DIAMOND, (115, 0), (160, 0))
    scenario["event"] = [
        {"at_s": at_s, "action": "link", "from": 4, "to": to, "prr": prr}
        for at_s, to, prr in ((0, 3, 0), (300, 3, 1), (300, 2, 0))
    ]
    summary = emulate(scenario, out=tmp_path)
    assert [node["parent"] for node in summary["per_node"][3:]] == [3, 4, 5]
    assert_settled(summary, tmp_path)


def test_a_node_that_finds_a_full_parent_takes_another(tmp_path):
    """With 5 channels a node has 2 places, and all four nodes hear one another."""
    scenario = {"warmup_s": 400, "duration_s": 30, "topology": line(4, spacing_m=10)}
    summary = emulate(scenario, {"tsch.hopping": [11, 15, 20, 25, 26]}, tmp_path)
    assert sorted(node["hops"] for node in summary["per_node"]) == [0, 1, 1, 2]
    assert_settled(summary, tmp_path)


def test_a_full_parent_refuses_and_the_run_names_the_alternative(tmp_path):
    """Three nodes hear only the root, which has 2 places."""
    scenario = {"warmup_s": 300, "duration_s": 30}
    scenario["topology"] = placed((0, 0), (45, 0), (-45, 0), (0, 45))
    summary = emulate(scenario, {"tsch.hopping": [11, 15, 20, 25, 26]}, tmp_path)
    assert len({event["node"] for event in events(tmp_path, "gt_refused")}) == 1
    assert "gt-tsch-plus" in summary["limits"][0]["text"]


def test_running_out_of_cells_is_reported():
    scenario = {"warmup_s": 100, "duration_s": 60, "topology": line(2)}
    summary = emulate(scenario, {"scheduler.gt-tsch.slotframe": 10, "traffic.rate_ppm": 3000})
    assert ["out of cells" in limit["text"] for limit in summary["limits"]] == [True]
