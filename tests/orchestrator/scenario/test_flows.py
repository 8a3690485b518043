"""`[[flow]]`: who sends to whom, the file of times, and what is refused."""

import gzip

import pytest
import tomli_w

from orchestrator import InputError, load_scenario
from orchestrator.inputs import limits
from tests.manual import blocks, manual_page
from tests.support import line

BASE = {"warmup_s": 100, "duration_s": 60, "topology": line(4)}


def plans(*flows, **more):
    """Each node's part in the first flow."""
    scenario = load_scenario(BASE | more, {"flow": [{"name": "a"} | flow for flow in flows]})
    return {node.id: scenario.node_settings(node.id)["flows"][0] for node in scenario.nodes}


def sent(key, flow, **more):
    return {node: list(plan[key]) for node, plan in plans(flow, **more).items() if plan[key]}


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ({}, {2: [0], 3: [0], 4: [0]}),  # 0 is the node's own root
        ({"from": "root", "to": "all"}, {1: [2, 3, 4]}),
        ({"from": [4, 2, 4], "to": [2, 1]}, {2: [1], 4: [1, 2]}),
        ({"to": "all"}, {2: [3, 4], 3: [2, 4], 4: [2, 3]}),
    ],
)
def test_each_source_has_each_destination_but_itself(ends, expected):
    assert sent("destinations", ends) == expected


def test_of_several_roots_the_nearest_sends():
    more = {"node": [{"id": 4, "root": True}]}
    assert sent("destinations", {"from": "root", "to": "all"}, **more) == {1: [2], 4: [3]}


def test_all_leaves_out_other_stacks_and_naming_one_is_refused():
    more = {"node": [{"id": 3, "external": True}]}
    assert sent("destinations", {"to": "all"}, **more) == {2: [4], 4: [2]}
    with pytest.raises(InputError, match=r"flow\[0\].to: node 3 is external, so it can forward"):
        plans({"to": 3}, **more)


def test_a_default_port_is_one_that_nothing_else_has():
    more = {"traffic": {"port": 61618}}
    assert (
        plans({}, {"name": "b", "port": 61619}, **more)[2]["traffic"]["settings"]["port"] == 61620
    )


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ([{"name": "a:b"}], "flow[0].name must be a letter, then"),
        ([{"name": "traffic"}], "kept for the packets of [traffic]"),
        ([{}, {}], 'flow[1].name: two flows are called "a"'),
        ([{"from": "host"}], 'flow[0].from must be an id, a list of ids, "root" or "all"'),
        ([{"to": "hosts"}], 'flow[0].to must be an id, a list of ids, "root", "host" or "all"'),
        ([{"to": "host", "reply": True}], "flow[0].reply cannot be asked of the host"),
        ([{"from": "everyone"}], 'flow[0].from must be an id, a list of ids, "root" or "all"'),
        ([{"to": []}], "flow[0].to must be an id"),
        ([{"to": 1.5}], "flow[0].to must be a whole number or a list or a string, not 1.5"),
        ([{"from": [2, 9]}], "flow[0].from: there is no node 9"),
        ([{"from": 2, "to": 2}], "leave no node with another to send to"),
        ([{"from": "root"}], "leave no node with another to send to"),
        ([{"deadline_ms": 0}], "flow[0].deadline_ms must be from"),
        ([{"payload_bytes": 3}], "flow[0].payload_bytes must be from 4 to 1224"),
        ([{"to": "all", "rate_ppm": 40_000}], "to each of 2 nodes, is above the limit"),
        ([{"burst_size": 3}], 'flow[0].burst_size has no effect unless pattern is "burst"'),
        ([{"file": "t.csv", "rate_ppm": 1}], "flow[0].rate_ppm has no effect beside file"),
        ([{"file": "absent.csv"}], "flow[0].file: cannot read absent.csv"),
        ([{"port": 61616}], "flow[0].port 61616 is in use"),
        ([{"port": 7}, {"name": "b", "port": 7}], "flow[1].port 7 is in use"),
        ([{"port": 7, "source_port": 7, "reply": True}], "cannot take the replies"),
        ([{"dedline_ms": 5}], "the nearest is flow[0].deadline_ms"),
        ([{"name": f"f{n}"} for n in range(101)], "more than the limit of 100 flows"),
    ],
)
def test_a_fault_is_named(flows, words):
    with pytest.raises(InputError) as error:
        plans(*flows)
    assert words in str(error.value)


