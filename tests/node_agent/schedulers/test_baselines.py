"""What each baseline must do, and faults that Orchestra has shown in other stacks."""

import pytest

from node_agent.plugins.kinds import SCHEDULERS
from tests.support import emulate, events, line


def cells_of(node, slotframe):
    return {
        (c["slot"], c["tx"], c["neighbor"]) for c in node["cells"] if c["slotframe"] == slotframe
    }


@pytest.mark.system
@pytest.mark.parametrize("name", ["minimal", "msf", "alice", "ost", "a3", "static"])
def test_the_papers_network_forms_and_carries_replies(name):
    traffic = {"traffic.rate_ppm": 2, "traffic.reply": True, "duration_s": 120}
    if name == "msf":  # its EBs are so rare that a scan can take minutes for each hop
        traffic["warmup_s"] = 1500
    summary = emulate("paper", {"scheduler.name": name, **traffic})
    assert summary["joined"] == 14
    assert summary["pdr"] > 0.95 and summary["downward"]["pdr"] > 0.95


@pytest.mark.system
def test_minimal_forms_a_dense_network_without_jamming_its_cell():
    size = {"topology.rows": 6, "topology.columns": 6, "warmup_s": 700, "duration_s": 120}
    summary = emulate("grid", {"scheduler.name": "minimal", **size})
    assert summary["joined"] == 36 and summary["pdr"] > 0.9


@pytest.mark.parametrize("name", SCHEDULERS.built_in)
def test_a_pinned_parent_is_the_only_one(tmp_path, name):
    network = line(3, 20)  # node 3 hears the root
    network["nodes"][2]["parent"] = 2
    scenario = {
        "warmup_s": 400,
        "duration_s": 200,
        "topology": network,
        "scheduler": {"name": name},
        "traffic": {"rate_ppm": 6},
        "event": [{"at_s": 450, "action": "kill", "node": 2}],
    }
    pinned = emulate(scenario, out=tmp_path)["per_node"][2]
    parents = {e["parent"] for e in events(tmp_path, "parent_changed") if e["node"] == 3}
    assert parents == {2} and pinned["hops"] is None
    assert pinned["delivered"] in (4, 5)  # of the 5 made before the kill


@pytest.mark.parametrize(
    "scheduler",
    [
        {"name": "orchestra", "orchestra": {"mode": "sender"}},
        *({"name": name} for name in ("orchestra", "alice", "ost", "a3", "msf", "minimal")),
    ],
    ids=lambda scheduler: "-".join(scheduler) + "-" + scheduler["name"],
)
@pytest.mark.parametrize("node", [1, 2])
def test_traffic_returns_after_a_parent_reboots(tmp_path, scheduler, node):
    scenario = {
        "warmup_s": 400,
        "duration_s": 700,
        "topology": line(3),
        "scheduler": scheduler,
        "traffic": {"rate_ppm": 6, "reply": True},
        "event": [{"at_s": 450, "action": "reboot", "node": node}],
    }
    emulate(scenario, out=tmp_path)
    arrived = {e["packet"] for e in events(tmp_path, "packet_delivered")}
    assert {f"{origin}:{n}r" for origin in (2, 3) for n in range(60, 70)} <= arrived


@pytest.mark.system
@pytest.mark.parametrize("mode", ["receiver", "sender"])
def test_orchestra_sends_frames_between_siblings_in_the_common_cell(tmp_path, mode):
    star = line(10, 4)
    for node in star["nodes"][1:]:
        node["parent"] = 1
    scenario = {
        "warmup_s": 300,
        "duration_s": 3600,
        "topology": star,
        "scheduler": {"name": "orchestra", "orchestra": {"mode": mode}},
        "traffic": {"rate_ppm": 1},
    }
    summary = emulate(scenario, out=tmp_path)
    assert [node["parent"] for node in summary["per_node"]] == [None] + [1] * 9
    sent = [e for e in events(tmp_path, "tx") if e["t"] > 300]
    sideways = [e for e in sent if 1 not in (e["node"], e.get("to", 1))]
    assert {(e["kind"], e["cell"]) for e in sideways} == {("dio", "broadcast")}
    still_sending = {e["node"] for e in sideways if e["t"] > 3300 and e["outcome"] == "acked"}
    assert still_sending == set(range(2, 11))
    assert summary["pdr"] > 0.99 and summary["in_flight"] == 0  # nine share the root's one cell


@pytest.mark.parametrize("mode", ["receiver", "sender"])
def test_orchestra_keeps_every_use_of_a_slot_whose_hashes_collide(tmp_path, mode):
    """2, 19 and 36 are all 2 modulo 17. A dead node's route lasts 30 minutes."""
    nodes = [{"id": n, "x": 40 * at, "y": 0, "root": n == 2} for at, n in enumerate((2, 19, 36))]
    scenario = {
        "warmup_s": 400,
        "duration_s": 2300,
        "topology": {"nodes": nodes},
        "scheduler": {"name": "orchestra", "orchestra": {"mode": mode}},
        "traffic": {"rate_ppm": 2, "reply": True},
        "event": [{"at_s": 700, "action": "kill", "node": 36}],
    }
    middle = emulate(scenario, out=tmp_path)["per_node"][1]
    shown = [e for e in events(tmp_path, "schedule") if (e["node"], e["slotframe"]) == (19, 1)]
    before = [e for e in shown if e["t"] < 700][-1]
    kept = {(2, True, 2), (2, False, None if mode == "receiver" else 2)}
    gone = {(2, True, 36)} | (set() if mode == "receiver" else {(2, False, 36)})
    assert cells_of(before, 1) == kept | gone and cells_of(middle, 1) == kept
    arrived = {e["packet"] for e in events(tmp_path, "packet_delivered")}
    assert {f"36:{n}r" for n in range(9)} | {f"19:{n}r" for n in range(76)} <= arrived


@pytest.mark.parametrize("name", ["orchestra", "alice"])
def test_a_node_that_returns_to_its_parent_sends_the_dao_in_the_common_cell(tmp_path, name):
    """The parent has dropped the node's cell with its route."""
    link = {"action": "link", "from": 2, "to": 1, "directed": True}
    scenario = {"warmup_s": 200, "duration_s": 300, "topology": line(2)}
    scenario["event"] = [link | {"at_s": 220, "prr": 0.0}, link | {"at_s": 320, "prr": 1.0}]
    mode = {"scheduler.orchestra.mode": "sender"} if name == "orchestra" else {}
    emulate(scenario, {"scheduler.name": name, "traffic.rate_ppm": 30, **mode}, tmp_path)
    changes = [e for e in events(tmp_path, "parent_changed") if e["node"] == 2]
    assert [e["parent"] for e in changes] == [1, None, 1]
    daos = [e for e in events(tmp_path, "tx") if e["kind"] == "dao" and e["t"] > changes[-1]["t"]]
    assert daos[0]["cell"] == "broadcast"
