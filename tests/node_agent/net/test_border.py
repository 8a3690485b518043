"""What crosses between the host and the network, and what does not."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from channel_broker.host_link import OFFERED_PER_SLOT
from node_agent.wire import (
    UDP,
    Dao,
    Datagram,
    Echo,
    HopByHop,
    IpInIpLoRH,
    RpiLoRH,
    RplOption,
    SourceRoute,
    Udp,
    UnknownExtension,
    UnknownIcmpv6,
)
from node_agent.wire.ipv6 import IPV6
from tests.keys import KEYS
from tests.live import HOST, LINE, SLOT_S, WARMUP_S, Host, address, icmp, ping, udp
from tests.support import emulate, events, gt_tsch, tshark

MODES = pytest.mark.parametrize("mode", ["storing", "non-storing"])
NO_ROUTE, PORT_UNREACHABLE, TIME_EXCEEDED = (1, 0), (1, 4), (3, 0)  # RFC 4443, 3.1 and 3.3
FAR = "fd00::4"


def errors(host):
    return [(src, (message.type, message.code)) for src, message in host.messages()]


@MODES
@pytest.mark.parametrize("size", [56, 1200, 1232])
def test_a_node_three_hops_down_answers_a_ping(tmp_path, mode, size):
    host = Host([(1, ping(FAR, size))]).run(tmp_path, {"rpl.mode": mode})
    assert host.messages() == [(FAR, Echo(7, 1, bytes(n % 251 for n in range(size)), reply=True))]
    ((_, reply),) = host.received
    assert (reply.dst, reply.hop_limit, reply.extensions) == (HOST, 64 - 3, ())
    assert host.timing["border"] == {"from_host": 1, "to_host": 1, "dropped": {}}


@MODES
@pytest.mark.parametrize("dst", ["fd00::2", FAR])
def test_with_6lorh_a_ping_goes_down_in_a_tunnel_and_comes_back_plain(tmp_path, mode, dst):
    overrides = {"rpl.mode": mode, "network.lorh": True}
    host = Host([(1, ping(dst)), (3, ping(dst, 1232))]).run(tmp_path, overrides)
    assert [(src, len(echo.data)) for src, echo in host.messages()] == [(dst, 56), (dst, 1232)]
    assert {reply.extensions for _, reply in host.received} == {()}
    tunnel = RpiLoRH(128, down=True).emit() + IpInIpLoRH(64).emit()
    assert tunnel in (tmp_path / "capture.pcap").read_bytes()


@pytest.mark.parametrize("name", ["gt-tsch", "gt-tsch-plus", "orchestra", "alice", "msf"])
def test_a_secured_network_answers_under_any_scheduler(tmp_path, name):
    overrides = {"scheduler.name": name, "security": KEYS, "warmup_s": 300}
    host = Host([(1, ping(FAR, 200))]).run(tmp_path, overrides)
    assert [(src, len(echo.data)) for src, echo in host.messages()] == [(FAR, 200)]


@pytest.mark.wire
@MODES
def test_a_round_trip_is_the_captures_after_the_wait_for_a_cell(tmp_path, mode):
    sent_s = 1.003
    host = Host([(sent_s, ping(FAR))]).run(tmp_path, {"rpl.mode": mode})
    echoes = "icmpv6.type in {128, 129} && icmpv6.checksum.status == 1"
    slots = [int(asn) for (asn,) in tshark(tmp_path / "capture.pcap", "wpan-tap.asn", where=echoes)]
    ((came_s, _),) = host.received
    assert len(slots) >= 6
    assert WARMUP_S + came_s == pytest.approx((slots[-1] + 1) * SLOT_S)
    assert 0 < slots[0] * SLOT_S - (WARMUP_S + sent_s) < (1 + 3) * SLOT_S  # a slot, a slotframe
    crossed = [event["t"] - WARMUP_S for event in events(tmp_path, "from_host", "to_host")]
    assert crossed == pytest.approx([1.01, came_s])


def test_each_hop_answers_a_traceroute(tmp_path):
    probes = [(2 * n, udp(FAR, 40000, 33434, hop_limit=n)) for n in range(1, 5)]
    assert errors(Host(probes).run(tmp_path)) == [
        *((f"fd00::{n}", TIME_EXCEEDED) for n in (1, 2, 3)),
        (FAR, PORT_UNREACHABLE),
    ]


@MODES
def test_the_root_with_the_route_takes_a_packet(tmp_path, mode):
    """Two networks, out of each other's range. The first root dies after 10 s."""
    places = {1: 0, 2: 40, 3: 500, 4: 540}
    nodes = [{"id": n, "x": x, "y": 0, "root": n in (1, 3)} for n, x in places.items()]
    kill = {"at_s": WARMUP_S + 10, "action": "kill", "node": 1}
    sends = [*((n, ping(f"fd00::{n}")) for n in range(1, 6)), (6, ping(FAR, hop_limit=1))]
    host = Host([*sends, (11, ping("fd00::2")), (12, ping(FAR))])
    host.run(tmp_path, {"rpl.mode": mode}, LINE | {"topology": {"nodes": nodes}, "event": [kill]})
    answers = [
        (src, "echo" if isinstance(message, Echo) else (message.type, message.code))
        for src, message in host.messages()
    ]
    assert answers == [
        *((f"fd00::{n}", "echo") for n in range(1, 5)),
        *(("fd00::3", error) for error in (NO_ROUTE, TIME_EXCEEDED, NO_ROUTE)),
        (FAR, "echo"),
    ]


