"""The closing lines of `decode`: each names what helps, and a sound capture gets none."""

from dataclasses import replace

import pytest

from node_agent import wire as w
from orchestrator.decode.decoder import decode, parse_contexts
from orchestrator.decode.hints import Hints
from orchestrator.decode.record import Record
from tests.orchestrator.decode.samples import DATA, FRAME, read, udp
from tests.support import case, gt_tsch, shared

FIRST, MIDDLE, LAST = udp(bytes(250))


def hints(records, contexts=(), fcs="auto"):
    prefixes = parse_contexts(contexts)
    found = Hints(prefixes, fcs)
    for decoded in decode(records, prefixes, fcs):
        found.add(decoded)
    return list(found.lines())


def timed(frames, step_s=1, fcs_size=2):
    return [Record(n, frame, fcs_size, n * step_s) for n, frame in enumerate(frames, 1)]


def test_rssi_in_place_of_the_fcs_gets_one_line_that_names_the_option():
    path = case("rssi-in-fcs.pcap")
    done = gt_tsch("decode", path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 0 and "--fcs ignore" in line
    assert hints(read(path.read_bytes()), fcs="ignore") == []


def test_a_capture_whose_link_type_is_wrong_about_the_fcs():
    assert "--fcs no" in hints(timed([DATA[:-2]] * 3))[0]
    assert "--fcs yes" in hints(timed([DATA] * 3, fcs_size=0))[0]


def test_some_damaged_frames_get_no_hint():
    bad_checksum = DATA[:-4] + b"ho"
    frames = [DATA, DATA[:-1] + b"\0", bad_checksum + w.compute_fcs(bad_checksum)]
    assert hints(timed(frames)) == []


def test_another_prefix_is_suggested_though_link_local_checksums_hold():
    """OpenWSN's prefix is bbbb::/64."""
    data = shared("captures/openwsn-6tisch-examples.pcap").read_bytes()
    (line,) = hints(read(data))
    assert "--context" in line and "bbbb::/64" in line
    assert hints(read(data), ["bbbb::/64"]) == []


def test_an_overlap_is_noted_at_its_frame():
    records = read(case("overlapping-fragments.pcap").read_bytes())
    first, second = (each.layers.error for each in decode(records, w.DEFAULT_CONTEXTS))
    assert first is None and "overlaps" in second.cause
    assert "never became whole: 1, such as the one in frame 1" in hints(records)[0]


@pytest.mark.parametrize(
    ("frames", "step_s", "lost"),
    [
        ([FIRST, MIDDLE, LAST], 1, False),
        ([FIRST, FIRST, MIDDLE, LAST, LAST], 1, False),
        ([LAST, MIDDLE, FIRST], 1, False),
        ([FIRST, LAST], 1, True),
        ([MIDDLE, LAST], 1, True),
        ([FIRST, MIDDLE, LAST], 40, True),
        ([FIRST, MIDDLE, LAST, FIRST], 1, True),
    ],
)
def test_a_datagram_that_never_becomes_whole_is_counted(frames, step_s, lost):
    assert ["whole: 1," in line for line in hints(timed(frames, step_s))] == [True] * lost


HC1 = bytes.fromhex("42fb e0 40 10 0000")  # RFC 4944, 10: link-local addresses, and HC_UDP


def framed(*payloads):
    return timed([replace(FRAME, payload=payload).emit() for payload in payloads])


@pytest.mark.parametrize("mesh", [b"", bytes.fromhex("b5 0002 0001 5007")], ids=["plain", "mesh"])
@pytest.mark.parametrize("order", [1, -1])
def test_hc1_is_named_and_its_fragments_are_not_blamed(mesh, order):
    first, last = bytes.fromhex("c068 0009") + HC1 + bytes(48), bytes.fromhex("e068 0009 0c")
    (line,) = hints(framed(mesh + HC1, *[mesh + first, mesh + last + bytes(8)][::order]))
    assert "cannot be read: 2;" in line and "HC1" in line


def test_any_fault_in_a_first_fragment_is_named_and_a_missing_one_still_counts():
    first = bytes.fromhex("c068 0009 7e33 df") + bytes(40)  # RFC 7400's ICMPv6 follows IPHC
    last, orphan = (bytes.fromhex(f"e068 {tag} 0c") + bytes(8) for tag in ("0009", "000a"))
    unreadable, missing = hints(framed(first, last, orphan))
    assert "cannot be read: 1;" in unreadable and "0xdf" in unreadable
    assert "never became whole: 1, such as the one in frame 3" in missing
