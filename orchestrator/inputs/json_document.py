"""JSON as people edit it, and its objects read key by key, with faults that name the key."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"({_STRING})|//.*|/\*(?s:.*?)(?:\*/|\Z)|^[ \t]*+```.*", re.MULTILINE)
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[\]}}])")
_BRACKET = re.compile(rf"{_STRING}|([\[{{])|([\]}}])")
_START = re.compile(r"""(?:\s++|//.*+|```.*+|/\*(?s:.*?)\*/)*+(?:\{\s*+["'}/]|\[\s*+[{\]/])""")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.ASCII)


def is_json(source: Source) -> bool:
    """Whether the text begins as a JSON object, or a list of them, does."""
    return bool(_START.match(source.text()))


def read_json(source: Source) -> Any:
    """Comments, a comma after the last item and a Markdown fence are passed over."""
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), source.text())
    text = _LAST_COMMA.sub(lambda found: found[1] or " ", text)
    depth = 0
    for found in _BRACKET.finditer(text):
        if (depth := depth + bool(found[1]) - bool(found[2])) > limits.NESTING:
            line = text.count("\n", 0, found.start()) + 1
            raise source.error(line, f"nested deeper than the limit of {limits.NESTING}")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"not valid JSON: {error.msg}") from None
    except ValueError:
        raise source.error(None, "a number has too many digits") from None


class Fields:
    """A JSON object. A key that is null counts as absent, and one with no default is required."""

    def __init__(self, source: Source, value: Any, path: str = "") -> None:
        if not isinstance(value, dict):
            raise source.error(None, f"{path or 'it'} must be an object, not {_show(value)}")
        self.source = source
        self.values: dict[str, Any] = {k: v for k, v in value.items() if v is not None}
        self._path = path
        self._read: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, problem: str) -> InputError:
        return self.source.error(None, f"{self._name(key)} {problem}")

    def unread(self) -> list[str]:
        """The keys that nothing has asked for."""
        return [key for key in self.values if key not in self._read]

    def overruled(self, values: dict[str, Any]) -> "Fields":
        """A view with some other values. What is read through it counts as read here."""
        view = Fields(self.source, self.values | values, self._path)
        view._read = self._read
        return view

    def get(self, key: str, default: Any = None) -> Any:
        """The value, of any type."""
        self._read.add(key)
        if (value := self.values.get(key, default)) is None:
            raise self.error(key, "is missing")
        return value

    def number(
        self, key: str, default: float | None = None, low: float = -1e15, high: float = 1e15
    ) -> float:
        """A number from `low` to `high`, which may be written as text."""
        value = self.get(key, default)
        if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
            value = float(value)
        if type(value) not in (int, float) or (type(value) is float and not math.isfinite(value)):
            raise self.error(key, f"must be a number, not {_show(self.get(key, default))}")
        if not low <= value <= high:
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise self.error(key, f"must be {bound}, not {_show(value)}")
        return float(value)

    def whole(
        self, key: str, default: int | None = None, low: float = -1e15, high: float = 1e15
    ) -> int:
        value = self.number(key, default, low, high)
        if not value.is_integer():
            raise self.error(key, f"must be a whole number, not {value}")
        return int(value)

    def text(self, key: str, default: str | None = None) -> str:
        if not isinstance(value := self.get(key, default), str):
            raise self.error(key, f"must be text, not {_show(value)}")
        return value.strip()

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if str(value).lower() not in ("true", "false", "1", "0"):
            raise self.error(key, f"must be true or false, not {_show(value)}")
        return str(value).lower() in ("true", "1")

    def object(self, key: str) -> "Fields":
        """The object under a key; an empty one if it is absent."""
        return Fields(self.source, self.get(key, {}), self._name(key))

    def items(self, key: str) -> "Fields":
        """The list under a key, as an object whose keys are `[0]`, `[1]` and so on."""
        if not isinstance(value := self.get(key, []), list):
            raise self.error(key, f"must be a list, not {_show(value)}")
        return Fields(self.source, {f"[{n}]": v for n, v in enumerate(value)}, self._name(key))

    def objects(self, key: str) -> Iterator["Fields"]:
        """Each object in the list under a key."""
        items = self.items(key)
        return (items.object(place) for place in items.values)

    def _name(self, key: str) -> str:
        dot = "." if self._path and key and not key.startswith("[") else ""
        return self._path + dot + printable(key, 60)


def _show(value: Any) -> str:
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    return quoted(value) if isinstance(value, str) else printable(json.dumps(value), 60)
