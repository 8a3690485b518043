"""`gt-tsch explain --try`, as a user runs it."""

import re
import shlex

import pytest

from orchestrator import InputError, load_scenario, run
from orchestrator.explain.change import Change
from orchestrator.explain.trials import trial_lines, try_changes
from orchestrator.scenario import parse_assignments
from tests.node_agent.firmware.motes import TSCH, build
from tests.orchestrator.explain.commands import call, cut
from tests.orchestrator.explain.planted import link, orchestra, placed
from tests.release.kept import contents, example, unpack
from tests.support import emulate

BURSTS = orchestra(2, warmup_s=200, traffic={"pattern": "burst", "burst_size": 15})


def rows(text):
    """The table's PDR, delay, duty cycle and change."""
    return re.findall(r"^ +([\d.]+) +([\d.,]+|n/a) +([\d.]+)   (.*)$", text, re.MULTILINE)


def test_each_row_is_what_a_run_with_its_options_gives(tmp_path):
    """With slots of 10 ms, the cell still comes only 5.9 times a second for 20 packets."""
    scenario = orchestra(2, traffic={"rate_ppm": 1200}, duration_s=10)
    emulate(scenario, None, tmp_path)
    kept = contents(tmp_path)
    before, *tried = rows(call("explain", tmp_path, "--try"))
    assert contents(tmp_path) == kept
    assert before[3] == "none (before)"
    assert [float(row[0]) for row in tried] == sorted((float(r[0]) for r in tried), reverse=True)
    assert float(tried[0][0]) > 75 > 50 > float(tried[-1][0])
    for row in before, tried[0], tried[-1]:
        options = shlex.split(row[3].partition("(")[0])[1::2]
        summary = emulate(scenario, parse_assignments(options))
        figures = 100 * summary["pdr"], summary["delay_ms"]["mean"], summary["duty_cycle_pct"]
        assert row[:3] == tuple(map(format, figures, (".2f", ",.1f", ".2f")))


def test_a_change_that_saves_nothing_is_marked():
    """A burst of 15 never fits in 7 places, however often a frame is tried."""
    changes = [Change("", {"tsch.max_retries": 9}), Change("", {"tsch.queue": 16})]
    tried = try_changes(changes, lambda overrides: emulate(BURSTS, overrides))
    *_, good, bad = trial_lines(*[emulate(BURSTS)] * 2, tried)
    assert good.endswith("--set tsch.queue=16")
    assert bad.endswith("--set tsch.max_retries=9  (did not help)")


def test_a_change_that_cannot_run_comes_last_and_stops_no_other():
    changes = [Change("", {"tsch.queue": size}) for size in (0, 32)]
    tried = try_changes(changes, lambda overrides: emulate(BURSTS, overrides))
    *_, good, bad = trial_lines(*[emulate(BURSTS)] * 2, tried)
    assert good.endswith("--set tsch.queue=32")
    assert "--set tsch.queue=0  (could not run: tsch.queue" in bad


def test_a_healthy_run_has_nothing_to_try(tmp_path):
    emulate(orchestra(2), None, tmp_path)
    assert call("explain", tmp_path, "--try").endswith("arrived.\n\nThere is no change to try.\n")


def test_a_partial_run_is_compared_with_the_whole_scenario(tmp_path):
    whole = emulate(orchestra(2, event=[link(410, 0), link(415, 1)]), None, tmp_path)
    cut(tmp_path, 418)
    text = call("explain", tmp_path, "--try")
    assert rows(text)[0][0] == f"{100 * whole['pdr']:.2f}"
    assert "it is partial, or other code made it" in text


@pytest.mark.system
def test_a_folder_that_the_release_wrote(tmp_path):
    """Its node 4 is out of range, and makes a third of the packets."""
    folder = unpack(tmp_path) / "run"
    kept = contents(folder)
    before, best, *_ = rows(call("explain", folder, "--try"))
    assert float(before[0]) < 67 < float(best[0])
    assert "radio.range_m" in best[3]
    assert contents(folder) == kept


def test_a_plug_in_runs_only_if_it_is_named(tmp_path):
    (plugin := tmp_path / "inbox.py").write_text(example("inbox.py.txt"))
    folder = tmp_path / "run"
    emulate({**BURSTS, "scheduler": {"name": "inbox"}}, None, folder, plugins=[plugin])
    kept = contents(folder)
    with pytest.raises(InputError, match="needs --plugin"):
        call("explain", folder, "--try")
    text = call("explain", folder, "--try", "--plugin", folder / "scenario-plugin-1.py")
    assert rows(text)[1][0] == "100.00"
    assert contents(folder) == kept


@pytest.mark.system
def test_firmware_is_named_again_and_keeps_its_own_settings(tmp_path):
    scenario = {
        "warmup_s": 10,
        "duration_s": 20,
        "topology": placed((30, 0), (0, 80)),
        "tsch": TSCH,
        "firmware": {"roots": "mote", "nodes": "mote"},
    }
    library = build()
    run(load_scenario(scenario, firmware={"mote": library}), tmp_path, transport="inline")
    with pytest.raises(InputError, match="--firmware"):
        call("explain", tmp_path, "--try")
    text = call("explain", tmp_path, "--try", "--firmware", f"mote={library}")
    assert "none (before)" in text
    assert not re.search(r"--set (scheduler|tsch|rpl|traffic)", text)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--try", "--node", 2], "leave out --node"), (["--plugin", "a.py"], "are for --try")],
)
def test_options_that_do_not_go_together(arguments, words, tmp_path):
    with pytest.raises(InputError, match=words):
        call("explain", tmp_path, *arguments)


def test_a_scenario_with_an_external_node_is_refused(tmp_path):
    emulate(orchestra(2), None, tmp_path)
    external = load_scenario(orchestra(2, node=[{"id": 2, "external": True}]))
    external.save(tmp_path)
    with pytest.raises(InputError, match="another program plays node 2"):
        call("explain", tmp_path, "--try")
