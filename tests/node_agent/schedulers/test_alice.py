"""ALICE against the formula of its authors' code."""

import pytest

from node_agent.schedulers.alice import link_hash
from tests.support import emulate, events, line, placed

HOPPING = [17, 23, 15, 25, 19, 11, 13, 21]


def wang(x):
    """The hash in full, with the 32-bit word made explicit."""
    x = (x ^ 61) ^ (x // 2**16)
    x = (x + 8 * x) % 2**32
    x = x ^ (x // 2**4)
    x = (x * 0x27D4EB2D) % 2**32
    return (x ^ (x // 2**15)) % 2**16


def test_the_hash_by_hand():
    # x = 61 gives 0 at the first step, and so throughout.
    assert link_hash(0, 61, 0) == link_hash(0, 1, 60) == link_hash(255, 255, 62) == 0
    # x = 60: 1, 9, 9, 9 * 0x27D4EB2D = 0x667C4495, and 0x4495 ^ 0xCCF8.
    assert link_hash(0, 60, 0) == 0x886D
    # 2 -> 1 in slotframe 0: x = 0x201, 0x23C, 0x141C, 0x155D, then as above.
    product = 0x155D * 0x27D4EB2D % 2**32
    assert link_hash(2, 1, 0) == (product ^ product >> 15) % 2**16


@pytest.mark.parametrize(("length", "burst"), [(23, 0), (5, 0), (23, 4)])
def test_every_frame_is_in_its_links_cell_of_that_slotframe(tmp_path, length, burst):
    scenario = {
        "warmup_s": 200,
        "duration_s": 100,
        "topology": line(3),
        "radio": {"prr": 0.9},
        "tsch": {"burst": burst},
        "scheduler": {"name": "alice", "alice": {"unicast": length}},
        "traffic": {"reply": True},
    }
    summary = emulate(scenario, out=tmp_path)
    sent = [e for e in events(tmp_path, "tx") if e["cell"] == "data"]
    assert {(e["node"], e["to"]) for e in sent} == {(1, 2), (2, 1), (2, 3), (3, 2)}
    acked = {(e["node"], e["asn"]) for e in sent if e["outcome"] == "acked"}
    for frame in sent:
        asn = frame["asn"]
        if burst and (frame["node"], asn - 1) in acked:
            continue
        value = wang((256 * frame["node"] + frame["to"] + asn // length) % 2**16)
        assert asn % length == value % length and asn % 31
        assert frame["channel"] == HOPPING[(asn + 1 + value % 7) % 8]
    assert not [e for e in sent if e["outcome"] == "receiver_asleep"]
    assert summary["pdr"] > 0.97 and summary["downward"]["pdr"] > 0.97


def test_a_backlog_uses_the_cell_of_every_slotframe(tmp_path):
    scenario = {"warmup_s": 200, "duration_s": 70, "topology": line(2)}
    emulate(scenario, {"scheduler.name": "alice", "traffic.rate_ppm": 600}, tmp_path)
    frames = range(14_000 // 23, 17_500 // 23)
    cells = [asfn * 23 + wang(256 * 2 + 1 + asfn) % 23 for asfn in frames]
    sent = [e for e in events(tmp_path, "tx") if e["node"] == 2 and e["asn"] // 23 in frames]
    used = {e["asn"] for e in sent}
    unused = [asn for asn in cells if asn % 31 and asn not in used]
    # Only a clash with the root's own frame, and the backoff of up to 3 cells, loses any.
    assert len(unused) <= 3 * sum(e.get("outcome", "acked") != "acked" for e in sent)


def test_the_log_shows_one_slotframe_when_the_neighbours_change(tmp_path):
    scenario = {"warmup_s": 300, "duration_s": 1, "topology": line(2)}
    emulate(scenario, {"scheduler.name": "alice"}, tmp_path)
    (shown,) = [e for e in events(tmp_path, "schedule") if (e["node"], e["slotframe"]) == (2, 2)]
    up, down = wang(256 * 2 + 1), wang(256 * 1 + 2)
    assert shown["length"] == 23
    assert [(c["slot"], c["channel"], c["tx"], c["shared"]) for c in shown["cells"]] == [
        (up % 23, 1 + up % 7, True, True),
        (down % 23, 1 + down % 7, False, False),
    ]


def test_where_two_childrens_cells_share_a_slot_the_one_heard_first_is_listened_to(tmp_path):
    scenario = {"warmup_s": 300, "duration_s": 60, "topology": placed((0, 0), (40, 0), (-40, 0))}
    late = [{"at_s": 1, "action": "kill"}, {"at_s": 150, "action": "reboot"}]
    scenario |= {"event": [each | {"node": 2} for each in late], "traffic": {"rate_ppm": 300}}
    chosen = {"scheduler.name": "alice", "scheduler.alice": {"unicast": 3, "eb": 41}}
    emulate(scenario, chosen, tmp_path)
    assert {e["node"] for e in events(tmp_path, "tx") if e.get("outcome") == "other_channel"} == {2}


def test_the_dao_to_a_new_parent_passes_the_packets_that_wait_for_the_common_cell(tmp_path):
    scenario = {"warmup_s": 0, "duration_s": 100, "topology": line(2)}
    chosen = {"scheduler.name": "alice", "scheduler.alice.eb": 41, "traffic.rate_ppm": 600}
    emulate(scenario, chosen, tmp_path)
    (joined,) = [e["t"] for e in events(tmp_path, "parent_changed") if e["node"] == 2]
    sent = [e for e in events(tmp_path, "tx") if e["node"] == 2]
    dao = next(e for e in sent if e["kind"] == "dao")
    assert any(e["kind"] == "data" for e in sent if e["t"] < dao["t"])
    assert dao["t"] < joined + 6 + 2 * 31 * 0.015  # its longest delay, and a cell for a DIO
