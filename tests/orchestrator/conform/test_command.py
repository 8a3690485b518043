"""`gt-tsch conform`: its outputs, its profile, known departures and a user's checks."""

import re
import shlex
from dataclasses import fields
from xml.etree import ElementTree

import pytest

from orchestrator import InputError
from orchestrator.conform import Tester, __all__
from orchestrator.conform.profile import Profile, read_profile
from tests.manual import blocks, manual_page
from tests.orchestrator.conform.runs import checks, conform, results, verdicts
from tests.support import gt_tsch, tshark

GUIDE = manual_page("conformance.md")
TUNNEL = "rfc6554-4.1-tunnels-anothers-datagram.root"
ECHO = "rfc4443-4.1-answers-an-echo-request"
OWN = '''
from node_agent import wire
from orchestrator.conform import check, given, needs, require

@check("Mine, 1", "SHOULD", role="root")
def lacking(t):
    """It has wings."""
    needs(False, "it has no wings")

@check("Mine, 2", "MUST", role="root")
def unready(t):
    """It is awake."""
    given(False, "it slept")

@check("Mine, 3", "MUST", role="root")
def mistaken(t):
    """It divides."""
    1 / 0

@check("Mine, 4", "MUST", role="root")
def marked_up(t):
    """It is <b>bold</b>."""
    require(False, "<script>x</script>")
'''


def written(path, text):
    path.write_text(text)
    return path


