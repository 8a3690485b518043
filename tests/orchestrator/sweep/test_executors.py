"""Real processes: one results.csv however the runs are spread, and nothing left running."""

import contextlib
import json
import os
import signal
import socket
from pathlib import Path

import psutil
import pytest

from tests.orchestrator.sweep.bench import (
    PATIENCE_S,
    Bench,
    alive,
    family,
    sweeping,
    until,
)
from tests.orchestrator.sweep.cluster import dask_cluster
from tests.support import emulate, gt_tsch

# One group, so that parallel workers do not each make the reference.
pytestmark = [pytest.mark.system, pytest.mark.xdist_group("sweep")]

GRID = ("--vary", "scheduler.probe.role=plain,held", "--seeds", 2)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("reference"))
    done = gt_tsch(*bench.arguments(*GRID, "--jobs", 1))
    assert done.returncode == 0, done.stderr
    bench.stdout = done.stdout
    return bench


def same_results(one, other):
    return (one.out / "results.csv").read_bytes() == (other.out / "results.csv").read_bytes()


def test_a_row_is_the_run_of_that_seed(reference):
    rows = reference.table()
    assert [(row["scheduler.probe.role"], row["seed"]) for row in rows] == [
        (role, seed) for role in ("plain", "held") for seed in "78"
    ]
    summary = emulate(reference.scenario, {"seed": 8}, plugins=[reference.plugin])
    row, frames = rows[1], summary["frames"]
    assert summary["delivered"] > 0 and row["delay_ms"] != rows[0]["delay_ms"]
    assert float(row["delay_ms"]) == summary["delay_ms"]["mean"]
    for key in ("pdr", "lost_per_min", "duty_cycle_pct", "throughput_ppm", "joined"):
        assert float(row[key]) == summary[key]
    joins = [node["joined_s"] for node in summary["per_node"][1:]]
    assert float(row["join_s"]) == pytest.approx(sum(joins) / 2)
    assert int(row["control_frames"]) == frames["total"] - frames["data"] - frames["ack"]


def test_the_folder_has_a_plot_per_metric_and_no_captures(reference):
    metrics = list(reference.table()[0])[2:11]
    assert {path.stem for path in reference.out.glob("*.pdf")} == set(metrics)
    for key in metrics:
        assert (reference.out / f"{key}.png").read_bytes().startswith(b"\x89PNG")
        assert (reference.out / f"{key}.pdf").read_bytes().startswith(b"%PDF")
        assert b"<svg" in (reference.out / f"{key}.svg").read_bytes()
    assert "<b>$x" not in (reference.out / "report.html").read_text()
    assert not list(reference.out.rglob("*.pcap"))
    manifest = json.loads((reference.out / "sweep.json").read_text())
    assert [manifest[key] for key in ("format", "varied", "seeds")] == [
        1,
        ["scheduler.probe.role"],
        2,
    ]
    assert reference.stdout.startswith("<b>$x^$</b> [red]: means of 2 seeds")
    assert "a plug-in may print" not in reference.stdout


def test_two_jobs_run_at_once_and_give_the_same_results(reference, tmp_path):
    bench = Bench(tmp_path)
    bench.hold.touch()
    with sweeping(bench, *GRID, "--jobs", 2) as sweep:
        until(lambda: len(bench.pids("held")) == 2)
        second = gt_tsch(*bench.arguments(*GRID))
        assert second.returncode == 2 and "another sweep is running" in second.stderr
        bench.hold.unlink()
        assert sweep.wait(PATIENCE_S) == 0
    assert same_results(bench, reference)


def test_an_interrupted_sweep_leaves_nothing_running_and_resumes(reference, tmp_path):
    bench = Bench(tmp_path)
    bench.hold.touch()
    environment = {**os.environ, "TMPDIR": str(bench.temporary)}
    for number, transport, status in (
        (signal.SIGINT, "inline", 130),
        (signal.SIGTERM, "inline", 130),
        (signal.SIGKILL, "inline", -signal.SIGKILL),
        (signal.SIGKILL, "zmq", -signal.SIGKILL),
    ):
        before = len(bench.pids("held"))
        options = (*GRID, "--jobs", 1, "--transport", transport)
        with sweeping(bench, *options, env=environment, preexec_fn=_hear_ctrl_c) as sweep:
            until(lambda before=before: len(bench.pids("held")) > before)
            until(lambda: len(list(bench.out.glob("stored/*.json"))) == 2)
            until(lambda: len(bench.table()) == 2)
            pids = [process.pid for process in family(sweep.pid)]
            sweep.send_signal(number)
            _, errors = sweep.communicate(timeout=PATIENCE_S)
            assert sweep.returncode == status and "Traceback" not in errors
        assert pids
        until(lambda pids=pids: not any(map(alive, pids)))
        assert not list(bench.temporary.iterdir())
    assert bench.table() == reference.table()[:2]
    assert gt_tsch("report", bench.out).returncode == 0
    assert "it has 2 of 4 runs" in (bench.out / "report.html").read_text()
    bench.hold.unlink()
    before = len(bench.pids())
    done = gt_tsch(*bench.arguments(*GRID))
    assert "Reusing 2 of 4 runs" in done.stderr and len(bench.pids()) == before + 2
    assert same_results(bench, reference)


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it


def has_socket(pid):
    with contextlib.suppress(FileNotFoundError):  # a file was closed meanwhile
        return any("socket:" in str(fd.readlink()) for fd in Path(f"/proc/{pid}/fd").iterdir())


def test_dask_gives_the_same_results_though_a_worker_is_killed(reference, tmp_path):
    bench = Bench(tmp_path)
    bench.hold.touch()
    with dask_cluster(tmp_path / "cluster") as (address, scheduler, workers):
        with sweeping(bench, *GRID, "--cluster", address) as sweep:
            first = until(lambda: bench.pids("held"))
            sweep.kill()
        until(lambda: not any(map(alive, first)))

        with sweeping(bench, *GRID, "--cluster", address) as sweep:
            # A late job of the first sweep may be held before this one has read its files.
            until(lambda: has_socket(sweep.pid))
            held = until(lambda: [pid for pid in bench.pids("held") if alive(pid)])[0]
            assert not family(sweep.pid)
            bench.plugin.unlink()  # a worker must not need these
            bench.nodes.unlink()
            above = psutil.Process(held).parents()
            (victim,) = (w for w in workers if w.pid in {process.pid for process in above})
            victim.kill()
            above[0].kill()
            until(lambda: not alive(held))
            bench.hold.unlink()
            _, errors = sweep.communicate(timeout=PATIENCE_S)
            assert sweep.returncode == 0, errors
        assert same_results(bench, reference)

        (tmp_path / "again").mkdir()
        again = Bench(tmp_path / "again")
        again.hold.touch()
        with sweeping(again, *GRID, "--cluster", address) as sweep:
            until(lambda: again.pids("held"))
            scheduler.kill()
            _, errors = sweep.communicate(timeout=PATIENCE_S)
        assert sweep.returncode == 1 and "lost the Dask scheduler" in errors
        assert "Traceback" not in errors


def test_an_unreachable_cluster_is_a_clear_error(tmp_path):
    bench = Bench(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = gt_tsch(*bench.arguments("--cluster", address), timeout=PATIENCE_S)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith(f'error: cannot reach a Dask scheduler at "{address}"')
    assert not bench.out.exists()
