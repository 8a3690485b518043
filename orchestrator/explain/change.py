"""A change to a scenario, as `--set` takes it."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Change:
    """Settings by their dotted keys, and what they are meant to do."""

    purpose: str
    settings: Mapping[str, Any]
    made_of: tuple["Change", ...] = field(default=(), compare=False)  # if it combines several

    @property
    def flags(self) -> str:
        """The `--set` options, quoted for a shell."""
        return " ".join(
            "--set " + shlex.quote(f"{key}={value if isinstance(value, str) else _toml(value)}")
            for key, value in self.settings.items()
        )

    @property
    def parts(self) -> tuple["Change", ...]:
        """The single changes that it consists of."""
        return self.made_of or (self,)

    def combined(self, other: "Change | None") -> "Change":
        """A change that makes both at once."""
        if other is None:
            return self
        purpose = f"{self.purpose}; {other.purpose[0].lower()}{other.purpose[1:]}"
        return Change(purpose, {**self.settings, **other.settings}, (*self.parts, *other.parts))


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else json.dumps(key)


def _toml(value: object) -> str:
    """A value as TOML on one line, which tomli-w does not offer."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_key(k)}={_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.14g}"  # without the last digits, in which a sum may be off
    return json.dumps(value, ensure_ascii=False)
