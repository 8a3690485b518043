"""Applications as plug-ins: the manual's example, and what the interface promises."""

import tomllib

import pytest

from node_agent.apps import SECOND, Application
from orchestrator import InputError, RunError, load_scenario
from tests.end_to_end.fork import FORK
from tests.invariants import assert_one_fate
from tests.manual import blocks, manual_page
from tests.support import PROJECT, digests, emulate, events, line, tshark

POLL = PROJECT / "docs" / "examples" / "poll.py"
TABLES = tomllib.loads(
    next(t for t in blocks(manual_page("flows.md"), "toml") if "application" in t)
)


@pytest.mark.wire
@pytest.mark.system
def test_the_example_polls_each_node_in_turn_and_the_run_s_folder_repeats_it(tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    summary = emulate(FORK | TABLES, out=first, plugins=[POLL])
    answered = events(first, "poll_answered", "poll_failed")
    assert [(e["peer"], e["attempts"]) for e in answered[:7]] == [(2 + n % 3, 1) for n in range(7)]
    asked = [e["born"] for e in events(first, "packet_generated") if e["node"] == 1]
    took_ms = [1000 * (e["t"] - born) for e, born in zip(answered, asked, strict=True)]
    assert summary["metrics"]["poll_ms"]["mean"] == pytest.approx(sum(took_ms) / len(took_ms))
    flow = summary["flows"]["readings"]
    assert flow["generated"] == flow["delivered"] == 2 * len(answered)
    assert_one_fate(summary, first)
    # UDP's header, the packet's number, the example's header, and in a response the reading.
    sizes = tshark(first / "capture.pcap", "udp.length", where="udp.port == 61618")
    assert {int(size) for (size,) in sizes} == {8 + 4 + 3, 8 + 4 + 3 + 40}

    plugins = [first / "scenario-plugin-1.py"]
    emulate(first / "scenario.toml", out=again, plugins=plugins, transport="zmq")
    assert digests(first) == digests(again)


def test_the_example_gives_up_on_a_dead_node_and_goes_on(tmp_path):
    changes = {"event": [{"at_s": 59, "action": "kill", "node": 3}], "rpl.mode": "non-storing"}
    emulate(FORK | TABLES, changes, tmp_path, plugins=[POLL])
    log = events(tmp_path, "poll_answered", "poll_failed")
    assert [(e["peer"], e["event"]) for e in log[:3]] == [
        *((2, "poll_answered"), (3, "poll_failed"), (4, "poll_answered"))
    ]
    assert log[1]["t"] - log[0]["t"] == pytest.approx(1 + 3 * 5, abs=4 * 0.015)


class Ticker(Application):
    name = "ticker"

    def start(self):
        self.timer = self.node.timer(self.tick)
        self.tick()

    def tick(self):
        for destination in self.node.destinations:
            self.node.send(destination, self.node.now.to_bytes(8))
        self.timer.start(3)

    def on_receive(self, sender, data):
        self.node.log("ticked", sender=sender, at=int.from_bytes(data) / SECOND)


PAIR = FORK | {"topology": line(2), "warmup_s": 0.3, "duration_s": 60}
PAIR["flow"] = [{"name": "ticks", "application": "ticker"}]


def test_timers_outlast_joining_and_end_with_the_traffic_and_a_reboot_reuses_no_name(tmp_path):
    reboot = {"at_s": 30.29, "action": "reboot", "node": 2}  # the next slot begins at 30.3
    summary = emulate(PAIR, {"event": [reboot]}, tmp_path, plugins=[Ticker])
    made = [e for e in events(tmp_path, "packet_generated") if "flow" in e]
    assert [e["born"] for e in made] == pytest.approx([0.3 + 3 * n for n in range(20)])
    assert {e["destination"] for e in made} == {1}
    assert_one_fate(summary, tmp_path)
    flow, ticked = summary["flows"]["ticks"], events(tmp_path, "ticked")
    assert flow["dropped"]["not_joined"] >= 2 and flow["delivered"] == len(ticked) > 0
    assert {(e["sender"], e["at"]) for e in ticked} <= {(2, e["born"]) for e in made}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((9,), "9 is not the id of another node"),
        ((1,), "1 is not the id of another node"),
        ((2, bytes(1221)), "up to 1220 bytes of data, not 1221"),
        ((2, "text"), "a bytes-like object is required, not 'str'"),
        ((2, 5), "a bytes-like object is required, not 'int'"),
    ],
)
def test_a_bad_packet_stops_the_run_at_the_application_s_line(arguments, words):
    class Wrong(Application):
        name = "ticker"

        def start(self):
            self.node.send(*arguments)

    with pytest.raises(RunError, match=rf"node 1 crashed .*{words}.*\n.*in start"):
        emulate(PAIR, plugins=[Wrong])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow.0.application": "pol"}, '"pol" is unknown; the nearest is poll, and an'),
        ({"application.poll.attempts": 0}, "application.poll.attempts must be from 1 to 10"),
        ({"application.poll.attempts": "3"}, "application.poll.attempts must be a whole number"),
        ({"application.poll.pause": 1}, "the nearest is application.poll.pause_s"),
        ({"application": "poll"}, "to choose one, set application in a [[flow]]"),
        ({"flow.0.rate_ppm": 6}, "flow[0].rate_ppm has no effect beside application"),
        ({"flow.0.file": "t.csv"}, "flow[0].file has no effect beside application"),
    ],
)
def test_a_fault_in_the_scenario_is_named(changes, words):
    with pytest.raises(InputError) as error:
        load_scenario(FORK | TABLES, changes, plugins=[POLL])
    assert words in str(error.value)


@pytest.mark.parametrize("changes", [{}, {"flow": []}])
def test_without_its_plug_in_a_scenario_is_refused(changes):
    with pytest.raises(InputError, match="an application of your own needs --plugin"):
        load_scenario(FORK | TABLES, changes)
