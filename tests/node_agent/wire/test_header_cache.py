"""A node's caches of headers give what the codec gives, for good bytes and for bad."""

import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent import wire as w
from node_agent.wire.header_cache import (
    BeaconTemplate,
    FrameReader,
    FrameTemplate,
    FrameView,
    Header,
    IphcCache,
)
from tests.node_agent.wire import values

SYNC_DESCRIPTOR = bytes.fromhex("061a")  # IEEE 802.15.4-2015, 7.4.4.2: six bytes, sub-ID 0x1a


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except w.WireError as error:
        return error.layer, error.offset, error.cause


def by_codec(data):
    return FrameView.of(w.Frame.parse(data))


def fields(value):
    """Of a view and its header, so that two can be compared."""
    if not isinstance(value, FrameView | Header):
        return value
    return {name: fields(getattr(value, name)) for name in dir(value) if name[0] != "_"}


def assert_read_alike(frames):
    reader = FrameReader()
    for frame in frames:
        whole, body = frame.emit(), frame.emit(fcs=False)
        rng = random.Random(whole.hex())
        sealed = (each + w.compute_fcs(each) for each in values.mutants(body, rng, 20))
        for data in whole, *values.mutants(whole, rng, 10), *sealed, whole:
            got, expected = (outcome(read, data) for read in (reader.read, by_codec))
            assert fields(got) == fields(expected), data.hex()


def beacon(asn, src=bytes(8), header_ies=(), others=()):
    ies = (w.Mlme((w.Synchronization(asn, 3), *others)),)
    frame = w.Frame(w.FrameType.BEACON, None, w.BROADCAST, src, 0xABCD)
    return replace(frame, header_ies=header_ies, payload_ies=ies)


@values.examples(150)
@given(values.frames, values.u8)
def test_any_frame_and_its_successor_are_read_as_the_codec_reads_them(frame, seq):
    assert_read_alike([frame, replace(frame, seq=None if frame.seq is None else seq)])


@pytest.mark.parametrize(
    "decoy",
    [
        {},
        {"src": bytes(3) + SYNC_DESCRIPTOR[::-1] + bytes(3)},
        {"header_ies": (w.VendorIE(1, SYNC_DESCRIPTOR + bytes(8)),)},
        {"others": (w.Synchronization(77, 0),)},
    ],
)
def test_an_ebs_asn_is_found_whatever_else_looks_like_its_ie(decoy):
    asns = 0, 0x1A06, 0x1A061A06, 2**40 - 1
    reader = FrameReader()
    assert [reader.read(beacon(asn, **decoy).emit()).asn for asn in asns] == list(asns)
    assert_read_alike(beacon(asn, **decoy) for asn in asns)


@values.examples(100)
@given(values.bare_frames([w.FrameType.DATA, w.FrameType.ACK]), values.u8, st.binary(max_size=90))
def test_a_template_emits_what_the_codec_emits(model, seq, payload):
    seq = None if model.seq is None else seq
    assert (
        FrameTemplate(model).emit(seq, payload) == replace(model, seq=seq, payload=payload).emit()
    )


@values.examples(50)
@given(values.bits(40), values.several(values.header_ies, 2), values.several(values.sub_ies, 1))
def test_a_beacon_template_emits_what_the_codec_emits(asn, header_ies, others):
    model, expected = (beacon(each, header_ies=header_ies, others=others) for each in (0, asn))
    assert BeaconTemplate(model).emit(asn, 3) == expected.emit()


@values.examples(200)
@given(values.packets(), st.booleans(), st.integers(90, 104))
def test_flows_compress_and_expand_as_the_codec_does(packet, plain, room):
    first, _, src, dst = packet
    if plain:
        first = replace(first, traffic_class=0, flow_label=0)
    flows = IphcCache(w.DEFAULT_CONTEXTS)
    changed = first.payload[:6] + bytes(byte ^ 0x55 for byte in first.payload[6:])
    ranked = [replace(first, extensions=(w.HopByHop((w.RplOption(n),)),)) for n in (128, 300, 128)]
    others = replace(first, payload=changed), replace(first, payload=changed[:-1])
    for datagram in first, *others, *ranked:
        payloads = flows.encode(datagram, src, dst, room, 7)
        assert payloads == w.encode_lowpan(datagram, src, dst, room, 7)
        rng = random.Random(payloads[0].hex())
        for data in payloads[0], *values.mutants(payloads[0], rng, 15):
            expected = outcome(w.decode_lowpan, data, src, dst)
            assert outcome(flows.decode, data, src, dst) == expected, data.hex()
