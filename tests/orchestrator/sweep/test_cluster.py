"""A Dask cluster in this process, whose workers fail at a chosen moment."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from orchestrator.errors import RunError
from orchestrator.sweep import cluster
from orchestrator.sweep.job import Job, Outcome
from tests.manual import manual_page
from tests.orchestrator.sweep.bench import PATIENCE_S

pytestmark = pytest.mark.system
DONE = Outcome({"pdr": 1.0}, "", {})


@pytest.fixture
def runs(monkeypatch):
    """The jobs that workers have run, each of which ends at once."""
    made = []
    monkeypatch.setattr(cluster, "execute", lambda job, _: made.append(job) or DONE)
    return made


@contextlib.contextmanager
def workers(count):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as local:
        yield local


def kill_the_first_worker_asked_for_a_result(local):
    killed = []
    for worker in local.workers.values():

        async def get_data(comm, worker=worker, send=worker.handlers["get_data"], **request):
            if not killed:
                killed.append(worker)
                comm.abort()
                return await worker.close()
            return await send(comm, **request)

        worker.handlers["get_data"] = get_data


def one_job(local):
    """In a thread, so that a sweep that hangs fails the test."""
    with ThreadPoolExecutor() as pool, cluster.connect(local.scheduler_address, None) as executor:
        return pool.submit(list, executor([Job({}, "", "inline", False)])).result(PATIENCE_S)


def test_a_sweep_stops_if_its_only_worker_dies_holding_a_result(runs, monkeypatch):
    assert f"no worker for {cluster.NO_WORKER_S} s" in manual_page("sweeps.md").read_text()
    monkeypatch.setattr(cluster, "NO_WORKER_S", 0)
    with workers(1) as local:
        kill_the_first_worker_asked_for_a_result(local)
        with pytest.raises(RunError, match="has had no worker"):
            one_job(local)
    assert len(runs) == 1


def test_another_worker_repeats_a_run_whose_result_was_lost(runs):
    with workers(2) as local:
        kill_the_first_worker_asked_for_a_result(local)
        assert one_job(local) == [(0, DONE)]
    assert len(runs) == 2


def test_an_error_on_a_worker_fails_the_run_and_not_the_sweep(monkeypatch):
    def execute(job, wanted):
        raise OSError("disk full")

    monkeypatch.setattr(cluster, "execute", execute)
    with workers(1) as local:
        assert one_job(local) == [(0, Outcome(None, "on the cluster: OSError: disk full", {}))]
