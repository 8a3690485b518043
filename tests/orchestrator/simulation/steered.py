"""A small busy network, and a scheduler that takes commands."""

from tests.keys import KEYS
from tests.support import line

TRANSPORTS = ("inline", "zmq")
BUSY = {
    "warmup_s": 60,
    "duration_s": 60,
    "drain_s": 6,
    "topology": line(4),
    "radio": {"prr": 0.9},
    "tsch": {"hopping": [15, 20, 25, 26]},
    "traffic": {"rate_ppm": 60, "reply": True},
    "flow": [{"name": "across", "from": 4, "to": 2, "rate_ppm": 20, "reply": True}],
}
EVENTS = [
    {"at_s": 75, "action": "kill", "node": 3},
    {"at_s": 80, "action": "rate", "rate_ppm": 120},
    {"at_s": 84, "action": "reboot", "node": 3},
    {"at_s": 90, "action": "link", "from": 1, "to": 2, "prr": 0.6},
    {"at_s": 99, "action": "move", "node": 4, "x": 20, "y": 10},
]
STORMY = BUSY | {"event": EVENTS, "security": KEYS}

OBEDIENT = '''
from node_agent.schedulers import Cell, Scheduler


class Obedient(Scheduler):
    """One shared cell, and another at the slot that a command names."""

    name = "obedient"

    def start(self):
        self.node.schedule.add_slotframe(0, 7)
        self.on_command({"cell": 0})

    def on_command(self, value):
        if value == "crash":
            raise KeyError("asked for")
        if not isinstance(value, dict):
            return value
        slots = sorted({0, value.pop("cell")})
        cells = [Cell(0, slot, 0, "shared", True, True, True) for slot in slots]
        self.node.schedule.replace(0, cells)
        self.node.log("obeyed", rest=value)
        return {"slots": tuple(slots), "asn": self.node.asn}
'''


def obedient(folder):
    """The arguments of `load_scenario` that choose that scheduler."""
    (path := folder / "obedient.py").write_text(OBEDIENT)
    return {"overrides": {"scheduler.name": "obedient"}, "plugins": [path]}
