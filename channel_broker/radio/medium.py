"""What the broker asks of the air: who could hear a sender, and what a listener gets."""

import math
import random
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from channel_broker.protocol import CHANNELS, air_time_us
from channel_broker.radio.interference import Signal
from channel_broker.radio.jammer import Jammer, Jamming
from channel_broker.radio.mobility import Mobility
from channel_broker.radio.model import USUAL_FRAME, Link, LinkModel
from channel_broker.radio.space import Point, Space


class Reception:
    """What one listener got. With no `sender`, `cause` is collision, link_loss or jammed."""

    __slots__ = ("cause", "involved", "rssi", "sender")

    def __init__(
        self, sender: int | None, rssi: float | None, cause: str | None, involved: tuple[int, ...]
    ) -> None:
        self.sender, self.rssi, self.cause = sender, rssi, cause
        self.involved = involved  # every transmitter that reached or disturbed it, sorted


class _Cache:
    """The links of one channel, worked out per node on first use."""

    __slots__ = ("certain", "incoming", "reach")

    def __init__(self) -> None:
        self.reach: dict[int, tuple[int, ...]] = {}
        self.incoming: dict[int, dict[int, Link]] = {}
        # By receiver and sender: what a lone frame gives over a link that leaves nothing to chance.
        self.certain: dict[int, dict[int, Reception]] = {}


