"""Digests of what decides a result: a scenario's files, and the code that runs them."""

import hashlib
import importlib.util
from collections.abc import Iterable, Iterator
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from node_agent.plugins.kinds import Kind
from node_agent.plugins.registry import Registry

INSTALLATION = Path(__file__).parents[2]
_DECIDING = (
    *("node_agent", "channel_broker", "orchestrator/inputs", "orchestrator/launch"),
    *("orchestrator/results", "orchestrator/scenario", "orchestrator/simulation"),
)


def digest(files: Iterable[tuple[str, bytes]]) -> str:
    total = hashlib.sha256()
    for name, data in sorted(files):
        total.update(f"{name}\0{len(data)}\0".encode())
        total.update(data)
    return total.hexdigest()[:24]


def code_version() -> str:
    """Of the emulator's source."""
    return digest(file for name in _DECIDING for file in _sources(name, INSTALLATION / name))


def installed_version(chosen: Iterable[tuple[Kind[Any], str]]) -> str:
    """Of the packages that install any of these classes, or "" if none does."""
    places, registry = [], Registry()
    for kind, name in chosen:
        ours = registry.is_built_in(kind, name)
        for entry in () if ours else entry_points(group=kind.group, name=name):
            package = entry.module.partition(".")[0]
            if spec := importlib.util.find_spec(package):
                paths = spec.submodule_search_locations or [str(spec.origin)]
                places += [(package, Path(path)) for path in paths]
    return digest(file for name, path in places for file in _sources(name, path)) if places else ""


def _sources(name: str, place: Path) -> Iterator[tuple[str, bytes]]:
    for path in place.rglob("*.py") if place.is_dir() else [place]:
        if path.is_file():
            yield f"{name}/{path.relative_to(place)}", path.read_bytes()
