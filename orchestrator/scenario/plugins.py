"""The plug-ins that a scenario is given, and the tables of settings that their classes check."""

import contextlib
import os
import re
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from node_agent.base.settings import SettingError
from node_agent.plugins.kinds import OBJECTIVES, Kind
from node_agent.plugins.registry import Registry, read_once
from node_agent.plugins.source import Plugin, PluginError
from orchestrator.errors import InputError, printable, quoted
from orchestrator.scenario.checking import check, nearest, setting_error
from orchestrator.scenario.misspelt import misspelt_hooks

T = TypeVar("T")
_Given = str | os.PathLike[str] | type | Plugin
Plugins = _Given | Iterable[_Given] | None

_PREFIX = "scenario-plugin-"
_LOWEST = {"code_point": 0, "root_min_hop_rank_increase": 1, "root_max_rank_increase": 0}


def read_plugins(plugins: Plugins) -> tuple[Plugin, ...]:
    """Files and classes as they are now. None is run."""
    several = isinstance(plugins, Iterable) and not isinstance(plugins, str | bytes)
    given: Any = plugins if several else [] if plugins is None else [plugins]
    with _as_input_error():
        return read_once([_to_read(each) for each in given])


def _to_read(given: object) -> Plugin | Path:
    if isinstance(given, Plugin):
        return given
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, type):
        from orchestrator.scenario.plugin_class import from_class  # few runs need cloudpickle

        return from_class(given)
    raise InputError(f"plugins holds files and classes, not a value of type {type(given).__name__}")


def copies(plugins: Sequence[Plugin]) -> dict[str, bytes]:
    """Their files, by their names in a run's folder."""
    named = (plugin.files(f"{_PREFIX}{number}") for number, plugin in enumerate(plugins, 1))
    return {name: text for files in named for name, text in files.items()}


def copies_in(folder: Path) -> list[Path]:
    """The files to load of those that `copies` has named, in their order."""
    found = [path for path in folder.glob(f"{_PREFIX}*.py") if "." not in path.stem]
    return sorted(found, key=lambda path: (len(path.name), path.name))


def check_not_replaced(kind: Kind[Any], name: str, folder: Path) -> None:
    """Refuse to run a built-in class in place of the user's own that a run's folder has kept."""
    if name not in kind.replaceable or not Registry().is_built_in(kind, name):
        return
    naming = re.compile(rf"""\bname\b.*=\s*["']{name}["']""".encode())
    for plugin in read_plugins(copies_in(folder)):
        if naming.search(plugin.main.text):
            raise InputError(
                f"{plugin.main.path.name} beside it has the {kind.noun} {quoted(name)}; "
                f"{_needs_plugin(kind)}"
            )


class Classes:
    """Finds the classes that a scenario names. `used` lists the plug-ins of those that run."""

    def __init__(self, plugins: Sequence[Plugin], warnings: list[str]) -> None:
        with _as_input_error():
            self.registry = Registry(plugins)
        self._plugins, self.warnings = plugins, warnings
        self._chosen: dict[tuple[Kind[Any], str], Plugin | None] = {}

    @property
    def used(self) -> tuple[Plugin, ...]:
        return tuple(each for each in self._plugins if each in self._chosen.values())

    @property
    def chosen(self) -> tuple[tuple[Kind[Any], str], ...]:
        return tuple(self._chosen)

    def choose(self, kind: Kind[T], name: str, key: str) -> type[T]:
        """The class that is to run. `key` is where the scenario names it."""
        if name not in kind.built_in and name not in (known := self.registry.names(kind)):
            near = f"the nearest is {nearest(name, known)}, and " if known else ""
            raise InputError(f"{key} {quoted(name)} is unknown; {near}{_needs_plugin(kind)}")
        with _as_input_error():
            cls = self.registry.get(kind, name)
        if (kind, name) not in self._chosen:
            self._chosen[kind, name] = self.registry.origin(kind, name)
            self.warnings += misspelt_hooks(cls, kind.base)
            if kind is OBJECTIVES:
                _check_objective(cls)
        return cls

    def need_method(self, name: str, user: str) -> None:
        """Refuse a scenario in which no class that runs has this method."""
        if not any(hasattr(self.registry.get(*each), name) for each in self._chosen):
            raise InputError(f"{user} needs a plug-in with a method {name}, and none runs")

    def settings(self, kind: Kind[Any], tables: Mapping[str, Any]) -> dict[str, Any]:
        """Each table `[NOUN.NAME]` as the `Settings` of the class of that name."""
        checked = {}
        for name, table in tables.items():
            if name not in kind.built_in and name not in (known := self.registry.names(kind)):
                near = f"the nearest is {kind.noun}.{nearest(name, known)}" if known else None
                raise InputError(
                    f"unknown key {kind.noun}.{printable(name, 60)}; {near or _needs_plugin(kind)}"
                )
            with _as_input_error():
                cls = self.registry.get(kind, name)
            with blaming(path := f"{kind.noun}.{name}"):
                checked[name] = check(cls.Settings, table, path, (), self.warnings)
        return checked


def tables_of(
    kind: Kind[Any], table: Any, chosen: Mapping[str, str], key: str, classes: Classes | None
) -> dict[str, Any]:
    """The table `[NOUN.NAME]` of each class that has one or is chosen; with `classes`, checked.

    `chosen` has the names by where the scenario gives them, and `key` describes that setting.
    """
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError(f"{kind.noun} holds a table for each one; to choose one, set {key}")
    tables = dict(sorted(({name: {} for name in chosen.values()} | table).items()))
    if classes is None:
        return tables
    for where, name in chosen.items():
        classes.choose(kind, name, where)
    return classes.settings(kind, tables)


def _check_objective(cls: type) -> None:
    for key, lowest in _LOWEST.items():
        if type(value := getattr(cls, key)) is not int or not lowest <= value <= 0xFFFF:
            raise InputError(f"{cls.__name__}.{key} must be a whole number from {lowest} to 65535")


def _needs_plugin(kind: Kind[Any]) -> str:
    noun = kind.noun.replace("_", " ")
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun} of your own needs --plugin"


@contextlib.contextmanager
def blaming(path: str) -> Iterator[None]:
    """The checks of the table at `path` may be a user's code, and may fail in any way."""
    try:
        yield
    except InputError:
        raise
    except SettingError as error:
        within = "" if error.key.startswith("tsch.") else path
        raise InputError(setting_error(within, error)) from None
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}"
        raise InputError(f"{path} could not be checked: {printable(cause, 500)}") from error


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise InputError(str(error)) from None
