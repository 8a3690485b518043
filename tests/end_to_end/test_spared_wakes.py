"""Wakes that a run spares change no byte of it."""

import json
from pathlib import Path

import pytest

from channel_broker.broker import Broker
from node_agent.base.clock import Timer
from node_agent.mac import tsch
from node_agent.mac.tsch import Tsch
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.schedulers import Scheduler, orchestra
from node_agent.schedulers.interface import allows_routine_outcomes
from tests.keys import KEYS
from tests.support import COMPILED, digests, emulate, line

patches = pytest.mark.skipif(COMPILED, reason="compiled methods cannot be replaced")

# Perfect links, so that most outcomes are routine, and faults that find some of them held.
BUSY = {
    "warmup_s": 150,
    "duration_s": 60,
    "drain_s": 0,
    "topology": line(4),
    "traffic": {"rate_ppm": 120, "reply": True},
    "scheduler": {"orchestra": {"eb": 41}, "alice": {"eb": 41}},
    "event": [{"at_s": 185 + 6 * n, "action": "reboot", "node": 4 - n} for n in range(4)],
}
# Timers are most of the wakes, and a dead node's child loses its time source.
IDLE = {
    "warmup_s": 200,
    "duration_s": 900,
    "topology": line(4),
    "tsch": {"eb_period_s": 16},
    "traffic": {"rate_ppm": 0.2},
    "scheduler": {"name": "minimal"},
    "event": [{"at_s": 400, "action": "kill", "node": 3}],
}


def run(scenario, overrides, folder, plugins=()):
    emulate(scenario, overrides, folder, plugins=plugins)
    return digests(folder), json.loads((folder / "timing.json").read_text())["wakes"]


def assert_only_spares_wakes(scenario, overrides, folder, switch_off):
    sparing, fewer = run(scenario, overrides, folder / "on")
    switch_off()
    plain, more = run(scenario, overrides, folder / "off")
    assert sparing == plain and fewer < more


@patches
@pytest.mark.system
@pytest.mark.parametrize(
    "overrides",
    [
        *({"scheduler.name": name} for name in SCHEDULERS.built_in),
        {"tsch.burst": 3},
        {"scheduler.name": "msf", "tsch.eb_period_s": 1},
        pytest.param({"security": KEYS}, id="secured"),
        {"radio.prr": 0.9},
        {"clock.drift_ppm": 0.5},
    ],
    ids=str,
)
def test_routine_outcomes(overrides, tmp_path, monkeypatch):
    def switch_off():
        monkeypatch.setattr(Tsch, "_routine_ack", lambda *_: None)

    assert_only_spares_wakes(BUSY, overrides, tmp_path, switch_off)


@patches
def test_timers_that_share_an_exchange(tmp_path, monkeypatch):
    emulate(BUSY, out=tmp_path / "on")
    monkeypatch.setattr(Broker, "_take_bystanders", lambda *_: [])
    emulate(BUSY, out=tmp_path / "off")
    assert digests(tmp_path / "on") == digests(tmp_path / "off")


@patches
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"radio.prr": 0.7, "clock.drift_ppm": 20},
        {"scheduler.name": "gt-tsch-plus"},
        {"scheduler.name": "gt-tsch-plus", "radio.prr": 0.8, "traffic.rate_ppm": 4},
        {"scheduler.name": "gt-tsch-plus", "traffic.rate_ppm": 20, "traffic.pattern": "burst"},
    ],
    ids=str,
)
def test_quiet_timers(overrides, tmp_path, monkeypatch):
    def switch_off():
        monkeypatch.setattr(Timer, "quiet_until", property(lambda _: 0, lambda *_: None))

    assert_only_spares_wakes(IDLE, overrides, tmp_path, switch_off)


@patches
@pytest.mark.parametrize("name", ["orchestra", "gt-tsch-plus"])
def test_plans_that_end_at_a_horizon(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tsch, "BUSY_PLANS", 0)
    near, more = run(BUSY, {"scheduler.name": name}, tmp_path / "on")
    monkeypatch.setattr(Tsch, "_begin_span", lambda *_: None)
    far, fewer = run(BUSY, {"scheduler.name": name}, tmp_path / "off")
    assert near == far and more > fewer


def test_a_copy_of_orchestra_as_a_plug_in_needs_no_more_wakes(tmp_path):
    source = Path(orchestra.__file__).read_text().replace('name = "orchestra"', 'name = "copy"')
    (tmp_path / "copy.py").write_text(source)
    chosen = {"scheduler.name": "copy", "scheduler.copy.eb": 41}
    copy = run(BUSY, chosen, tmp_path / "copy", [tmp_path / "copy.py"])
    assert copy == run(BUSY, {"scheduler.name": "orchestra"}, tmp_path / "built-in")


def test_a_scheduler_that_overrides_a_planning_hook_is_woken_unless_it_says_otherwise():
    class Plain(Scheduler):
        def on_parent(self, old): ...

    class Watching(orchestra.Orchestra):
        def on_attempt(self, frame, cell, acked): ...

    class Promising(Watching):
        skips_routine_wakes = True

    assert list(map(allows_routine_outcomes, (Plain, Watching, Promising))) == [True, False, True]
