"""One run as a subprocess. A local thread and a Dask worker both call `execute`."""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.sweep.version import INSTALLATION

# In the private folder that `execute` shares with the subprocess.
INPUT, OUTPUT, ANSWER = "scenario", "run", "answer.json"
_POLL_S = 0.2
_TAIL_BYTES = 2000


class Job(NamedTuple):
    """All that a run needs, so that no file system is shared."""

    files: Mapping[str, bytes]
    version: str
    transport: str
    keep: bool


class Outcome(NamedTuple):
    summary: Mapping[str, Any] | None
    error: str
    files: Mapping[str, bytes]  # the run's folder, if it is to be kept


# Yields each job's index and outcome as it ends. Closing the generator ends the other jobs.
Executor = Callable[[Sequence[Job]], Generator[tuple[int, Outcome], None, None]]


def execute(job: Job, wanted: Callable[[], bool]) -> Outcome:
    """Gives up as soon as `wanted` is false."""
    try:
        with tempfile.TemporaryDirectory(prefix="gt-tsch-", ignore_cleanup_errors=True) as name:
            place = Path(name)
            (place / INPUT).mkdir()
            for file, data in job.files.items():
                (place / INPUT / file).write_bytes(data)
            status, output = _run_worker(place, job, wanted)
            files = {path.name: path.read_bytes() for path in place.glob(f"{OUTPUT}/*")}
            if status or not (place / ANSWER).exists():
                return Outcome(None, describe_exit(status, output), files)
            answer = json.loads((place / ANSWER).read_bytes())
            error = answer.get("error", "").replace(f"{place / INPUT}/", "")
            return Outcome(answer.get("summary"), error, files)
    except OSError as error:
        return Outcome(None, f"cannot run: {error}", {})


def _run_worker(place: Path, job: Job, wanted: Callable[[], bool]) -> tuple[int, bytes]:
    """The exit status, and the end of what it printed.

    The worker ends when its input closes, which the kernel sees to however this process ends.
    """
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(INSTALLATION)]))
    arguments = (str(place), job.version, job.transport, "keep" if job.keep else "drop")
    tail = b""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "orchestrator.sweep.worker", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,  # so that Ctrl-C reaches the sweep alone
        env={**os.environ, "PYTHONPATH": path},
    ) as process:
        assert process.stdout is not None
        output = select.poll()
        output.register(process.stdout, select.POLLIN)
        while process.poll() is None and wanted():
            if output.poll(_POLL_S * 1000):
                if data := os.read(process.stdout.fileno(), 1 << 16):
                    tail = (tail + data)[-_TAIL_BYTES:]
                else:
                    process.wait()
    return process.returncode, tail


def describe_exit(status: int, output: bytes) -> str:
    """How a worker ended without an answer, from its exit status and the end of its output."""
    if status < 0:
        return f"its process was killed: {signal.strsignal(-status)}"
    last = output.decode(errors="replace").strip().rpartition("\n")[2]
    return f"its process exited with status {status}" + (f": {last}" if last else "")
