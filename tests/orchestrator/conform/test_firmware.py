"""Firmware that crashes, hangs or lacks a layer, in `gt-tsch conform`."""

import pytest

from orchestrator import InputError
from tests.node_agent.firmware.motes import SEGFAULT, build
from tests.orchestrator.conform.runs import checks, conform, results, verdicts

pytestmark = pytest.mark.system
BLOCKING = "extern int pause(void); for (;;) pause()"
PROFILE = "join_s = 10"
# The first needs the firmware for 10 s, and the second only until its second EB.
LONG, SHORT = "rfc6550-8.3-root-sends-dios.root", "rfc8180-4.1-timeslot-as-announced.root"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "profile.toml").write_text(PROFILE)

    def run(library, *arguments):
        given = "--firmware", f"root={library}", "--profile", tmp_path / "profile.toml"
        return conform(tmp_path, *given, "-k", LONG, "-k", SHORT, *arguments)[0]

    return run


def test_firmware_without_rpl_fails_for_that_and_is_judged_on_nothing_above(run, tmp_path):
    assert run(build(SLOT_US=15000, PAN=0x1234), "-k", "4443-4.1", "-k", "8180-6.2") == 1
    assert verdicts(tmp_path) == {
        "rfc4443-4.1-answers-an-echo-request.root": "inconclusive",
        LONG: "fail",
        SHORT: "fail",
        "rfc8180-6.2-time-source-is-a-parent.router": "not_applicable",
    }
    learned = results(tmp_path)["learned"]["root"]
    assert (learned["slot_ms"], learned["pan_id"]) == (15, 0x1234)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (SEGFAULT, "SIGSEGV"),
        ("exit(3)", "status 3"),
        (BLOCKING, "nothing for 3 s"),
    ],
    ids=["crash", "exit", "blocking"],
)
def test_firmware_that_dies_fails_that_check_alone(run, tmp_path, fault, reason):
    timeout = ["--timeout", "3"] if fault == BLOCKING else []
    assert run(build(FAULT=fault, FAULT_MS=9000), *timeout) == 1
    assert verdicts(tmp_path) == {LONG: "fail", SHORT: "pass"}
    assert reason in checks(tmp_path)[LONG]["reason"]


def test_firmware_without_tsch_is_refused(run):
    with pytest.raises(InputError, match="no TSCH"):
        run(build(CSMA=1))
