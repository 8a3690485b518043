"""Each baseline and its twin, the same scheduler as firmware, in networks with equal settings."""

import tomllib

from orchestrator import load_scenario
from tests.support import case

NETWORKS = ("steady", "busy", "death", "repair", "movement")
_SENDER_BASED = {"mode": "sender", "channel_offsets": "contiki-ng-5.0"}
# Our scheduler for each twin, with the settings that the twin is built with.
SCHEDULERS = {
    "orchestra": {"name": "orchestra", "orchestra": _SENDER_BASED | {"unicast": 7}},
    "orchestra-tuned": {
        "name": "orchestra",
        "orchestra": _SENDER_BASED | {"unicast": 8, "common": 7},
    },
    "alice": {"name": "alice", "alice": {"unicast": 13}},
    "ost": {"name": "ost"},
    "a3": {"name": "a3", "a3": {"unicast": 20, "zones": 4, "common": 31}},
    "msf": {"name": "msf", "msf": {"slotframe": 15}},
}
_EB_PERIOD_S = {"msf": 16}  # its twin does not thin its EBs
# The broker's slots cannot read OST's MAC header, and give A3 no signal strength in a collision.
IN_MICROSECONDS = ("ost", "a3")


def ours(scheduler, network, seed):
    """The scenario of a network under one of our schedulers."""
    settings = {"seed": seed, "scheduler": SCHEDULERS[scheduler]}
    settings["tsch.eb_period_s"] = _EB_PERIOD_S.get(scheduler, 2)
    return load_scenario(case(f"twins/{network}.toml"), settings)


def twin(scheduler, firmware, network, seed):
    """The same with firmware on every node, which is told by serial line to send and to repair."""
    scenario = tomllib.loads(case(f"twins/{network}.toml").read_text())
    grid, rate = scenario["topology"], scenario.pop("traffic")["rate_ppm"]
    send = f"send {scenario['duration_s'] * rate // 60} {60_000 // rate}"
    events = [
        {"at_s": scenario["warmup_s"], "action": "serial", "node": node, "text": send}
        for node in range(1, grid["rows"] * grid["columns"] + 1)
        if node not in grid["roots"]
    ]
    for event in scenario.get("event", ()):
        typed = {"action": "serial", "text": "repair"} if event["action"] == "global_repair" else {}
        events.append(event | typed)
    names = {"roots": "root", "nodes": "node", "packet_line": r"made (\d+)"}
    scenario |= {"seed": seed, "event": events, "firmware": names}
    if scheduler in IN_MICROSECONDS:  # where `prr` would be drawn once for all receivers
        radio = {"edge_ratio": scenario["radio"]["prr"], "constant_loss": True}
        scenario |= {"timing": "microseconds", "radio": radio}
    return load_scenario(scenario, firmware=firmware)


def printed(lines):
    """From a twin's `serial` events: how many packets it made, and each delivered one's delay."""
    made, delays = {}, {}
    for line in lines:
        match line["text"].split():
            case "made", number:
                made[line["node"], number] = line["t"]
            case "got", number, "from", node:
                delays.setdefault((node, number), line["t"] - made[int(node), number])
    return len(made), list(delays.values())
