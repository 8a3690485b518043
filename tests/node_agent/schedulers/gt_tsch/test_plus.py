import math

import pytest

from node_agent import wire
from tests.invariants import unmatched_cells
from tests.support import emulate, events, line

PLUS = {"scheduler.name": "gt-tsch-plus"}


def data_cells(node):
    return [cell for cell in node["cells"] if cell["kind"] == "data" and cell["tx"]]


@pytest.mark.system
def test_a_root_takes_more_children_than_it_has_channels():
    ring = [(20 * math.cos(n / 2), 20 * math.sin(n / 2)) for n in range(12)]
    nodes = [{"id": n, "x": x, "y": y, "parent": 1} for n, (x, y) in enumerate(ring, 2)]
    scenario = {"warmup_s": 200, "duration_s": 600, "drain_s": 10, "traffic": {"rate_ppm": 1}}
    scenario["topology"] = {"nodes": [{"id": 1, "x": 0, "y": 0, "root": True}, *nodes]}
    summary = emulate(scenario, PLUS)
    assert (summary["joined"], summary["pdr"], summary["limits"]) == (13, 1, [])


def test_with_no_reserve_a_light_sender_holds_no_cell():
    scenario = {"warmup_s": 200, "duration_s": 300, "topology": line(2), "traffic": {"rate_ppm": 1}}
    summary = emulate(scenario, PLUS | {"scheduler.gt-tsch-plus.reserve_ppm": 0})
    assert summary["pdr"] == 1 and not data_cells(summary["per_node"][1])


def test_cells_hop_over_the_whole_sequence(tmp_path):
    emulate({"warmup_s": 100, "duration_s": 100, "topology": line(2)}, PLUS, tmp_path)
    sent = [e for e in events(tmp_path, "tx") if e["kind"] == "data"]
    assert len({e["channel"] for e in sent}) == 8


@pytest.mark.system
def test_cells_that_collide_are_moved(tmp_path):
    """Four pairs disturb but cannot hear one another, and have three channels between them."""
    nodes = [
        {"id": 2 * pair + end + 1, "x": 60 * pair, "y": 10 * end, "root": end == 0}
        for pair in range(4)
        for end in (0, 1)
    ]
    scenario = {"warmup_s": 100, "duration_s": 200, "drain_s": 0, "topology": {"nodes": nodes}}
    scenario |= {"radio": {"interference_m": 300}, "traffic": {"rate_ppm": 300}}
    summary = emulate(scenario, PLUS | {"tsch.hopping": [11, 15, 20, 25]}, tmp_path)
    log = events(tmp_path, "tx", "sixp_transaction")
    assert any(e.get("command") == 3 and e["cells"] for e in log)
    collided = [e["t"] for e in log if e.get("cell") == "data" and e["outcome"] == "collision"]
    assert sum(t > 270 for t in collided) < sum(t < 130 for t in collided) / 2
    assert summary["pdr"] > 0.98


@pytest.mark.system
def test_the_grid_delivers_with_five_in_six_of_the_roots_cells_in_use():
    """99 nodes at 30 packets a minute send 34.9 in a slotframe, which has 42 slots for data."""
    summary = emulate("grid", {"traffic.rate_ppm": 30, "warmup_s": 900, "duration_s": 200})
    assert summary["joined"] == 100
    assert summary["pdr"] >= 0.99
    assert len(unmatched_cells(summary)) <= 4  # those of transactions under way at the end


def test_a_node_never_sends_in_a_slot_where_it_listens_for_anyone(tmp_path):
    """With 6 such slots, some neighbours' autonomous cells must coincide."""
    scenario = {"warmup_s": 200, "duration_s": 20, "topology": line(6), "traffic": {"rate_ppm": 3}}
    summary = emulate(scenario, PLUS | {"scheduler.gt-tsch-plus.slotframe": 7}, tmp_path)
    listens = {
        node["id"]: {cell["slot"] for cell in node["cells"] if cell["kind"] == "autonomous"}
        for node in summary["per_node"]
    }
    assert any(listens[n] & listens[n + 1] for n in range(1, 6))
    sent = [event for event in events(tmp_path, "tx") if event["cell"] == "autonomous"]
    assert sent and not [e for e in sent if e["asn"] % 7 in listens[e["node"]]]
    assert summary["joined"] == 6


def test_a_relay_listens_just_before_it_sends_so_only_the_first_hop_waits():
    """The last node has two cells in 47 slots, and so waits 12 or so. Unaligned, so would each."""
    scenario = {"warmup_s": 400, "duration_s": 300, "topology": line(5)}
    summary = emulate(scenario | {"traffic": {"rate_ppm": 5}}, PLUS)
    for relay in summary["per_node"][1:-1]:
        sends = [cell["slot"] for cell in data_cells(relay)]
        listens = [cell["slot"] for cell in relay["cells"] if cell["kind"] == "data" and cell["rx"]]
        waits = [min((tx - rx) % 47 for tx in sends) for rx in listens]
        assert listens and sum(waits) / len(waits) <= 3
    assert summary["per_node"][-1]["delay_ms"] < (15 + 3 * 3) * 15


@pytest.mark.parametrize(("reserve_ppm", "loses"), [(10, False), (0, True)])
def test_the_reserve_outlasts_light_traffic_and_carries_a_jump(reserve_ppm, loses):
    """Five nodes at 60 a minute make 3.5 in a slotframe: over the two autonomous cells."""
    scenario = {"warmup_s": 300, "duration_s": 430, "topology": line(6), "traffic": {"rate_ppm": 1}}
    scenario["event"] = [{"at_s": 700, "action": "rate", "rate_ppm": 60}]
    summary = emulate(scenario, PLUS | {"scheduler.gt-tsch-plus.reserve_ppm": reserve_ppm})
    assert bool(summary["dropped"]) == loses


def test_a_root_shares_all_its_slots_by_its_childrens_loads():
    """Of 17 slots, 14 are for data. The loads are 2.55, 2.55 and 5.1 packets a slotframe."""
    nodes = [{"id": n, "x": 10 * (n - 1), "y": 0, "parent": 1} for n in (2, 3, 4)]
    scenario = {"warmup_s": 100, "duration_s": 100, "drain_s": 0, "traffic": {"rate_ppm": 600}}
    scenario["topology"] = {"nodes": [{"id": 1, "x": 0, "y": 0, "root": True}, *nodes]}
    scenario["event"] = [{"at_s": 130, "action": "rate", "node": 4, "rate_ppm": 1200}]
    summary = emulate(scenario, PLUS | {"scheduler.gt-tsch-plus.slotframe": 17})
    held = [len(data_cells(node)) for node in summary["per_node"][1:]]
    assert sum(held) == 14 and min(held) >= 3 and held[2] >= 6


def test_a_node_that_has_no_channel_yet_offers_no_cells(tsch_network):
    """A stranger takes one cell and says that it needs five."""
    net = tsch_network(2, PLUS, scripted={9: (60, 0)})
    net.drop(kind="dio")
    net.run_until(lambda: net.events("synchronised", node=2))
    cells = tuple((slot, 1) for slot in range(1, 9))
    add = wire.SixpRequest(wire.Command.ADD, 0xF1, 0, 0x0502, wire.CELL_TX, 1, cells)
    assert net.scripted[9].send(add, to=2).acked
    net.run(10)
    sent = net.frames(kind="sixp", sender=2, to=9)
    assert sent and all(isinstance(frame.sixp, wire.SixpResponse) for frame in sent)
