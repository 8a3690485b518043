"""RFC 6550's non-storing mode, and RFC 6554's source routes."""

from dataclasses import replace

import pytest

from node_agent.wire import (
    Dao,
    DaoAck,
    Datagram,
    Echo,
    HopByHop,
    PrefixInfo,
    RplOption,
    SourceRoute,
    Target,
    Transit,
    find,
)
from tests.conformance.bench import global_address, icmp, udp
from tests.conformance.rpl_bench import IMIN_S, advertise, provoked, root, router, rpl_option, tell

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


def source_routed(*hops, left=None, **fields):
    """A packet from the root that has reached node 2."""
    addresses = tuple(global_address(hop) if isinstance(hop, int) else hop for hop in hops)
    route = SourceRoute(len(hops) if left is None else left, addresses)
    return replace(udp(1, addresses[-1], **fields), dst=global_address(2), extensions=(route,))


def test_rfc6550_6_3_1_the_roots_mode_of_operation_is_1(top):
    assert top.expect(kind="dio").icmp.mop == 1


def test_rfc6550_9_7_a_dao_goes_to_the_root_and_names_the_parent(net):
    (frame,) = net.frames(kind="dao")
    assert (frame.ip.src, frame.ip.dst) == (global_address(2), global_address(1))  # 9.1
    assert find(frame.icmp.options, Target).prefix == global_address(2)
    assert find(frame.icmp.options, Transit).parent == global_address(9)


def test_rfc6550_9_4_the_parents_address_is_that_of_its_prefix_option(tsch_network):
    option = PrefixInfo(global_address(0x999), router_address=True)
    net = router(tsch_network, announcing={**NON_STORING, "options": (option,)})
    assert find(net.frames(kind="dao")[0].icmp.options, Transit).parent == global_address(0x999)


def test_rfc6550_9_3_a_dao_is_repeated_until_its_dao_ack_comes(net):
    sent = net.expect(kind="dao", within_s=15).icmp
    assert sent.ack_request
    for wrong in DaoAck(0, sent.sequence + 1), DaoAck(0, sent.sequence, status=128):
        tell(net, 9, icmp(1, 2, wrong))
    sent = net.expect(kind="dao", within_s=30).icmp
    tell(net, 9, icmp(1, 2, DaoAck(0, sent.sequence)))
    assert provoked(net, 600, kind="dao") == []


def test_rfc6550_9_6_a_new_dtsn_is_answered_and_passed_down(net):
    tell(net, 9, icmp(1, 2, DaoAck(0, net.frames(kind="dao")[0].icmp.sequence)))
    net.run(100)
    before = net.frames(kind="dio", sender=2)[-1].icmp.dtsn
    advertise(net, 9, 256, dtsn=241, **NON_STORING)
    sent = {frame.kind: frame.icmp for frame in provoked(net, IMIN_S + 4, sender=2)}
    assert "dao" in sent and sent["dio"].dtsn == (before + 1) % 256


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


def test_rfc6550_9_4_the_root_ignores_an_older_path_sequence(top):
    register(top, 21, 9, sequence=2, path_sequence=5)
    register(top, 21, 20, sequence=3, path_sequence=4)
    assert route_to(top, 21) == [9, 21]


def test_rfc6550_6_7_8_a_no_path_ends_the_routes_through_its_target(top):
    register(top, 20, 9, sequence=2, lifetime=0)
    assert (route_to(top, 9), route_to(top, 21)) == ([9], None)


def test_rfc6554_3_no_route_visits_a_node_twice(top):
    register(top, 20, 21, sequence=2)
    assert route_to(top, 21) is None


def test_rfc6554_3_a_route_is_compressed_and_has_all_its_segments_left(top):
    route = find(top.frames(kind="dao_ack")[-1].ip.extensions, SourceRoute)
    assert route == SourceRoute(2, (global_address(20), global_address(21)), 15, 15)


def test_rfc6553_4_a_datagram_for_the_roots_child_has_the_rpl_option(top):
    assert rpl_option(top.frames(kind="dao_ack")[0]).down


def test_rfc6554_4_1_departure_the_root_puts_a_route_in_anothers_datagram_with_no_tunnel(top):
    tell(top, 8, udp(8, 21, option={"rank": 256}), to=1)
    frame = top.expect(kind="data", sender=1)
    assert (frame.to, frame.ip.src, frame.error) == (9, global_address(8), None)
    assert [type(header) for header in frame.ip.extensions] == [SourceRoute]


def test_rfc6554_4_2_a_router_swaps_in_the_next_address(net):
    advertise(net, 8, 1024, **NON_STORING)
    tell(net, 9, source_routed(8, 20, hop_limit=9))
    frame = net.expect(kind="data", sender=2)
    assert (frame.to, frame.ip.dst, frame.ip.hop_limit, frame.error) == (
        8,
        global_address(8),
        8,
        None,
    )
    assert frame.ip.extensions == (SourceRoute(1, (global_address(2), global_address(20))),)


@pytest.mark.parametrize(
    ("datagram", "error"),
    [
        (source_routed(55, 20), (1, 7)),
        (source_routed(8, 2, 7, 2), (4, 0)),
        (source_routed(8, 20, hop_limit=1), (3, 0)),
        (source_routed(b"\xff\x02" + bytes(13) + b"\1", 20), None),
    ],
    ids=["not on link", "loop", "hop limit", "multicast"],
)
def test_rfc6554_4_2_a_bad_route_is_discarded_with_its_error(net, datagram, error):
    advertise(net, 8, 1024, **NON_STORING)
    tell(net, 9, datagram)
    sent = provoked(net, 5, lambda frame: frame.kind in ("data", "other"), sender=2)
    assert [(f.icmp.type, f.icmp.code) for f in sent] == ([error] if error else [])


def test_rfc6554_4_2_the_end_of_a_tunnel_takes_the_inner_datagram(net):
    inner = icmp(20, 2, Echo(1, 7))
    route = SourceRoute(0, (global_address(9),))
    tell(net, 9, Datagram(global_address(1), global_address(2), 41, inner.emit(), 9, (route,)))
    frame = net.expect(kind="echo", sender=2)
    assert (frame.ip.dst, frame.icmp) == (global_address(20), Echo(1, 7, reply=True))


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
