"""The trace of one packet, hop by hop."""

import re
from collections.abc import Iterable, Iterator

from channel_broker.protocol import Event
from node_agent.base.packet_names import REPLY
from orchestrator.errors import InputError, quoted
from orchestrator.explain.phrases import FAILURES, LOSSES, count, named
from orchestrator.results.ledger import Ledger, origin_of
from orchestrator.scenario.flow_table import FLOW_NAME


def packet_name(text: str) -> str:
    """`ORIGIN:SEQ` or `ORIGIN:FLOW:SEQ`, as the log writes it."""
    match = re.fullmatch(rf"([0-9]{{1,10}}):({FLOW_NAME}:)?([0-9]{{1,10}})({REPLY}?)", text.strip())
    if not match:
        raise InputError(
            f"a packet is named ORIGIN:SEQ, such as 7:12, or ORIGIN:FLOW:SEQ, not {quoted(text)}"
        )
    return f"{int(match[1])}:{match[2] or ''}{int(match[3])}{match[4]}"


class PacketTrace:
    def __init__(self, name: str, deadline_ms: float | None = None) -> None:
        self._deadline_ms = deadline_ms
        self.name, self.origin = name, origin_of(name)
        self.events: list[Event] = []
        self._holders: list[int] = []
        self._ahead: dict[int, int] = {}  # packets in each node's queue

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            kind, node = event["event"], event["node"]
            ours, step = event.get("packet") == self.name, 0
            if kind in ("packet_generated", "packet_received", "packet_found"):
                step = 1
            elif kind in ("packet_sent", "packet_dropped", "packet_delivered"):
                step = -1
            elif kind == "scenario_event" and event["action"] in ("kill", "reboot"):
                self._ahead[node] = 0
                if node in self._holders:
                    self._holders = [each for each in self._holders if each != node]
                    self.events.append(event)
            if ours:
                self.events.append({**event, "ahead": self._ahead.get(node, 0)})
                if step > 0:
                    self._holders.append(node)
                elif step < 0 and node in self._holders:
                    self._holders.remove(node)
            self._ahead[node] = self._ahead.get(node, 0) + step

    def lines(self) -> Iterator[str]:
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
        # The ledger decides, so that the trace agrees with the summary. It needs no more of a name.
        ledger, first = Ledger(inferring=True), self.events[0]
        born = first.get("born", first["t"])
        steps = {
            "packet_received": ledger.received,
            "packet_found": ledger.found,
            "packet_sent": ledger.sent,
            "packet_dropped": ledger.dropped,
        }
        plain = {"packet": f"{self.origin}:0"}
        ledger.generated({**first, **plain, "born": born, "counted": True})
        for event in self.events[1:]:
            if event["event"] == "packet_delivered":
                delay_ms = round((event["t"] - born) * 1000, 3)
                text = f"reached node {event['node']} after {delay_ms:,.0f} ms"
                if self._deadline_ms is not None and delay_ms > self._deadline_ms:
                    text += f", and missed its deadline of {self._deadline_ms:,g} ms"
                return text
            if event["event"] == "scenario_event":
                ledger.node_died(event["node"])
            elif step := steps.get(event["event"]):
                step({**event, **plain})
        for reason, node in ledger.up.dropped:
            return f"was lost at node {node}, to {LOSSES.get(reason, reason)}"
        return f"was still queued at {named('node', self._holders)} when the log ended"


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
        return (
            f"{wait}sent {what}frame {event['frame']} to node {event['to']} "
            f"({cell}ASN {event['asn']}, channel {event['channel']}): "
            f"{_outcome(event)}"
        )
    if kind == "packet_dropped":
        verb = "seems to have dropped it" if "inferred" in event else "dropped it"
        return f"{verb}: {LOSSES.get(event['reason'], event['reason'])}"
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
