"""The first finding names the first cause, as the log shows it, and its first change helps."""

import re
from collections import Counter

import pytest

from tests.orchestrator.explain.commands import call, flat
from tests.orchestrator.explain.measure import applied, diagnosed, halves, shows_its_cause
from tests.orchestrator.explain.planted import link, orchestra, placed
from tests.support import case, events, line

BRIEF = {"warmup_s": 200, "duration_s": 60, "topology": line(3)}


def test_a_trace_whose_links_are_all_weak_is_not_slow_to_join(tmp_path):
    trace = {"model": "trace", "trace": str(case("weak-links.k7"))}
    summary, (first,) = diagnosed({**BRIEF, "radio": trace}, tmp_path)
    assert (first.kind, first.cut_off, first.lost) == ("link", 2, summary["generated"])
    assert "Its PRR is 1.00% that way and 1.00% back" in first.text
    assert "radio.trace" in first.advice
    assert not any("warmup_s" in change.settings for change in first.changes)


@pytest.mark.parametrize(
    "keys",
    [
        {"radio": {"prr": 0.02}},
        {"radio": {"edge_ratio": 0}, "topology": line(3, 49.5)},
        {"event": [link(0, 0.02, (3, 2))]},
        {"event": [link(0, 0.02, (3, 2), directed=True)], "warmup_s": 400},
    ],
)
def test_a_weak_link_that_keeps_a_node_out_is_named_under_any_model(keys, tmp_path):
    _, (first, *_) = diagnosed(BRIEF | keys, tmp_path)
    assert (first.kind, first.level) == ("link", "problem")
    assert not any("warmup_s" in change.settings for change in first.changes)


def test_a_weak_link_beside_a_good_path_is_not_why_a_node_joins_late(tmp_path):
    topology = placed((35, 20), (35, -20), (70, 0))
    scenario = orchestra(4, topology=topology, event=[link(0, 0.02, (4, 2))], warmup_s=0)
    _, (first, *_) = diagnosed(scenario | {"duration_s": 400, "traffic": {"rate_ppm": 4}}, tmp_path)
    assert first.kind == "joining"


def test_a_nodes_own_queue_is_changed_by_its_own_key(tmp_path):
    before, (first, *_) = diagnosed(case("own-queue.toml"), tmp_path, {"duration_s": 60})
    assert "With tsch.queue = 2" in first.text
    assert list(first.changes[0].settings) == ["node.0.tsch.queue"]
    assert not any("tsch.queue" in change.settings for change in first.changes)
    assert halves(before, applied(first.changes[0], tmp_path))


def test_a_tiny_queue_is_named_and_not_the_few_collisions_that_fill_it(tmp_path):
    traffic = {"pattern": "burst", "burst_size": 4, "rate_ppm": 20}
    scenario = {**BRIEF, "scheduler": {"name": "minimal"}, "traffic": traffic}
    summary, (first, *_) = diagnosed(
        scenario | {"node": [{"id": 2, "tsch": {"queue": 1}}]}, tmp_path
    )
    assert (first.kind, first.lost) == ("queue", summary["dropped"]["queue_full"])
    assert "With tsch.queue = 1" in first.text


def test_a_nodes_own_retries_are_changed_by_its_own_key(tmp_path):
    scenario = orchestra(2, radio={"prr": 0.85}, node=[{"id": 2, "tsch": {"max_retries": 0}}])
    before, (first, *_) = diagnosed(scenario | {"traffic": {"rate_ppm": 60}}, tmp_path)
    assert list(first.changes[0].settings) == ["node.0.tsch.max_retries"]
    assert halves(before, applied(first.changes[0], tmp_path))


@pytest.mark.system
def test_a_global_repair_is_named_with_the_changes_of_parent_that_followed(tmp_path):
    before, (first, *_) = diagnosed(case("global-repair.toml"), tmp_path, {"duration_s": 240})
    assert first.text.startswith("Node 1 started a global repair at 400 s.")
    told, until_s = map(int, re.search(r"(\d+) parent changes .* (\d+) s", first.text).groups())
    moves = [e for e in events(tmp_path, "parent_changed") if e["old"] is not None]
    moves += events(tmp_path, "desynchronised")
    assert told == sum(400 <= e["t"] <= until_s + 0.5 for e in moves) > 10
    assert shows_its_cause(first, tmp_path)
    assert halves(before, applied(first.changes[0], tmp_path))