@MODES
def test_the_hosts_datagrams_pass_for_no_packet_and_no_node_of_the_run(tmp_path, mode):
    sends = [(1, udp("fd00::1", 61617, 61616, b"hello")), (2, udp(FAR, 61616, 61617))]
    below = set()
    host = Host(
        sends, watch=lambda _: below.update(host.motes[1].node.stack.dodag.downward.below.routes)
    )
    host.run(tmp_path, {"traffic.reply": True, "rpl.mode": mode})
    ((_, reply),) = host.received
    assert Udp.parse(reply.payload, reply.src, reply.dst) == Udp(61616, 61617, b"hello")
    assert [e for e in events(tmp_path) if "packet" in e] == []
    assert below == {address(f"fd00::{n}") for n in (2, 3, 4)}


@MODES
def test_a_flow_comes_out_at_the_host_and_counts_the_same_without_one(tmp_path, mode):
    flow = {"name": "out", "from": [2, 4], "to": "host", "port": 5000, "rate_ppm": 15}
    overrides = {"rpl.mode": mode, "flow": [flow], "drain_s": 2}
    host = Host().run(tmp_path, overrides)
    came = sorted((ip.src, Udp.parse(ip.payload, ip.src, HOST).payload) for _, ip in host.received)
    assert came == [
        (address(src), n.to_bytes(4) + bytes(16)) for src in ("fd00::2", FAR) for n in range(5)
    ]
    assert host.summary["flows"]["out"]["delivered"] == 10
    assert host.summary == emulate(LINE, overrides)


BAD = {
    "malformed": [
        b"",
        ping(FAR)[:39],
        ping(FAR)[:-1],
        b"\x45" + ping(FAR)[1:],
    ],
    "bad_source": [ping(FAR, src=address(src)) for src in ("fd00::2", "2001:db8::1", "::")],
    "bad_destination": [ping(dst) for dst in ("ff02::1", "fe80::1", "2001:db8::1", "fd00::1:1")],
    "too_big": [
        ping(FAR, 1233),
        ping(FAR, extensions=(UnknownExtension(44, bytes([0, 1, 0, 0, 0, 9])),)),
    ],
    "not_allowed": [
        icmp(Dao(0, 1), "fd00::1").emit(),
        icmp(UnknownIcmpv6(134, 0, bytes(12)), FAR).emit(),
        ping(FAR, extensions=(HopByHop((RplOption(rank=1),)),)),
        ping("fd00::2", extensions=(SourceRoute(1, (address(FAR),)),)),
        Datagram(HOST, address(FAR), IPV6, ping(FAR)).emit(),
    ],
}


