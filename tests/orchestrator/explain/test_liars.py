"""A node that lies or floods is named from its frames, and an honest one is not."""

import pytest

from tests.node_agent.routing.test_hooks import QUICK
from tests.orchestrator.explain.misbehaving import accused, trial
from tests.support import emulate, gt_tsch, line

LINE = QUICK | {"topology": line(4), "duration_s": 40}


@pytest.mark.parametrize(
    ("kind", "strength"), [("rank", 1), ("rank", 0.3), ("version", 2), ("dis_flood", 30)]
)
def test_it_names_the_node_and_none_that_repeats_the_lie(kind, strength):
    behavior = {"node": 3, "kind": kind, "start_s": 45, "strength": strength}
    assert accused(LINE, behavior)[0] == {(kind, 3)}


def test_a_roots_new_versions_and_its_reboot_are_no_lies():
    repair = {"action": "global_repair", "node": 1}
    faults = [
        repair | {"at_s": 30},
        {"at_s": 45, "action": "reboot", "node": 1},
        repair | {"at_s": 70},
    ]
    assert accused(LINE | {"event": faults})[0] == set()


@pytest.mark.system
@pytest.mark.parametrize("seed", range(100, 104))
def test_in_a_varied_network_it_accuses_only_the_misbehaving_node(seed):
    wrongly, planted, named = trial(seed)
    assert (wrongly, named) == (set(), {planted})


@pytest.mark.system
def test_the_command_and_the_report_say_it_and_a_lost_capture_is_no_error(tmp_path):
    emulate(LINE, {"behavior": [{"node": 3, "kind": "rank", "start_s": 45}]}, tmp_path)
    assert "1. A false rank (problem)" in gt_tsch("explain", tmp_path, check=True).stdout
    assert "A false rank" in (tmp_path / "report.html").read_text()
    (tmp_path / "capture.pcap").unlink()
    assert "A false rank" not in gt_tsch("explain", tmp_path, check=True).stdout
