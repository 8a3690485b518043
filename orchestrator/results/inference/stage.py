"""The step between the broker and the log that fills in for nodes that log nothing."""

import functools
import math
import re

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from node_agent.base.addresses import Directory
from orchestrator.results.inference.frames import read
from orchestrator.results.inference.joining import Joining, Member
from orchestrator.results.inference.packets import Packets
from orchestrator.scenario import CheckedNode, Scenario

# A copy is given up after this many slots with no progress: a backoff of 2**5 - 1 shared cells, in
# slotframes of up to 64.
PATIENCE_SLOTS = 2000
SILENCE_SLOTS = 12_000  # after which a node has left; with 10 ms, twice Contiki-NG's longest EB gap
_ARRIVALS = ("packet_received", "datagram_dropped")
_STATES = ("synchronised", "desynchronised", "parent_changed")
_PACKETS = frozenset(
    f"packet_{step}" for step in ("generated", "received", "copied", "sent", "dropped", "delivered")
)


def watched(scenario: Scenario) -> list[CheckedNode]:
    """The nodes that may log nothing: firmware and external ones."""
    return [node for node in scenario.nodes if node.external or node.firmware]


class Inference:
    """Adds the events that such nodes would log, each with `inferred` set.

    Where there are any, every `tx` event must come with its `hex`. The result does not depend on
    where the batches end, so long as each holds whole slots.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._directory = Directory()
        self._joining = Joining(self._directory, self._log, scenario.has_slots)
        self._packets = Packets(scenario, self._joining, self._log)
        self._slot_s, self._has_slots = scenario.tsch.slot_ms / 1000, scenario.has_slots
        # A retry has the bytes of the node's last frame.
        self._read = functools.lru_cache(2 * len(scenario.nodes))(
            functools.partial(read, prefix=scenario.network.network, keyring=scenario.keyring())
        )
        self._line = re.compile(scenario.packet_line) if scenario.packet_line else None
        self._secured = scenario.security is not None  # only then does a reading need its slot
        self._out: list[Event] = []
        self._now = self._sweep_s = 0.0
        self._reported: set[int] = set()  # those that have logged their `final_state`
        self._without_ipv6 = {n for n, image in scenario.firmware.items() if not image.has_ipv6}
        for node in scenario.nodes:
            self.introduce(node)

    def introduce(self, node: CheckedNode) -> None:
        """Take one more node of the network."""
        self._directory.add(node.id, node.eui64)
        self._packets.introduce(node)
        if node.external or node.firmware:
            self._joining.members[node.id] = Member(node.root)

    def add(self, events: list[Event]) -> list[Event]:
        """The batch with the inferred events among its own, which may have changed."""
        if not self._joining.members:
            return events
        arrivals: dict[tuple[int, float], Event] = {}
        for event in events:
            if event["event"] in _ARRIVALS:
                arrivals.setdefault((event["node"], event["t"]), event)
        self._out = []
        for event in events:
            self._now = event["t"]
            if self._now >= self._sweep_s:
                self._sweep_s = math.floor(self._now) + 1
                self._packets.expire(self._now - PATIENCE_SLOTS * self._slot_s)
                self._joining.expire(self._now - SILENCE_SLOTS * self._slot_s)
            if event["event"] == "tx":
                self._transmitted(event, arrivals)
            else:
                self._out.append(event)
                if event["node"] in self._packets.holders:
                    self._logged(event)
        return self._out

    def _transmitted(self, event: Event, arrivals: dict[tuple[int, float], Event]) -> None:
        node, members = event["node"], self._joining.members
        text = event.pop("hex") if "kind" in event else event["hex"]
        may_carry = event.get("kind", "data") in ("data", "fragment") and "outcome" in event
        copy = None
        if node in members or (may_carry and node in self._packets.holders):
            reading = self._read(text, self._slot_of(event) if self._secured else 0)
            if node in members:
                self._joining.sent(event, reading)
            if "outcome" in event:
                copy = self._packets.carried(event, reading)
            part = reading.fragment
            completes = copy and part and part.offset + len(part.data) == part.size
            event.setdefault("kind", "data" if completes else reading.kind)  # as our nodes label it
        self._out.append(event)
        if event.get("to") in members:
            self._joining.addressed(event)
        if copy:
            self._packets.outcome(event, reading, copy, arrivals)

    def _slot_of(self, sent: Event) -> int:
        """The broker's slot; under microsecond timing, that of `tsch.slot_ms` in which it began."""
        if "asn" in sent:
            return int(sent["asn"])
        return int((sent["t"] - 32e-6 * (len(sent["hex"]) // 2 - 2)) / self._slot_s)

    def _logged(self, event: Event) -> None:
        kind, node = event["event"], event["node"]
        if kind == "serial":
            if self._line and (match := self._line.search(event["text"])):
                self._packets.printed(event, next(iter(match.groups()), None))
        elif kind in _PACKETS:
            self._packets.logged(event)
        elif kind in _STATES:
            self._joining.logged(event)
        elif powers_off(event):
            self._joining.switched_off(node)
            self._packets.switched_off(node)
        elif kind == "final_state":
            self._reported.add(node)
            held = self._packets.holders[node].held
            if any(copy.packet.name != copy.logged_as for copy in held):
                event["queued"] = [copy.packet.name for copy in held]
        elif kind == "final_links" and node not in self._reported:
            member, held = self._joining.members.get(node), self._packets.holders[node].held
            if member is None or member.logs_parent:
                return
            why = "no_rpl" if node in self._without_ipv6 and not member.joined else member.unknown
            if (top := self._joining.members.get(member.dodag or 0)) and not top.root:
                why = "other_root"
            if member.synchronised or held or why:
                rank = member.rank if member.joined else None
                queued = [copy.packet.name for copy in held]
                more: dict[str, object] = {"unknown": why} if why else {}
                if member.synchronised and not self._has_slots:
                    more["heard"] = True
                self._log(node, "final_state", rank=rank, candidates=[], queued=queued, **more)

    def _log(self, node: int, event: str, /, **fields: object) -> None:
        self._out.append({"t": self._now, "node": node, "event": event, **fields, "inferred": True})
