"""Whole runs with firmware: the mote of `tests/node_agent/firmware/mote.c`."""

import csv
import re
import shutil
import tomllib
from itertools import pairwise

import pytest

from orchestrator import InputError, RunError, load_scenario, run
from tests.end_to_end.star import STAR, STORMY, play, printed
from tests.manual import manual_page
from tests.node_agent.firmware.motes import ENDLESS_LOOP, SEGFAULT, build
from tests.orchestrator.sweep.cluster import dask_cluster
from tests.support import digests, events, gt_tsch, placed, tshark

TRANSPORTS = ("inline", "zmq")
ON_THE_COMMAND_LINE = """
duration_s = 20
warmup_s = 0
drain_s = 0
topology = { kind = "line", count = 2 }
tsch = { slot_ms = 10, hopping = [15, 25, 26, 20] }
firmware = { roots = "mote", nodes = "mote" }
"""


@pytest.fixture
def scenario_file(tmp_path):
    (tmp_path / "pair.toml").write_text(ON_THE_COMMAND_LINE)
    return tmp_path / "pair.toml"


def test_what_each_mote_makes_reaches_the_root_and_the_log_is_in_order(tmp_path):
    play(tmp_path, {"duration_s": 20.9})
    for node in 2, 3:
        made = printed(tmp_path, node, "made")
        got = [text for _, text in printed(tmp_path, 1, "got") if text.endswith(f"from {node}")]
        assert len(made) >= 20
        assert {later - earlier for (earlier, _), (later, _) in pairwise(made)} == {1000}
        assert got[: len(made) - 2] == [f"got {n} from {node}" for n in range(len(made) - 2)]
    times = [event["t"] for event in events(tmp_path)]
    assert times == sorted(times)
    assert times[-1] == 30.9
    lines = (tmp_path / "serial.log").read_text().splitlines()
    assert [line.split("\t")[2] for line in lines] == [
        e["text"] for e in events(tmp_path, "serial")
    ]


def test_one_seed_gives_the_same_bytes_twice_and_on_both_transports(tmp_path):
    results = []
    for number, transport in enumerate(["inline", *TRANSPORTS]):
        play(folder := tmp_path / str(number), STORMY, transport)
        results.append([*digests(folder), (folder / "serial.log").read_bytes()])
    play(tmp_path / "other", STORMY | {"seed": 2})
    assert results[0] == results[1] == results[2]
    assert results[0][0] != digests(tmp_path / "other")[0]


@pytest.mark.parametrize("variant", ["WITH_HEAP", "WITH_CCA", "JNI"])
def test_neither_rollback_nor_cca_nor_the_entry_points_change_the_capture(tmp_path, variant):
    """A mote with a heap is never rolled back."""
    play(tmp_path / "plain", STORMY)
    play(tmp_path / "variant", STORMY, **{variant: 1})
    assert digests(tmp_path / "plain")[0] == digests(tmp_path / "variant")[0]
    assert len(printed(tmp_path / "variant", 3, "acked")) > 15


def test_a_killed_mote_is_silent_and_a_rebooted_one_starts_afresh(tmp_path):
    play(tmp_path, STORMY)
    assert [ms for ms, _ in printed(tmp_path, 2) if 12_000 <= ms < 15_000] == []
    (_, first), (again_ms, second) = printed(tmp_path, 2, "node 2 drew")
    assert again_ms == 15_001
    assert first != second
    assert len(printed(tmp_path, 2, "made 0")) == 2


def test_a_mote_measures_its_crystal_s_drift(tmp_path):
    """A clock that is 100 ppm fast finds each EB 100 µs late for each second since the last."""
    play(tmp_path, {"node": [{"id": 2, "drift_ppm": 100}]})
    ebs = printed(tmp_path, 2, "EB")
    late_us = sum(int(text.split()[2]) for _, text in ebs[1:])
    assert late_us == pytest.approx((ebs[-1][0] - ebs[0][0]) / 10, abs=2)
    assert late_us > 2000


@pytest.mark.parametrize("model", ["logistic", "pister-hack"])
def test_a_mote_is_told_the_link_model_s_signal_strength(tmp_path, model):
    play(tmp_path, {"radio.model": model, "topology": placed((0, 0), (12, 0))})
    strengths = {int(text.split()[-2]) for _, text in printed(tmp_path, 2, "EB")}
    assert strengths and -60 not in strengths
    assert all(-101 < dbm < -40 for dbm in strengths)


