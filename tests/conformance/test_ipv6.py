"""IPv6 forwarding (RFC 8200), addresses (RFC 4291) and ICMPv6 (RFC 4443)."""

from dataclasses import replace
from ipaddress import IPv6Address

import pytest

from node_agent.wire import (
    Dao,
    Echo,
    HopByHop,
    PrefixInfo,
    RplOption,
    Target,
    Transit,
    UnknownOption,
)
from tests.conformance.bench import dao, global_address, link_local_address, udp
from tests.conformance.rpl_bench import provoked, root, router, tell

UP = {"rank": 1024}


@pytest.fixture
def net(tsch_network):
    """Router 2, with parent 9 and child 8."""
    net = router(tsch_network)
    tell(net, 8, dao(8))
    net.run(10)
    return net


def consequences(net, datagram, sender=8, to=2, **options):
    """The datagrams other than RPL's that the node sends because of this one."""
    net.scripted[sender].send(datagram, to=to, **options)
    return provoked(net, 12, lambda frame: frame.kind in ("data", "echo", "other"), sender=to)


def errors(net, datagram, **options):
    """The type, code and 32-bit field of each."""
    return [
        (frame.icmp.type, frame.icmp.code, int.from_bytes(frame.icmp.body[:4]))
        for frame in consequences(net, datagram, **options)
    ]


def with_headers(datagram, *headers):
    return replace(datagram, extensions=headers)


def hop_by_hop(rank, *others, **fields):
    return HopByHop((RplOption(rank, **fields), *others))


def test_rfc6553_3_a_router_changes_only_the_rpl_options_flags_and_rank(net):
    others, fields = (UnknownOption(0x1E, b"\1\2"),), {"type": 0x23, "sub_tlvs": b"\7\2ab"}
    (frame,) = consequences(net, with_headers(udp(8, 1), hop_by_hop(1024, *others, **fields)))
    assert frame.ip.extensions == (hop_by_hop(384, *others, **fields),)


@pytest.mark.parametrize(("kind", "reported"), [(0x5E, False), (0x9E, True), (0xDE, True)])
def test_rfc8200_4_2_an_unknown_options_type_says_what_to_do(net, kind, reported):
    sent = with_headers(udp(8, 1), hop_by_hop(1024, UnknownOption(kind, bytes(6))))
    assert errors(net, sent) == [(4, 2, 40 + 2 + 6)] * reported


def test_rfc4443_3_1_a_port_with_no_listener_is_unreachable_and_logged(net):
    assert errors(net, udp(8, 2, port=7)) == [(1, 4, 0)]
    (event,) = net.events("datagram_dropped")
    assert (event["src"], event["dst"], event["reason"]) == ("fd00::8", "fd00::2", "no_listener")


def test_rfc4443_3_1_a_root_with_no_route_says_so(tsch_network):
    """The packet is for the traffic's port, but of another node."""
    net = root(tsch_network)
    tell(net, 8, dao(8), to=1)
    assert errors(net, udp(8, 9, option=UP, port=61616), to=1) == [(1, 0, 0)]
    assert net.events("packet_delivered") == []


def test_rfc4443_2_4_errors_are_limited_to_a_burst_of_10_and_then_1_a_second(tsch_network):
    net = tsch_network(1, {"scheduler.name": "minimal", "tsch.queue": 64}, scripted={9: (9, 0)})
    began = net.now
    for _ in range(60):
        net.scripted[9].send(udp(link_local_address(9), link_local_address(1), port=7), to=1)
    allowed = 10 + (net.now - began)
    net.run(10)
    assert allowed - 2 <= len(net.frames(kind="other", sender=1, acked=True)) <= allowed < 40


def test_rfc4291_2_8_a_node_takes_for_its_own_only_its_whole_address(tsch_network):
    """The root, and a child's target, end as node 2's address does."""
    root_id, target = IPv6Address("2001:db8::2").packed, IPv6Address("2001:db8:1::2").packed
    announcing = {"dodag_id": root_id, "options": (PrefixInfo(global_address(0)),)}
    net = router(tsch_network, announcing=announcing, warmup_s=0, traffic__rate_ppm=2)
    tell(net, 8, Dao(0, 1, options=(Target(target), Transit(30))))
    assert net.expect(kind="data", sender=2, to=9).ip.dst == root_id
    tell(net, 9, udp(root_id, target, option={"rank": 256, "down": True}))
    assert net.expect(kind="data", sender=2, to=8).ip.dst == target


def test_a_lost_echo_reply_and_an_unwanted_multicast_are_logged(net):
    net.scripted[8].send(udp(8, IPv6Address("ff02::99").packed), to=2, broadcast=True)
    net.scripted[8].acks = False
    net.scripted[8].send(Echo(1, 1, b""), to=2)
    net.run(60)
    assert [event["reason"] for event in net.events("datagram_dropped")] == [
        "no_listener",
        "retries",
    ]