def test_the_manuals_example_prints_what_it_shows(tmp_path):
    command, _, shown = blocks(GUIDE, "console")[0].partition("\n")
    result = gt_tsch(*shlex.split(command)[2:], cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (1, shown, "")


def test_a_failure_has_the_rule_both_sides_frames_and_a_capture(tmp_path):
    conform(tmp_path, "-k", TUNNEL, "-k", ECHO, "--junit", tmp_path / "ci" / "junit.xml")
    failure = checks(tmp_path)[TUNNEL]
    assert (failure["clause"], failure["level"]) == ("RFC 6554, 4.1", "MUST")
    assert "fd00::7" in failure["sent"][-1] and "fd00::7" in failure["received"][0]
    assert (tmp_path / failure["capture"]).stat().st_size < 20_000
    assert checks(tmp_path)[f"{ECHO}.root"]["capture"] is None
    assert failure["requirement"].replace("'", "&#39;") in (tmp_path / "report.html").read_text()
    suite = ElementTree.parse(tmp_path / "ci" / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert failure["received"][0] in suite.find(f"testcase[@name='{TUNNEL}']/system-out").text
    assert [key for key in failure if f"`{key}`" not in GUIDE.read_text()] == []


@pytest.mark.wire
def test_a_failures_lines_are_numbered_as_wireshark_numbers_its_capture(tmp_path):
    conform(tmp_path, "-k", TUNNEL)
    failure = checks(tmp_path)[TUNNEL]
    where = "udp && ipv6.routing.type == 3"
    found = tshark(tmp_path / failure["capture"], "frame.number", "ipv6.src", where=where)
    assert found == [[failure["received"][0].split()[0], "fd00::7"]]


def test_it_learns_what_the_profiles_settings_have_made_of_our_stack(tmp_path):
    text = """
        [settings]
        tsch = { slot_ms = 20, hopping = [15, 20] }
        rpl = { mode = "non-storing", objective = "of0" }
        scheduler = { name = "minimal", minimal.slotframe = 11 }
    """
    profile = written(tmp_path / "profile.toml", text)
    conform(tmp_path, "--profile", profile, "-k", "two-step-add.root", "-k", "stores-routes.root")
    learned = results(tmp_path)["learned"]["root"]
    assert (learned["slot_ms"], learned["channels"], learned["slotframe"]) == (20, [15, 20], 11)
    assert (learned["modes"], learned["objectives"]) == (["non-storing"], ["OF0"])
    assert set(verdicts(tmp_path).values()) == {"not_applicable"}


def test_a_scheduler_that_announces_no_cell_fails_the_check_of_ebs(tmp_path):
    profile = written(tmp_path / "profile.toml", 'settings.scheduler.name = "orchestra"')
    conform(tmp_path, "--profile", profile, "-k", "eb-ies.root", "-k", f"{ECHO}.root")
    assert list(verdicts(tmp_path).values()) == ["pass", "fail"]


def test_the_profiles_echo_port_is_tried(tmp_path):
    profile = written(tmp_path / "profile.toml", "echo_port = 7")
    conform(tmp_path, "--profile", profile, "-k", "own-udp-checksum")
    (result,) = checks(tmp_path).values()
    assert (result["verdict"], result["reason"]) == (
        "inconclusive",
        "nothing came back from the echo_port",
    )


def test_only_a_failure_that_is_not_expected_sets_the_status(tmp_path):
    assert conform(tmp_path / "first", "-k", TUNNEL)[0] == 1
    known = (tmp_path / "first" / "failed.txt").read_text() + f"\n{ECHO}  # mended since\n"
    options = "--expected", written(tmp_path / "known.txt", known), "--junit", tmp_path / "j.xml"
    status, printed = conform(tmp_path / "second", *options, "-k", TUNNEL, "-k", f"{ECHO}.root")
    assert status == 0 and re.search(f"now passes .* {ECHO}.root", printed)
    assert ElementTree.parse(tmp_path / "j.xml").find("testsuite").get("failures") == "0"
    assert conform(tmp_path / "third", *options, "-k", "sends-subtype-1")[0] == 1


def test_a_second_run_replaces_the_first_and_nothing_else(tmp_path):
    conform(tmp_path, "-k", TUNNEL)
    notes = written(tmp_path / "captures" / "notes.txt", "mine")
    conform(tmp_path, "-k", f"{ECHO}.root")
    assert list((tmp_path / "captures").iterdir()) == [notes]
    assert list(verdicts(tmp_path)) == [f"{ECHO}.root"]


def test_a_run_does_not_replace_another_commands_page(tmp_path):
    page = written(tmp_path / "report.html", "a run's")
    with pytest.raises(InputError, match="--force"):
        conform(tmp_path, "-k", TUNNEL)
    assert page.read_text() == "a run's"


def test_the_manuals_check_runs_in_both_roles(tmp_path):
    mine = written(tmp_path / "mine.py", *blocks(GUIDE, "python"))
    assert conform(tmp_path, "--checks", mine, "-k", "ourspec")[0] == 0
    name = "ourspec-2.1-echo-hop-limit"
    assert verdicts(tmp_path) == {f"{name}.root": "pass", f"{name}.router": "pass"}


def test_a_check_that_cannot_judge_says_why_and_does_not_fail(tmp_path):
    conform(tmp_path, "--checks", written(tmp_path / "mine.py", OWN), "-k", "mine-")
    lacking, unready, mistaken, _ = ((c["verdict"], c["reason"]) for c in checks(tmp_path).values())
    assert (lacking, unready) == (
        ("not_applicable", "it has no wings"),
        ("inconclusive", "it slept"),
    )
    assert mistaken[0] == "inconclusive" and re.search(
        "ZeroDivision.*mine.py, line 18", mistaken[1]
    )
    assert not re.search("<b>bold|<script>x", (tmp_path / "report.html").read_text())


def test_the_manual_names_every_key_and_public_name(tmp_path):
    text = GUIDE.read_text()
    names = [each.name for each in fields(Profile)] + __all__
    assert [name for name in names if not re.search(f"`{name}[`(]", text)] == []
    assert read_profile(written(tmp_path / "p.toml", *blocks(GUIDE, "toml"))).sfid == 0x42
    methods = re.findall(r"`(\w+)\(", text.partition("| In `t` |")[2].partition("\n\n")[0])
    assert methods and all(hasattr(Tester, name) for name in methods)


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("--profile", "dao_delay = 3", "dao_delay_s"),
        ("--profile", "join_s = -1", "join_s"),
        ("--profile", "roles = []", "roles"),
        ("--profile", "settings.tsch.slot_ms = 1", "slot_ms"),
        ("--profile", "settings.radio.prr = 0.5", "only the tables"),
        ("--expected", f"\n{ECHO}s", f"line 2.*nearest is {ECHO}"),
        ("--checks", "x = 1", "has no check"),
        ("--checks", OWN.replace("Mine, 1", "Mine"), "a clause looks like"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(tmp_path, option, content, message):
    with pytest.raises(InputError, match=message):
        conform(tmp_path / "out", option, written(tmp_path / "given.py", content))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-k", "rfc9999"], "matches no check"),
        (["--firmware", "leaf=a.cooja"], "root=FILE or router=FILE"),
        (["--firmware", "root=missing.cooja"], "missing.cooja"),
        (["--firmware", "root=a.cooja", "--listen", "127.0.0.1:0"], "one device at a time"),
    ],
)
def test_bad_options_are_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        conform(tmp_path / "out", *arguments)
