"""What must hold of any run, checked from its files without the emulator's own logic."""

import math
import re
from collections import Counter

from tests.support import TSHARK_OPTIONS, events, tshark

NEGOTIATING = ("gt-tsch", "gt-tsch-plus", "msf")

# What Wireshark says of GT-TSCH's own command and option, which it does not know.
KNOWN_EXPERT_ITEMS = (
    "Unsupported 6top command",
    "Unexpected extra content for IE",
    "Dissector for ICMPv6 RPL Option (240) code not implemented",
    "Dissector for ICMPv6 RPL Option (241) code not implemented",
    "Dissector for ICMPv6 RPL Option (242) code not implemented",
    " Contact Wireshark developers if you want this supported",
)


def assert_one_fate(summary, folder):
    log = events(folder, "packet_generated", "packet_delivered", "final_state")
    _assert_one_fate(summary, log, r"\d+:\d+")
    for name, flow in summary.get("flows", {}).items():
        _assert_one_fate(flow, log, rf"\d+:{name}:\d+")


def _assert_one_fate(summary, log, names):
    assert summary["generated"] == (
        summary["delivered"] + summary["in_flight"] + sum(summary["dropped"].values())
    )
    counts = re.compile(names).fullmatch
    left_out = {e["packet"] for e in log if e.get("counted") is False}
    log = [e for e in log if e.get("packet") not in left_out]
    made, arrived = (
        [e["packet"] for e in log if e["event"] == kind and counts(e["packet"])]
        for kind in ("packet_generated", "packet_delivered")
    )
    queued = {p for e in log if e["event"] == "final_state" for p in e["queued"] if counts(p)}
    assert len(made) == len(set(made)) == summary["generated"]
    assert len(set(arrived)) == summary["delivered"]
    assert len(queued - set(arrived) - left_out) == summary["in_flight"]


def assert_clean_capture(summary, folder, options=TSHARK_OPTIONS):
    """Wireshark finds no fault, and counts the frames as the summary does."""
    fields = ["wpan.frame_type", "wpan.fcs_ok", "wpan.6top_type", "icmpv6.code", "udp.length"]
    fields += ["icmpv6.checksum.status", "udp.checksum.status", "wpan-tap.data_length"]
    fields += ["_ws.malformed", "_ws.expert.message", "frame.time_epoch"]
    counts, times = Counter(), []
    for row in tshark(folder / "capture.pcap", *fields, options=options):
        kind, fcs_ok, sixp, icmp, udp, icmp_ok, udp_ok, length, malformed, expert, time = row
        assert (fcs_ok, malformed) in (("1", ""), ("True", "")), row
        assert icmp_ok == ("1" if icmp else "") and udp_ok == ("1" if udp else ""), row
        assert int(length) <= 127
        assert set(filter(None, expert.split(","))) <= set(KNOWN_EXPERT_ITEMS), row
        counts["total"] += 1
        counts[{0: "eb", 2: "ack"}.get(int(kind, 0))] += 1
        counts[{"0": "dis", "1": "dio", "2": "dao"}.get(icmp)] += 1
        counts["sixp"] += bool(sixp)
        counts["data"] += bool(udp)
        times.append(float(time))
    assert times == sorted(times)
    for kind in ("eb", "ack", "sixp", "dis", "dio", "dao", "data", "total"):
        assert counts[kind] == summary["frames"][kind], kind


def unmatched_cells(summary):
    """Each negotiated cell that lacks its other half, or is held with no parent or child."""
    nodes = {node["id"]: node for node in summary["per_node"]}
    orphans = []
    for node in nodes.values():
        for cell in node["cells"]:
            if cell["kind"] not in ("data", "6p", "shared"):
                continue
            peers = [cell["neighbor"]] if cell["neighbor"] else list(nodes)
            if not any(
                (other["slotframe"], other["slot"], other["channel"], other["tx"], other["rx"])
                == (cell["slotframe"], cell["slot"], cell["channel"], cell["rx"], cell["tx"])
                and other["neighbor"] in (node["id"], None)
                for peer in peers
                if peer == node["parent"] or nodes[peer]["parent"] == node["id"]
                for other in nodes[peer]["cells"]
            ):
                orphans.append((node["id"], cell))
    return orphans


def placement_faults(cells):
    """GT-TSCH's rules 1 and 2 on one node's data cells."""
    data = sorted((cell for cell in cells if cell["kind"] == "data"), key=lambda c: c["slot"])
    pattern = "".join("T" if cell["tx"] else "R" for cell in data)
    faults = []
    if pattern and pattern.count("T") <= pattern.count("R"):
        faults.append(f"rule 1: {pattern}")
    if pattern.count("R") > 1 and "RR" in pattern + pattern[0]:
        faults.append(f"rule 2: {pattern}")
    return faults


def connected(positions, roots, range_m):
    """The nodes with a path to a root, on a disk model."""
    reached = {root for root in roots if root in positions}
    while new := {
        node
        for node, place in positions.items()
        if node not in reached and any(math.dist(place, positions[r]) <= range_m for r in reached)
    }:
        reached |= new
    return reached


def loops(folder):
    """How long each circle of parents lasted, in seconds."""
    parents, open_since, lasted = {}, {}, []
    for event in events(folder, "parent_changed", "desynchronised", "scenario_event"):
        if event["event"] == "scenario_event" and event["action"] not in ("kill", "reboot"):
            continue
        node, last = event["node"], event["t"]
        parents[node] = event.get("parent")
        lasted += [last - open_since.pop(circle) for circle in list(open_since) if node in circle]
        path = [node]
        while (above := parents.get(path[-1])) is not None and above not in path:
            path.append(above)
        if above == node:
            open_since[frozenset(path)] = last
    end = events(folder, "final_state")[-1]["t"] if open_since else 0
    return lasted + [end - since for since in open_since.values()]
