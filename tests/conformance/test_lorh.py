"""RFC 8138's headers in the data path, beside what `gt-tsch conform` checks of them."""

from dataclasses import replace
from ipaddress import IPv6Network
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent import wire
from node_agent.net.tunnels import encapsulate
from node_agent.wire.lorh_compression import compress, expand
from orchestrator.decode.source import read_records
from tests.conformance.bench import config, dio, global_address, icmp, udp
from tests.conformance.rpl_bench import QUIET, root, router, rpl_option, tell
from tests.support import shared

ROOT = global_address(1)
addresses = st.sampled_from([1, 2, 4, 8, 15]).flatmap(
    lambda size: st.binary(min_size=size, max_size=size).map(lambda end: ROOT[:-size] + end)
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(addresses, min_size=2, max_size=40, unique=True), st.booleans(), st.booleans())
def test_a_route_survives_compression(path, tunnelled, from_root):
    datagram = udp(ROOT if from_root else global_address(0x999), path[-1])
    if tunnelled:
        datagram = encapsulate(udp(7, path[-1]), datagram.src, lorh=True)
    option = wire.HopByHop((wire.RplOption(300, 5, down=True),))
    route = wire.SourceRoute(len(path) - 1, tuple(path[1:]))
    datagram = replace(datagram, dst=path[0], extensions=(option, route))
    (data,) = wire.encode_lowpan(compress(datagram, ROOT), b"\0\1", b"\0\2", 2000, 0)
    back = expand(wire.decode_lowpan(data, b"\0\1", b"\0\2", root=ROOT), ROOT)
    assert back.emit() == datagram.emit()


def test_rfc8138_5_2_3_elided_addresses_are_those_of_a_tunnel_that_begins_at_the_root():
    data = bytes.fromhex("f1 8100 02 08 a106 40 7a77 3b")
    inner = wire.decode_lowpan(data, b"\0\7", b"\0\2", root=ROOT)
    assert (inner.src, inner.dst) == (ROOT, global_address(8))


def test_a_route_too_long_for_the_first_fragment_goes_in_ipv6s_own_header(tsch_network):
    net = root(tsch_network, rpl__mode="non-storing", network__lorh=True)
    path = [global_address(9), *(global_address(n << 56) for n in range(1, 14))]
    for parent, node in pairwise([ROOT, *path]):
        options = wire.Target(node), wire.Transit(30, parent=parent)
        tell(net, 9, icmp(node, ROOT, wire.Dao(0, 1, options=options)), to=1)
    for hops, compressed in (5, True), (14, False):
        tell(net, 9, icmp(path[hops - 1], ROOT, wire.Echo(1, 1, b"")), to=1)
        reply = net.expect(kind="echo", sender=1).ip
        assert (bool(reply.lorh), reply.final_dst) == (compressed, path[hops - 1])


def test_rfc9008_4_1_3_the_dodags_flag_chooses_the_option_type(tsch_network):
    net = router(tsch_network, announcing={"options": (config(flags=0x10),)})
    tell(net, 9, udp(1, 2, option={"rank": 128, "down": True}))  # a closed port
    assert rpl_option(net.expect(kind="other", sender=2)).type == 0x23


@pytest.mark.parametrize(
    ("arrives", "leaves"),
    [(74, 76), (95, 97), (195, 197), (197, 199), (199, 201)],
)
def test_a_node_forwards_as_openwsn_does(tsch_network, arrives, leaves):
    """But it lowers each hop limit, compresses UDP, and has a rank of its own."""
    with shared("reference/openwsn.pcap").open("rb") as stream:
        records = list(read_records(stream, False, pytest.fail))
    came, went = (wire.Frame.parse(records[number - 1].data) for number in (arrives, leaves))
    context = {0: IPv6Network("bbbb::/64")}
    before, theirs = (wire.decode_lowpan(f.payload, f.src, f.dst, context) for f in (came, went))
    upward = bool(wire.find(before.lorh, wire.RpiLoRH))
    # OpenWSN leaves the U/L bit as it is, so these are the EUI-64s of its IPv6 addresses.
    device, onward = (wire.interface_id(f.dst).hex(":") for f in (came, went))
    nodes = [
        {"id": 2, "x": 0, "y": 0} | ({} if upward else {"eui64": device}),
        {"id": 8, "x": 9, "y": 0, "external": True} | ({} if upward else {"eui64": onward}),
        {"id": 9, "x": 0, "y": 9, "external": True, "root": True},
    ]
    overrides = {key.replace("__", "."): value for key, value in QUIET.items()}
    overrides |= {"scheduler.name": "minimal", "network.prefix": "bbbb::/64"}
    net = tsch_network({"topology": {"nodes": nodes}}, overrides)
    parent, child = net.scripted[9], net.scripted[8]
    parent.send(parent.beacon, to=2)
    parent.send(dio(256, mop=1, dodag_id=before.dst if upward else before.src), to=2)
    child.send(child.beacon, to=2)
    by = child if upward else parent
    (blank,) = by.wrap(wire.Dis(), 2)
    assert by.send(replace(wire.Frame.parse(blank), payload=came.payload).emit(), to=2).acked
    rank = net.rank(2)
    ours = net.expect(lambda frame: frame.ip and frame.ip.payload == before.payload, sender=2)
    assert (ours.to, ours.ip.hop_limit) == (9 if upward else 8, before.hop_limit - 1)
    lorh = (replace(theirs.lorh[0], rank=rank),) if upward else theirs.lorh
    assert ours.ip == replace(theirs, lorh=lorh, hop_limit=ours.ip.hop_limit)
