"""The changes that a finding offers fit the scenario, and the first one helps."""

import re
import shlex

import pytest

from orchestrator import load_scenario
from orchestrator.explain.change import Change
from orchestrator.scenario import parse_assignments
from tests.orchestrator.explain.failing import FAMILIES, draw
from tests.orchestrator.explain.measure import applied, diagnosed, halves
from tests.orchestrator.explain.planted import PLANTED, link, orchestra, placed
from tests.support import case, emulate, line


def offered(found):
    return {key for each in found for change in each.changes for key in change.settings}


def numbers(finding):
    """The figures that a finding quotes, in order."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", finding.text.replace(",", ""))]


def quotes(finding, *figures):
    """Whether it has these figures, one straight after the other."""
    found = numbers(finding)
    return any(tuple(found[n : n + len(figures)]) == figures for n in range(len(found)))


WIDE_JAMMER = {"channels": [15, 17, 19, 21], "start_s": 400}  # half of the hopping sequence
HELPED = {
    "overload": (orchestra(2, traffic={"rate_ppm": 600}), "scheduler.orchestra.unicast"),
    "siblings": (PLANTED["hidden"], "scheduler.orchestra.mode"),
    "jammer": (PLANTED["jammed"] | {"radio": {"jammer": [WIDE_JAMMER]}}, "tsch.hopping"),
    "gap": (orchestra(2, topology=placed((80, 0))), "radio.range_m"),
    "bursts": (orchestra(2, traffic={"pattern": "burst", "burst_size": 15}), "tsch.queue"),
    "retries": (orchestra(2, radio={"prr": 0.9}, tsch={"max_retries": 0}), "tsch.max_retries"),
    "fragments": (orchestra(2, traffic={"payload_bytes": 900, "rate_ppm": 60}), "unicast"),
    "warm-up": (orchestra(4, warmup_s=0), "warmup_s"),
}

QUICK = ("siblings", "bursts", "retries", "gap")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.system) for name in HELPED],
)
def test_the_first_change_at_least_halves_the_losses(name, tmp_path):
    scenario, key = HELPED[name]
    before, (first, *_) = diagnosed(scenario, tmp_path)
    assert before["pdr"] < 0.95
    assert key in first.changes[0].flags
    assert halves(before, applied(first.changes[0], tmp_path))


def test_the_measurement_draws_every_family_and_each_scenario_loads(tmp_path):
    names = {load_scenario(draw(seed, tmp_path)).name for seed in range(len(FAMILIES))}
    assert len(names) == len(FAMILIES)


def test_a_cell_that_siblings_overload_gets_no_longer_queue(tmp_path):
    """Each of the two would fit in it alone: 150 packets a minute are 2.5 a second."""
    scenario = {**PLANTED["hidden"], "traffic": {"rate_ppm": 150}}
    _, found = diagnosed(scenario, tmp_path)
    assert (found[0].kind, found[0].nodes[0]) == ("hidden", 1)
    assert quotes(found[0], 2, 3, 5.0, 1, 17, 3.9)  # the senders, their load, and their cell
    assert "tsch.queue" not in offered(found)


@pytest.mark.system
def test_the_example_of_the_readme(tmp_path):
    """Each child of a root sends for three nodes: 2 x 3 x 75 / 60 against 1 / (17 x 0.015)."""
    busy = {"scheduler.name": "orchestra", "traffic.rate_ppm": 75}
    before, found = diagnosed("paper", tmp_path, busy)
    assert quotes(found[0], 7.5, 1, 17, 3.9)
    assert quotes(found[0], 3, 4) and quotes(found[0], 5, 6)
    assert "tsch.queue" not in offered(found)
    assert {"scheduler.orchestra.mode": "sender"} in [c.settings for c in found[0].changes]
    assert applied(found[0].changes[0], tmp_path)["pdr"] > 0.99 > 0.6 > before["pdr"]


def test_nodes_of_measured_links_are_not_to_be_moved(tmp_path):
    links = [{"from": a, "to": b, "prr": 1} for a, b in ((1, 2), (2, 1), (3, 4), (4, 3))]
    _, found = diagnosed(orchestra(4, radio={"model": "links", "links": links}), tmp_path)
    assert found[0].kind == "range"
    assert "radio.links" in found[0].advice
    assert "radio.range_m" not in offered(found)


def test_a_trace_with_one_way_links_is_to_be_mirrored(tmp_path):
    radio = {"model": "trace", "trace": str(case("one-way.k7"))}
    before, found = diagnosed({"radio": radio, "duration_s": 30}, tmp_path)
    assert "radio.trace" in found[0].advice
    assert found[0].changes[0].settings == {"radio.mirror": True}
    assert before["joined"] < applied(found[0].changes[0], tmp_path)["joined"] == before["nodes"]


def test_no_change_asks_for_more_channels_than_there_are(tmp_path):
    scenario = {**PLANTED["hidden"], "tsch": {"hopping": [15, 20]}}
    _, found = diagnosed(scenario, tmp_path)
    assert "tsch.hopping" in offered(found)
    for change in (change for each in found for change in each.changes):
        load_scenario(scenario, change.settings)


def test_a_longer_warm_up_takes_the_faults_along(tmp_path):
    scenario = orchestra(4, warmup_s=10, event=[link(5, 1), link(69, 0.9)])
    _, (first, *_) = diagnosed(scenario, tmp_path)
    settings = first.changes[0].settings
    assert settings == {"warmup_s": settings["warmup_s"], "event.1.at_s": settings["warmup_s"] + 59}


def test_a_lower_load_reaches_a_node_with_a_rate_of_its_own(tmp_path):
    """6,000 packets a minute are more than the 4,000 slots."""
    scenario = {**PLANTED["queue"], "node": [{"id": 3, "rate_ppm": 6000}], "duration_s": 10}
    _, (first, *_) = diagnosed(scenario, tmp_path)
    assert first.changes[0].settings["node.0.rate_ppm"] < 4000 / 2


@pytest.mark.parametrize("value", ["sender", 8, 0.5, True, [11, 15], [{"id": 2, "a b": "it's $x"}]])
def test_a_change_survives_the_shell(value):
    flag, assignment = shlex.split(Change("", {"some.key": value}).flags)
    assert (flag, parse_assignments([assignment])) == ("--set", {"some.key": value})


def test_a_link_that_fills_all_of_a3s_zones_is_offered_narrower_ones(tmp_path):
    """8 cells in 40 slots carry 13.3 packets a second, and in 24 slots 22.2."""
    source = {"warmup_s": 60, "duration_s": 60, "drain_s": 5, "topology": line(2)}
    chosen = {"scheduler.name": "a3", "scheduler.a3.eb": 41, "traffic.rate_ppm": 900}
    _, found = diagnosed(source, tmp_path, chosen)
    assert found[0].changes[0].settings == {"scheduler.a3.unicast": 24}


def test_the_capacity_of_an_ost_link_is_that_of_its_periodic_cell(tmp_path):
    """An idle link has 128 slots, and the Orchestra cell in 47 carries nothing beside it."""
    source = {"warmup_s": 120, "duration_s": 10, "drain_s": 20, "topology": line(2)}
    chosen = {"scheduler.name": "ost", "scheduler.ost": {"eb": 41, "on_demand": False}}
    _, found = diagnosed(source, tmp_path, chosen | {"traffic.rate_ppm": 300})
    assert quotes(found[0], 128) and not quotes(found[0], 47)


@pytest.mark.system
@pytest.mark.parametrize("scheduler", ["orchestra", "alice"])
def test_nodes_that_share_an_eb_cell_are_named_with_it(scheduler, tmp_path):
    """Both addresses end in 01. Node 2 is shut out only if it is slower to join than node 257."""
    short = {"warmup_s": 600, "duration_s": 30, "scheduler.name": scheduler}
    source = case("ids-256-apart.toml")
    seed = next(n for n in range(1, 20) if emulate(source, short | {"seed": n})["joined"] == 2)
    _, found = diagnosed(source, tmp_path, short | {"seed": seed})
    assert found[0].kind == "beacons"
    assert quotes(found[0], 1, 257, 1, 0)  # the senders, the slot and the channel offset
    assert "warmup_s" not in offered(found)
    assert applied(found[0].changes[0], tmp_path)["joined"] == 3


def test_a_short_eb_slotframe_makes_other_ids_share_a_cell(tmp_path):
    """Node 2 comes into range when both are sending EBs. 1 and 32 are the same modulo 31."""
    nodes = [{"id": 1, "x": 0, "y": 0, "root": True}, {"id": 32, "x": 30, "y": 0}]
    scenario = orchestra(
        1,
        topology={"nodes": [*nodes, {"id": 2, "x": -300, "y": 0}]},
        scheduler={"name": "orchestra", "orchestra": {"eb": 31}},
        tsch={"eb_period_s": 0.1},
        event=[{"at_s": 40, "action": "move", "node": 2, "x": -30, "y": 0}],
        warmup_s=100,
    )
    _, (first, *_) = diagnosed(scenario, tmp_path)
    assert first.kind == "beacons"
    assert quotes(first, 1, 32, 1)  # the senders and the slot
    assert first.changes[0].settings == {"scheduler.orchestra.eb": 397}
