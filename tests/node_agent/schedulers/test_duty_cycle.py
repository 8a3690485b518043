"""Radio-on time against a hand calculation, on a schedule made for it."""

import pytest

from tests.support import emulate, events, line

FIXED = """
from node_agent.schedulers import Cell, Scheduler

class Fixed(Scheduler):
    name = "fixed"

    def start(self):
        root = self.node.is_root
        self.node.schedule.add_slotframe(0, 5)
        self.node.schedule.add(Cell(0, 0, 0, "broadcast", tx=True, rx=True, shared=True))
        self.node.schedule.add(Cell(0, 2, 1, tx=not root, rx=root, neighbor=2 if root else 1))

    def advertises(self):
        return self.node.now < 140e6
"""
WINDOW_US, SLOTFRAMES, GUARD_US, ACK_WAIT_US = 7_500_000, 100, 2200, 800
# MAC header, IPHC, the RPL option, UDP and the FCS; an Enhanced ACK with its time correction.
HEADERS, ACK = 21 + 2 + 8 + 4 + 2, 13 + 4 + 2


def air_us(size):
    return 32 * (6 + size)


@pytest.mark.parametrize(("packets", "payload"), [(0, 20), (10, 20), (25, 60)])
def test_duty_cycle_equals_the_hand_calculation(tmp_path, packets, payload):
    (plugin := tmp_path / "fixed.py").write_text(FIXED)
    scenario = {
        "warmup_s": 150,
        "duration_s": WINDOW_US / 1e6,
        "topology": line(2),
        "tsch": {"keepalive_s": 100},
        "scheduler": {"name": "fixed"},
        "traffic": {"rate_ppm": packets * 12, "payload_bytes": payload},
        "event": [{"at_s": 155, "action": "rate", "rate_ppm": 0}],
    }
    summary = emulate(scenario, out=tmp_path / "run", plugins=[plugin])
    sent = [e["kind"] for e in events(tmp_path / "run", "tx") if 150 < e["t"] <= 157.5]
    assert sent == ["data"] * packets
    exchange_us = air_us(HEADERS + payload) + air_us(ACK)
    # A frame begins halfway through the guard time, and an ACK halfway through the wait for it.
    root_us = (2 * SLOTFRAMES - packets) * GUARD_US + packets * (GUARD_US / 2 + exchange_us)
    child_us = SLOTFRAMES * GUARD_US + packets * (ACK_WAIT_US / 2 + exchange_us)
    expected = [100 * time_us / WINDOW_US for time_us in (root_us, child_us)]
    measured = [node["duty_cycle_pct"] for node in summary["per_node"]]
    assert measured == pytest.approx(expected, abs=1e-6)
    assert summary["duty_cycle_pct"] == measured[1]