def test_firmware_joins_a_root_of_ours(tmp_path):
    play(tmp_path, {"firmware.roots": "", "duration_s": 60})
    assert len(printed(tmp_path, 2, "acked")) > 30


@pytest.mark.wire
def test_wireshark_reads_the_frames_of_firmware(tmp_path):
    play(tmp_path)
    rows = tshark(tmp_path / "capture.pcap", "wpan.fcs_ok", "ipv6.src", "udp.checksum.status")
    assert {row[0] for row in rows} <= {"1", "True"}
    assert {tuple(row[1:]) for row in rows if row[1]} == {
        ("fd00::202:2:2:2", "1"),
        ("fd00::203:3:3:3", "1"),
    }


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (SEGFAULT, "crashed at 20.* s: its firmware got SIGSEGV"),
        pytest.param(ENDLESS_LOOP, "hangs at 20.* s", marks=pytest.mark.system),
    ],
)
def test_a_crash_or_a_hang_names_the_node_and_its_last_lines(tmp_path, transport, fault, words):
    statement = f'if (simMoteID == 3) {{ print("farewell\\n"); {fault}; }}'
    with pytest.raises(RunError, match=f"(?s)^node 3 {words}.*\n  made \\d+\n  farewell$"):
        play(tmp_path, None, transport, FAULT=statement, FAULT_MS=20_500)
    assert printed(tmp_path, 3)[-1][1] == "farewell"


def test_firmware_that_exits_is_named_when_it_has_a_process_of_its_own():
    with pytest.raises(RunError, match=r"^node 3 exited with status 7"):
        play(None, None, "zmq", FAULT="if (simMoteID == 3) exit(7)")


def test_a_crash_in_the_fixture_is_an_exception(tsch_network):
    net = tsch_network(STAR, firmware={"mote": build(FAULT=SEGFAULT)})
    with pytest.raises(Exception, match=r"^node \d crashed at .* SIGSEGV"):
        net.run(5)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_other_settings_than_the_firmware_s_are_named(transport):
    keys = r"(?s)node 1 .*tsch.slot_ms = 15 .*tsch.hopping = \[11\].*network.pan_id = 0x81a5"
    with pytest.raises(RunError, match=keys):
        play(None, None, transport, SLOT_US=15000, HOPPING=11, PAN=0x81A5)
    fitting = {"tsch.slot_ms": 15, "tsch.hopping": [11], "network.pan_id": 0x81A5}
    summary = play(None, fitting, transport, SLOT_US=15000, HOPPING=11, PAN=0x81A5)
    assert summary["frames"]["ack"] > 20


def test_the_manual_s_scenario_runs(tmp_path):
    text = re.search("(?s)```toml\n(.*?)```", manual_page("firmware.md").read_text())[1]
    firmware = dict.fromkeys(("server", "client"), build())
    run(
        load_scenario(tomllib.loads(text), {"warmup_s": 0, "duration_s": 1}, firmware=firmware),
        tmp_path,
    )
    assert {event["node"] for event in events(tmp_path, "serial")} == {1, 2, 4}


def test_another_address_than_the_firmware_s_is_named():
    with pytest.raises(RunError, match=r'(?s)node 2 .*set its eui64 = "00:02:00:02:00:02:00:02"'):
        play(None, {"node": [{"id": 2, "eui64": "00:12:4b:00:00:00:00:02"}]})


def test_keys_choose_which_nodes_run_firmware():
    overrides = {
        "topology": placed((0, 0), (1, 0), (2, 0), (3, 0), (4, 0)),
        "firmware": {"nodes": "a"},
        "node": [
            {"id": 3, "firmware": "b"},
            {"id": 4, "firmware": ""},
            {"id": 5, "external": True},
        ],
    }
    scenario = load_scenario(STAR, overrides, firmware=dict.fromkeys("abc", build()))
    assert [node.firmware for node in scenario.nodes] == [None, "a", "b", None, None]
    assert [warning.partition(";")[0] for warning in scenario.warnings] == [
        "no node runs the firmware c"
    ]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"firmware.nodes": "other"}, "node 2 runs the firmware other: .*--firmware other=FILE"),
        ({"firmware.nodes": "build/mote.cooja"}, "firmware.nodes must be .* --firmware binds"),
        ({"node": [{"id": 2, "firmware": "../a"}]}, r"node\[0\].firmware must be"),
        ({"event": [{"at_s": 1, "action": "global_repair", "node": 1}]}, "node 1: .* firmware"),
        ({"node": [{"id": 2, "parent": 1}]}, "node 2 has parent, but it runs the firmware mote"),
        ({"node": [{"id": 2, "firmware": "mote", "external": True}]}, "node 2 has external"),
    ],
)
def test_a_scenario_names_firmware_and_never_a_file(overrides, words):
    with pytest.raises(InputError, match=words):
        load_scenario(STAR, overrides, firmware={"mote": build()})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["mote"], "--firmware takes NAME=FILE"),
        (["mote=a", "mote=b"], 'gives "mote" twice'),
        (["a/b=c"], 'name "a/b" must be'),
        (["mote=absent"], "firmware mote: cannot read absent"),
        (["mote=pair.toml"], "firmware mote: cannot run pair.toml: it is no shared library"),
    ],
)
def test_a_bad_option_is_refused_before_the_run(scenario_file, options, words):
    options = [word for option in options for word in ("--firmware", option)]
    done = gt_tsch("run", "pair.toml", *options, cwd=scenario_file.parent)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert list(scenario_file.parent.iterdir()) == [scenario_file]


