"""How gt-tsch-plus changes parents: for a better tree, and round one that has gone."""

from collections import Counter

import pytest

from node_agent.schedulers.gt_tsch.formats import Call, Channels, Standing
from node_agent.wire import UnknownOption
from tests.support import emulate, events

PLUS = {"scheduler.name": "gt-tsch-plus"}


def network(*places, **keys):
    """A root at the origin, and nodes from 2 on at these places."""
    nodes = [{"id": n, "x": x, "y": y} for n, (x, y) in enumerate(places, 2)]
    return {"topology": {"nodes": [{"id": 1, "x": 0, "y": 0, "root": True}, *nodes]}, **keys}


def diamond(*faults, rate_ppm=30):
    """Node 4 reaches the root through 2, since 3 is off until it has joined. 5 is behind 4."""
    late = [{"at_s": 0, "action": "kill", "node": 3}, {"at_s": 120, "action": "reboot", "node": 3}]
    times = {"warmup_s": 290, "duration_s": 60, "traffic": {"rate_ppm": rate_ppm}}
    return network((30, 10), (30, -10), (60, 0), (100, 0), event=[*late, *faults], **times)


def moves(folder, node, since):
    return [e for e in events(folder, "parent_changed") if e["node"] == node and e["t"] > since]


def test_the_standing_and_the_call_have_the_documented_bytes():
    ie = Channels(2, 5).to_ie(3, Standing(384, 1.5))
    assert ie.content == bytes.fromhex("02 05 03 8001 6000")
    assert (Channels.from_ies([ie]), Standing.from_ies([ie])) == ((2, 5), (384, 1.5))
    assert Standing.from_ies([Channels(2, 5).to_ie(3)]) is None
    assert Call(384).to_option() == UnknownOption(0xF2, bytes.fromhex("0180"))
    assert Call.from_options([UnknownOption(0xF2, b"\1")]) is None


@pytest.mark.parametrize(
    "fault", [{"action": "kill"}, {"action": "move", "x": 0, "y": 40}], ids=["dies", "leaves"]
)
def test_when_a_parent_is_gone_its_child_has_another_before_its_queue_fills(fault, tmp_path):
    """Node 4 gets a packet a second, and has buffers for seven."""
    summary = emulate(diamond({"at_s": 300, "node": 2, **fault}), PLUS, tmp_path)
    (move,) = moves(tmp_path, 4, 290)
    assert (move["old"], move["parent"]) == (2, 3) and move["t"] < 300 + 7
    assert all(node["delivered"] == node["generated"] == 30 for node in summary["per_node"][2:])


def test_a_parent_that_is_back_in_time_is_kept_and_gets_the_packets_that_waited(tmp_path):
    """With no other to go to, a packet outlasts its five attempts."""
    link = {"action": "link", "from": 4, "to": 5}
    outage = link | {"at_s": 300, "prr": 0}, link | {"at_s": 308, "prr": 1}
    summary = emulate(diamond(*outage), PLUS, tmp_path)
    assert [e["node"] for e in events(tmp_path, "gt_call") if e["t"] > 300][:1] == [5]
    assert summary["pdr"] == 1 and not moves(tmp_path, 5, 290)


def test_a_call_goes_out_though_packets_have_filled_every_buffer(tmp_path):
    emulate(diamond({"at_s": 300, "action": "kill", "node": 2}, rate_ppm=600), PLUS, tmp_path)
    assert moves(tmp_path, 4, 300)[0]["t"] < 300 + 10


def test_a_link_that_its_signal_makes_look_poor_is_measured_and_saves_a_hop(tmp_path):
    """At 48 m the first guess of the ETX is 3, and two hops of 24 m cost 2."""
    summary = emulate(network((24, 0), (48, 0), warmup_s=200, duration_s=1), PLUS, tmp_path)
    assert [node["hops"] for node in summary["per_node"]] == [0, 1, 1]


def test_nodes_leave_a_heavy_branch_for_a_light_one_and_then_stay(tmp_path):
    """Eight leaves hear both relays, but join while one is off. At rest, x + 2 >= 0.75 (9 - x)."""
    leaves = [(55 + 2 * (n % 2), 3 * n - 10) for n in range(8)]
    late = [{"at_s": 0, "action": "kill", "node": 3}, {"at_s": 150, "action": "reboot", "node": 3}]
    scenario = network((30, 5), (30, -5), *leaves, event=late, warmup_s=1200, duration_s=1)
    summary = emulate(scenario, PLUS | {"scheduler.gt-tsch-plus.reserve_ppm": 30}, tmp_path)
    children = Counter(node["parent"] for node in summary["per_node"][3:])
    assert children[2] >= 3 and children[3] >= 3
    assert "lighter" in {event["reason"] for event in events(tmp_path, "gt_move")}
    assert not [event for event in events(tmp_path, "parent_changed") if event["t"] > 900]