def test_a_global_repair_is_not_blamed_for_an_overload_that_was_there_before(tmp_path):
    repair = {"at_s": 410, "action": "global_repair", "node": 1}
    scenario = orchestra(2, traffic={"rate_ppm": 600}, event=[repair], duration_s=30)
    _, found = diagnosed(scenario, tmp_path)
    assert [each.kind for each in found if each.lost] == ["queue"]


def test_ebs_that_fill_the_one_cell_are_named_and_no_collisions_are(tmp_path):
    """An EB is due each second, and the cell comes every 1.01 s."""
    before, (first, *_) = diagnosed(case("ebs-fill-the-cell.toml"), tmp_path)
    kinds = Counter(event["kind"] for event in events(tmp_path, "tx"))
    assert f"{kinds['eb'] / kinds.total():.0%} were EBs" in first.text
    assert "collided" not in first.text
    assert first.changes[0].settings["tsch.eb_period_s"] > 1
    assert halves(before, applied(first.changes[0], tmp_path))


def test_two_autonomous_cells_in_one_slot_are_named(tmp_path):
    before, (first, *_) = diagnosed(case("msf-shared-slot.toml"), tmp_path, {"duration_s": 300})
    slots = {
        row["id"]: cell["slot"]
        for row in before["per_node"]
        for cell in row["cells"]
        if cell["kind"] == "autonomous" and cell["rx"]
    }
    assert first.title == "Two cells in one slot"
    assert slots[101] == slots[201]
    assert f"autonomous cell at slot {slots[101]} of 101, and its cell to node 201" in first.text
    assert halves(before, applied(first.changes[0], tmp_path))


@pytest.mark.parametrize("jammers", [2, 60])
def test_advice_stays_short_and_has_round_values_however_many_jammers_there_are(jammers, tmp_path):
    """A longer warm-up has to move each jammer's start and stop."""
    spells = [(10.0916 + 0.7 * n, 10.1916 + 0.7 * n) for n in range(jammers)]
    radio = {"jammer": [{"channels": [11], "start_s": a, "stop_s": b} for a, b in spells]}
    _, (first, *others) = diagnosed(orchestra(3, warmup_s=0, radio=radio), tmp_path)
    flags = [change.flags for each in (first, *others) for change in each.changes]
    assert first.kind == "joining"
    assert max(map(len, [first.advice, *flags])) <= 280
    assert not re.search(r"\.\d{5}", " ".join([first.advice, *flags]))
    assert ("warmup_s=" in first.advice) == (jammers == 60)
    assert any("radio.jammer.1.stop_s" in each for each in flags) == (jammers == 2)


def test_cells_that_a_weak_link_left_unmatched_are_charged_to_the_link(tmp_path):
    scenario = {
        "seed": 53,
        "warmup_s": 1200,
        "duration_s": 120,
        "topology": placed((35, 20), (35, -20), (70, 0)),
        "scheduler": {"name": "msf"},
        "traffic": {"rate_ppm": 20},
        "node": [{"id": 4, "parent": 2}],
        "event": [link(0, 0.35, (4, 2))],
    }
    _, (first, *_) = diagnosed(scenario, tmp_path)
    tries = [e["outcome"] for e in events(tmp_path, "tx") if (e["node"], e.get("to")) == (4, 2)]
    assert Counter(tries).most_common(1)[0][0] == "receiver_asleep"
    assert (first.kind, first.changes[0].settings) == ("link", {"node.0.parent": 3})


def test_fragments_count_towards_the_cells_that_a_node_needs(tmp_path):
    """600 bytes take seven fragments, and 3.9 cells come in a second."""
    traffic = {"rate_ppm": 120, "payload_bytes": 600}
    diagnosed(orchestra(2, warmup_s=150, duration_s=30, traffic=traffic), tmp_path)
    needed = re.search(r"had 1 cell and needed (\d)", flat(call("explain", tmp_path, "--node", 2)))
    assert int(needed[1]) == pytest.approx(2 * 7 / 3.9, abs=1)
