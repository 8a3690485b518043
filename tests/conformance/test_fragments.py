"""RFC 4944's fragments in live nodes, up to IPv6's minimum MTU."""

import random

import pytest

from node_agent.wire import Echo
from tests.conformance.rpl_bench import provoked, root, tell
from tests.support import emulate, events, line, tshark

TIMEOUT_S = 60  # 5.3
LARGEST = {"traffic.payload_bytes": 1280 - 40 - 8 - 8, "traffic.reply": True}


def ping(size, sequence):
    return Echo(1, sequence, random.Random(sequence).randbytes(size - 40 - 8))


def answers(net):
    return {(f.to, f.icmp.sequence): f.icmp.data for f in net.frames(kind="echo", sender=1)}


def test_rfc4944_5_3_interleaved_fragments_with_one_lost(tsch_network):
    net = root(tsch_network)
    pings = {(8, 1): ping(600, 1), (9, 2): ping(600, 2), (9, 3): ping(600, 3)}
    trains = [net.scripted[child].wrap(message, 1) for (child, _), message in pings.items()]
    lost = net.drop(data=trains[1][3])
    began = net.now
    for fragments in zip(*trains, strict=True):
        for (child, _), fragment in zip(pings, fragments, strict=True):
            net.scripted[child].send(fragment, to=1)
    net.run(30)
    assert len(lost.frames) == 1
    assert answers(net) == {key: pings[key].data for key in [(8, 1), (9, 3)]}
    net.run(2 * TIMEOUT_S)
    (timeout,) = net.events("reassembly_timeout")
    assert timeout["datagrams"] == 1 and TIMEOUT_S <= timeout["t"] - began <= TIMEOUT_S + 1
    lost.stop()
    tell(net, 9, trains[1][3], to=1)  # the buffer is gone, so this completes nothing
    assert provoked(net, 30, kind="echo") == []


def test_rfc4944_5_3_a_datagram_with_a_lost_fragment_is_one_loss(tmp_path):
    topology = {"nodes": [*line(2)["nodes"], {"id": 3, "x": 0, "y": 40}]}
    settings = {"traffic.payload_bytes": 600 - 56, "traffic.rate_ppm": 6, "radio.prr": 0.9}
    settings |= {"tsch.max_retries": 0, "warmup_s": 300, "duration_s": 100, "drain_s": 80}
    summary = emulate({"topology": topology}, settings | {"scheduler.name": "orchestra"}, tmp_path)
    assert 0 < summary["delivered"] < summary["generated"] == 20
    assert sum(summary["dropped"].values()) == 20 - summary["delivered"]
    timeouts = sum(event["datagrams"] for event in events(tmp_path, "reassembly_timeout"))
    assert 0 < timeouts <= 20 - summary["delivered"]


@pytest.mark.parametrize(("wait_s", "answered"), [(58, True), (60, False), (71, False)])
def test_rfc4944_5_3_reassembly_ends_60_s_after_the_first_fragment(tsch_network, wait_s, answered):
    net = root(tsch_network)
    earlier, _ = net.scripted[8].wrap(ping(200, 1), 1)
    first, last = net.scripted[9].wrap(ping(200, 2), 1)
    tell(net, 8, earlier, to=1)
    net.run(2)
    tell(net, 9, first, to=1)
    net.run(wait_s)
    tell(net, 9, last, to=1)
    net.run(5)
    assert bool(answers(net)) == answered


@pytest.mark.wire
def test_rfc4944_4_1280_bytes_go_two_hops_and_back_as_wireshark_reads_them(tmp_path):
    settings = {"traffic.rate_ppm": 1, "warmup_s": 180, "duration_s": 60, "drain_s": 60}
    summary = emulate({"topology": line(3)}, settings | LARGEST, tmp_path)
    assert (summary["generated"], summary["delivered"]) == (2, 2)
    delivered = {event["packet"] for event in events(tmp_path, "packet_delivered")}
    assert delivered == {"2:0", "2:0r", "3:0", "3:0r"}
    fields = "6lowpan.reassembled.length", "udp.checksum.status"
    hops = 2 * (1 + 2)
    assert tshark(tmp_path / "capture.pcap", *fields, where="udp") == [["1280", "1"]] * hops
