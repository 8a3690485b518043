"""Bad scenarios get one message that names the cause."""

import dataclasses
import re
import tomllib
import typing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.radio import build_medium
from channel_broker.radio.build import MODELS, model_class
from orchestrator.errors import InputError
from orchestrator.scenario import load_scenario, parse_assignments, parse_value
from orchestrator.scenario.tables import Document, Radio
from tests.manual import manual_page

ROOT = {"id": 1, "x": 0, "y": 0, "root": True}
NODE = {"id": 2, "x": 40, "y": 0}
PAIR = {"topology": {"nodes": [ROOT, NODE]}}
LINK = {"from": 1, "to": 2, "prr": 1}


def refusal(source, overrides=None, **options):
    with pytest.raises(InputError) as caught:
        load_scenario(source, overrides, **options)
    return str(caught.value)


def nodes(*entries):
    return {"topology": {"nodes": list(entries)}}


def event(**keys):
    return {"event": [{"at_s": 1, **keys}]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"trafic": {}}, "unknown key trafic; the nearest is traffic"),
        ({"schedular": {}}, "the nearest is scheduler"),
        ({"traffic": {"rate_pm": 1}}, "key traffic.rate_pm; the nearest is traffic.rate_ppm"),
        ({"rate_ppm": 1}, "the nearest is traffic.rate_ppm"),
        ({"tsch": {"seed": 1}}, "seed, above the first table"),
        (nodes({**ROOT, "rot": True}), "the nearest is topology.nodes[0].root"),
        (event(action="link", form=1), "the nearest is event[0].from"),
        (event(action="link", from_=1), "the nearest is event[0].from"),
        ({"scheduler": {"orchestra": {"unicats": 3}}}, "nearest is scheduler.orchestra.unicast"),
        ({"scheduler": {"orchestar": {}}}, "the nearest is scheduler.orchestra"),
        ({"scheduler": {"nmae": "orchestra"}}, "the nearest is scheduler.name"),
        ({"scheduler": {"slotframe": 32}}, "the table scheduler.gt-tsch"),
        ({"scheduler": {"name": "orkestra"}}, "the nearest is orchestra"),
        ({"scheduler": "msf"}, "set scheduler.name"),
        ({"scheduler": {"orchestra": 3}}, "scheduler.orchestra must be a table, not 3"),
        ({"scheduler": {"gt-tsch": {"slotframe": 0}}}, "scheduler.gt-tsch.slotframe must be"),
        ({"seed": "3"}, 'seed must be a whole number, not "3"'),
        ({"seed": True}, "seed must be a whole number, not true"),
        ({"seed": 1.5}, "seed must be a whole number, not 1.5"),
        ({"seed": 2**64}, "seed does not fit in 64 bits"),
        ({"seed": None}, "seed must be a number"),
        ({"drain_s": True}, "drain_s must be a number, not true"),
        ({"tsch": {"learn_drift": 1}}, "tsch.learn_drift must be true or false, not 1"),
        ({"tsch": {"hopping": [11, "12"]}}, "tsch.hopping[1] must be a whole number"),
        ({"tsch": {"hopping": [27]}}, "tsch.hopping must list"),
        ({"tsch": []}, "tsch must be a table, not a list"),
        ({"event": {"at_s": 1}}, "event must be a list, not a table"),
        ({"radio": {"model": "disc"}}, '"disc" is unknown; the nearest is disk'),
        ({"range_m": 1}, "the nearest is radio.range_m"),
        ({"radio": {"sigma": 1}}, "unknown key radio.sigma; the nearest is radio.sigma_db"),
        ({"radio": {"settings": {}}}, "unknown key radio.settings"),
        ({"radio": {"prr": 2}}, "radio.prr must be from 0 to 1, not 2.0"),
        ({"radio": {"prr": "1"}}, 'radio.prr must be a number, not "1"'),
        ({"radio": {"model": "links"}}, 'radio.links is missing, and model "links" needs it'),
        ({"radio": {"model": "links", "links": [{**LINK, "to": 1}]}}, "[0].to must be another"),
        ({"radio": {"prr": float("nan")}}, "radio.prr must be a finite number"),
        ({"duration_s": float("inf")}, "duration_s must be a finite number"),
        ({"warmup_s": -1}, "warmup_s must be from 0"),
        ({"warmup_s": 3e7, "duration_s": 3e7}, "above the limit of 31622400 s"),
        ({"energy": {"rx_ma": -1}}, "energy.rx_ma must be from 0"),
        ({"name": "a\x1b[2J"}, "name must be one line"),
        ({"topology": {}}, "topology is missing"),
        ({"topology": {"nodes": 3}}, "topology.nodes must be a list or a string, not 3"),
        (nodes(ROOT, {**NODE, "x": "4"}), 'topology.nodes[1].x must be a number, not "4"'),
        (nodes(ROOT, {"x": 1, "y": 1}), "topology.nodes[1].id is missing"),
        (nodes(ROOT, {**NODE, "id": 0}), "topology.nodes[1].id must be from 1 to 65535"),
        (nodes(ROOT, NODE, NODE), "topology.nodes[2]: duplicate id 2"),
        (nodes(NODE), "no root"),
        (nodes(), "no root"),
        (nodes(ROOT, {"id": 2}), "node 2 has no x and y"),
        (nodes(ROOT, {"id": 2, "x": 1}), "topology.nodes[1].y is missing"),
        (nodes({**ROOT, "drift_ppm": 5}), "node 1 has drift_ppm, but a root"),
        (nodes(ROOT, {**NODE, "parent": 9}), "parent = 9, which is not in the topology"),
        (nodes(ROOT, {**NODE, "parent": 2}), "cycle: 2 -> 2"),
        (nodes(ROOT, {**NODE, "parent": 3}, {**NODE, "id": 3, "parent": 2}), "form a cycle"),
        ({"node": [{"id": 9, "rate_ppm": 1}]}, "amends node 9"),
        ({"topology": {"kind": "line", "roots": 7}}, "a list of ids here, such as [7]"),
        ({"topology": {"kind": "random", "roots": [11]}}, "topology.roots names node 11"),
        ({"topology": {"kind": "grid", "roots": 101}}, "only 100 nodes"),
        ({"topology": {"kind": "grid", "rows": 9999, "columns": 9999}}, "limit of 10000"),
        (nodes(*[NODE] * 10_001), "limit of 10000"),
        ({"topology": {"kind": "line", "rows": 3}}, "topology.rows has no effect when"),
        ({"radio": {"sigma_db": 3}}, 'radio.model is "disk"; remove it, or choose "logistic"'),
        ({"traffic": {"burst_size": 3}}, "traffic.burst_size has no effect"),
        ({"mobility": {"pause_s": 3}}, "mobility.pause_s has no effect"),
        ({"mobility": {"model": "waypoint", "nodes": [3]}}, "mobility.nodes names node 3"),
        ({"mobility": {"model": "waypoint", "area_m": [0, 0, 0, 0]}}, "mobility.area_m must be"),
        ({"mobility": {"model": "waypoint", "area_m": [9, 9]}}, "mobility.area_m[2] is missing"),
        ({"radio": {"model": "trace"}}, "radio.trace is missing"),
        ({"radio": {"model": "trace", "trace": "no.k7"}}, "radio.trace: cannot read no.k7"),
        ({"radio": {"model": "links", "links": [LINK, LINK]}}, "radio.links[1]: the link from 1"),
        ({"radio": {"model": "links", "links": [{**LINK, "to": 3}]}}, "node 3 is not in the"),
        ({"radio": {"model": "links", "links": [{**LINK, "from": 0}]}}, "links[0].from must be"),
        ({"radio": {"model": "links", "links": [{**LINK, "channel": 20}]}}, "hopping = [20]"),
        ({"radio": {"jammer": [{}]}}, "radio.jammer[0].channels or wifi_channel"),
        ({"radio": {"jammer": [{"channels": [11], "x": 0}]}}, "radio.jammer[0].y is missing"),
        (event(action="kill"), "event[0].node is missing"),
        (event(action="kill", node=3), "event[0].node is 3, which is not in the topology"),
        (event(action="kill", node=2, x=1), "event[0].x has no effect"),
        (event(action="link", to=1, prr=1), "event[0].from is missing"),
        (event(action="rate", node=1, rate_ppm=1), "a root makes no traffic"),
    ],
)
def test_refusals(tables, message):
    assert message in refusal({**PAIR, **tables})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\nseed 2\n", "line 2"),
        ("seed = 2018-01-01", "seed must be a number"),
        ("seed = " + "9" * 5000, "not valid TOML"),
        ("a = " + "[" * 33 + "1" + "]" * 33, "limit of 32"),
        ("a = " + "[" * 100_000, "limit of 32"),
        ("[[topology.nodes]]\nid = 1\n" * 20_001, "limit of 10000 nodes"),
        ("a." * 500_000 + "a = 1", "limit of 32"),
        ('"a".' * 500_000 + "a = 1", "limit of 32"),
        ('b = { c = """ " """, ' + "'a' . " * 500_000 + "a = 1 }", "limit of 32"),
        ('"\\u001b[2J" = 1', "unknown key \\x1b[2J"),
        ("seed = 1\0", "not a text file"),
    ],
    ids=lambda text: text[:12],
)
def test_refused_files_are_named(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    error = refusal(tmp_path / "s.toml")
    assert message in error
    assert error.startswith(str(tmp_path / "s.toml"))


def test_sources_that_are_no_scenario(tmp_path):
    (tmp_path / "a.csc").write_text("<simconf/>")
    assert "the nearest of those is paper" in refusal("papr")
    assert "cannot read nowhere/a.toml" in refusal("nowhere/a.toml")
    assert "is not a file" in refusal(tmp_path)
    assert "gt-tsch import" in refusal(tmp_path / "a.csc")


@pytest.mark.parametrize(("length", "channels", "visited"), [(12, 16, 4), (32, 8, 1), (17, 16, 0)])
def test_a_shared_factor_is_a_warning(length, channels, visited):
    overrides = {
        "scheduler.orchestra.unicast": length,
        "tsch.hopping": list(range(11, 11 + channels)),
    }
    warnings = load_scenario("chains", overrides).warnings
    assert len(warnings) == bool(visited)
    assert all(f"only {visited} of the {channels} channels" in warning for warning in warnings)


def test_choosing_another_model_from_outside_warns_of_the_keys_it_leaves():
    source = {**PAIR, "radio": {"interference_m": 70, "range_m": 80}}
    scenario = load_scenario(source, {"radio.model": "logistic"}, load_code=False)
    unread, borrowed = scenario.warnings
    assert unread == 'radio.model = "logistic" does not read interference_m'
    assert "half the frames at 43 m" in borrowed  # 80 m * 10 ** (-8 / 30)
    assert scenario.radio_spec()["settings"]["range_m"] == 80


def test_overrides():
    source = {**PAIR, **event(action="kill", node=2)}
    words = ["event.0.at_s=7", "topology.nodes[1].x=9", "traffic.pattern=poisson", "seed = 5"]
    scenario = load_scenario(source, parse_assignments(words), load_code=False)
    assert (scenario.timeline()[0]["at_s"], scenario.nodes[1].x) == (7, 9)
    assert (scenario.traffic.pattern, scenario.seed) == ("poisson", 5)
    assert (source["event"][0]["at_s"], NODE["x"]) == (1, 40)
    assert "event is a list of 1" in refusal(source, {"event.1.at_s": 1})
    assert "name is not a table" in refusal(source, {"name.x": 1})
    assert "not a dotted key" in refusal(source, {"tsch..queue": 1})
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_assignments(["seed"])


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), ("[1, 2.5]", [1, 2.5]), ('"3"', "3"), ("true", True), ("gt-tsch", "gt-tsch")]
    + [(text, text) for text in ("", "1\nseed = 2", "2018-01-01", "a=b")],
)
def test_parse_value(text, value):
    assert parse_value(text) == value


