"""RFC 6554: source routes."""

import itertools
from dataclasses import replace
from typing import Any

from node_agent import wire
from orchestrator.conform.definition import check
from orchestrator.conform.messages import ALL_NODES, Node, Packet, icmp, text
from orchestrator.conform.setups import global_ping, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, require

_NOT_ON_LINK, _TIME_EXCEEDED, _BAD_FIELD = (1, 7), (3, 0), (4, 0)


def _line(t: Tester) -> list[Node]:
    """Tell a root of the child and of three nodes in a line below that."""
    nodes = [t.child, t.node(20), t.node(0x121), t.node(22)]
    for parent, node in itertools.pairwise(nodes):
        t.register(node, parent.address)
    return nodes


def _hops(packet: Packet[object]) -> list[bytes]:
    route = packet.source_route
    return [packet.outer.dst, *(route.addresses if route else ())]


def _routed(
    t: Tester,
    *hops: bytes,
    left: int | None = None,
    elided: tuple[int, int] = (8, 8),
    **fields: Any,
) -> wire.Datagram:
    """A datagram from the root that has reached the device, with these hops still to go."""
    route = wire.SourceRoute(len(hops) if left is None else left, hops, *elided)
    sent = t.datagram(t.dio.dodag_id, hops[-1], route)
    return replace(sent, dst=t.address, **fields)


def _looping(t: Tester) -> wire.Datagram:
    return _routed(t, t.child.address, t.address, t.other.address, t.address, t.node(20).address)


@check("RFC 6554, 3", "MUST", role="root", setup=routing, mode="non-storing")
def own_route(t: Tester) -> None:
    """The first hop is the Destination Address, the others follow in order, and all are left."""
    nodes = _line(t)
    for count in 2, 4:
        reply = require(t.replies(global_ping(t, nodes[count - 1])), "it sent no Echo Reply")
        route = require(reply.source_route, "its Echo Reply has no source route", reply)
        due = [node.address for node in nodes[:count]]
        require(
            _hops(reply) == due, f"its route is {', '.join(map(text, _hops(reply)))}", reply.frame
        )
        require(route.segments_left == count - 1, f"{route.segments_left} are left", reply)
        require(reply.frame.to == t.child.id, "it went to another neighbour", reply)


@check("RFC 6554, 3", "MUST", role="root", setup=routing, mode="non-storing")
def no_node_twice(t: Tester) -> None:
    """A source route visits no node twice, even if the DAOs make a circle."""
    _, first, second, last = _line(t)
    t.register(first, second.address)
    if reply := t.replies(global_ping(t, last)):
        hops = _hops(reply)
        require(len(set(hops)) == len(hops), "its route has a node twice", reply)
    given(t.replies(t.ping()), "it no longer answers at all")


@check("RFC 8200, 8.1", "MUST", role="root", setup=routing, mode="non-storing")
def checksum_covers_the_final_destination(t: Tester) -> None:
    """With a Routing header, the pseudo-header holds the final destination."""
    reply = given(t.replies(global_ping(t, _line(t)[-1])), "it sent no Echo Reply")
    given(reply.outer.final_dst == t.node(22).address, "its route ends elsewhere")
    require(not reply.frame.error, str(reply.frame.error), reply)


