"""The results of runs with the mote of `mote.c`, against the lines that it prints."""

import csv

import pytest
import tomli_w

from orchestrator import InputError, load_scenario
from orchestrator.terminal import show_run
from tests.end_to_end.star import STAR, STORMY, play, printed
from tests.invariants import assert_one_fate
from tests.node_agent.firmware.motes import build
from tests.support import events, gt_tsch

PATTERN = {"firmware.packet_line": r"^made (\d+)"}


def test_the_summary_counts_what_the_motes_print(tmp_path):
    summary = play(tmp_path, PATTERN | {"warmup_s": 0, "duration_s": 40, "radio.prr": 0.7})
    delays_ms = []
    for row in summary["per_node"][1:]:
        made = {text.split()[1]: ms for ms, text in printed(tmp_path, row["id"], "made")}
        got = {}
        for ms, text in printed(tmp_path, 1, "got"):
            if text.endswith(f"from {row['id']}"):
                got.setdefault(text.split()[1], ms)
        assert (row["generated"], row["delivered"]) == (len(made), len(got))
        assert (row["parent"], row["hops"]) == (1, 1)
        delays_ms += [ms - made[number] for number, ms in got.items()]
    assert len(delays_ms) > 40
    # The root prints during the slot at whose end a packet counts as delivered.
    assert 0 < summary["delay_ms"]["mean"] - sum(delays_ms) / len(delays_ms) < 10
    assert summary["counted"] == {"by_frame": [], "by_line": [2, 3], "left_out": 0}
    assert_one_fate(summary, tmp_path)


def test_only_packets_made_in_the_measured_time_count_and_a_reboot_reuses_no_name(tmp_path):
    summary = play(tmp_path, PATTERN | STORMY | {"drain_s": 5})
    times = [ms for node in (2, 3) for ms, _ in printed(tmp_path, node, "made")]
    assert summary["generated"] == sum(10_000 <= ms < 30_000 for ms in times)
    assert summary["counted"]["left_out"] == len(times) - summary["generated"] > 0
    assert_one_fate(summary, tmp_path)


@pytest.mark.system
def test_explain_and_the_report_read_the_stored_run(tmp_path):
    play(tmp_path, {"drain_s": 2})
    page = (tmp_path / "report.html").read_text()
    assert "Packets of nodes 2, 3 count from their first frame" in page
    gt_tsch("report", tmp_path, check=True)
    assert (tmp_path / "report.html").read_text() == page
    text = gt_tsch("explain", tmp_path, "--node", 2, "--packet", "2:12", check=True).stdout
    assert "is 1 hop from its root: 2 -> 1" in text
    assert "Packet 2:12 reached node 1" in text
    assert "inferred from the air" in text


@pytest.mark.system
def test_a_sweep_has_the_numbers_of_the_run(tmp_path):
    (tmp_path / "star.toml").write_text(tomli_w.dumps(STAR))
    options = f"--firmware=mote={build()}", "--seeds=1", "--jobs=1", "--out", tmp_path / "out"
    gt_tsch("sweep", tmp_path / "star.toml", "--vary=radio.prr=0.7,1", *options, check=True)
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8-sig") as table:
        row = next(csv.DictReader(table))
    summary = play(None, {"radio.prr": 0.7})
    assert float(row["throughput_ppm"]) == summary["throughput_ppm"] > 60
    assert float(row["delay_ms"]) == summary["delay_ms"]["mean"]


def test_the_fixture_s_log_has_the_packets(tsch_network):
    net = tsch_network(STAR, firmware={"mote": build()})
    net.run_until(lambda: net.events("serial", node=1, text="got 3 from 2"))
    assert net.events("packet_delivered", node=1, packet="2:3")
    assert net.events("parent_changed", node=2, parent=1)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("made (", r"is no regular expression: missing \), unterminated subpattern at position 5"),
        ("a{99999999999}", "is no regular expression"),
        ("(made)?", "matches every line"),
        (r"(made) (\d+)", "may have one group"),
    ],
)
def test_a_bad_pattern_is_refused(pattern, words):
    with pytest.raises(InputError, match=f"firmware.packet_line {words}"):
        load_scenario(STAR, {"firmware.packet_line": pattern}, firmware={"mote": build()})


def shown(capsys, folder, summary):
    show_run(load_scenario(STAR, firmware={"mote": build()}), summary, folder)
    return capsys.readouterr().out


def test_figures_that_count_from_the_first_frame_say_so_where_they_stand(tmp_path, capsys):
    lines = shown(capsys, tmp_path, play(tmp_path)).splitlines()
    assert lines[2].endswith("%, of the packets that reached the air")
    assert lines[3].endswith("ms, without the wait for the first frame")
    assert "ms, without the wait" in (tmp_path / "report.html").read_text()
    assert "first frame" not in shown(capsys, tmp_path, play(tmp_path / "by-line", PATTERN))


def test_a_line_without_the_number_is_a_packet_that_was_never_sent(tmp_path):
    """As with the manual's pattern for `rpl-udp`. Here each mote prints such a line as it boots."""
    pattern = {"firmware.packet_line": r"made (\d+)|drew", "warmup_s": 0, "drain_s": 30}
    summary = play(tmp_path, pattern)
    assert summary["generated"] - summary["delivered"] == 2 == sum(summary["dropped"].values())


@pytest.mark.parametrize(
    ("macros", "words"),
    [
        # Security is on, at level 5 with key index 1; or the payload is no 6LoWPAN.
        ({"ALTER": "frame[0] |= 8, frame[21] = 0x6d, frame[22] = 1"}, "its frames are secured"),
        ({"ALTER": "frame[21] = 0"}, "it sends no RPL message"),
        ({"ALTER": "frame[21] = 0", "NO_IPV6": 1, "CSMA": 1}, "it sends no RPL message"),
    ],
)
def test_joining_that_frames_cannot_show_is_unknown(tmp_path, capsys, macros, words):
    summary = play(tmp_path, **macros)
    assert printed(tmp_path, 2, "acked")
    assert [row["stuck"] and row["stuck"]["step"] for row in summary["per_node"]] == [
        *(None, "unknown", "unknown")
    ]
    text = shown(capsys, tmp_path, summary)
    assert "1 of 3 nodes joined, 2 unknown" in text
    assert f"Whether node 2 is joined is unknown: {words}" in text


def test_an_ack_that_the_firmware_rejects_shows_by_the_frame_s_repetition(tmp_path, capsys):
    summary = play(tmp_path, IGNORED_ACKS=3)
    acked = [e["frame"] for e in events(tmp_path, "tx") if e.get("outcome") == "acked"]
    ignored = events(tmp_path, "ack_ignored")
    assert sorted(event["node"] for event in ignored) == [2, 2, 2, 3, 3, 3]
    assert {event["frame"] for event in ignored} < set(acked)
    assert "6 frames that count as acked were sent again" in shown(capsys, tmp_path, summary)
    assert "acks_ignored" not in play(None)
