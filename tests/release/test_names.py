"""Each release's Python names are there, and take every call that they took."""

import ast
import dataclasses
import functools
import inspect
import re
import typing
from inspect import Parameter

import pytest

import orchestrator
from node_agent import apps, schedulers, wire
from node_agent.rpl import objectives
from node_agent.schedulers import built_in
from tests.release.kept import EVERY_RELEASE, SECOND
from tests.support import PROJECT

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
SPIED = {
    "warmup_s": 0,
    "scheduler.name": "spy",
    "rpl.objective": "spy",
    "flow": [{"name": "spied", "application": "spy"}],
}
SEEN = {}  # the objects that only a plug-in is handed


class SpyScheduler(schedulers.Scheduler):
    name = "spy"
    sees_tree = True

    def start(self):
        self.node.schedule.add_slotframe(0, 3)
        self.node.schedule.add(schedulers.Cell(0, 0, 0, tx=True, rx=True, shared=True))

    def on_queued(self, frame):
        SEEN.update(scheduler=self, outgoing=frame)


class SpyObjective(objectives.Mrhof):
    name = "spy"

    def start(self):
        SEEN["objective"] = self


class SpyApplication(apps.Application):
    name = "spy"

    def start(self):
        SEEN["application"] = self


@pytest.fixture(scope="module")
def roots(tsch_network, tmp_path_factory):
    """The object that each name of the list starts from."""
    spied = tsch_network(2, SPIED, plugins=[SpyScheduler, SpyObjective, SpyApplication])
    spied.expect(kind="dio", sender=1)
    net = tsch_network(2, scripted={9: (20, 0)})
    net.run_until(lambda: net.cells(2, kind="6p"))
    return {
        "orchestrator": orchestrator,
        "scenario": orchestrator.load_scenario("chains"),
        "wire": wire,
        "wire_error": wire.dissect(b"\x21").error,
        "reassembler": wire.Reassembler(1, 1),
        "schedulers": schedulers,
        "built_in": built_in,
        "objectives": objectives,
        "apps": apps,
        **SEEN,
        "results": orchestrator.load_results(SECOND.unpack(tmp_path_factory.mktemp("r")) / "sweep"),
        "node": SEEN["scheduler"].node,
        "agreed_cell": net.act(2, lambda node: node.sixtop.cells(1)[0]),
        "timer": SEEN["scheduler"].node.timer(print),
        "tsch_network": tsch_network,
        "net": net,
        "scripted": net.scripted[9],
        "frame": net.frames()[0],
        "fault": net.drop(),
    }


def member(owner, name):
    """A dataclass need not have an attribute for a field."""
    if inspect.isclass(owner) and dataclasses.is_dataclass(owner):
        for field in dataclasses.fields(owner):
            if field.name == name:
                return field
    return getattr(owner, name)


def signature(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def breaks(old, new):
    """Why a call that fits the signature `old` might not fit `new`, or mean something else."""
    now = list(new.parameters.values())
    kept = []
    for place, was in enumerate(old.parameters.values()):
        if was.kind in VARIADIC:
            fitting = [each for each in now if each.kind == was.kind]
        elif was.kind in POSITIONAL:
            fitting = [each for each in now[place : place + 1] if each.kind in POSITIONAL]
        else:
            fitting = [each for each in now if each.kind not in VARIADIC]
        if was.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            fitting = [p for p in fitting if p.name == was.name and p.kind != p.POSITIONAL_ONLY]
        if not fitting:
            yield f"{was.name} is gone or has moved"
            continue
        kept.append(found := fitting[0])
        if was.default is not was.empty and found.default is found.empty:
            yield f"{was.name} is now required"
        elif was.default not in (was.empty, ..., found.default):
            yield f"{was.name} is now {found.default!r} by default"
    for each in now:
        if each not in kept and each.default is each.empty and each.kind not in VARIADIC:
            yield f"{each.name} is new and required"


def problems(line, roots):
    path, rest = re.fullmatch(r"([\w.]+)(.*)", line).groups()
    root, *names = path.split(".")
    try:
        found = functools.reduce(member, names, roots[root])
    except AttributeError:
        return ["it is gone"]
    if rest.startswith("("):
        return list(breaks(signature(rest), inspect.signature(found)))
    if rest and found != ast.literal_eval(rest.removeprefix(" == ")):
        return [f"it is now {found!r}"]
    return []


@EVERY_RELEASE
def test_every_public_name_is_there_with_its_parameters(release, roots):
    assert {line: found for line in release.names if (found := problems(line, roots))} == {}


@pytest.mark.parametrize(
    ("base", "root", "instance"),
    [
        (schedulers.Scheduler, "schedulers.Scheduler", "scheduler"),
        (objectives.Objective, "objectives.Objective", "objective"),
        (apps.Application, "apps.Application", "application"),
    ],
)
def test_a_class_that_plugins_extend_has_gained_no_member(base, root, instance, roots):
    """A released plug-in may have any other name for its own use, also one that begins with _."""
    paths = (re.match(r"[\w.]+", line)[0].rpartition(".") for line in SECOND.names)
    released = {name for owner, _, name in paths if owner in (root, instance)}
    required = {"name", "code_point"}  # annotated, with no value
    members = {*vars(base), *base.__annotations__, *vars(roots[instance])}
    assert {name for name in members if not name.endswith("__")} - required == released
    assert base.__mro__[1:] == (typing.Generic, object)


def test_the_type_of_an_objectives_node_has_the_members_that_the_manual_gives():
    manual = (PROJECT / "docs/guides/plugins.md").read_text()
    given = re.findall(r"`(\w+)`", re.search(r"routing\s+needs:(.*?)\.\n", manual, re.S)[1])
    host = typing.get_type_hints(objectives.Objective.__init__)["node"]
    assert {name for name in (*vars(host), *host.__annotations__) if name[0] != "_"} == set(given)


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("(a, b=1, *, c=2, **more)", True),
        ("(a=0, b=1, d=3, *, e=4, c=2, **others)", True),
        ("(a, b=1, c=2, **more)", True),
        ("(a, *, c=2, **more)", False),
        ("(x, b=1, *, c=2, **more)", False),
        ("(b=1, a=0, *, c=2, **more)", False),
        ("(a, d=3, b=1, *, c=2, **more)", False),
        ("(a, /, b=1, *, c=2, **more)", False),
        ("(a, *, b=1, c=2, **more)", False),
        ("(a, b, *, c=2, **more)", False),
        ("(a, b=5, *, c=2, **more)", False),
        ("(a, b=1, *, c=2, d, **more)", False),
        ("(a, b=1, *, c=2)", False),
    ],
)
def test_only_additions_fit_an_old_signature(new, fits):
    assert (not list(breaks(signature("(a, b=1, *, c=2, **more)"), signature(new)))) == fits
