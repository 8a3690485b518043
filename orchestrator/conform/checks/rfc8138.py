"""RFC 8138: RPL's headers as 6LoRHs, and RFC 9035's flag that turns them on."""

import itertools
from dataclasses import replace

from node_agent import wire
from node_agent.wire.lorh import LoRH
from orchestrator.conform.definition import check
from orchestrator.conform.messages import DEEP, SHALLOW, Packet
from orchestrator.conform.setups import adopt_child, global_ping, joins, routing, synchronised
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_T_FLAG = 0x20
_UNASSIGNED = 200  # a type of 6LoRH


def _up(t: Tester, *more: wire.UnknownLoRH, size: int = 4, rank: int = DEEP) -> wire.Datagram:
    """The child's datagram for the root, with an RPI-6LoRH."""
    lorh: tuple[LoRH, ...] = wire.RpiLoRH(rank, t.dio.instance), *more
    return replace(t.datagram(t.child.address, t.dio.dodag_id, size=size), lorh=lorh)


def _down(t: Tester, dst: bytes, *route: tuple[bytes, ...]) -> wire.Datagram:
    """The root's datagram, with an SRH-6LoRH for each of these groups of hops."""
    rpi = wire.RpiLoRH(SHALLOW, t.dio.instance, down=True)
    lorh: tuple[LoRH, ...] = *map(wire.SourceRouteLoRH, route), rpi
    return replace(t.datagram(t.dio.dodag_id, dst), lorh=lorh)


def _tunnelled(t: Tester, inner: wire.Datagram, hop_limit: int, *hops: bytes) -> wire.Datagram:
    """Another node's datagram, in the root's tunnel along these hops."""
    chain = _down(t, inner.dst, tuple(hop[8:] for hop in hops)).lorh
    return replace(inner, lorh=(*chain, wire.IpInIpLoRH(hop_limit)))


def _route(packet: Packet[object]) -> list[tuple[bytes, ...]]:
    return [each.hops for each in packet.ip.lorh if isinstance(each, wire.SourceRouteLoRH)]


def _reading(t: Tester) -> None:
    routing(t)
    if t.role == "router":
        needs(t.forwards(_up(t)), "it forwards no datagram that has a 6LoRH")


_source_route = check("RFC 8138, 5.5", "MUST", role="router", setup=_reading, mode="non-storing")
_tunnel = check("RFC 8138, 7", "MUST", role="router", setup=_reading, mode="non-storing")


@check("RFC 8138, 3.2.1", "MUST", role="router", setup=_reading)
def follows_the_fragment_header(t: Tester) -> None:
    """A datagram's 6LoRHs come after its first fragment's header."""
    onward = require(t.forwards(_up(t, size=200)), "it did not forward the datagram")
    require(wire.find(onward.ip.lorh, wire.RpiLoRH), "its first fragment has no RPI-6LoRH", onward)


@check("RFC 8138, 4.1", "MUST", role="router", setup=_reading)
def passes_an_unknown_elective_header_on(t: Tester) -> None:
    """An elective 6LoRH that a router ignores is forwarded with no change."""
    header = wire.UnknownLoRH(_UNASSIGNED, b"\1\2\3")
    onward = require(t.forwards(_up(t, header)), "it did not forward the datagram")
    require(header in onward.ip.lorh, "it left the header out", onward)


@check("RFC 8138, 4.2", "MUST", role="router", setup=_reading)
def unknown_critical_header(t: Tester) -> None:
    """A datagram with a critical 6LoRH of an unknown type is discarded."""
    (payload,) = t.fragments(sent := _up(t), 0)
    t.send(payload[:1] + bytes((0x80, _UNASSIGNED)) + payload[1:])
    forbid(t.next_frame(lambda frame: sent.payload[6:] in frame.data), "it sent the datagram on")


@check("RFC 8138, 5.2.2", "MUST", role="router", setup=_reading, mode="non-storing")
def last_router_removes_the_route(t: Tester) -> None:
    """The last router of a source route removes the SRH-6LoRH."""
    sent = _down(t, t.child.address, (t.address[8:],))
    onward = require(t.forwards(sent, t.parent), "it did not forward the datagram")
    require(onward.frame.to == t.child.id, "it went to another neighbour", onward)
    require(not _route(onward), "it still has a source route", onward)