@check("RFC 6554, 4.1", "MUST", role="root", setup=routing, mode="non-storing")
def tunnels_anothers_datagram(t: Tester) -> None:
    """A root puts another node's datagram in a tunnel, whose header has the source route."""
    far = _line(t)[-1]
    t.adopt(t.other)
    sent = t.datagram(t.other.address, far.address, t.option())
    onward = given(t.forwards(sent, t.other), "it did not forward a datagram down")
    require(onward.frame.tunnels, "it put the route into the datagram itself", onward)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def swaps_in_the_next_address(t: Tester) -> None:
    """A router swaps the Destination Address with the next, and lowers Segments Left by one."""
    far = t.node(20).address
    for elided in (0, 0), (8, 8), (8, 4):
        sent = _routed(t, t.node(21).address, t.child.address, far, left=2, elided=elided)
        onward = require(
            t.forwards(sent, t.parent), f"it did not forward with CmprI, CmprE {elided}"
        )
        route = require(onward.source_route, "it removed the route", onward)
        require(onward.frame.to == t.child.id, "it went to another neighbour", onward)
        due = [t.child.address, t.node(21).address, t.address, far]
        require(
            _hops(onward) == due, f"it sends {', '.join(map(text, _hops(onward)))}", onward.frame
        )
        require(route.segments_left == 1, f"{route.segments_left} are left", onward)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def last_hop(t: Tester) -> None:
    """The last address of a route has the length that CmprE gives. The Hop Limit falls by one."""
    sent = _routed(t, t.node(21).address, t.child.address, left=1, elided=(4, 8), hop_limit=9)
    onward = require(t.forwards(sent, t.parent), "it did not forward the datagram")
    require(onward.ip.dst == t.child.address, f"it is for {text(onward.ip.dst)}", onward)
    require(onward.ip.hop_limit == 8, f"it made {onward.ip.hop_limit} of 9", onward)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def end_of_the_route(t: Tester) -> None:
    """With no segments left, a node goes on to the next header."""
    route = wire.SourceRoute(0, (t.parent.address,), 8, 8)
    reply = t.replies(icmp(t.dio.dodag_id, t.address, t.echo(), route), t.parent)
    require(reply, "it did not answer the Echo Request")


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def next_hop_not_on_link(t: Tester) -> None:
    """A datagram whose next hop is no neighbour takes no other way."""
    onward = t.forwards(_routed(t, t.node(55).address, t.node(20).address), t.parent)
    require(not (onward and onward.frame.acked), "it went to another neighbour", onward)


@check("RFC 6554, 4.2", "SHOULD", role="router", setup=routing, mode="non-storing")
def reports_a_next_hop_not_on_link(t: Tester) -> None:
    """A datagram whose next hop is no neighbour gets Destination Unreachable of code 7."""
    t.require_error(_routed(t, t.node(55).address, t.node(20).address), _NOT_ON_LINK, by=t.parent)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def loop(t: Tester) -> None:
    """A route that has the router twice, with another node between, is dropped."""
    t.require_dropped(_looping(t), t.parent)


@check("RFC 6554, 4.2", "SHOULD", role="router", setup=routing, mode="non-storing")
def reports_a_loop(t: Tester) -> None:
    """A route that has the router twice, with another node between, gets a Parameter Problem."""
    t.require_error(_looping(t), _BAD_FIELD, by=t.parent)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def multicast_in_the_route(t: Tester) -> None:
    """A datagram whose next address is a multicast one is discarded."""
    t.require_dropped(_routed(t, ALL_NODES, t.node(20).address, elided=(0, 0)), t.parent)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def hop_limit(t: Tester) -> None:
    """A source-routed datagram whose Hop Limit runs out gets Time Exceeded."""
    sent = _routed(t, t.child.address, t.node(20).address, hop_limit=1)
    t.require_error(sent, _TIME_EXCEEDED, by=t.parent)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing, mode="non-storing")
def too_many_segments_left(t: Tester) -> None:
    """Segments Left above the number of addresses gets a Parameter Problem that points at it."""
    t.require_error(_routed(t, t.child.address, left=3), _BAD_FIELD, 43, t.parent)


@check("RFC 6554, 4.2", "MUST", role="router", setup=routing)
def only_the_destination_reads_it(t: Tester) -> None:
    """A router that is not the Destination Address does not look at the route, even a wrong one."""
    sent, since = t.upward(wire.SourceRoute(3, (t.node(20).address,), 8, 8)), t.now
    t.send(sent)
    t.run(t.reply_s)
    # The tester's own decoder stops at such a route, so the bytes have to tell.
    onward = t.frames(
        lambda f: f.mac and f.mac.payload.endswith(sent.payload[8:]), since, to=t.parent.id
    )
    require(onward, "it did not forward the datagram to its parent")
