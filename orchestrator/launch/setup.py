"""A scenario as the broker is told it."""

from channel_broker.broker import NodeSpec, Setup
from channel_broker.protocol import ACK_WITHIN_US
from orchestrator.results.inference import watched
from orchestrator.scenario import CheckedNode, Scenario


def broker_setup(scenario: Scenario) -> Setup:
    present = sorted((node for node in scenario.nodes if not node.absent), key=lambda n: n.order)
    # Under slot timing, firmware's printed lines come up to a slot late.
    hold_slots = 2 * bool(scenario.firmware) if scenario.has_slots else 2 * ACK_WITHIN_US
    return {
        "timing": scenario.timing or "slots",
        "slot_us": scenario.slot_us,
        "guard_us": scenario.tsch.guard_us,
        "end_s": scenario.end_s,
        "window_s": (scenario.warmup_s, scenario.warmup_s + scenario.duration_s),
        "nodes": [node_spec(scenario, node) for node in scenario.nodes],
        "boot_order": [node.id for node in present],
        "startup_us": round(scenario.startup_s * 1e6),
        "radio": scenario.radio_spec(),
        "timeline": scenario.timeline(),
        "log_hex": bool(watched(scenario)),
        "hold_slots": hold_slots,
        "shortcuts": scenario.shortcuts,
    }


def node_spec(scenario: Scenario, node: CheckedNode) -> NodeSpec:
    return {
        "id": node.id,
        "eui64": node.eui64,
        "drift_ppm": node.drift_ppm,
        "external": node.external,
        "energy": node.energy.spec(node.root),
        "settings": scenario.node_settings(node.id),
    }
