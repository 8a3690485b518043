"""A link model that is added by the manual's recipe works like a built-in one."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.manual import manual_page
from tests.support import PROJECT, command_line, digests, events

SCENARIO = """
warmup_s = 300
duration_s = 200
radio.model = "linear"
traffic.rate_ppm = 30
tsch.max_retries = 1
topology.nodes = [
  { id = 1, x = 0, y = 0, root = true }, { id = 2, x = 20, y = 0 }, { id = 3, x = 120, y = 0 },
]
"""


@pytest.fixture(scope="module")
def gt_tsch(tmp_path_factory):
    """Runs the command from a copy of the source that has the manual's model."""
    copy = tmp_path_factory.mktemp("source")
    for package in "channel_broker", "node_agent", "orchestrator":
        shutil.copytree(PROJECT / package, copy / package, ignore=shutil.ignore_patterns("*.so"))
    recipe = manual_page("radio.md").read_text().partition("### Adding a model")[2]
    model, entry = re.findall(r"```\w+\n(.*?)```", recipe, re.DOTALL)
    (copy / "channel_broker/radio/linear.py").write_text(model)
    table = copy / "channel_broker/radio/build.py"
    table.write_text(table.read_text().replace("MODELS = {\n", "MODELS = {\n" + entry))
    (copy / "s.toml").write_text(SCENARIO)

    def run(*arguments, status=0):
        environment = {**os.environ, "PYTHONPATH": str(copy)}
        done = subprocess.run(
            command_line(*arguments), cwd=copy, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return " ".join((done.stdout + done.stderr).split())

    return run


def test_it_runs_on_both_transports_and_its_losses_are_explained(gt_tsch, tmp_path):
    for transport in "inline", "zmq":
        gt_tsch("run", "s.toml", "--transport", transport, "--out", tmp_path / transport)
    out = tmp_path / "zmq"
    assert digests(tmp_path / "inline") == digests(out)
    hears = {event["node"]: event["hears"] for event in events(out, "final_links")}
    assert hears == {1: [[2, 1 - 20 / 80]], 2: [[1, 1 - 20 / 80]], 3: []}
    assert json.loads((out / "summary.json").read_text())["dropped"]["retries"] > 0
    # Twice the range against the losses, and twice the gap of 100 m to reach node 3.
    for text in gt_tsch("explain", out), (out / "report.html").read_text():
        assert "--set radio.range_m=160" in text and "--set radio.range_m=200" in text


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("radio.range_m=2000", "radio.range_m must be from 1 to 1000, not 2000"),
        ("radio.prr=0.5", 'radio.prr has no effect when radio.model is "linear"'),
    ],
)
def test_its_keys_are_checked_by_its_own_settings(gt_tsch, tmp_path, setting, message):
    assert message in gt_tsch("run", "s.toml", "--set", setting, "--out", tmp_path, status=2)
