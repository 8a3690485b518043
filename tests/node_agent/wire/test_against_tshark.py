"""Wireshark is the judge: of what we encode, and of forms that only other stacks send."""

import itertools
import random
from dataclasses import replace
from ipaddress import IPv6Network

import pytest
from hypothesis import given

from node_agent import wire as w
from tests.node_agent.wire import values
from tests.node_agent.wire.oracle import agree, write_pcap
from tests.support import tshark

pytestmark = pytest.mark.wire

A, B = bytes.fromhex("0200000000000002"), bytes.fromhex("0200000000000001")
IP_A, IP_B = (bytes.fromhex(f"fd00{node:028x}") for node in (2, 1))
UDP = w.Udp(61617, 61616, b"hello").emit(IP_A, IP_B)
NHC_UDP = b"\xf3\x10" + UDP[6:]


def sample(strategy, count):
    drawn = []

    @values.examples(count)
    @given(strategy)
    def draw(value):
        drawn.append(value)

    draw()
    return drawn


def carry(payload, src=A, dst=B):
    return w.Frame(w.FrameType.DATA, 1, dst, src, 0xABCD, version=1, payload=payload).emit()


def test_generated_mac_frames(tmp_path):
    frames = sample(values.frames, 500)
    assert {frame.version for frame in frames} == {0, 1, 2}
    # A command's addressing is prescribed, and tshark checks it.
    agree(tmp_path, [frame.emit() for frame in frames if frame.type != w.FrameType.COMMAND])


def test_generated_datagrams_and_their_fragments(tmp_path):
    packets = sample(values.packets(), 400)
    frames = [
        carry(payload, src, dst)
        for tag, (datagram, _, src, dst) in enumerate(packets)
        for payload in w.encode_lowpan(datagram, src, dst, room=104, tag=tag)
    ]
    ours = agree(tmp_path, frames)
    assert len(frames) > len(packets)
    assert [layers.ip for layers in ours if layers.ip] == [packet[0] for packet in packets]


def test_every_iphc_form(tmp_path):
    """RFC 6282, 3.1: each legal pair of base bytes, with random fields in line."""
    rng = random.Random("iphc")
    prefixes = ["fd00::/64", "2001:db8::/32", "2001:db8:1:2:3:4::/96", "2001:db8:8000::/33"]
    contexts = dict(enumerate(map(IPv6Network, prefixes)))
    unicast = {0: 16, 1: 8, 2: 2, 3: 0, 5: 8, 6: 2, 7: 0}
    destinations = {**unicast, 8: 16, 9: 6, 10: 4, 11: 1, 12: 6}
    frames = []
    for tf, hlim, cid, sam, dam in itertools.product(
        range(4), range(4), (0, 1), (*unicast, 4), destinations
    ):
        header = bytes((0x60 | tf << 3 | hlim, cid << 7 | sam << 4 | dam))
        header += bytes([rng.randrange(4) << 4 | rng.randrange(4)] * cid)
        header += rng.randbytes([4, 3, 1, 0][tf]) + b"\x3b" + rng.randbytes(hlim == 0)
        header += rng.randbytes(unicast.get(sam, 0) + destinations[dam])
        frames.append(carry(header, *(rng.choice([A, b"\x12\x34"]) for _ in range(2))))
    assert len(agree(tmp_path, frames, contexts)) == 3072


