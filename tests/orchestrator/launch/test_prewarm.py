"""The chain that plays in the fork server leaves no mark on the run."""

import pytest

from orchestrator import load_scenario
from orchestrator.launch import prewarm
from orchestrator.launch.setup import broker_setup
from tests.orchestrator.launch.runs import pids, plugin, started
from tests.support import digests, emulate

GRID = {"kind": "grid", "rows": 10, "columns": prewarm.SMALLEST_RUN // 10, "spacing_m": 15}
SHORT = {"warmup_s": 40, "duration_s": 20, "drain_s": 0, "topology": GRID}


@pytest.mark.parametrize("scheduler", ["gt-tsch-plus", "orchestra"])
def test_the_bytes_are_those_of_an_inline_run(tmp_path, scheduler):
    overrides = {"scheduler.name": scheduler}
    prewarm.hand_over(broker_setup(load_scenario(SHORT, overrides)), tmp_path)
    assert list(tmp_path.iterdir())
    for transport in "inline", "zmq":
        summary = emulate(SHORT, overrides, tmp_path / transport, transport=transport)
    assert summary["delivered"] > 0
    assert digests(tmp_path / "zmq") == digests(tmp_path / "inline")


def test_a_plugin_runs_in_its_own_nodes_alone(tmp_path):
    grid = ",".join(f"{key}={value!r}" for key, value in GRID.items())
    with started(tmp_path, *plugin(tmp_path, "pass"), "--set", f"topology={{{grid}}}") as run:
        assert run.finish() == (0, "")
    assert len(pids(tmp_path, 1)) == 1
