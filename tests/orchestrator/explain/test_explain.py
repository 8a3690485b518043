"""`gt-tsch explain` and `gt-tsch report`, as a user runs them."""

import re
import shutil

import pytest

from orchestrator.errors import InputError
from tests.orchestrator.explain.commands import call, cut, flat
from tests.orchestrator.explain.planted import PLANTED, SHORT
from tests.support import emulate, events, gt_tsch, line, tshark


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hidden")
    return folder, emulate(PLANTED["hidden"], None, folder)


@pytest.fixture
def copy(hidden, tmp_path):
    return shutil.copytree(hidden[0], tmp_path / "run")


def test_findings(hidden):
    assert "1. Hidden terminal (problem)" in call("explain", hidden[0])


def test_node(hidden):
    folder, summary = hidden
    row, text = summary["per_node"][1], flat(call("explain", folder, "--node", 2))
    assert f"It made {row['generated']} packets, and {row['delivered']} " in text
    assert f"{row['joined_s']:.1f} s: took node 1 as its parent" in text
    assert f"through this node, {row['dropped']['queue_full']} packets found a full queue" in text
    assert "data, Tx to node 1: slotframe 1 (17 slots), channel offset 3, slot 1" in text


def test_packets_in_a_killed_nodes_queue_count_as_its_losses(tmp_path):
    kill = {"at_s": 410, "action": "kill", "node": 3}
    row = emulate({**PLANTED["queue"], "event": [kill]}, None, tmp_path)["per_node"][2]
    text = flat(call("explain", tmp_path, "--node", 3))
    total, told = re.search(r"It lost (\d+)\. At node 3, (.*?)\.", text).groups()
    assert f"{row['dropped']['node_killed']} were queued when the node was switched off" in told
    lost = row["generated"] - row["delivered"]
    assert sum(map(int, re.findall(r"\d+", told))) == int(total) == lost


def test_stuck_node(tmp_path):
    emulate(PLANTED["range"], None, tmp_path)
    text = call("explain", tmp_path, "--node", 4)
    assert "not joined (scanning): it is out of every other node's range" in text


def collided(folder):
    return next(
        event
        for event in events(folder, "tx")
        if event.get("outcome") == "collision" and event.get("packet", "").startswith("2:")
    )


def test_packet_names_each_attempt_and_its_rival(hidden):
    event = collided(hidden[0])
    text = call("explain", hidden[0], "--packet", event["packet"])
    assert re.search(f"frame {event['frame']} to node 1 .*failed: a collision with node 3", text)
    attempts = [e for e in events(hidden[0], "tx") if e.get("packet") == event["packet"]]
    assert re.findall(r"sent frame (\d+)", text) == [str(e["frame"]) for e in attempts]


def test_waits_add_up_to_the_delay_when_no_attempt_fails(tmp_path):
    emulate({**SHORT, "topology": line(3), "traffic": {"reply": True}}, None, tmp_path)
    text = call("explain", tmp_path, "--packet", "3:20")
    waits = [int(wait) for wait in re.findall(r"waited (\d+) ms", text)]
    assert "failed" not in text
    assert len(waits) == 2
    assert int(re.search(r"reached node 1 after (\d+) ms", text)[1]) == pytest.approx(
        sum(waits), abs=1
    )
    assert "Packet 3:20r reached node 3" in call("explain", tmp_path, "--packet", "3:20r")


def test_lost_packet(hidden):
    drop = next(e for e in events(hidden[0], "packet_dropped") if e["reason"] == "queue_full")
    text = call("explain", hidden[0], "--packet", drop["packet"])
    assert f"was lost at node {drop['node']}: it found a full queue" in text


@pytest.mark.wire
def test_frame_numbers_are_wiresharks(hidden):
    packet = collided(hidden[0])["packet"]
    text, capture = call("explain", hidden[0], "--packet", packet), hidden[0] / "capture.pcap"
    number = int(packet.partition(":")[2]).to_bytes(4).hex(":")
    carrying = tshark(
        capture, "frame.number", where=f"ipv6.src == fd00::2 && data.data[0:4] == {number}"
    )
    assert re.findall(r"sent frame (\d+)", text) == [row[0] for row in carrying]
    shown = tshark(
        capture, "wpan.frame_type", where=text.partition("Wireshark filter: ")[2].strip()
    )
    assert len(shown) - len(carrying) == shown.count(["0x0002"]) == text.count("acknowledged")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--node", 9], "no node 9"),
        (["--packet", "9:0"], "no node 9"),
        (["--packet", "2:9999"], "no packet 2:9999"),
        (["--packet", "two"], "ORIGIN:SEQ"),
    ],
)
def test_unknown_node_or_packet(hidden, arguments, words):
    with pytest.raises(InputError, match=words):
        call("explain", hidden[0], *arguments)


def test_report_writes_the_page_that_the_run_wrote(hidden, copy):
    (copy / "report.html").unlink()
    assert call("report", copy).strip() == str(copy / "report.html")
    assert (copy / "report.html").read_bytes() == (hidden[0] / "report.html").read_bytes()


@pytest.mark.parametrize("at_s", [-1, 5, 430, 470])
def test_interrupted_run(copy, at_s):
    cut(copy, at_s)
    text = call("explain", copy)
    assert text.startswith("This run is partial")
    assert ("1. Hidden terminal" if at_s > 400 else "1. Healthy so far") in text
    assert "Out of range" not in text
    assert call("explain", copy, "--node", 2).startswith("This run is partial")
    call("report", copy)
    assert "This run is partial" in (copy / "report.html").read_text()


def test_rates_of_an_interrupted_run_are_over_the_time_that_it_ran(copy):
    arrivals = {e["packet"] for e in events(copy, "packet_delivered") if e["t"] <= 430}
    last_s = max(event["t"] for event in events(copy) if event["t"] <= 430)
    cut(copy, 430)
    call("report", copy)
    rate = len(arrivals) * 60 / (last_s - 400)
    assert f"Throughput</span><b>{rate:.1f}</b>" in (copy / "report.html").read_text()


@pytest.mark.system
@pytest.mark.parametrize("command", ["explain", "report"])
def test_a_folder_that_is_no_run(command, tmp_path):
    result = gt_tsch(command, tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == f"error: {tmp_path} is not a run's folder: it has no scenario.toml\n"
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="there is no"):
        call(command, tmp_path / "absent")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (b"\xff{\n", "line 1: not an event"),
        (b"[1]\n", "line 1: not an event"),
        (b'{"t":0,"node":1,"event":"schedule"}\n', "missing or wrong field"),
        (b'{"t":0,"node":77,"event":"tx","kind":"eb"}\n', "does not fit scenario.toml"),
    ],
)
def test_a_damaged_log_loses_no_page(copy, damage, words):
    log, page = copy / "events.jsonl", (copy / "report.html").read_bytes()
    log.write_bytes(damage + log.read_bytes())
    for command in ("explain", "report"):
        with pytest.raises(InputError, match=words):
            call(command, copy)
    assert (copy / "report.html").read_bytes() == page


def test_markup_stays_text_in_the_terminal(tmp_path):
    folder = tmp_path / "[red]a\x1b[31m $(b)"
    emulate({**PLANTED["range"], "name": "[bold]<b>x[/bold]"}, None, folder)
    text = call("explain", folder)
    assert text.startswith("[bold]<b>x[/bold]: gt-tsch")
    assert "/[red]a\\x1b[31m $(b)' --node" in text
    assert "\x1b" not in text + call("report", folder)
