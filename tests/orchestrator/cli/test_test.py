"""`gt-tsch test`, as a user runs it."""

import re
import shlex
import shutil
import signal
import subprocess
import tomllib
from xml.etree import ElementTree

import psutil
import pytest

from tests.manual import blocks, manual_page
from tests.node_agent.firmware.motes import SOURCE, build
from tests.orchestrator.cli.cooja_files import mote
from tests.orchestrator.cooja_test.simulations import mote_type, write
from tests.support import command_line, digests, gt_tsch, program, wait_for

DELIVERS = 'TIMEOUT(30000); WAIT_UNTIL(msg.startsWith("got")); log.testOK();'
FAILS = 'log.log("<\\x1b[2J>\\n");\nlog.testFailed();'


def firmware():
    return f"--firmware=mote={build()}"


def test_verdicts_are_a_line_each_the_exit_status_and_junit(tmp_path):
    """A failure also shows the output and a command that repeats it, and keeps its folder."""
    write(tmp_path / "good.csc", DELIVERS)
    write(tmp_path / "it's bad.csc", FAILS)
    files = ["good.csc", "it's bad.csc"]
    done = gt_tsch("test", *files, firmware(), "--seeds=2", "--junit=j.xml", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "")
    assert sorted(re.findall(r"^(\w+) +(.*), seed (\d+), at ", done.stdout, re.MULTILINE)) == [
        *[("FAIL", "it's bad.csc", seed) for seed in ("42", "43")],
        *[("PASS", "good.csc", seed) for seed in ("42", "43")],
    ]
    assert "      | <\\x1b[2J>\n" in done.stdout and done.stdout.endswith("2 passed, 2 failed\n")
    kept = sorted((tmp_path / "runs").iterdir())
    assert [folder.name for folder in kept] == ["it-s-bad-seed-42", "it-s-bad-seed-43"]
    assert tomllib.loads((kept[1] / "scenario.toml").read_text())["seed"] == 43

    cases = [*ElementTree.parse(tmp_path / "j.xml").iter("testcase")]
    names = [f"{file}, seed {seed}" for file in files for seed in (42, 43)]
    assert [case.get("name") for case in cases] == names
    assert [case.find("failure") is None for case in cases] == [True, True, False, False]

    _, *words = shlex.split(re.search("To repeat it: (.*)", cases[3].findtext("system-out"))[1])
    assert gt_tsch(*words, cwd=tmp_path).returncode == 1
    assert digests(tmp_path / "runs" / "it-s-bad-seed-43-2") == digests(kept[1])


@pytest.mark.system
def test_the_manual_s_script_passes_and_leaves_nothing_but_fails_without_the_radio(tmp_path):
    (script,) = blocks(manual_page("cooja-tests.md"), "js")
    write(tmp_path / "a.csc", script)
    gt_tsch("test", "a.csc", firmware(), cwd=tmp_path, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csc"]
    options = ["--set", "radio.range_m=1", "--allow-asserts"]
    done = gt_tsch("test", "a.csc", firmware(), *options, cwd=tmp_path)
    assert done.returncode == 1 and "the script timed out" in done.stdout
    assert "--set radio.range_m=1 --allow-asserts\n" in done.stdout


@pytest.mark.system
def test_both_transports_give_the_same_run(tmp_path):
    write(tmp_path / "a.csc", DELIVERS)
    for transport in ("inline", "zmq"):
        options = ["--transport", transport, "--out", transport]
        gt_tsch("test", "a.csc", firmware(), *options, cwd=tmp_path, check=True)
    assert digests(tmp_path / "inline/a-seed-42") == digests(tmp_path / "zmq/a-seed-42")


@pytest.mark.system
def test_only_build_runs_commands_and_each_type_gets_its_own_library(tmp_path):
    """Both types leave their library in one place, as two builds of one source do."""
    shutil.copy(SOURCE, tmp_path)
    cc = f"mkdir -p build/cooja\n{program('cc')} -shared -fPIC mote.c -o build/cooja/mote.cooja"
    types = "".join(
        mote_type(motes=mote(n), commands=f"""{cc} '-DFAULT=print("type {n}\\n")'""")
        for n in (1, 2)
    )
    waits = "".join(f'WAIT_UNTIL(id == {n} && msg == "type {n}");\n' for n in (1, 2))
    write(tmp_path / "a.csc", f"TIMEOUT(30000);\n{waits}log.testOK();", types)
    done = gt_tsch("test", "a.csc", cwd=tmp_path)
    assert done.returncode == 2 and "--firmware mote=FILE, or run the file's own" in done.stderr
    assert not (tmp_path / "build").exists()
    done = gt_tsch("test", "a.csc", "--build", cwd=tmp_path, check=True)
    assert done.stderr.count(f"+ cd {tmp_path} && ") == 4
    assert "They run with your rights" in " ".join(gt_tsch("test", "--help").stdout.split())


@pytest.mark.system
def test_a_file_that_cannot_be_judged_gives_status_2_and_stops_no_other(tmp_path):
    write(tmp_path / "sky.csc", DELIVERS, mote_type(kind="mspmote.SkyMoteType"))
    write(tmp_path / "gui.csc", "gui.quit();")
    write(tmp_path / "good.csc", DELIVERS)
    files = ["sky.csc", "gui.csc", "none.csc", "good.csc"]
    done = gt_tsch("test", *files, firmware(), "--junit", "j.xml", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout.endswith("1 passed, 0 failed, 3 could not be judged\n")
    assert "error: sky.csc, line 4: Sky motes" in done.stderr
    assert "gui.quit is not supported\n      gui.csc, line 10: gui.quit();" in done.stdout
    assert len([*ElementTree.parse(tmp_path / "j.xml").iter("error")]) == 3


@pytest.mark.system
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--firmware=other=x", "the mote types are named mote"),
        ("--junit=a.csc", "would replace the simulation a.csc"),
        ("--set=duration_s=1", "cannot change a test's length"),
        ("--out=a.csc", "cannot write to a.csc"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, words):
    text = write(tmp_path / "a.csc", DELIVERS).read_text()
    done = gt_tsch("test", "a.csc", firmware(), options, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr
    assert (tmp_path / "a.csc").read_text() == text


@pytest.mark.system
def test_endless_scripts_are_stopped_and_their_folders_are_whole(tmp_path):
    write(tmp_path / "loop.csc", 'log.log("before\\n"); for (;;);')
    write(tmp_path / "now.csc", 'for (;;) { GENERATE_MSG(0, ""); YIELD(); }')
    done = gt_tsch("test", "loop.csc", "now.csc", firmware(), cwd=tmp_path)
    assert done.returncode == 1 and "| before\n" in done.stdout
    assert done.stdout.count("without letting time pass") == 2
    assert len([*tmp_path.glob("runs/*/report.html")]) == 2


@pytest.mark.system
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(tmp_path, ending):
    write(tmp_path / "a.csc", "TIMEOUT(10000000000);")
    with subprocess.Popen(
        command_line("test", "a.csc", firmware()),
        cwd=tmp_path,
        # A background job's shell ignores that signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            wait_for(lambda: any(tmp_path.glob("runs/*/COOJA.testlog")), 60)
            (worker,) = psutil.Process(command.pid).children()
            command.send_signal(ending)
            command.wait(60)
        finally:
            command.kill()

    def gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(gone, 10)
