"""Jobs on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from orchestrator.errors import InputError, RunError, printable, quoted
from orchestrator.sweep.job import Executor, Job, Outcome, execute

CONNECT_S = 5
NO_WORKER_S = 15
_POLL_S = 0.1


@contextlib.contextmanager
def connect(address: str, at_once: int | None) -> Iterator[Executor]:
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
    running: dict[int, Any] = {}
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
                running[index] = client.submit(functools.partial(run_job, job), pure=False)
            done = [index for index, future in running.items() if future.done()]
            for index in done:
                left -= 1
                yield index, _outcome(running.pop(index))
            if not done:
                time.sleep(_POLL_S)
    except (OSError, CancelledError, RuntimeError):
        raise RunError(f"lost the Dask scheduler at {address}") from None


def _outcome(future: Any) -> Outcome:
    if future.status == "error":
        error = future.exception()
        return Outcome(None, f"on the cluster: {type(error).__name__}: {error}", {})
    outcome: Outcome = future.result()
    return outcome


def run_job(job: Job) -> Outcome:
    """On a worker. Dask cannot stop a task's thread: it marks the task once nobody waits for it."""
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return execute(job, lambda: task.state != "cancelled")
