"""Faults that other 6TiSCH stacks show in use."""

import dataclasses
import re

import pytest

from node_agent.apps.traffic import TrafficSettings
from node_agent.mac.settings import TschSettings
from node_agent.net.settings import NetworkSettings
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.plugins.registry import Registry
from node_agent.rpl.settings import RplSettings
from orchestrator import load_scenario
from tests.invariants import assert_one_fate
from tests.support import digests, emulate, events, gt_tsch, line, placed

ROOT_RECOVERY_S = 600  # as docs/guides/faults.md promises


@pytest.mark.system
def test_the_run_says_why_a_node_never_joins(tmp_path):
    scenario = {"warmup_s": 100, "duration_s": 20}
    scenario["topology"] = placed((0, 0), (40, 0), (500, 0), (900, 0), (940, 0))
    load_scenario(scenario).save(tmp_path)
    result = gt_tsch("run", tmp_path / "scenario.toml", "--out", tmp_path)
    assert result.returncode == 0
    assert "2 of 5 nodes joined" in result.stdout
    assert "Node 3 is not joined (scanning): it is out of every other node's range" in result.stdout
    assert "Node 5 is not joined (scanning): it hears only node 4" in result.stdout


@pytest.mark.parametrize(("slots", "channels", "visited"), [(12, 16, 4), (32, 8, 1)])
def test_a_shared_factor_warns_and_every_node_finds_a_beacon(slots, channels, visited):
    scenario = {"warmup_s": 600, "duration_s": 10, "topology": line(3)}
    overrides = {
        "scheduler.gt-tsch.slotframe": slots,
        "tsch.hopping": list(range(11, 11 + channels)),
    }
    (warning,) = load_scenario(scenario, overrides).warnings
    assert f"only {visited} of the {channels} channels" in warning
    assert emulate(scenario, overrides)["joined"] == 3


@pytest.mark.system
@pytest.mark.parametrize("scheduler", ["gt-tsch", "orchestra"])
def test_a_node_does_not_keep_its_child_as_parent(scheduler, tmp_path):
    scenario = {"duration_s": 3600, "drain_s": 400, "topology": line(5), "radio": {"prr": 0.6}}
    summary = emulate(scenario, {"traffic.rate_ppm": 4, "scheduler.name": scheduler}, tmp_path)
    assert_one_fate(summary, tmp_path)
    assert events(tmp_path, "rank_error") and events(tmp_path, "local_repair")
    assert "hop_limit" not in summary["dropped"]
    wrong_since = {}
    for event in events(tmp_path, "parent_changed", "desynchronised"):
        since = wrong_since.pop(event["node"], event["t"])
        assert event["t"] - since < 120
        if event.get("parent") == event["node"] + 1:
            wrong_since[event["node"]] = event["t"]
    assert not wrong_since
    assert all(node["parent"] in (None, node["id"] - 1) for node in summary["per_node"])
    assert all(node["delivered"] > 0 for node in summary["per_node"][1:])


@pytest.mark.system
def test_a_stale_downward_route_goes_promptly(tmp_path):
    """Line 1-2-3-4. Node 3 moves next to the root, and stays in node 2's range."""
    scenario = {"warmup_s": 200, "duration_s": 1500, "traffic": {"rate_ppm": 3, "reply": True}}
    scenario["topology"] = placed((0, 0), (40, 0), (80, 0), (80, 45))
    scenario["event"] = [{"at_s": 250, "action": "move", "node": 3, "x": 40, "y": 28}]
    emulate(scenario, {"rpl.dio_doublings": 2}, tmp_path)
    log = events(tmp_path)
    (moved,) = (
        e["t"] for e in log if e["event"] == "parent_changed" and (e["node"], e["parent"]) == (3, 1)
    )
    removed = {e["target"]: e["t"] for e in log if e["event"] == "route_removed" and e["node"] == 2}
    assert removed.keys() == {3, 4} and max(removed.values()) < moved + 5
    later = [e for e in log if e["t"] > moved + 30]
    replies = [e for e in later if re.fullmatch(r"4:\d+r", e.get("packet", ""))]
    assert {e["node"] for e in replies if e["event"] == "packet_received"} == {3, 4}
    assert not [e for e in later if e["event"] in ("route_removed", "packet_dropped")]


