"""Follows each packet from frame to frame, and gives it one name at every node.

A node that logs a packet is believed, and only the name in its events may change: it knows a
packet by the first four bytes of the payload, which another stack may use for anything. For any
other node, a copy comes with a frame that it acknowledges, and goes with a frame that is
acknowledged. A copy that never goes is given up as dropped; if it then appears after all, it is
*found*, and the ledger takes the loss back.
"""

import re
from collections import Counter, deque
from collections.abc import Callable, Mapping

from channel_broker.protocol import Event
from node_agent.base.addresses import HOST_ID
from node_agent.base.packet_names import REPLY, PacketName, flow_of, is_reply
from node_agent.wire import interface_id
from orchestrator.results.inference.copies import REMEMBERED, Copy, Holder, SeenPacket, numbers_in
from orchestrator.results.inference.frames import Content, Reading
from orchestrator.results.inference.joining import ANSWERED, Joining
from orchestrator.scenario import CheckedNode, Scenario

MOST_HELD = 4096  # by a node that logs what it takes, and never what it lets go
_NUMBER = re.compile(r"[0-9]{1,20}")


class Packets:
    """Infers the `packet_*` events that nodes do not log, and renames those that they do."""

    def __init__(self, scenario: Scenario, joining: Joining, log: Callable[..., None]) -> None:
        """`log` takes a node, an event's name and its fields."""
        self._joining, self._members, self._log = joining, joining.members, log
        self._traffic = scenario.traffic
        self._arrived: tuple[str, ...] = (*ANSWERED, "received")  # how a frame is taken
        if scenario.images and not any(image.has_tsch for image in scenario.images.values()):
            self._arrived += ("no_ack",)  # CSMA keeps a frame whose ACK finds the channel busy
        self._window = scenario.warmup_s, scenario.warmup_s + scenario.duration_s
        self.holders: dict[int, Holder] = {}
        self._roots = {node.id for node in scenario.nodes if node.root}
        self._owners: dict[bytes, int] = {}  # by interface id
        self._made: Counter[int] = Counter()
        # By root: requests that it may yet answer, though the scenario does not say that it will.
        self._asked = {root: deque[SeenPacket](maxlen=REMEMBERED) for root in self._roots}
        self._arriving: dict[int, tuple[float, SeenPacket]] = {}  # the last, by receiver
        self._handing: dict[int, tuple[int, Copy]] = {}  # a sender and its copy, by receiver
        self._delivered: dict[int, SeenPacket] = {}  # the last, by the root that logged it

    def introduce(self, node: CheckedNode) -> None:
        """Follow the packets of this node too."""
        self.holders[node.id], self._owners[interface_id(node.eui64)] = Holder(), node.id

    # What nodes log and print.

    def printed(self, event: Event, number: str | None) -> None:
        """A node has printed that it made a packet, and maybe the packet's number."""
        node, now = event["node"], event["t"]
        if node not in self._roots:
            known = int(number) if number and _NUMBER.fullmatch(number) else None
            self._make(node, now, "serial").packet.number = known

    def logged(self, event: Event) -> None:
        """Take one of a node's own `packet_*` events."""
        node, kind, local, now = event["node"], event["event"], event["packet"], event["t"]
        holder, packet = self.holders[node], None
        if kind == "packet_received":
            when, arriving = self._arriving.get(node, (None, None))
            packet = arriving if when == now else None
            if handing := self._handing.pop(node, None):
                self._release(*handing, "packet_sent", to=node)
        elif kind == "packet_copied":
            if original := self._released(holder, event):
                event["packet"] = original.packet.name
                holder.held.append(Copy(original.packet, now, local, own=original.own))
        elif "flow" in event:
            packet = SeenPacket(local, node, now, destination=event["destination"])
        elif kind == "packet_generated" and not is_reply(local):
            number = PacketName.parse(local).number
            packet = SeenPacket(local, node, event["born"], number=number)
            self._made[node] = max(self._made[node], number + 1)
        elif kind == "packet_generated":
            if request := self._delivered.pop(node, None):
                packet = _reply_to(request, now)
        elif copy := self._released(holder, event):
            holder.held.remove(copy)
            event["packet"] = copy.packet.name
            if kind == "packet_delivered":
                copy.packet.delivered, self._delivered[node] = True, copy.packet
        if packet:
            event["packet"] = packet.name
            holder.held.append(Copy(packet, now, local, own=kind == "packet_generated"))
            del holder.held[:-MOST_HELD]

    @staticmethod
    def _released(holder: Holder, event: Event) -> Copy | None:
        named = [copy for copy in holder.held if copy.logged_as == event["packet"]]
        after_frame = event["event"] == "packet_sent" or event.get("reason") == "retries"
        if after_frame and holder.latest in named:
            return holder.latest
        # What is delivered or turned away has only just come.
        return named[-1] if named else None

    def switched_off(self, node: int) -> None:
        """Forget what the node held, which the ledger counts as lost."""
        self.holders[node] = Holder()
        if node in self._asked:
            self._asked[node].clear()

    # What the air shows.

    def carried(self, event: Event, reading: Reading) -> Copy | None:
        """Name the packet in a unicast, before the frame's event goes into the log."""
        node, to, holder = event["node"], event["to"], self.holders[event["node"]]
        copy, fragment = None, reading.fragment
        if reading.content:
            copy = self._identify(event, reading.content, reading.seq)
        elif fragment and fragment.offset:
            copy = holder.find_fragment(to, fragment.tag)
        latest = holder.latest
        if latest and latest is not copy and latest.to == to and reading.kind != "sixp":
            self._give_up(node, latest)  # the queue to that neighbour has moved on
        if copy is None:
            return None
        if copy not in holder.held:
            holder.gone.remove(copy)
            holder.held.insert(0, copy)
            copy.given_up = False
            self._log(node, "packet_found", packet=copy.packet.name)
        if reading.content and (copy.to, copy.seq) != (to, reading.seq):
            if copy.to is None and node in self._members:
                self._first_attempt(node, copy, to)
            copy.to, copy.seq, copy.arrived = to, reading.seq, {}
            copy.tag = fragment.tag if fragment else None
        for each in holder.held[holder.held.index(copy) :]:
            each.since = event["t"]
        holder.latest, event["packet"] = copy, copy.packet.name
        return copy

    def outcome(
        self, event: Event, reading: Reading, copy: Copy, logs: Mapping[tuple[int, float], Event]
    ) -> None:
        """What became of the frame. `logs` has what nodes logged of arrivals, by node and time."""
        node, to, outcome, now = event["node"], event["to"], event["outcome"], event["t"]
        part = reading.fragment
        offset, length, size = (part.offset, len(part.data), part.size) if part else (0, 1, 1)
        was_whole = sum(copy.arrived.values()) >= size
        if outcome in self._arrived:
            copy.arrived[offset] = length
        whole = sum(copy.arrived.values()) >= size
        logged = logs.get((to, now))
        if to in self.holders:
            self._arriving[to] = now, copy.packet
            if whole and not was_whole:
                self._arrive(to, node, copy.packet, now, logged)
        if copy.logged_as is None and outcome in ("acked", "received") and offset + length >= size:
            if logged and logged["event"] == "packet_received":
                self._handing[to] = node, copy  # a packet with no copy, even briefly, is lost
            elif whole:
                self._release(node, copy, "packet_sent", to=to)
            else:
                self._give_up(node, copy)

    def expire(self, before_s: float) -> None:
        """Give up the copies that have made no progress since then."""
        for node, holder in self.holders.items():
            for copy in [each for each in holder.held if each.since < before_s]:
                self._give_up(node, copy)

    def _identify(self, event: Event, content: Content, seq: int | None) -> Copy | None:
        node, holder = event["node"], self.holders[event["node"]]
        label = event.get("packet")
        if label and flow_of(label):  # its first frame is always our node's
            for own in holder.unsent():
                if own.logged_as == label:
                    own.packet.content = content
                    return own
        if copy := holder.find(content, event["to"], seq, event["t"]):
            return copy
        if HOST_ID in (content.src, content.dst):
            return None
        source = self._owners.get(content.src)  # an address that is no node's is the sender's
        target = self._owners.get(content.dst)
        if node in self._roots:
            copy = self._reply(node, content, event["t"])
        elif source in (node, None) and (target is None or target in self._roots):
            copy = self._request(node, content, event["t"])
        if copy:
            copy.packet.content = content
        return copy

    def _request(self, node: int, content: Content, now: float) -> Copy | None:
        """The packet that a node sends for the first time."""
        unsent = self.holders[node].unsent()
        for number in numbers_in(content.payload):
            for copy in unsent:
                if copy.packet.number == number:
                    return copy
        if node not in self._members:
            return None
        # Taking the oldest would shift every later match after one packet that was never sent.
        return unsent[0] if unsent else self._make(node, now, "tx")

    def _reply(self, root: int, content: Content, now: float) -> Copy | None:
        """The reply that a root sends for the first time, if this is one."""
        holder, asked = self.holders[root], self._asked[root]
        unsent = {copy.packet.request: copy for copy in holder.unsent()}
        fitting = [
            (each, each.content.same_payload(content))
            for each in (*unsent, *reversed(asked))
            if each and each.content and content.answers(each.content)
        ]
        request = next((each for each, echoed in fitting if echoed), None)
        if request is None:
            # The second answer to a request that came twice is a second copy.
            if again := holder.sent_before(content):
                echoed = again.packet.request and again.packet.request.content
                if not fitting or (echoed and echoed.same_payload(content)):
                    return again
            if not fitting:
                return None
            request = fitting[0][0]
        if request in unsent:
            return unsent[request]
        asked.remove(request)
        return self._answer(root, request, now, "tx")

    def _make(self, node: int, now: float, source: str) -> Copy:
        start_s, stop_s = self._window
        packet = SeenPacket(f"{node}:{self._made[node]}", node, now, start_s <= now < stop_s)
        self._made[node] += 1
        return self._generate(node, packet, born=now, source=source)

    def _answer(self, root: int, request: SeenPacket, now: float, source: str) -> Copy:
        reply = _reply_to(request, now)
        return self._generate(root, reply, request_born=request.born, source=source)

    def _generate(self, node: int, packet: SeenPacket, **fields: object) -> Copy:
        self._log(node, "packet_generated", packet=packet.name, **fields, counted=packet.counted)
        return self._take(node, packet, packet.born, own=True)

    def _take(self, node: int, packet: SeenPacket, now: float, own: bool = False) -> Copy:
        copy = Copy(packet, now, own=own)
        if member := self._members.get(node):
            copy.moves = member.moves
            # A relay that has yet to show a parent may well have one.
            if _destination(packet) is None and (member.moves or own):
                copy.drop_reason = member.drop_reason
        self.holders[node].held.append(copy)
        return copy

    def _first_attempt(self, node: int, copy: Copy, to: int | None) -> None:
        member, holder, packet = self._members[node], self.holders[node], copy.packet
        # A packet from before the last change may still be queued for the former parent.
        if _destination(packet) is None and to is not None and copy.moves == member.moves:
            self._joining.sent_up(node, to)
        if copy.moves != member.moves or not _has_place(copy):
            return
        holder.longest = max(holder.longest, copy.ahead)
        # Packets that go the same way leave in order, so those that it has passed are gone.
        for other in holder.held[: holder.held.index(copy)]:
            same_way = _destination(other.packet) == _destination(packet)
            passed = other.moves == copy.moves and (other.packet.content or _is_told_apart(packet))
            if same_way and passed:
                self._give_up(node, other)

    def _arrive(
        self, node: int, sender: int, packet: SeenPacket, now: float, logged: Event | None
    ) -> None:
        if logged and logged["event"] == "packet_received":
            return
        ends = node == packet.origin if packet.request else node in self._roots
        ends &= packet.destination is None  # a flow ends at one of our nodes, which logs it
        if node not in self._members and not logged and (ends or self._ours_log(packet)):
            return  # our node would have logged it, so it never came out of its reassembly
        self._log(node, "packet_received", packet=packet.name, sender=sender)
        copy = self._take(node, packet, now)
        if logged:
            self._release(node, copy, "packet_dropped", reason=logged["reason"])
        elif ends:
            self._release(node, copy, "packet_delivered")
            first, packet.delivered = not packet.delivered, True
            if first and packet.request is None:
                if self._traffic.reply:
                    self._answer(node, packet, now, "scenario")
                else:
                    self._asked[node].append(packet)

    def _ours_log(self, packet: SeenPacket) -> bool:
        if packet.destination is not None:
            return True
        content, traffic = packet.content, self._traffic
        assert content is not None
        ports = content.src_port, content.dst_port
        return content.dst_port == traffic.port or ports == (traffic.port, traffic.source_port)

    def _give_up(self, node: int, copy: Copy) -> None:
        holder = self.holders[node]
        if copy.logged_as is None and copy in holder.held:
            copy.given_up = True
            self._release(node, copy, "packet_dropped", reason=holder.why_lost(copy))

    def _release(self, node: int, copy: Copy, event: str, **fields: object) -> None:
        holder = self.holders[node]
        place = holder.held.index(copy)
        del holder.held[place]
        if event != "packet_delivered":
            holder.gone.append(copy)
        if copy.to is not None:
            for later in holder.held[place if _has_place(copy) else 0 :]:
                later.ahead += 1
        self._log(node, event, packet=copy.packet.name, **fields)


def _reply_to(request: SeenPacket, now: float) -> SeenPacket:
    return SeenPacket(request.name + REPLY, request.origin, now, request.counted, request=request)


def _destination(packet: SeenPacket) -> int | None:
    """The node that it is for; None stands for any root."""
    return packet.origin if packet.request else packet.destination


def _has_place(copy: Copy) -> bool:
    """Whether it is known when it came into its node's queue."""
    return not copy.own or _is_told_apart(copy.packet)


def _is_told_apart(packet: SeenPacket) -> bool:
    """Whether its payload showed which of the packets that its node had made it is."""
    assert packet.content is not None
    if packet.request and packet.request.content:
        return packet.request.content.same_payload(packet.content)
    return packet.number in numbers_in(packet.content.payload)
