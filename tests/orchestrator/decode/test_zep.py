"""ZEP over each link type, beside tshark."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent import wire as w
from orchestrator.decode.decoder import decode
from orchestrator.decode.fields import as_json
from orchestrator.decode.zep import CARRIERS, unwrap_zep
from orchestrator.errors import InputError
from tests.node_agent.wire.oracle import write_pcap
from tests.orchestrator.decode.samples import ACK, DATA, interface, packet, read, section
from tests.support import case, tshark


def zep(frame, version=2, channel=15, crc=True):
    if version == 1:
        return b"EX\1" + struct.pack(">BHBB7xB", channel, 1, crc, 255, len(frame)) + frame
    return b"EX" + struct.pack(">BBBHBB22xB", version, 1, channel, 1, crc, 255, len(frame)) + frame


def udp(payload, ports=(0, 17754)):
    return struct.pack(">HHHH", *ports, 8 + len(payload), 0) + payload


def ipv4(payload, options=b""):
    size = 20 + len(options)
    head = struct.pack(">BxH4xBB10x", 0x40 + size // 4, size + len(payload), 64, 17)
    return head + options + payload


def ipv6(payload, hop_by_hop=False):
    if hop_by_hop:
        payload = bytes([17, 0, 1, 4, 0, 0, 0, 0]) + payload
    return struct.pack(">IHBB32x", 6 << 28, len(payload), 0 if hop_by_hop else 17, 64) + payload


def ethertype(ip):
    return b"\x08\x00" if ip[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(ip, tags=b"", trailer=b""):
    return bytes(12) + tags + ethertype(ip) + ip + trailer


def family(ip, order):
    return (2 if ip[0] >> 4 == 4 else 24).to_bytes(4, order)


LINKS = {
    "loopback": (0, lambda ip: family(ip, "little") + ip),
    "ethernet": (1, ethernet),
    "two VLAN tags": (1, lambda ip: ethernet(ip, b"\x88\xa8\0\5\x81\0\0\7")),
    "padded": (1, lambda ip: ethernet(ip, trailer=bytes(4))),
    "raw, as 12": (12, bytes),
    "raw, as 14": (14, bytes),
    "raw": (101, bytes),
    "OpenBSD": (108, lambda ip: family(ip, "big") + ip),
    "cooked": (113, lambda ip: struct.pack(">HHH8x", 0, 772, 6) + ethertype(ip) + ip),
    "IPv4": (228, bytes),
    "IPv6": (229, bytes),
    "cooked 2": (276, lambda ip: ethertype(ip) + struct.pack(">2xIHBB8x", 1, 772, 0, 6) + ip),
}
DATAGRAMS = [
    udp(zep(DATA)),
    udp(b"a query", (5353, 5353)),
    udp(zep(DATA, 1, 26), (17754, 40000)),
    udp(b"EX\2\2\0\0\0\1"),  # ZEP's own acknowledgement
    udp(zep(DATA[:-2] + b"\xc4\xea", crc=False)),
    udp(zep(DATA[:-2] + b"\xb0\x6a", 1, crc=False)),
    udp(zep(DATA[:-2] + b"\0\0")),
    udp(zep(DATA), (1, 2)),
    udp(zep(ACK, 3, 11)),
]
# The packet's number, its channel, the RSSI, whether the FCS is good, and the inner port.
EXPECTED = [
    (1, 15, None, True, 61616),
    (3, 26, None, True, 61616),
    (5, 15, -60, True, 61616),
    (6, 15, -80, False, None),
    (7, 15, None, False, None),
    (9, 11, None, True, None),
]


def packets(name):
    link_type, wrap = LINKS[name]
    networks = [ipv4, lambda data: ipv4(data, b"\1" * 4), ipv6, lambda data: ipv6(data, True)]
    networks = {228: networks[:2], 229: networks[2:]}.get(link_type, networks)
    return link_type, [wrap(networks[n % len(networks)](d)) for n, d in enumerate(DATAGRAMS)]


def decoded(data, fcs="auto", warn=lambda _: None):
    return list(decode(read(data, warn), w.DEFAULT_CONTEXTS, fcs))


def view(data):
    return [
        (r.number, r.channel, r.rss, not layers.error, layers.udp and layers.udp.dst_port)
        for r, layers, _ in decoded(data)
    ]


def test_a_sniffers_capture_over_ethernet():
    ((record, layers, _),) = decoded(case("zep-ethernet.pcap").read_bytes(), warn=pytest.fail)
    assert (record.channel, layers.error, layers.udp) == (15, None, w.Udp(61617, 61616, b"hi"))


@pytest.mark.parametrize("name", LINKS)
def test_each_link_type_in_pcap_and_pcapng(tmp_path, name):
    link_type, data = packets(name)
    assert view(write_pcap(tmp_path / "a", data, link_type).read_bytes()) == EXPECTED
    assert view(section("<", interface(link_type), *(packet(0, 0, p) for p in data))) == EXPECTED


@pytest.mark.wire
def test_tshark_reads_the_same_on_each_link_type(tmp_path):
    blocks = []
    for link_type, data in map(packets, LINKS):
        blocks.append(section("<", interface(link_type), *(packet(0, 0, p) for p in data)))
    (tmp_path / "a").write_bytes(b"".join(blocks))
    fields = ("frame.number", "zep.channel_id", "wpan.rssi", "wpan.fcs_ok", "udp.dstport")
    theirs = [
        (int(n), int(channel), int(rssi) if rssi else None, ok in ("1", "True"), "61616" in ports)
        for n, channel, rssi, ok, ports in tshark(tmp_path / "a", *fields, where="wpan")
    ]
    assert len(theirs) == len(LINKS) * len(EXPECTED)
    assert theirs == [(*row[:4], bool(row[4])) for row in view((tmp_path / "a").read_bytes())]


def test_packets_without_a_frame_are_counted_and_a_capture_of_them_alone_is_refused(tmp_path):
    warnings = []
    data = packets("ethernet")[1]
    decoded(write_pcap(tmp_path / "a", data, 1).read_bytes(), warn=warnings.append)
    assert [warning.split(";")[0] for warning in warnings] == ["packets left out: 3"]
    with pytest.raises(InputError, match=r"no frame: .* UDP port 17754"):
        decoded(write_pcap(tmp_path / "a", data[1:2], 1).read_bytes())


def test_the_sniffers_verdict_can_be_ignored(tmp_path):
    data = write_pcap(tmp_path / "a", [ipv4(DATAGRAMS[5])], 228).read_bytes()
    assert decoded(data, "ignore")[0].layers.udp.payload == b"hi"


@pytest.mark.parametrize(
    ("data", "layer"),
    [
        (ipv4(udp(zep(DATA)[:20])), "zep"),
        (ipv4(udp(zep(DATA)[:-1])), "zep"),
        (ipv4(udp(zep(DATA)))[:-5], "capture"),
    ],
)
def test_a_damaged_packet_is_reported_in_its_place(data, layer):
    assert unwrap_zep(1, 0, 228, data).error.layer == layer


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.binary(max_size=127),
    st.sampled_from(sorted(LINKS)),
    st.integers(1, 3),
    st.integers(0, 255),
    st.data(),
)
def test_any_frame_comes_back_and_no_damage_raises(frame, name, version, channel, data):
    link_type, wrap = LINKS[name]
    assert link_type in CARRIERS
    whole = wrap((ipv6 if link_type == 229 else ipv4)(udp(zep(frame, version, channel))))
    record = unwrap_zep(1, 0, link_type, whole)
    assert (record.data, record.channel, record.error) == (frame, channel, None)
    at = data.draw(st.integers(0, len(whole)))
    for damaged in (whole[:at], whole[:at] + data.draw(st.binary(max_size=2)) + whole[at + 1 :]):
        if record := unwrap_zep(1, 0, link_type, damaged):
            assert as_json(next(decode([record], {})))
