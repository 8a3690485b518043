"""Networks settle: in a crowd, after an outage, and on a slow schedule."""

from itertools import pairwise

import pytest

import orchestrator
from tests import soak
from tests.invariants import loops
from tests.support import case, emulate, events, line


@pytest.mark.system
@pytest.mark.parametrize("changes", [{}, {"tsch.slot_ms": 40, "topology.rows": 4}], ids=str)
def test_a_crowded_room_settles_and_delivers(changes, tmp_path):
    summary = emulate(case("crowded-room.toml"), changes, tmp_path)
    assert summary["joined"] == summary["nodes"] and summary["pdr"] >= 0.99
    late = [event for event in events(tmp_path, "parent_changed") if event["t"] > 900]
    assert len(late) <= summary["nodes"] / 10


@pytest.mark.system
def test_a_lossy_room_of_105_nodes_on_four_channels_settles(tmp_path):
    assert len(soak.trial(57, "gt-tsch-plus", soak.MOST_NODES).reachable) > 100
    assert soak.check(57, "gt-tsch-plus", tmp_path) == "settled"


@pytest.mark.parametrize("seed", [46, 160, 164])
def test_a_lost_frame_sets_off_no_round_of_moves_among_lossy_links(seed, tmp_path):
    assert soak.check(seed, "gt-tsch-plus", tmp_path) == "settled"


def first_deliveries_after(folder, instant):
    """By origin, when the first packet that was made after `instant` arrived."""
    made = {e["packet"] for e in events(folder, "packet_generated") if e["born"] > instant}
    arrivals = [e for e in events(folder, "packet_delivered") if e["packet"] in made]
    return {int(e["packet"].split(":")[0]): e["t"] for e in reversed(arrivals)}


def test_traffic_resumes_within_30_s_of_a_links_return(tmp_path):
    emulate(case("short-outage.toml"), {"duration_s": 150}, tmp_path)
    assert events(tmp_path, "local_repair")
    assert first_deliveries_after(tmp_path, 280)[2] < 280 + 30


@pytest.mark.parametrize("name", ["gt-tsch", "gt-tsch-plus"])
@pytest.mark.parametrize(("outage_s", "upper"), [(10, 2), (30, 1), (60, 2), (100, 1)])
def test_a_line_delivers_within_60_s_of_an_outages_end(name, outage_s, upper, tmp_path):
    link, back = {"action": "link", "from": upper, "to": upper + 1}, 150 + outage_s
    scenario = {
        "warmup_s": 130,
        "duration_s": outage_s + 80,
        "drain_s": 0,
        "topology": line(3),
        "scheduler": {"name": name},
        "event": [link | {"at_s": 150, "prr": 0}, link | {"at_s": back, "prr": 1}],
    }
    emulate(scenario, out=tmp_path)
    assert first_deliveries_after(tmp_path, back).keys() == {2, 3}


@pytest.mark.system
@pytest.mark.parametrize("name", ["msf", "gt-tsch", "gt-tsch-plus", "orchestra", "minimal"])
def test_with_slots_of_a_second_a_node_joins_once_and_stays(name, tmp_path):
    summary = emulate(case("long-slots.toml"), {"scheduler.name": name}, tmp_path)
    assert (summary["joined"], summary["pdr"]) == (2, 1)
    assert not events(tmp_path, "desynchronised")


def test_with_a_slotframe_of_a_minute_a_node_joins_once_and_stays(tmp_path):
    changes = {"tsch.slot_ms": 15, "scheduler.msf.slotframe": 4001}
    summary = emulate(case("long-slots.toml"), changes, tmp_path)
    assert (summary["joined"], summary["pdr"]) == (2, 1)
    assert not events(tmp_path, "desynchronised")


def test_default_waits_grow_with_the_slot_and_those_that_are_set_do_not():
    slow = orchestrator.load_scenario("chains", {"tsch.slot_ms": 60})
    assert (slow.tsch.keepalive_s, slow.tsch.desync_s, slow.rpl.dio_min_s) == (48, 480, 16)
    chosen = orchestrator.load_scenario("chains", {"tsch.slot_ms": 60, "tsch.desync_s": 40})
    assert (chosen.tsch.keepalive_s, chosen.tsch.desync_s) == (20, 40)


def test_a_network_that_is_cut_off_from_its_root_forms_few_loops_and_leaves_them(tmp_path):
    """Fewer than half of its 12 live nodes close one, and none outlasts the wait of 20 s."""
    changes = {"scheduler.name": "orchestra", "duration_s": 550}
    summary = emulate(case("three-kills.toml"), changes, tmp_path)
    lasted = loops(tmp_path)
    assert len(lasted) < 6 and max(lasted, default=0) < 20
    assert summary["joined"] == 1


def test_the_backoff_exponent_stays_within_its_settings(tmp_path):
    """With both at 2, a retry in the minimal cell comes 1 to 4 slotframes of 7 slots later."""
    scenario = {"warmup_s": 60, "duration_s": 100, "topology": line(2), "radio": {"prr": 0.5}}
    changes = {"scheduler.name": "minimal", "tsch.min_be": 2, "tsch.max_be": 2}
    emulate(scenario, changes, tmp_path)
    sent = [e for e in events(tmp_path, "tx") if e["node"] == 2 and e["kind"] != "ack"]
    gaps = {
        (second["asn"] - first["asn"]) / 7
        for first, second in pairwise(sent)
        if first.get("packet") and first.get("packet") == second.get("packet")
    }
    assert gaps == {1, 2, 3, 4}