def test_bad_packets_are_counted_and_reach_neither_the_air_nor_the_host(tmp_path):
    packets = [packet for each in BAD.values() for packet in each]
    host = Host([(0.1 + n / 10, packet) for n, packet in enumerate(packets)])
    host.run(tmp_path / "bad", {"duration_s": 5})
    Host().run(tmp_path / "none", {"duration_s": 5})
    expected = {reason: len(each) for reason, each in BAD.items()}
    assert host.timing["border"] == {"from_host": 0, "to_host": 0, "dropped": expected}
    logged = Counter()
    for event in events(tmp_path / "bad", "border_dropped"):
        logged[event["reason"]] += event["count"]
    assert logged == expected
    bad, none = ((tmp_path / name / "capture.pcap").read_bytes() for name in ("bad", "none"))
    assert bad == none


@MODES
def test_every_damaged_packet_is_taken_or_counted(tmp_path, mode):
    rng, sends = random.Random(1), []
    for n in range(1500):
        to = rng.choice(["fd00::1", "fd00::2", FAR])
        packet = bytearray(rng.choice([ping(to, 8), udp(to, 61616, rng.choice([7, 61616]))]))
        for _ in range(rng.randint(1, 2)):
            at = rng.choice([6, 7, 40, rng.randrange(len(packet))])
            packet[at] = rng.choice([0, 1, 17, 43, 44, 58, 60, rng.randrange(256)])
        sends.append((0.1 + n / 100, bytes(packet)))
    host = Host(sends).run(tmp_path, {"rpl.mode": mode})
    border = host.timing["border"]
    assert border["from_host"] + sum(border["dropped"].values()) == 1500
    assert border["from_host"] == len(events(tmp_path, "from_host"))
    assert host.summary["joined"] == 4


def test_a_flood_is_counted_and_the_network_outlasts_it(tmp_path):
    slots, each, packet = 500, 100, ping(FAR)
    flood = [((n // each + 0.5) * SLOT_S, packet) for n in range(slots * each)]
    used = set()
    host = Host(
        [*flood, (18, ping("fd00::3"))],
        watch=lambda _: used.add(host.motes[1].node.stack.mac.transmitter.queues.used),
    )
    border = host.run(tmp_path).timing["border"]
    assert border["dropped"].pop("flood") == slots * (each - OFFERED_PER_SLOT)
    assert border["dropped"] == {"queue_full": slots * OFFERED_PER_SLOT + 1 - border["from_host"]}
    assert 6 <= max(used) < 8  # three quarters of the queue, and maybe a DIO
    assert host.messages()[-1][0] == "fd00::3"


def test_a_node_reaches_the_host_and_nothing_beyond_it(tmp_path):
    def datagram(dst=HOST, src=None, **fields):
        src = address(src or FAR)
        return Datagram(src, dst, UDP, Udp(9, 9, b"out").emit(src, dst), **fields)

    beyond = address("2001:db8::1")
    waiting = [
        datagram(beyond),
        datagram(address("fd00::1:2")),
        datagram(src="2001:db8::2"),
        datagram(src="fd00::1:1"),
        datagram(extensions=(SourceRoute(1, (beyond,)),)),
        replace(datagram(), next_header=IPV6, payload=datagram(beyond).emit()),
        datagram(),
    ]

    def send(now):
        if waiting and round(now / SLOT_S) % 100 == 0:
            host.motes[4].node.stack._route(waiting.pop(0))

    host = Host(watch=send)
    host.run(tmp_path, {"traffic.rate_ppm": 30})  # which wakes the node
    assert [ip for _, ip in host.received] == [datagram(hop_limit=64 - 3)]
    assert len([e for e in events(tmp_path, "datagram_dropped") if e["node"] == 1]) == 6


@pytest.mark.system
def test_explain_opens_a_run_with_a_host(tmp_path):
    sends = [(1, ping(FAR, 1200)), (2, udp(FAR, 61616, 61617)), (3, b"bad")]
    Host(sends).run(tmp_path, {"flow": [{"name": "out", "to": "host"}]})
    for words in (["explain"], ["explain", "--node", 1], ["explain", "--packet", "4:out:0"]):
        done = gt_tsch(*words, tmp_path)
        assert (done.returncode, done.stderr) == (0, "")
