"""A node that acknowledges packets and does not forward them."""

import copy
import functools

import pytest

from channel_broker.slot_broker import SlotBroker
from node_agent.plugins.registry import Registry
from orchestrator import load_scenario
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from orchestrator.results import Inference, Results
from tests.orchestrator.results.silent import BASE, FROM_THE_BROKER

TRAFFIC = {"traffic.reply": False, "traffic.rate_ppm": 40}
CUT = [{"at_s": BASE["warmup_s"] + 10, "action": "link", "from": 2, "to": 1, "prr": 0}]


@functools.cache
def recorded(share, cut):
    """Nodes 3 and 4 send 40 packets each through node 2. It may be `cut` off from the root."""
    overrides = {"node": [{"id": 2, "discard": share}], "event": CUT * cut}
    scenario, log = load_scenario(BASE, TRAFFIC | overrides), []
    transport = InlineTransport(Registry(()), {})
    setup = {**broker_setup(scenario), "log_hex": True}
    SlotBroker(setup, transport, None, lambda new, _: log.extend(new)).run()
    return log


def diagnosed(share, silent, cut=False):
    """From a scenario that does not say who discards, and without the `silent` nodes' logs."""
    nodes = [{"id": node, "external": True} for node in silent]
    scenario = load_scenario(BASE, TRAFFIC | {"node": nodes})
    log = recorded(share, cut)
    log = [e for e in log if e["node"] not in silent or e["event"] in FROM_THE_BROKER]
    if silent:
        log = Inference(scenario).add(list(map(copy.copy, log)))
    results = Results(scenario)
    evidence = Evidence(results)
    results.add(log)
    return results.summary(), findings(evidence, results.summary(), partial=False)


@pytest.mark.parametrize(("share", "least", "most"), [(1, 80, 80), (0.5, 27, 53)])
def test_it_discards_its_share_of_the_others_packets_and_none_of_its_own(share, least, most):
    summary, _ = diagnosed(share, ())
    relay = summary["per_node"][1]
    assert relay["delivered"] == relay["generated"] == 40
    assert relay["dropped"] == summary["dropped"]
    assert least <= relay["dropped"]["not_forwarded"] <= most  # three standard deviations


@pytest.mark.parametrize("silent", [(), (2,), (1, 2, 3, 4)])
@pytest.mark.parametrize("share", [1, 0.5])
def test_explain_names_it_from_what_it_was_handed_and_passed_on(share, silent):
    passed = sum(row["delivered"] for row in diagnosed(share, ())[0]["per_node"][2:])
    _, (first, *_) = diagnosed(share, silent)
    assert (first.kind, first.level, first.nodes) == ("discarding", "problem", (2,))
    assert f"Node 2 acknowledged 80 packets to forward, and passed on {passed}." in first.text
    assert first.packet.partition(":")[0] in ("3", "4")


@pytest.mark.parametrize("silent", [(2,), (1, 2, 3, 4)])
def test_a_relay_that_has_no_route_itself_is_not_suspected(silent):
    summary, found = diagnosed(0, silent, cut=True)
    assert sum(summary["per_node"][1]["dropped"].values()) > 10
    assert [each.kind for each in found if each.lost] == ["outage"]
