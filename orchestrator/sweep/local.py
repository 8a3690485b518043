"""Jobs on this machine's cores."""

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from orchestrator.sweep.job import Job, Outcome, execute


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    at_once: int | None, jobs: Sequence[Job]
) -> Generator[tuple[int, Outcome], None, None]:
    stopped = threading.Event()
    pool = ThreadPoolExecutor(at_once or usable_cores())
    try:
        futures = {
            pool.submit(execute, job, lambda: not stopped.is_set()): index
            for index, job in enumerate(jobs)
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stopped.set()
        pool.shutdown()
