"""The `tsch_network` fixture itself: scripted frames, faults, and the manual's examples."""

import re

import pytest

from node_agent.wire import Echo
from tests.conformance.passive import SLOTFRAME
from tests.conformance.rpl_bench import CELL_S, advertise, orphan, root
from tests.manual import manual_page
from tests.support import emulate, line, tshark

PAGE = manual_page("testing.md").read_text(encoding="utf-8")
BAD = b"\x01"  # logged each time that it arrives, since no duplicate filter sees it


@pytest.fixture
def net(tsch_network):
    return root(tsch_network, rpl__dio_min_s=3600)


def arrivals(net):
    return [event["t"] for event in net.events("frame_rejected", node=1)]


@pytest.mark.parametrize("number", range(PAGE.count("```python")))
def test_the_manuals_examples(tsch_network, number):
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), {}
    exec(blocks[number], names)
    (example,) = [value for name, value in names.items() if name.startswith("test_")]
    assert "assert" in blocks[number]
    example(tsch_network)


def test_it_puts_the_same_bytes_on_the_air_as_a_run(tsch_network, tmp_path):
    scenario = {"topology": line(3), "warmup_s": 60, "duration_s": 30, "drain_s": 0}
    emulate(scenario, out=tmp_path / "run")
    net = tsch_network(scenario)
    net.expect(kind="data")
    net.run(90 - net.now)
    net.save_capture(tmp_path / "a.pcap")
    assert (tmp_path / "a.pcap").read_bytes() == (tmp_path / "run" / "capture.pcap").read_bytes()


@pytest.mark.wire
def test_a_frame_goes_in_the_chosen_slot_and_channel(net, tmp_path):
    # The cell's channel is hopping[ASN % 8]: 21 at ASN 31, 13 at ASN 62, 11 at ASN 93.
    places = [(SLOTFRAME, 13), (SLOTFRAME + 1, 17), (2 * SLOTFRAME, 13), (3 * SLOTFRAME, 26)]
    for asn, channel in places:
        net.scripted[9].send(BAD, asn=asn, channel=channel)
    assert arrivals(net) == [pytest.approx((2 * SLOTFRAME + 1) * 0.015)]
    net.save_capture(tmp_path / "a.pcap")
    rows = tshark(tmp_path / "a.pcap", "wpan-tap.asn", "wpan-tap.ch_num")
    assert [tuple(map(int, row)) for row in rows] == places


def test_drop_hits_only_matching_frames_and_only_so_often(net):
    fault = net.drop(lambda frame: frame.icmp.sequence > 0, kind="echo", sender=9, times=2)
    sent = [net.scripted[9].send(Echo(1, sequence), to=1) for sequence in range(4)]
    net.run(5)
    assert [frame.acked for frame in sent] == [True, False, False, True]
    assert fault.frames == sent[1:3] == net.frames(fault="drop")
    assert [frame.icmp.sequence for frame in net.frames(sender=1, kind="echo")] == [0, 3]


def test_a_dropped_ack_brings_retries_until_the_fault_stops(net):
    fault = net.drop(kind="ack", sender=9)
    net.scripted[9].send(Echo(1, 1), to=1)
    net.run_until(lambda: len(fault.frames) == 2)
    fault.stop()
    net.run(30)
    assert [frame.acked for frame in net.frames(kind="echo", sender=1)] == [False, False, True]


def test_corrupt_spoils_the_fcs_by_default(net):
    net.corrupt(kind="echo")
    assert not net.scripted[9].send(Echo(1, 1), to=1).acked
    (event,) = net.events("frame_rejected")
    assert "FCS" in event["cause"]


def test_corrupt_can_put_another_frame_in_place(net):
    (other,) = net.scripted[9].wrap(Echo(1, 2), 1)
    net.corrupt(sender=9, kind="echo", change=lambda _: other)
    net.scripted[9].send(Echo(1, 1), to=1)
    assert net.expect(kind="echo", sender=1).icmp == Echo(1, 2, reply=True)


@pytest.mark.parametrize("by_s", [0, 5])
def test_duplicate_delivers_twice(net, by_s):
    net.duplicate(sender=9, by_s=by_s)
    net.scripted[9].send(BAD, to=1)
    net.run(20)
    first, second = arrivals(net)
    assert by_s < second - first <= by_s + CELL_S


def test_delay_acknowledges_now_and_delivers_later(net):
    net.delay(kind="echo", sender=9, by_s=5, times=1)
    sent = [net.scripted[9].send(Echo(1, sequence), to=1) for sequence in (1, 2)]
    net.run(20)
    second, first = net.frames(kind="echo", sender=1)
    assert all(frame.acked for frame in sent)
    assert (first.icmp.sequence, second.icmp.sequence) == (1, 2)
    assert 5 < first.t - sent[0].t <= 5 + 2 * CELL_S


def test_a_broadcast_can_be_delayed(tsch_network):
    net = orphan(tsch_network)
    net.delay(kind="dio", sender=9, by_s=3)
    sent = advertise(net, 9, 256)
    assert net.run_until(lambda: net.parent(2)) == 9
    assert 3 < net.now - sent.t <= 3 + 2 * CELL_S


def test_link_kill_and_reboot(net):
    def heard():
        return net.scripted[9].send(Echo(1, 1), to=1).acked

    net.link(9, 1, 0)
    assert not heard()
    net.link(9, 1, 1)
    net.kill(1)
    assert net.rank(1) is None and net.cells(1) == []
    net.reboot(1)
    assert heard()


def test_a_wait_in_vain_fails_with_the_last_frames(net):
    net.scripted[9].send(Echo(1, 1), to=1)
    with pytest.raises(AssertionError, match=r"(?s)no frame matched .* within 2 s.*echo from 9"):
        net.expect(kind="dao", within_s=2)


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda net: net.frames(source=1), "a frame has no 'source'"),
        (lambda net: net.cells(5), "there is no node 5"),
        (lambda net: net.parent(9), "node 9 is scripted"),
        (lambda net: net.scripted[9].send(BAD), "say when to send"),
        (lambda net: net.scripted[9].send(bytes(128), to=1), "1 to 127 bytes"),
        (lambda net: net.scripted[9].send(BAD, asn=5, channel=27), "11 to 26"),
        (lambda net: net.run(1) or net.scripted[9].send(BAD, asn=5, channel=11), "ASN 5 is past"),
    ],
)
def test_a_mistake_is_named(net, mistake, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        mistake(net)


def test_the_fixture_is_a_simulation_with_its_actions_and_summary(tsch_network):
    net = tsch_network(3, {"warmup_s": 60, "traffic.rate_ppm": 0}, scripted={9: (0, 10)})
    net.run(60)
    net.rate(60, node=3)
    net.run(30)
    net.move(3, 500, 0)
    net.kill(9)
    net.kill(9)
    net.run(3)
    summary = net.summary()
    assert summary["generated"] == 33 and 0 < summary["delivered"] <= 30
    assert [(f["action"], f["node"]) for f in summary["faults"]] == [("move", 3), ("kill", 9)]
    assert not net.events(inferred=True)
