"""Whole secured runs: what Wireshark and `decode` see, wrong keys, and where keys must not show."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from node_agent.plugins.kinds import SCHEDULERS
from orchestrator import InputError, load_scenario
from orchestrator.decode.decoder import decode
from orchestrator.decode.source import read_records
from orchestrator.scenario import parse_assignments
from orchestrator.sweep.vary import check_varied, combine, parse_varied
from tests.end_to_end.scenarios import FREQUENT_EBS
from tests.invariants import assert_clean_capture, assert_one_fate
from tests.keys import KEYS, OTHER_KEY, TSHARK_WITH_KEYS, shows_a_key
from tests.manual import manual_page
from tests.support import PROJECT, digests, emulate, events, gt_tsch, line, program, tshark

K1, K2 = KEYS.values()
SMALL = {
    "warmup_s": 120,
    "duration_s": 30,
    "drain_s": 10,
    "topology": line(3),
    "traffic": {"rate_ppm": 20, "reply": True},
    "scheduler": FREQUENT_EBS,
    "security": KEYS,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("secured")
    emulate(SMALL, out=place)
    return place


@pytest.mark.wire
@pytest.mark.system
@pytest.mark.parametrize("scheduler", SCHEDULERS.built_in)
def test_wireshark_opens_every_frame_with_the_keys_and_none_without(tmp_path, scheduler):
    settings = {"scheduler.name": scheduler, "traffic.rate_ppm": 4}
    if scheduler == "gt-tsch":  # no last fragment is sent twice, which Wireshark would count once
        settings["traffic.payload_bytes"] = 150
    summary = emulate(SMALL, settings | {"tsch.eb_content": "full"}, tmp_path)
    assert summary["delivered"] == summary["generated"] > 0
    assert not events(tmp_path, "frame_rejected")
    assert_one_fate(summary, tmp_path)
    assert_clean_capture(summary, tmp_path, TSHARK_WITH_KEYS)
    capture = tmp_path / "capture.pcap"
    used = tshark(capture, "wpan.frame_type", "wpan.key_number", options=TSHARK_WITH_KEYS)
    assert {(int(kind, 0), key) for kind, key in used} == {(0, "0"), (1, "1"), (2, "1")}
    assert not tshark(capture, "frame.number", where="6lowpan or wpan.6top or !wpan.mic")


@pytest.mark.system
def test_processes_give_the_same_bytes(folder, tmp_path):
    emulate(SMALL, out=tmp_path, transport="zmq")
    assert digests(tmp_path) == digests(folder)


def test_air_time_counts_the_securitys_bytes(folder):
    frames = list(decoded(folder, KEYS.values()))
    sent = [each.record.data for each in frames if each.layers.mac.src[-1] == 3]
    (radio,) = (event for event in events(folder, "radio_time") if event["node"] == 3)
    measured = [
        each.record.data
        for each in frames
        if each.layers.mac.src[-1] == 3 and 120 <= each.record.time < 150
    ]
    assert len(sent) > len(measured) > 0
    assert radio["tx_us"] == sum(32 * (len(data) + 6) for data in measured)


def decoded(folder, keys, change=lambda record: None):
    with (folder / "capture.pcap").open("rb") as file:
        records = list(read_records(file, False, print))
    for record in records:
        change(record)
    return decode(records, {0: load_scenario(SMALL).network.network}, keys=keys)


def test_decode_counts_the_frames_as_their_senders_did(folder):
    counts = json.loads((folder / "summary.json").read_text())["frames"]
    output = gt_tsch("decode", folder / "capture.pcap", "--json", "--key", K2, "--key", K1).stdout
    frames = [json.loads(text) for text in output.splitlines()]
    assert not any(frame["error"] for frame in frames) and not shows_a_key(output)
    for kind in ("eb", "ack", "sixp", "dio", "dao", "data"):
        assert sum(frame["kind"] == kind for frame in frames) == counts[kind] > 0


def test_decode_shows_no_payload_without_k2(folder):
    for keys, layer in ((), None), ((K1, OTHER_KEY), "security"):
        others = [each.layers for each in decoded(folder, keys) if each.layers.kind != "eb"]
        assert {each.kind for each in others} == {"other", "ack"}
        assert {each.error and each.error.layer for each in others} == {layer}


def test_decode_counts_slots_from_an_eb_where_a_capture_has_no_asn(folder):
    frames = list(decoded(folder, KEYS.values(), lambda record: setattr(record, "asn", None)))
    first = [each.layers.kind for each in frames].index("eb")
    assert all("needs the ASN" in each.layers.error.cause for each in frames[:first])
    assert not any(each.layers.error for each in frames[first:])


@pytest.mark.wire
@pytest.mark.system
def test_the_manuals_commands_open_the_manuals_scenario(tmp_path):
    program("tshark")
    page = manual_page("security.md").read_text()
    scenario, wrong = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    short = {"warmup_s": 120, "duration_s": 10}
    emulate(tomllib.loads(scenario + wrong), short, tmp_path)
    (script,) = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    output = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=environment)
    assert b"rank=" in output and b"DODAG Information Object" in output
    (sentence,) = re.findall(r"^Node 3 is not joined.*", page, re.MULTILINE)
    assert sentence in " ".join(gt_tsch("explain", tmp_path).stdout.split())


@pytest.mark.parametrize(
    ("key", "scheduler"), [("k1", "minimal"), *(("k2", name) for name in SCHEDULERS.built_in)]
)
def test_a_node_with_a_wrong_key_is_named(key, scheduler):
    settings = {"scheduler.name": scheduler, "node": [{"id": 3, "security": {key: OTHER_KEY}}]}
    _, second, third = emulate(SMALL, settings)["per_node"]
    assert second["stuck"] is None and third["delivered"] == 0
    assert third["stuck"]["why"].endswith(f"of node 2, which has another security.{key}")


@pytest.mark.system
def test_keys_are_in_the_saved_scenario_and_nowhere_else(tmp_path):
    source = tmp_path / "scenario.toml"
    load_scenario(SMALL, {"node": [{"id": 3, "security": {"k2": OTHER_KEY}}]}).save(tmp_path)
    run, sweep = tmp_path / "run", tmp_path / "sweep"
    setting = ("--set", f"security.k1={K1}")
    results = [
        gt_tsch("run", source, *setting, "--transport", "inline", "--out", run),
        gt_tsch("explain", run),
        gt_tsch("explain", run, "--node", 3),
        gt_tsch("sweep", source, *setting, "--vary", "tsch.queue=8", "--seeds", 1, "--out", sweep),
    ]
    assert [result.returncode for result in results] == [0] * len(results)
    assert not any(shows_a_key(result.stdout + result.stderr) for result in results)
    files = [path for place in (run, sweep) for path in place.rglob("*") if path.is_file()]
    showing = {path.name for path in files if shows_a_key(path.read_text(encoding="latin-1"))}
    assert showing == {"scenario.toml"}
    assert load_scenario(run / "scenario.toml") == load_scenario(source)
    assert not shows_a_key(repr(load_scenario(source)) + repr(load_scenario(source).nodes))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"security.k1": K1[1:]}, "security.k1 must be 32 hex digits"),
        ({"security.k2": K2 + "\n"}, "security.k2 must be 32 hex digits"),
        ({"security.k2": K2.encode()}, "security.k2 must be a"),
        ({"security": {"k1": K1}}, "security.k2 is missing"),
        ({"security": K1}, "security must be a table"),
        ({"node": [{"id": 2, "security": K1}]}, "security must be a table"),
        ({"node": f"[{{id=2,security.k1={K1}}}]"}, "node must be a list"),
        ({"node": [{"id": 2, "security": {"k1": K1 + "0"}}]}, "k1 must be 32 hex digits"),
        ({"node": [{"id": 2, "firmware": "x", "security": {}}]}, "runs the firmware"),
        ({"tsch": {"eb_content": "full", "hopping": [11] * 27}}, "room for 26 channels"),
    ],
)
def test_a_bad_setting_is_refused_without_its_key(settings, words):
    with pytest.raises(InputError, match=words) as error:
        load_scenario(SMALL, settings)
    assert not shows_a_key(str(error.value))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: parse_assignments([f"security.k1:{K1}"]),
        lambda: parse_varied([f"security.k1={K1},{K1}"]),
        lambda: parse_varied([f"node=[{{id=2,security.k1='{K1}'}}]"]),
        lambda: check_varied({"security.k1": K1}),
        lambda: combine({"security": [KEYS]}, {}),
        lambda: load_scenario("paper", {"node": [{"id": 2, "security": KEYS}]}),
    ],
)
def test_a_key_in_the_wrong_place_is_refused_and_not_shown(attempt):
    with pytest.raises(InputError, match="security") as error:
        attempt()
    assert not shows_a_key(str(error.value))


@pytest.mark.parametrize("words", [(K1[1:],), (K1, K2)])
def test_decode_refuses_a_bad_key_without_showing_it(folder, words):
    result = gt_tsch("decode", folder / "capture.pcap", "--key", *words)
    assert result.returncode == 2 and "--key" in result.stderr and not shows_a_key(result.stderr)


def test_a_key_of_decimal_digits_stays_text():
    assert parse_assignments([f"security.k1={'12' * 16}"]) == {"security.k1": "12" * 16}


def test_the_longest_secured_eb_fits():
    """The longest template, 26 channels, a cell, and the longest IE of a built-in scheduler."""
    tsch = {"eb_content": "full", "slot_ms": 100, "hopping": [*range(11, 27), *range(11, 21)]}
    summary = emulate(SMALL, {"tsch": tsch, "scheduler.name": "gt-tsch-plus"})
    assert summary["frames"]["eb"] > 0


def test_a_run_without_keys_does_not_import_the_cipher():
    code = (
        "import sys, orchestrator as o; "
        "o.run(o.load_scenario('paper', {'warmup_s': 5, 'duration_s': 1}), transport='inline'); "
        "sys.exit('cryptography' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=PROJECT).returncode == 0
