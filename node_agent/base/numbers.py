"""NumPy's values as Python's own, for what plug-ins hand to the stack."""

import json
from typing import Any

# For what a plug-in passes. The compiled build would refuse NumPy's integers as an `int`.
Integer = int
_SCALARS = frozenset({int, float, bool, str, type(None)})


def plain(value: Any) -> Any:
    """A NumPy number as an `int`, `float` or `bool`, an array as a list, and all else as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_json(fields: dict[str, object]) -> Any:
    """What JSON cannot hold fails here, at the caller's line, and alike on both transports."""
    for value in fields.values():
        if type(value) not in _SCALARS:
            return json.loads(json.dumps(fields, default=_for_json))
    return fields


def _for_json(value: object) -> object:
    if (converted := plain(value)) is value:
        raise TypeError(f"a value of type {type(value).__name__} is not JSON serializable")
    return converted
