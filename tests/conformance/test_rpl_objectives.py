"""The choice of parent: MRHOF (RFC 6719), and OF0 (RFC 6552) as RFC 8180 sets it."""

import pytest

from node_agent.rpl.objectives.of0 import Of0
from tests.conformance.bench import config, global_address
from tests.conformance.rpl_bench import HOP, advertise, measure, orphan, router

OF0 = {"options": (config(ocp=0, min_hop_rank_increase=256, max_rank_increase=0),)}


def spoil(net, peer, etx):
    """Let frames to a peer fail until node 2's estimate is above `etx`."""
    net.scripted[peer].acks = False
    while net.act(2, lambda node: node.etx(peer)) <= etx:
        net.act(2, lambda node: node.send_keepalive(peer))
        net.run(1)
    net.scripted[peer].acks = True


def test_rfc6719_3_1_the_path_cost_adds_the_links_etx(tsch_network):
    net = router(tsch_network, rank=1000)
    assert net.expect(kind="dio", sender=2).icmp.rank == 1000 + HOP
    net.drop(lambda _: len(net.frames(kind="keepalive")) % 3 != 2, kind="keepalive")
    for _ in range(40):
        net.act(2, lambda node: node.send_keepalive(9))
        net.run(8)
    assert net.rank(2) == pytest.approx(1000 + 3 * HOP, abs=HOP / 2)  # probes still take one try


@pytest.mark.parametrize(("gain", "parent"), [(-1, 9), (0, 9), (95, 9), (96, 8)])
def test_rfc6719_3_2_2_the_parent_changes_for_a_gain_of_the_threshold(tsch_network, gain, parent):
    net = router(tsch_network, rank=512)
    measure(net, 8)
    advertise(net, 8, 512 - gain)
    assert net.parent(2) == parent


@pytest.mark.parametrize(("gain", "parent"), [(96 + 99, 9), (96 + 100, 8)])
def test_a_schedulers_switch_cost_adds_to_the_threshold(tsch_network, gain, parent):
    net = router(tsch_network, rank=512)
    net.act(2, lambda node: setattr(node._layers.scheduler, "switch_cost", lambda _: 100))
    measure(net, 8)
    advertise(net, 8, 512 - gain)
    assert net.parent(2) == parent


def test_rfc6719_3_2_2_a_link_above_max_link_metric_is_given_up(tsch_network):
    net = router(tsch_network)
    advertise(net, 8, 256 + 6 * HOP)
    net.scripted[9].acks = False
    while net.act(2, lambda node: node.etx(9)) <= 8 and net.now < 600:
        net.act(2, lambda node: node.send_keepalive(9))
        net.run(5)
    assert net.parent(2) == 8


@pytest.mark.parametrize(("cost", "parent"), [(32768, 9), (32768 + HOP, None)])
def test_rfc6719_5_no_path_above_max_path_cost_is_used(tsch_network, cost, parent):
    net = orphan(tsch_network)
    measure(net, 9)
    advertise(net, 9, cost - HOP)
    assert net.parent(2) == parent


def test_rfc8180_5_1_2_the_ranks_of_figure_4():
    ranks = [256]
    for _ in range(5):
        ranks.append(Of0(None, None).path_cost(1, ranks[-1], round(128 * 100 / 75)))
    assert ranks == [256, 768, 1280, 1792, 2304, 2816]


@pytest.mark.parametrize(("etx", "step"), [(1, 1), (2, 4), (3, 7), (4, 9), (8, 9)])
def test_rfc6552_4_1_the_step_of_rank_stays_from_1_to_9(etx, step):
    assert Of0(None, None).path_cost(1, 1000, 128 * etx) == 1000 + 256 * step


def test_rfc8180_5_1_1_a_neighbour_with_an_etx_above_3_is_not_selected(tsch_network):
    net = orphan(tsch_network)
    measure(net, 8)
    spoil(net, 8, 3)
    advertise(net, 8, 256, **OF0)
    assert net.parent(2) is None
    net.run_until(lambda: net.act(2, lambda node: node.send_keepalive(8)) or net.parent(2))
    assert 2.5 < net.act(2, lambda node: node.etx(8)) <= 3


@pytest.mark.parametrize(("gain", "parent"), [(639, 9), (641, 8)])
def test_rfc8180_6_4_the_parent_changes_for_a_gain_of_over_640(tsch_network, gain, parent):
    net = router(tsch_network, 1024, OF0)
    measure(net, 8)
    advertise(net, 8, 1024 - gain, **OF0)
    assert net.parent(2) == parent


@pytest.mark.parametrize(
    ("worse", "better"),
    [
        ({"grounded": False}, {"dodag_id": global_address(77)}),
        ({}, {"dodag_id": global_address(77), "preference": 1}),
        ({}, {"version": 241}),
    ],
    ids=["grounded", "preference", "version"],
)
def test_rfc6552_4_2_1_the_dodag_counts_before_the_rank(tsch_network, worse, better):
    net = router(tsch_network, 256, OF0 | worse)
    measure(net, 8)
    advertise(net, 8, 4096, **OF0 | better)
    assert net.parent(2) == 8
