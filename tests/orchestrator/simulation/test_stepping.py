"""Steps and observations change nothing of a run, and show it as it is."""

import json
import random

import pytest

from node_agent.plugins.kinds import SCHEDULERS
from orchestrator import InputError, Simulation, load_scenario, run
from tests.orchestrator.simulation.steered import BUSY, STORMY, TRANSPORTS
from tests.support import digests, events


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("scheduler", SCHEDULERS.built_in)
def test_steps_of_any_size_give_the_bytes_of_a_run_at_once(scheduler, transport, tmp_path):
    scenario = load_scenario(STORMY, {"scheduler.name": scheduler})
    whole, rng = run(scenario, tmp_path / "whole", transport="inline"), random.Random(scheduler)
    with Simulation(scenario, tmp_path / "steps", transport) as sim:
        looks = (sim.summary, lambda: sim.parent(2), lambda: sim.events("schedule"), lambda: None)
        while sim.now < scenario.end_s:
            sim.run(rng.choice([0, 0.001, 0.015, 0.015, 0.03, 0.48, rng.uniform(0, 2)]))
            rng.choice(looks)()
        assert sim.finish() == whole
    assert digests(tmp_path / "steps") == digests(tmp_path / "whole")
    pages = ((tmp_path / name / "report.html").read_text() for name in ("steps", "whole"))
    assert len(set(pages)) == 1


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_look_in_every_slot_changes_no_byte(transport, tmp_path):
    run(STORMY, tmp_path / "whole", transport="inline")
    with Simulation(STORMY, tmp_path / "slots", transport) as sim:
        with pytest.raises(TimeoutError, match="false from 0 s to 126 s"):
            sim.run_until(lambda: sim.parent(1))
        sim.finish()
    assert digests(tmp_path / "slots") == digests(tmp_path / "whole")


def test_time_moves_in_slots_and_steps_add_up_until_the_end():
    with Simulation(BUSY, transport="inline") as sim:
        times = [sim.now]
        for seconds in (1, 1, 1, float("inf"), 5):
            sim.run(seconds)
            times.append(sim.now)
    assert times == [0, 67 * 15 / 1000, 134 * 15 / 1000, 3, 126, 126]


@pytest.mark.parametrize("seconds", [-1, float("nan"), "5", None])
def test_a_step_is_a_number_of_seconds(seconds):
    with Simulation(BUSY, transport="inline") as sim, pytest.raises(InputError, match="0 or more"):
        sim.run(seconds)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_run_until_stops_within_a_slot_of_the_change_and_a_time_out_ends_nothing(transport):
    with Simulation(BUSY, transport=transport) as sim:
        with pytest.raises(TimeoutError, match=r"false from 0 s to 0\.3 s"):
            sim.run_until(lambda: sim.parent(4), within_s=0.3)
        assert sim.run_until(lambda: sim.parent(4)) == 3
        (event,) = sim.events("parent_changed", node=4)
        assert 0 <= sim.now - event["t"] < 0.016


@pytest.mark.parametrize("out", [None, "run"])
def test_events_are_those_of_the_log_so_far(out, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.simulation.recording.SPOOL_BYTES", 10_000)
    run(STORMY, tmp_path / "whole", transport="inline")
    log = events(tmp_path / "whole")
    with Simulation(STORMY, out and tmp_path / out, "inline") as sim:
        for _ in range(12):
            before = sim.now
            sim.run(10)
            so_far = sim.events()
            assert (
                so_far == log[: len(so_far)] and so_far[-1]["t"] <= sim.now <= log[len(so_far)]["t"]
            )
            assert sim.events(since=before) == [e for e in so_far if e["t"] >= before]
            chosen = [e for e in so_far if e["event"] in ("tx", "schedule") and e["node"] == 2]
            assert sim.events("tx", "schedule", node=2) == chosen
        sim.finish()
    assert sim.events() == log and sim.events(since=999) == []


def test_the_summary_so_far_has_rates_over_the_time_that_has_run():
    with Simulation(BUSY, transport="inline") as sim:
        early = sim.summary()
        sim.run(90)
        summary, made = sim.summary(), sim.events("packet_generated", since=60)
        final = sim.finish()
    assert (early["joined"], early["generated"]) == (1, 0)
    assert summary["generated"] == sum("born" in e and "flow" not in e for e in made) == 3 * 30
    assert summary["throughput_ppm"] == summary["delivered"] / 0.5
    assert summary["duty_cycle_pct"] == pytest.approx(final["duty_cycle_pct"], rel=0.2)
    assert summary.keys() == final.keys() and sim.summary() == final == sim.finish()


def test_run_takes_a_bundled_name(tmp_path):
    summary = run("chains", tmp_path, transport="inline")
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["nodes"] == 7
