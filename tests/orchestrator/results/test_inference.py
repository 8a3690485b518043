"""Results from the air. Our own nodes, with their logs withheld, say what the answer must be."""

import copy
import functools
import itertools
from collections import Counter

import pytest

from channel_broker.slot_broker import SlotBroker
from node_agent import wire
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import Mote
from orchestrator import load_scenario
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.explain.packet import PacketTrace
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from orchestrator.results import Inference, Results, counting_note
from tests.channel_broker.external import harness
from tests.orchestrator.results.silent import BASE, FROM_THE_BROKER
from tests.support import line

CASES = {
    "lossy": {"radio.prr": 0.7, "tsch.max_retries": 2},
    "fragments, non-storing": {
        "rpl.mode": "non-storing",
        "traffic.payload_bytes": 200,
        "traffic.rate_ppm": 6,
        "radio.prr": 0.9,
    },
    "overloaded": {"traffic.rate_ppm": 200, "traffic.reply": False, "duration_s": 30},
    "killed": {"event": [{"at_s": 120, "action": "kill", "node": 3}], "drain_s": 120},
}
FLOWS = {
    "flows": {
        "topology": line(5),
        "radio.prr": 0.85,
        "tsch.max_retries": 1,
        "flow": [
            {"name": "up", "from": 5, "to": 3, "rate_ppm": 10, "reply": True},
            {"name": "down", "from": 3, "to": 5, "rate_ppm": 6, "payload_bytes": 150},
        ],
    },
    "flows, non-storing": {
        "topology": line(5),
        "rpl.mode": "non-storing",
        "flow": [{"name": "up", "from": 3, "to": 5, "rate_ppm": 10, "reply": True}],
    },
}
TO_HOST = {"to the host": {"flow": [{"name": "out", "from": [2, 4], "to": "host", "rate_ppm": 10}]}}
SILENT = [(1, 2, 3, 4), (1, 3), (2, 4)]


@functools.cache
def recorded(case):
    """The broker's events, with every frame's bytes."""
    setup, log = broker_setup(load_scenario(BASE, (CASES | FLOWS | TO_HOST)[case])), []
    transport = InlineTransport(Registry(()), {})
    SlotBroker({**setup, "log_hex": True}, transport, None, lambda new, _: log.extend(new)).run()
    return log


def withheld(case, silent):
    """As if these nodes logged nothing, and printed a line for each packet that they make."""
    for event in map(copy.copy, recorded(case)):
        if event["node"] not in silent:
            yield event
        elif event["event"] in FROM_THE_BROKER:
            yield {key: event[key] for key in event if key not in ("kind", "cell", "packet")}
        elif "born" in event:
            text = f"made {event['packet'].partition(':')[2]}"
            yield {"t": event["t"], "node": event["node"], "event": "serial", "text": text}


def marked(overrides, silent, pattern=r"made (\d+)"):
    nodes = [{"id": node, "external": True} for node in silent]
    return load_scenario(BASE, overrides | {"node": nodes, "firmware.packet_line": pattern})


def summarise(scenario, log):
    results = Results(scenario)
    results.add(log)
    return results.summary()


def from_logs(case):
    return summarise(load_scenario(BASE, CASES[case]), recorded(case))


def from_air(case, silent, *pattern):
    scenario = marked(CASES[case], silent, *pattern)
    log = Inference(scenario).add(list(withheld(case, silent)))
    return summarise(scenario, log), log


def arrivals(log):
    first = {}
    for event in log:
        if event["event"] == "packet_delivered":
            first.setdefault(event["packet"], event["t"])
    return first


def fates(traffic):
    dropped = sum(traffic["dropped"].values())
    return traffic["generated"], traffic["delivered"], dropped, traffic["in_flight"]


def columns(summary, *keys):
    return [[row[key] for key in keys] for row in summary["per_node"]]


