import pytest

from orchestrator import load_scenario
from orchestrator.results import Results
from tests.support import line


def summarise(*steps, **scenario):
    results = Results(load_scenario({"topology": line(3), **scenario}))
    results.add(
        {"t": float(t), "node": node, "event": event, "packet": "3:0", **fields}
        for t, (node, event, fields) in enumerate(steps)
    )
    return results.summary()


MADE = (3, "packet_generated", {"born": 0.0})
TAKEN = (2, "packet_received", {})
GIVEN_UP = (3, "packet_dropped", {"reason": "retries"})
ARRIVED = [(1, "packet_received", {}), (1, "packet_delivered", {})]


def fates(summary):
    return summary["delivered"], summary["in_flight"], summary["dropped"]


def test_a_packet_dropped_after_a_lost_ack_is_still_delivered_once():
    summary = summarise(MADE, TAKEN, GIVEN_UP, *ARRIVED, *ARRIVED, (2, "packet_sent", {}))
    assert fates(summary) == (1, 0, {})
    assert summary["delay_ms"]["mean"] == 4000


def test_a_packet_is_lost_with_its_last_copy():
    assert fates(summarise(MADE, TAKEN, GIVEN_UP)) == (0, 1, {})
    killed = (2, "scenario_event", {"action": "kill"})
    assert fates(summarise(MADE, TAKEN, GIVEN_UP, killed)) == (0, 0, {"node_killed": 1})


def test_energy_follows_the_current_table():
    radio = (2, "radio_time", {"tx_us": 1_000_000, "rx_us": 4_000_000})
    table = {"rx_ma": 10, "tx_ma": 20, "sleep_ma": 0.2, "battery_mah": 790}
    node = summarise(radio, duration_s=100, energy=table)["per_node"][1]
    assert node["duty_cycle_pct"] == 5
    assert node["charge_mc"] == pytest.approx(1 * 20 + 4 * 10 + 95 * 0.2)
    assert node["mean_current_ma"] == pytest.approx(0.79)
    assert node["battery_days"] == pytest.approx(1000 / 24)


def test_a_dead_roots_reboot_is_timed_until_its_orphans_deliver():
    def joins(node, parent):
        return node, "parent_changed", {"parent": parent, "rank": 256, "root": parent and 1}

    def event(action):
        return 1, "scenario_event", {"action": action}

    steps = [joins(3, 1), event("kill"), joins(3, None), event("reboot"), joins(3, 1)]
    kill, reboot = summarise(*steps, (3, "packet_generated", {"born": 5}), *ARRIVED)["faults"]
    assert kill["affected"] == reboot["affected"] == [3]
    assert (kill["recovery_s"], reboot["recovery_s"]) == (7 - 1, 7 - 3)
