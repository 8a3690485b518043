"""The keys that place nodes and shape the air: each one changes something."""

import pytest

from channel_broker.radio import build_medium
from orchestrator.scenario import load_scenario
from orchestrator.scenario.tables import VARIANTS, MobilityTable, Radio, Topology

FILES = {
    "a.k7": "datetime,src,dst,channel,mean_rssi,pdr\n"
    "2020-01-01T00:00:00,0,1,,-60,1\n2020-01-01T00:00:00,0,2,,-60,1\n"
    "2020-01-01T00:00:00,2,1,,-70,1\n2020-01-01T00:00:50,0,1,,-60,0.5\n",
    "b.k7": "datetime,src,dst,channel,mean_rssi,pdr\n2020-01-01,0,1,,-9,1\n2020-01-01,1,2,,-9,1\n",
    "a.csv": "from,to,prr,rssi\n1,2,1,-60\n3,2,1,-70\n",
    "b.csv": "from,to,prr\n1,2,0.5\n",
    "a.dat": "0 0 1 1\n0 15 2 2\n0 40 3 3\n",
    "a.movements": "0 0 0 100 50 50\n",
    "b.dat": "0 0 5 5\n",
}
NODES = [{"id": 1, "x": 0, "y": 0}, {"id": 2, "x": 5, "y": 0}, {"id": 3, "x": 35, "y": 0}]
NEEDED = {
    "explicit": {"nodes": NODES},
    "links": {"links": "a.csv"},
    "trace": {"trace": "a.k7"},
    "file": {"file": "a.dat"},
}
OTHER_VALUES = {
    "topology": {"nodes": NODES[:2], "count": 4, "chains": 3, "hops": 2, "rows": 2, "columns": 2}
    | {"spacing_m": 20, "width_m": 50, "height_m": 50, "seed": 7}
    | {"min_neighbors": 2, "min_prr": 0.9},
    "radio": {"range_m": 110, "interference_m": 0, "prr": 0.5, "edge_ratio": 0.5, "exponent": 2}
    | {"sensitivity_dbm": -95, "inflection_dbm": -80, "sigma_db": 1}
    | {"reference_loss_db": 60, "shadowing_db": 4, "noise_dbm": -80}
    | {"walls": [{"from": [2, -1], "to": [2, 1], "loss_db": 6}]}
    | {"capture_db": 99, "links": "b.csv", "trace": "b.k7", "trace_start_s": 50}
    | {"missing_rows": "unchanged", "mirror": True, "strict_edges": True, "constant_loss": True}
    | {"draw": "frame"},
    "mobility": {"nodes": [2], "area_m": [0, 0, 9, 9], "min_speed_mps": 1, "max_speed_mps": 9}
    | {"pause_s": 1, "step_s": 7, "start_s": 20, "stop_s": 20, "file": "b.dat", "repeat": False},
}
CASES = [
    (table, VARIANTS[kind].selector, choice, key)
    for table, kind in (("topology", Topology), ("radio", Radio), ("mobility", MobilityTable))
    for choice, keys in VARIANTS[kind].reads.items()
    for key in keys
    if key != "adjacent_rejection_db"  # which takes two channels: see test_sinr.py
]


def observe(table, keys):
    values = {"topology": {"nodes": NODES}, table: keys}
    if keys.get("model") == "disk":
        values["node"] = [{"id": 3, "x": 105, "y": 0}]  # at the edge of where it interferes
    if keys.get("kind") == "random":
        values["radio"] = {"edge_ratio": 0.5, "range_m": 40}  # so that links differ in quality
    scenario = load_scenario(values, {"topology.roots": [1]}, load_code=False)
    air, ids = build_medium(scenario.radio_spec()), [node.id for node in scenario.nodes]
    seen = []
    for second in range(0, 100, 10):
        air.advance(second * 1_000_000)
        seen += [(air.position(node), air.prr(1, node), air.prr(node, 1)) for node in ids]
        if audible := [node for node in ids if 2 in air.reach(node, 17)]:
            got = air.resolve(2, 17, audible, set(ids) - {2})
            seen.append((got.sender, got.rssi, got.cause, got.involved))
    return seen


@pytest.mark.parametrize(("table", "selector", "choice", "key"), CASES)
def test_each_key_has_an_effect(tmp_path, monkeypatch, table, selector, choice, key):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    keys = {selector: choice, **NEEDED.get(choice, {})}
    if (choice, key) == ("file", "step_s"):
        keys["file"] = "a.movements"  # in Cooja's files, nodes jump
    if key == "constant_loss":
        keys["edge_ratio"] = 0.5
    assert observe(table, keys) == observe(table, keys)
    assert observe(table, keys) != observe(table, {**keys, key: OTHER_VALUES[table][key]})
