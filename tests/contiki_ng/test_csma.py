"""Under microsecond timing, `rpl-udp` over CSMA gives Cooja's very counts."""

import functools
import re
from collections import Counter

import pytest

from orchestrator import load_scenario, run
from tests.contiki_ng.libraries import library
from tests.support import REFERENCE, events, gt_tsch, reference, tshark

pytestmark = pytest.mark.firmware

ROWS = reference("csma/csma-cooja.csv")
FIRST_OF_EACH = {row["setting"]: row for row in reversed(ROWS)}.values()
RUNS = [(row, "inline") for row in ROWS]
RUNS += [(row, "zmq") for row in FIRST_OF_EACH if row["interval_ms"] == "10000"]
LINES = {
    "sent": "Sending request",
    "not_reachable": "Not reachable yet",
    "received": "Received request",
    "replies": "Received response",
}


def play(row, folder, transport):
    variant = f"csma{row['interval_ms']}".removesuffix("10000")
    names = {f"udp-{role}": f"{variant}-{role}" for role in ("server", "client")}
    firmware = {name: library("5.0", file) for name, file in names.items()}
    options = [f"--firmware={name}={file}" for name, file in firmware.items()]
    imported = folder / "imported.toml"
    simulation = REFERENCE / "csma" / f"{row['setting']}.csc"
    gt_tsch("import", simulation, *options, "--out", imported, check=True)
    settings = {"seed": int(row["seed"]), "warmup_s": 300, "duration_s": 600, "drain_s": 30}
    settings["firmware.packet_line"] = r"Sending request (\d+)|Not reachable yet"
    scenario = load_scenario(imported, settings, firmware=firmware)
    return run(scenario, folder / "run", transport=transport)


@pytest.mark.parametrize(
    ("row", "transport"), RUNS, ids=[f"{row['setting']}-{row['seed']}-{way}" for row, way in RUNS]
)
def test_the_counts_are_cooja_s_and_the_summary_counts_as_the_motes_do(tmp_path, row, transport):
    summary, counts = play(row, tmp_path, transport), Counter()
    made, got = set(), set()
    for line in events(tmp_path / "run", "serial"):
        text, counted = line["text"], 300 <= line["t"] < 900
        counts.update(key for key, words in LINES.items() if counted and words in text)
        if counted and (match := re.search(r"Sending request (\d+)", text)):
            made.add((line["node"], match[1]))
        elif match := re.search(r"Received request 'hello (\d+)' from .*:(\w+)$", text):
            packet = int(match[2], 16), match[1]
            counts["received_distinct"] += counted and packet not in got
            got.add(packet)
    counts.update(frames=summary["frames"]["total"], acks=summary["frames"]["ack"])
    keys = *LINES, "received_distinct", "frames", "acks"
    assert {key: counts[key] for key in keys} == {key: int(row[key]) for key in keys}
    assert summary["generated"] == counts["sent"] + counts["not_reachable"]
    assert summary["delivered"] == len(made & got)


def test_tshark_faults_no_frame(tmp_path):
    summary = play(next(row for row in ROWS if row["setting"] == "b-grid25"), tmp_path, "inline")
    frames = functools.partial(tshark, tmp_path / "run" / "capture.pcap", "frame.number")
    assert len(frames(where="wpan.fcs_ok == 1")) == summary["frames"]["total"]
    assert not frames(where='_ws.malformed or _ws.expert.severity >= "warning"')
