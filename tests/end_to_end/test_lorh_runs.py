"""Whole runs with RFC 8138's headers, judged by Wireshark and by the same run without them."""

import pytest

from tests.invariants import assert_clean_capture, assert_one_fate
from tests.keys import KEYS
from tests.support import case, emulate, line, tshark

MODES = ["storing", "non-storing"]


def scenario(mode, lorh, payload_bytes=20):
    flows = [{"name": "up", "from": 4, "to": 3}, {"name": "down", "from": 2, "to": 4}]
    traffic = {"rate_ppm": 3, "payload_bytes": payload_bytes}
    return {
        "warmup_s": 200,
        "duration_s": 40,
        "topology": line(4),
        "scheduler": {"name": "minimal"},
        "network": {"lorh": lorh},
        "rpl": {"mode": mode},
        "traffic": traffic | {"reply": True},
        "flow": [flow | traffic for flow in flows],
    }


def journeys(folder):
    """Each link that a UDP datagram crosses, with the datagram's source and final destination."""
    fields = "wpan.src64", "wpan.dst64", "ipv6.src", "ipv6.dst", "ipv6.routing.segleft"
    rows = tshark(folder / "capture.pcap", *fields, "ipv6.routing.rpl.full_address", where="udp")
    found = set()
    for sender, receiver, src, dst, left, route in rows:
        tunnelled = "," in src
        final = route if left not in ("", "0") and not tunnelled else dst
        found.add((sender, receiver, src.split(",")[-1], final.split(",")[-1]))
    return found


@pytest.mark.wire
@pytest.mark.parametrize("mode", MODES)
def test_wireshark_shows_the_addresses_of_the_run_without(tmp_path, mode):
    for lorh in False, True:
        summary = emulate(scenario(mode, lorh), out=tmp_path / str(lorh))
        assert summary["all"]["delivered"] == summary["all"]["generated"] > 0
        assert_clean_capture(summary, tmp_path / str(lorh))
    assert journeys(tmp_path / "True") == journeys(tmp_path / "False")
    capture = tmp_path / "True" / "capture.pcap"
    assert not tshark(capture, "frame.number", where="ipv6.hopopts or ipv6.routing")
    types = {row[0] for row in tshark(capture, "6lowpan.rhtype", where="udp")}
    tunnel = {"0x0000,0x0005", "0x0000,0x0005,0x0006,0x0005"}
    assert types == {"0x0005"} | (tunnel if mode == "non-storing" else set())


@pytest.mark.parametrize("mode", MODES)
def test_secured_fragments_arrive(tmp_path, mode):
    summary = emulate(scenario(mode, True, 200) | {"security": KEYS}, out=tmp_path)
    assert summary["all"]["delivered"] == summary["all"]["generated"] > 0
    assert summary["frames"]["fragment"] > summary["all"]["generated"]
    assert_one_fate(summary, tmp_path)


@pytest.mark.wire
def test_a_packet_to_a_descendant_does_not_have_its_source_in_its_route(tmp_path):
    summary = emulate(case("own-descendant.toml"), out=tmp_path)
    assert summary["flows"]["a"]["delivered"] == summary["flows"]["a"]["generated"] > 0
    assert_clean_capture(summary, tmp_path)
