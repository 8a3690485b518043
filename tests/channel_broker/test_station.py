import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.address_filter import EVERYONE, NOBODY, AddressFilter
from channel_broker.protocol import eui64
from channel_broker.station import Station
from node_agent.wire import Frame, FrameType, WireError

seeded = settings(derandomize=True, deadline=None)
slotframes = st.integers(1, 40).flatmap(
    lambda length: st.tuples(st.just(length), st.sets(st.integers(0, length - 1)))
)


@seeded
@given(
    st.lists(slotframes, max_size=3), st.integers(0, 999), st.integers(0, 999), st.integers(-99, 99)
)
def test_idle_listening_equals_a_count_slot_by_slot(frames, start, span, offset):
    station = Station(1, 0, 15_000, 2200)
    listening = [(length, [(slot, 0) for slot in slots]) for length, slots in frames]
    station.listen({"slotframes": listening, "hopping": [11], "asn_offset": offset}, start)
    station.count_listening(start + span)
    asns = range(start + offset, start + offset + span)
    assert station.rx_us == 2200 * sum(any(a % n in slots for n, slots in frames) for a in asns)


@seeded
@given(
    st.lists(slotframes, max_size=3),
    st.lists(st.integers(11, 26), min_size=1, max_size=16),
    st.integers(0, 999),
    st.integers(-99, 99),
)
def test_the_channel_is_that_of_the_first_slotframe_with_a_cell(frames, hopping, start, offset):
    """IEEE 802.15.4-2015, 6.2.6.3. Each cell's channel offset here is its slotframe's number."""
    station = Station(1, 0, 15_000, 2200)
    station.listen({"slotframes": [(1, [(0, 0)])], "hopping": [20]}, 0)
    assert station.channel_at(start) == 20
    cells = [(n, [(slot, at) for slot in slots]) for at, (n, slots) in enumerate(frames)]
    station.listen({"slotframes": cells, "hopping": hopping, "asn_offset": offset}, start)
    for slot in *range(start, start + 50), *range(start + 4070, start + 4120), start:
        asn = slot + offset
        at = next((at for at, (n, slots) in enumerate(frames) if asn % n in slots), None)
        expected = None if at is None else hopping[(asn + at) % len(hopping)]
        assert station.channel_at(slot) == expected


def test_a_fast_crystal_starts_its_slots_early_until_trimmed():
    station = Station(1, 40, 10_000, 2200)
    assert round(station.late_us(1000)) == -400  # 40 ppm of 10 s
    station.trim(40, 1000)
    assert round(station.late_us(9000)) == -400


def test_the_address_filter_agrees_with_the_codec_in_every_addressing_mode():
    own = {0x1234: eui64(0x1234), 4: bytes.fromhex("0004000400040004")}
    destination = AddressFilter(own).destination
    targets = {None: EVERYONE, b"\xff\xff": EVERYONE, eui64(4): NOBODY, bytes(8): NOBODY}
    targets |= {address: node for node, address in own.items()}
    sources, pans, checked = [None, b"\0\1", eui64(2)], [None, 0xABCD], 0
    for *fields, version in itertools.product([None, 9], targets, sources, pans, pans, range(3)):
        try:
            data = Frame(FrameType.DATA, *fields, version=version).emit()
        except WireError:  # no frame has this combination
            continue
        assert destination(data) == targets[fields[1]]
        checked += 1
    assert checked > 60


@pytest.mark.parametrize("dwell", [1, 7, 5000, 1 << 40])
def test_a_scan_keeps_each_channel_for_its_dwell(dwell):
    station, scan = Station(1, 0, 10_000, 2200), [11, 26, 15]
    station.listen({"scan": scan, "dwell": dwell}, 0)
    for slot in range(0, 20_000, 13):
        assert station.channel_at(slot) == scan[slot // dwell % 3]
