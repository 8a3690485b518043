"""Finding a class by its kind and name: built in, installed with an entry point, or a plug-in's."""

import dataclasses
import importlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from node_agent.base.exceptions import summarise
from node_agent.plugins.adapter import adapted
from node_agent.plugins.kinds import APPLICATIONS, KINDS, OBJECTIVES, ROUTINGS, SCHEDULERS, Kind
from node_agent.plugins.source import Plugin, PluginError

T = TypeVar("T")


class Registry:
    """Finds classes. It runs the plug-ins at once, and imports any other on first use."""

    def __init__(self, plugins: Sequence[Plugin | Path] = ()) -> None:
        self._found: dict[tuple[Kind[Any], str], type] = {}
        self._origins: dict[tuple[Kind[Any], str], Plugin] = {}
        self._installed: dict[tuple[Kind[Any], str], bool] = {}  # to look takes milliseconds
        for plugin in read_once(plugins):
            self._add(plugin)

    def names(self, kind: Kind[Any]) -> list[str]:
        """The names of all the classes of a kind that `get` can find."""
        from importlib.metadata import entry_points

        given = [name for each, name in self._origins if each is kind]
        return sorted({*kind.built_in, *given, *entry_points(group=kind.group).names})

    def get(self, kind: Kind[T], name: str) -> type[T]:
        """Find a class by its name, or raise `PluginError`."""
        if (kind, name) not in self._found:
            if self.is_built_in(kind, name):
                module, attribute = kind.built_in[name].split(":")
                found = getattr(importlib.import_module(f"{kind.package}.{module}"), attribute)
            else:
                found = _load_installed(kind, name)
            self._found[kind, name] = found
        return self._found[kind, name]

    def is_built_in(self, kind: Kind[Any], name: str) -> bool:
        """Whether the name stands for a class of ours."""
        if name not in kind.replaceable:
            return name in kind.built_in
        if (kind, name) not in self._installed:
            from importlib.metadata import entry_points

            self._installed[kind, name] = bool(entry_points(group=kind.group, name=name))
        return not (self.origin(kind, name) or self._installed[kind, name])

    def users_classes(self, settings: Mapping[str, Any]) -> list[str]:
        """In words, the classes in a node's settings that are not built in."""
        chosen: list[tuple[Kind[Any], str | None]] = [
            (SCHEDULERS, settings.get("scheduler")),
            (OBJECTIVES, settings.get("rpl", {}).get("objective")),
            *((APPLICATIONS, each["application"]) for each in settings.get("flows", ())),
            *((ROUTINGS, each["name"]) for each in settings.get("routings", ())),
        ]
        return [f"the {k.noun} {n!r}" for k, n in chosen if n and not self.is_built_in(k, n)]

    def origin(self, kind: Kind[Any], name: str) -> Plugin | None:
        """The plug-in that defines it; None if it is built in or installed."""
        return self._origins.get((kind, name))

    def _add(self, plugin: Plugin) -> None:
        where = "plugins" if plugin.given else str(plugin.main.path)
        found = [(k, cls) for cls in plugin.classes() for k in KINDS if issubclass(cls, k.base)]
        if not found:
            bases = " or ".join(kind.base.__name__ for kind in KINDS)
            if plugin.given:
                raise PluginError(f"{where}: {plugin.given.__name__} is no subclass of {bases}")
            raise PluginError(f"{where}: it defines no subclass of {bases} with a `name`")
        for kind, cls in found:
            name, cls = _checked(kind, cls, where)
            ours = name in kind.built_in and name not in kind.replaceable
            if ours or (kind, name) in self._found:
                raise PluginError(f"{where}: the name {name!r} is taken")
            self._found[kind, name], self._origins[kind, name] = cls, plugin


def read_once(plugins: Sequence[Plugin | Path]) -> tuple[Plugin, ...]:
    """The plug-ins, without those that were given twice."""
    read = (each if isinstance(each, Plugin) else Plugin.read(each) for each in plugins)
    return tuple({each.given or each.main.path: each for each in read}.values())


def _load_installed(kind: Kind[T], name: str) -> type[T]:
    from importlib.metadata import entry_points

    for entry in entry_points(group=kind.group, name=name):
        where = f"the installed {kind.noun} {name!r} ({entry.value})"
        try:
            found = entry.load()
        except (Exception, SystemExit) as error:
            raise PluginError(f"{where} does not load: {summarise(error)}") from error
        if not (isinstance(found, type) and issubclass(found, kind.base)):
            raise PluginError(f"{where} is not a subclass of {kind.base.__name__}")
        return _checked(kind, found, where)[1]
    raise PluginError(f"there is no {kind.noun} {name!r}; load one of your own with --plugin FILE")


def _checked(kind: Kind[Any], cls: type[Any], where: str) -> tuple[str, type[Any]]:
    """A user's class's name and the class to run, or `PluginError` if it is not fit to."""
    name = getattr(cls, "name", None)
    missing = [
        wanted
        for member, wanted in kind.required.items()
        if getattr(cls, member, None) is getattr(kind.base, member, None)
    ]
    if not isinstance(name, str) or not re.fullmatch(r"[\w-]+", name, re.ASCII) or name == "name":
        problem = f"a `name` of letters, digits, - and _ (but not 'name'), not {name!r}"
    elif missing:
        problem = missing[0]
    elif not (isinstance(cls.Settings, type) and dataclasses.is_dataclass(cls.Settings)):
        problem = "`Settings` to be a class marked @dataclass(frozen=True)"
    else:
        return name, adapted(cls) if kind is SCHEDULERS else cls
    raise PluginError(f"{where}: {cls.__name__} needs {problem}")
