"""Each behaviour does what its definition says, for its time and no longer."""

import tomllib

import pytest

from orchestrator import InputError, load_results, load_scenario, run_sweep
from tests.manual import blocks, manual_page
from tests.node_agent.routing.test_hooks import QUICK
from tests.support import PROJECT, digests, emulate, events, line

START_S, STOP_S = 60, 100
POISON = 0xFFFF
LINE = QUICK | {"topology": line(3), "warmup_s": 40, "duration_s": 100}
both_modes = pytest.mark.parametrize("mode", ["storing", "non-storing"])


def behavior(kind, node=2, **keys):
    return {"behavior": [{"node": node, "kind": kind, "start_s": START_S, "stop_s": STOP_S} | keys]}


def dios(net, node):
    return [(frame.t, frame.icmp) for frame in net.frames(kind="dio", sender=node)]


@both_modes
def test_discard_drops_the_others_packets_while_it_lasts(tmp_path, mode):
    changes = behavior("discard") | {"rpl.mode": mode, "traffic.rate_ppm": 15}
    summary = emulate(LINE, changes, tmp_path)
    drops = events(tmp_path, "packet_dropped")
    assert summary["dropped"] == {"not_forwarded": 10}  # 40 s at 15 a minute
    assert all(START_S <= e["t"] <= STOP_S and e["packet"].startswith("3:") for e in drops)
    marks = events(tmp_path, "behavior_started", "behavior_stopped")
    assert [(e["node"], e["t"]) for e in marks] == [
        (2, pytest.approx(at_s, abs=0.015)) for at_s in (START_S, STOP_S)
    ]


def test_the_key_discard_is_that_behaviour_over_the_whole_run(tmp_path):
    scenario = LINE | {"duration_s": 20, "traffic": {"rate_ppm": 60}}
    emulate(scenario, {"node": [{"id": 2, "discard": 0.5}]}, tmp_path / "key")
    table = {"node": 2, "kind": "discard", "strength": 0.5}
    assert emulate(scenario, {"behavior": [table]}, tmp_path / "table")["dropped"]
    assert digests(tmp_path / "key") == digests(tmp_path / "table")


@both_modes
def test_rank_draws_a_neighbour_of_the_same_depth_and_then_tells_the_truth(tsch_network, mode):
    ring = tomllib.loads((PROJECT / "docs" / "examples" / "ring.toml").read_text())
    changes = behavior("rank", node=4, start_s=90, stop_s=120) | {"rpl.mode": mode}
    net = tsch_network(QUICK | {"topology": ring["topology"], "duration_s": 600}, changes)
    net.run(90)
    assert net.parent(5) == 6
    net.run(30)
    assert [event for event in net.events("parent_changed", node=5, parent=4) if event["t"] > 90]
    assert {dio.rank for at_s, dio in dios(net, 4) if 91 < at_s < 120} - {POISON} == {128}
    net.run_until(lambda: 3 * 128 <= dios(net, 4)[-1][1].rank < POISON, within_s=90)


def test_half_the_strength_claims_half_the_way_to_the_roots_rank(tsch_network):
    net = tsch_network(LINE, behavior("rank", node=3, strength=0.5) | {"rpl.objective": "of0"})
    net.run(STOP_S)
    root = dios(net, 1)[-1][1].rank
    net.act(3, lambda node: node.send_dio())
    net.run(1)
    (*_, (_, lie), (_, truth)) = dios(net, 3)
    assert lie.rank == (truth.rank + root) / 2 < truth.rank


@both_modes
def test_version_makes_the_root_begin_a_new_one_each_time(tsch_network, mode):
    net = tsch_network(LINE, behavior("version", strength=3) | {"rpl.mode": mode})
    net.run(140)
    # At 60 and 80 s it claims the next version, and the root answers with the one after.
    assert [event["version"] for event in net.events("version_changed", node=1)] == [242, 244]
    assert {dio.version for _, dio in dios(net, 2)} >= {241, 243}
    assert (net.parent(2), net.parent(3)) == (1, 2)


