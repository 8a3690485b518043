"""Writes Cooja simulations with a script, for the tests' own mote, and runs them."""

from typing import NamedTuple
from xml.sax.saxutils import escape

from orchestrator.cooja_test.job import LOG, Job, execute, scenario_of
from orchestrator.cooja_test.macros import expand
from orchestrator.cooja_test.script import check_syntax
from orchestrator.inputs.cooja_test import CoojaTest
from tests.node_agent.firmware.motes import build
from tests.orchestrator.cli.cooja_files import PAIR

SEED = 42
SCRIPT_LINE = 10  # where the script of a file with the default types begins


def mote_type(name="mote", motes=PAIR, commands="", kind="contikimote.ContikiMoteType"):
    return (
        f"<motetype>org.contikios.cooja.{kind}<source>[CONFIG_DIR]/{name}.c</source>\n"
        f"<commands>{escape(commands)}</commands>{motes}</motetype>\n"
    )


def plugin(name, config):
    return f"<plugin>a.b.{name}<plugin_config>{config}</plugin_config></plugin>"


def write(path, script, types=None, plugins="", seed=SEED):
    """Write a simulation, by default of nodes 1 and 2 that are 30 m apart."""
    if script is not None:
        plugins = plugin("ScriptRunner", f"<script>{escape(script)}</script>") + plugins
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f"<simconf><simulation><randomseed>{seed}</randomseed><motedelay_us>1000000</motedelay_us>\n"
        "<radiomedium>org.contikios.cooja.radiomediums.UDGM</radiomedium>\n"
        f"{types or mote_type()}</simulation>{plugins}</simconf>"
    )
    return path


class Result(NamedTuple):
    kind: str
    reason: str
    at_s: float
    logged: list[str]  # by the script itself


def run(folder, script, *, library=None, keep=False, allow_asserts=False, **file):
    """Run a script in this process. The run's folder is `run` in `folder`."""
    test = CoojaTest(write(folder / "a.csc", script, **file))
    check_syntax(program := expand(test.script))
    libraries = {kind.name: library or build() for kind in test.types}
    scenario, notes = scenario_of(test, program, libraries, {})
    assert not notes
    outcomes = []
    job = Job(
        test.path, program, [*libraries], scenario, "inline", folder / "run", keep, allow_asserts
    )
    execute(job, outcomes.append)
    (outcome,) = outcomes
    logged = (folder / "run" / LOG).read_text().splitlines()[1:-2]
    return Result(*outcome.verdict, outcome.simulated_s, logged)
