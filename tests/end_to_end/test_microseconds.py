"""Whole runs under microsecond timing, with the CSMA variant of the tests' own mote."""

import re
from itertools import pairwise

import pytest

from orchestrator import InputError, RunError, Simulation, load_scenario, run
from orchestrator.launch import inline
from tests.end_to_end import star
from tests.end_to_end.star import printed
from tests.node_agent.firmware.motes import ENDLESS_LOOP, SEGFAULT, build
from tests.support import digests, events, gt_tsch, placed, tshark

STAR = {
    "warmup_s": 2,
    "duration_s": 18,
    "drain_s": 1,
    "topology": placed((0, 0), (40, 0), (0, 20)),
    "firmware": {"roots": "mote", "nodes": "mote", "packet_line": r"made (\d+)"},
}
# Motes that boot together make their packets together.
TOGETHER = {"firmware.startup_s": 0}
STORMY = TOGETHER | {
    "radio.prr": 0.9,
    "radio.edge_ratio": 0.7,
    "event": [
        {"at_s": 5, "action": "kill", "node": 2},
        {"at_s": 8, "action": "reboot", "node": 2},
        {"at_s": 12, "action": "move", "node": 3, "x": -40, "y": 0},
    ],
}
DATA_US, ACK_US = 31 * 32, 3 * 32  # bytes without the FCS, at 250 kbit/s


def scenario(overrides=None, **macros):
    return load_scenario(STAR, overrides, firmware={"mote": build(CSMA=1, **macros)})


def play(out, overrides=None, transport="inline", **macros):
    return run(scenario(overrides, **macros), out, transport=transport)


def everything(folder):
    return *digests(folder), (folder / "serial.log").read_bytes()


def outcomes(folder):
    return {event["outcome"] for event in events(folder, "tx")}


def test_the_summary_counts_what_the_motes_print(tmp_path):
    summary = play(tmp_path, TOGETHER | {"radio.edge_ratio": 0.7})
    made = {
        f"got {text.split()[1]} from {node}"
        for node in (2, 3)
        for ms, text in printed(tmp_path, node, "made")
        if 2000 <= ms < 20_000
    }
    got = made & {text for _, text in printed(tmp_path, 1, "got")}
    assert (summary["generated"], summary["delivered"]) == (len(made), len(got)) == (36, 36)
    assert {"acked", "link_loss", "ack_lost"} <= outcomes(tmp_path)
    assert not any(row["cells"] for row in summary["per_node"])
    assert not events(tmp_path, "synchronised")
    assert not any("asn" in event for event in events(tmp_path))


def test_one_seed_gives_the_same_bytes_on_both_transports_and_with_no_tick_spared(
    tmp_path, monkeypatch
):
    for transport in "inline", "zmq":
        play(tmp_path / transport, STORMY, transport)
    play(tmp_path / "other", STORMY | {"seed": 2})
    setup = inline.broker_setup
    monkeypatch.setattr(inline, "broker_setup", lambda each: setup(each) | {"shortcuts": False})
    play(tmp_path / "every-tick", STORMY)
    first = everything(tmp_path / "inline")
    assert first == everything(tmp_path / "zmq") == everything(tmp_path / "every-tick")
    assert first[0] != digests(tmp_path / "other")[0]


def test_motes_boot_at_the_times_that_java_draws(tmp_path):
    """`new Random(42)` gives 431,130, 392,763 and 211,248 for `nextInt(1000000)`."""
    play(tmp_path, {"seed": 42})
    # The mote prints at its second tick, 1 ms after its first.
    assert [printed(tmp_path, node, "node")[0][0] for node in (1, 2, 3)] == [432, 393, 212]


def test_the_signal_falls_linearly_from_10_to_95_db_below_a_milliwatt(tmp_path):
    play(tmp_path)
    lines = [text for _, text in printed(tmp_path, 1)[1:]]
    heard = {(got[-1], strength) for strength, got in zip(lines[::2], lines[1::2], strict=True)}
    assert heard == {("2", "-78 dBm"), ("3", "-44 dBm")}


def test_motes_that_hear_each_other_defer_and_hidden_ones_collide(tmp_path):
    play(near := tmp_path / "near", TOGETHER)
    assert printed(near, 2, "busy") or printed(near, 3, "busy")
    play(hidden := tmp_path / "hidden", TOGETHER | {"topology": placed((0, 0), (40, 0), (-40, 0))})
    collisions = [event for event in events(hidden, "tx") if event["outcome"] == "collision"]
    assert collisions
    assert all(event["with"] == [5 - event["node"]] for event in collisions)


def test_a_frame_whose_ack_finds_the_channel_busy_has_arrived(tmp_path):
    """The root acknowledges 1 ms after a frame, unless it senses another by then."""
    crowd = placed((0, 0), *((x, y) for x in (-10, 10, 20) for y in (-10, 10)))
    play(tmp_path, TOGETHER | {"topology": crowd})
    unanswered = {e["t"] for e in events(tmp_path, "tx") if e["outcome"] == "no_ack"}
    assert unanswered & {event["t"] for event in events(tmp_path, "packet_delivered")}


def test_a_radio_that_is_never_off_has_a_full_duty_cycle(tmp_path):
    summary = play(tmp_path)
    assert summary["duty_cycle_pct"] == 100
    (time,) = (event for event in events(tmp_path, "radio_time") if event["node"] == 2)
    assert time["tx_us"] == pytest.approx(18 * DATA_US, abs=18)


