"""A fault planted in our stack makes a check of its clause fail."""

import pytest

from node_agent import stack
from node_agent.join import proxy
from node_agent.mac import frames
from node_agent.net import errors, extension_headers, lowpan
from node_agent.rpl import forwarding, trickle
from node_agent.sixtop import commands, peer
from node_agent.wire import iphc, lorh_compression
from tests.orchestrator.conform.runs import conform, verdicts
from tests.support import COMPILED

pytestmark = pytest.mark.skipif(COMPILED, reason="compiled code cannot be patched")

FAULTS = {
    "rfc4443-3.3-time-exceeded.router": (errors, "TIME_EXCEEDED", errors.IcmpError(3, 1)),
    "rfc4443-2.4-no-error-for-a-redirect.router": (errors, "_REDIRECT", 138),
    "rfc4944-5.3-time-out.root": (lowpan, "REASSEMBLY_TIMEOUT_S", 120),
    "rfc6206-4.2-suppresses-at-k.router": (trickle.Trickle, "heard_consistent", lambda _: None),
    "rfc6282-3.1.1-compresses-without-loss.router": (iphc, "_HOP_LIMIT_MODES", {254: 3}),
    "rfc6550-11.2.2.2-flags-an-inconsistency-upward.router": (
        forwarding.Forwarding,
        "_is_inconsistent",
        lambda *_: False,
    ),
    "rfc6553-4-own-datagram-has-the-option.root": (forwarding, "_new_option", lambda *_: None),
    "rfc6554-4.2-reports-a-next-hop-not-on-link.router": (
        errors,
        "BAD_SOURCE_ROUTE",
        errors.NO_ROUTE,
    ),
    "rfc8138-5.5-pops-its-own-entry.router": (lorh_compression, "_MOST_HOPS", 1),
    "rfc8180-4.2-cell-options.root": (frames, "_TIMEKEEPING", 0),
    "rfc8180-6.1-join-metric.router": (stack, "MAX_JOIN_METRIC", 1),
    "rfc8200-4.2-discards-for-an-option.root": (extension_headers, "_DISCARD", None),
    "rfc8480-3.2.3-options-are-mirrored.root": (commands, "mirror", lambda options: options),
    "rfc8480-3.4.6-seqnum-wraps-to-1.root": (peer, "_after", lambda seqnum: (seqnum + 1) % 256),
    "rfc9031-6.1-caps-join-traffic.router": (proxy, "GAP_S", 0),
}


@pytest.mark.parametrize("check", FAULTS)
def test_the_check_fails(tmp_path, monkeypatch, check):
    monkeypatch.setattr(*FAULTS[check])
    conform(tmp_path, "-k", check)
    assert verdicts(tmp_path) == {check: "fail"}
