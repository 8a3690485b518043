"""The first finding names the cause that was planted."""

from collections import Counter

import pytest

from orchestrator import load_scenario
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.explain.impacts import Impact
from orchestrator.explain.stored_run import StoredRun
from orchestrator.results import Results
from tests.orchestrator.explain.planted import PLANTED, SHORT, placed
from tests.support import emulate, line


def diagnose(scenario, folder, **overrides):
    summary = emulate(scenario, {k.replace("__", "."): v for k, v in overrides.items()}, folder)
    run = StoredRun(folder)
    evidence = Evidence(run.results)
    run.replay()
    assert run.results.summary()["dropped"] == summary["dropped"]
    found = findings(evidence, summary, partial=False)
    # Every loss, and every live node outside the DODAGs, is charged to exactly one cause.
    assert sum(each.lost for each in found) == sum(summary["dropped"].values())
    stuck = [n for n in summary["per_node"] if n["stuck"] and n["stuck"]["step"] != "dead"]
    assert sum(each.cut_off for each in found) == len(stuck)
    return found, summary


WORDS = {
    "healthy": "4 of 4 nodes joined",
    "range": "Node 4 has no radio path to a root",
    # 1,500 packets a minute are 25 a second, and 17 slots of 15 ms come round 3.9 times.
    "queue": "25.0 packets a second to 1 shared cell in a slotframe of 17, which carries 3.9",
    "hidden": "Nodes 2 and 3 cannot hear each other",
    "jammed": "channels 15, 17 and 19",
    "full": "Node 1 had no place for another child",
    "dead": "Node 2 was killed at 420 s, with nodes 3 and 4 below it",
    "broadcast": "of receptions collided",
}


@pytest.mark.parametrize("kind", PLANTED)
def test_planted_cause_comes_first(kind, tmp_path):
    found, _ = diagnose(PLANTED[kind], tmp_path)
    assert found[0].kind == kind
    assert WORDS[kind] in found[0].text
    assert (found[0].level == "healthy") == (kind == "healthy")


@pytest.mark.parametrize(
    ("kind", "scheduler"),
    [
        ("healthy", "gt-tsch-plus"),
        ("queue", "gt-tsch-plus"),
        ("jammed", "gt-tsch"),
        ("jammed", "alice"),
        ("dead", "msf"),
        ("dead", "minimal"),
        ("range", "static"),
    ],
)
def test_under_other_schedulers(kind, scheduler, tmp_path):
    found, _ = diagnose(PLANTED[kind], tmp_path, seed=3, scheduler__name=scheduler)
    assert found[0].kind == kind


@pytest.mark.parametrize(("kind", "what"), [("queue", "cells"), ("full", "child places")])
def test_gt_tsch_running_out_names_gt_tsch_plus(kind, what, tmp_path):
    found, _ = diagnose(PLANTED[kind], tmp_path, scheduler__name="gt-tsch")
    assert f"gt-tsch ran out of {what}" in found[0].advice
    assert found[0].advice.endswith("--set scheduler.name=gt-tsch-plus")
    assert "limit" not in [each.kind for each in found]


def test_a_limit_that_cost_nothing_is_still_told():
    results = Results(load_scenario({**SHORT, "topology": line(1)}))
    evidence = Evidence(results)
    limit = {"t": 1, "node": 1, "event": "scheduler_limit", "limit": "cells", "text": "it ran out"}
    results.add([limit])
    found = findings(evidence, results.summary(), partial=False)
    assert [each.title for each in found] == ["The network is healthy", "Out of cells"]
    assert (found[1].text, found[1].nodes) == ("At node 1, it ran out", (1,))


def test_the_link_that_is_quoted_shows_the_cause():
    impact = Impact(lost=Counter({5: 90, 6: 20, 7: 10}), failed=Counter({5: 1, 6: 40, 7: 80}))
    assert impact.failing_nodes == [6, 5, 7]


def test_neighbours_that_collide_are_not_hidden_terminals(tmp_path):
    found, _ = diagnose({**PLANTED["hidden"], "topology": placed((-20, 0), (20, 0))}, tmp_path)
    kinds = [each.kind for each in found]
    assert "collision" in kinds
    assert "hidden" not in kinds


def test_a_jammer_that_stops_all_joining_is_not_taken_for_distance(tmp_path):
    jammer = {"channels": list(range(11, 27))}
    found, _ = diagnose({**SHORT, "topology": line(3), "radio": {"jammer": [jammer]}}, tmp_path)
    assert [(each.kind, each.cut_off) for each in found] == [("jammed", 2)]


def test_a_dead_parent_is_named_when_the_network_recovers(tmp_path):
    topology = placed((35, 20), (35, -20), (70, 0))
    parent = emulate({**SHORT, "topology": topology})["per_node"][3]["parent"]
    event = {"at_s": 410, "action": "kill", "node": parent}
    found, summary = diagnose({**SHORT, "topology": topology, "event": [event]}, tmp_path)
    assert summary["joined"] == 3
    assert (found[0].title, found[0].nodes) == ("Dead parent", (parent,))


def test_a_node_that_moves_away(tmp_path):
    event = {"at_s": 410, "action": "move", "node": 3, "x": 500, "y": 0}
    found, _ = diagnose({**SHORT, "topology": line(3), "event": [event]}, tmp_path)
    assert (found[0].kind, found[0].nodes[0]) == ("range", 3)


def test_a_lossy_link(tmp_path):
    found, _ = diagnose({**SHORT, "topology": line(2)}, tmp_path, radio__prr=0.65, duration_s=200)
    assert found[0].kind == "link"


def test_a_warm_up_that_is_too_short(tmp_path):
    found, _ = diagnose({**SHORT, "topology": line(4)}, tmp_path, warmup_s=0, duration_s=200)
    assert found[0].kind == "joining"


def test_the_larger_harm_ranks_first(tmp_path):
    scenario = {**PLANTED["queue"], "topology": PLANTED["range"]["topology"]}
    found, _ = diagnose(scenario, tmp_path, traffic__rate_ppm=5)
    assert [each.kind for each in found[:2]] == ["queue", "range"]
