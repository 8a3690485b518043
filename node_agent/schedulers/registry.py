"""Finding a scheduler by name: built in, installed with an entry point, or in a plug-in file."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from node_agent.schedulers.interface import AnyScheduler, Scheduler

ENTRY_POINT_GROUP = "gt_tsch.schedulers"
BUILT_IN = {
    "gt-tsch": "gt_tsch.scheduler:GtTsch",
    "gt-tsch-plus": "gt_tsch.plus:GtTschPlus",
    "orchestra": "orchestra:Orchestra",
    "msf": "msf:Msf",
    "alice": "alice:Alice",
    "minimal": "minimal:Minimal",
    "static": "static:Static",
}


class PluginError(Exception):
    """A scheduler cannot be found or loaded."""


class Registry:
    def __init__(self, plugins: Sequence[Path] = ()) -> None:
        self._found: dict[str, type[AnyScheduler]] = {}
        for path in plugins:
            for scheduler in _load_file(Path(path)):
                if scheduler.name in BUILT_IN or scheduler.name in self._found:
                    raise PluginError(f"{path}: the name {scheduler.name!r} is taken")
                self._found[scheduler.name] = scheduler

    def names(self) -> list[str]:
        from importlib.metadata import entry_points

        installed = entry_points(group=ENTRY_POINT_GROUP).names
        return sorted({*BUILT_IN, *self._found, *installed})

    def get(self, name: str) -> type[AnyScheduler]:
        if name in BUILT_IN and name not in self._found:
            module, attribute = BUILT_IN[name].split(":")
            self._found[name] = getattr(
                importlib.import_module(f"{__package__}.{module}"), attribute
            )
        if name not in self._found:
            self._found[name] = _load_installed(name)
        return self._found[name]


def _load_installed(name: str) -> type[AnyScheduler]:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            scheduler: type[AnyScheduler] = entry.load()
        except Exception as error:
            raise PluginError(f"the installed scheduler {name!r} does not load: {error}") from error
        return scheduler
    raise PluginError(f"there is no scheduler {name!r}; load one of your own with --plugin FILE")


def _load_file(path: Path) -> list[type[AnyScheduler]]:
    spec = importlib.util.spec_from_file_location(f"gt_tsch_plugin_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise PluginError(f"{path}: not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == spec.origin]
        raise PluginError(
            f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}"
        ) from error
    found = [
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Scheduler)
        and value.__module__ == spec.name
        and "name" in vars(value)
    ]
    if not found:
        raise PluginError(f"{path}: it defines no subclass of Scheduler with a `name`")
    return found
