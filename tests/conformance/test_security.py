"""RFC 8180, 4.6: what a secured node sends, takes and drops."""

from dataclasses import replace

import pytest

from node_agent import wire
from node_agent.sixtop.commands import fit
from node_agent.wire.ccm import Key
from tests.keys import KEYS, OTHER_KEY

SECURED = {"scheduler.name": "minimal", "security": KEYS, "traffic.rate_ppm": 0}
PING = wire.Echo(reply=False, identifier=1, sequence=1)


@pytest.fixture
def net(tsch_network):
    """Root 1, and scripted node 9."""
    return tsch_network(1, SECURED, scripted={9: (20, 0)})


def with_fcs(body):
    return body + wire.compute_fcs(body)


def flipped(data, at):
    body = bytearray(data[:-2])
    body[at] ^= 1
    return with_fcs(bytes(body))


def replies(net):
    net.run(2)
    return net.frames(kind="echo", sender=1)


def test_rfc8180_4_6_a_secured_frame_is_acknowledged_and_answered(net):
    assert net.scripted[9].send(PING, to=1).acked
    (reply,) = replies(net)
    assert reply.acked and reply.icmp.reply
    net.expect(kind="eb")
    forms = {(f.kind == "eb", f.mac.security.level, f.mac.security.key_index) for f in net.frames()}
    assert forms == {(True, 1, 1), (False, 5, 2)}
    assert {len(frame.data) for frame in net.frames(kind="ack")} == {19 + 8 + 6}


def under_k1(node, frame):
    form = wire.Security(1, key_index=1, asn_in_nonce=True, mic=bytes(4))
    src = wire.Frame.parse(frame).src
    return lambda asn: with_fcs(Key(KEYS["k1"]).secure(frame[:-2], form, src, asn))


def test_contiki_ngs_header_with_an_unused_frame_counter_is_taken(net):
    node, form = net.scripted[9], wire.Security(5, frame_counter=0, key_index=2, mic=bytes(4))
    (frame,) = node.wrap(PING, 1)
    src, key = wire.Frame.parse(frame).src, Key(KEYS["k2"])
    sent = node.send(lambda asn: with_fcs(key.secure(frame[:-2], form, src, asn)), to=1)
    assert sent.acked and sent.kind == "echo"


BAD = {
    "unsecured": (lambda node, frame: frame, None),
    "secured as an EB is": (under_k1, None),
    "another key": (lambda node, frame: node.secure(frame, OTHER_KEY), 2),
    "K1 as K2": (lambda node, frame: node.secure(frame, KEYS["k1"]), 2),
    "another slot": (lambda node, frame: lambda asn: node.secure(frame)(asn + 1), 2),
    "altered header": (lambda node, frame: lambda asn: flipped(node.secure(frame)(asn), 2), 2),
    "altered payload": (lambda node, frame: lambda asn: flipped(node.secure(frame)(asn), -5), 2),
    "altered MIC": (lambda node, frame: lambda asn: flipped(node.secure(frame)(asn), -1), 2),
}


@pytest.mark.parametrize("name", BAD)
def test_rfc8180_4_6_a_bad_frame_is_logged_and_changes_nothing(net, name):
    node, (spoil, key_index) = net.scripted[9], BAD[name]
    (frame,) = node.wrap(PING, 1)
    assert not node.send(spoil(node, frame), to=1).acked
    (event,) = net.events("frame_rejected")
    assert (event["layer"], event["sender"], event["key_index"]) == ("security", 9, key_index)
    assert not replies(net)
    assert not net.act(1, lambda host: list(host.neighbors(60)))
    assert node.send(node.secure(frame), to=1).acked  # and its sequence number is still new
    assert len(replies(net)) == 1


def test_rfc8180_4_6_an_altered_ack_counts_as_lost(net):
    net.corrupt(kind="ack", sender=9, change=lambda data: flipped(data, -6), times=1)
    net.scripted[9].send(PING, to=1)
    first, second = replies(net)
    assert first.mac.seq == second.mac.seq and first.data != second.data
    assert [event["sender"] for event in net.events("frame_rejected")] == [9]


