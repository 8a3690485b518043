"""A node is a process, and runs keep out of each other's way."""

import contextlib
import json
import os
import resource

import pytest

from orchestrator.launch import machine
from tests.orchestrator.launch.family import alive
from tests.orchestrator.launch.runs import ENDLESS, all_gone, pids, plugin, started, until
from tests.support import missing

pytestmark = pytest.mark.system
FORTY = ("--set", 'topology={kind="grid",rows=10,columns=4}', "--set", "warmup_s=0")


def open_files(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_kill_ends_a_process_and_reboot_starts_another(tmp_path):
    faults = "".join(
        f'[[event]]\nat_s = 100\naction = "{action}"\nnode = {node}\n'
        for action, node in (("kill", 2), ("reboot", 7))
    )
    with started(tmp_path, *ENDLESS, *plugin(tmp_path, "pass"), extra=faults) as run:
        until(lambda: len(set(pids(tmp_path, 7))) == 2)
        old, new = dict.fromkeys(pids(tmp_path, 7))
        assert all_gone([pids(tmp_path, 2)[0], old])
        assert set(filter(alive, run.family().nodes)) == {pids(tmp_path, 1)[0], new}
        run.process.terminate()
        assert run.finish()[0] == 130


def test_a_node_carries_nothing_heavy_but_a_plugin_may_import_it(tmp_path):
    look = "print('loaded:', *sys.modules, file=open('modules', 'w')); import rich.console"
    with started(tmp_path, *plugin(tmp_path, look)) as run:
        assert run.finish() == (0, "")
    loaded = set((tmp_path / "modules").read_text().split())
    heavy = {"rich", "pydantic", "numpy", "networkx", "matplotlib", "pandas", "cryptography"}
    assert "node_agent.stack" in loaded and not loaded & heavy


def test_a_plugin_gets_all_of_structlog(tmp_path):
    log = "import structlog; structlog.wrap_logger(structlog.PrintLogger()).info('from a plug-in')"
    with started(tmp_path, *plugin(tmp_path, log)) as run:
        status, errors = run.finish()
    assert status == 0 and errors.count("from a plug-in") == 1


def test_parallel_runs_get_their_own_folders_and_the_same_bytes(tmp_path):
    with contextlib.ExitStack() as stack:
        runs = [stack.enter_context(started(tmp_path, out=None)) for _ in range(3)]
        assert [run.finish() for run in runs] == [(0, "")] * 3
    folders = sorted((tmp_path / "runs").iterdir())
    assert [folder.name for folder in folders] == ["small", "small-2", "small-3"]
    for name in ("capture.pcap", "events.jsonl", "summary.json"):
        assert len({(folder / name).read_bytes() for folder in folders}) == 1


def test_force_does_not_take_the_folder_of_a_run_under_way(tmp_path):
    with started(tmp_path, *ENDLESS) as first:
        first.under_way()
        with started(tmp_path, "--force") as second:
            refusal = "error: another run is writing to out: choose another folder\n"
            assert second.finish() == (2, refusal)
        first.process.terminate()
        assert first.finish()[0] == 130
    first.assert_readable()


def test_a_run_keeps_to_one_core(tmp_path):
    with started(tmp_path, *ENDLESS) as run:
        _, *others = run.under_way().everyone
        cores = {core for pid in others for core in os.sched_getaffinity(pid)}
        run.process.terminate()
        assert run.finish()[0] == 130
    assert len(cores) == 1


def test_claims_cover_every_core():
    if not hasattr(os, "sched_getaffinity"):
        missing("CPU affinity")
    cores, claimed = os.sched_getaffinity(0), set()
    with contextlib.ExitStack() as stack:
        for _ in range(8 * len(cores)):  # other runs on this machine hold claims too
            claimed.add(stack.enter_context(machine.claim_core()))
    assert claimed == cores


def test_a_large_network_may_use_every_core():
    with machine.claim_core(nodes=1024) as core:
        assert core is None


def test_the_caller_leaves_the_runs_core_and_gets_it_back():
    if not hasattr(os, "sched_getaffinity"):
        missing("CPU affinity")
    cores = os.sched_getaffinity(0)
    with pytest.raises(KeyboardInterrupt), machine.keep_off(max(cores)):
        during = os.sched_getaffinity(0)
        raise KeyboardInterrupt
    assert (during, os.sched_getaffinity(0)) == (cores - {max(cores)} or cores, cores)


def test_the_open_file_limit_is_raised(tmp_path):
    with started(tmp_path, *FORTY, limits=open_files(32, 200)) as run:
        assert run.finish()[0] == 0
    assert json.loads((run.out / "timing.json").read_text())["processes"] == 40 + 1


def test_a_hard_open_file_limit_is_explained_before_the_run(tmp_path):
    with started(tmp_path, *FORTY, limits=open_files(32, 32)) as run:
        code, errors = run.finish()
    assert code == 2 and f"ulimit -n {40 + machine.SPARE_FILES}" in errors
    assert not run.out.exists()