@pytest.mark.wire
def test_tshark_reads_each_frame_and_its_ack_1_ms_later(tmp_path):
    summary = play(tmp_path)
    rows = tshark(tmp_path / "capture.pcap", "frame.time_epoch", "wpan.frame_type", "wpan.fcs_ok")
    assert len(rows) == summary["frames"]["total"]
    assert {(int(kind, 0), ok) for _, kind, ok in rows} <= {
        (kind, ok) for kind in (1, 2) for ok in ("1", "True")
    }
    gaps = [float(b[0]) - float(a[0]) for a, b in pairwise(rows) if int(b[1], 0) == 2]
    assert gaps == pytest.approx([(DATA_US + 1000) / 1e6] * summary["frames"]["ack"], abs=1.5e-6)


def test_tsch_firmware_runs_under_this_timing_too(tmp_path):
    summary = star.play(tmp_path, {"timing": "microseconds"})
    assert summary["joined"] == 3
    assert summary["delivered"] >= summary["generated"] - 4 > 30
    assert 0 < summary["duty_cycle_pct"] < 10


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"firmware.nodes": ""}, "node 2"),
        ({"timing": "slots"}, "TSCH"),
        ({"clock.drift_ppm": 10}, "drift"),
    ],
)
def test_what_needs_slots_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        scenario(overrides)


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_a_crash_names_the_mote_and_the_time(transport):
    with pytest.raises(RunError, match=r"^node \d crashed at 3\.000 s: its firmware got SIGSEGV"):
        play(None, TOGETHER, transport, FAULT=SEGFAULT)


@pytest.mark.system
def test_an_endless_loop_is_a_hang():
    with pytest.raises(RunError, match=r"^node \d hangs at 3\.000 s"):
        play(None, TOGETHER, FAULT=ENDLESS_LOOP)


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_a_run_that_is_steered_line_by_line_repeats_from_its_folder(tmp_path, transport):
    with Simulation(scenario(TOGETHER), tmp_path / "steered", transport) as sim:
        while (line := sim.next_line())["text"] != "made 2":
            pass
        assert sim.now == line["t"] == 3
        sim.write(line["node"], "one\ntwo\n")
        sim.kill(5 - line["node"])
        sim.add(9, "mote", 10, 10)
        assert sim.read(1, "simMoteID") == (1).to_bytes(4, "little")
        sim.run(2)
        sim.press(9)
        assert sim.next_line(until_s=sim.now) is None
        sim.run(1)
        summary = sim.stop()
    typed = [text for _, text in printed(tmp_path / "steered", line["node"], "typed")]
    assert typed == ["typed 'one'", "typed 'two'"]
    button = printed(tmp_path / "steered", 9, "button")
    assert button == [(5000, "button down"), (5250, "button up")]
    assert [row["id"] for row in summary["per_node"] if row["delivered"]][-1] == 9
    saved = load_scenario(tmp_path / "steered" / "scenario.toml", firmware={"mote": build(CSMA=1)})
    assert saved.end_s == 6
    assert run(saved, tmp_path / "again", transport="inline") == summary
    assert everything(tmp_path / "again") == everything(tmp_path / "steered")


def test_the_fixture_sees_frames_and_drives_a_mote(tsch_network):
    net = tsch_network(STAR, firmware={"mote": build(CSMA=1)})
    frame = net.expect(kind="data", sender=2)
    ack = net.expect(kind="ack", to=2)
    net.run(0.01)
    assert (frame.to, frame.udp.dst_port, frame.acked, ack.answers) == (1, 61616, True, frame)
    assert ack.t - frame.t == pytest.approx((DATA_US + 1000) / 1e6, abs=1.5e-6)
    net.write(3, "hello\n")
    net.run_until(lambda: net.events("serial", node=3, text="typed 'hello'"), within_s=1)
    net.kill(2)
    since = net.now
    net.run(3)
    assert {each.sender for each in net.frames(since=since)} == {1, 3}
    with pytest.raises(ValueError, match='drop needs timing = "slots"'):
        net.drop(kind="data")


@pytest.mark.system
def test_the_commands_run_sweep_and_explain_such_a_network(tmp_path):
    (file := tmp_path / "pair.toml").write_text(
        'warmup_s = 0\nduration_s = 20\ntopology = { kind = "line", count = 2 }\n'
        'firmware = { roots = "mote", nodes = "mote" }\n'
    )
    bound = f"--firmware=mote={build(CSMA=1)}"
    done = gt_tsch("run", file, bound, "--out", tmp_path / "run")
    assert "2 of 2 nodes joined" in done.stdout
    told = gt_tsch("explain", tmp_path / "run", "--node", 2)
    assert told.returncode == 0
    assert not re.search(r"\b(slots?|cells?|ASN)\b", told.stdout)
    options = "--vary", "radio.prr=0.5,1", "--seeds", 1, "--out", tmp_path / "sweep"
    swept = gt_tsch("sweep", file, bound, *options)
    assert swept.returncode == 0
    assert "set firmware.packet_line" in swept.stderr


def test_a_mote_that_asks_for_a_parent_in_vain_is_not_called_silent():
    """Its frames become DISes: IPHC with link-local addresses, and ICMPv6 type 155, code 0."""
    dis = "memcpy(frame + 21, (uint8_t[]){0x7b, 0x33, 58, 155, 0, 0x63, 0xb0, 0, 0, 0}, 10)"
    stuck = play(None, {"topology": placed((0, 0), (40, 0))}, ALTER=dis)["per_node"][1]["stuck"]
    assert stuck["step"] == "routing"
    assert stuck["why"].startswith("it sends frames, but no DAO")
