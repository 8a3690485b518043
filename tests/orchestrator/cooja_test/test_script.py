"""What a Cooja script can do, and how it ends."""

import re

import pytest

import orchestrator
from orchestrator.cooja_test import script as engine
from orchestrator.scenario.firmware import copies_in
from tests.node_agent.firmware.motes import SEGFAULT, build
from tests.orchestrator.cli.cooja_files import mote
from tests.orchestrator.cooja_test.simulations import SCRIPT_LINE, mote_type, run
from tests.support import events

ON_NODE_2 = "if (simMoteID == 2) "
SLEEP = 'function sleep(ms) { GENERATE_MSG(ms, "up"); YIELD_THEN_WAIT_UNTIL(msg.equals("up")); }\n'


def place(folder, line):
    """How a message names this line of the script."""
    return f"{folder / 'a.csc'}, line {SCRIPT_LINE + line - 1}: "


def test_a_script_sees_every_line_in_order_from_the_first(tmp_path):
    result = run(
        tmp_path,
        """TIMEOUT(4000, log.testOK());
        while (true) { log.log([time, id, mote.getID(), msg].join() + "\\n"); YIELD(); }""",
        keep=True,
    )
    printed = events(tmp_path / "run", "serial")
    expected = [f"{round(e['t'] * 1e6)},{e['node']},{e['node']},{e['text']}" for e in printed]
    assert result == ("pass", "", 4, expected)
    assert {event["node"] for event in printed} == {1, 2}


def test_wait_until_tests_the_current_line_and_the_other_macro_the_next(tmp_path):
    result = run(
        tmp_path,
        """first = id;
        WAIT_UNTIL(msg.contains("drew")); log.log((id == first) + "\\n");
        YIELD_THEN_WAIT_UNTIL(
            msg.contains("drew") /* ) */ && msg != ")"
        );
        log.log((id == first) + "\\n"); // TIMEOUT(1)
        log.log("WAIT_UNTIL(x) coap://a " + /"/.test("") + "\\n"); log.testOK();""",
    )
    assert result.logged == ["true", "false", "WAIT_UNTIL(x) coap://a false"]


def test_generated_messages_come_by_time_then_order_from_the_mote_that_was_current(tmp_path):
    result = run(
        tmp_path,
        """start = time; sender = mote;
        function next() { YIELD_THEN_WAIT_UNTIL(msg.startsWith("#")); }
        GENERATE_MSG(2500, "#late"); GENERATE_MSG(7, "#a"); log.generateMessage(7, "#b");
        GENERATE_MSG(0, "#now");
        for (i = 0; i < 4; i++) {
          next();
          log.log([msg, time - start, mote == sender, sim.getSimulationTime() == time] + "\\n");
        }
        log.testOK();""",
    )
    times = [("#now", 0), ("#a", 7000), ("#b", 7000), ("#late", 2_500_000)]
    assert result.logged == [f"{text},{us},true,true" for text, us in times]


def test_a_time_out_fails_unless_its_code_passes(tmp_path):
    result = run(
        tmp_path,
        """var seen = "a variable";
        timeout_function = function () { log.log("function\\n"); };
        TIMEOUT(1500, log.log(seen + "\\n"); if (!seen) { log.testOK(); } );""",
    )
    assert result == (
        "failure",
        "the script timed out",
        1.5,
        ["a variable", "function", "TEST TIMEOUT"],
    )


def test_the_default_time_out_is_twenty_minutes(tmp_path):
    result = run(tmp_path, "for each (var m in sim.getMotes()) sim.removeMote(m);")
    assert result[:3] == ("failure", "the script timed out", 1200)


def test_a_verdict_ends_the_script_even_if_it_is_caught(tmp_path):
    result = run(tmp_path, 'try { log.testOK(); } catch (e) {}\nlog.log("on"); log.testFailed();')
    assert (result.kind, result.logged) == ("pass", [])


