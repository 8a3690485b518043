"""Jobs on a Dask cluster."""

import asyncio
import contextlib
import functools
import itertools
import logging
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any

from orchestrator.errors import InputError, RunError, printable, quoted
from orchestrator.sweep.job import Executor, Job, Outcome, execute

CONNECT_S = 5
NO_WORKER_S = 15
_POLL_S = 0.1


@contextlib.contextmanager
def connect(address: str, at_once: int | None) -> Iterator[Executor]:
    """Give an executor that runs jobs on the cluster whose scheduler is at this address."""
    if not address.strip():
        raise InputError("--cluster is empty; give a scheduler's address, as in tcp://HOST:8786")
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask: install gt-tsch[cluster]") from None
    # Each fault is reported once, below; Dask's own log repeats it with tracebacks.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", "Sending large graph")
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        cause = printable(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {cause}") from None
    try:
        yield functools.partial(_run_on, client, quoted(address), at_once)
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=CONNECT_S)


def _run_on(
    client: Any, address: str, at_once: int | None, jobs: Sequence[Job]
) -> Generator[tuple[int, Outcome], None, None]:
    waiting = iter(enumerate(jobs))
    running: dict[int, tuple[Any, Future[Outcome]]] = {}
    left, staffed_at = len(jobs), time.monotonic()
    try:
        while left:
            if client.status != "running":
                raise ConnectionError
            if threads := sum(client.nthreads().values()):
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > NO_WORKER_S:
                raise RunError(f"the cluster at {address} has had no worker for {NO_WORKER_S} s")
            # Each job carries its files, so only a few wait at the scheduler.
            room = (at_once or 2 * max(1, threads)) - len(running)
            for index, job in itertools.islice(waiting, max(0, room)):
                running[index] = _submit(client, job)
            done = [index for index, (_, fetched) in running.items() if fetched.done()]
            for index in done:
                left -= 1
                yield index, _outcome(*running.pop(index))
            if not done:
                time.sleep(_POLL_S)
    except (OSError, CancelledError, RuntimeError):
        raise RunError(f"lost the Dask scheduler at {address}") from None


def _submit(client: Any, job: Job) -> tuple[Any, Future[Outcome]]:
    """Start a job. Returns Dask's future, and one that is done once the result has arrived here.

    The fetch is in the background, since it waits for ever if the last worker dies before it.
    """
    task = client.submit(functools.partial(run_job, job), pure=False)
    fetch = client.gather(task, asynchronous=True)
    return task, asyncio.run_coroutine_threadsafe(fetch, client.loop.asyncio_loop)


def _outcome(task: Any, fetched: Future[Outcome]) -> Outcome:
    if task.status == "error":
        error = fetched.exception()
        return Outcome(None, f"on the cluster: {type(error).__name__}: {error}", {})
    return fetched.result()


def run_job(job: Job) -> Outcome:
    """Run a job on a worker, until it ends or nobody waits for it.

    Dask cannot stop a task's thread, and only marks the task as cancelled.
    """
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return execute(job, lambda: task.state != "cancelled")
