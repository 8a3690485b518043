"""Which DIOs a root counts as consistent, which RFC 6550 leaves to it."""

import pytest

from tests.conformance.rpl_bench import advertise, root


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