def keys(kind, prefix=""):
    hints = typing.get_type_hints(kind)
    if kind is Radio:
        del hints["settings"]
        for model in MODELS:
            hints |= typing.get_type_hints(model_class(model).Settings)
    for name, hint in hints.items():
        yield prefix + name.rstrip("_")
        for inner in (hint, *typing.get_args(hint)):
            if typing.get_origin(inner) is tuple and dataclasses.is_dataclass(inner.__args__[0]):
                yield from keys(inner.__args__[0], f"{prefix}{name}.0.")
            elif inner is hint and dataclasses.is_dataclass(inner):
                yield from keys(inner, f"{prefix}{name}.")


def test_every_key_is_documented():
    text = "".join(manual_page(page).read_text() for page in ("scenario.md", "radio.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {key.rpartition(".")[2] for key in keys(Document)} <= words


VALUES = st.recursive(
    st.integers(-2, 12)
    | st.floats()
    | st.booleans()
    | st.text(max_size=3)
    | st.sampled_from(["random", "grid", "links", "logistic", "waypoint", "move", "file"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.just("id"), inner),
    max_leaves=4,
)


@pytest.mark.system
@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.dictionaries(st.sampled_from(sorted(keys(Document))), VALUES, min_size=1, max_size=2))
def test_any_value_gives_a_medium_or_one_printable_line(overrides):
    source = {**PAIR, **event(action="kill", node=2), "radio": {"jammer": [{"wifi_channel": 1}]}}
    try:
        scenario = load_scenario(source, overrides, load_code=False)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert 0 <= build_medium(scenario.radio_spec()).prr(1, scenario.nodes[-1].id) <= 1


def test_the_examples_in_the_docs_load():
    text = "".join(manual_page(page).read_text() for page in ("scenario.md", "radio.md"))
    examples = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL)]
    # One names a trace that is not part of the project.
    scenarios = [load_scenario(each) for each in examples if "trace" not in each.get("radio", ())]
    assert [len(scenario.nodes) for scenario in scenarios] == [3, 100, 7, 7, 100, 2]
