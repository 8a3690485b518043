"""`--vary KEY=A,B,C`, and the combinations that several of them make."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.errors import InputError, printable, quoted
from orchestrator.scenario import parse_value
from orchestrator.scenario.document import plain
from orchestrator.scenario.keys import may_hold_keys

MAX_RUNS = 100_000


class Point(NamedTuple):
    """One combination: what the tables show for it, and what it changes in the scenario."""

    values: tuple[Any, ...]
    overrides: Mapping[str, Any]
    by_seed: Mapping[int, Mapping[str, Any]] = {}  # further changes; `overrides` must name a seed


def parse_varied(options: Sequence[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        _refuse_keys(key if equals else option, text)
        if not (key and equals):
            raise InputError(
                f"--vary {quoted(option)} must be KEY=A,B,C, as in traffic.rate_ppm=30,75"
            )
        if key == "seed":
            raise InputError("--vary cannot take seed: use --seeds N, and --set seed=FIRST")
        if key in varied:
            raise InputError(f"--vary names {printable(key)} twice; list all its values in one")
        try:
            if not all(items := list(_split(text))):
                raise InputError("a value is empty")
            varied[key] = _distinct(list(map(parse_value, items)))
        except InputError as error:
            raise InputError(f"--vary {printable(key)}: {error}") from None
    return varied


def check_varied(varied: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The same, as Python gives it."""
    checked = {}
    for key, values in varied.items():
        _refuse_keys(key, values)
        if key == "seed":
            raise InputError('vary cannot take seed: use seeds=N, and overrides={"seed": FIRST}')
        try:
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                raise InputError(f"give a list of values, not {quoted(values)}")
            first = itertools.islice(values, MAX_RUNS + 1)
            checked[key] = _distinct([plain(value, "a value") for value in first])
        except InputError as error:
            raise InputError(f"vary {printable(key)}: {error}") from None
    return checked


def combine(varied: Mapping[str, Sequence[Any]], fixed: Mapping[str, Any]) -> list[Point]:
    """Every combination, with the last key changing fastest."""
    for key in varied:
        _refuse_keys(key, *varied[key])
        if key in fixed:
            raise InputError(f"{printable(key)} is in both --set and --vary")
    check_size(math.prod(map(len, varied.values())))
    points = []
    for values in itertools.product(*varied.values()):
        overrides = {**fixed, **dict(zip(varied, values, strict=True))}
        if varied:  # a whole table goes before the keys inside it, or it would undo them
            overrides = dict(sorted(overrides.items(), key=lambda item: item[0].count(".")))
        points.append(Point(values, overrides))
    return points


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"that is at least {runs:,} runs, above the limit of {MAX_RUNS:,}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def show(value: Any, width: int = 200) -> str:
    """A value as one line of text."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return printable(text, width)


def _refuse_keys(key: str, *values: object) -> None:
    if may_hold_keys(key, *values):
        raise InputError(
            "a sweep cannot vary security, since its tables would show the keys: use --set"
        )


def _distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise InputError("there are no values")
    seen: set[float | str] = set()
    for value in values:
        if (identity := value if is_number(value) else repr(value)) in seen:
            raise InputError(f"{quoted(show(value))} is listed twice")
        seen.add(identity)
    return values


def _split(text: str) -> Iterator[str]:
    """At each comma outside quotes and brackets. In a bare word, these are just text."""
    start, depth, quote, escaped = 0, 0, "", False
    for index, char in enumerate(text):
        if escaped:
            escaped = False
        elif quote:
            escaped = char == "\\" and quote == '"'
            quote = "" if char == quote else quote
        elif char in "\"'[{" and (depth or not text[start:index].strip()):
            quote, depth = (char, depth) if char in "\"'" else ("", depth + 1)
        elif char in "]}" and depth:
            depth -= 1
        elif char == "," and not depth:
            yield text[start:index].strip()
            start = index + 1
    if quote or depth:
        raise InputError(f"a quote or bracket is not closed in {quoted(text[start:])}")
    yield text[start:].strip()
