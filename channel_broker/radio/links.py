"""A table of directed links. A pair that is not listed neither hears nor interferes."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from channel_broker.radio.model import CaptureDb, Link, LinkModel
from channel_broker.radio.space import Space

# Sender, receiver, channel (None for every channel without a row of its own), PRR, RSSI.
Row = tuple[int, int, int | None, float, float | None]


@dataclass(frozen=True)
class LinkEntry:
    """An item of `radio.links`, or a row of its file."""

    from_: int
    to: int
    prr: float
    channel: int | None = None
    rssi: float | None = None


class Links(LinkModel):
    """The broker reads no file, so it is given the `rows` that the other keys come to."""

    @dataclass(frozen=True, kw_only=True)
    class Settings:
        capture_db: CaptureDb = 3
        links: tuple[LinkEntry, ...] | str
        mirror: bool = False

    positional = False

    def __init__(self, space: Space, seed: int, rows: Iterable[Row], capture_db: float) -> None:
        self.capture_db = capture_db
        self._links: dict[tuple[int, int, int | None], Link | None] = {}
        self._peers: defaultdict[int, set[int]] = defaultdict(set)
        for row in rows:
            self._put(*row)
        self.per_channel = any(channel is not None for _, _, channel in self._links)

    def around(self, node: int) -> set[int]:
        return self._peers[node]

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        links = self._links
        return links.get((sender, receiver, channel), links.get((sender, receiver, None)))

    def _put(
        self, sender: int, receiver: int, channel: int | None, prr: float, rssi: float | None
    ) -> None:
        self._links[sender, receiver, channel] = Link(prr, rssi)
        self._peers[sender].add(receiver)
        self._peers[receiver].add(sender)
