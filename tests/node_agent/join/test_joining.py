"""Secure joining in a small network, with a scripted stranger. Sections are RFC 9031's."""

from dataclasses import replace

import pytest
from aiocoap import CON, POST, Message

from channel_broker.protocol import eui64
from node_agent import wire
from node_agent.join import coap, objects
from node_agent.join.coap import SecurityContext
from tests.conformance.bench import link_local_address, udp
from tests.keys import KEYS, OTHER_KEY

COJP = {"security": KEYS | {"join": "cojp"}, "scheduler.name": "minimal", "warmup_s": 0}
COJP |= {"tsch.hopping": [11, 12], "traffic.rate_ppm": 0}


@pytest.fixture
def net(tsch_network):
    """Node 2 has joined, and the stranger 9 is beside it alone."""
    net = tsch_network(2, COJP, scripted={9: (80, 0)})
    net.expect(kind="dao", sender=2, within_s=200)
    return net


def unsecured(net, message, to=2, claims=9):
    (data,) = net.scripted[9].wrap(message, to)
    frame = replace(wire.Frame.parse(data), src=eui64(claims))
    return net.scripted[9].send(frame.emit(), to=to)


def join_request(pledge, number=0):
    context = SecurityContext.of_pledge(bytes.fromhex(OTHER_KEY), eui64(pledge))
    context.sender_sequence_number = number
    inner = Message(code=POST, uri_host=objects.HOST, uri_path=objects.PATH)
    message, _ = context.protect(inner)
    message.opt.proxy_scheme = "coap"
    return udp(link_local_address(pledge), link_local_address(2), coap.emit(message, CON, 1, b"t"))


def test_a_pledge_is_told_no_key_but_its_own(tsch_network):
    told = str(tsch_network(3, COJP).scenario.node_settings(2))
    assert KEYS["k1"] not in told and KEYS["k2"] not in told and "'pledges': ()" in told


def test_only_coap_over_the_link_is_exempt_from_security(net):
    far = udp(link_local_address(9), 1)
    other_port = udp(link_local_address(9), link_local_address(2), port=61616)
    assert not any(unsecured(net, each).acked for each in (wire.Dis(), far, other_port))
    assert unsecured(net, join_request(9)).acked
    net.run(2)
    assert [(e["pledge"], e["cause"]) for e in net.events("cojp_rejected")] == [(9, "unknown")]


def test_a_flood_of_strangers_leaves_nothing_behind_and_costs_no_packet(net):
    net.rate(30, 2)
    since, neighbors = net.now, net.act(2, lambda node: node.neighbors(1000))
    for pledge in range(100, 300):
        unsecured(net, join_request(pledge), claims=pledge)
    flooded_s = net.now - since
    net.rate(0, 2)
    net.run(10)
    assert 0 < len(net.events("cojp_rejected")) <= 1 + flooded_s / 3  # 6.1
    assert net.act(2, lambda node: node.neighbors(1000)) == neighbors
    assert len(net.events("packet_delivered")) == len(net.events("packet_generated")) > 5


def test_a_lost_response_brings_a_new_request_and_a_reboot_no_old_number(tsch_network):
    net = tsch_network(2, COJP)
    net.drop(lambda frame: frame.udp, sender=1, times=5)
    net.run_until(lambda: net.parent(2), within_s=200)
    net.reboot(2)
    net.run_until(lambda: net.parent(2), within_s=200)
    assert [len(net.events(f"cojp_{step}")) for step in ("requested", "joined")] == [3, 2]
    assert not net.events("cojp_rejected")


def test_a_response_in_a_frame_that_the_keys_do_not_verify_is_no_join(tsch_network):
    """5.1: it may have come from one who replays EBs."""

    def other_mic(data):
        data = data[:-3] + bytes([data[-3] ^ 1])
        return data + wire.compute_fcs(data)

    net = tsch_network(2, COJP)
    net.corrupt(lambda frame: frame.udp, sender=1, change=other_mic, times=1)
    (left,) = net.run_until(lambda: net.events("desynchronised"), within_s=200)
    assert left["cause"] == "asn_mismatch" and not net.events("cojp_joined")
    net.run_until(lambda: net.parent(2), within_s=200)


def test_other_proxies_requests_get_only_a_quarter_of_the_buffers(net):
    net.drop(sender=2, to=1)
    held = []
    for number in range(8):
        af43 = udp(9, 1, bytes([number]), option={"rank": 1024}, traffic_class=38 << 2)
        net.scripted[9].send(af43, to=2)
        held.append(net.act(2, lambda node: node.queue_length(1)))
    assert max(held) == 2
    assert net.events("datagram_dropped", node=2, reason="queue_full")