@pytest.mark.system
@pytest.mark.parametrize("scheduler", ["gt-tsch", "orchestra"])
def test_a_full_queue_moves_to_the_new_parent(scheduler, tmp_path):
    scenario = {"warmup_s": 500, "duration_s": 200, "scheduler": {"name": scheduler}}
    # With the game's cells, each packet would run out of retries before the next one came.
    scenario["scheduler"]["gt-tsch"] = {"game": False}
    scenario["topology"] = placed((0, 0), (35, 25), (35, -25), (70, 0))
    scenario |= {"traffic": {"rate_ppm": 0}, "node": [{"id": 4, "rate_ppm": 120}]}
    scenario["scheduler"]["gt-tsch"] = {"game": False}  # spare cells would empty the queue first
    parent = emulate(scenario, {"duration_s": 50, "drain_s": 0})["per_node"][3]["parent"]
    scenario["event"] = [{"at_s": 550, "action": "kill", "node": parent}]
    summary = emulate(scenario, out=tmp_path)
    assert_one_fate(summary, tmp_path)
    assert summary["in_flight"] == 0 and summary["per_node"][3]["parent"] == 5 - parent
    log = [event for event in events(tmp_path) if event["node"] == 4 and event["t"] > 550]
    switched = next(e["t"] for e in log if e["event"] == "parent_changed")
    assert not [e for e in log if e.get("to") == parent and "packet" in e and e["t"] > switched]
    waiting = {e["packet"] for e in log if e["event"] == "packet_generated" and e["t"] < switched}
    assert any(e["event"] == "packet_sent" and e["packet"] in waiting for e in log)
    assert 0 < summary["faults"][0]["recovery_s"] < 120


@pytest.mark.system
@pytest.mark.parametrize("scheduler", ["gt-tsch", "orchestra", "msf"])
def test_after_the_root_reboots_routes_and_delivery_return(scheduler, tmp_path):
    scenario = {"warmup_s": 1200, "duration_s": 100 + ROOT_RECOVERY_S + 200, "topology": line(4)}
    scenario |= {"traffic": {"rate_ppm": 3, "reply": True}, "scheduler": {"name": scheduler}}
    scenario["event"] = [{"at_s": 1300, "action": "reboot", "node": 1}]
    summary = emulate(scenario, out=tmp_path)
    assert summary["faults"][0]["recovery_s"] < ROOT_RECOVERY_S
    assert events(tmp_path, "final_state")[0]["routes"] == 3
    log = [e for e in events(tmp_path) if e["t"] > 1300 + ROOT_RECOVERY_S]
    made = {e["packet"] for e in log if e["event"] == "packet_generated"}
    assert len(made) >= 54
    assert made <= {e["packet"] for e in log if e["event"] == "packet_delivered"}


def drifting_pair(folder, keepalive_s, learn=False):
    """75 ppm uses up the 900 µs margin in 12 s."""
    scenario = {"warmup_s": 1500, "duration_s": 1, "topology": line(2), "traffic": {"rate_ppm": 0}}
    scenario["tsch"] = {"hopping": [15], "guard_us": 1800, "eb_period_s": 100}
    scenario["tsch"] |= {"keepalive_s": keepalive_s, "learn_drift": learn}
    scenario |= {"node": [{"id": 2, "drift_ppm": 75}], "scheduler": {"name": "minimal"}}
    emulate(scenario, {"scheduler.minimal.slotframe": 7}, folder)
    return [event for event in events(folder) if event["node"] == 2]


@pytest.mark.parametrize("learn", [False, True])
def test_keepalives_within_the_margin_hold_a_drifting_node(learn, tmp_path):
    log = drifting_pair(tmp_path, 8, learn)
    assert [e["event"] for e in log if "synchronised" in e["event"]] == ["synchronised"]
    keepalives = sum(e.get("kind") == "keepalive" for e in log)
    assert keepalives < 60 if learn else keepalives > 120


