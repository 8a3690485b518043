"""OST against the rules of its port to Contiki-NG."""

import itertools

import pytest

from node_agent.schedulers.alice import link_hash
from node_agent.schedulers.ost.cells import Position, busy_bits
from node_agent.schedulers.ost.formats import OUI, Answer, Request
from node_agent.schedulers.ost.link import Link, n_for
from node_agent.wire import VendorIE
from tests.support import emulate, events, line, placed, tshark

HOPPING = [17, 23, 15, 25, 19, 11, 13, 21]
OST = {"scheduler.name": "ost", "scheduler.ost.eb": 41, "tsch.eb_period_s": 1}


def periodic(folder, node, tx, at_s):
    """A node's periodic cells at that time, as (length, slot, neighbour)."""
    logged = [e for e in events(folder, "schedule") if e["node"] == node and e["t"] < at_s]
    cells = [
        (e["length"], c) for e in {e["slotframe"]: e for e in logged}.values() for c in e["cells"]
    ]
    return [
        (n, c["slot"], c["neighbor"]) for n, c in cells if (c["kind"], c["tx"]) == ("periodic", tx)
    ]


def sent(folder, node):
    return [e for e in events(folder, "tx") if (e["node"], e["kind"]) == (node, "data")]


@pytest.mark.parametrize(
    ("frames", "length"),
    [(0, 128), (11, 128), (12, 64), (23, 64), (24, 32), (374, 4), (375, 2), (5000, 2)],
)
def test_the_slotframe_is_the_longest_with_more_cells_than_frames(frames, length):
    """1,500 slots hold 11.7 slotframes of 128 slots, 23.4 of 64 and 375 of 4."""
    assert 2 ** n_for(frames, 1500) == length


def test_a_slotframe_shrinks_at_once_and_grows_after_three_calm_periods():
    link, history = Link(), []
    for link.frames in 500, 100, 0, 0, 100, 0, 0, 0:
        link.end_period(1500)
        history.append(2**link.n)
    assert history == [32, 8, 8, 8, 8, 8, 8, 128]  # a link's first period does not count


@pytest.mark.parametrize(("acked", "lost", "move"), [(14, 6, True), (15, 5, False), (0, 19, False)])
def test_a_cell_is_moved_at_70_percent_of_20_attempts(acked, lost, move):
    link = Link()
    for outcome in [True] * acked + [False] * lost:
        link.count_attempt(outcome)
    assert link.move == move


def test_two_positions_meet_if_they_ever_share_a_slot():
    positions = [Position(n, offset) for n in range(1, 5) for offset in range(2**n)]
    slots = {each: set(range(each.offset, 16, 2**each.n)) for each in positions}
    for one, other in itertools.product(positions, repeat=2):
        assert one.meets(other) == bool(slots[one] & slots[other])


def test_the_busy_bits_begin_with_the_next_slot():
    # After ASN 100: 103 and 111 are 7 modulo 8, 114 is 0 modulo 19, and 117 is too late.
    assert busy_bits([(8, 7), (19, 0), (47, 117 % 47)], 100) == 1 << 2 | 1 << 10 | 1 << 13


def test_the_fields_on_the_air():
    assert Request(5, True, 0xFF01).emit() == VendorIE(OUI, b"\x85\xff\x01")
    assert Request.find([VendorIE(1, b"\1\0\0"), VendorIE(OUI, b"\3\0\2")]) == (3, False, 2)
    assert Answer(200, 16).emit() == VendorIE(OUI, b"\0\xc8\x10")
    for content in b"", b"\5\0", b"\0\0\0", b"\x09\0\0":
        assert Request.find([VendorIE(OUI, content)]) is None
    assert Answer.find([VendorIE(OUI, b"\0\0\x11")]) is None