@pytest.mark.system
def test_a_run_s_folder_repeats_the_run_and_is_read_without_loading_code(scenario_file, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    gt_tsch("run", scenario_file, "--firmware", f"mote={build()}", "--out", first, check=True)
    copy = first / "scenario-firmware-mote.cooja"
    gt_tsch("run", first / "scenario.toml", f"--firmware=mote={copy}", "--out", second, check=True)
    assert digests(first) == digests(second)
    copy.unlink()
    for command in "explain", "report":
        gt_tsch(command, first, check=True)


@pytest.mark.system
def test_a_sweep_carries_the_file_and_runs_again_when_it_changes(scenario_file, tmp_path):
    def sweep(library):
        shutil.copy(library, tmp_path / "mote.cooja")
        options = "--firmware mote=mote.cooja --vary radio.prr=0.9,1 --seeds 1 --jobs 1 --keep"
        return gt_tsch("sweep", scenario_file, *options.split(), "--out", "out", cwd=tmp_path)

    assert sweep(build()).returncode == 0
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8-sig") as table:
        assert len(list(csv.DictReader(table))) == 2
    assert [bool(printed(run, 1, "got")) for run in tmp_path.glob("out/runs/*")] == [True, True]
    assert "Reusing 2 of 2" in sweep(build()).stderr
    assert "a different sweep" in sweep(build(WITH_CCA=1)).stderr


@pytest.mark.system
def test_the_file_travels_to_dask_workers(scenario_file, tmp_path):
    """They run elsewhere, where the relative path leads nowhere."""
    shutil.copy(build(), tmp_path / "mote.cooja")
    options = "--firmware mote=mote.cooja --seeds 1 --keep --out out --cluster"
    with dask_cluster(tmp_path / "cluster") as (address, _, _):
        gt_tsch("sweep", scenario_file, *options.split(), address, cwd=tmp_path, check=True)
    (folder,) = tmp_path.glob("out/runs/*")
    assert printed(folder, 1, "got")


def test_the_fixture_runs_firmware_and_harms_its_frames(tsch_network):
    net = tsch_network(STAR, {"topology": placed((0, 0), (30, 0))}, firmware={"mote": build()})
    net.drop(kind="data", times=2)
    net.run_until(lambda: net.events("serial", node=1, text="got 0 from 2"))
    assert [frame.acked for frame in net.frames(kind="data")][-1]
    assert sum(frame.fault == "drop" for frame in net.frames(kind="data")) == 2
    net.duplicate(kind="data", by_s=0.2)
    net.run(5)
    got = [event["text"] for event in net.events("serial", node=1) if "got" in event["text"]]
    assert got.count("got 2 from 2") == 2
    net.reboot(2)
    net.run(1)
    assert sum("drew" in event["text"] for event in net.events("serial", node=2)) == 2
    with pytest.raises(ValueError, match="node 2 runs firmware"):
        net.parent(2)


def test_motes_boot_at_random_times_within_the_start_up_delay(tmp_path):
    play(tmp_path, {"firmware.startup_s": 2})
    times = {printed(tmp_path, node, "node")[0][0] for node in (1, 2, 3)}
    assert len(times) == 3
    assert max(times) <= 2001


def test_under_the_disk_a_mote_reads_the_strength_of_cooja_s_udgm(tmp_path):
    """From -10 dBm at the sender to -95 dBm at the range, 50 m: at 40 m that is -78."""
    play(tmp_path, {"topology": placed((0, 0), (40, 0))})
    assert {text.split(", ")[1] for _, text in printed(tmp_path, 2, "EB")} == {"-78 dBm"}