def test_a_delayed_frame_is_acknowledged_and_then_dropped_as_a_replay(tsch_network):
    net = tsch_network(2, SECURED)
    delay = net.delay(kind="dao", by_s=1, times=1)
    net.run_until(lambda: net.events("frame_rejected"))
    assert delay.frames[0].acked
    assert [event["node"] for event in net.events("frame_rejected")] == [1]


@pytest.fixture
def scanning(tsch_network):
    """Node 2, which hears only scripted node 9."""
    nodes = [{"id": 1, "x": 0, "y": 0, "root": True}, {"id": 2, "x": 500, "y": 0}]
    return tsch_network({"topology": {"nodes": nodes}}, SECURED, scripted={9: (520, 0)})


def unsecured_eb(asn):
    ies = (wire.Mlme((wire.Synchronization(asn, 0),)),)
    src = bytes.fromhex("0200000000000009")
    frame = wire.Frame(wire.FrameType.BEACON, None, wire.BROADCAST, src, 0xABCD, payload_ies=ies)
    return frame.emit()


def test_rfc8180_4_6_a_node_synchronises_only_to_an_eb_under_k1(scanning):
    net, node = scanning, scanning.scripted[9]
    node.send(unsecured_eb, to=2)
    node.send(lambda asn: node.secure(unsecured_eb(asn), KEYS["k2"])(asn), to=2)
    other_pan = replace(wire.Frame.parse(unsecured_eb(1)), dst_pan=1).emit()
    node.send(other_pan, to=2)
    assert [event["cause"] for event in net.events("join_refused")] == ["security", "key", "pan"]
    assert not net.events("synchronised", node=2)
    node.send(node.beacon, to=2)
    assert net.events("synchronised", node=2)


def test_a_replayed_eb_does_not_unseat_a_synchronised_node(scanning):
    net, node = scanning, scanning.scripted[9]
    node.send(node.send(node.beacon, to=2).data, to=2)
    assert [event["key_index"] for event in net.events("frame_rejected")] == [1]
    assert not net.events("desynchronised")


def test_a_node_that_follows_a_replayed_eb_scans_again(scanning):
    net, node = scanning, scanning.scripted[9]
    net.run(1)
    node.send(node.beacon(3), to=2)
    net.run(1)
    node.send(node.beacon, to=2)
    net.run(120)
    assert net.events("frame_rejected", node=2) and net.events("desynchronised", node=2)


@pytest.mark.parametrize(("size", "frames"), [(98, 1), (99, 2)])
def test_a_payload_has_98_bytes_of_room(net, size, frames):
    """An echo between link-local addresses has 3 bytes of IPHC and 8 of ICMPv6."""
    net.scripted[9].send(replace(PING, data=bytes(size - 11)), to=1)
    assert len(replies(net)) == 1
    assert len(net.frames(lambda frame: frame.kind != "ack", sender=1, to=9)) == frames


@pytest.mark.parametrize(
    ("command", "moved", "listed", "left"),
    [("ADD", 0, 22, (0, 21)), ("DELETE", 0, 22, (0, 21)), ("RELOCATE", 11, 11, (10, 11))],
)
def test_a_6p_request_of_22_cells_is_cut_to_fit(command, moved, listed, left):
    """After 13 bytes of IE and 6P headers, 104 bytes hold 22 cells and 98 hold 21."""
    cells = tuple((slot, 1) for slot in range(22))
    request = wire.SixpRequest(
        command=wire.Command[command],
        num_cells=moved or listed,
        relocate=cells[:moved],
        cells=cells[moved:],
    )
    assert fit(request, 104) == request
    cut = fit(request, 98)
    assert (len(cut.relocate), len(cut.cells)) == left
    assert cut.num_cells == (left[0] or left[1])
