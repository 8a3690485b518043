"""RFC 6550's non-storing mode, and RFC 6554's source routes."""

import pytest

from node_agent.wire import (
    Dao,
    DaoAck,
    Echo,
    HopByHop,
    RplOption,
    SourceRoute,
    Target,
    Transit,
    find,
)
from tests.conformance.bench import global_address, icmp, udp
from tests.conformance.rpl_bench import advertise, provoked, root, router, rpl_option, tell

UP = (HopByHop((RplOption(rank=1024),)),)
NON_STORING = {"mop": 1}


@pytest.fixture
def net(tsch_network):
    """Router 2 under node 9, whose root is node 1."""
    return router(tsch_network, announcing=NON_STORING)


@pytest.fixture
def top(tsch_network):
    """Our root, which knows the line 9, 20, 21."""
    net = root(tsch_network, rpl__mode="non-storing")
    for node, parent in (9, 1), (20, 9), (21, 20):
        register(net, node, parent)
    return net


def register(net, node, parent, via=9, sequence=1, **transit):
    transit = Transit(**{"lifetime": 30, **transit}, parent=global_address(parent))
    dao = Dao(0, sequence, ack_request=True, options=(Target(global_address(node)), transit))
    tell(net, via, icmp(node, 1, dao, extensions=UP), to=1)
    net.run(2)


def route_to(net, node):
    """The hops of the root's answer to a ping, or None."""
    tell(net, 9, icmp(node, 1, Echo(1, 1), extensions=UP), to=1)
    for frame in provoked(net, 3, kind="echo", sender=1):
        route = find(frame.ip.extensions, SourceRoute)
        assert frame.error is None and frame.to == frame.ip.dst[-1]
        return [hop[-1] for hop in (frame.ip.dst, *(route.addresses if route else ()))]
    return None


def test_rfc6550_9_3_a_dao_is_repeated_until_its_dao_ack_comes(net):
    sent = net.expect(kind="dao", within_s=15).icmp
    assert sent.ack_request
    for wrong in DaoAck(0, sent.sequence + 1), DaoAck(0, sent.sequence, status=128):
        tell(net, 9, icmp(1, 2, wrong))
    sent = net.expect(kind="dao", within_s=30).icmp
    tell(net, 9, icmp(1, 2, DaoAck(0, sent.sequence)))
    assert provoked(net, 600, kind="dao") == []


def test_rfc6550_9_7_a_router_passes_a_dao_on_and_keeps_no_route(net):
    dao = Dao(0, 1, options=(Target(global_address(8)), Transit(30, parent=global_address(2))))
    tell(net, 8, icmp(8, 1, dao, extensions=UP))
    frame = net.expect(lambda frame: frame.icmp == dao, sender=2)
    assert (frame.to, frame.ip.src, frame.ip.hop_limit) == (9, global_address(8), 63)
    tell(net, 7, udp(7, 8, option={"rank": 1024}))
    assert net.expect(kind="data", sender=2).to == 9
    assert net.act(2, lambda node: node.children) == (7, 8)


def test_rfc6550_9_3_the_root_acknowledges_each_dao_along_its_route(top):
    acks = top.frames(kind="dao_ack")
    assert [(f.ip.final_dst[-1], f.icmp) for f in acks] == [(n, DaoAck(0, 1)) for n in (9, 20, 21)]


def test_rfc6550_9_2_the_root_builds_source_routes_from_the_daos(top):
    assert [route_to(top, node) for node in (9, 20, 21, 22)] == [[9], [9, 20], [9, 20, 21], None]
    register(top, 8, 1, via=8)
    register(top, 20, 8, via=8, sequence=2, path_sequence=1)
    assert route_to(top, 21) == [8, 20, 21]


def test_rfc6550_6_7_8_a_no_path_ends_the_routes_through_its_target(top):
    register(top, 20, 9, sequence=2, lifetime=0)
    assert (route_to(top, 9), route_to(top, 21)) == ([9], None)


def test_rfc6554_3_a_route_is_compressed_and_has_all_its_segments_left(top):
    route = find(top.frames(kind="dao_ack")[-1].ip.extensions, SourceRoute)
    assert route == SourceRoute(2, (global_address(20), global_address(21)), 15, 15)


def test_rfc6553_4_a_datagram_for_the_roots_child_has_the_rpl_option(top):
    assert rpl_option(top.frames(kind="dao_ack")[0]).down


def test_a_parent_that_repeats_our_dtsn_brings_no_more_daos(net):
    """As OpenWSN does. Only the one real increment is answered."""
    advertise(net, 9, 256, dtsn=241, **NON_STORING)
    since = net.now
    tell(net, 9, icmp(1, 2, DaoAck(0, net.expect(kind="dao").icmp.sequence)))
    for _ in range(3):
        ours = net.expect(kind="dio", sender=2, to=None, within_s=200).icmp.dtsn
        advertise(net, 9, 256, dtsn=ours, **NON_STORING)
        net.run(7)
        advertise(net, 9, 256, dtsn=241, **NON_STORING)
    assert len({frame.icmp.dtsn for frame in net.frames(kind="dio", sender=2, since=since)}) == 1
    assert len({frame.icmp.sequence for frame in net.frames(kind="dao", since=since)}) == 1