@pytest.mark.parametrize("silent", SILENT)
@pytest.mark.parametrize("case", CASES)
def test_frames_and_printed_lines_give_what_the_logs_give(case, silent):
    truth, (summary, log) = from_logs(case), from_air(case, silent)
    assert truth["delivered"] > 10
    assert arrivals(log) == arrivals(recorded(case))
    assert fates(summary) == fates(truth)
    assert summary["frames"] == truth["frames"]
    # A printed line is stamped with the end of the slot in which the packet was made.
    assert summary["delay_ms"] == pytest.approx(truth["delay_ms"], abs=15)
    keys = "hops", "generated", "delivered"
    assert columns(summary, *keys) == columns(truth, *keys)
    if truth["downward"]:
        assert fates(summary["downward"]) == fates(truth["downward"])
        assert summary["downward"]["rtt_ms"] == pytest.approx(truth["downward"]["rtt_ms"], abs=15)


@pytest.mark.parametrize(("case", "reason"), [("overloaded", "queue_full"), ("lossy", "retries")])
def test_a_loss_is_put_down_to_the_right_node_and_reason(case, reason):
    truth, (summary, _) = from_logs(case), from_air(case, SILENT[0])
    assert truth["dropped"][reason] > 3
    for real, inferred in zip(truth["per_node"], summary["per_node"], strict=True):
        lost = real["dropped"].get(reason, 0)
        assert inferred["dropped"].get(reason, 0) == pytest.approx(lost, rel=0.05)


def test_explain_says_that_it_cannot_see_into_the_queue_that_overflows():
    summary, log = from_air("overloaded", SILENT[0])
    results = Results(marked(CASES["overloaded"], SILENT[0]))
    evidence = Evidence(results)
    results.add(log)
    found = findings(evidence, summary, partial=False)
    assert sum(each.lost for each in found) == sum(summary["dropped"].values())
    [unseen] = [each for each in found if each.kind == "unseen"]
    trace = PacketTrace(again := Results(results.scenario), unseen.packet)
    again.add(log)
    assert "seems to have dropped it: the packet found a full" in "\n".join(trace.lines())


def test_of_datagrams_for_the_host_only_a_flows_are_followed():
    """Node 2 forwards node 4's flow, and its own stand for what firmware answers the host."""
    flow = TO_HOST["to the host"]["flow"][0] | {"from": 4}
    scenario = marked({"flow": [flow]}, silent := (2, 3), pattern="")
    summary = summarise(scenario, Inference(scenario).add(list(withheld("to the host", silent))))
    assert summary["flows"]["out"]["delivered"] == 10
    assert [node["generated"] for node in summary["per_node"]] == [0, 20, 20, 20]


@pytest.mark.parametrize("case", FLOWS)
def test_flows_are_followed_through_forwarders_that_log_nothing(case):
    truth = summarise(load_scenario(BASE, FLOWS[case]), recorded(case))
    scenario = marked(FLOWS[case], silent := (1, 2, 4))
    log = Inference(scenario).add(list(withheld(case, silent)))
    summary = summarise(scenario, log)
    assert truth["flows"]["up"]["reply"]["delivered"] > 3
    assert arrivals(log) == arrivals(recorded(case))
    for name, flow in truth["flows"].items():
        assert fates(summary["flows"][name]) == fates(flow)
    assert fates(summary["flows"]["up"]["reply"]) == fates(truth["flows"]["up"]["reply"])
    assert fates(summary) == fates(truth)
    assert columns(summary, "parent") == columns(truth, "parent")


def test_parents_and_joining_show_soon_after_they_are_logged():
    case = "fragments, non-storing"
    truth, (summary, _) = from_logs(case), from_air(case, SILENT[0])
    assert columns(summary, "parent") == [[None], [1], [2], [3]]
    for real, inferred in zip(truth["per_node"], summary["per_node"], strict=True):
        assert 0 <= inferred["joined_s"] - real["joined_s"] < 15
    assert sorted(ranks := columns(summary, "rank")) == ranks


def test_a_kill_affects_the_nodes_whose_frames_went_that_way():
    assert from_air("killed", SILENT[0])[0]["faults"] == from_logs("killed")["faults"]


