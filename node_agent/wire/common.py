"""What every format shares: the one error, a length check and a search by class."""

from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


class WireError(ValueError):
    """Bytes break a format. `offset` counts from the start of what the parser was given."""

    def __init__(self, layer: str, offset: int, cause: str) -> None:
        super().__init__(layer, offset, cause)
        self.layer = layer
        self.offset = offset
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.layer}, byte {self.offset}: {self.cause}"

    def moved(self, by: int) -> "WireError":
        """The same fault, as seen from a buffer that starts `by` bytes earlier."""
        return WireError(self.layer, self.offset + by, self.cause)


def take(data: bytes, at: int, size: int, layer: str, what: str) -> bytes:
    """The `size` bytes at `at`, which must all be there."""
    part = data[at : at + size]
    if len(part) != size:
        raise WireError(layer, at, f"{what} is cut short: {len(part)} of {size} bytes")
    return part


def find(items: Iterable[object], cls: type[T]) -> T | None:
    """The first instance of `cls` among IEs, options or extension headers."""
    for item in items:
        if isinstance(item, cls):
            return item
    return None
