"""Other stacks' frames, against tshark and against their own bytes."""

from collections import Counter
from ipaddress import IPv6Network

import pytest

from orchestrator.decode.decoder import decode
from orchestrator.decode.source import read_records
from tests.node_agent.wire.oracle import our_view, tshark_view
from tests.support import shared

CAPTURES = {  # and how many frames each has
    "captures/openwsn-6tisch-examples.pcap": 33,
    "captures/contiki-ng-eb-eack.pcap": 6,
    "captures/dot15d4.pcap": 5,
    "captures/smoltcp.pcap": 9,
    "captures/smoltcp-wrapped.pcap": 4,
    "captures/contiki-ng-cooja-rpl.pcap": 533,
    "reference/contiki-ng-orchestra.pcap": 1087,
    "reference/contiki-ng-6p.pcap": 340,
}


def contexts(name):
    return {0: IPv6Network("bbbb::/64" if "openwsn" in name else "fd00::/64")}


def decoded(name):
    with shared(name).open("rb") as stream:
        return list(decode(read_records(stream, False, pytest.fail), contexts(name)))


@pytest.mark.wire
@pytest.mark.parametrize("name", CAPTURES)
def test_fields_and_faults_are_tsharks(name):
    theirs = tshark_view(shared(name), contexts(name), 0xCAFE if "openwsn" in name else 0xABCD)
    for (record, layers, _), (fields, faults) in zip(decoded(name), theirs, strict=True):
        assert our_view(layers) == fields, record.number
        assert bool(layers.error) == bool(faults), (record.number, layers.error, faults)


@pytest.mark.parametrize("name", CAPTURES)
def test_every_frame_encodes_to_the_same_bytes(name):
    frames = decoded(name)
    assert len(frames) == CAPTURES[name]
    for record, layers, _ in frames:
        assert layers.mac.emit(fcs=record.fcs_size > 0) == record.data


def test_kinds_of_a_capture_with_fragments():
    """tshark counts 141 whole datagrams and 109 fragments, three to a datagram."""
    kinds = Counter(layers.kind for _, layers, _ in decoded("reference/contiki-ng-orchestra.pcap"))
    fragments = {"data": 141 + 109 // 3, "fragment": 109 - 109 // 3}
    assert kinds == {"eb": 380, "ack": 329, "dis": 2, "dio": 93, "dao": 33, **fragments}