def test_forms_that_we_read_but_never_send(tmp_path):
    plain = w.Datagram(IP_A, IP_B, w.UDP, UDP)
    with_option = replace(plain, extensions=(w.HopByHop((w.RplOption(rank=512),)),))
    whole = with_option.emit()
    other = bytes(8)
    payloads = {
        "uncompressed": b"\x41" + whole,
        "UDP in line": b"\x7a\x77\x11" + UDP,
        "hop-by-hop in line": b"\x7a\x77\x00" + whole[40:],
        "NHC, then UDP in line": b"\x7e\x77\xe0\x11\x06" + whole[42:],
        "NHC with padding": bytes.fromhex("7e77 e106 1e0155010100") + NHC_UDP,
        "NHC destination options": bytes.fromhex("7e77 e703 1e0155") + NHC_UDP,
        "NHC atomic fragment": bytes.fromhex("7e77 e500 000000000007") + NHC_UDP,
        "NHC tunnel": bytes.fromhex("7e77 e106 630400000200 ee 7e77") + NHC_UDP,
        "tunnel in line": b"\x7a\x77\x29" + plain.emit(),
        "page 1": b"\xf1\x7e\x77" + NHC_UDP,
    }
    frames = [carry(payload) for payload in payloads.values()]
    frames.append(carry(b"\x85" + A + B + b"\x7e\x77" + NHC_UDP, other, other))
    frames.append(carry(b"\x8f\x20" + A + B + b"\x50\x01\x7e\x77" + NHC_UDP, other, other))
    ours = agree(tmp_path, frames)
    assert [layers.udp.payload for layers in ours] == [b"hello"] * len(frames)
    assert [layers.mesh for layers in ours[-2:]] == [w.Mesh(A, B, 5), w.Mesh(A, B, 32)]

    head = bytes((0xC0, len(whole), 0, 9))
    tail = b"\xe0" + head[1:] + b"\x06" + whole[48:]
    ours = agree(tmp_path, [carry(tail), carry(head + b"\x41" + whole[:48])])
    assert ours[1].ip == with_option


def test_rfc8138_headers(tmp_path):
    route = w.SourceRouteLoRH((b"\x00\x03", b"\x00\x04"))
    cases = [
        (w.RpiLoRH(rank=0x1234, instance=7, down=True),),
        (route, w.RpiLoRH(rank=0x0301, rank_error=True), w.IpInIpLoRH(hop_limit=9)),
        (w.RpiLoRH(rank=0x0500), w.IpInIpLoRH(hop_limit=63, encapsulator=IP_A)),
    ]
    datagrams = [w.Datagram(IP_A, IP_B, w.UDP, UDP, lorh=case) for case in cases]
    frames = [carry(w.encode_lowpan(datagram, A, B, 104, 0)[0]) for datagram in datagrams]
    assert [layers.ip for layers in agree(tmp_path, frames)] == datagrams
    fields = ("sender.rank", "rpl.instance", "6loRH.bitO", "6loRH.bitR", "rhhop.limit", "HopNuevo")
    rows = tshark(write_pcap(tmp_path / "lorh.pcap", frames), *(f"6lowpan.{f}" for f in fields))
    assert [[int(text, 0) if text else None for text in row] for row in rows] == [
        [0x1234, 7, 1, 0, None, None],
        [0x0301, 0, 0, 1, 9, 1],
        [0x05, 0, 0, 0, 63, None],  # tshark shows a short rank's one byte as it is
    ]


def test_beacons_and_commands_before_2015(tmp_path):
    body = bytes.fromhex("4f c9 81 01 3412 21 11 7856") + A[::-1] + b"xyz"
    beacon = w.Frame(w.FrameType.BEACON, 1, src=B, src_pan=1, version=1, payload=body)
    request = w.Frame(w.FrameType.COMMAND, 2, w.BROADCAST, dst_pan=0xFFFF, version=0, payload=b"\7")
    first, second = agree(tmp_path, [beacon.emit(), request.emit()])
    fields = ("beacon_order", "superframe_order", "cap", "assoc_permit", "pending16", "pending64")
    row, _ = tshark(tmp_path / "sample.pcap", *(f"wpan.{name}" for name in fields))
    assert row == ["15", "4", "9", "1", "0x5678", A.hex(":")]
    assert first.beacon == w.Beacon(
        15, 4, 9, False, True, True, body[2:7], (b"\x56\x78", A), b"xyz"
    )
    assert (first.kind, second.kind, second.command.name) == ("other", "other", "beacon request")