def test_with_no_pattern_only_what_reached_the_air_counts_and_the_summary_says_so():
    summary, _ = from_air("overloaded", (3, 4), "")
    sent = {e["packet"] for e in recorded("overloaded") if e["event"] == "tx" and "packet" in e}
    first_sent = {}
    for event in recorded("overloaded"):
        if event["event"] == "tx" and event.get("packet", "").startswith(("3:", "4:")):
            first_sent.setdefault(event["packet"], event["t"])
    in_time = Counter(int(name[0]) for name, t in first_sent.items() if t < 120)
    assert len(sent) < from_logs("overloaded")["generated"]
    assert columns(summary, "generated")[2:] == [[in_time[3]], [in_time[4]]]
    late = len(first_sent) - in_time.total()
    assert summary["counted"] == {"by_frame": [3, 4], "by_line": [], "left_out": late}
    assert "nodes 3, 4 count from their first frame" in counting_note(summary)


def test_a_pattern_with_no_number_gives_the_same_counts():
    summary, log = from_air("overloaded", SILENT[0], "made")
    assert [event for event in log if event["event"] == "packet_found"] == []
    assert fates(summary) == fates(from_logs("overloaded"))


def test_the_log_does_not_depend_on_where_batches_end():
    stage = Inference(marked(CASES["lossy"], (1, 3)))
    slots = itertools.groupby(withheld("lossy", (1, 3)), key=lambda event: event["t"])
    log = [event for _, slot in slots for event in stage.add(list(slot))]
    assert log == from_air("lossy", (1, 3))[1]


def test_nothing_is_inferred_of_external_nodes_that_log():
    log = Inference(marked(CASES["lossy"], SILENT[0])).add(list(withheld("lossy", ())))
    assert log == [{k: v for k, v in event.items() if k != "hex"} for event in recorded("lossy")]


def test_what_passes_through_a_client_that_logs_nothing_is_delivered():
    def without_a_log(broker):
        mote, wake = Mote(Registry(())), broker.hello()
        while wake["type"] != "stop":
            plan = mote.wake(wake)
            plan.pop("events", None)
            plan.get("tx", {}).pop("label", None)
            wake = broker.ask(plan)

    settings = {"warmup_s": 60, "duration_s": 24, "drain_s": 10, "tsch.hopping": [15, 20]}
    scenario = harness.scenario(3, (2,), settings | {"scheduler.name": "minimal"})
    run = harness.Run(scenario, harness.client(without_a_log))
    assert (run.failure, run.ends) == (None, [None])
    leaf = summarise(scenario, run.events)["per_node"][2]
    assert (leaf["generated"], leaf["delivered"], leaf["hops"]) == (12, 12, 2)


# Scripted nodes, for what our stack never does.


@pytest.fixture
def relay(tsch_network):
    """Our root, a scripted relay and a scripted leaf."""
    scenario = BASE | {"warmup_s": 0, "duration_s": 900, "traffic": {"rate_ppm": 0}}
    net = tsch_network(scenario, {"topology": line(3), "node": EXTERNAL})
    net.scenario = load_scenario(scenario, {"topology": line(3), "node": EXTERNAL})
    return net


EXTERNAL = [{"id": node, "external": True} for node in (2, 3)]


def datagram(payload, origin=3, port=61616):
    src, dst = (bytes.fromhex(f"fd{n:030x}") for n in (origin, 1))
    return wire.Datagram(src, dst, wire.UDP, wire.Udp(8765, port, payload).emit(src, dst))


def test_packets_with_the_same_bytes_or_the_same_first_four_count_apart(relay):
    payloads = [b"hello 0", b"hello 1", b"hello 1", b"hello 1"]
    for node, to in (3, 2), (2, 1):
        for payload in payloads:
            relay.scripted[node].send(datagram(payload), to)
    delivered = relay.events("packet_delivered", node=1)
    assert [event["packet"] for event in delivered] == ["3:0", "3:1", "3:2", "3:3"]
    assert fates(summarise(relay.scenario, relay.events())) == (4, 4, 0, 0)


