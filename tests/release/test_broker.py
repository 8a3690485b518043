"""Version 1 of the broker protocol: the broker sends every key, and heeds every key of a plan.

It ignores a key that it does not know, so each is checked by its effect. Node 1 sends, and node 2
changes how it listens.
"""

import msgpack
import pytest
import zmq

from node_agent import wire
from tests.release.kept import EVERY_RELEASE, PATIENCE_S, RELEASES, SECOND, listening, paths
from tests.support import events

pytestmark = pytest.mark.system
SCENARIO = """
warmup_s = 0
duration_s = 5
drain_s = 0
topology.nodes = [
  { id = 1, x = 0, y = 0, root = true, external = true },
  { id = 2, x = 40, y = 0, external = true },
]
"""


def frame(to, **fields):
    dst, src = (bytes([2, 0, 0, 0, 0, 0, 0, node]) for node in (to, 1))
    return wire.Frame(wire.FrameType.DATA, 1, dst, src, 0xABCD, **fields).emit()


ACK = wire.Frame(wire.FrameType.ACK, 1).emit()
LABEL = {"kind": "data", "cell": "mine", "packet": "2:7r"}
CELLS = {"slotframes": [[10, [[5, 1]]]], "hopping": [11, 12, 13], "asn_offset": 2}
SENT = [
    {"slot": 12, "channel": 20, "data": frame(2)},  # scan[12 // 10 % 2]
    {"slot": 23, "channel": 13, "data": frame(2)},  # ASN 25, and hopping[(25 + 1) % 3]
    {"slot": 30, "channel": 17, "data": frame(2)},
    {"slot": 41, "channel": 15, "data": frame(9)},
    {"slot": 51, "channel": 15, "data": frame(2)},
    {"slot": 160, "channel": 15, "data": frame(2, ack_request=True), "label": LABEL},
]
PLANS = {  # node 2's, by the slot of its timer
    10: {"listen": {"scan": [15, 20], "dwell": 10}},
    20: {"listen": CELLS},
    30: {"listen": {}, "listen_next": 17},
    40: {"listen": {"scan": [15], "promiscuous": True}},
    50: {"adjust_us": 300},
    60: {"adjust_us": -300, "trim_ppm": 100},
    170: {"events": [{"event": "synchronised", "time_source": 1, "asn": 170}]},
}


def sender(wake):
    due = [tx for tx in SENT if tx["slot"] > wake["slot"]]
    return {"type": "plan", "tx": due[0] if due else None}


def listener(wake):
    plan = {"type": "plan", "timer": min((s for s in PLANS if s > wake["slot"]), default=None)}
    if wake["type"] == "received" and wake["slot"] == 160:
        plan["ack"] = ACK
    return plan | (PLANS[wake["slot"]] if wake["type"] == "timer" else {})


def converse(home, *clients):
    """Play nodes 1 and 2. Returns the messages to each, the exit status and standard error."""
    with listening(home, SCENARIO) as (run, endpoint), zmq.Context() as context:
        context.linger = 0
        sockets = [context.socket(zmq.DEALER) for _ in clients]
        got = [[] for _ in clients]
        try:
            for node, socket in enumerate(sockets, 1):
                socket.connect(endpoint)
                socket.send(msgpack.packb({"type": "hello", "version": 1, "node": node}))
            while waiting := [socket for socket in sockets if not socket.closed]:
                ready = zmq.select(waiting, [], [], PATIENCE_S)[0]
                assert ready, "the broker is silent"
                index = sockets.index(socket := ready[0])
                got[index].append(message := msgpack.unpackb(socket.recv()))
                if message["type"] in ("stop", "error"):
                    socket.close()
                else:
                    socket.send(msgpack.packb(clients[index](message)))
        finally:
            for socket in sockets:
                socket.close()
        return got, run.wait(PATIENCE_S), run.stderr.read()


def lacking(release, messages):
    keys = release.interfaces["from_broker"]
    return {(m["type"], key) for m in messages for key in keys[m["type"]].split() if key not in m}


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    home = tmp_path_factory.mktemp("talk")
    (to_sender, to_listener), status, errors = converse(home, sender, listener)
    assert status == 0, errors
    return to_sender, to_listener, home / "mine"


@EVERY_RELEASE
def test_the_broker_sends_every_message_with_its_keys(release, talk):
    messages = talk[0] + talk[1]
    types = release.interfaces["from_broker"].keys() - {"error"}
    assert {message["type"] for message in messages} == types
    assert lacking(release, messages) == set()
    assert release.listed("boot_settings") - paths(talk[1][0]["settings"]) == set()


def test_a_client_that_asks_for_nothing_is_told_no_key_beyond_the_second_release(talk):
    assert paths(talk[1][0]["settings"]) == SECOND.listed("boot_settings")


def test_a_node_hears_where_its_plan_listens(talk):
    keys = ("slot", "channel", "data")
    heard = [[wake[key] for key in keys] for wake in talk[1] if wake["type"] == "received"]
    assert heard == [[tx[key] for key in keys] for tx in SENT]


def test_a_plan_moves_and_slows_the_clock(talk):
    offsets = {wake["slot"]: wake["offset_us"] for wake in talk[1] if wake["type"] == "received"}
    assert (offsets[41], offsets[51]) == (0, -300)
    assert offsets[160] == pytest.approx(-100 * 15_000 * 100e-6, abs=2)  # 100 slots at 100 ppm


def test_an_ack_a_label_and_an_event_arrive(talk):
    assert [wake["ack"] for wake in talk[0] if wake["type"] == "sent"] == [None] * 5 + [ACK]
    assert LABEL.items() <= events(talk[2], "tx")[-1].items()
    logged = [e for e in events(talk[2], "synchronised") if "inferred" not in e]
    assert [(e["node"], e["asn"]) for e in logged] == [(2, 170)]


def test_an_error_ends_the_run_and_reaches_the_other_client(tmp_path):
    got, status, errors = converse(tmp_path, sender, lambda _: {"type": "error", "text": "planted"})
    assert status == 1 and "planted" in errors
    assert got[0][-1]["type"] == "error"
    assert not any(lacking(release, got[0]) for release in RELEASES)
