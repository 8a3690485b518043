"""A simulation's memory is level, and however it ends it leaves no process and a sound folder."""

import gc
import os
import signal
import subprocess
import sys
import tomllib
import tracemalloc

import pytest

from orchestrator import InputError, Simulation, load_results, load_scenario
from tests.orchestrator.launch.family import PROC, alive, family
from tests.orchestrator.launch.runs import PATIENCE_S, all_gone, until, whole_events, whole_frames
from tests.orchestrator.simulation.steered import BUSY, TRANSPORTS
from tests.support import missing


def started_processes(parent):
    if not PROC.exists():
        missing("/proc")
    return family(parent).everyone[1:]


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_exception_between_steps_leaves_the_run_up_to_there(error, transport, tmp_path, capsys):
    with pytest.raises(error), Simulation(BUSY, tmp_path, transport) as sim:
        processes = started_processes(os.getpid())
        sim.run(90)
        sim.kill(3)
        raise error
    assert len(processes) == (2 + 4 if transport == "zmq" else 0)
    assert not any(map(alive, processes))
    log = whole_events(tmp_path / "events.jsonl")
    assert log[-1] == {"t": 90, "node": 3, "event": "scenario_event", "action": "kill"}
    sent = [event for event in log if event["event"] == "tx"]
    assert whole_frames(tmp_path / "capture.pcap") == sum(1 + len(e.get("acks", ())) for e in sent)
    saved = tomllib.loads((tmp_path / "scenario.toml").read_text())
    assert saved["event"] == [{"at_s": 90, "action": "kill", "node": 3}]
    (summary,) = load_results(tmp_path).summaries
    assert summary["faults"][0]["node"] == 3 and "partial" in capsys.readouterr().err
    assert sim.events() == log
    with pytest.raises(InputError, match="the run is over: it ended at 90 s"):
        sim.run(1)


def test_a_simulation_that_nobody_closes_ends_with_its_last_reference():
    sim = Simulation(BUSY)
    processes = started_processes(os.getpid())
    del sim
    assert len(processes) == 6 and not any(map(alive, processes))


def test_two_simulations_run_side_by_side_and_close_in_any_order():
    thresholds, cores = gc.get_threshold(), os.sched_getaffinity(0)
    sims = [Simulation(BUSY, transport=transport) for transport in (*TRANSPORTS, "zmq")]
    for _ in range(10):
        for sim in sims:
            sim.run(7)
    assert (gc.get_threshold(), os.sched_getaffinity(0)) == (thresholds, cores)
    first, *others = [sim.finish() for sim in sims]
    assert others == [first, first] and first["delivered"]


LOOP = """
import orchestrator
scenario = orchestrator.load_scenario("chains", {{"warmup_s": 60, "duration_s": 1e6}})
with orchestrator.Simulation(scenario, "out", "{transport}") as sim:
    while True:
        sim.run(5)
        sim.rate(30)
"""


@pytest.mark.system
@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_in_a_loop_leaves_no_process_and_a_folder_that_opens(number, transport, tmp_path):
    log = tmp_path / "out" / "events.jsonl"
    with subprocess.Popen(
        [sys.executable, "-c", LOOP.format(transport=transport)],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as loop:
        until(lambda: log.exists() and b"packet_delivered" in log.read_bytes())
        processes = started_processes(loop.pid)
        loop.send_signal(number)
        loop.communicate(timeout=PATIENCE_S)
    assert loop.returncode == -number and all_gone(processes)
    assert load_results(tmp_path / "out").summaries[0]["delivered"]


@pytest.mark.system
def test_memory_does_not_grow_with_the_run(monkeypatch):
    """The second 20 minutes log some MB."""
    monkeypatch.setattr("orchestrator.simulation.recording.SPOOL_BYTES", 1000)
    scenario, sizes = load_scenario(BUSY, {"duration_s": 2400, "traffic.rate_ppm": 30}), []
    tracemalloc.start()
    try:
        with Simulation(scenario, transport="inline") as sim:
            for _ in range(2):
                for _ in range(600):
                    sim.run(2)
                    sim.events("packet_delivered", since=sim.now - 2)
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 200_000
