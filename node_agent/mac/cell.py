"""One cell of a slotframe."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from node_agent.base.numbers import plain


@dataclass(frozen=True, slots=True)
class Cell:
    """One cell of a slotframe. `channel` is its offset. With no `neighbor`, it serves anyone."""

    slotframe: int
    slot: int
    channel: int
    kind: str = "data"
    tx: bool = False
    rx: bool = False
    shared: bool = False
    neighbor: int | None = None

    def __post_init__(self) -> None:
        numbers = type(self.slotframe) is type(self.slot) is type(self.channel) is int
        flags = type(self.tx) is type(self.rx) is type(self.shared) is bool
        if not (numbers and flags and (self.neighbor is None or type(self.neighbor) is int)):
            self._make_plain()
        if not 0 <= self.channel <= 0xFFFF:
            raise ValueError(f"{self}: channel is an offset, from 0 to 65535")
        if not (self.tx or self.rx):
            raise ValueError(f"{self}: a cell needs tx=True, rx=True or both")

    def _make_plain(self) -> None:
        for name in self.__slots__:
            object.__setattr__(self, name, plain(getattr(self, name)))
        neighbor = 0 if self.neighbor is None else self.neighbor
        if set(map(type, (self.slotframe, self.slot, self.channel, neighbor))) != {int}:
            raise TypeError(f"{self}: slotframe, slot, channel and neighbor must be of type int")

    def as_dict(self) -> dict[str, Any]:
        """The cell as the log and the summary hold it."""
        return dict(zip(self.__slots__, _fields(self), strict=True))


_fields = attrgetter(*Cell.__slots__)