def test_a_packet_that_was_given_up_and_then_arrives_counts_as_delivered(relay):
    relay.scripted[3].send(datagram(b"late"), 2)
    relay.run(100)
    before = summarise(relay.scenario, relay.events())
    assert before["per_node"][1]["dropped"] == {"not_forwarded": 1}
    relay.scripted[2].send(datagram(b"late"), 1)
    summary = summarise(relay.scenario, relay.events())
    assert (fates(summary), summary["dropped"]) == ((1, 1, 0, 0), {})
    assert summary["delay_ms"]["max"] > 100_000
    results = Results(relay.scenario)
    evidence, trace = Evidence(results), PacketTrace(results, "3:0")
    results.add(relay.events())
    assert not evidence.lost and not evidence.stats[3].own_losses
    assert next(trace.lines()).startswith("Packet 3:0 reached node 1")


def test_a_node_that_lets_its_parent_go_or_falls_silent_is_not_joined(relay):
    def joined():
        return columns(summarise(relay.scenario, relay.events()), "parent", "hops")[1]

    node, root = relay.scripted[2], datagram(b"").dst
    node.send(datagram(b"a", origin=2), 1)
    assert joined() == [1, 1]
    node.send(wire.Dio(0, 240, 0xFFFF, 0, root), 1, broadcast=True)
    assert joined() == [None, None]
    relay.drop(kind="data", sender=2)
    node.send(datagram(b"b", origin=2), 1)
    node.send(datagram(b"c", origin=2), 1)
    assert joined() == [1, 1]
    relay.run(12_000 * relay.scenario.tsch.slot_ms / 1000 + 20)
    assert joined() == [None, None]


def test_with_no_word_from_the_scenario_replies_count_when_they_are_seen():
    scenario = marked(CASES["lossy"] | {"traffic.reply": False}, (1, 3))
    replies = summarise(scenario, Inference(scenario).add(list(withheld("lossy", (1, 3)))))
    truth = from_logs("lossy")["downward"]
    assert replies["downward"]["delivered"] == truth["delivered"] > 10
    assert replies["downward"]["rtt_ms"] == pytest.approx(truth["rtt_ms"], abs=15)


def test_our_root_says_why_it_turns_a_packet_away(relay):
    relay.scripted[2].send(datagram(b"hello", origin=2, port=5678), 1)
    assert summarise(relay.scenario, relay.events())["per_node"][0]["dropped"] == {"no_listener": 1}


def test_damaged_frames_are_no_packets(relay):
    [frame] = relay.scripted[2].wrap(datagram(b"hello", origin=2), 1)
    for size in range(1, len(frame) - 16):
        relay.scripted[2].send(frame[:size] + wire.compute_fcs(frame[:size]), 1)
    relay.scripted[2].send(frame[:-1] + bytes([frame[-1] ^ 1]), 1)
    assert summarise(relay.scenario, relay.events())["generated"] == 0


def test_what_is_kept_of_a_node_that_never_sends_is_bounded():
    stage = Inference(marked({}, (2,)))
    for second in range(5000):
        stage.add([{"t": second, "node": 2, "event": "serial", "text": f"made {second}"}])
    holder = stage._packets.holders[2]
    assert len(holder.held) + len(holder.gone) < 200


def test_nodes_under_a_root_that_the_scenario_does_not_mark_are_not_called_cut_off():
    case, everyone = next(iter(CASES)), [node.id for node in load_scenario(BASE).nodes]
    scenario = marked(CASES[case] | {"topology.roots": [everyone[-1]]}, everyone)
    summary = summarise(scenario, Inference(scenario).add(list(withheld(case, everyone))))
    stuck = [row["stuck"] for row in summary["per_node"][:-1]]
    assert {each["step"] for each in stuck} == {"unknown"}
    assert all("does not mark with root = true" in each["why"] for each in stuck)
