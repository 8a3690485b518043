"""The tester: good neighbours of the device, and the exchanges that checks are made of."""

import itertools
from dataclasses import replace
from typing import Any

from node_agent import wire
from orchestrator.conform.bench import NEIGHBORS, Bench
from orchestrator.conform.facts import MRHOF, NO_DOWNWARD_ROUTES, NON_STORING, OF0, STORING, Facts
from orchestrator.conform.link import ASN_OFFSET, Link, Message
from orchestrator.conform.messages import (
    DEEP,
    INFINITE_RANK,
    SHALLOW,
    Node,
    Packet,
    icmp,
    route,
    sub_ie,
    udp,
)
from orchestrator.conform.profile import Profile, Role
from orchestrator.conform.verdicts import forbid, given, needs, require
from orchestrator.testing.sniffed import Sniffed

_ROOT = 100  # of the DODAG that a router joins
_FIRST_INFORMATIONAL = 128
_SAMPLES = 30


class Tester(Link):
    """What a check is given. `dio` is what the parent announces to a router, or a root's own DIO.

    Unbidden, a neighbour acknowledges DAOs, repeats its last DIO for a unicast DIS, and while
    `grants` is true agrees to the device's 6P requests.
    """

    __test__ = False  # to pytest

    def __init__(self, bench: Bench, role: Role, profile: Profile, facts: Facts) -> None:
        super().__init__(bench, role, profile, facts)
        self.grants = True
        mode = STORING if STORING in facts.modes or not facts.modes else facts.modes[0]
        self.dio = wire.Dio(0, 240, 0, 240, self.node(_ROOT).address, mop=mode)
        self.use_objective(OF0 if facts.objectives == (OF0,) else MRHOF)
        self._advertised: dict[int, wire.Dio] = {}
        self._numbers = itertools.count(1)
        self._dao_sequences = {node: itertools.count(240) for node in NEIGHBORS}
        self._path_sequences = itertools.count(240)
        self._granted = dict.fromkeys(NEIGHBORS, 0)
        bench.on_frame = self._hear

    # The DODAG.

    @property
    def config(self) -> wire.DodagConfig:
        """The DODAG Configuration of `dio`."""
        return given(wire.find(self.dio.options, wire.DodagConfig), "its DIO has no configuration")

    @property
    def storing(self) -> bool:
        """Whether the DODAG is in storing mode."""
        return self.dio.mop >= STORING

    @property
    def address(self) -> bytes:
        """The device's global address."""
        return self.dio.dodag_id if self.role == "root" else self.device.address

    def use_objective(self, code_point: int) -> None:
        """Have the parent announce this objective function, from a router next to the root."""
        hop = 256 if code_point == OF0 else 128
        config = wire.DodagConfig(8, 12, 10, 7 * hop, hop, code_point, 30, 60)
        options = config, wire.PrefixInfo(self.parent.address, router_address=True)
        self.dio = replace(self.dio, rank=2 * hop, options=options)

    def configure(self, **fields: Any) -> None:
        """Change the DODAG Configuration that the parent announces."""
        self.dio = replace(
            self.dio, options=(replace(self.config, **fields), *self.dio.options[1:])
        )

    def advertise(self, by: Node | None = None, **fields: Any) -> Sniffed:
        """Multicast `dio` with these changes, by default from the parent."""
        sender = by or self.parent
        dio = replace(self.dio, **fields)
        options = tuple(_from(sender, option) for option in dio.options)
        dio = self._advertised[sender.id] = replace(dio, options=options)
        return self.send(dio, sender, broadcast=True)

    def offer_parent(self) -> None:
        """Have the other neighbour announce a rank that is half a hop worse than the parent's."""
        self.advertise(self.other, rank=self.dio.rank + self.config.min_hop_rank_increase // 2)

    def solicit(self, *options: wire.ControlOption) -> Packet[wire.Dio] | None:
        """Send the child's unicast DIS, and return the unicast DIO that follows."""
        self.send(wire.Dis(options))
        return self.next_packet(wire.Dio, lambda packet: packet.frame.to == self.child.id)

    def current_dio(self) -> wire.Dio:
        """What the device announces now."""
        answer = self.solicit() or self.next_dio()
        return given(answer, "it did not answer a DIS").message

    def measure(self, neighbor: Node) -> None:
        """Have the device send a neighbour enough frames for its ETX to come close to 1."""
        for _ in range(_SAMPLES):
            request = icmp(neighbor.link_local, self.device.link_local, self.echo())
            given(self.replies(request, neighbor), "it did not answer an Echo Request")

    def next_dio(self, within_s: float | None = None) -> Packet[wire.Dio] | None:
        """Run until the device multicasts a DIO with a finite rank, for `join_s` by default."""
        return self.next_packet(
            wire.Dio,
            lambda p: p.frame.to is None and p.message.rank != INFINITE_RANK,
            within_s or self.profile.join_s,
        )

    def own_dio(self) -> Packet[wire.Dio]:
        """The device's last DIO."""
        return given(self.packets(wire.Dio), "it sent no DIO")[-1]

    def beacon(self) -> Sniffed:
        """The device's last EB, or else its next."""
        return (self.frames(kind="eb") or [self.next_beacon()])[-1]

    def next_beacon(self) -> Sniffed:
        """Run until the device sends an EB."""
        beacon = self.next_frame(None, self.profile.join_s, kind="eb")
        return given(beacon, f"it sent no EB in {self.profile.join_s:g} s")

    def asn_offset(self) -> int:
        """The network's ASN, less the `asn` of a frame, which counts from the device's start."""
        if self.role == "router":
            return ASN_OFFSET
        beacon = self.beacon()
        return given(sub_ie(beacon, wire.Synchronization), "its EB has no ASN").asn - beacon.asn

    def dao(self, *options: wire.ControlOption, by: Node | None = None, **fields: Any) -> wire.Dao:
        """A DAO with its sender's next sequence number."""
        sequence = next(self._dao_sequences[(by or self.child).id]) & 0xFF
        return replace(wire.Dao(self.dio.instance, sequence, options=options), **fields)

    def register(
        self,
        node: Node,
        parent: bytes | None = None,
        by: Node | None = None,
        *,
        ack_request: bool = False,
        **transit: int,
    ) -> wire.Dao:
        """Announce a route to `node` through a neighbour, as the DODAG's mode has it."""
        transit.setdefault("sequence", next(self._path_sequences) & 0xFF)
        target, information = route(node.address, **transit)
        assert isinstance(information, wire.Transit)
        if not self.storing:
            information = replace(information, parent=parent or self.address)
        dao = self.dao(target, information, by=by, ack_request=ack_request)
        routed = icmp(node.address, self.dio.dodag_id, dao, self.option())
        self.send(dao if self.storing else routed, by)
        return dao

    def adopt(self, neighbor: Node) -> None:
        """Put a neighbour below the device, with a DIO and a DAO."""
        rank = self.own_dio().message.rank + 4 * self.config.min_hop_rank_increase
        self.advertise(neighbor, rank=rank)
        if self.dio.mop != NO_DOWNWARD_ROUTES:
            self.register(neighbor, by=neighbor)

    # Trickle.

    @property
    def imin_s(self) -> float:
        """Trickle's shortest interval in the DODAG."""
        return float(2**self.config.interval_min) / 1000

    def multicast_dios(self, since: float = 0) -> list[Packet[wire.Dio]]:
        """The DIOs that the device has multicast from that second on."""
        return [dio for dio in self.packets(wire.Dio, since) if dio.frame.to is None]

    def calm(self) -> None:
        """Run until only a reset of Trickle could bring a DIO in the time of `sign_of_reset`."""
        window_s = self.imin_s + self.reply_s
        longest_s = self.imin_s * 2**self.config.interval_doublings
        needs(longest_s >= 8 * window_s, "its Imax is too short for a reset to show")
        needs(window_s <= self.profile.join_s, "its Imin is too long to wait for")
        # A DIO comes at most 1.25 intervals after the last, and at least one before the next.
        last, end = self.now, self.now + 100 * window_s
        while self.now < end:
            dio = given(self.next_dio(end - self.now), "it has stopped sending DIOs")
            if dio.frame.t - last >= 1.5 * window_s:
                return
            last = dio.frame.t
        given(False, "its DIOs do not get rarer")

    def sign_of_reset(self) -> Packet[wire.Dio] | None:
        """Run for Imin and `reply_s`, and return any multicast DIO."""
        return self.next_dio(self.imin_s + self.reply_s)

    # Datagrams.

    def option(self, *, down: bool = False, **fields: Any) -> wire.HopByHop:
        """The RPL option of a datagram that comes up, or down, to the device."""
        option = wire.RplOption(SHALLOW if down else DEEP, self.dio.instance, down)
        return wire.HopByHop((replace(option, **fields),))

    def echo(self, size: int = 8) -> wire.Echo:
        """An Echo Request unlike any before, with so many bytes of data."""
        number = next(self._numbers)
        return wire.Echo(0x6715, number, bytes((number + 7 * at) % 251 for at in range(size)))

    def ping(self, *headers: wire.Extension, size: int = 8) -> wire.Datagram:
        """An Echo Request from the child, between link-local addresses."""
        return icmp(self.child.link_local, self.device.link_local, self.echo(size), *headers)

    def datagram(
        self, src: bytes, dst: bytes, *headers: wire.Extension, size: int = 4
    ) -> wire.Datagram:
        """A UDP datagram unlike any before, for a port on which nothing listens."""
        ports = self.profile.source_port, self.profile.closed_port
        return udp(src, dst, wire.Udp(*ports, self.echo(size).data), *headers)

    def upward(self, *headers: wire.Extension, size: int = 4, **option: Any) -> wire.Datagram:
        """A datagram from the child for the root. `option` changes fields of its RPL option."""
        ends = self.child.address, self.dio.dodag_id
        return self.datagram(*ends, self.option(**option), *headers, size=size)

    def downward(self, dst: bytes, **option: Any) -> wire.Datagram:
        """A datagram from the root. `option` changes fields of its RPL option."""
        return self.datagram(self.dio.dodag_id, dst, self.option(down=True, **option))

    def answer(
        self, message: Message, by: Node | None = None, *, broadcast: bool = False
    ) -> Packet[object] | None:
        """Send a message, and return the echo, ICMPv6 error or forwarded datagram that follows."""
        self.send(message, by, broadcast=broadcast)
        frame = self.next_frame(self._is_provoked)
        return Packet(frame, frame.ip, frame.icmp or frame.udp) if frame and frame.ip else None

    def replies(
        self, message: Message, by: Node | None = None, *, broadcast: bool = False
    ) -> Packet[wire.Echo] | None:
        """Send a message, and return the Echo Reply that follows."""
        self.send(message, by, broadcast=broadcast)
        return self.next_packet(wire.Echo, lambda packet: packet.message.reply)

    def forwards(self, datagram: wire.Datagram, by: Node | None = None) -> Packet[object] | None:
        """Send a datagram, and return it as the device sends it on."""
        self.send(datagram, by)
        frame = self.next_frame(lambda f: f.ip and f.ip.payload == datagram.payload)
        return Packet(frame, frame.ip, frame.icmp or frame.udp) if frame and frame.ip else None

    def error(
        self, message: Message, by: Node | None = None, *, broadcast: bool = False
    ) -> Packet[wire.UnknownIcmpv6] | None:
        """Send a message, and return the ICMPv6 error that follows."""
        self.send(message, by, broadcast=broadcast)
        return self.next_packet(wire.UnknownIcmpv6, lambda p: p.message.type < _FIRST_INFORMATIONAL)

    def require_error(
        self,
        message: Message,
        expected: tuple[int, int],
        pointer: int | None = None,
        by: Node | None = None,
        *,
        broadcast: bool = False,
    ) -> Packet[wire.UnknownIcmpv6]:
        """Fail unless a message gets the ICMPv6 error of this type and code."""
        wanted = "type {}, code {}".format(*expected)
        error = require(self.error(message, by, broadcast=broadcast), f"no error of {wanted} came")
        kind, value = (
            (error.message.type, error.message.code),
            int.from_bytes(error.message.body[:4]),
        )
        require(kind == expected, "the error has type {}, code {}".format(*kind), error)
        require(pointer in (None, value), f"the pointer is {value}, not {pointer}", error)
        return error

    def require_silence(
        self, message: Message, by: Node | None = None, *, broadcast: bool = False
    ) -> None:
        """Fail if the device answers a message, or sends it on."""
        if answer := self.answer(message, by, broadcast=broadcast):
            what = "answered it" if answer.ip.src in self._own_addresses() else "sent it on"
            require(False, f"it {what}", answer)
        given(self.replies(self.ping()), "it no longer answers at all")

    def require_dropped(self, datagram: wire.Datagram, by: Node | None = None) -> None:
        """Fail if the device sends a datagram on. It may answer with an error."""
        forbid(self.forwards(datagram, by), "it sent the datagram on")

    def way_up(self) -> int | None:
        """The id of the neighbour to which a router sends the child's datagram for the root."""
        onward = self.forwards(self.upward())
        return onward.frame.to if onward else None

    def next_hop(self, node: Node) -> int | None:
        """The id of the neighbour to which the device sends down a datagram for `node`."""
        if self.role == "root":
            sent: Packet[object] | None = self.replies(
                icmp(node.address, self.address, self.echo(), self.option())
            )
        else:
            sent = self.forwards(self.downward(node.address), self.parent)
        return sent.frame.to if sent and sent.frame.to != self.parent.id else None

    def _own_addresses(self) -> tuple[bytes, bytes]:
        return self.address, self.device.link_local

    def _is_provoked(self, frame: Sniffed) -> bool:
        """Whether a frame has a datagram other than RPL's or the device's own application's."""
        if frame.ip is None:
            return False
        if frame.ip.src not in self._own_addresses():
            return True
        if frame.udp:
            return frame.udp.dst_port == self.profile.source_port
        if isinstance(frame.icmp, wire.UnknownIcmpv6):
            return frame.icmp.type < _FIRST_INFORMATIONAL
        return isinstance(frame.icmp, wire.Echo) and frame.icmp.reply

    # What good neighbours do.

    def _hear(self, frame: Sniffed) -> None:
        self.heard.append(frame)
        if not frame.acked or frame.to not in NEIGHBORS:
            return
        neighbor, message = self.node(frame.to), frame.icmp
        if isinstance(frame.sixp, wire.SixpRequest) and frame.mac and self.grants:
            ie = given(wire.find(frame.mac.payload_ies, wire.SixpIE), "6P without its IE")
            self._post(replace(ie, content=self._grant(frame.sixp, neighbor).emit()), neighbor)
        elif isinstance(message, wire.Dis) and neighbor.id in self._advertised:
            self._post(self._advertised[neighbor.id], neighbor)
        elif isinstance(message, wire.Dao) and message.ack_request and frame.ip:
            ack = wire.DaoAck(message.instance, message.sequence)
            headers = [self.option(down=True)] if self.dio.mop == NON_STORING else []
            if frame.ip.src[8:] == self.device.iid:
                self._post(icmp(frame.ip.dst, frame.ip.src, ack, *headers), neighbor)

    def _grant(self, request: wire.SixpRequest, neighbor: Node) -> wire.SixpResponse:
        cells, held = request.cells[: request.num_cells], self._granted[neighbor.id]
        changes: dict[int, int] = {
            wire.Command.ADD: len(cells),
            wire.Command.DELETE: -len(cells),
            wire.Command.CLEAR: -held,
        }
        self._granted[neighbor.id] = max(0, held + changes.get(request.command, 0))
        counting = request.command == wire.Command.COUNT
        body = held.to_bytes(2, "little") if counting else wire.emit_cells(cells)
        return wire.SixpResponse(wire.ReturnCode.SUCCESS, request.sfid, request.seqnum, body)


def _from(sender: Node, option: wire.ControlOption) -> wire.ControlOption:
    """A DIO's option as this neighbour sends it: with the R flag, a prefix holds its address."""
    if isinstance(option, wire.PrefixInfo) and option.router_address:
        return replace(option, prefix=option.prefix[:8] + sender.iid)
    return option
