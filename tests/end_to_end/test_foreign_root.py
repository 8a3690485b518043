"""A node under a root that it cannot follow is reported as stuck, with the reason."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq

import orchestrator
from node_agent import wire
from orchestrator.launch.listener import listen
from tests.conformance.bench import TEN_MS, config, dio, link_local_address
from tests.support import gt_tsch, line

ROOT = bytes.fromhex("0200000000000001")
PATIENCE_S = 60


def broadcasts(pan=0xABCD, timeslot=(), **fields):
    """Functions from an ASN to an EB and to a DIO."""

    def beacon(asn):
        mlme = wire.Mlme((wire.Synchronization(asn, 0), wire.Timeslot(len(timeslot), timeslot)))
        return wire.Frame(
            wire.FrameType.BEACON, None, wire.BROADCAST, ROOT, pan, payload_ies=(mlme,)
        )

    src, dst = link_local_address(1), wire.ALL_RPL_NODES
    datagram = wire.Datagram(src, dst, wire.ICMPV6, wire.emit_icmpv6(dio(128, **fields), src, dst))
    (payload,) = wire.encode_lowpan(datagram, ROOT, wire.BROADCAST, 104, 0)
    data = wire.Frame(wire.FrameType.DATA, None, wire.BROADCAST, ROOT, pan, payload=payload)
    return itertools.cycle([beacon, lambda _: data])


def play_root(endpoint, frames):
    """Send in the minimal cell of every tenth slotframe of 7 slots, on the one channel."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.rcvtimeo = PATIENCE_S * 1000
        socket.connect(endpoint)
        socket.send(msgpack.packb({"type": "hello", "version": 1, "node": 1}))
        while (wake := msgpack.unpackb(socket.recv()))["type"] != "stop":
            slot = (wake["slot"] // 70 + 1) * 70
            tx = {"slot": slot, "channel": 15, "data": next(frames)(slot).emit()}
            socket.send(msgpack.packb({"type": "plan", "tx": tx}))


@pytest.mark.system
@pytest.mark.parametrize(
    ("announced", "step", "reason"),
    [
        ({"timeslot": TEN_MS}, "scanning", "has slots of 10 ms, and tsch.slot_ms is 15"),
        ({"pan": 0x81A5}, "scanning", "is in PAN 0x81a5, and network.pan_id is 0xabcd"),
        ({"options": (config(ocp=7),)}, "routing", "has the objective code point 7"),
        ({"mop": 3}, "routing", "has RPL's mode of operation 3"),
    ],
)
def test_the_summary_and_explain_name_what_cannot_be_followed(announced, step, reason, tmp_path):
    document = {"warmup_s": 20, "duration_s": 10, "drain_s": 0, "topology": line(2)}
    document |= {"node": [{"id": 1, "external": True}], "tsch": {"hopping": [15]}}
    scenario = orchestrator.load_scenario(document, {"scheduler.name": "minimal"})
    with listen("127.0.0.1:0", None, PATIENCE_S) as port, ThreadPoolExecutor() as pool:
        root = pool.submit(play_root, port.endpoint, broadcasts(**announced))
        summary = orchestrator.run(scenario, tmp_path, _listener=port)
        root.result()
    stuck = summary["per_node"][1]["stuck"]
    assert stuck["step"] == step and f"of node 1, which {reason}" in stuck["why"]
    told = " ".join(gt_tsch("explain", tmp_path).stdout.split())
    assert "A network that cannot be followed" in told and reason in told
