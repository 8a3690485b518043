"""Simulations that cannot be run as tests, and the files that a simulation names."""

import re

import pytest

from orchestrator.cooja_test.build import build
from orchestrator.cooja_test.macros import expand
from orchestrator.cooja_test.script import check_syntax
from orchestrator.errors import InputError
from orchestrator.inputs.cooja_test import CoojaTest
from tests.orchestrator.cooja_test.simulations import SCRIPT_LINE, mote_type, plugin, write

SOCKET = "<port>60001</port>"


def script_file(named):
    return plugin("ScriptRunner", f"<scriptfile>{named}</scriptfile>")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"types": mote_type(kind="mspmote.SkyMoteType")}, "line 4: Sky motes are not supported"),
        ({"types": mote_type(kind="mspmote.Z1MoteType")}, "line 4: Z1 motes are not supported"),
        ({"script": None}, "it has no test script"),
        ({"plugins": script_file("b.js")}, "a second script"),
        ({"script": None, "plugins": script_file("b.js")}, "line 10: cannot read .*/b.js"),
        ({"script": None, "plugins": script_file("[CONTIKI_DIR]/b.js")}, "with --contiki DIR"),
        ({"script": None, "plugins": script_file("[APPS_DIR]/b.js")}, "APPS_DIR. is neither"),
        (
            {"plugins": plugin("SerialSocketServer", f"{SOCKET}<commands>ping</commands>")},
            "judged by commands that use a serial socket",
        ),
    ],
)
def test_a_file_that_is_no_test_of_cooja_motes_is_refused(tmp_path, file, words):
    with pytest.raises(InputError, match=words):
        CoojaTest(write(tmp_path / "a.csc", **{"script": "YIELD();", **file}))


def test_an_empty_script_file_is_refused(tmp_path):
    (tmp_path / "b.js").write_text("\n")
    with pytest.raises(InputError, match=r"line 10: .*b.js: the script is empty"):
        CoojaTest(write(tmp_path / "a.csc", None, plugins=script_file("b.js")))


def test_a_serial_socket_without_commands_is_only_a_warning(tmp_path):
    file = write(tmp_path / "a.csc", "YIELD();", plugins=plugin("SerialSocketServer", SOCKET))
    assert CoojaTest(file).warnings == [f"{file}, line 10: the serial socket is not opened"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a b", "SyntaxError"),
        ("TIMEOUT(5, a b);", "SyntaxError"),
        ("WAIT_UNTIL(msg.contains(')');", "the bracket of WAIT_UNTIL is not closed"),
        ("TIMEOUT(60 * 1000);", "plain whole number"),
        ("TIMEOUT(0);", "must be from 1 to"),
        ("TIMEOUT(1); TIMEOUT(2, log.testOK());", "a second TIMEOUT"),
    ],
)
def test_a_malformed_script_is_refused_with_its_line_before_it_runs(tmp_path, line, words):
    test = CoojaTest(write(tmp_path / "a.csc", f"for (;;);\n{line}\nYIELD();"))
    with pytest.raises(InputError, match=words) as error:
        check_syntax(expand(test.script))
    assert f"a.csc, line {SCRIPT_LINE + 1}: " in str(error.value)


def test_contiki_s_folder_is_the_given_one_or_the_tree_around_the_file(tmp_path):
    for tree in ("around", "given"):
        (tmp_path / tree / "os").mkdir(parents=True)
        (tmp_path / tree / "os" / "contiki.h").touch()
        (tmp_path / tree / "b.js").write_text(f"// {tree}\r\n", "utf-16")
    file = write(tmp_path / "around/os/a.csc", None, plugins=script_file("[CONTIKI_DIR]\\b.js"))
    assert CoojaTest(file).script.text == "// around\n"
    script = CoojaTest(file, tmp_path / "given").script
    assert (script.text, script.where(1)) == ("// given\n", f"{tmp_path}/given/b.js, line 1")


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("", "needs a <source> and <commands>"),
        ("true", "the commands made no .*/build/cooja/mote.cooja"),
        ("no-such-program", 'cannot run "no-such-program"'),
        ("echo 'a", "a quote is not closed"),
        ("sh -c 'echo mote.c: wrong >&2; exit 3'\ntouch mote.cooja", "status 3\nmote.c: wrong"),
    ],
)
def test_a_build_that_fails_says_why(tmp_path, commands, words):
    (tmp_path / "mote.c").touch()
    test = CoojaTest(write(tmp_path / "a.csc", "YIELD();", mote_type(commands=commands)))
    with pytest.raises(InputError, match=f"a.csc, line 4: .*{words}"):
        build(test, test.types[0], tmp_path / "copy")


def test_commands_run_beside_the_source_without_a_shell_and_are_shown(tmp_path, capsys):
    (tmp_path / "a b").mkdir()
    (tmp_path / "a b" / "mote.c").write_text("content")
    commands = "touch $(MAKE)-$(CPUS) '$HOME; x'\n\n  cp mote.c mote.cooja"
    test = CoojaTest(
        write(tmp_path / "a.csc", "YIELD();", mote_type("a b/mote", commands=commands))
    )
    build(test, test.types[0], tmp_path / "copy")
    assert (tmp_path / "copy").read_text() == "content"
    made = " ".join(sorted(path.name for path in (tmp_path / "a b").iterdir()))
    assert re.fullmatch(r"\$HOME; x make-\d+ mote.c mote.cooja", made)
    first, second = capsys.readouterr().err.splitlines()
    assert first.endswith(" '$HOME; x'")
    assert second == f"+ cd '{tmp_path}/a b' && cp mote.c mote.cooja"
