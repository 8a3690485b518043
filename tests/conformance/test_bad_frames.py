"""Live nodes that receive arbitrary and mutated frames log them and carry on."""

import random
from dataclasses import replace

import pytest

from node_agent import wire

LOUD = {"warmup_s": 0, "duration_s": 86400, "traffic.rate_ppm": 6, "traffic.reply": True}
LOUD |= {"traffic.payload_bytes": 100, "tsch.hopping": [15, 20, 25, 26]}


def sealed(body):
    return body[:125] + wire.compute_fcs(body[:125])


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([b"", b"\0", b"\xff", bytes([rng.randrange(10)]), rng.randbytes(2)])
        data[at : at + rng.choice([0, len(piece), len(piece), len(piece), 127])] = piece
    return bytes(data)


def damaged(frame, rng):
    """In its sender's name, and mostly with good checksums, so that it gets past the codec."""
    mac, ip = frame.mac, frame.ip
    if mac.seq is not None:  # or it would be taken for a retry
        mac = replace(mac, seq=rng.randrange(256))
    if rng.random() < 0.3 or not (frame.sixp or frame.icmp):
        return sealed(mutated(mac.emit(fcs=False), rng))
    if frame.sixp:
        content = mutated(frame.sixp.emit(), rng)[:98]
        return replace(mac, payload_ies=(wire.SixpIE(content),)).emit()
    message = wire.UnknownIcmpv6(*ip.payload[:2], mutated(ip.payload[4:], rng))
    ip = replace(ip, payload=wire.emit_icmpv6(message, ip.src, ip.dst))
    return replace(mac, payload=wire.encode_lowpan(ip, mac.src, mac.dst, 104, 0)[0]).emit()


def bombard(tsch_network, name, seed, count):
    net = tsch_network(3, LOUD | {"scheduler.name": name, "seed": seed}, scripted={9: (40, 10)})
    net.run(180)
    rng, kinds = random.Random(seed), {}
    for frame in net.frames(lambda frame: frame.kind != "ack"):
        kinds.setdefault(frame.kind, []).append(frame)
    acks = net.corrupt(
        lambda _: rng.random() < 0.1, kind="ack", change=lambda ack: sealed(mutated(ack[:-2], rng))
    )
    for _ in range(count):
        frame = rng.choice(rng.choice(list(kinds.values())))
        data = damaged(frame, rng)
        if rng.random() < 0.2:
            data = rng.choice([bytes, sealed])(rng.randbytes(rng.randint(1, 127)))
        net.scripted[9].send(data, to=frame.to or (1 if frame.sender == 2 else 2))
    acks.stop()
    return net


@pytest.mark.parametrize("name", ["gt-tsch", "gt-tsch-plus", "msf", "orchestra"])
def test_nodes_log_bad_frames_and_carry_on(tsch_network, name):
    net = bombard(tsch_network, name, seed=1, count=400)
    assert {event["layer"] for event in net.events("frame_rejected")} >= {"mac", "ie", "rpl"}
    before = len(net.events("packet_delivered", node=3))
    for _ in range(60):
        net.run(10)
        if len(net.events("packet_delivered", node=3)) > before + 3:
            break
    else:
        pytest.fail("the root's replies no longer reach node 3")
    assert (net.parent(2), net.parent(3)) == (1, 2)


def test_each_undecodable_frame_is_logged_once(tsch_network):
    net, rng = tsch_network(1, scripted={9: (10, 0)}), random.Random(1)
    for length in range(1, 12):  # too short for the address filter, and with no valid FCS
        net.scripted[9].send(rng.randbytes(length), to=1)
    assert [event["layer"] for event in net.events("frame_rejected")] == ["mac"] * 11
