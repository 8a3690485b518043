"""A routing plug-in's hooks, and the copies that it makes."""

import dataclasses
import re

import pytest

from node_agent import wire
from node_agent.rpl.routing import Candidate, Host, Packet, Routing
from orchestrator import RunError, Simulation, load_scenario
from tests.invariants import assert_one_fate
from tests.manual import manual_page
from tests.support import PROJECT, digests, emulate, events, gt_tsch, line, placed

EXAMPLES = PROJECT / "docs" / "examples"
REPLICATE = EXAMPLES / "replicate.py"
QUICK = {
    "warmup_s": 40,
    "duration_s": 20,
    "drain_s": 5,
    "scheduler": {"name": "minimal"},
    "tsch": {"hopping": [15], "eb_period_s": 2},
    "rpl": {"dio_min_s": 2},
    "traffic": {"rate_ppm": 0},
}
DIAMOND = QUICK | {
    "topology": placed((0, 0), (35, 15), (35, -15), (70, 0)),
    "traffic": {"rate_ppm": 0, "reply": True},
    "node": [{"id": 4, "rate_ppm": 15, "routing": "replicate"}],
}


def by_two_paths(prr, rungs):
    """The chance that a packet arrives, from that of one or two nodes of each rung having it."""
    held = {1: 1.0}
    for _ in range(rungs):
        gets = [(chance, 1 - (1 - prr) ** holders) for holders, chance in held.items()]
        held = {
            1: sum(chance * 2 * each * (1 - each) for chance, each in gets),
            2: sum(chance * each**2 for chance, each in gets),
        }
    return sum(chance * (1 - (1 - prr) ** holders) for holders, chance in held.items())


@pytest.mark.system
def test_replication_on_the_ladder_delivers_what_arithmetic_gives():
    changes = {"seed": 2, "duration_s": 1000}
    summary = emulate(EXAMPLES / "ladder.toml", changes, plugins=REPLICATE)
    assert summary["pdr"] == pytest.approx(by_two_paths(0.7, 3), abs=0.02)
    assert set(summary["dropped"]) == {"retries"}
    assert f"{by_two_paths(0.7, 3):.1%}" in manual_page("routing.md").read_text()


@pytest.mark.parametrize("mode", ["storing", "non-storing"])
def test_the_root_takes_and_answers_one_of_two_copies(tmp_path, mode):
    summary = emulate(
        DIAMOND, {"rpl.mode": mode, "rpl.objective": "hops"}, tmp_path, plugins=REPLICATE
    )
    assert_one_fate(summary, tmp_path)
    assert summary["delivered"] == summary["generated"] == summary["downward"]["generated"] == 5
    at_root = [e for e in events(tmp_path) if e["node"] == 1 and e.get("packet") == "4:2"]
    assert {e["sender"] for e in at_root if "sender" in e} == {2, 3}
    assert [e.get("reason", "taken") for e in at_root if "sender" not in e] == [
        "taken",
        "duplicate",
    ]


@pytest.mark.system
def test_a_replicated_run_repeats_from_its_folder_and_has_one_story(tmp_path):
    emulate(DIAMOND, None, first := tmp_path / "first", plugins=REPLICATE)
    again = tmp_path / "again"
    emulate(first / "scenario.toml", None, again, plugins=REPLICATE, transport="zmq")
    assert digests(first) == digests(again)
    story = gt_tsch("explain", first, "--packet", "4:2", check=True).stdout
    assert story.startswith("Packet 4:2 reached node 1")
    for step in "made a copy for node", "delivered it", "dropped this copy":
        assert story.count(step) == 1


def test_a_plug_in_sees_its_packets_and_candidates_and_chooses_the_next_hop():
    class Other(Routing):
        name = "replicate"

        def next_hops(self, packet, next_hop):
            if packet.kind != "data":
                return [next_hop]
            self.seen = packet, self.node.candidates
            return [self.node.candidates[1].id]

        def on_command(self, value):
            return dataclasses.astuple(self.seen[0]), [each[:2] for each in self.seen[1]]

    with Simulation(load_scenario(DIAMOND, plugins=Other), transport="inline") as sim:
        sim.run(62)
        packet, candidates = sim.command(4)
        parent = sim.parent(4)
        assert packet == ["data", 4, 1, None, "4:4", None, False]
        assert [id for id, _ in candidates] == [parent, 5 - parent]
        assert all(256 <= rank < 512 for _, rank in candidates)
        assert {event["to"] for event in sim.events("packet_sent", node=4)} == {5 - parent}


@pytest.mark.parametrize("mode", ["storing", "non-storing"])
def test_a_changed_dao_is_what_the_root_hears(tsch_network, mode):
    class Withdraws(Routing):
        name = "withdraws"

        def outgoing_dao(self, dao):
            target, transit = dao.options
            return dataclasses.replace(
                dao, options=(target, dataclasses.replace(transit, lifetime=0))
            )

    changes = {"rpl.mode": mode, "behavior": [{"node": 3, "kind": "withdraws"}]}
    net = tsch_network(QUICK | {"topology": line(3)}, changes, plugins=Withdraws)
    net.run(60)
    assert {event["target"] for event in net.events("route_added", node=1)} == {2}
    assert {e.get("behavior") for e in net.events("tx", node=3, kind="dao")} == {"withdraws"}


@pytest.mark.parametrize(
    ("hook", "answer", "wanted"),
    [
        ("forwards(self, packet)", "None", "true or false, not None"),
        ("next_hops(self, packet, next_hop)", "next_hop", "a list of neighbours' ids"),
        ("next_hops(self, packet, next_hop)", "[self.node.id]", "the ids of other nodes"),
        ("outgoing_dio(self, dio, neighbor)", "None", "a Dio, not None"),
        ("outgoing_dio(self, dio, neighbor)", "replace(dio, rank=70000)", "a Dio that can be sent"),
    ],
)
def test_a_wrong_answer_ends_the_run_with_the_hooks_line(tmp_path, hook, answer, wanted):
    (plugin := tmp_path / "mine.py").write_text(
        "from dataclasses import replace\nfrom node_agent.rpl.routing import Routing\n"
        f"class Mine(Routing):\n    name = 'mine'\n    def {hook}:\n        return {answer}\n"
    )
    changes = {"routing.name": "mine", "traffic.rate_ppm": 60}
    with pytest.raises(RunError, match=rf'mine.py", line 5: \w+ must return {wanted}'):
        emulate(QUICK | {"topology": line(3)}, changes, plugins=plugin)


def test_the_page_names_every_public_member():
    names = {*vars(Routing), *dir(Host), *Candidate._fields}
    names |= {field.name for field in dataclasses.fields(Packet)}
    page = manual_page("routing.md").read_text()
    assert [name for name in names if name[0] != "_" and not re.search(f"`{name}[`(]", page)] == []


def test_the_manual_lists_the_fields_of_rpls_messages():
    section = manual_page("wire.md").read_text().partition("### RPL's messages")[2]
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", section.partition("\n#")[0], re.M))
    assert set(rows) >= {"Dis", "Dio", "Dao", "DaoAck", "Target", "Transit", "DodagConfig"}
    for name, listed in rows.items():
        fields = dataclasses.fields(getattr(wire, name))
        assert re.findall("`(.*?)`", listed) == [
            each.name + ("" if each.default is dataclasses.MISSING else f"={each.default!r}")
            for each in fields
        ]
