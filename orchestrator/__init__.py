"""Scenarios, runs and their results. The names here load on first use, so `--help` is quick."""

import importlib
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError, RunError
from orchestrator.version import __version__ as __version__

if TYPE_CHECKING:
    from orchestrator.api import StoredResults, load_results, run_sweep
    from orchestrator.scenario import Scenario, load_scenario
    from orchestrator.simulation import Simulation, run

__all__ = [
    "InputError",
    "RunError",
    "Scenario",
    "Simulation",
    "StoredResults",
    "load_results",
    "load_scenario",
    "run",
    "run_sweep",
]

_HOMES = {
    "run": "simulation",
    "Simulation": "simulation",
    "StoredResults": "api",
    "Scenario": "scenario",
    "load_scenario": "scenario",
    "load_results": "api",
    "run_sweep": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
