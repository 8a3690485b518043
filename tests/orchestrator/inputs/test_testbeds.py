"""Positions as Mercator and IoT-LAB publish them."""

import json
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.radio import build_medium
from orchestrator.errors import InputError
from orchestrator.inputs.sheets import read_nodes
from orchestrator.scenario import load_scenario
from orchestrator.scenario.importing import convert
from tests.orchestrator.inputs.forms import JSON_FORMS, edited
from tests.orchestrator.inputs.samples import HEADED, HEADER, source
from tests.support import case

A, B, C = (f"14-15-92-00-12-91-b2-0{n}" for n in "abc")
BY_MAC = f"mac,x,y,z\n{C},40.25,1200,1\n{A},0,-2.5,1\n"


def node(name, x=1.5, y=2, **more):
    return {"network_address": f"{name}.iot-lab.info", "x": x, "y": y, "z": "0.5", **more}


LISTED = {"items": [node("m3-12.lille", mac=A), node("m3-3.lille", "-4.25", "8")]}


def places(sheet):
    return {row["id"]: (row["x"], row["y"]) for _, row in sheet.rows}


def nodes(scenario):
    return [(node.id, node.x, node.y, node.root) for node in scenario.nodes]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("positions-by-mac.csv", [(1, 0, 0, True), (2, 20, 0, False)]),
        ("testbed-nodes.json", [(1, 1, 2, True)]),
    ],
)
def test_a_list_is_named_in_a_scenario_saved_with_it_or_imported(tmp_path, name, expected):
    scenario = load_scenario({"topology": {"nodes": case(name)}})
    assert nodes(scenario) == expected
    scenario.save(tmp_path)
    assert nodes(load_scenario(tmp_path / "scenario.toml")) == expected
    assert nodes(load_scenario(tomllib.loads(convert(case(name), (), None)[0]))) == expected


@pytest.mark.parametrize(
    "choice", [{"topology.roots": [2]}, {"node": [{"id": 2, "root": True}]}], ids=str
)
def test_a_chosen_root_replaces_the_lowest_id(choice):
    scenario = load_scenario({"topology": {"nodes": case("positions-by-mac.csv")}}, choice)
    assert [node.id for node in scenario.nodes if node.root] == [2]


@pytest.mark.parametrize("form", HEADED)
def test_ids_follow_the_order_of_addresses_however_the_table_was_saved(form):
    sheet = read_nodes(source(HEADED[form](BY_MAC)))
    assert places(sheet) == {1: (0, -2.5), 2: (40.25, 1200)}
    assert [row["eui64"] for _, row in sheet.rows] == [C.replace("-", ":"), A.replace("-", ":")]


def test_a_table_with_ids_keeps_them_whatever_else_it_has():
    sheet = read_nodes(source(f"id,mac,x,y,eui64\n7,none,1,2,{A}\n"))
    assert sheet.rows == [(2, {"id": 7, "x": 1, "y": 2, "eui64": A.replace("-", ":")})]
    assert places(read_nodes(source("hostname,x,y\nm3-9.lille,1,2\n"))) == {9: (1, 2)}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_a_hosts_number_is_its_id_however_the_json_was_saved(form):
    data = JSON_FORMS[form](json.dumps(LISTED, indent=1))
    assert places(read_nodes(source(data))) == {12: (1.5, 2), 3: (-4.25, 8)}


def test_mercators_extracts_other_boards_and_nodes_without_a_place():
    lille = [*LISTED["items"], node("a8-3.lille", z="3"), node("m3-4.lille", "null", " ")]
    by_site = [{"location": "lille", "nodes": lille}, {"nodes": [node("m3-3.lyon")]}]
    for document, site in ((lille, None), (by_site, "Lille")):
        sheet = read_nodes(source(json.dumps(document)), site)
        assert sorted(places(sheet)) == [3, 12, 1003]
        notes = "\n".join(sheet.warnings)
        assert all(words in notes for words in ("a8-1 is 1001", "x and y: m3-4", "heights"))


def test_positions_find_their_nodes_in_a_trace_by_address(tmp_path):
    (tmp_path / "n.csv").write_text(f"mac,x,y\n{A},1,0\n{B},2,0\n{C},3,0\n")
    rows = f"2020-01-01,{B},{C},,-70,0.5\n2020-01-01,{C},{B},,-70,1\n"
    (tmp_path / "t.k7").write_text(HEADER + rows)
    radio = {"model": "trace", "trace": tmp_path / "t.k7"}
    scenario = load_scenario({"topology": {"nodes": tmp_path / "n.csv"}, "radio": radio})
    assert nodes(scenario) == [(1, 2, 0, True), (2, 3, 0, False)]
    assert scenario.nodes[0].eui64.hex("-") == B
    assert build_medium(scenario.radio_spec()).prr(1, 2) == 0.5


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (f"mac,x,y\n{A},0,0\n{A.upper()},1,1\n", "line 3: this node is listed twice"),
        ("mac,x,y\n14-15,0,0\n", "line 2: mac must be eight bytes"),
        ([node("m3-1.lille"), node("m3-1.lyon")], "several sites, each with its own origin: lille"),
        ([node("m3-1.lille", x="n/a")], 'items[0].x must be a number, not "n/a"'),
        ([node("m3-1.lille", x=1e9)], "items[0].x must be at most 1e+07"),
        ([node("m3-1.lille", x=None)], "no node with x and y"),
        ([node("gateway")], "items[0].network_address must be like m3-1.lille"),
        ([node("m3-1.lille")] * 10_001, "more than the limit of 10000 nodes"),
        ({"NODE_TYPES": []}, "not a list of IoT-LAB's nodes"),
        ('{"items":\n[}', "line 2: not valid JSON"),
        ('{"items":' + "[" * 10**5, "nested deeper than the limit of 32"),
        ('{"items":' + "1" * 5000 + "}", "too many digits"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_nodes(source(data if isinstance(data, str) else json.dumps(data)))


METRES = st.integers(-(10**6), 10**6).map(lambda cm: cm / 100)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.dictionaries(st.integers(1, 60_000), st.tuples(METRES, METRES), min_size=1))
def test_any_places_come_back_from_either_format(given_places):
    listed = [node(f"m3-{n}.lille", str(x), str(y)) for n, (x, y) in given_places.items()]
    assert places(read_nodes(source(json.dumps({"items": listed})))) == given_places
    rows = "".join(f"{n.to_bytes(8).hex('-')},{x},{y}\n" for n, (x, y) in given_places.items())
    in_order = [place for _, place in sorted(given_places.items())]
    assert places(read_nodes(source("mac,x,y\n" + rows))) == dict(enumerate(in_order, 1))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(edited(LISTED))
def test_any_edit_gives_places_or_one_printable_line(text):
    try:
        assert places(read_nodes(source(text)))
    except InputError as error:
        assert str(error).isprintable()


def test_an_address_does_not_stand_in_for_an_id_that_is_beside_it(tmp_path):
    """Between spaces, one heading in two makes a title, whatever the other word is."""
    path = tmp_path / "nodes.csv"
    path.write_text("id mac\n1 02-00-00-00-00-00-00-09\n")
    with pytest.raises(InputError, match="no header row names id"):
        load_scenario({"topology": {"nodes": str(path)}})
