"""Runs a job in a process of its own, since firmware may call `exit`, block or overwrite memory."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NoReturn, TypeVar

from orchestrator.errors import RunError

T = TypeVar("T")
Send = Callable[[Any], object]


def isolated(job: Callable[[Send], T], receive: Send, timeout_s: float) -> T:
    """Return `job(send)`, or raise what it raises. What it sends goes to `receive` meanwhile.

    It is a `RunError` if the process ends, or sends nothing for `timeout_s`; 0 is no limit.
    """
    reader, writer = multiprocessing.Pipe(duplex=False)
    if not (child := os.fork()):
        reader.close()
        _serve(job, writer)
    writer.close()
    try:
        while reader.poll(timeout_s or None):
            kind, value = reader.recv()
            if kind == "result":
                return value  # type: ignore[no-any-return]
            if kind == "error":
                raise value
            receive(value)
        problem = f"hangs: it has done nothing for {timeout_s:g} s"
    except EOFError:
        problem = ""
    finally:
        reader.close()
        os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    ending = f"the status {status}" if status >= 0 else signal.Signals(-status).name
    raise RunError(problem or f"crashed: its process ended with {ending}")


def _serve(job: Callable[[Send], object], parent: Connection) -> NoReturn:
    gc.freeze()  # a collection would touch, and so copy, every page of the parent's
    try:
        parent.send(("result", job(lambda value: parent.send(("item", value)))))
    except Exception as error:
        parent.send(("error", error))
    finally:
        os._exit(0)
