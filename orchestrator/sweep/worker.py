"""The process of one run. `job.execute` starts it."""

import json
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from orchestrator import folder
from orchestrator.errors import InputError, RunError
from orchestrator.scenario import load_scenario
from orchestrator.scenario.firmware import copies_in
from orchestrator.scenario.plugins import copies_in as plugin_copies_in
from orchestrator.simulation import run
from orchestrator.sweep.job import ANSWER, INPUT, OUTPUT
from orchestrator.sweep.version import code_version, installed_version

_GRACE_S = 2


def main() -> None:
    name, version, transport, keep = sys.argv[1:]
    place = Path(name)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        threading.Thread(target=_end_with_input, args=(place,), daemon=True).start()
        answer: dict[str, object]
        try:
            answer = {"summary": _run(place, version, transport, keep == "keep")}
        except (InputError, RunError) as error:
            answer = {"error": str(error)}
        (place / ANSWER).write_text(json.dumps(answer))
    except KeyboardInterrupt:
        _leave(place)


def _run(place: Path, version: str, transport: str, keep: bool) -> dict[str, Any]:
    plugins = plugin_copies_in(place / INPUT)
    firmware = copies_in(place / INPUT)
    scenario = load_scenario(place / INPUT / folder.SCENARIO, plugins=plugins, firmware=firmware)
    if code_version() + installed_version(scenario.chosen) != version:
        raise RunError(f"the code on {os.uname().nodename} is not the code that began the sweep")
    return run(scenario, place / OUTPUT if keep else None, transport=transport)


def _end_with_input(place: Path) -> None:
    """Interrupt the run, so that it ends its own processes; if it will not, end it anyway."""
    os.read(0, 1)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(_GRACE_S)
    _leave(place)


def _leave(place: Path) -> None:
    shutil.rmtree(place, ignore_errors=True)  # the sweep may be gone
    os._exit(130)


if __name__ == "__main__":
    main()
