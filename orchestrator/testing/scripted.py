"""A node with no stack: it sends what the test tells it to."""

import contextlib
import itertools
from collections.abc import Callable

from channel_broker.protocol import CHANNELS, MAX_FRAME, Received
from node_agent import wire
from node_agent.base.addresses import link_local_address
from node_agent.mac import frames
from node_agent.mac.queues import Outgoing
from node_agent.wire.ccm import KEY_RULE, is_key
from orchestrator.testing.framing import Framing
from orchestrator.testing.sniffed import Sniffed
from orchestrator.testing.transport import Injection

Message = wire.SixpRequest | wire.SixpResponse | wire.Icmpv6 | wire.Datagram


class Scripted:
    """It hears every frame addressed to it, on any channel, and acknowledges while `acks`."""

    def __init__(
        self,
        node: int,
        framing: Framing,
        asn: Callable[[], int],
        put: Callable[[Injection], Sniffed],
    ) -> None:
        self.id = node
        self.acks = True
        self._asn, self._put = asn, put
        self._framing, self._framer = framing, framing.framer(node)
        self._address = framing.directory.eui64(node)
        self._seqs, self._tags = itertools.count(), itertools.count()

    def send(
        self,
        what: bytes | Message | Callable[[int], bytes],
        to: int | None = None,
        *,
        broadcast: bool = False,
        asn: int | None = None,
        channel: int | None = None,
    ) -> Sniffed:
        """Run the network until `what` has gone out, once, and return it as sent.

        With `asn` and `channel` it goes exactly there. Otherwise it waits until `to` can hear it.
        """
        __tracebackhide__ = True
        if not isinstance(what, bytes) and not callable(what):
            wrapped = self.wrap(what, None if broadcast else to)
            *parts, what = map(self.secure, wrapped) if self._framing.keyring else wrapped
            for part in parts:
                self.send(part, to, asn=asn, channel=channel)
                asn = None if asn is None else asn + 1
        if to is None and isinstance(what, bytes):
            addressee = self._framing.addresses.destination(what)
            to = addressee if addressee >= 0 else None
        exact, now = asn is not None and channel is not None, self._asn()
        if to is None and not exact:
            raise ValueError("say when to send: give `to`, or both `asn` and `channel`")
        if asn is not None and asn < now:
            raise ValueError(f"ASN {asn} is past: the next slot is {now}")
        if channel is not None and channel not in CHANNELS:
            raise ValueError(f"the channels are 11 to 26, not {channel}")

        def encode(slot: int) -> bytes:
            return fitting(what if isinstance(what, bytes) else what(slot))

        if isinstance(what, bytes):
            fitting(what)
        return self._put(Injection(self.id, encode, asn or now, channel, None if exact else to))

    def wrap(self, message: Message, to: int | None) -> list[bytes]:
        """The unsecured frame or fragments that carry a message to a neighbour or to all."""
        if isinstance(message, wire.SixpRequest | wire.SixpResponse):
            return [self._frame("sixp", message.emit(), to)]
        receiver = wire.BROADCAST if to is None else self._framing.directory.eui64(to)
        if not isinstance(message, wire.Datagram):
            src = link_local_address(self._address)
            dst = wire.ALL_RPL_NODES if to is None else link_local_address(receiver)
            message = wire.Datagram(src, dst, wire.ICMPV6, wire.emit_icmpv6(message, src, dst))
        tag = next(self._tags) & 0xFFFF
        room = frames.ROOM - self._framing.network.overhead
        payloads = wire.encode_lowpan(
            message, self._address, receiver, room, tag, self._framing.context
        )
        return [self._frame("data", payload, to) for payload in payloads]

    def secure(self, frame: bytes, key: str | None = None) -> Callable[[int], bytes]:
        """For `send`: an unsecured frame with its FCS, secured with `key` or the scenario's."""
        if key is not None and not is_key(key):
            raise ValueError(f"key {KEY_RULE}")
        if key is None and not self._framing.keyring:
            raise ValueError("the scenario has no [security] table, so give a key")
        return lambda slot: self._framing.secure(self.id, frame, slot, key)

    def beacon(self, asn: int) -> bytes:
        """An Enhanced Beacon for that slot: `send(node.beacon, to=2)` synchronises node 2."""
        template = frames.enhanced_beacon(self._address, self._framing.network, (), {}, ())
        return self._framing.secure(self.id, template.emit(asn, 0), asn)

    def _frame(self, kind: str, payload: bytes, to: int | None) -> bytes:
        frame = Outgoing(kind, to, [payload], seq=0 if to is None else next(self._seqs))
        return self._framer.data(frame, pending=False)

    def acknowledgement(self, radio: Received) -> bytes | None:
        """The ACK with which it answers a frame, if any."""
        with contextlib.suppress(wire.WireError):
            frame = wire.Frame.parse(radio["data"])
            if self.acks and frame.ack_request and frame.dst == self._address:
                ack = self._framer.ack(frame.src, frame.seq, radio["offset_us"])
                readable = not (frame.security and frame.security.encrypted)
                exempt = self._framing.has_pledges and readable
                return self._framing.secure(self.id, ack, radio["slot"], exempt=exempt)
        return None


def fitting(data: bytes) -> bytes:
    if not 1 <= len(data) <= MAX_FRAME:
        raise ValueError(f"a frame has 1 to {MAX_FRAME} bytes with its FCS, not {len(data)}")
    return data
