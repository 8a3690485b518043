"""Runs each job in a forked process, so that no script or firmware can harm the other tests."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from orchestrator.cooja_test.job import Job, Outcome, execute
from orchestrator.cooja_test.script import Verdict
from orchestrator.sweep.job import describe_exit

_GRACE_S = 2
_POLL_S = 0.5

_Running = dict[Connection, tuple[Job, BaseProcess]]


def run_all(jobs: Iterable[Job], at_once: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job as it ends. The next is taken only when a core is free for it."""
    context = multiprocessing.get_context("fork")
    running: _Running = {}
    try:
        for job in jobs:
            reader, writer = context.Pipe(duplex=False)
            worker = context.Process(target=_work, args=(job, writer, os.getpid()))
            sys.stdout.flush()
            with writer:
                worker.start()
            running[reader] = job, worker
            yield from _collect(running, block=len(running) == at_once)
        while running:
            yield from _collect(running, block=True)
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join(_GRACE_S)
            process.kill()
            process.join()


def _collect(running: _Running, block: bool) -> Generator[tuple[Job, Outcome], None, None]:
    ready = wait(running, None if block else 0)
    for reader in [each for each in running if each in ready]:
        job, process = running[reader]
        outcome = None
        with reader, contextlib.suppress(EOFError):
            outcome = reader.recv()
        process.join()
        del running[reader]
        yield job, outcome or Outcome(Verdict("failure", describe_exit(process.exitcode or 0, b"")))


def _work(job: Job, writer: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command passes Ctrl-C on, as SIGTERM
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        execute(job, writer.send)


def _end_with(parent: int) -> None:
    """Once the command is gone, interrupt the run; if it will not end, end it anyway."""
    while os.getppid() == parent:
        time.sleep(_POLL_S)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(130)
