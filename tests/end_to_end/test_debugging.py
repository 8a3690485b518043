"""Backtraces, assertions, gdb, AddressSanitizer and gcov, on the tests' own firmware."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from node_agent.firmware import Image
from node_agent.firmware.tsch_mote import StopReason, TschMote
from orchestrator import RunError, Simulation, load_scenario, run
from tests.end_to_end.star import STAR, STORMY, printed
from tests.node_agent.firmware.motes import SEGFAULT, SOURCE, build
from tests.support import command_line, digests, gt_tsch, missing, program

every_transport = pytest.mark.parametrize("transport", ["inline", "zmq"])
SCENARIO = """
warmup_s = 0
duration_s = 20
drain_s = 0
topology = { kind = "line", count = 3, spacing_m = 10 }
tsch = { slot_ms = 10, hopping = [15, 25, 26, 20] }
firmware = { roots = "mote", nodes = "mote", startup_s = 0 }
"""


def line_of(text):
    """The number of the one line of the mote's source that has this text."""
    (number,) = (n for n, line in enumerate(SOURCE.read_text().splitlines(), 1) if text in line)
    return number


def scenario(library, overrides=None):
    return load_scenario(STAR, overrides, firmware={"mote": library})


def arguments(folder, library, *options, out="run"):
    (file := folder / "three.toml").write_text(SCENARIO)
    return "run", file, f"--firmware=mote={library}", "--out", folder / out, *options


def crash(*flags, fault, transport="inline"):
    """The lines of the error, when node 3 runs this statement."""
    program("addr2line")
    library = build(*flags, FAULT=f"if (simMoteID == 3) {{ {fault}; }}")
    with pytest.raises(RunError, match=r"^node 3 crashed") as failure:
        run(scenario(library), transport=transport)
    return str(failure.value).splitlines()


@every_transport
def test_a_crash_shows_each_call_with_its_line(transport):
    lines = crash("-g", fault="put_own_address(0)", transport=transport)
    assert lines[1:3] == [
        f"  in put_own_address at {SOURCE}:{line_of('to[i] = linkaddr_node_addr[7 - i]')}",
        f"  in run_process at {SOURCE}:{line_of('{ FAULT; }')}",
    ]


def test_a_crash_within_libc_shows_the_firmware_s_call():
    lines = crash("-g", fault="abort()")
    assert lines[1] == f"  in run_process at {SOURCE}:{line_of('{ FAULT; }')}"


def test_a_backtrace_has_as_much_as_the_library_s_symbols_tell():
    assert crash(fault=SEGFAULT)[1] == "  in run_process"
    assert [line for line in crash("-s", fault=SEGFAULT) if line.startswith("  in ")] == []


@pytest.mark.parametrize(
    "fault", ["((void (*)(void))8)()", f"memset(__builtin_frame_address(0), 1, 16); {SEGFAULT}"]
)
def test_a_stack_that_cannot_be_unwound_is_still_a_crash(fault):
    assert "got SIGSEGV" in crash("-g", fault=fault)[0]


def test_a_failed_assertion_is_the_first_finding_and_the_network_is_not_healthy(tmp_path):
    words = 'print("Assertion failed: file <b>.c, line 41.\\n")'
    fault = f"if (simMoteID == 3 && simCurrentTime > 18500) {words}"
    for name, library in ("sound", build()), ("failing", build(FAULT=fault)):
        run(scenario(library, {"duration_s": 10.5}), tmp_path / name, transport="inline")
    assert "The network is healthy" in gt_tsch("explain", tmp_path / "sound").stdout
    told = " ".join(gt_tsch("explain", tmp_path / "failing").stdout.split())
    (first_ms, _), _ = printed(tmp_path / "failing", 3, "Assertion")
    said = re.search(r"in <b>.c, line 41, failed 2 times at node 3, first at (\S+) s", told)
    assert float(said[1]) == pytest.approx(first_ms / 1000, abs=0.0011)
    assert "--gdb 3" in told and "healthy" not in told
    page = (tmp_path / "failing" / "report.html").read_text()
    assert "A failed assertion" in page
    assert "The network is healthy" not in page and "<b>.c" not in page


@pytest.mark.system
def test_a_breakpoint_fires_in_the_chosen_node_alone_and_once_for_each_pass(tmp_path):
    gdb, library = program("gdb"), build("-g")
    gt_tsch(*arguments(tmp_path, library, out="plain"), check=True)
    command = command_line(*arguments(tmp_path, library, "--gdb", 3))
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as running:
        try:
            said = running.stderr.readline()
            pid = re.fullmatch(r"Node 3 waits for a debugger: gdb -p (\d+)\n", said)[1]
            place = f"mote.c:{line_of('if (!tsch_is_coordinator) print(')}"
            orders = [
                f'dprintf {place},"hit %d %d\\n",simMoteID,made',
                "tbreak set_next_slot",
                "continue",
                "shell sleep 16",  # longer than a node may otherwise stall
                "continue",
            ]
            options = [word for order in orders for word in ("-ex", order)]
            session = subprocess.run(
                [gdb, "-nx", "-batch", "-p", pid, *options], capture_output=True, timeout=120
            )
            assert running.wait(60) == 0, running.stderr.read()
        finally:
            running.terminate()
    made = printed(tmp_path / "run", 3, "made")
    hits = re.findall(r"^hit (.*)", session.stdout.decode(), re.MULTILINE)
    assert made and hits == [f"3 {number}" for number in range(len(made))], session.stderr
    assert digests(tmp_path / "run")[0] == digests(tmp_path / "plain")[0]


