"""The packet or the node that a finding points to shows the finding's cause."""

import pytest

from orchestrator import load_scenario
from orchestrator.explain.causes import CAUSES
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.explain.stored_run import StoredRun
from orchestrator.explain.text_output import node_lines
from orchestrator.results import Results
from tests.orchestrator.explain.measure import diagnosed, shows_its_cause
from tests.orchestrator.explain.planted import PLANTED, link, orchestra, placed

MOVE = {"at_s": 410, "action": "move", "node": 3, "x": 500, "y": 0}
WITH_A_PACKET = {
    "queue": PLANTED["queue"],
    "hidden": PLANTED["hidden"],
    "collision": {**PLANTED["hidden"], "topology": placed((-20, 0), (20, 0))},
    "broadcast": {
        **PLANTED["hidden"],
        "scheduler": {"name": "minimal", "minimal": {"slotframe": 17}},
    },
    "jammed": PLANTED["jammed"],
    "link": orchestra(2, radio={"prr": 0.8}, tsch={"max_retries": 1}),
    "range": orchestra(3, event=[MOVE]),
    "outage": orchestra(2, event=[link(410, 0), link(440, 1)]),
    # The margin of 150 µs lasts 5 s, and sooner or later no frame comes for that long.
    "drift": orchestra(
        2,
        scheduler={"name": "minimal"},
        node=[{"id": 2, "drift_ppm": 30}],
        tsch={"guard_us": 300, "learn_drift": False, "eb_period_s": 5},
        traffic={"pattern": "poisson"},
        warmup_s=0,
        duration_s=900,
    ),
    "dead": orchestra(3, event=[{"at_s": 420, "action": "kill", "node": 2}]),
    # In three slots, node 2's cells to its parent and from its child often fall together.
    "deaf": orchestra(
        3,
        scheduler={"name": "alice", "alice": {"unicast": 3}},
        traffic={"rate_ppm": 400},
        radio={"interference_m": 50},
        warmup_s=600,
        duration_s=20,
    ),
    "joining": orchestra(3, warmup_s=0, duration_s=400, traffic={"rate_ppm": 6}),
}


def test_every_kind_that_has_an_example_packet_is_tested():
    """The drops inside another stack, and a repair, are tested where their causes are."""
    shown = {kind for kind, cause in CAUSES.items() if cause.symptoms}
    assert {*WITH_A_PACKET, "loop", "unseen", "discarding", "repair"} == shown


@pytest.mark.system
@pytest.mark.parametrize("kind", WITH_A_PACKET)
def test_the_example_packet_shows_the_cause(kind, tmp_path):
    _, found = diagnosed(WITH_A_PACKET[kind], tmp_path)
    examples = [each for each in found if each.packet]
    assert kind in [each.kind for each in examples]
    assert [each.title for each in examples if not shows_its_cause(each, tmp_path)] == []


@pytest.mark.parametrize(("reason", "kind"), [("loop", "loop"), ("bad_checksum", "other")])
def test_a_drop_that_is_its_own_cause_is_the_example(reason, kind):
    results = Results(load_scenario(orchestra(2)))
    evidence = Evidence(results)
    log = [
        {"event": "packet_generated", "packet": "2:0", "born": 1},
        {"event": "packet_dropped", "packet": "2:0", "reason": "no_route"},
        {"event": "packet_generated", "packet": "2:1", "born": 1},
        {"event": "packet_dropped", "packet": "2:1", "reason": reason},
    ]
    results.add({"t": 1, "node": 2, **event} for event in log)
    found = findings(evidence, results.summary(), partial=False)
    assert [each.packet for each in found if each.kind == kind] == ["2:1"]


@pytest.mark.parametrize(
    ("kind", "words"),
    [("range", "out of every other node's range"), ("full", "is full, and has given it no place")],
)
def test_where_no_trace_shows_the_cause_a_nodes_story_does(kind, words, tmp_path):
    _, (first, *_) = diagnosed(PLANTED[kind], tmp_path)
    assert (first.kind, first.packet) == (kind, None)
    assert words in " ".join(node_lines(StoredRun(tmp_path), first.story))
