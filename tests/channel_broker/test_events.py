"""The declared events, and the name of a packet."""

import pytest

from channel_broker.events import PacketName, check_event, powers_off
from node_agent.base.packet_names import flow_packet


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("3:17", (3, None, 17, False)),
        ("3:17r", (3, None, 17, True)),
        ("12:meter:0", (12, "meter", 0, False)),
        ("12:r:5r", (12, "r", 5, True)),
    ],
)
def test_a_packets_name_is_parsed_and_written_back(text, parts):
    assert PacketName.parse(text) == parts
    assert str(PacketName(*parts)) == text
    assert flow_packet(*parts[:3]) == text.removesuffix("r")


def test_an_event_that_the_results_read_needs_its_fields():
    with pytest.raises(ValueError, match=r"schedule\.slotframe is missing"):
        check_event("schedule", {"slots": 7})
    with pytest.raises(ValueError, match=r"radio_time\.tx_us must be an integer"):
        check_event("radio_time", {"tx_us": "long", "rx_us": 0})
    for name in ("mine", "route_added", "gt_game", "scheduler_limit"):
        assert check_event(name, {"text": "any", "slots": 7}) is None


def test_only_a_kill_or_a_reboot_powers_a_node_off():
    actions = "kill reboot move link rate command global_repair"
    found = [a for a in actions.split() if powers_off({"event": "scenario_event", "action": a})]
    assert found == ["kill", "reboot"]
    assert not powers_off({"event": "mine", "action": "kill"})
