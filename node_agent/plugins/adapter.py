"""An adapter between the stack and a user's scheduler, for the few that need one.

A scheduler of release 0.1.0 may use a name that `Scheduler` has gained since, and any may write to
a frame. Its code shows whether it might, so all other schedulers are called directly.
"""

import dis
import functools
import inspect
import itertools
from collections.abc import Callable, Collection, Iterator
from types import CodeType, MethodType
from typing import Any

from node_agent.base.exceptions import Misuse
from node_agent.base.numbers import plain
from node_agent.mac.queues import Outgoing
from node_agent.plugins.source import OUR_PACKAGES
from node_agent.schedulers.interface import AnyScheduler, Scheduler

# What release 0.2.0 added: each attribute's type, and each hook's number of arguments.
_ATTRIBUTES: dict[str, type] = dict.fromkeys(("ie_bytes", "sees_tree", "skips_routine_wakes"), int)
_ATTRIBUTES |= {"shared_settings": Collection}
_IE_HOOKS = {"frame_ies": 2, "on_frame": 2, "ack_ies": 1, "on_ack": 2}
_HOOKS = {"follows": 3, "switch_cost": 1, "on_message": 2, "queue_priority": 1, "max_be": 1}
_HOOKS |= {"advertised_cells": 0, **_IE_HOOKS}
_LATER = _ATTRIBUTES.keys() | _HOOKS.keys()
_FIXED = "neighbor", "kind"  # the queues find a frame by these


def adapted(cls: type[AnyScheduler]) -> type[AnyScheduler]:
    """The class itself, or a subclass whose instances each stand for one of its own."""
    stores = [store for code in users_code(cls) for store in _stores(code)]
    writes = [(name, place) for name, place in stores if place and name in (*_FIXED, "setattr")]
    clashing = clashes(cls)
    if not (clashing or writes or any(name in _LATER for name, _ in stores)):
        return cls

    def initialise(self: AnyScheduler, node: Any, settings: Any) -> None:
        object.__setattr__(self, "_pair", (cls(node, settings), Scheduler(node, settings)))

    def member(self: AnyScheduler, name: str) -> Any:
        own, default = object.__getattribute__(self, "_pair")
        if name not in _LATER:
            found = getattr(own, name)
        elif not _fits(name, found := getattr(own, name, None)):
            found = getattr(default, name)
        return functools.partial(_watch, found, writes) if writes and callable(found) else found

    members = {name: inspect.getattr_static(Scheduler, name) for name in clashing}
    members |= {name: staticmethod(getattr(cls, name)) for name in ("slotframes", "check_nodes")}
    members |= {"__init__": initialise, "__getattribute__": member, "skips_routine_wakes": False}
    return type(cls.__name__, (cls,), {**members, "__module__": __name__})


def clashes(cls: type[AnyScheduler]) -> list[str]:
    """The later members of `Scheduler` in whose place a class has something that cannot be one."""
    found = []
    for name in sorted(_LATER if cls.ie_bytes else _LATER - _IE_HOOKS.keys()):
        value = getattr(cls, name)
        if inspect.isfunction(inspect.getattr_static(cls, name)):
            if name != "follows":
                value = MethodType(value, cls)
            elif value.__code__.co_varnames[:1] == ("self",):  # it is called with no instance
                value = None
        if not _fits(name, value):
            found.append(name)
    return found


def users_code(cls: type) -> Iterator[CodeType]:
    """The code of the methods that a class does not inherit from ours, with nested functions."""
    waiting = []
    for each in cls.__mro__:
        if each.__module__.partition(".")[0] not in OUR_PACKAGES:
            for value in vars(each).values():
                function = value.fget if isinstance(value, property) else value
                if inspect.isfunction(function := getattr(function, "__func__", function)):
                    waiting.append(function.__code__)
    while waiting:
        yield (code := waiting.pop(0))
        waiting += [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _stores(code: CodeType) -> Iterator[tuple[str, tuple[str, int] | None]]:
    """Each attribute that code assigns to, with the file and line unless it is one of `self`."""
    for before, step in itertools.pairwise(dis.get_instructions(code)):
        if step.opname == "STORE_ATTR" or (step.opname, step.argval) == ("LOAD_GLOBAL", "setattr"):
            own = step.opname == "STORE_ATTR" and before.argrepr.split(", ")[-1] == "self"
            line = step.positions and step.positions.lineno
            yield step.argval, None if own else (code.co_filename, line or code.co_firstlineno)


def _fits(name: str, value: Any) -> bool:
    if name in _ATTRIBUTES:
        return isinstance(plain(value), _ATTRIBUTES[name])
    try:
        inspect.signature(value).bind(*range(_HOOKS[name]))
    except TypeError:
        return False
    except ValueError:  # a function in C may not tell its parameters
        pass
    return True


def _watch(
    hook: Callable[..., Any], writes: list[tuple[str, tuple[str, int]]], *arguments: Any
) -> Any:
    """Call a hook, and refuse a frame that is no longer what it was made as."""
    answer = hook(*arguments)
    if arguments and isinstance(frame := arguments[0], Outgoing):
        for name, was in zip(_FIXED, frame.made_as, strict=True):
            if getattr(frame, name) != was:
                place = dict(writes).get(name, writes[0][1])
                raise Misuse(f"frame.{name} was changed, and only frame.mark may be", place)
    return answer
