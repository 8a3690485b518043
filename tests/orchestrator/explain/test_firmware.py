"""Findings and advice that are true of firmware, with TSCH or without."""

import re

import pytest

from orchestrator.explain.text_output import command
from tests.node_agent.firmware.motes import TSCH, build
from tests.orchestrator.explain.commands import call, flat
from tests.orchestrator.explain.failing import ring
from tests.orchestrator.explain.measure import applied, diagnosed, halves, shows_its_cause
from tests.support import events, placed

pytestmark = pytest.mark.system

STAR = {
    "warmup_s": 5,
    "duration_s": 12,
    "drain_s": 2,
    "topology": placed((0, 0), (40, 0), (0, 20)),
    "firmware": {"roots": "mote", "nodes": "mote", "packet_line": r"made (\d+)"},
}
PAIR = {"topology": placed((0, 0), (40, 0)), "tsch": TSCH}
# Motes that boot together make their packets together.
HIDDEN = {"topology": ring(4, 40), "radio.interference_m": 50, "firmware.startup_s": 0}
JAMMED = {"radio.jammer": [{"channels": list(range(20, 27)), "start_s": 14}], "drain_s": 35}
OF_TSCH = re.compile(r"\b(cells?|slot\w*|EBs?|beacons?|ASN|synchroni\w+|scheduler|tsch)\b|TSCH_")
SECURED = "frame[0] |= 8, frame[21] = 0x6d, frame[22] = 1"


def csma(folder, overrides, **macros):
    return diagnosed(STAR, folder, overrides, firmware={"mote": build(CSMA=1, **macros)})


@pytest.mark.parametrize(
    ("kind", "overrides", "words"),
    [
        ("hidden", HIDDEN, "cannot hear each other and send at the same time"),
        ("jammed", JAMMED, "No jammer is on channels 11, 12, 13"),
        ("jammed", {"radio.jammer": [{"channels": [26]}]}, "IEEE802154_CONF_DEFAULT_CHANNEL"),
        ("link", {"radio.prr": 0.3}, "CSMA_CONF_MAX_FRAME_RETRIES"),
        ("range", {"topology": placed((0, 0), (40, 0), (-90, 0))}, "out of its range"),
        ("dead", {"event": [{"at_s": 14, "action": "kill", "node": 1}]}, "killed at 14 s"),
    ],
)
def test_without_tsch_the_cause_is_named_and_no_slot_or_cell_is(kind, overrides, words, tmp_path):
    _, (first, *_) = csma(tmp_path, overrides)
    assert first.kind == kind
    assert words in f"{first.text} {first.advice}"
    assert first.packet is None or shows_its_cause(first, tmp_path)
    for options in [], ["--node", 3], ["--packet", "3:0"]:
        text = call("explain", tmp_path, *options).replace(command(tmp_path), "")
        assert not OF_TSCH.search(text), text


def test_collisions_without_slots_are_counted_as_the_log_has_them(tmp_path):
    _, (first, *_) = csma(tmp_path, HIDDEN)
    outcomes = [event["outcome"] for event in events(tmp_path, "tx") if event["t"] >= 5]
    assert f"{outcomes.count('collision')} of {len(outcomes):,} frames to node 1" in first.text


def test_a_change_to_the_radio_helps_firmware_without_tsch(tmp_path):
    before, (first, *_) = csma(tmp_path, {"topology": placed((0, 0), (40, 0), (-90, 0))})
    assert halves(before, applied(first.changes[0], tmp_path, firmware={"mote": build(CSMA=1)}))


@pytest.mark.parametrize("timing", ["slots", "microseconds"])
def test_tsch_firmware_gets_its_own_macros_and_none_of_our_keys(timing, tmp_path):
    overrides = PAIR | JAMMED | {"timing": timing, "duration_s": 20}
    _, found = diagnosed(STAR, tmp_path, overrides, firmware={"mote": build()})
    assert found[0].kind == "jammed"
    assert "TSCH_CONF_DEFAULT_HOPPING_SEQUENCE" in found[0].advice
    assert [change.flags for each in found for change in each.changes] == []


@pytest.mark.parametrize(
    ("alter", "why"),
    [(SECURED, "its frames are secured"), ("frame[21] = 0", "it sends no RPL message")],
)
def test_nodes_whose_frames_show_no_joining_are_neither_healthy_nor_faulty(alter, why, tmp_path):
    code = {"mote": build(ALTER=alter)}
    _, found = diagnosed(STAR, tmp_path, PAIR, firmware=code)
    assert found[0].title == "No fault found"
    assert "1 of 2 nodes joined, 1 unknown" in found[0].text
    [unknown] = [each for each in found if each.kind == "unknown"]
    assert why in unknown.text
    assert not any(each.lost or each.cut_off or each.changes for each in found)
    assert f"joined is unknown: {why}" in flat(call("explain", tmp_path, "--node", 2))
