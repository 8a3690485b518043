"""The plug-ins in `docs/examples`, and the manual's account of what they may use."""

import ast
import dataclasses
import enum
import inspect
import re
import shlex
import sys
import typing

import pytest

from node_agent import wire
from node_agent.plugins.kinds import KINDS
from node_agent.rpl.objectives import Objective
from node_agent.sixtop.sixtop import Sixtop
from orchestrator import load_scenario
from tests.manual import PAGES, manual_page
from tests.support import PROJECT, placed

EXAMPLES = PROJECT / "docs" / "examples"
PAGE = manual_page("plugins.md").read_text()
MANUAL = "".join(page.read_text() for page in PAGES)
PUBLIC = re.findall(
    r"`((?:node_agent|channel_broker)[\w.]*)`", manual_page("python.md").read_text()
)
PUBLIC += ["orchestrator"]
EACH = pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
LIBRARIES = ("gymnasium", "numpy")
QUICK_JOIN = {"tsch.eb_period_s": 1}


@EACH
def test_an_example_uses_only_public_names(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    for node in nodes:
        if isinstance(node, ast.Import):
            assert {alias.name for alias in node.names} <= {*sys.stdlib_module_names, *LIBRARIES}
        elif isinstance(node, ast.ImportFrom) and node.module not in sys.stdlib_module_names:
            assert node.module in PUBLIC
            public = __import__(node.module, fromlist=["__all__"]).__all__
            assert {alias.name for alias in node.names} <= set(public)
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert [each.attr for each in attributes if re.match("_[^_]", each.attr)] == []
    own = {each.attr for each in attributes if isinstance(each.ctx, ast.Store)}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    ours = [
        each
        for each in attributes
        if re.fullmatch(r"self|(self\.)?node(\.\w+)?", ast.unparse(each.value))
    ]
    undocumented = {a.attr for a in ours if not re.search(rf"[`.]{a.attr}[`(]", MANUAL)}
    assert undocumented - own <= {
        "choice",
        "uniform",
        "shuffle",
        "random",
        "randrange",
        "slot_us",
        "np_random",
    }


@EACH
def test_an_example_is_short_and_its_documented_command_loads(path):
    assert len(path.read_text().splitlines()) < 100
    for command in re.findall(rf"gt-tsch run (\w+ --plugin docs/examples/{path.name}.*)", PAGE):
        source, _, _, *rest = shlex.split(command)
        pairs = (word.split("=") for word in rest[1::2])
        overrides = {key: int(value) if value.isdigit() else value for key, value in pairs}
        scenario = load_scenario(source, overrides, plugins=path)
        assert len(scenario.used_plugins) == 1 and not scenario.warnings
    assert f"examples/{path.name}" in MANUAL


@pytest.mark.parametrize("mode", ["storing", "non-storing"])
@pytest.mark.system
def test_the_central_scheduler_gives_a_link_a_cell_for_each_node_below(tsch_network, mode):
    chosen = QUICK_JOIN | {"scheduler.name": "central", "rpl.mode": mode, "warmup_s": 300}
    chosen |= {"tsch.hopping": [15, 20]}  # to scan is slow, with so few EBs
    net = tsch_network(4, chosen | {"traffic.rate_ppm": 30}, plugins=EXAMPLES / "central.py")

    def slots(node, **fields):
        return [cell.slot for cell in net.cells(node, slotframe=1, **fields)]

    net.run(340)
    links = {child: slots(child, tx=True, neighbor=child - 1) for child in (2, 3, 4)}
    assert [len(each) for each in links.values()] == [3, 2, 1]
    assert links == {child: slots(child - 1, rx=True, neighbor=child) for child in links}
    assert len({slot for each in links.values() for slot in each}) == 6
    data = net.frames(kind="data")
    assert len(data) > 100 and all(f.acked and f.asn % 63 in links[f.sender] for f in data)
    net.reboot(4)
    net.run_until(lambda: not slots(4))
    net.run_until(lambda: slots(4) == links[4])


@pytest.mark.parametrize(("weight", "leaves"), [(3, True), (0, False)])
@pytest.mark.system
def test_the_queue_aware_objective_leaves_a_parent_whose_queue_is_full(
    tsch_network, weight, leaves
):
    scenario = {"warmup_s": 100, "topology": placed((0, 0), (35, 20), (35, -20), (70, 0))}
    scenario |= {"node": [{"id": 2, "rate_ppm": 300}], "traffic": {"rate_ppm": 30}}
    chosen = QUICK_JOIN | {"scheduler.name": "orchestra", "scheduler.orchestra.mode": "sender"}
    chosen |= {"rpl.objective": "queue-aware", "objective.queue-aware.weight": weight}
    net = tsch_network(scenario, chosen, plugins=EXAMPLES / "queue_aware.py")
    net.link(3, 4, 0)
    net.run_until(lambda: net.parent(4) == 2 and net.now > 100)
    net.link(3, 4, 1)
    net.act(3, lambda node: node.send_dio())
    net.run(200)
    assert net.parent(4) == (3 if leaves else 2)


def test_the_page_names_every_member_of_an_objective():
    members = [name for name in {*vars(Objective), *Objective.__annotations__} if name[0] != "_"]
    assert [name for name in members if not re.search(f"`{name}[`(]", PAGE)] == []


def test_the_page_lists_the_fields_of_each_codec_class_in_a_hook():
    functions = [f for kind in KINDS for _, f in inspect.getmembers(kind.base, inspect.isfunction)]
    hints = [
        hint for f in (*functions, Sixtop.request) for hint in typing.get_type_hints(f).values()
    ]
    needed = {wire.Command, wire.ReturnCode}
    for hint in hints:
        hints += typing.get_args(hint)
        if isinstance(hint, type) and hint.__module__.startswith(wire.__name__):
            needed.add(hint)
    assert wire.VendorIE in needed
    needed -= {wire.Dio, wire.Dao}  # the codec's own page has RPL's messages

    def listed(cls):
        if issubclass(cls, enum.Enum):
            return [member.name for member in cls]
        return [
            field.name + ("" if field.default is dataclasses.MISSING else f"={field.default!r}")
            for field in dataclasses.fields(cls)
        ]

    rows = re.findall(r"^\| `(\w+)` \| (.*?) \|", PAGE.partition("## The codec's classes")[2], re.M)
    assert {name: re.findall("`(.*?)`", fields) for name, fields in rows} == {
        cls.__name__: listed(cls) for cls in needed
    }
