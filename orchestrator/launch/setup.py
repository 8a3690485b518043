"""A scenario as the broker is told it."""

from channel_broker.broker import Setup
from orchestrator.results.inference import watched
from orchestrator.scenario import Scenario


def broker_setup(scenario: Scenario) -> Setup:
    return {
        "slot_us": scenario.tsch.slot_us,
        "guard_us": scenario.tsch.guard_us,
        "end_s": scenario.end_s,
        "window_s": (scenario.warmup_s, scenario.warmup_s + scenario.duration_s),
        "nodes": [
            {
                "id": node.id,
                "eui64": node.eui64,
                "drift_ppm": node.drift_ppm,
                "external": node.external,
                "settings": scenario.node_settings(node.id),
            }
            for node in scenario.nodes
        ],
        "radio": scenario.radio_spec(),
        "timeline": scenario.timeline(),
        "log_hex": bool(watched(scenario)),
        "hold_slots": 2 if scenario.firmware else 0,  # its printed lines come up to a slot late
        "shortcuts": scenario.shortcuts,
    }