@pytest.mark.parametrize("debugged", [False, True])
def test_a_debugged_mote_has_no_watchdog(debugged):
    library = build(FAULT="for (volatile int n = 0; n < 200000000; n++) {}", FAULT_MS=0)
    mote = TschMote(Image(library.read_bytes(), debugged), 1, 0.01)
    with mote.running():
        mote.boot(seed=1)
        while (stop := mote.run(1_500_000, 1_500_000)) not in (StopReason.TIME, StopReason.CRASHED):
            if stop is StopReason.SENDING:
                mote.finish_sending()
    assert stop is (StopReason.TIME if debugged else StopReason.CRASHED)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--gdb 4", "--gdb takes a node that runs firmware, and 4 is none"),
        ("--gdb 2 --transport inline", "leave out --transport inline"),
        ("--gdb 2 --timeout 5", "leave out --timeout"),
    ],
)
def test_a_node_that_cannot_wait_for_gdb_is_refused(tmp_path, options, words):
    done = gt_tsch(*arguments(tmp_path, build(), *options.split()))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr


@pytest.fixture
def with_asan():
    """The environment that the manual asks for."""
    asking = [program("cc"), "-print-file-name=libasan.so"]
    runtime = subprocess.check_output(asking, text=True).strip()
    if not Path(runtime).is_absolute():
        missing("libasan")
    return {**os.environ, "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}


@pytest.mark.system
@every_transport
def test_sound_firmware_runs_the_same_under_asan(tmp_path, with_asan, transport):
    """Its own `getpid` must come before the process's, as Contiki-NG's `main` must."""
    (own := tmp_path / "own.c").write_text("int getpid(void) { return -7; }")
    library = build("-fsanitize=address", own, FAULT="int getpid(); if (getpid() != -7) abort()")
    gt_tsch(*arguments(tmp_path, build(), out="plain"), check=True)
    done = gt_tsch(*arguments(tmp_path, library, "--transport", transport), env=with_asan)
    assert done.returncode == 0, done.stderr
    assert digests(tmp_path / "run")[0] == digests(tmp_path / "plain")[0]


@pytest.mark.system
@every_transport
def test_an_overflow_ends_the_run_with_asan_s_report_and_the_node(tmp_path, with_asan, transport):
    library = build("-g", "-fsanitize=address", FAULT="if (simMoteID > 1) parent[6 + simMoteID]++")
    done = gt_tsch(*arguments(tmp_path, library, "--transport", transport), env=with_asan)
    assert done.returncode == 1
    assert "ERROR: AddressSanitizer: global-buffer-overflow" in done.stderr
    assert re.search(rf"#0 \w+ in run_process \S*mote.c:{line_of('{ FAULT; }')}", done.stderr)
    assert re.search(
        r"error: node [23] crashed at .* s: AddressSanitizer found a global-buffer-overflow",
        done.stderr,
    )


@pytest.mark.usefixtures("with_asan")
def test_without_asan_s_runtime_the_error_says_how_to_load_it(tmp_path):
    done = gt_tsch(*arguments(tmp_path, build("-fsanitize=address")))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "LD_PRELOAD=$(gcc -print-file-name=libasan.so)" in done.stderr


@pytest.fixture
def covered():
    """A library that counts its lines, with no counts yet."""
    library = build("--coverage", FAULT="", FAULT_MS=0)
    for file in library.parent.glob("*.gcda"):
        file.unlink()
    return library


def test_the_fixture_writes_its_counts_as_it_closes(tsch_network, covered):
    net = tsch_network(STAR, firmware={"mote": covered})
    net.run(1)
    net.close()
    assert passes(covered, 'print("node %d drew') == 3


def passes(library, text):
    """How often gcov says that the line with this text has run."""
    (counts,) = library.parent.glob("*.gcda")
    command = [program("gcov"), "--json-format", "--stdout", counts]
    (file,) = json.loads(subprocess.check_output(command))["files"]
    return next(line["count"] for line in file["lines"] if line["line_number"] == line_of(text))


@every_transport
def test_gcov_counts_what_every_life_of_every_node_printed(tmp_path, covered, transport):
    run(scenario(covered, STORMY), tmp_path / "run", transport=transport)
    run(scenario(build(), STORMY), tmp_path / "plain", transport="inline")
    assert digests(tmp_path / "run")[0] == digests(tmp_path / "plain")[0]
    assert passes(covered, 'print("node %d drew') == 4
    for start in "got", "acked", "EB":
        lines = sum(len(printed(tmp_path / "run", node, start)) for node in (1, 2, 3))
        assert passes(covered, f'print("{start} ') == lines > 0


@every_transport
@pytest.mark.parametrize("ending", ["kill", "close", "finish"])
@pytest.mark.parametrize(("end_s", "seconds"), [(2.99, 2), (3, 3)])
def test_gcov_counts_up_to_the_very_slot(covered, transport, ending, end_s, seconds):
    """The root passes the line at each second of its clock, which is 1 ms ahead of its slots.

    Node 2 is out of range, and never does.
    """
    nodes = [{"id": 1, "x": 0, "y": 0, "root": True}, {"id": 2, "x": 900, "y": 0}]
    duration_s = end_s if ending == "finish" else 9
    overrides = {"topology": {"nodes": nodes}, "warmup_s": 0, "duration_s": duration_s}
    with Simulation(scenario(covered, overrides), transport=transport) as simulation:
        simulation.run(end_s)
        if ending == "kill":
            simulation.kill(1)
        if ending != "close":
            simulation.finish()
    assert passes(covered, "if (!tsch_is_coordinator) print(") == seconds