def test_keepalives_past_the_margin_lose_it_and_it_rejoins(tmp_path):
    log = drifting_pair(tmp_path, 20)
    steps = [e for e in log if "synchronised" in e["event"]]
    assert [e["event"] for e in steps[:3]] == ["synchronised", "desynchronised", "synchronised"]
    assert steps[1]["cause"] == "time_source_silent"
    missed = [e for e in log if e.get("outcome") == "drift"]
    assert missed and all(abs(e["offset_us"]) > 900 for e in missed)


GAME = {"slotframe": 29, "broadcast": 5, "game": False, "alpha": 40, "beta": 9, "gamma": 0.1}
GAME |= {"zeta": 0.1, "period": 7}
OTHER_VALUES = {
    "tsch": {
        **{"slot_ms": 10, "hopping": [11, 12, 13, 14, 15], "eb_period_s": 3, "max_retries": 1},
        **{"guard_us": 3000, "queue": 4, "burst": 4, "keepalive_s": 1, "desync_s": 2.5},
        "learn_drift": False,
        "eb_content": "full",
        "min_be": 3,
        "max_be": 1,
        "ack_source": True,
        "scan_dwell_s": 0.1,
    },
    "rpl": {
        "dio_min_s": 8,
        "dio_doublings": 1,
        "dio_redundancy": 1,
        "mode": "non-storing",
        "objective": "of0",
        "instance": 30,
        "max_rank_increase": 16,
        "dao_targets": 1,
    },
    "network": {"pan_id": 0x81A5, "prefix": "2001:db8::/64", "lorh": True},
    "traffic": {
        "rate_ppm": 50,
        "payload_bytes": 300,
        "pattern": "poisson",
        "burst_size": 2,
        "reply": True,
        "port": 5678,
        "source_port": 8765,
    },
    "scheduler.gt-tsch": GAME | {"data_in_6p_cells": False},
    "scheduler.gt-tsch-plus": GAME | {"reserve_ppm": 100},
    "scheduler.orchestra": {
        "mode": "sender",
        "unicast": 7,
        "common": 13,
        "eb": 43,
        "channel_offsets": "contiki-ng-5.0",
    },
    "scheduler.alice": {"unicast": 7, "common": 13, "eb": 43},
    "scheduler.ost": {"unicast": 7, "common": 13, "eb": 43, "on_demand": False},
    "scheduler.a3": {"unicast": 24, "common": 13, "eb": 43, "zones": 2},
    "scheduler.msf": {"slotframe": 13},
    "scheduler.minimal": {"slotframe": 13, "thin_broadcasts": False},
}
SETTINGS = {
    "tsch": TschSettings,
    "rpl": RplSettings,
    "traffic": TrafficSettings,
    "network": NetworkSettings,
}


@pytest.mark.system
@pytest.mark.parametrize("table", OTHER_VALUES)
def test_every_key_has_an_effect(table, tmp_path):
    name = table.removeprefix("scheduler.") if "." in table else "gt-tsch"
    settings = SETTINGS.get(table) or Registry().get(SCHEDULERS, name).Settings
    assert OTHER_VALUES[table].keys() == {field.name for field in dataclasses.fields(settings)}
    scenario = {"warmup_s": 200, "duration_s": 60, "drain_s": 0, "topology": line(3)}
    scenario |= {"radio": {"prr": 0.8}, "tsch": {"keepalive_s": 2}, "scheduler": {"name": name}}
    scenario |= {"traffic": {"rate_ppm": 100, "pattern": "burst"}}
    if name.startswith("gt-tsch"):  # the game asks for more than l_min only when cells are cheap
        scenario["scheduler"][name] = {"alpha": 24}
    if table == "rpl":  # node 2 then has two targets to announce at once
        scenario["event"] = [{"at_s": 100, "action": "reboot", "node": 1}]

    def frames(key, overrides):
        emulate(scenario, overrides, tmp_path / key)
        return digests(tmp_path / key)

    usual = frames("usual", {})
    unheeded = [
        key
        for key, value in OTHER_VALUES[table].items()
        if frames(key, {f"{table}.{key}": value}) == usual
    ]
    assert unheeded == []
