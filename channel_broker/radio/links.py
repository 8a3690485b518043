"""A table of directed links. A pair that is not listed neither hears nor interferes."""

from collections import defaultdict
from collections.abc import Iterable

from channel_broker.radio.model import Link, LinkModel

# Sender, receiver, channel (None for every channel without a row of its own), PRR, RSSI.
Row = tuple[int, int, int | None, float, float | None]


class Links(LinkModel):
    def __init__(self, rows: Iterable[Row], capture_db: float) -> None:
        self.capture_db = capture_db
        self._links: dict[tuple[int, int, int | None], Link] = {}
        self._peers: defaultdict[int, set[int]] = defaultdict(set)
        for row in rows:
            self._put(*row)
        self.per_channel = any(channel is not None for _, _, channel in self._links)

    def around(self, node: int) -> set[int]:
        return self._peers[node]

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        links = self._links
        return links.get((sender, receiver, channel)) or links.get((sender, receiver, None))

    def _put(
        self, sender: int, receiver: int, channel: int | None, prr: float, rssi: float | None
    ) -> None:
        self._links[sender, receiver, channel] = Link(prr, rssi)
        self._peers[sender].add(receiver)
        self._peers[receiver].add(sender)
