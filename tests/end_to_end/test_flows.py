"""Flows in a network: their paths, their fates, their priority, and what people are shown."""

import csv
import json
import re
import tomllib
from collections import Counter

import pytest
from typer.testing import CliRunner

import orchestrator
from channel_broker.external.events import NOTE, EventChecker
from node_agent.schedulers import Cell, Scheduler
from orchestrator import terminal
from orchestrator.cli import build
from tests.end_to_end.fork import FORK
from tests.invariants import assert_one_fate
from tests.manual import blocks, manual_page
from tests.support import digests, emulate, events, placed, tshark

FLOWS = [
    {"name": "across", "from": 3, "to": 4, "rate_ppm": 10, "deadline_ms": 150, "reply": True},
    {"name": "down", "from": "root", "to": "all", "rate_ppm": 4, "payload_bytes": 150},
    {"name": "meter", "from": [3, 4], "rate_ppm": 6, "port": 5683},
]


@pytest.fixture(scope="module", params=["storing", "non-storing"])
def fork(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("flows")
    return request.param, out, emulate(FORK, {"flow": FLOWS, "rpl.mode": request.param}, out)


def explain(*arguments):
    result = CliRunner().invoke(build(), ["explain", *map(str, arguments)], catch_exceptions=False)
    return " ".join(result.output.split())


def test_each_source_sends_at_the_rate_to_each_destination(fork):
    _, out, summary = fork
    made = Counter(
        (e["flow"], e["node"], e["destination"])
        for e in events(out, "packet_generated")
        if "flow" in e
    )
    assert made == {
        **{("across", 3, 4): 5, ("across.reply", 4, 3): 5},
        **{("down", 1, node): 2 for node in (2, 3, 4)},
        **{("meter", node, 1): 3 for node in (3, 4)},
    }
    counts = {name: (f["generated"], f["delivered"]) for name, f in summary["flows"].items()}
    assert counts == {"across": (5, 5), "down": (6, 6), "meter": (6, 6)}
    assert (summary["generated"], summary["downward"]) == (3 * 2, None)
    assert_one_fate(summary, out)


def test_a_packet_turns_at_the_common_parent_or_at_the_root(fork):
    mode, out, _ = fork
    path = [e["node"] for e in events(out, "packet_received") if e["packet"] == "3:across:0"]
    assert path == ([2, 4] if mode == "storing" else [2, 1, 2, 4])


@pytest.mark.wire
def test_wireshark_sees_each_flow_on_its_port(fork):
    _, out, _ = fork
    fields = "udp.srcport", "udp.dstport", "udp.length", "udp.checksum.status"
    assert {tuple(map(int, row)) for row in tshark(out / "capture.pcap", *fields, where="udp")} == {
        *((61617, port, 8 + 20, 1) for port in (61616, 61618, 5683)),
        (61618, 61617, 8 + 20, 1),
        (61617, 61619, 8 + 150, 1),
    }


def test_the_deadline_and_the_round_trip_count_from_the_making_of_a_packet(fork):
    _, out, summary = fork
    born = {e["packet"]: e.get("born") for e in events(out, "packet_generated")}
    arrived = {e["packet"]: e["t"] for e in events(out, "packet_delivered")}
    there, back = (
        [1000 * (arrived[f"3:across:{n}{r}"] - born[f"3:across:{n}"]) for n in range(5)]
        for r in ("", "r")
    )
    flow = summary["flows"]["across"]
    assert flow["on_time"] == sum(delay <= 150 for delay in there) / 5 < 1
    assert flow["delay_ms"]["max"] == pytest.approx(max(there))
    assert flow["reply"]["rtt_ms"]["mean"] == pytest.approx(sum(back) / 5)
    assert summary["flows"]["down"]["on_time"] is None

    late = f"3:across:{there.index(max(there))}"
    assert f"--packet {late}" in explain(out)
    story = explain(out, "--packet", late)
    assert f"reached node 4 after {max(there):,.0f} ms, and missed its deadline of 150 ms" in story
    assert "node 3 made it for node 4" in story
    assert "deadline" not in (story := explain(out, "--packet", late + "r"))
    assert "reached node 3" in story


def test_the_exported_packets_add_up_to_each_flow(fork):
    _, out, summary = fork
    table = CliRunner().invoke(build(), ["export", str(out), "--table", "packets"]).output
    rows = list(csv.DictReader(table.splitlines()))
    counts = Counter(row["flow"] for row in rows if row["fate"] == "delivered")
    assert counts == {"traffic": 6, "across": 5, "across.reply": 5, "down": 6, "meter": 6}
    delays = [float(row["delay_ms"]) for row in rows if row["flow"] == "down"]
    assert sum(delays) / 6 == pytest.approx(summary["flows"]["down"]["delay_ms"]["mean"], abs=0.01)


def test_the_terminal_and_the_report_have_a_row_for_each_flow(fork, capsys):
    _, out, summary = fork
    terminal.show_run(orchestrator.load_scenario(out / "scenario.toml"), summary, out)
    rows = [line.split()[:4] for line in capsys.readouterr().out.splitlines()]
    page = (out / "report.html").read_text()
    for cells in ["down", "6", "100.00", "n/a"], ["across.reply", "5", "100.00", "n/a"]:
        assert cells in rows
        assert "".join(f"<td>{cell}</td>" for cell in cells) in page


def test_every_packet_has_one_fate_through_losses_and_reboots(tmp_path):
    flows = [{"name": "mesh", "to": "all", "rate_ppm": 40, "pattern": "poisson", "reply": True}]
    faults = [
        {"at_s": 70, "action": "reboot", "node": 3},
        {"at_s": 80, "action": "kill", "node": 4},
    ]
    changes = {"flow": flows, "event": faults, "radio.prr": 0.8, "drain_s": 0}
    summary = emulate(FORK, changes, tmp_path)
    assert_one_fate(summary, tmp_path)
    mesh = summary["flows"]["mesh"]
    assert mesh["delivered"] and mesh["in_flight"]
    assert {"not_joined", "queue_full"} <= set(mesh["dropped"])

    findings = explain(tmp_path)
    lost = [mesh["dropped"], mesh["reply"]["dropped"], summary["dropped"]]
    charged = re.findall(r"\): (\d+) packets? lost", findings)
    assert sum(map(int, charged)) == sum(sum(each.values()) for each in lost)
    example = re.search(r"--packet (\d+:mesh:\S+)", findings)[1]
    assert f"Packet {example} was lost at node" in explain(tmp_path, "--packet", example)
    for name, words in ("3:mash:0", "no flow mash; it has mesh"), ("1:mesh:0", "node 1 made 0"):
        with pytest.raises(orchestrator.InputError, match=words):
            explain(tmp_path, "--packet", name)


@pytest.mark.wire
@pytest.mark.system
def test_a_file_gives_each_packet_and_the_run_s_folder_repeats_it(tmp_path):
    times, first, again = (tmp_path / name for name in ("times.csv", "first", "again"))
    times.write_text("time_s,from,to,payload_bytes\n7.25,4,3,\n0.5,,,60\n7.25,1,4,8\n")
    emulate(FORK, {"flow": [{"name": "log", "from": 3, "file": str(times)}]}, first)
    made = [e for e in events(first, "packet_generated") if "flow" in e]
    assert sorted((e["born"], e["node"], e["destination"]) for e in made) == [
        *((60.5, 3, 1), (67.25, 1, 4), (67.25, 4, 3))
    ]
    sizes = tshark(first / "capture.pcap", "udp.length", where="udp.dstport == 61618")
    assert {int(size) - 8 for (size,) in sizes} == {60, 20, 8}
    times.unlink()
    emulate(first / "scenario.toml", out=again, transport="zmq")
    assert digests(first) == digests(again)


def test_with_two_dodags_each_node_has_its_own_root_and_none_reaches_the_other():
    flows = [
        {"name": "up"},
        {"name": "down", "from": "root", "to": "all"},
        {"name": "across", "from": 2, "to": 4},
    ]
    apart = {"topology": placed((0, 0), (40, 0), (500, 0), (540, 0)), "flow": flows}
    summary = emulate(FORK | apart | {"node": [{"id": 3, "root": True}]})
    assert [(each["delivered"], each["dropped"]) for each in summary["flows"].values()] == [
        *((2 * 15, {}), (2 * 15, {}), (0, {"no_route": 15}))
    ]


def test_an_external_node_may_log_that_it_forwards_a_flow_s_packet_and_no_more():
    name = "3:alarm:7"
    kinds = "packet_received", "packet_sent", "packet_delivered", "packet_generated"
    log = [{"event": kind, "packet": name, "sender": 3, "to": 4} for kind in kinds]
    accepted = EventChecker(1, root=True).check(log, 5.0, arrived=name)
    assert [event["event"] for event in accepted] == [*kinds[:2], NOTE, NOTE]


class OneCellEach(Scheduler):
    """Each node may send one unicast in 11 slots."""

    name = "one-cell-each"

    def start(self):
        schedule = self.node.schedule
        schedule.add_slotframe(0, 11)
        self.shared = Cell(0, 0, 0, "broadcast", tx=True, rx=True, shared=True)
        self.own = Cell(0, self.node.id, 0, tx=True)
        others = [Cell(0, node, 0, rx=True) for node in (1, 2, 3, 4) if node != self.node.id]
        schedule.replace(0, [self.shared, self.own, *others])

    def tx_cells(self, frame):
        return [self.own if frame.kind == "data" else self.shared]


@pytest.mark.parametrize("way", ["up", "down"])
def test_priority_keeps_a_flow_on_time_at_a_node_that_is_overloaded(way):
    hook = {}
    exec(blocks(manual_page("flows.md"), "python")[0], hook)
    members = {"name": "urgent", "queue_priority": hook["queue_priority"]}
    urgent = type("Urgent", (OneCellEach,), members)
    # Node 2 is offered 900 packets a minute, and sends 364. An alarm needs two cells, 165 ms apart.
    alarm = {"name": "alarm", "from": 4, "rate_ppm": 30, "deadline_ms": 2 * 165}
    down = alarm | {"from": 2, "to": 3}  # its queue is the shorter, for the same cell
    alarms = [alarm] if way == "up" else [down]
    changes = {"flow": alarms, "traffic.rate_ppm": 300, "duration_s": 20}
    plain, first = (
        emulate(FORK, changes | {"scheduler.name": each.name}, plugins=[each])
        for each in (OneCellEach, urgent)
    )
    assert plain["flows"]["alarm"]["pdr"] < 0.9 and plain["flows"]["alarm"]["on_time"] < 0.2
    assert first["flows"]["alarm"]["on_time"] == 1
    assert set(first["dropped"]) == {"queue_full"}


def test_a_priority_that_is_no_small_whole_number_stops_the_run():
    wrong = type("Wrong", (OneCellEach,), {"name": "wrong", "queue_priority": lambda *_: None})
    with pytest.raises(orchestrator.RunError, match="from 0 to 255, not None"):
        emulate(FORK, {"scheduler.name": "wrong"}, plugins=[wrong])


@pytest.mark.system
def test_the_manual_s_example_delivers_and_its_keys_are_described(tmp_path):
    page = manual_page("flows.md")
    flows = emulate(tomllib.loads(blocks(page, "toml")[0]), out=tmp_path)["flows"]
    assert [(each["generated"], each["pdr"]) for each in flows.values()] == [(24, 1), (12, 1)]
    assert all(f"`{key}`" in page.read_text() for key in flows["command"])
    assert json.loads((tmp_path / "summary.json").read_text())["flows"] == flows
