"""After a scripted fault the finding names that fault, and the time to recover is the true one."""

import pytest

from orchestrator.results.faults import fault_text
from tests.orchestrator.explain.measure import diagnosed
from tests.orchestrator.explain.planted import link, orchestra
from tests.support import case, events


def resumed_s(folder, after_s, *nodes):
    """From the log: how long until each node has delivered a packet that it made after then."""
    born = {event["packet"]: event["born"] for event in events(folder, "packet_generated")}
    arrivals = [e for e in events(folder, "packet_delivered") if born[e["packet"]] >= after_s]
    firsts = (next(e["t"] for e in arrivals if e["packet"].startswith(f"{n}:")) for n in nodes)
    return max(firsts) - after_s


def test_a_short_outage_is_named_and_timed_from_the_links_return(tmp_path):
    summary, (first, *_) = diagnosed(case("short-outage.toml"), tmp_path, {"duration_s": 300})
    back = summary["faults"][1]
    true_s = resumed_s(tmp_path, back["at_s"], 2)
    assert back["affected"] == [2]
    assert back["recovery_s"] == pytest.approx(true_s, abs=0.001)
    assert fault_text(back).endswith(f"to 1 set to a PRR of 1: recovered in {true_s:.1f} s")
    assert first.title == "Link outage"
    assert "nodes 1 and 2 from 250 s to 280 s" in first.text
    assert f"Traffic resumed {true_s:.1f} s after its return" in first.text
    assert "Move" not in first.advice


def move(at_s, x):
    return {"at_s": at_s, "action": "move", "node": 2, "x": x, "y": 0}


def power(at_s, action):
    return {"at_s": at_s, "action": action, "node": 2}


@pytest.mark.parametrize(
    ("kind", "steps"),
    [
        ("outage", [link(410, 0), link(600, 1)]),
        ("outage", [link(410, 0, (1, 2), directed=True), link(600, 1, (2, 1))]),
        ("outage", [link(0, 0), link(600, 1)]),
        ("range", [move(410, 400), move(600, 40)]),
        ("range", [move(0, 400), move(600, 40)]),
        ("dead", [power(410, "kill"), power(600, "reboot")]),
        ("dead", [power(0, "kill"), power(600, "reboot")]),
    ],
)
def test_a_fault_that_ends_is_timed_for_the_nodes_behind_it_too(kind, steps, tmp_path):
    scenario = orchestra(3, event=steps, duration_s=900, traffic={"rate_ppm": 6})
    summary, found = diagnosed(scenario, tmp_path)
    end = summary["faults"][1]
    assert end["affected"] == [2, 3]
    assert end["recovery_s"] == pytest.approx(resumed_s(tmp_path, end["at_s"], 2, 3), abs=0.001)
    assert found[0].kind == kind
    assert not any("Move it" in each.advice for each in found)


@pytest.mark.parametrize(("directed", "heard"), [(False, [[], []]), (True, [[], [[1, 1]]])])
def test_a_link_event_changes_both_directions_unless_it_is_directed(directed, heard, tmp_path):
    diagnosed(orchestra(2, event=[link(1, 0, directed=directed)], warmup_s=1), tmp_path)
    assert [event["hears"] for event in events(tmp_path, "final_links")] == heard


def test_lost_acks_are_not_recovered_from_by_the_packet_that_still_arrives(tmp_path):
    steps = [link(410, 0, (1, 2), directed=True)]
    summary, (first, *_) = diagnosed(orchestra(2, event=steps, duration_s=200), tmp_path)
    assert resumed_s(tmp_path, 410, 2) < 5
    assert (summary["faults"][0]["recovery_s"], summary["faults"][0]["unrecovered"]) == (None, [2])
    assert (first.kind, first.cut_off) == ("outage", 1)
    assert "at 410 s, for good. Traffic from or to node 2 never resumed" in first.text


def test_the_wait_for_the_traffic_to_begin_is_no_part_of_a_recovery(tmp_path):
    summary, _ = diagnosed(orchestra(2, event=[power(300, "reboot")], warmup_s=900), tmp_path)
    rejoined_s = events(tmp_path, "parent_changed")[-1]["t"]
    assert summary["faults"][0]["recovery_s"] == pytest.approx(rejoined_s - 300, abs=0.001)


def test_a_link_that_nobody_used_is_not_said_to_be_recovered_from(tmp_path):
    summary, (first, *_) = diagnosed(orchestra(3, event=[link(410, 0, (1, 3))]), tmp_path)
    assert fault_text(summary["faults"][0]).endswith(": no other route depended on it")
    assert first.kind == "healthy"
