"""What we encode decodes to the same value; other bytes raise only WireError."""

import random
from contextlib import suppress
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from node_agent import wire as w
from tests.node_agent.wire import values

KINDS = {"eb", "ack", "sixp", "dio", "dis", "dao", "dao_ack", "data", "echo", "keepalive"}
KINDS |= {"fragment", "other"}


def survives(data, reassembler=None):
    """A frame without FCS is read, with any fault inside it, and re-encodes if it parses."""
    layers = w.dissect(data, fcs=False, reassembler=reassembler)
    assert layers.kind in KINDS
    if layers.error and "reassembled" not in layers.error.cause:
        assert 0 <= layers.error.offset <= len(data), data.hex()
    if layers.mac and len(data) <= 125:
        assert layers.mac.emit(fcs=False) == data


@values.examples(200)
@given(values.frames)
def test_frames(frame):
    assert w.Frame.parse(frame.emit()) == frame
    data = frame.emit(fcs=False)
    assert w.Frame.parse(data, fcs=False) == frame
    for mutant in values.mutants(data, random.Random(data.hex()), 40):
        survives(mutant)


@values.examples(150)
@given(values.sixp_messages)
def test_sixp(message):
    assert w.parse_sixp(message.emit()) == message


@values.examples(150)
@given(values.icmp_messages, values.address, values.address)
def test_icmpv6(message, src, dst):
    data = w.emit_icmpv6(message, src, dst)
    assert w.parse_icmpv6(data, src, dst) == message
    for mutant in values.mutants(data, random.Random(data.hex()), 40):
        with suppress(w.WireError):
            read = w.parse_icmpv6(mutant, src, dst, verify=False)
            assert w.parse_icmpv6(w.emit_icmpv6(read, src, dst), src, dst) == read


@values.examples(200)
@given(values.packets(), values.several(values.lorh, 2), st.integers(90, 104))
def test_datagrams(packet, lorh, room):
    datagram, message, src, dst = packet
    assert w.Datagram.parse(datagram.emit()) == datagram
    parse = w.Udp.parse if isinstance(message, w.Udp) else w.parse_icmpv6
    assert parse(datagram.payload, datagram.src, datagram.final_dst) == message

    datagram = replace(datagram, lorh=lorh)
    payloads = w.encode_lowpan(datagram, src, dst, room, tag=7)
    assert max(map(len, payloads)) <= room
    rng = random.Random(payloads[0].hex())
    parts = [w.decode_lowpan(payload, src, dst) for payload in payloads]
    reassembler = w.Reassembler(buffers=1, timeout=1)
    if len(parts) > 1:
        rng.shuffle(parts)
        parts = [reassembler.add(part, src, dst, now=0) for part in parts]
    assert parts == [None] * (len(parts) - 1) + [datagram]

    header = w.Frame(w.FrameType.DATA, 1, dst, src, 1).emit(fcs=False)
    for payload in payloads[:2]:
        for mutant in values.mutants(payload, rng, 30):
            survives(header + mutant, reassembler)


def test_arbitrary_bytes():
    rng = random.Random("arbitrary")
    one, other = bytes(8), bytes(16)
    header = w.Frame(w.FrameType.DATA, 1, one, one, 1).emit(fcs=False)
    reassembler = w.Reassembler(buffers=4, timeout=1)
    parsers = (
        w.Frame.parse,
        w.parse_sixp,
        w.parse_cells,
        w.Datagram.parse,
        lambda data: w.Udp.parse(data, other, other),
        lambda data: w.parse_icmpv6(b"\x9b" + data, other, other, verify=False),
        lambda data: w.decode_lowpan(data, None, None),
    )
    for _ in range(6000):
        data = rng.randbytes(rng.choice([rng.randrange(6), rng.randrange(100)]))
        survives(data)
        survives(header + rng.choice([b"", b"\xf1", b"\x7e\x33", b"\xc0\x30"]) + data, reassembler)
        assert w.frame_kind(data + w.compute_fcs(data)) in KINDS
        for parse in parsers:
            with suppress(w.WireError):
                parse(data)
    assert len(reassembler) <= 4
