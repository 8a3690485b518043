"""Traces a failed attempt or a lost packet to its cause, at the moment when it happens.

One fault shows in many ways: a dead parent costs retries, then a full queue, then the route of
every node below. So a node that loses its parent keeps the cause as its *trouble* until its packets
arrive again, and what goes wrong there or below it meanwhile is charged to that.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from channel_broker.protocol import Event
from orchestrator.explain.record import Cause, Record, Supply
from orchestrator.results.network import Network
from orchestrator.scenario import Scenario

SUCCESS = ("acked", "received")
SETTLING_S = 30  # after the first delivery, for the cells to come back and the queue to empty
FAILING = 0.3  # of the recent attempts
HINDERING = 0.15  # enough, with backoff, to fill a queue whose cells would do
RECENT_S = 180

_PHYSICAL = ("dead", "jammed", "range", "drift")  # never a consequence of another fault


@dataclass
class _Trouble:
    cause: Cause
    since: float
    until: float = math.inf


class Blame:
    def __init__(self, scenario: Scenario, network: Network, records: Mapping[int, Record]) -> None:
        self._network, self._records = network, records
        self._slot_s, self._attempts = scenario.tsch.slot_ms / 1000, scenario.tsch.max_retries + 1
        self.broadcast_kinds: set[str] = set()  # of the cells in which all send and all listen
        self.troubles: dict[int, _Trouble] = {}

    def attempt(self, event: Event) -> Cause:
        """Why a unicast failed."""
        outcome = event["cause"] if event["outcome"] == "ack_lost" else event["outcome"]
        sender, receiver = event["node"], event["to"]
        if outcome == "receiver_dead":
            return Cause("dead" if receiver in self._records else "range", receiver)
        if outcome in ("jammed", "drift"):
            return Cause(outcome, sender)
        if outcome == "out_of_range":
            return Cause("range", sender)
        if outcome == "link_loss":
            return Cause("link", sender)
        if outcome == "receiver_scanning":
            return self.trouble(receiver, event["t"]) or Cause("joining", receiver)
        if outcome in ("collision", "receiver_sending") and (
            event.get("cell") in self.broadcast_kinds
        ):
            return Cause("broadcast", receiver)
        return Cause("collision" if outcome == "collision" else "deaf", receiver)

    def loss(self, reason: str, node: int, now: float) -> Cause:
        record = self._records[node]
        if reason == "node_killed":
            return Cause("dead", node)
        attempts = list(record.recent)
        failing = self._failing(
            attempts[-self._attempts :] if reason == "retries" else attempts, now
        )
        if failing and failing.kind in _PHYSICAL:
            return failing
        if record.refused_by is not None:
            return Cause("full", record.refused_by)
        trouble = self.trouble(node, now)
        if reason == "queue_full":
            return self._overflow(node, now, failing, trouble)
        if reason == "retries":
            direct = failing and failing.kind in ("link", "collision")
            return (failing if direct else trouble or failing) or Cause("other", node)
        if reason in ("no_route", "not_joined", "desync"):
            return trouble or Cause("joining", node)
        if reason in ("loop", "hop_limit"):
            return trouble or Cause("loop", node)
        return Cause("other", node)

    def switched_off(self, node: int, now: float) -> None:
        for each in self._network.nodes:
            if node in self._network.path(each):
                self.troubles[each] = _Trouble(Cause("dead", node), now)

    def left_parent(self, node: int, now: float) -> None:
        """Call while the network still shows the old parent."""
        record = self._records[node]
        failing = self._failing(list(record.recent)[-2 * self._attempts :], now)
        cause = failing if failing and failing.kind in _PHYSICAL else None
        if cause is None and record.refused_by is not None:
            cause = Cause("full", record.refused_by)
        if cause := cause or self.trouble(node, now) or failing:
            self.troubles[node] = _Trouble(cause, now)

    def delivered(self, origin: int, born: float, now: float) -> None:
        for node in self._network.path(origin):
            if trouble := self.troubles.get(node):
                if now > trouble.until:
                    del self.troubles[node]
                elif born >= trouble.since:
                    trouble.until = min(trouble.until, now + SETTLING_S)

    def trouble(self, node: int, now: float) -> Cause | None:
        """The node's own, or else that of its nearest ancestor with one."""
        if self.troubles:
            for each in self._network.path(node):
                if (trouble := self.troubles.get(each)) and now <= trouble.until:
                    return trouble.cause
        return None

    def _failing(
        self, attempts: Iterable[Event], now: float, share: float = FAILING
    ) -> Cause | None:
        recent = [event for event in attempts if now - event["t"] < RECENT_S]
        causes = Counter(self.attempt(e) for e in recent if e["outcome"] not in SUCCESS)
        if not causes or causes.total() < share * len(recent):
            return None
        return causes.most_common(1)[0][0]

    def _overflow(
        self, node: int, now: float, failing: Cause | None, trouble: Cause | None
    ) -> Cause:
        """Too few cells, or enough that were wasted?"""
        record, supply = self._records[node], self._supply(node, now)
        short = supply.needed > supply.cells
        if supply.broadcast:
            cause = trouble or failing
        elif short:
            # Trouble explains a shortage only while cells are being won back.
            cause = None if supply.shared or record.overflows else trouble
        else:
            cause = failing or trouble or self._failing(record.recent, now, HINDERING)
        if cause is None:
            record.overflows[supply] += 1
        return cause or Cause("starved" if supply.broadcast else "queue", node)

    def _supply(self, node: int, now: float) -> Supply:
        state, record = self._network.nodes[node], self._records[node]
        sending = [cell for cell in state.cells if cell["tx"] and cell["kind"] != "eb"]
        own = [c for c in sending if c["neighbor"] == state.parent and state.parent is not None]
        cells = own or [cell for cell in sending if cell["neighbor"] is None]
        lengths = [record.lengths[cell["slotframe"]] for cell in cells]
        length = min(lengths or record.lengths.values(), default=1)
        return Supply(
            cells=round(math.fsum(length / each for each in lengths)),
            needed=math.ceil(record.arrivals.per_second(now) * length * self._slot_s),
            slotframe=length,
            shared=bool(cells) and all(cell["shared"] for cell in cells),
            broadcast=bool(cells) and all(c["kind"] in self.broadcast_kinds for c in cells),
        )
