"""A star of three motes that run the tests' own firmware."""

from orchestrator import load_scenario, run
from tests.node_agent.firmware.motes import TSCH, build
from tests.support import placed

STAR = {
    "warmup_s": 10,
    "duration_s": 20,
    "drain_s": 0,
    "topology": placed((0, 0), (30, 0), (0, 30)),
    "tsch": TSCH,
    "scheduler": {"name": "minimal"},
    "firmware": {"roots": "mote", "nodes": "mote", "startup_s": 0},
}
STORMY = {
    "clock.drift_ppm": 40,
    "radio.prr": 0.8,
    "event": [
        {"at_s": 12, "action": "kill", "node": 2},
        {"at_s": 15, "action": "reboot", "node": 2},
    ],
}


def play(out, overrides=None, transport="inline", **macros):
    scenario = load_scenario(STAR, overrides, firmware={"mote": build(**macros)})
    return run(scenario, out, transport=transport)


def printed(folder, node, start=""):
    """Each line's time in ms and its text."""
    rows = [line.split("\t") for line in (folder / "serial.log").read_text().splitlines()]
    return [
        (int(ms), text) for ms, id, text in rows if id == f"ID:{node}" and text.startswith(start)
    ]
