"""Schemas for decoded messages. Each takes a value and its name, and returns a clean copy."""

import re
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

Schema = Callable[[Any, str], Any]


class ProtocolError(Exception):
    """A message or an event does not fit its schema."""


def invalid(name: str, wanted: str, value: object) -> ProtocolError:
    return ProtocolError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def leaf(wanted: str, fits: Callable[[Any], object]) -> Schema:
    def check(value: Any, name: str) -> Any:
        if not fits(value):
            raise invalid(name, wanted, value)
        return value

    return check


def integer(low: int, high: int) -> Schema:
    return leaf(f"an integer from {low} to {high}", lambda v: type(v) is int and low <= v <= high)


def number(low: float, high: float) -> Schema:
    return leaf(
        f"a number from {low:g} to {high:g}", lambda v: type(v) in (int, float) and low <= v <= high
    )


def binary(longest: int) -> Schema:
    return leaf(f"1 to {longest} bytes", lambda v: type(v) is bytes and 0 < len(v) <= longest)


def matching(pattern: str, wanted: str) -> Schema:
    return leaf(wanted, lambda v: type(v) is str and re.fullmatch(pattern, v))


def one_of(*choices: str) -> Schema:
    return leaf(" or ".join(map(repr, choices)), lambda v: v in choices)


flag = leaf("true or false", lambda v: type(v) is bool)
word = matching(r"[A-Za-z0-9_-]{1,40}", "a word of up to 40 letters, digits, - and _")
text = leaf(
    "a line of up to 500 characters", lambda v: type(v) is str and len(v) <= 500 and v.isprintable()
)


def nullable(schema: Schema) -> Schema:
    return lambda value, name: None if value is None else schema(value, name)


def array(item: Schema, longest: int) -> Schema:
    def check(value: Any, name: str) -> list[Any]:
        if type(value) is not list or len(value) > longest:
            raise invalid(name, f"an array of at most {longest} items", value)
        return [item(each, f"{name}[{index}]") for index, each in enumerate(value)]

    return check


def pair(first: Schema, second: Schema) -> Schema:
    def check(value: Any, name: str) -> list[Any]:
        if type(value) is not list or len(value) != 2:
            raise invalid(name, "an array of 2 items", value)
        return [first(value[0], f"{name}[0]"), second(value[1], f"{name}[1]")]

    return check


def mapping(required: Mapping[str, Schema], **optional: Schema) -> Schema:
    """A map. Unknown keys are left out, so that the protocol can grow; so is an optional nil."""
    schemas = {**required, **optional}

    def check(value: Any, name: str) -> dict[str, Any]:
        if type(value) is not dict:
            raise invalid(name, "a map", value)
        if missing := [key for key in required if key not in value]:
            raise ProtocolError(f"{name}.{missing[0]} is missing")
        return {
            key: schemas[key](item, f"{name}.{key}")
            for key, item in value.items()
            if key in required or (key in optional and item is not None)
        }

    return check
