"""RFC 4944, 5.3."""

from dataclasses import replace

import pytest

from node_agent import wire as w

PARENT = bytes(8)


def fragments(child, size=600, tag=1, room=104, extensions=()):
    mac, src, dst = bytes([child] * 8), bytes([child] * 16), bytes([1] * 16)
    udp = w.Udp(1, 2, bytes([child]) * (size - 48)).emit(src, dst)
    datagram = w.Datagram(src, dst, w.UDP, udp, extensions=extensions)
    payloads = w.encode_lowpan(datagram, mac, PARENT, room, tag)
    return datagram, [(w.decode_lowpan(each, mac, PARENT), mac, PARENT) for each in payloads]


def feed(reassembler, arrivals, now=0):
    return [whole for arrival in arrivals if (whole := reassembler.add(*arrival, now))]


def test_interleaved_senders_and_tags_with_one_fragment_lost():
    (one, a), (_, b), (three, c) = fragments(2), fragments(3), fragments(2, tag=2)
    arrivals = [each for turn in zip(a, b, c, strict=True) for each in turn if each is not b[2]]
    reassembler = w.Reassembler(buffers=3, timeout=60)
    assert feed(reassembler, arrivals, now=5) == [one, three]
    assert (len(reassembler), reassembler.deadline) == (1, 65)
    assert [reassembler.expire(now) for now in (64, 65, 66)] == [0, 1, 0]
    assert (len(reassembler), reassembler.deadline, reassembler.discarded) == (0, None, 0)


def test_duplicates_do_not_fill_a_gap():
    datagram, parts = fragments(2)
    reassembler = w.Reassembler(buffers=1, timeout=60)
    assert feed(reassembler, parts[1:] * 2) == []
    assert feed(reassembler, parts[:1]) == [datagram]


def test_an_overlap_discards_what_was_held():
    _, old = fragments(2, room=80)
    datagram, new = fragments(2, room=104)
    reassembler = w.Reassembler(buffers=1, timeout=60)
    assert feed(reassembler, old[:-1] + new) == [datagram]
    assert reassembler.discarded == 1


def test_the_oldest_goes_when_the_buffers_are_full():
    sent = [fragments(child) for child in range(2, 12)]
    reassembler = w.Reassembler(buffers=2, timeout=60)
    feed(reassembler, [parts[0] for _, parts in sent])
    assert (len(reassembler), reassembler.discarded) == (2, 8)
    assert feed(reassembler, sent[-1][1][1:] + sent[-2][1][1:]) == [sent[-1][0], sent[-2][0]]


def test_a_mesh_header_names_the_ends_whichever_way_a_fragment_came():
    datagram, parts = fragments(2)
    mesh = w.Mesh(b"\0\2", b"\0\1", hops_left=3)
    arrivals = [
        (replace(part[0], mesh=mesh), bytes([0, at]), PARENT) for at, part in enumerate(parts)
    ]
    assert feed(w.Reassembler(buffers=1, timeout=60), arrivals) == [datagram]


@pytest.mark.parametrize("option_sizes", [(), (150,), (200, 200)])
def test_1280_bytes_with_headers_longer_than_a_frame(option_sizes):
    options = tuple(w.UnknownOption(0x1E, bytes(size)) for size in option_sizes)
    datagram, parts = fragments(2, size=1280, extensions=(w.HopByHop(options),) if options else ())
    assert feed(w.Reassembler(buffers=1, timeout=60), parts) == [datagram]


@pytest.mark.parametrize(("size", "room"), [(2048, 104), (600, 12)])
def test_what_cannot_be_fragmented_is_refused(size, room):
    with pytest.raises(w.WireError):
        fragments(2, size, room=room)
