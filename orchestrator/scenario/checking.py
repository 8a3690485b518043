"""From TOML's plain values to frozen dataclasses and back, with one clear message per fault."""

import dataclasses
import difflib
import enum
import functools
import json
import keyword
import math
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from pydantic import PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from node_agent.base.settings import SettingError
from orchestrator.errors import InputError, printable, quoted
from orchestrator.scenario.keys import may_hold_keys
from orchestrator.scenario.tables import NOT_A_KEY, VARIANTS

T = TypeVar("T")

_adapter = functools.cache(TypeAdapter)
_hints = functools.cache(typing.get_type_hints)
_PLUGINS_TABLES = ("scheduler", "objective", "application", "routing", "behavior", "learned")
_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "string": "a string",
    "tuple": "a list",
    "list": "a list",
    "dict": "a table",
    "dataclass": "a table",
}


def check(
    kind: type[T], values: Any, path: str, overridden: Collection[str], warnings: list[str]
) -> T:
    """The table at `path` as a `kind`. `overridden` holds the dotted keys set from outside it."""
    try:
        adapter = _adapter(typing.cast(Any, kind))
        values = _KeyChecker(overridden, warnings).check(kind, values, path)
        # Only in JSON does strict pydantic take a table for a dataclass and a list for a tuple.
        table = adapter.validate_json(json.dumps(values), strict=True)
        # Defaults are not coerced. A second pass makes `15` and a saved `15.0` the same setting.
        values = to_plain(table)
        return typing.cast(T, adapter.validate_json(json.dumps(values), strict=True))
    except ValidationError as error:
        raise InputError(_explain(error.errors(), values, path)) from None
    except (PydanticUserError, NameError, TypeError) as error:
        cause = printable(str(error).partition("\n")[0])
        raise InputError(f"{path} has settings whose types cannot be checked: {cause}") from None


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that the user most likely meant."""
    word = word.lower()[:100]
    return max(known, key=lambda k: (difflib.SequenceMatcher(None, word, k).ratio(), -len(k)))


def setting_error(path: str, error: SettingError) -> str:
    return f"{_join(path, _key(error.key))} {printable(error.problem, 500)}"


def to_plain(value: Any, as_dict: Callable[[Any], dict[str, Any]] | None = None) -> Any:
    """Dataclasses as dicts, by default by field name; tuples as lists; enums as their values."""
    if dataclasses.is_dataclass(value):
        fields = _fields(typing.cast(Any, type(value))).values()
        value = as_dict(value) if as_dict else {f.name: getattr(value, f.name) for f in fields}
    if isinstance(value, tuple | list):
        return [to_plain(item, as_dict) for item in value]
    if isinstance(value, Mapping):
        return {key: to_plain(item, as_dict) for key, item in value.items()}
    return value.value if isinstance(value, enum.Enum) else value


def to_toml(value: Any) -> Any:
    """As the user would write it: without the keys that are unset, or that nothing reads."""
    return to_plain(value, _written)


def _written(table: Any) -> dict[str, Any]:
    kind: type = type(table)
    variants = VARIANTS.get(kind)
    unread = variants.unread(getattr(table, variants.selector)) if variants else set()
    items = ((key, f, getattr(table, f.name)) for key, f in _fields(kind).items())
    return {
        key: item
        for key, f, item in items
        if item is not None and f.name not in unread and not _only_by_default(item, f)
    }


def _only_by_default(value: Any, field: dataclasses.Field[Any]) -> bool:
    """Whether it is a default that is left out of a file: empty, or one that none can hold."""
    if not _is_unwritable(value):
        return bool(value == () == field.default)
    make = field.default_factory
    default = field.default if make is dataclasses.MISSING else make()
    return bool(value == default) or repr(value) == repr(default)  # NaN does not equal itself


def _is_unwritable(value: Any) -> bool:
    if isinstance(value, tuple | list | dict):
        return any(map(_is_unwritable, value.values() if isinstance(value, dict) else value))
    if isinstance(value, float):
        return not math.isfinite(value)
    return value is None or (isinstance(value, int) and not -(2**63) <= value < 2**63)


@dataclasses.dataclass
class _KeyChecker:
    """Finds the keys that nothing would read, which pydantic lets through in a dataclass."""

    overridden: Collection[str]
    warnings: list[str]

    def check(self, hint: Any, value: Any, path: str) -> Any:
        """`value` as pydantic is to see it: with only the keys that are read, by field name."""
        if not isinstance(value, dict | list):
            return value
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin in (types.UnionType, typing.Union):
            for choice in arguments:
                value = self.check(choice, value, path)
        elif origin is typing.Annotated:
            return self.check(arguments[0], value, path)
        elif isinstance(value, list):
            if len(arguments) == 1 or Ellipsis in arguments:
                return [self.check(arguments[0], v, f"{path}[{n}]") for n, v in enumerate(value)]
        elif isinstance(hint, type) and dataclasses.is_dataclass(hint):
            return self._table(hint, value, path)
        elif len(arguments) == 2 and origin is not tuple:
            return {k: self.check(arguments[1], v, _join(path, k)) for k, v in value.items()}
        return value

    def _table(self, kind: type, values: dict[str, Any], path: str) -> dict[str, Any]:
        fields = _fields(kind)
        for key in values:
            if key not in _keys(kind):
                raise InputError(_unknown(kind, key, path))
        unread = self._unread(kind, values, path)
        hints = _hints(kind)
        return {
            fields[key].name: self.check(hints[fields[key].name], value, _join(path, key))
            for key, value in values.items()
            if key in fields and key not in unread
        }

    def _unread(self, kind: type, values: dict[str, Any], path: str) -> list[str]:
        if kind not in VARIANTS:
            return []
        variants, fields = VARIANTS[kind], _fields(kind)
        choice = values.get(variants.selector, fields[variants.selector].default)
        if not isinstance(choice, str) or choice not in variants.reads:
            return []
        names = variants.unread(choice)
        unread = [key for key in values if _keys(kind)[key] in names]
        selector = _join(path, variants.selector)
        if unread and selector not in self.overridden:
            name = _keys(kind)[unread[0]]
            readers = " or ".join(f'"{c}"' for c, keys in variants.reads.items() if name in keys)
            raise InputError(
                f'{_join(path, unread[0])} has no effect when {selector} is "{choice}"; '
                f"remove it, or choose {readers}"
            )
        if unread:
            self.warnings.append(f'{selector} = "{choice}" does not read {", ".join(unread)}')
        return unread


@functools.cache
def _fields(kind: type) -> dict[str, dataclasses.Field[Any]]:
    fields = dataclasses.fields(kind)
    return {_key(f.name): f for f in fields if f.init and NOT_A_KEY not in f.metadata}


@functools.cache
def _keys(kind: type) -> dict[str, str]:
    """The name in Python of each key of a table, with those that a variant checks itself."""
    listed = VARIANTS[kind].reads.values() if kind in VARIANTS else ()
    own = [field.name for field in _fields(kind).values()]
    return {_key(name): name for names in (own, *listed) for name in names}


def _key(field: str) -> str:
    """A key that is a Python keyword, such as `from`, has an underscore after it as a field."""
    return field[:-1] if field.endswith("_") and keyword.iskeyword(field[:-1]) else field


def _join(path: str, key: str) -> str:
    return f"{path}.{printable(key, 60)}" if path else printable(key, 60)


def _unknown(kind: type, key: str, path: str) -> str:
    known = [*_keys(kind), *(() if path else _PLUGINS_TABLES)]
    if not known:
        return f"unknown key {_join(path, key)}; {path} has no settings"
    meant = _join(path, nearest(key, known))
    # A key that is spelt right but sits in the wrong table.
    if not path:
        for table, hint in _hints(kind).items():
            if dataclasses.is_dataclass(hint) and key in _keys(typing.cast(type, hint)):
                meant = _join(table, key)
                break
    elif key in ("seed", "warmup_s", "duration_s", "drain_s", "description"):
        meant = f"{key}, above the first table"
    return f"unknown key {_join(path, key)}; the nearest is {meant}"


def _explain(errors: list[ErrorDetails], values: Any, path: str) -> str:
    # A union reports each of its branches. The one that got furthest is the one that was meant.
    located = [(_locate(error, values, path), error) for error in errors]
    first = located[0][0]
    where, error = max(
        (each for each in located if each[0].startswith(first)),
        key=lambda each: (len(each[0]) > len(first), each[1]["type"] == "value_error"),
    )
    context = error.get("ctx", {})
    if isinstance(context.get("error"), SettingError):
        return setting_error(where, context["error"])
    if error["type"] == "missing":
        return f"{where} is missing"
    wanted = [
        _EXPECTED[each["type"].removesuffix("_type")]
        for at, each in located
        if at == where and each["type"].removesuffix("_type") in _EXPECTED
    ]
    if "expected" in context:
        wanted = [context["expected"].replace("'", '"')]
    if wanted:
        shown = _show(error["input"])
        given = "" if may_hold_keys(where, shown) else f", not {shown}"
        return f"{where} must be {' or '.join(wanted)}{given}"
    return f"{where}: {printable(error['msg'].removeprefix('Value error, '), 500)}"


def _locate(error: ErrorDetails, value: Any, path: str) -> str:
    """The dotted key of an error, without the names that pydantic gives to a union's branches."""
    for number, step in enumerate(error["loc"], 1):
        absent = error["type"] == "missing" and number == len(error["loc"])
        if isinstance(step, int):
            path, value = f"{path}[{step}]", None if absent else value[step]
        elif isinstance(value, dict) and (step in value or absent):
            path, value = _join(path, _key(step)), value.get(step)
    return path


def _show(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, dict):
        return "a table"
    return "a list" if isinstance(value, list) else json.dumps(value)