@pytest.mark.parametrize(
    ("line", "kind", "reason"),
    [
        ("log.testFailed();", "failure", "the script failed the test"),
        ("TIMEOUT(2000, log.testFailed());", "failure", "at the time-out, the script failed the"),
        ("nothing.here();", "failure", "ReferenceError: nothing is not defined"),
        ("(function f() { f(); })();", "failure", "RangeError: Maximum call stack size exceeded"),
        ("sim.removeMote(sim.getMoteWithID(9));", "failure", "null is not a mote"),
        ("sim.addMote(mote.getType().generateMote(sim));", "failure", ""),  # its id is 0
        ("try { sim.getRadioMedium(); } catch (e) {}", "error", "sim.getRadioMedium is not sup"),
        ("new java.io.FileWriter('x');", "error", "java.io is not supported"),
        ("log.writeFile('x', 'y');", "error", "a script gets no files, so log.writeFile is not"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, line, kind, reason):
    result = run(tmp_path, f"/* two\nlines */ WAIT_UNTIL(\ntrue);\n  {line}\nYIELD();")
    first, second = result.reason.split("\n")
    assert result.kind == kind and first.startswith(reason)
    assert second == place(tmp_path, 4) + line


def test_the_engine_has_no_way_out(tmp_path):
    names = ["std", "os", "require", "process", "fetch", "$request", "$nextLine"]
    result = run(tmp_path, f"log.log({names}.filter(n => n in globalThis) + '.\\n'); log.testOK();")
    assert result.logged == ["."]


@pytest.mark.parametrize(
    ("limit", "script", "reason"),
    [
        ("MEMORY_BYTES", "for (a = [];;) a.push('x'.repeat(9999) + a.length);", "out of memory"),
        ("MEMORY_BYTES", "for (a = {};;) a = {a};", "out of memory"),
        ("LOG_BYTES", "for (;;) log.log('x'.repeat(9999) + '\\n');", "logged more than 4 MB"),
    ],
)
def test_a_greedy_script_is_stopped(tmp_path, monkeypatch, limit, script, reason):
    monkeypatch.setattr(engine, limit, 4 << 20)
    result = run(tmp_path, script)
    assert result.kind == "failure" and reason in result.reason


def test_a_failed_assert_fails_a_test_that_the_script_would_pass_unless_it_is_allowed(tmp_path):
    """The assertion is printed in the same instant as the line that the script waits for."""
    library = build(FAULT=ON_NODE_2 + r'print("done\nAssertion failed: file a.c, line 7.\n")')
    script = 'WAIT_UNTIL(msg == "done"); log.testOK();'
    result = run(tmp_path, script, library=library)
    assert result.kind == "failure"
    assert result.reason.startswith("node 2 failed an assert: a.c, line 7\n")
    (tmp_path / "allowed").mkdir()
    assert run(tmp_path / "allowed", script, library=library, allow_asserts=True).kind == "pass"


def test_a_crash_of_the_firmware_fails_the_test(tmp_path):
    library = build(FAULT=ON_NODE_2 + SEGFAULT)
    result = run(tmp_path, "TIMEOUT(9000, log.testOK());", library=library)
    assert result.kind == "failure" and re.search("node 2.*SIGSEGV", result.reason)


@pytest.mark.parametrize(
    ("seed", "numbers"),
    [
        (42, "-1170105035 3 43 102948884 662969970 true 0.27707844972610474 0.7077105889551186"),
        (
            -(2**53) - 1,
            "1155099827 5 0 1176895439 1421815604 true 0.4164382815361023 0.3992884878242895",
        ),
    ],
)
def test_random_numbers_are_java_s(tmp_path, seed, numbers):
    """The numbers are those that OpenJDK 17 prints."""
    result = run(
        tmp_path,
        """r = new java.util.Random(sim.getRandomSeed());
        print(sim.getRandomSeed(), r.nextInt(), r.nextInt(10), r.nextInt(64), r.nextInt(1500000000),
              r.nextInt(1500000000), r.nextBoolean(), r.nextFloat(), r.nextDouble());
        print(Math.random() == new java.util.Random(sim.getRandomSeed()).nextDouble());
        log.testOK();""",
        seed=seed,
    )
    assert result.logged == [f"{seed} {numbers}", "true"]


def test_strings_have_java_s_methods(tmp_path):
    result = run(
        tmp_path,
        r"""s = "a1 b22";
        print(s.contains("1 b"), s.equals("a"), s.equalsIgnoreCase("A1 B22"), s.isEmpty());
        print(s.length(), s.matches("a\\d"), s.matches("a.*"));
        print(s.replaceAll("\\d", "-"), s.replaceFirst("(\\d)", "<$1>"));
        log.testOK();""",
    )
    assert result.logged == ["true false true false", "6 false true", "a- b-- a<1> b22"]


def test_a_script_writes_to_a_mote_and_clicks_its_button(tmp_path):
    result = run(
        tmp_path,
        f"""{SLEEP} sleep(1100);
        write(sim.getMoteWithID(2), "hello");
        YIELD_THEN_WAIT_UNTIL(msg.startsWith("typed")); print(id, msg);
        mote.getInterfaces().getButton().clickButton();
        YIELD_THEN_WAIT_UNTIL(msg == "button down"); down = time;
        YIELD_THEN_WAIT_UNTIL(msg == "button up"); print(id, time - down);
        log.testOK();""",
    )
    assert result.logged == ["2 typed 'hello'", "2 250000"]


def test_motes_are_moved_removed_and_added_and_the_saved_scenario_repeats_it(tmp_path):
    """The motes are in the file's order, and the list changes only once the script waits."""
    result = run(
        tmp_path,
        f"""{SLEEP} TIMEOUT(60000);
        function ids() {{ print(sim.getMotes().map(m => m.getID())); }}
        far = sim.getMoteWithID(2).getInterfaces().getPosition();
        print(far.getDistanceTo(sim.getMoteWithID(1)));
        far.setCoordinates(0, 12.5, 0);
        WAIT_UNTIL(id == 1 && msg.endsWith("from 2"));
        sim.removeMote(sim.getMoteWithID(2));
        ids(); sleep(1); ids();
        for each (n in [7, 2]) {{
          m = sim.getMoteTypes()[1].generateMote(sim);
          m.getInterfaces().getMoteID().setMoteID(n);
          sim.addMote(m);
          WAIT_UNTIL(mote == m && msg.startsWith("node " + n));
        }}
        ids();
        WAIT_UNTIL(id == 1 && msg.endsWith("from 7"));
        sleep(1); log.testOK();""",
        types=mote_type(motes=mote(2, 500) + mote(1)) + mote_type("spare", motes=""),
        keep=True,
    )
    assert (result.kind, result.logged) == ("pass", ["500", "2,1", "1", "1,7,2"])
    first, again = tmp_path / "run", tmp_path / "again"
    saved = orchestrator.load_scenario(first / "scenario.toml", firmware=copies_in(first))
    orchestrator.run(saved, again, transport="inline")
    for name in ("capture.pcap", "serial.log"):
        assert (first / name).read_bytes() == (again / name).read_bytes()
