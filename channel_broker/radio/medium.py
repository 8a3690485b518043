"""What the broker asks of the air."""

from collections.abc import Sequence, Set
from typing import NamedTuple, Protocol


class Reception(NamedTuple):
    """What one listener got. With no `sender`, `cause` is collision, link_loss or jammed."""

    sender: int | None
    rssi: float | None = None
    cause: str | None = None
    involved: tuple[int, ...] = ()  # every transmitter that reached or disturbed it, sorted


class Medium(Protocol):
    next_change_us: float  # when `advance` next has work: infinity if never

    def advance(self, now_us: int) -> None: ...

    def reach(self, sender: int, channel: int) -> Sequence[int]: ...

    def resolve(
        self, receiver: int, channel: int, audible: Sequence[int], on_air: Set[int]
    ) -> Reception: ...

    def move(self, node: int, x: float, y: float) -> None: ...

    def set_prr(self, sender: int, receiver: int, prr: float) -> None: ...
