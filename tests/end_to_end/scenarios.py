"""Scenarios that several test files run."""

FREQUENT_EBS = {name: {"eb": 41} for name in ("orchestra", "alice", "ost", "a3")}


def stormy(name):
    """A random topology with loss, drift, replies and faults."""
    return {
        "warmup_s": 150,
        "duration_s": 150,
        "drain_s": 0,
        "topology": {"kind": "random", "count": 5},
        "radio": {"prr": 0.85},
        "clock": {"drift_ppm": 20},
        "traffic": {"rate_ppm": 10, "reply": True},
        "scheduler": {"name": name, **FREQUENT_EBS},
        "event": [
            {"at_s": 180, "action": "reboot", "node": 2},
            {"at_s": 200, "action": "kill", "node": 3},
            {"at_s": 230, "action": "reboot", "node": 3},
        ],
    }
