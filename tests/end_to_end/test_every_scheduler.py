"""One suite that every scheduler passes."""

import hashlib
import os
import platform

import pytest

from node_agent.plugins.kinds import SCHEDULERS
from tests import soak
from tests.end_to_end.scenarios import stormy
from tests.invariants import assert_clean_capture, assert_one_fate
from tests.support import COMPILED, PROJECT, digests, emulate, events, gt_tsch, line, tshark

every_scheduler = pytest.mark.parametrize("name", SCHEDULERS.built_in)


def assert_other_builds_agree(name, ours):
    """Under tox, each Python and build leaves its digests for the next, keyed by the code."""
    if not (shelf := os.environ.get("GT_TSCH_DIGESTS")):
        return
    code = hashlib.sha256()
    for package in ("node_agent", "channel_broker", "orchestrator", "tests/end_to_end"):
        for file in sorted((PROJECT / package).rglob("*.py")):
            code.update(file.read_bytes())
    folder = PROJECT / shelf / code.hexdigest() / name
    folder.mkdir(parents=True, exist_ok=True)
    for file in folder.iterdir():
        assert file.read_text().split() == ours, f"Python {file.name} gave other bytes"
    (folder / f"{platform.python_version()}{', compiled,' * COMPILED}").write_text(" ".join(ours))


@every_scheduler
def test_one_seed_gives_the_same_bytes_on_both_transports(name, tmp_path):
    summary = emulate(stormy(name), out=tmp_path / "inline")
    emulate(stormy(name), out=tmp_path / "zmq", transport="zmq")
    emulate(stormy(name), {"seed": 2}, tmp_path / "other")
    ours = digests(tmp_path / "inline")
    assert ours == digests(tmp_path / "zmq")
    assert not set(ours) & set(digests(tmp_path / "other"))
    assert_other_builds_agree(name, ours)
    assert_one_fate(summary, tmp_path / "inline")
    assert summary["downward"]["delivered"] > 0
    times = [event["t"] for event in events(tmp_path / "inline")]
    assert times == sorted(times)


@pytest.mark.wire
@every_scheduler
def test_wireshark_finds_no_fault(name, tmp_path):
    summary = emulate(stormy(name), out=tmp_path)
    assert summary["frames"]["data"] and summary["frames"]["dao"]
    assert_clean_capture(summary, tmp_path)


@pytest.mark.system
@pytest.mark.parametrize("seed", [1, 3, 29, 37])
@every_scheduler
def test_soak(name, seed, tmp_path):
    """The seeds give two roots, a lossy room, a crowd with deaths, and a lossy line."""
    assert len(soak.trial(seed, name, most_nodes=12).reachable) >= 6
    assert soak.check(seed, name, tmp_path, most_nodes=12) == "settled"


@pytest.mark.system
def test_a_runs_scenario_file_repeats_it(tmp_path):
    emulate(stormy("gt-tsch"), out=tmp_path / "first")
    again = gt_tsch("run", tmp_path / "first/scenario.toml", "--out", tmp_path / "again")
    assert again.returncode == 0, again.stderr
    assert digests(tmp_path / "first") == digests(tmp_path / "again")


def test_a_far_away_node_changes_nothing(tmp_path):
    near = [{"id": n, "x": 30 * n, "y": 0, "root": n == 2} for n in (2, 3, 4)]
    far = [{"id": 1, "x": 9000, "y": 0, "root": True}, {"id": 9, "x": 9030, "y": 0}]
    scenario = {"warmup_s": 100, "duration_s": 60, "radio": {"prr": 0.8}}
    alone = emulate(scenario | {"topology": {"nodes": near}})
    together = emulate(scenario | {"topology": {"nodes": near + far}})
    assert alone["delivered"] > 0
    assert alone["per_node"] == together["per_node"][1:4]


RPL_VARIANTS = {"non-storing": {"rpl.mode": "non-storing"}, "of0": {"rpl.objective": "of0"}}
other_rpl = pytest.mark.parametrize("variant", RPL_VARIANTS)


@pytest.mark.wire
@other_rpl
@every_scheduler
def test_with_the_other_mode_or_objective_runs_repeat_and_frames_are_clean(name, variant, tmp_path):
    summary = emulate(stormy(name), RPL_VARIANTS[variant], tmp_path / "inline")
    emulate(stormy(name), RPL_VARIANTS[variant], tmp_path / "zmq", transport="zmq")
    assert digests(tmp_path / "inline") == digests(tmp_path / "zmq")
    assert summary["downward"]["delivered"] > 0
    assert_one_fate(summary, tmp_path / "inline")
    assert_clean_capture(summary, tmp_path / "inline")


@pytest.mark.wire
@every_scheduler
def test_source_routes_carry_the_largest_replies_from_two_roots(name, tmp_path):
    scenario = {"warmup_s": 1500, "duration_s": 300, "drain_s": 300, "topology": line(8)}
    scenario |= {"rpl": {"mode": "non-storing"}, "scheduler": {"name": name}}
    senders = [{"id": n, "parent": parent, "rate_ppm": 0.2} for n, parent in ((4, 3), (5, 6))]
    scenario["node"] = [{"id": 8, "root": True}, *senders]
    scenario["traffic"] = {"rate_ppm": 0, "payload_bytes": 1224, "reply": True}
    summary = emulate(scenario, {"tsch.max_retries": 7}, tmp_path)
    assert [node["hops"] for node in summary["per_node"]] == [0, 1, 2, 3, 3, 2, 1, 0]
    assert summary["generated"] == summary["downward"]["delivered"] == 2
    routed = "ipv6.routing.type == 3 && udp"
    rows = tshark(
        tmp_path / "capture.pcap", "ipv6.routing.segleft", "udp.checksum.status", where=routed
    )
    assert sorted(rows) == sorted([[str(left), "1"] for left in (2, 1, 0)] * 2)


@pytest.mark.system
@pytest.mark.parametrize("seed", [13, 127])
@other_rpl
@every_scheduler
def test_soak_with_the_other_mode_or_objective(name, variant, seed, tmp_path):
    drawn = soak.trial(seed, name, most_nodes=8)
    assert len(drawn.reachable) >= 5 and drawn.document["rpl"]["mode"] == "storing"
    assert soak.check(seed, name, tmp_path, RPL_VARIANTS[variant], most_nodes=8) == "settled"
