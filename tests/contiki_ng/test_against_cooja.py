"""With firmware on every node, the broker stands in for Cooja."""

import json
import re
import shlex
import statistics

import pytest

from orchestrator import load_scenario, run
from tests.contiki_ng.libraries import DEFAULT_TSCH, VERSIONS, library, pair
from tests.support import digests, gt_tsch, reference, shared

pytestmark = pytest.mark.firmware

EVERYWHERE = {"firmware.roots": "root", "firmware.nodes": "node"}
# Receiver-based Orchestra without bursts falls apart from 120 packets a minute, in Cooja too.
JOINED = [("rb8", 30), ("rb8", 75)]
JOINED += [(variant, rate) for variant in ("sb8", "rb8burst") for rate in (30, 75, 120, 165)]
SEEDS = {("rb8", 30): 12}  # there the mean delay differs by over 40% from one seed to another


@pytest.mark.parametrize("timing", ["slots", "microseconds"])
@pytest.mark.parametrize(("variant", "rate"), JOINED)
def test_orchestra_gives_cooja_s_results_and_the_summary_counts_as_the_motes_do(
    tmp_path, variant, rate, timing
):
    """As means over seeds, since a seed gives other draws than in Cooja."""
    rows = [
        r
        for r in reference("orchestra-cooja.csv")
        if (r["variant"], int(r["rate_ppm"])) == (variant, rate)
    ]
    firmware, ours = pair("4.8", variant, "sink", f"source{rate}"), []
    for seed in range(1, SEEDS.get((variant, rate), 3) + 1):
        settings = {**EVERYWHERE, "seed": seed, "firmware.packet_line": r"made (\d+)"}
        settings["timing"] = timing
        folder = tmp_path / str(seed)
        summary = run(
            load_scenario("chains", settings, firmware=firmware), folder, transport="inline"
        )
        text = (folder / "serial.log").read_text()
        assert summary["generated"] == text.count("\tmade ") == int(rows[0]["offered"])
        assert summary["delivered"] == len(set(re.findall(r"\tgot \d+ from \d+", text)))
        ours.append({"pdr": summary["pdr"], "delay_ms": summary["delay_ms"]["mean"]})
    for key, margin in ("pdr", {"abs": 0.02}), ("delay_ms", {"rel": 0.1}):
        here, cooja = (statistics.mean(float(run[key]) for run in runs) for runs in (ours, rows))
        assert here == pytest.approx(cooja, **margin)


@pytest.mark.parametrize("version", VERSIONS)
def test_one_seed_gives_the_same_bytes_twice_and_on_both_transports(tmp_path, version):
    """With one node of ours, loss, drift and a reboot."""
    settings = {
        **EVERYWHERE,
        "warmup_s": 400,
        "duration_s": 200,
        "node": [{"id": 7, "firmware": ""}],
        "tsch": DEFAULT_TSCH,
        "scheduler": {"name": "minimal"},
        "traffic.rate_ppm": 6,
        "radio.prr": 0.8,
        "clock.drift_ppm": 40,
        "event": [{"at_s": 500, "action": "reboot", "node": 6}],
    }
    scenario = load_scenario("chains", settings, firmware=pair(version, "lite-minimal"))
    results = []
    for name, transport in enumerate(["inline", "inline", "zmq"]):
        folder = tmp_path / str(name)
        assert run(scenario, folder, transport=transport)["delivered"] > 10
        results.append([*digests(folder), (folder / "serial.log").read_bytes()])
    assert results[0] == results[1] == results[2]


def test_two_commands_lead_from_a_cooja_file_to_a_report(tmp_path):
    """The file is that of the example `simple-node`, whose PAN is 0x81a5. Mote 1 is the root."""
    option = f"--firmware=node={library('5.0', 'simple-node')}"
    simulation = shared("cooja/rpl-tsch-cooja.csc")
    done = gt_tsch("import", simulation, option, "--out", "nine.toml", cwd=tmp_path, check=True)
    _, *words = shlex.split(re.search("To run it: (.*)", done.stderr)[1])
    gt_tsch(*words, cwd=tmp_path, check=True)
    assert (tmp_path / "runs" / "nine" / "report.html").exists()
    assert json.loads((tmp_path / "runs" / "nine" / "summary.json").read_text())["joined"] == 9
