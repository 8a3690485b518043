"""`gt-tsch run` with bad input, and every command with an output that takes nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from orchestrator.cli import COMMANDS, build, main
from tests.orchestrator.launch.runs import SMALL
from tests.support import command_line, emulate, gt_tsch, missing

NAMES = [name.rstrip("_") for name in COMMANDS]
COOJA = """<simconf><simulation>
<radiomedium>org.contikios.cooja.radiomediums.UDGM</radiomedium>
<mote><interface_config>org.contikios.cooja.interfaces.Position<x>0</x><y>0</y></interface_config>
<interface_config>org.contikios.cooja.contikimote.interfaces.ContikiMoteID<id>1</id>
</interface_config></mote></simulation></simconf>
"""
USES = {
    "help": "--help",
    "run": "run small.toml --transport inline",
    "scenarios": "scenarios",
    "explain": "explain done",
    "report": "report done",
    "decode": "decode done/capture.pcap",
    "import": "import one.csc --root 1",
}


@pytest.fixture
def place(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


@pytest.fixture
def finished(place):
    emulate(place / "small.toml", out=place / "done")
    (place / "one.csc").write_text(COOJA)
    return place


@pytest.fixture
def run(place, monkeypatch, capsys):
    """The command in this process, where it may start no other. Gives its status and errors."""

    def run(*options):
        monkeypatch.setattr(sys, "argv", ["gt-tsch", "run", "small.toml", *options])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().err

    monkeypatch.chdir(place)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(subprocess.Popen, "__init__", lambda *_, **__: pytest.fail("a process"))
    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("warmup_s", "warmpu_s", ["warmpu_s", "warmup_s"]),
        ("drain_s = 0", 'drain_s = "soon"', ["drain_s", "soon"]),
        ("id = 7", "id = 2", ["id", "2"]),
        (", root = true", "", ["root"]),
        ('"minimal"', '"gt-tsch"\ngt-tsch = { slotframe = 2 }', ["slotframe"]),
    ],
)
def test_a_bad_scenario_is_one_line_before_anything_starts(place, run, old, new, words):
    (place / "small.toml").write_text(SMALL.replace(old, new))
    code, errors = run()
    assert code == 2 and errors.startswith("error: ") and errors.count("\n") == 1
    assert [word for word in words if word not in errors] == []
    assert list(contents(place)) == ["small.toml"]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--out", "small.toml"], "cannot write to small.toml: it is not a folder"),
        (["--out", "small.toml/run"], "cannot write to small.toml/run: Not a directory"),
        (["--transport", "udp"], "the transport is zmq or inline, not 'udp'"),
    ],
)
def test_a_bad_option_is_not_buried_under_warnings(run, options, text):
    warned = ("--set", "scheduler.minimal.slotframe=8")  # a factor of the hopping sequence's length
    assert run(*warned, *options) == (2, f"error: {text}\n")


def test_a_folder_that_takes_no_files_is_refused(run):
    if not Path("/proc").exists():  # permissions do not hold root back
        missing("/proc")
    code, errors = run("--out", "/proc")
    assert code == 2 and errors.startswith("error: cannot write to /proc: ")


def test_an_earlier_run_is_replaced_only_when_asked(finished, run):
    (finished / "done" / "notes.txt").write_text("mine")
    before = contents(finished / "done")
    again = ("--out", "done", "--seed", "2", "--transport", "inline")
    code, errors = run(*again)
    assert code == 2 and "--force" in errors and contents(finished / "done") == before
    assert run(*again, "--force") == (0, "")
    after = contents(finished / "done")
    assert after["notes.txt"] == b"mine" and b"seed = 2" in after["scenario.toml"]
    assert after["capture.pcap"] != before["capture.pcap"]


@pytest.mark.parametrize("name", ["scenario.toml", "capture.pcap"])
def test_a_dangling_link_is_not_written_through(place, run, name):
    (place / "out").mkdir()
    (place / "out" / name).symlink_to(place / "elsewhere")
    code, errors = run("--out", "out")
    assert code == 2 and f"already holds {name}" in errors and not (place / "elsewhere").exists()


@pytest.mark.parametrize("name", ["", *NAMES])
def test_each_help_has_an_example(name):
    result = CliRunner().invoke(build(), [*name.split(), "--help"])
    assert result.exit_code == 0 and f"Example: gt-tsch {name}" in result.output


def test_help_imports_nothing_heavy():
    result = gt_tsch("--help", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in imported
    assert not imported & {"matplotlib", "networkx", "dask", "distributed", "numpy", "pydantic"}


def redirected(folder, use, redirection, **options):
    if "/dev/full" in redirection and not Path("/dev/full").exists():
        missing("/dev/full")
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *command_line(*use.split())]
    result = subprocess.run(command, cwd=folder, stderr=subprocess.PIPE, text=True, **options)
    errors = [line for line in result.stderr.splitlines() if not line.startswith("note: ")]
    return result.returncode, errors


@pytest.mark.system
@pytest.mark.parametrize("name", USES)
def test_a_full_or_closed_output_gives_no_traceback(finished, name):
    code, errors = redirected(finished, USES[name], ">/dev/full")
    assert code == 1 and len(errors) == 1
    assert errors[0].startswith("error: cannot write") and "No space left" in errors[0]
    assert redirected(finished, USES[name], ">&-") == (0, [])


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_has_left_gets_no_message(tmp_path, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        environment = {**os.environ, "PYTHONUNBUFFERED": unbuffered}
        assert redirected(tmp_path, "scenarios", "", stdout=pipe, env=environment) == (1, [])


@pytest.mark.system
@pytest.mark.parametrize("redirection", ["<&- >&- 2>&-", ">/dev/null 2>/dev/full"])
def test_a_run_does_not_need_its_warnings_shown(place, redirection):
    use = "run small.toml --out out --set scheduler.minimal.slotframe=8"
    assert redirected(place, use, redirection) == (0, [])
    assert (place / "out" / "report.html").exists()


def test_a_name_that_the_terminal_cannot_show_is_escaped(place):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = gt_tsch(*USES["run"].split(), "--set", "name=caf\xe9", cwd=place, env=environment)
    assert result.returncode == 0 and result.stdout.startswith("caf\\xe9: ")


def test_a_run_names_only_the_files_that_it_has_written(place):
    result = gt_tsch("run", "small.toml", "--transport", "inline", "--out", "out", cwd=place)
    (line,) = (line for line in result.stdout.splitlines() if line.startswith("Files are in out: "))
    named = line.partition(": ")[2].split(", ")
    assert {*named, "scenario.toml"} == {file.name for file in (place / "out").iterdir()}