@both_modes
def test_dis_flood_keeps_the_neighbours_at_their_shortest_interval(tsch_network, mode):
    net = tsch_network(LINE, behavior("dis_flood", strength=60) | {"rpl.mode": mode})
    net.run(140)
    flood = [e for e in net.events("tx", node=2, kind="dis") if e["t"] > START_S]
    assert len(flood) == 40 and {event["behavior"] for event in flood} == {"dis_flood"}
    for node in 1, 3:  # an interval of 2 s, and at most 1 s until the next reset
        sent = [e for e in net.events("tx", node=node, kind="dio") if "to" not in e]
        assert 40 / 3 - 2 <= sum(START_S < event["t"] < STOP_S for event in sent) <= 40 / 2


def test_a_strength_of_0_changes_no_frame(tmp_path):
    kinds = "discard", "rank", "version", "dis_flood"
    tables = [{"node": 2, "kind": kind, "start_s": 30, "strength": 0} for kind in kinds]
    scenario = LINE | {"duration_s": 20, "traffic": {"rate_ppm": 30}}
    emulate(scenario, {"behavior": tables}, tmp_path / "with")
    emulate(scenario, None, tmp_path / "without")
    assert digests(tmp_path / "with")[0] == digests(tmp_path / "without")[0]


def test_a_behaviour_starts_anew_after_a_reboot_within_its_time(tsch_network):
    net = tsch_network(LINE, behavior("dis_flood", node=3))
    for at_s in 70, 110:
        net.run(at_s - net.now)
        net.reboot(3)
    net.run(20)
    assert len(net.events("behavior_started")) == 2 < len(net.events("synchronised", node=3))


@pytest.mark.system
def test_a_sweep_varies_the_strength(tmp_path):
    changes = {"behavior.0.node": 2, "behavior.0.kind": "discard", "traffic.rate_ppm": 6}
    vary = {"behavior.0.strength": [0, 1]}
    run_sweep(LINE, tmp_path, vary=vary, overrides=changes, seeds=1, jobs=1)
    assert [summary["pdr"] for summary in load_results(tmp_path).summaries] == [1, 0.5]


def test_the_manuals_scenario_is_saved_as_it_is_written():
    document = tomllib.loads(blocks(manual_page("routing.md"), "toml")[0])
    saved = tomllib.loads(load_scenario(document).files()["scenario.toml"].decode())
    assert saved["behavior"] == document["behavior"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (behavior("rnak"), r"behavior\[0\].kind .rnak. is unknown; the nearest is rank"),
        (behavior("rank", node=9), "node 9, which is not in the topology"),
        (behavior("rank", node=1), "a root cannot"),
        (behavior("rank", strength=2), r"behavior\[0\].strength must be from 0 to 1"),
        (behavior("rank", strenght=1), r"the nearest is behavior\[0\].strength"),
        (behavior("rank", start=1), r"the nearest is behavior\[0\].start_s"),
        (behavior("rank", stop_s=5), "stop_s must be after start_s"),
        (behavior("rank") | {"node": [{"id": 2, "external": True}]}, "needs our stack"),
        (behavior("discard") | {"node": [{"id": 2, "discard": 1}]}, "already runs discard"),
        ({"behavior": behavior("rank")["behavior"] * 2}, "already runs rank"),
        ({"behavior": {"node": 2}}, r"begin each with \[\[behavior\]\]"),
        ({"behavior": [{"node": 2}]}, r"behavior\[0\].kind is missing"),
        ({"behaviour": []}, "the nearest is behavior"),
        ({"routing": "mine"}, "set routing.name"),
        ({"routing.name": "mine"}, "needs --plugin"),
        ({"node": [{"id": 2, "routing": "mine"}]}, "node 2: routing .mine. is unknown"),
        ({"node": [{"id": 2, "routing": "rank", "external": True}]}, "another program"),
    ],
)
def test_a_wrong_table_is_refused(changes, said):
    with pytest.raises(InputError, match=said):
        load_scenario(LINE, changes)
