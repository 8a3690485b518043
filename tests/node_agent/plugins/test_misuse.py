"""A plug-in that breaks a rule of its interface ends the run in one line, which names its own."""

import pytest

from orchestrator import RunError
from tests.support import emulate, events, line

PAIR = {"warmup_s": 30, "duration_s": 5, "drain_s": 0, "topology": line(2)}
TRANSPORTS = pytest.mark.parametrize("transport", ["inline", "zmq"])
SOURCE = """from {module} import {base}
class Mine({base}):
    name = "mine"
    def {hook}:
        {statement}
        return {result}
"""
STATEMENT_LINE = 5
KINDS = {
    "scheduler": ("node_agent.schedulers.built_in", "Minimal", {"scheduler.name": "mine"}),
    "objective": ("node_agent.rpl.objectives", "Mrhof", {"rpl.objective": "mine"}),
    "application": (
        "node_agent.apps",
        "Application",
        {"flow": [{"name": "mine", "application": "mine"}]},
    ),
}


def run(home, kind, statement, transport="inline", hook="start(self)"):
    module, base, chosen = KINDS[kind]
    result = "None" if kind == "application" else "super()." + hook.replace("self, ", "")
    result = result.replace("(self)", "()")
    (plugin := home / "mine.py").write_text(SOURCE.format_map(locals()))
    emulate(PAIR, chosen, home / "run", plugins=plugin, transport=transport)


def cause(home, *arguments, **keywords):
    with pytest.raises(RunError) as caught:
        run(home, *arguments, **keywords)
    (said,) = str(caught.value).splitlines()
    _, found, rest = said.partition(f'File "{home / "mine.py"}", line {STATEMENT_LINE}: ')
    assert found, said
    return rest


@TRANSPORTS
@pytest.mark.parametrize("kind", KINDS)
def test_an_event_that_the_results_read_needs_its_fields(kind, transport, tmp_path):
    said = cause(tmp_path, kind, "self.node.log('schedule', slots=7)", transport)
    assert "schedule.slotframe is missing" in said


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("'packet_sent', packet='mine', to=1", "packet_sent.packet must be"),
        ("'tx'", "tx.asn is missing"),
        ("'scheduler_limit', text=3", "scheduler_limit.text must be"),
        ("'x', node=7", "field 'node'"),
        ("'x', t=self.node.now + 1", "field 't'"),
        ("'x', event='y'", "field 'event'"),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_field_is_named(kind, arguments, wanted, tmp_path):
    assert wanted in cause(tmp_path, kind, f"self.node.log({arguments})")


@pytest.mark.parametrize("kind", KINDS)
def test_an_event_may_repeat_its_own_time_and_node(kind, tmp_path):
    statement = "self.node.log('mine', node=self.node.id, t=self.node.now / 1e6, id=self.node.id)"
    run(tmp_path, kind, statement)
    assert [(e["node"], e["id"]) for e in events(tmp_path / "run", "mine")] == [(1, 1), (2, 2)]


@TRANSPORTS
@pytest.mark.parametrize(
    ("hook", "statement", "name"),
    [
        ("on_queued(self, frame)", "frame.neighbor = 3", "neighbor"),
        ("on_queued(self, frame)", "setattr(frame, 'neighbor', 3)", "neighbor"),
        ("queue_priority(self, frame)", "same = frame; same.neighbor = 3", "neighbor"),
        ("tx_cells(self, frame)", "frame.kind = 'sixp'", "kind"),
        ("on_attempt(self, frame, cell, acked)", "frame.neighbor = None", "neighbor"),
    ],
)
def test_a_change_to_a_frame_is_named(hook, statement, name, transport, tmp_path):
    said = cause(tmp_path, "scheduler", statement, transport, hook=hook)
    assert said == f"frame.{name} was changed, and only frame.mark may be"


def test_those_names_may_be_set_on_any_other_object(tmp_path):
    statement = "self.node.rng.neighbor = frame.mark = 3"
    run(tmp_path, "scheduler", statement, hook="on_queued(self, frame)")
    assert events(tmp_path / "run", "packet_delivered")
