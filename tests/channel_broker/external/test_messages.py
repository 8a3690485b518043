"""The limits of docs/reference/broker-protocol.md on a plan and its events."""

import contextlib
import re

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.external.events import EventChecker
from channel_broker.external.messages import check_plan, decode
from channel_broker.schema import ProtocolError


def check(wake="timer", root=False, arrived=None, **plan):
    message = {"type": "plan", **plan}
    return check_plan(message, {"type": wake, "slot": 100}, 10_000, EventChecker(2, root), arrived)


def tx(**fields):
    return {"tx": {"slot": 100, "channel": 11, "data": b"\1", **fields}}


@pytest.mark.parametrize(
    ("wake", "first_tx", "first_timer"),
    [("boot", 100, 100), ("timer", 100, 101), ("received", 101, 101), ("sent", 101, 101)],
)
def test_a_plan_begins_with_the_next_slot(wake, first_tx, first_timer):
    plan = {**tx(slot=first_tx), "timer": first_timer}
    assert check(wake, **plan) == {"type": "plan", **plan}
    for early in (tx(slot=first_tx - 1), {"timer": first_timer - 1}):
        with pytest.raises(ProtocolError, match="must be an integer from 10"):
            check(wake, **early)


@pytest.mark.parametrize(
    ("plan", "complaint"),
    [
        (tx(channel=27), "plan.tx.channel must be an integer from 11 to 26"),
        (tx(data=bytes(128)), "plan.tx.data must be 1 to 127 bytes"),
        (tx(data="text"), "plan.tx.data must be 1 to 127 bytes"),
        (tx(label={"kind": "eb"}), "plan.tx.label.cell is missing"),
        ({"timer": True}, "plan.timer must be an integer"),
        ({"ack": b"\2"}, "plan.ack answers 'received', not 'timer'"),
        ({"trim_ppm": float("nan")}, "plan.trim_ppm must be a number"),
        ({"listen": {"scan": [11], "dwell": 0}}, "plan.listen.dwell must be"),
        ({"listen": {"slotframes": [[7, [[0, 0]]]]}}, "needs hopping"),
        ({"listen": {"slotframes": [[7, [[7, 0]]]], "hopping": [11]}}, "beyond its slotframe"),
        ({"events": [{"event": "packet_sent"}]}, "plan.events[0].packet is missing"),
        ({"events": [{"event": "mine", "deep": [[[[1]]]]}]}, "must be plain data"),
    ],
)
def test_a_fault_is_named(plan, complaint):
    with pytest.raises(ProtocolError, match=re.escape(complaint)):
        check(**plan)


def test_a_req_socket_is_told_what_to_use():
    with pytest.raises(ProtocolError, match="use a DEALER socket"):
        decode([b"", b"\x80"])


def test_unknown_keys_and_nils_are_left_out():
    assert check(future=1, timer=None) == {"type": "plan"}


def test_an_unknown_event_is_a_note_in_the_nodes_own_name():
    (event,) = check(events=[{"event": "tx", "node": 1, "t": 0, "a": [[[b"\xab"]]]}])["events"]
    fields = {"a": [[["ab"]]]}
    assert event == {"t": 1, "node": 2, "event": "external_note", "name": "tx", "fields": fields}


@pytest.mark.parametrize(
    ("claims", "root", "believed"),
    [
        ("generated 2:0, generated 2:0, generated 3:1, generated 2:1", False, [1, 0, 0, 1]),
        ("received 3:8, received 3:7, received 3:7, delivered 3:7", False, [0, 1, 0, 0]),
        ("delivered 3:7, received 3:7, delivered 3:7, delivered 3:7", True, [0, 1, 1, 0]),
        ("generated 3:7r, received 3:7, delivered 3:7, generated 3:7r", True, [0, 1, 1, 1]),
    ],
)
def test_only_packets_that_the_node_can_have_count(claims, root, believed):
    events = [
        {"event": f"packet_{verb}", "packet": packet, "sender": 3}
        for verb, packet in map(str.split, claims.split(", "))
    ]
    taken = check("received", root, "3:7", events=events)["events"]
    assert [event["event"] != "external_note" for event in taken] == believed


KEYS = "tx timer listen ack events slot channel data label slotframes hopping scan event packet"
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 130)
    | st.floats()
    | st.binary(max_size=2)
    | st.sampled_from(["mine", "schedule", "packet_generated", "2:1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4)
    ),
    max_leaves=8,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(KEYS.split()[:5]), VALUES, max_size=2))
def test_any_plan_is_either_refused_or_fit_for_the_log(plan):
    with contextlib.suppress(ProtocolError):
        events = check("received", **plan).get("events", [])
        assert orjson.loads(orjson.dumps(events)) == events
