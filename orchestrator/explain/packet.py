"""The trace of one packet, hop by hop."""

import re
from collections.abc import Iterator

from channel_broker.events import DUPLICATE, FLOW_NAME, REPLY, PacketName, powers_off
from channel_broker.protocol import Event
from orchestrator.errors import InputError, quoted
from orchestrator.explain.phrases import FAILURES, count, loss, named
from orchestrator.results import Results
from orchestrator.results.ledger import DELIVERED, IN_FLIGHT, MADE, Ledger, Packet

# What each event adds to a node's queue.
_STEPS = {"tx": 0, "scenario_event": 0}
_STEPS |= dict.fromkeys(("packet_generated", "packet_received", "packet_copied", "packet_found"), 1)
_STEPS |= dict.fromkeys(("packet_sent", "packet_dropped", "packet_delivered"), -1)


def packet_name(text: str) -> str:
    """The name that a user has given, as the log writes it."""
    if not re.fullmatch(rf"[0-9]{{1,10}}:({FLOW_NAME}:)?[0-9]{{1,10}}{REPLY}?", text.strip()):
        raise InputError(
            f"a packet is named ORIGIN:SEQ, such as 7:12, or ORIGIN:FLOW:SEQ, not {quoted(text)}"
        )
    return str(PacketName.parse(text.strip()))


class PacketTrace:
    """Listens to `results`, and keeps the `events` of one packet."""

    def __init__(self, results: Results, name: str, deadline_ms: float | None = None) -> None:
        self.name, self._deadline_ms = name, deadline_ms
        self.events: list[Event] = []
        self._ahead: dict[int, int] = {}  # packets in each node's queue
        # The run's own ledger would leave out a packet that the summary does not count.
        self._packets: list[Packet] = []
        self._ledger = Ledger({MADE: [self._packets.append]}, inferring=True)
        results.listen(dict.fromkeys(_STEPS, self._take))

    def _take(self, event: Event) -> None:
        kind, node = event["event"], event["node"]
        if powers_off(event):
            self._ahead[node] = 0
            if any(node in packet.holders for packet in self._packets):
                self.events.append(event)
                self._ledger.powered_off(event)
        elif event.get("packet") == self.name:
            if not self.events:
                event = {"request_born": event["t"], **event}  # a reply is timed from its making
            self.events.append({**event, "ahead": self._ahead.get(node, 0)})
            if step := self._ledger.steps.get(kind):
                step({**event, "counted": True})
        self._ahead[node] = self._ahead.get(node, 0) + _STEPS[kind]

    def lines(self) -> Iterator[str]:
        """The packet's fate, and then its steps."""
        yield f"Packet {self.name} {self._fate()}."
        if not self.events[0].get("counted", True):
            yield "It was made outside duration_s, so the summary leaves it out."
        if nodes := sorted({event["node"] for event in self.events if "inferred" in event}):
            yield f"Its steps at {named('node', nodes)} are inferred from the air."
        yield ""
        since: dict[int, float] = {}  # when it came to each node, until its first attempt there
        for event, following in zip(self.events, [*self.events[1:], None], strict=True):
            if text := _step(event, following, since):
                yield f"{event.get('born', event['t']):>10.3f} s  node {event['node']:<5} {text}"
        if frames := [
            number
            for event in self.events
            if event["event"] == "tx"
            for number in (event["frame"], *event.get("acks", ()))
        ]:
            yield ""
            yield f"Wireshark filter: frame.number in {{{', '.join(map(str, frames))}}}"

    def _fate(self) -> str:
        packet = self._packets[0]
        if packet.outcome == IN_FLIGHT:
            return f"was still queued at {named('node', packet.holders)} when the log ended"
        if packet.outcome != DELIVERED:
            return f"was lost at node {packet.node}: it {loss(packet.outcome)}"
        arrival = next(event for event in self.events if event["event"] == "packet_delivered")
        delay_ms = round((arrival["t"] - packet.made_s) * 1000, 3)
        text = f"reached node {packet.node} after {delay_ms:,.0f} ms"
        if self._deadline_ms is not None and delay_ms > self._deadline_ms:
            text += f", and missed its deadline of {self._deadline_ms:,g} ms"
        return text


def _step(event: Event, following: Event | None, since: dict[int, float]) -> str | None:
    kind, node = event["event"], event["node"]
    if kind in ("packet_generated", "packet_received"):
        since[node] = event["born"] if "born" in event else event["t"]
        text = f"got it from node {event['sender']}" if "sender" in event else "made it"
        if "destination" in event:
            text += f" for node {event['destination']}"
        if "inferred" in event and "sender" not in event and event["source"] == "tx":
            del since[node]  # for how long it has waited is not known
            return "made it, at this time or before"
        delivered = following and following["event"] == "packet_delivered"
        if event["ahead"] > 0 and not delivered and "inferred" not in event:
            text += f", with {count(event['ahead'], 'packet')} in its queue"
        return text
    if kind == "tx":
        wait = f"waited {(event['t'] - since.pop(node)) * 1000:,.0f} ms, " if node in since else ""
        what = "a fragment in " if event.get("kind") == "fragment" else ""
        cell = f"{event['cell']} cell, " if "cell" in event else ""
        asn = f"ASN {event['asn']}, " if "asn" in event else ""
        return (
            f"{wait}sent {what}frame {event['frame']} to node {event['to']} "
            f"({cell}{asn}channel {event['channel']}): "
            f"{_outcome(event)}"
        )
    if kind == "packet_copied":
        return f"made a copy for node {event['to']}"
    if kind == "packet_dropped" and event["reason"] == DUPLICATE:
        return "dropped this copy, as it had the packet already"
    if kind == "packet_dropped":
        verb = "seems to have dropped it" if "inferred" in event else "dropped it"
        return f"{verb}: the packet {loss(event['reason'])}"
    if kind == "packet_found":
        return "still had it"
    if kind == "scenario_event":
        return "was switched off, with the packet in its queue"
    return "delivered it" if kind == "packet_delivered" else None


def _outcome(event: Event) -> str:
    outcome: str = event["outcome"]
    if outcome == "acked":
        return f"acknowledged in frame {event['acks'][0]}"
    if outcome == "received":
        return "received, with no ACK asked for"
    why: str = event["cause"] if outcome == "ack_lost" else outcome
    text = FAILURES.get(why, why)
    if event.get("with"):
        text += f" with {named('node', event['with'])}"
    if outcome == "ack_lost":
        return f"received, but the ACK in frame {event['acks'][0]} failed: {text}"
    return f"failed: {text}"
