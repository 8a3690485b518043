"""`gt-tsch import --firmware`."""

import re
import shlex
import tomllib

import pytest

from tests.end_to_end.star import printed
from tests.node_agent.firmware.motes import build
from tests.orchestrator.cli.cooja_files import imported, mote, simulation
from tests.support import gt_tsch, shared


@pytest.mark.system
def test_import_names_each_type_s_firmware_and_prints_a_command_that_runs(tmp_path):
    """Two channels are too few for our default scheduler, which no node here runs."""
    library = build(SLOT_US=15000, HOPPING="12,13", PAN=0x81A5)
    options = [f"--firmware={name}={library}" for name in ("udp-server", "udp-client")]
    done = gt_tsch("import", shared("cooja/gt-14.csc"), *options, "--out", "a b.toml", cwd=tmp_path)
    values = tomllib.loads((tmp_path / "a b.toml").read_text())
    for node in values["topology"]["nodes"]:
        assert node["firmware"] == ("udp-server" if node.get("root") else "udp-client")
    assert values["tsch"] == {"slot_ms": 15, "hopping": [12, 13]}
    assert values["network"] == {"pan_id": 0x81A5}
    assert "the firmware of" not in done.stderr
    _, *words = shlex.split(re.search("To run it: (.*)", done.stderr)[1])
    short = ["--set", "warmup_s=0", "--set", "duration_s=1", "--set", "drain_s=0"]
    done = gt_tsch(*words, *short, "--out", "run", cwd=tmp_path, check=True)
    assert "a b: firmware (udp-client, udp-server), seed" in done.stdout
    assert all(printed(tmp_path / "run", node["id"]) for node in values["topology"]["nodes"])


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"client": {}}, "the mote types are named udp-server, udp-client"),
        ({"udp-server": {}, "udp-client": {"PAN": 1}}, "cannot share a network: network.pan_id"),
    ],
)
def test_import_refuses_firmware_that_fits_no_type_or_no_other(files, words):
    options = [f"--firmware={name}={build(**macros)}" for name, macros in files.items()]
    done = gt_tsch("import", shared("cooja/gt-14.csc"), *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_types_with_one_source_or_with_none_get_names_of_their_own(tmp_path):
    source = r"<source>C:\\work\\my node.c</source>"
    types = [source + mote(1), source + mote(2), mote(3)]
    _, notes = imported(tmp_path, simulation(motes="</motetype><motetype>".join(types)))
    assert "the firmware of my-node, my-node-2, type-3, whose motes" in notes


def test_only_a_cooja_file_takes_firmware(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\n1,0,0\n")
    done = gt_tsch("import", "nodes.csv", f"--firmware=a={build()}", cwd=tmp_path)
    assert done.returncode == 2
    assert "--firmware is for a Cooja simulation" in done.stderr
