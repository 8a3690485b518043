"""A scheduler of the first release may have its own use for a name that `Scheduler` has gained."""

import re

import pytest

import orchestrator
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.plugins.registry import Registry
from tests.release.kept import FIRST, SECOND
from tests.support import digests, emulate, line

# Lossy, so that frames back off, and with two nodes in range, so that parents are compared.
SCENARIO = {
    "topology": line(3, 20),
    "warmup_s": 100,
    "duration_s": 10,
    "drain_s": 2,
    "radio": {"prr": 0.7},
    "scheduler": {"name": "inbox"},
    "node": [{"id": 2, "tsch": {"queue": 4}}],
}


def members(release):
    found = (re.match(r"schedulers\.Scheduler\.(\w+)", line) for line in release.names)
    return {each[1] for each in found if each}


LATER = sorted(members(SECOND) - members(FIRST))
# What is added to the class, and a statement in `__init__` which shows that it is still its own.
USES = {
    "method": ("def NAME(self, a, b, c, d): return d", "assert self.NAME(1, 2, 3, 4) == 4"),
    "constant": ("NAME = 2.5", "assert self.NAME == 2.5"),
    "property": ("NAME = property(lambda self: 2.5)", "assert self.NAME == 2.5"),
    "state": ("", "self.NAME = 2.5"),
}
INIT = "def __init__(self, node, settings):\n        super().__init__(node, settings)\n        "


def inbox(home, *added):
    path = FIRST.plugin("inbox", home)
    path.write_text(path.read_text() + "".join(f"\n    {each}\n" for each in added))
    return path


def using(names, use):
    member, statement = ([part.replace("NAME", name) for name in names] for part in USES[use])
    return *member, INIT + "; ".join(statement)


def run(home, *added, transport="inline"):
    emulate(SCENARIO, out=home / "run", plugins=inbox(home, *added), transport=transport)
    return digests(home / "run")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize("name", LATER)
def test_a_helper_with_a_later_name_changes_nothing(name, plain, tmp_path):
    assert run(tmp_path, *using([name], "method")) == plain


@pytest.mark.parametrize("transport", ["inline", "zmq"])
@pytest.mark.parametrize("use", USES)
def test_no_use_of_all_the_later_names_changes_anything(use, transport, plain, tmp_path):
    assert run(tmp_path, *using(LATER, use), transport=transport) == plain


def test_a_method_is_not_called_as_the_class_method_that_takes_as_many(plain, tmp_path):
    assert run(tmp_path, "def follows(self, a, b): return False") == plain


def test_a_class_method_still_finds_its_own_constant(tmp_path):
    slotframes = "slotframes = classmethod(lambda cls, *_: {'slotframe': 8 + cls.max_be})"
    scheduler = Registry([inbox(tmp_path, "max_be = 3", slotframes)]).get(SCHEDULERS, "inbox")
    assert scheduler.slotframes(None, None) == {"slotframe": 11}


def test_a_hook_that_is_set_on_the_instance_is_called(tmp_path):
    with pytest.raises(orchestrator.RunError, match="from 0 to 255, not 256"):
        run(tmp_path, INIT + "self.queue_priority = lambda frame: 256")


def test_only_an_unused_member_that_does_not_fit_gets_a_warning(tmp_path):
    def warnings(*added):
        return list(orchestrator.load_scenario(SCENARIO, plugins=inbox(tmp_path, *added)).warnings)

    assert warnings(*using(["queue_priority"], "method"), "def on_command(self, value): ...") == []
    assert warnings("def queue_priority(self): return 1") == [
        "Inbox.queue_priority does not fit Scheduler.queue_priority, and is never used"
    ]


@pytest.mark.parametrize("name", ["inbox", "ost", "central"])
def test_any_other_scheduler_is_called_directly(name, tmp_path):
    scheduler = Registry([SECOND.plugin(name, tmp_path)]).get(SCHEDULERS, name)
    assert scheduler.__getattribute__ is object.__getattribute__
