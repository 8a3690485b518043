"""A mote's serial line, its button and its variables, with the tests' own firmware."""

import pytest

from orchestrator import InputError, Simulation, load_scenario, run
from tests.end_to_end.star import STAR, STORMY
from tests.node_agent.firmware.motes import build
from tests.support import digests, events, gt_tsch

TRANSPORTS = ("inline", "zmq")
INPUTS = [
    {"at_s": 3, "action": "serial", "node": 2, "text": "help\r\nping é"},
    {"at_s": 20.03, "action": "press", "node": 1},
]


def scenario(overrides=None, **macros):
    return load_scenario(STAR, overrides, firmware={"mote": build(**macros)})


def answers(log):
    lines = (event for event in log if event["event"] == "serial")
    return [
        (e["node"], pytest.approx(e["t"], abs=1e-3), e["text"])
        for e in lines
        if e["text"].startswith(("typed", "button"))
    ]


ANSWERS = [
    (2, 3, "typed 'help'"),
    (2, 3, "typed 'ping é'"),
    (1, 20.03, "button down"),
    (1, 20.28, "button up"),
]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_events_and_actions_reach_the_mote_at_their_time_and_give_the_same_run(transport, tmp_path):
    run(scenario({"event": INPUTS}), tmp_path / "fixed", transport=transport)
    assert answers(events(tmp_path / "fixed")) == ANSWERS
    with Simulation(scenario(), tmp_path / "steered", transport) as sim:
        sim.run(3)
        sim.write(2, "help\r\nping é")
        sim.run(17.03)
        sim.press(1)
        assert sim.finish()["faults"] == []
    assert digests(tmp_path / "steered") == digests(tmp_path / "fixed")


def test_a_nodes_story_has_its_inputs(tmp_path):
    run(scenario({"event": INPUTS}), tmp_path, transport="inline")
    assert "its button was pressed" in gt_tsch("explain", tmp_path, "--node", 1, check=True).stdout
    assert "on its serial line" in gt_tsch("explain", tmp_path, "--node", 2, check=True).stdout


def test_the_fixture_has_them_too(tsch_network):
    net = tsch_network(STAR, firmware={"mote": build()})
    net.run(3)
    net.write(2, "help\r\nping é")
    net.run(17.03)
    net.press(1)
    assert net.read(1, "simButtonIsDown") == b"\1"
    net.run(1)
    assert answers(net.events()) == ANSWERS and net.read(1, "simButtonIsDown") == b"\0"


def test_firmware_with_a_heap_takes_an_input_by_its_next_cell(tmp_path):
    """It cannot be rolled back, and has a cell every 70 ms."""
    run(scenario({"event": INPUTS}, WITH_HEAP=1), tmp_path, transport="inline")
    lines = [e for e in events(tmp_path, "serial") if e["text"].startswith(("typed", "button"))]
    for event, (node, at_s, text) in zip(lines, ANSWERS, strict=True):
        assert (event["node"], event["text"]) == (node, text)
        assert -0.001 < event["t"] - at_s < 0.08


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_variable_is_read_as_it_is_now_and_reading_changes_no_byte(transport, tmp_path):
    """The root wakes in every seventh slot, which it counts from a few ms after its boot."""
    run(scenario(STORMY), tmp_path / "whole", transport="inline")
    with Simulation(scenario(STORMY), tmp_path / "read", transport) as sim:
        sim.run(1)
        for slot in range(101, 2000):
            sim.run(0.01)
            assert int.from_bytes(sim.read(1, "last_slot"), "little") == (slot - 1) // 7 * 7
            sim.read(3, "simCurrentTime")
        assert sim.read(3, "linkaddr_node_addr") == b"\0\3" * 4
        sim.finish()
    assert digests(tmp_path / "read") == digests(tmp_path / "whole")


def test_what_a_node_lacks_is_refused_and_the_run_goes_on():
    mixed = {"node": [{"id": 3, "firmware": ""}]}
    with Simulation(scenario(mixed, NO_BUTTON=1), transport="inline") as sim:
        sim.kill(2)
        for action, message in [
            (lambda: sim.press(1), "no global variable simButtonIsDown"),
            (lambda: sim.read(1, "backoff"), "no global variable backoff"),
            (lambda: sim.read(2, "last_slot"), "it is dead"),
            (lambda: sim.write(2, "x"), "it is dead"),
            (lambda: sim.read(3, "last_slot"), "it runs no firmware"),
            (lambda: sim.write(3, "x"), "only firmware has a serial line"),
            (lambda: sim.press(3), "only firmware has a button"),
            (lambda: sim.write(1, ""), "text must have 1 to 2048 bytes"),
            (lambda: sim.write(1, "é" * 1025), "text must have 1 to 2048 bytes"),
        ]:
            with pytest.raises(InputError, match=message):
                action()
        assert len(sim.finish()["faults"]) == len(sim.events("scenario_event")) == 1
