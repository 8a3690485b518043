"""Whole runs with `security.join = "cojp"`."""

import hashlib
import subprocess
import sys

import pytest

import orchestrator
from orchestrator.errors import InputError
from orchestrator.scenario.keys import may_hold_keys
from tests.keys import KEYS, OTHER_KEY, TSHARK_WITH_KEYS, shows_a_key
from tests.support import emulate, events, gt_tsch, line, tshark

COJP = KEYS | {"join": "cojp"}
LINE = {"warmup_s": 200, "duration_s": 30, "topology": line(3), "security": COJP}
LINE |= {"scheduler": {"name": "minimal"}, "tsch": {"hopping": [11, 12]}}


def test_the_summary_gives_the_time_of_each_step(tmp_path):
    summary = emulate(LINE, out=tmp_path)
    steps = {"synchronised_s": "synchronised", "requested_s": "cojp_requested"}
    steps |= {"keys_s": "cojp_joined", "joined_s": "parent_changed"}
    for step, event in steps.items():
        times = [next(e["t"] for e in events(tmp_path, event) if e["node"] == n) for n in (2, 3)]
        assert [node["join"][step] for node in summary["per_node"][1:]] == times
        assert summary["join"][step] == pytest.approx(sum(times) / 2)
    assert summary["join"]["requests"] == len(events(tmp_path, "cojp_requested"))
    assert summary["pdr"] == 1


@pytest.mark.wire
def test_wireshark_decrypts_the_request_and_the_response_on_each_hop(tmp_path):
    emulate(LINE | {"network": {"lorh": True}}, out=tmp_path)
    options = list(TSHARK_WITH_KEYS)
    for node in 2, 3:
        psk = hashlib.sha256(f"1/psk/{node}".encode()).hexdigest()[:32]  # as the manual has it
        context = f'"","4a5243","{psk}","","020000000000000{node}","AES-CCM-16-64-128 (CCM*)"'
        options += ["-o", f"uat:oscore_contexts:{context}"]
    fields = "wpan.src64", "wpan.dst64", "oscore.code", "oscore.opt.uri_path", "data.data"
    rows = tshark(tmp_path / "capture.pcap", *fields, where="coap", options=options)
    seen = {(src[-1], dst[-1], code, path) for src, dst, code, path, _ in rows}
    post, changed = ("2", "j"), ("68", "")
    assert seen == {
        ("3", "2", *post),
        ("2", "1", *post),
        ("1", "2", *changed),
        ("2", "3", *changed),
    }
    assert all(KEYS["k2"] in data for *_, code, _, data in rows if code == "68")
    assert not tshark(
        tmp_path / "capture.pcap", "frame.number", where="_ws.expert", options=options
    )


@pytest.mark.system
def test_a_node_with_a_wrong_key_stays_out_and_no_output_shows_a_key(tmp_path):
    node = {"id": 3, "security": {"psk": OTHER_KEY, "registrar_psk": KEYS["k1"][::-1]}}
    # It runs until the node has given up once, and loses some frames in the broadcast cells.
    scenario = {"warmup_s": 300, "duration_s": 60, "topology": line(3), "security": COJP}
    summary = emulate(scenario | {"node": [node]}, out=tmp_path, transport="zmq")
    assert (summary["joined"], summary["per_node"][2]["stuck"]["step"]) == (2, "joining")
    said = gt_tsch("explain", tmp_path).stdout
    assert "the registrar at node 1 has another security.psk for it" in " ".join(said.split())
    assert "broadcast" not in said
    assert gt_tsch("report", tmp_path).returncode == gt_tsch("export", tmp_path).returncode == 0
    files = [each for each in tmp_path.rglob("*") if each.is_file() and each.suffix != ".toml"]
    assert "report.html" in [each.name for each in files]
    assert not any(map(shows_a_key, [said, *(each.read_text("latin-1") for each in files)]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"node": [{"id": 2, "security": {"psk": OTHER_KEY[1:]}}]}, "psk must be 32 hex digits"),
        ({"node": [{"id": 1, "security": {"psk": OTHER_KEY}}]}, "has k1 and k2 from the start"),
        ({"traffic": {"port": 5683}}, "needs the port 5683"),
    ],
)
def test_a_mistake_is_named_without_the_key(changes, words):
    with pytest.raises(InputError, match=words) as error:
        orchestrator.load_scenario(LINE | changes)
    assert not shows_a_key(str(error.value))


@pytest.mark.system
def test_a_run_without_joining_imports_neither_library():
    scenario = LINE | {"warmup_s": 0, "security": KEYS}
    code = f"import sys, orchestrator.cli; from tests.support import emulate; emulate({scenario})"
    code += "; assert not {'aiocoap', 'cbor2'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.system
@pytest.mark.parametrize("scheduler", ["minimal", "msf", "gt-tsch-plus"])
def test_a_grid_of_25_forms_by_joining_and_again_when_its_root_is_back(scheduler):
    """The root is off until every node has left, and so has forgotten the keys."""
    grid = {"kind": "grid", "rows": 5, "columns": 5, "spacing_m": 30, "roots": [13]}
    scenario = {"warmup_s": 9000, "topology": grid, "scheduler": {"name": scheduler}}
    scenario = orchestrator.load_scenario(scenario | {"security": COJP})

    def until_all(event, within_s):
        since = sim.now
        while len({each["node"] for each in sim.events(event, since=since)} - {13}) < 24:
            assert sim.now < since + within_s, event
            sim.run(50)

    def form():
        until_all("cojp_joined", 2400 if scheduler == "msf" else 900)
        sim.run_until(lambda: all(sim.parent(n) for n in range(1, 26) if n != 13))

    with orchestrator.Simulation(scenario, transport="inline") as sim:
        form()
        sim.kill(13)
        until_all("desynchronised", 2400)
        sim.reboot(13)
        form()
        assert sim.stop()["joined"] == 25


def test_a_sweep_may_vary_the_way_of_joining_but_no_key():
    assert not may_hold_keys("security.join", "cojp")
    assert may_hold_keys("node.0.security.psk") and may_hold_keys("node", [{"psk": OTHER_KEY}])