def listed(tmp_path, data, **keys):
    (file := tmp_path / "times.csv").write_bytes(data)
    return sent("packets", {"file": str(file), "from": 2, "to": 3} | keys)


@pytest.mark.parametrize(
    "data",
    [
        b"time_s\n1.5\n20\n",
        b"20\r\n\r\n1.5",
        b"# seconds\n1.500000e+00\n2.000000e+01\n",
        b"# time\n1.5\n20\n",
        b"Alarms;\n\nTime (s);Source\n1,5;2\n20;\n",
        "t\tdst\n1.5\t3\n20\t3\n".encode("utf-16"),
        gzip.compress(b'"time_s","note"\n"1.5","a"\n"20","b"\n', mtime=0),
    ],
)
def test_times_are_read_however_they_were_saved(tmp_path, data):
    assert listed(tmp_path, data) == {2: [(101.5, 3, 20), (120, 3, 20)]}


def test_the_manual_s_file_fills_its_gaps_from_the_flow(tmp_path):
    (file := tmp_path / "times.csv").write_text(blocks(manual_page("flows.md"), "csv")[0])
    flow = {"file": str(file), "from": [2, 4], "to": 3, "payload_bytes": 9}
    assert sent("packets", flow, topology=line(7)) == {
        2: [(112.25, 3, 9)],
        4: [(100.5, 7, 20), (112.25, 3, 9)],
        6: [(112.25, 1, 200)],
    }


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no header row names time_s"),
        (b"time_s\n", "there are no times below the header"),
        (b"time_ms,from\n5,2\n", "line 1: the header has no column time_s"),
        (b"1\nsoon\n", 'line 2: time_s must be a number, not "soon"'),
        (b"1,2\n3,4\n", "no header row names time_s"),
        (b"1\n3,4\n", "line 2: a file with commas needs a header row"),
        (b"time_s\n-1\n", "line 2: time_s must be 0 or more"),
        (b"time_s\nnan\n", "line 2: time_s must be a number"),
        (b"time_s,to\n#DIV/0!,3\n", 'line 2: time_s must be a number, not "#DIV/0!"'),
        (b"1\n#N/A\n", 'line 2: time_s must be a number, not "#N/A"'),
        (b"time_s,to\n1,9\n", "line 2: to: there is no node 9"),
        (b"time_s,to\n1,2\n", "line 2: from and to leave no node"),
        (b"time_s,bytes\n1,2000\n", "line 2: payload_bytes must be from 4 to 1224"),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_line(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        listed(tmp_path, data)


@pytest.mark.parametrize("header", [b"", b"time_s\n"])
def test_a_file_has_limits(tmp_path, monkeypatch, header):
    monkeypatch.setattr(limits, "FLOW_TIMES", 3)
    monkeypatch.setattr(limits, "FLOW_PAIRS", 5)
    assert len(listed(tmp_path, header + b"1\n" * 3)[2]) == 3
    with pytest.raises(InputError, match="limit of 3 times"):
        listed(tmp_path, header + b"1\n" * 4)
    with pytest.raises(InputError, match="limit of 5 pairs"):
        listed(tmp_path, header + b"1\n" * 3, to=[3, 4])


def test_a_file_is_found_beside_its_scenario_or_where_the_user_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "study").mkdir()
    (folder / "s.toml").write_text(tomli_w.dumps(BASE | {"flow": [{"name": "a", "file": "t"}]}))
    (folder / "t").write_text("1\n60\n")
    (tmp_path / "t").write_text("2\n")
    beside = load_scenario(folder / "s.toml", {"flow.0.deadline_ms": 5})
    assert beside.files()["scenario-flow-1.csv"] == b"1\n60\n"
    assert any("leaving out 1 of its 2 times" in warning for warning in beside.warnings)
    for key in "flow.0.file", "flow[0].file":
        assert load_scenario(folder / "s.toml", {key: "t"}).files()["scenario-flow-1.csv"] == b"2\n"