@pytest.mark.wire
def test_the_slotframes_follow_the_load_and_every_frame_is_in_its_cell(tmp_path):
    """15 s hold 1,000 slots. So 10 frames need 100 each, 50 need 20, and 5 need 200."""
    rates = [{"at_s": 150, "rate_ppm": 200}, {"at_s": 220, "rate_ppm": 20}]
    scenario = {"warmup_s": 60, "duration_s": 260, "drain_s": 10, "topology": line(2)}
    scenario |= {"traffic": {"rate_ppm": 40}, "event": [{"action": "rate", **e} for e in rates]}
    summary = emulate(scenario, OST, tmp_path)
    for at_s, length in (149, 64), (185, 16), (249, 16), (320, 128):
        ((ours, slot, _),) = periodic(tmp_path, 2, True, at_s)
        assert ours == length and periodic(tmp_path, 1, False, at_s) == [(length, slot, 2)]
    assert summary["pdr"] == 1  # the cells on demand bridge the step
    ((_, slot, _),) = periodic(tmp_path, 2, True, 185)
    frames = [e for e in sent(tmp_path, 2) if 185 < e["t"] < 220]
    assert {e["cell"] for e in frames} == {"periodic", "on-demand"}
    for frame in frames:
        asn, use = frame["asn"], frame["asn"]
        if frame["cell"] == "periodic":
            use = asn // 16 % 16
            assert asn % 16 == slot
        assert asn % 19 and asn % 47 != 1  # where the root is in the common cell, or in its own
        assert frame["channel"] == HOPPING[(asn + 7 - link_hash(0, 1, use) % 6) % 8]
    fields = "wpan.frame_type", "wpan.header_ie.vendor_specific.vendor_oui"
    rows = tshark(tmp_path / "capture.pcap", *fields)
    for kind in 1, 2:
        assert sum(int(row[0], 0) == kind and row[1] != "" for row in rows) >= summary["delivered"]


def test_a_burst_is_cleared_in_cells_on_demand(tmp_path):
    scenario = {"warmup_s": 60, "duration_s": 120, "drain_s": 20, "topology": line(2)}
    scenario |= {"traffic": {"rate_ppm": 24, "pattern": "burst", "burst_size": 6}}
    delays = {}
    for on in True, False:
        summary = emulate(scenario, OST | {"scheduler.ost.on_demand": on}, tmp_path / str(on))
        delays[on] = summary["delay_ms"]["mean"]
    cells = [e["cell"] for e in sent(tmp_path / "True", 2)]
    assert cells.count("on-demand") >= 0.75 * len(cells)  # five of each six, less clashes
    assert "on-demand" not in {e["cell"] for e in sent(tmp_path / "False", 2)}
    assert delays[True] < delays[False] / 2


def test_children_that_ask_for_too_much_share_what_there_is(tmp_path):
    """Each of three has 400 frames in 1,000 slots, and asks for every second slot."""
    topology = placed((0, 0), (10, 0), (0, 10), (-10, 0))
    for node in topology["nodes"][1:]:
        node["parent"] = 1
    scenario = {"warmup_s": 60, "duration_s": 50, "drain_s": 0, "topology": topology}
    emulate(scenario | {"traffic": {"rate_ppm": 1600}}, OST, tmp_path)
    listening = periodic(tmp_path, 1, False, 110)
    assert sorted(child for _, _, child in listening) == [2, 3, 4]
    assert all(length <= 16 for length, _, _ in listening)
    cells = listening + periodic(tmp_path, 1, True, 110)
    slots = [slot for length, first, _ in cells for slot in range(first, 256, length)]
    assert len(slots) == len(set(slots))


def test_after_five_failures_the_frames_go_in_the_receivers_own_cell(tmp_path):
    outage = [{"at_s": 100, "prr": 0.0}, {"at_s": 110, "prr": 1.0}]
    scenario = {"warmup_s": 60, "duration_s": 70, "drain_s": 10, "topology": line(2)}
    scenario |= {"event": [{"action": "link", "from": 2, "to": 1, **e} for e in outage]}
    scenario |= {"traffic": {"rate_ppm": 60}, "node": [{"id": 2, "parent": 1}]}
    emulate(scenario, OST | {"scheduler.ost.on_demand": False}, tmp_path)
    frames = [
        e for e in events(tmp_path, "tx") if e["node"] == 2 and e["t"] > 100 and "outcome" in e
    ]
    assert [e["cell"] for e in frames[:6]] == ["periodic"] * 5 + ["data"]
    assert frames[5]["asn"] % 47 == 1
    assert (frames[-1]["cell"], frames[-1]["outcome"]) == ("periodic", "acked")


def test_a_burst_of_the_mac_goes_on_from_a_periodic_cell(tmp_path):
    scenario = {"warmup_s": 60, "duration_s": 60, "drain_s": 20, "topology": line(2)}
    scenario |= {"traffic": {"rate_ppm": 12, "pattern": "burst", "burst_size": 3}}
    emulate(scenario, OST | {"tsch.burst": 3, "scheduler.ost.on_demand": False}, tmp_path)
    first, *rest = sent(tmp_path, 2)[-3:]
    assert first["cell"] == "periodic"
    assert [(e["asn"] - first["asn"], e["outcome"]) for e in rest] == [(1, "acked"), (2, "acked")]