@check(
    "RFC 8138, 5.2.2",
    "MUST",
    role="root",
    setup=routing,
    mode="non-storing",
    settings={"network.lorh": True},
)
def own_compressed_route(t: Tester) -> None:
    """The SRH-6LoRHs list the routers in order, and IPHC has the final destination."""
    nodes = [t.child, t.node(20), t.node(0x121), t.node(22)]
    for parent, node in itertools.pairwise(nodes):
        t.register(node, parent.address)
    reply = given(t.replies(global_ping(t, nodes[-1])), "it sent no Echo Reply")
    needs(reply.ip.lorh, "it does not compress RPL's headers")
    path = [t.address]
    for hop in itertools.chain(*_route(reply)):
        path.append(path[-1][: -len(hop)] + hop)
    due = [node.address for node in nodes]
    require(path[1:] in (due, due[:-1]), "its route has other hops", reply)
    require(reply.ip.dst == due[-1], "IPHC has another destination", reply)


@_source_route
def pops_its_own_entry(t: Tester) -> None:
    """A router removes the first entry, which is its own, and sends to the next."""
    hops = t.address[8:], t.child.iid, t.node(20).iid
    sent = _down(t, t.node(21).address, hops)
    onward = require(t.forwards(sent, t.parent), "it did not forward the datagram")
    require(onward.frame.to == t.child.id, "it went to another neighbour", onward)
    require(_route(onward) == [hops[1:]], "it sends another route", onward)


@_source_route
def coalesces_a_shorter_entry(t: Tester) -> None:
    """If the next SRH-6LoRH has shorter entries, its first is coalesced with the router's own."""
    child, far = t.child.iid, t.node(20).iid
    sent = _down(t, t.node(21).address, (t.address,), (child, far))
    onward = require(t.forwards(sent, t.parent), "it did not forward the datagram")
    require(_route(onward) == [(t.child.address,), (far,)], "it sends another route", onward)


@check("RFC 8138, 6.3", "MUST", role="router", setup=_reading)
def sender_rank_of_either_size(t: Tester) -> None:
    """SenderRank has one byte or two, and each router puts in its own."""
    for rank in DEEP, DEEP + 1:
        onward = require(t.forwards(_up(t, rank=rank)), f"it did not forward the rank {rank}")
        rpi = require(wire.find(onward.ip.lorh, wire.RpiLoRH), "it sends no RPI-6LoRH", onward)
        require(rpi.rank < DEEP, "it left SenderRank as it came", onward)


@_tunnel
def lowers_the_tunnels_hop_limit(t: Tester) -> None:
    """Each hop lowers the Hop Limit of the IP-in-IP-6LoRH, and at 0 the datagram is dropped."""

    def sent(hop_limit: int) -> wire.Datagram:
        inner = t.datagram(t.node(30).address, t.child.address)
        return _tunnelled(t, inner, hop_limit, t.address, t.child.address)

    onward = require(t.forwards(sent(9), t.parent), "it did not forward the datagram")
    tunnel = require(wire.find(onward.ip.lorh, wire.IpInIpLoRH), "it ended the tunnel", onward)
    require(tunnel.hop_limit == 8, f"the Hop Limit is {tunnel.hop_limit}, not 8", onward)
    t.require_dropped(sent(1), t.parent)


@_tunnel
def ends_a_tunnel(t: Tester) -> None:
    """The last router of a tunnel's route removes all its 6LoRHs, and forwards what it held."""
    inner = t.datagram(t.node(30).address, t.child.address)
    sent = _tunnelled(t, inner, 9, t.address)
    onward = require(t.forwards(sent, t.parent), "it did not forward the datagram")
    require(not _route(onward), "it still has a source route", onward)
    require(onward.frame.to == t.child.id, "it went to another neighbour", onward)


def _told_to_compress(t: Tester) -> None:
    synchronised(t)
    t.configure(flags=_T_FLAG)
    given(joins(t), "it did not join a DODAG that has the T flag")
    adopt_child(t)
    needs(t.forwards(_up(t)), "it forwards no datagram that has a 6LoRH")


@check("RFC 9035, 4", "SHOULD", role="router", setup=_told_to_compress)
def compresses_when_told(t: Tester) -> None:
    """A node's own datagrams have 6LoRHs if the DODAG Configuration has the T flag."""
    reply = given(t.replies(global_ping(t, t.node(20))), "it did not answer a global address")
    require(reply.outer.lorh, "it sends RPL's option in RFC 6282's form", reply)


@check("RFC 9035, 4", "MUST", role="router", setup=_told_to_compress)
def keeps_the_sources_form(t: Tester) -> None:
    """A router forwards a datagram in the form that its source used."""
    plain = given(t.forwards(t.upward()), "it did not forward a datagram")
    require(not plain.outer.lorh, "it compressed a datagram that came without 6LoRHs", plain)
    compressed = given(t.forwards(_up(t)), "it did not forward a datagram")
    require(compressed.outer.lorh, "it expanded a datagram that came with 6LoRHs", compressed)
