"""Helpers for settings, which are frozen dataclasses that check themselves."""

import dataclasses
import enum
import functools
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")
_Converter = Callable[[Any], Any]


class SettingError(ValueError):
    """A setting has an impossible value. `key` is its name within its own table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key} {problem}")
        self.key = key
        self.problem = problem


@dataclasses.dataclass(frozen=True)
class NoSettings:
    """The settings of a class that has none."""


def within(settings: object, **limits: tuple[float, float]) -> None:
    """Refuse any named field outside its inclusive limits. NaN is outside; None is unset."""
    for key, (low, high) in limits.items():
        value = getattr(settings, key)
        if value is not None and not low <= value <= high:
            raise SettingError(key, f"must be from {low:g} to {high:g}, not {value}")


def prepare(kind: type) -> None:
    """Work out now what `rebuild` needs, so that forked processes share it."""
    for hint in typing.get_type_hints(kind).values():
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            prepare(hint)
    _converters(kind)


def rebuild(kind: type[T], values: Mapping[str, Any]) -> T:
    """The inverse of `dataclasses.asdict`, for values that the orchestrator has checked."""
    converters = _converters(typing.cast(Any, kind))  # mypy does not know that a class is hashable
    return kind(**{name: _apply(converters[name], value) for name, value in values.items()})


@functools.cache
def _converters(kind: type) -> dict[str, _Converter | None]:
    return {name: _converter(hint) for name, hint in typing.get_type_hints(kind).items()}


def _converter(hint: Any) -> _Converter | None:
    """What restores a value of this type after msgpack; None if it arrives as it was."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        choices = [each for each in arguments if each is not types.NoneType]
        return _converter(choices[0]) if len(choices) == 1 else None
    if origin is tuple and arguments[-1] is not Ellipsis:
        parts = [_converter(each) for each in arguments]
        return lambda value: tuple(map(_apply, parts, value))
    if origin in (tuple, list):
        part = _converter(arguments[0])
        return (lambda value: origin(_apply(part, item) for item in value)) if part else origin
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return functools.partial(rebuild, hint)
    return hint if isinstance(hint, type) and issubclass(hint, enum.Enum) else None


def _apply(convert: _Converter | None, value: Any) -> Any:
    return convert(value) if convert and value is not None else value
