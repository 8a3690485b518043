"""RFC 6206, 4.2, as the root's DIOs show it."""

import itertools

import pytest

from node_agent.wire import Dis
from tests.conformance.rpl_bench import CELL_S, IMIN_S, advertise, root


def assert_one_in_each_second_half(net, since, intervals):
    ends = list(itertools.accumulate(intervals, initial=since))[1:]
    net.run(ends[-1] + CELL_S - net.now)
    dios = net.frames(kind="dio", sender=1, since=since)
    for frame, interval, end in zip(dios, intervals, ends, strict=True):
        assert end - interval / 2 <= frame.t <= end + 2 * CELL_S


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_rfc6206_4_2_rules_2_and_5_the_interval_doubles_up_to_imax(tsch_network, seed):
    net = root(tsch_network, seed=seed, rpl__dio_doublings=3)
    assert_one_in_each_second_half(net, 0, [IMIN_S * n for n in (1, 2, 4, 8, 8, 8, 8)])


@pytest.mark.parametrize(("k", "heard", "sent"), [(3, 2, 1), (3, 3, 0), (0, 12, 1)])
def test_rfc6206_4_2_rules_3_and_4_k_consistent_dios_suppress(tsch_network, k, heard, sent):
    """To RPL, a k of 0 is infinite (RFC 6550, 8.3.1)."""
    net = root(tsch_network, rpl__dio_min_s=16.384, rpl__dio_redundancy=k)
    for _ in range(heard):
        advertise(net, 9, 256, to=1)
    net.run(17 - net.now)
    assert len(net.frames(kind="dio", sender=1)) == sent
    net.run(33)  # rule 2: the next interval counts from 0
    assert len(net.frames(kind="dio", sender=1)) == sent + 1


def test_rfc6206_4_2_rule_6_a_multicast_dis_resets_the_interval(tsch_network):
    net = root(tsch_network)
    net.run(300)
    net.scripted[9].send(Dis(), to=1, broadcast=True)
    assert_one_in_each_second_half(net, net.now, [IMIN_S * n for n in (1, 2, 4)])


def test_rfc6206_4_2_rule_6_at_imin_an_inconsistency_changes_nothing(tsch_network):
    net = root(tsch_network, rpl__dio_min_s=16.384)
    while net.now < 14:
        net.scripted[9].send(Dis(), to=1, broadcast=True)
    assert_one_in_each_second_half(net, 0, [16.384, 32.768])