class Medium:
    """If it is `timed`, `resolve` needs `signals`: what is on the air, by sender."""

    next_change_us: float  # when `advance` next has work: infinity if never

    __slots__ = (
        "_cache", "_caches", "_fixed", "_fixed_peers", "_mobility", "_rngs", "_seed", "_space",
        "changes", "channels", "jamming", "model", "next_change_us", "signals", "timed",
    )  # fmt: skip

    def __init__(
        self,
        model: LinkModel,
        space: Space,
        seed: int,
        channels: Sequence[int],
        jammers: Sequence[Jammer],
        mobility: Mobility | None,
    ) -> None:
        self.model = model
        self._space = space
        self._seed = seed
        self.channels = channels
        self.jamming = Jamming(jammers, model, space)
        self._mobility = mobility
        self._caches = [_Cache() for _ in range(len(CHANNELS) if model.per_channel else 1)]
        self._cache = {c: self._caches[n % len(self._caches)] for n, c in enumerate(CHANNELS)}
        self._fixed: dict[tuple[int, int], float] = {}  # what `set_prr` has overruled
        self._fixed_peers: dict[int, set[int]] = {}
        self._rngs: dict[tuple[int, int], random.Random] = {}
        self.changes = 0  # grows whenever a link may have changed
        self.signals: dict[int, Signal] = {}
        self.timed = model.noise_dbm is not None or bool(jammers)
        self.advance(0)

    def advance(self, now_us: int) -> None:
        """Bring trace rows, positions and jammers up to `now_us`."""
        self._forget(self.model.advance(now_us))
        if self.jamming.until_us <= now_us:
            self.jamming.switch(now_us)
        self.next_change_us = min(self.model.next_change_us, self.jamming.until_us)
        if self._mobility:
            self._place(self._mobility.advance(now_us))
            self.next_change_us = min(self.next_change_us, self._mobility.next_change_us)

    def reach(self, sender: int, channel: int) -> tuple[int, ...]:
        """The nodes that could decode `sender`, sorted."""
        known = self._cache[channel].reach
        if sender not in known:
            known[sender] = self._find_reach(sender, channel)
        return known[sender]

    def outgoing(self, sender: int, channel: int) -> dict[int, Link]:
        """The link to each node that `sender` reaches or disturbs."""
        links = ((n, self._link(sender, n, channel)) for n in self._around(sender))
        return {n: link for n, link in links if link}

    def fade(self, sender: int, receiver: int, link: Link) -> Link:
        """A link that fades, as one frame finds it."""
        return self.model.fade(link, self._rng(sender, receiver))

    def strength(self, sender: int, receiver: int, channel: int) -> float:
        """The mean signal strength that firmware reads, in dBm."""
        link = self._link(sender, receiver, channel)
        if link is None or link.rssi is None:
            return self.model.strength(sender, receiver)
        return link.rssi

    def survives(self, link: Link, others: Sequence[Link]) -> bool:
        """Whether a frame stands far enough above the others together."""
        levels = [each.rssi for each in others if each.rssi is not None]
        if link.rssi is None or len(levels) < len(others):
            return False
        if len(levels) == 1:
            interference = levels[0]  # exact, so that a margin of just `capture_db` passes
        else:
            interference = 10 * math.log10(math.fsum(10 ** (each / 10) for each in levels))
        return link.rssi - interference >= self.model.capture_db

    def is_disturbed(self, node: int, channel: int, senders: Mapping[int, int]) -> bool:
        """Whether any of `senders`, which have their channels, reaches or disturbs a node."""
        heard = self._incoming(node, channel).keys() & senders.keys()
        return any(senders[sender] == channel for sender in heard)

    def is_certain(self, sender: int, receiver: int, channel: int) -> bool:
        """Whether `resolve` has found that a lone frame always arrives, and that still holds."""
        certain = self._cache[channel].certain
        return receiver in certain and sender in certain[receiver] and not self.jamming.active

    def resolve(
        self, receiver: int, channel: int, audible: list[int], on_air: set[int]
    ) -> Reception:
        """What `receiver` gets. `on_air` send on `channel`, and `audible` of them reach it."""
        cache = self._cache[channel]
        if receiver in cache.incoming:
            incoming = cache.incoming[receiver]
        else:
            incoming = self._find_incoming(receiver, channel)
        if len(on_air) == 1 or len(heard := incoming.keys() & on_air) == 1:
            sender, certain = audible[0], cache.certain[receiver]
            if sender in certain and not self.jamming.active:
                return certain[sender]
            involved: tuple[int, ...] = (sender,)
            link = incoming[sender]
            if link.fades:
                link = self.fade(sender, receiver, link)
        else:
            involved = tuple(sorted(heard))
            captured = self._capture(receiver, involved, incoming)
            if captured is None or captured[0] not in audible:
                return Reception(None, None, "collision", involved)
            sender, link = captured
        if self.jamming.active and self.jamming.destroys(
            receiver, link, self._signal(sender, channel)
        ):
            return Reception(None, None, "jammed", involved)
        if link.prr < 1 and self._rng(sender, receiver).random() >= link.prr:
            return Reception(None, None, "link_loss", involved)
        reception = Reception(sender, link.rssi, None, involved)
        if len(involved) == 1 and link.prr >= 1 and not incoming[sender].fades:
            cache.certain[receiver][sender] = reception
        return reception

    def apply(self, event: Mapping[str, Any]) -> None:
        """Carry out a scenario's `move` or `link`. No other action changes the medium."""
        if event["action"] == "move":
            self.move(event["node"], event["x"], event["y"])
        elif event["action"] == "link":
            self.set_prr(event["from"], event["to"], event["prr"])
            if not event.get("directed"):
                self.set_prr(event["to"], event["from"], event["prr"])

    def links(self, nodes: Collection[int]) -> dict[int, dict[int, float]]:
        """Whom each node hears now, and with what PRR."""
        links: dict[int, dict[int, float]] = {node: {} for node in nodes}
        for sender in nodes:
            for node in {n for channel in self.channels for n in self.reach(sender, channel)}:
                if (prr := round(self.prr(sender, node), 3)) > 0:
                    links[node][sender] = prr
        return links

    def move(self, node: int, x: float, y: float) -> None:
        self._place({node: (x, y)})

    def set_power(self, node: int, dbm: float) -> None:
        """Change a node's transmit power."""
        if dbm != self.model.power_dbm(node):
            self.model.set_power(node, dbm)
            self._forget([node, *self._around(node)])

    def set_prr(self, sender: int, receiver: int, prr: float) -> None:
        """Overrule the model for one direction, on every channel and wherever the nodes go."""
        self._fixed[sender, receiver] = prr
        self._fixed_peers.setdefault(sender, set()).add(receiver)
        self._fixed_peers.setdefault(receiver, set()).add(sender)
        self._forget((sender, receiver))

    def prr(self, sender: int, receiver: int) -> float:
        """The chance that a lone frame arrives now: the mean over the hopping sequence."""
        if sender == receiver:
            return 0.0
        if not self.model.per_channel and not self.jamming.active:
            return self._prr_on(sender, receiver, self.channels[0])
        total = math.fsum(self._prr_on(sender, receiver, channel) for channel in self.channels)
        return total / len(self.channels)

    def position(self, node: int) -> Point:
        return self._space.positions[node]

    def _prr_on(self, sender: int, receiver: int, channel: int) -> float:
        link = self._link(sender, receiver, channel)
        if link is None:
            return 0.0
        clear = self.jamming.clear_chance(receiver, channel, link) if self.jamming.active else 1
        return clear * (self.model.mean_prr(link) if link.fades else link.prr)

    def _signal(self, sender: int, channel: int) -> Signal:
        """Outside a run, a frame of the usual length stands in."""
        return self.signals.get(sender) or Signal(channel, 0, air_time_us(USUAL_FRAME))

    def _incoming(self, receiver: int, channel: int) -> dict[int, Link]:
        known = self._cache[channel].incoming
        return known[receiver] if receiver in known else self._find_incoming(receiver, channel)

    def _capture(
        self, receiver: int, senders: tuple[int, ...], incoming: dict[int, Link]
    ) -> tuple[int, Link] | None:
        """The strongest of several frames, if it stands far enough above the rest together."""
        frames = []
        for sender in senders:
            link = incoming[sender]
            if link.fades:
                link = self.fade(sender, receiver, link)
            if link.rssi is None:
                return None
            frames.append((link.rssi, sender, link))
        *others, (_, sender, link) = sorted(frames)
        return (sender, link) if self.survives(link, [each[2] for each in others]) else None

    def _link(self, sender: int, receiver: int, channel: int) -> Link | None:
        link = self.model.link(sender, receiver, channel)
        if self._fixed and (prr := self._fixed.get((sender, receiver))) is not None:
            if link:
                return Link(prr, link.rssi)
            return Link(prr) if prr > 0 else None
        return link

    def _around(self, node: int) -> Iterable[int]:
        nodes = self.model.around(node)
        return self._fixed_peers[node].union(nodes) if node in self._fixed_peers else nodes

    def _find_reach(self, sender: int, channel: int) -> tuple[int, ...]:
        return tuple(sorted(n for n, link in self.outgoing(sender, channel).items() if link.prr))

    def _find_incoming(self, receiver: int, channel: int) -> dict[int, Link]:
        links = ((n, self._link(n, receiver, channel)) for n in self._around(receiver))
        cache = self._cache[channel]
        found = cache.incoming[receiver] = {n: link for n, link in links if link}
        cache.certain[receiver] = {}
        return found

    def _rng(self, sender: int, receiver: int) -> random.Random:
        rng = self._rngs.get((sender, receiver))
        if rng is None:
            rng = random.Random(f"{self._seed}/link/{sender}/{receiver}")
            self._rngs[sender, receiver] = rng
        return rng

    def _place(self, moved: Mapping[int, Point]) -> None:
        # When much of the network moves, starting afresh is cheaper than finding who is affected.
        if len(moved) * 10 > len(self._space.positions):
            for node, point in moved.items():
                self._space.move(node, point)
            self._forget(self._space.positions)
            return
        for node, point in moved.items():
            affected = [node, *self._around(node)] if node in self._space.positions else [node]
            self._space.move(node, point)
            self._forget([*affected, *self._around(node)])

    def _forget(self, nodes: Iterable[int]) -> None:
        for node in nodes:
            self.changes += 1
            for cache in self._caches:
                cache.reach.pop(node, None)
                cache.incoming.pop(node, None)
                cache.certain.pop(node, None)
