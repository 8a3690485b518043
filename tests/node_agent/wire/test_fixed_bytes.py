"""Bytes worked out from the standards, and the faults that must be named."""

from dataclasses import replace
from ipaddress import IPv6Address, IPv6Network

import pytest

from node_agent import wire as w

A, B = bytes.fromhex("0200000000000002"), bytes.fromhex("0200000000000001")
IP_A, IP_B = IPv6Address("fd00::2").packed, IPv6Address("fd00::1").packed
ENDS = "cdab 0100000000000002 0200000000000002"
DATA, WITH_IES = f"21ec 05 {ENDS}", f"21ee 05 {ENDS}"  # 21 bytes each
UNICAST = w.Frame(w.FrameType.DATA, 5, B, A, 0xABCD, ack_request=True)
UDP = w.Udp(61617, 61616, b"hi").emit(IP_A, IP_B)


def test_fcs_is_crc16_kermit():
    assert w.compute_fcs(b"123456789") == (0x2189).to_bytes(2, "little")


def test_udp_checksum():
    words = 0xFD00 * 2 + 2 + 1 + 17 + 10 + 61617 + 61616 + 10 + 0x6869
    assert UDP[6:8] == (0xFFFF - (words % 0x10000 + words // 0x10000)).to_bytes(2)


def test_a_udp_checksum_of_zero_is_sent_as_ffff():
    zeroing = w.Udp(1, 2, bytes(2)).emit(IP_A, IP_B)[6:8]
    data = w.Udp(1, 2, zeroing).emit(IP_A, IP_B)
    assert data[6:8] == b"\xff\xff"
    assert w.Udp.parse(data, IP_A, IP_B).payload == zeroing


@pytest.mark.parametrize(
    ("frame", "text", "kind"),
    [
        (UNICAST, DATA, "keepalive"),
        (
            w.Frame(
                w.FrameType.ACK, 5, A, dst_pan=0xABCD, header_ies=(w.TimeCorrection(-31, True),)
            ),
            "022e 05 cdab 0200000000000002 020f e18f",
            "ack",
        ),
        (
            w.Frame(
                type=w.FrameType.BEACON,
                dst=w.BROADCAST,
                src=B,
                dst_pan=0xABCD,
                header_ies=(w.VendorIE(0x024754, b"\x03"),),
                payload_ies=(w.Mlme((w.Synchronization(0x0102, 3), w.ChannelHopping())),),
            ),
            "40eb cdab ffff 0100000000000002 0400 544702 03 003f 0b88 061a 0201000000 03 01c8 00",
            "eb",
        ),
        (
            replace(UNICAST, payload_ies=(w.SixpIE(w.SixpRequest(7, 0xF0, 9).emit(), sub_id=1),)),
            f"{WITH_IES} 003f 07a8 01 00 07 f0 09 0000",
            "sixp",
        ),
        (
            replace(UNICAST, security=w.Security(5, None, 1, asn_in_nonce=True, mic=b"mmmm")),
            f"29ec 05 {ENDS} 6d 01 6d6d6d6d",
            "other",
        ),
    ],
)
def test_frames(frame, text, kind):
    assert frame.emit(fcs=False) == bytes.fromhex(text)
    assert w.Frame.parse(bytes.fromhex(text), fcs=False) == frame
    assert w.frame_kind(frame.emit()) == kind


@pytest.mark.parametrize(
    "text",
    [
        f"{WITH_IES} 020f 0000 803f",  # a needless HT2
        f"{WITH_IES} 803f 0102",  # HT2 with no header IE
        f"{WITH_IES} 003f 01b0 aa 00f8",  # a needless PT
        f"{WITH_IES} 003f 00f8 0102",  # PT with no payload IE
        f"{WITH_IES} 003f 0588 03c8 010203",  # a hopping IE of an unknown form
        f"{WITH_IES} 003f 1d88 1b1c 01 {'0100' * 10} 010000 020000",  # a wide template
        f"a1ec 05 {ENDS}",  # the reserved bit of the frame control
        f"29ee 05 {ENDS} 6d 01 003f deadbeef 6d6d6d6d",  # encrypted payload IEs
        f"69cc 05 {ENDS} deadbeef",  # secured in the way of 2003
    ],
)
def test_odd_but_legal_frames_encode_as_they_came(text):
    data = bytes.fromhex(text)
    assert w.Frame.parse(data, fcs=False).emit(fcs=False) == data


def test_authenticated_frames_are_read_and_encrypted_ones_are_not():
    frame = replace(UNICAST, payload=b"\x7a\x77\x11" + UDP)
    signed, sealed = (
        w.dissect(replace(frame, security=w.Security(level, 1, mic=bytes(4))).emit())
        for level in (1, 5)
    )
    assert (signed.error, signed.udp.payload) == (None, b"hi")
    assert (sealed.error, sealed.ip, sealed.mac.payload) == (None, None, frame.payload)


def test_a_frame_holds_127_bytes():
    assert len(replace(UNICAST, payload=bytes(104)).emit()) == 127
    for fcs in (True, False):
        with pytest.raises(w.WireError, match="127 bytes with its FCS, not 128"):
            replace(UNICAST, payload=bytes(105)).emit(fcs)


@pytest.mark.parametrize(
    "change",
    [
        {"src_pan": 1},
        {"dst": b"abc"},
        {"version": 1, "seq": None},
        {"header_ies": (w.VendorIE(1, bytes(200)),)},
        {"header_ies": (w.TimeCorrection(2048),)},
        {"security": w.Security(level=1)},
    ],
)
def test_impossible_frames_are_refused(change):
    with pytest.raises(w.WireError):
        replace(UNICAST, **change).emit()


@pytest.mark.parametrize(
    ("change", "header"),
    [
        ({}, "7e77 f3 10"),
        ({"src": IPv6Address("fd00::3").packed, "hop_limit": 63}, "7c57 3f 0000000000000003 f3 10"),
        ({"src": IPv6Address("fe80::ff:fe00:1234").packed}, "7e27 1234 f3 10"),
        ({"src": bytes(16), "dst": w.ALL_RPL_NODES}, "7e4b 1a f3 10"),
        ({"dst": IPv6Address("ff05::1:3").packed}, "7e7a 05 010003 f3 10"),
        ({"dst": IPv6Address("ff02::1:ff00:1").packed}, "7e79 02 01ff000001 f3 10"),
        ({"dst": IPv6Address("ff35:40:fd00::7").packed}, "7e7c 3500 00000007 f3 10"),
        ({"traffic_class": 0xB9}, "7677 6e f3 10"),
        ({"flow_label": 0x12345, "traffic_class": 1}, "6e77 412345 f3 10"),
        ({"extensions": (w.HopByHop((w.RplOption(0x0300),)),)}, "7e77 e106 630400000300 f3 10"),
        ({"lorh": (w.RpiLoRH(0x0300),)}, "f1 8305 03 7e77 f3 10"),
    ],
)
def test_the_shortest_headers_are_chosen(change, header):
    datagram = replace(w.Datagram(IP_A, IP_B, w.UDP, UDP), **change)
    assert w.encode_lowpan(datagram, A, B, 100, 0) == [bytes.fromhex(header) + UDP[6:]]


def test_rfc8138_5_2_3_a_tunnels_ends_stand_in_for_the_links():
    text = f"f1 8003 0000000000000009 8000 01 a906 40 0000000000000002 7e77 f310 {UDP[6:].hex()}"
    datagram = w.decode_lowpan(bytes.fromhex(text), b"\0\7", b"\0\x08")
    assert (datagram.src, datagram.dst) == (IP_A, IP_B)


def test_another_context():
    data = bytes.fromhex(f"{DATA} 7ef7 33 f310") + UDP[6:]
    unknown = w.dissect(data, fcs=False)
    assert "context 3" in unknown.error.cause
    assert (unknown.ip.src, unknown.udp.payload) == (IPv6Address("::2").packed, b"hi")
    known = w.dissect(data, fcs=False, context={3: IPv6Network("fd00::/64")})
    assert (known.error, known.ip.src) == (None, IP_A)


def test_a_piece_of_a_fragmented_ipv6_packet_is_not_read_as_udp():
    layers = w.dissect(bytes.fromhex(f"{DATA} 7a77 2c 1100 0008 00000001") + bytes(16), fcs=False)
    assert (layers.error, layers.udp, layers.ip.payload) == (None, None, bytes(16))


def test_another_6p_version_stays_opaque():
    assert w.parse_sixp(b"\x01\x01\xf0\x09x") == w.SixpRequest(1, 0xF0, 9, payload=b"x", version=1)


@pytest.mark.parametrize(
    ("text", "layer", "offset", "cause"),
    [
        ("21", "mac", 0, "too few"),
        ("21ec 05 cdab", "mac", 2, "cut short"),
        ("21fc 05", "mac", 1, "version 3"),
        ("2124 05", "mac", 1, "mode 1"),
        (f"29ec 05 {ENDS} 05 0000", "security", 22, "frame counter"),
        (WITH_IES, "ie", 21, "cut short"),
        (f"{WITH_IES} 003f", "ie", 23, "cut short"),
        (f"{WITH_IES} 01a8 c9", "ie", 21, "before Header Termination 1"),
        (f"{WITH_IES} 003f 0388 011a 00", "ie", 27, "Synchronization"),
        (f"{WITH_IES} 003f 0ba8 c9 0001f000 0000 0101 0700", "sixp", 34, "cell is cut short"),
        (f"{WITH_IES} 003f 05a8 c9 3000f000 01b0 aa 00f8 00", "sixp", 26, "type 3"),
        (f"{WITH_IES} 020f 0070", "ie", 24, "reserved bits"),
        (f"{WITH_IES} 003f 05a8 c9 100af000", "sixp", 27, "return code 10"),
        (f"{WITH_IES} 003f 06a8 c9 1002f000 00", "sixp", 30, "has a body"),
        (f"23ec 05 {ENDS} 70", "mac", 21, "0x70 is reserved"),
        (f"{DATA} 7a00 11 00", "lowpan", 21, "IPHC header is cut short"),
        (f"{DATA} 7a34 11", "lowpan", 22, "reserved"),
        (f"{DATA} 7e77 d0", "lowpan", 23, "NHC header 0xd0"),
        (f"{DATA} f1 8009", "lowpan", 23, "critical"),
        (f"{DATA} e030 0001 05 {'00' * 9}", "lowpan", 34, "past its datagram"),
        (f"{DATA} 7e77 e103 630100 f310 0000", "ip", 27, "RPL option"),
        (f"{DATA} 7a77 00 1100 6302 0000 0100", "ip", 28, "RPL option"),
        (f"{DATA} 7e77 f310 1234 6869", "udp", 25, f"should be 0x{UDP[6:8].hex()}"),
        (f"{DATA} 7e77 f710 6869", "udp", 23, "zero or elided"),
        (f"{DATA} 7a77 11 {UDP.hex()} 00", "udp", 28, "length"),
        (f"{DATA} 7a77 3a 8000 1234 00010001", "icmp", 26, "bad checksum"),
        (f"{DATA} 7e77 {'ee7e77' * 30}", "lowpan", 47, "nested"),
    ],
)
def test_a_fault_is_named_with_its_layer_and_offset(text, layer, offset, cause):
    error = w.dissect(bytes.fromhex(text), fcs=False).error
    assert (error.layer, error.offset) == (layer, offset)
    assert cause in error.cause


def test_a_bad_rpl_option_is_named():
    message = w.emit_icmpv6(w.Dis((w.UnknownOption(4, b"abc"),)), IP_A, IP_B)
    error = w.dissect(bytes.fromhex(f"{DATA} 7a77 3a") + message, fcs=False).error
    assert (error.layer, error.offset) == ("rpl", 24 + 6 + 2)


def test_a_bad_fcs_leaves_the_header_readable():
    layers = w.dissect(UNICAST.emit(fcs=False) + b"\0\0")
    assert (layers.error.layer, layers.error.offset, layers.mac) == ("mac", 21, UNICAST)
