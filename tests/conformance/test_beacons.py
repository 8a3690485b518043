"""RFC 8180's Enhanced Beacons: what ours announce, and following another stack's."""

import pytest

from node_agent import wire
from node_agent.wire import ChannelHopping, LinkInfo, SlotframeAndLink, SlotframeInfo, Timeslot
from tests.conformance.bench import TEN_MS, dio
from tests.support import placed

ELEVEN = SlotframeAndLink((SlotframeInfo(0, 11, (LinkInfo(5, 3, 0x0F),)),))
TWO_CHANNELS = ChannelHopping(1, (15, 20))


def sub_ies(frame):
    return {type(ie): ie for ie in wire.find(frame.mac.payload_ies, wire.Mlme).sub_ies}


def hearing(tsch_network, scheduler, *ies, pan=0xABCD, **overrides):
    """Node 2, which has heard one EB with these IEs from node 9."""
    far_apart = {"topology": placed((1000, 0), (0, 0))}
    settings = {"scheduler.name": scheduler, **overrides}
    net = tsch_network(far_apart, settings, scripted={9: (20, 0)})
    announce(net, *ies, pan=pan)
    return net


def announce(net, *ies, pan=0xABCD):
    def beacon(asn):
        mlme = wire.Mlme((wire.Synchronization(asn + 1000, 0), *ies))
        src = bytes.fromhex("0200000000000009")
        frame = wire.Frame(
            wire.FrameType.BEACON, None, wire.BROADCAST, src, pan, payload_ies=(mlme,)
        )
        return frame.emit()

    net.scripted[9].send(beacon, to=2)


def test_rfc8180_4_1_other_values_are_announced_in_full(tsch_network):
    settings = {"tsch.eb_content": "full", "tsch.slot_ms": 10, "tsch.hopping": [15, 25, 26, 20]}
    ies = sub_ies(tsch_network(1, settings).expect(kind="eb"))
    assert ies[Timeslot].id != 0 and ies[Timeslot].timings == TEN_MS
    hopping = ies[ChannelHopping]
    assert hopping.id != 0 and (hopping.sequence, hopping.width) == ((15, 25, 26, 20), 1)


@pytest.mark.parametrize("scheduler", ["orchestra", "alice", "ost", "a3"])
def test_rfc8180_4_5_2_departure_an_autonomous_scheduler_advertises_no_cell(
    tsch_network, scheduler
):
    net = tsch_network(1, {"scheduler.name": scheduler})
    assert SlotframeAndLink not in sub_ies(net.expect(kind="eb"))


@pytest.mark.parametrize("scheduler", ["minimal", "msf"])
def test_rfc8180_4_1_a_node_uses_the_cell_and_channels_of_the_eb(tsch_network, scheduler):
    net = hearing(tsch_network, scheduler, Timeslot(), TWO_CHANNELS, ELEVEN)
    net.run(100)
    sent = net.frames(kind="dis", sender=2, to=None)
    assert sent and all((frame.asn + 1000) % 11 == 5 for frame in sent)
    assert all(frame.channel == (15, 20)[(frame.asn + 1000 + 3) % 2] for frame in sent)
    heard = net.scripted[9].send(dio(256), to=2, broadcast=True)
    assert net.parent(2) == 9 and heard.channel in (15, 20)


def test_rfc8180_4_5_2_a_node_repeats_the_eb_that_it_joined_by(tsch_network):
    heard = Timeslot(2, TEN_MS), TWO_CHANNELS, ELEVEN
    net = hearing(tsch_network, "minimal", *heard, **{"tsch.slot_ms": 10})
    net.scripted[9].send(dio(256), to=2, broadcast=True)
    assert tuple(sub_ies(net.expect(kind="eb", sender=2)).values())[1:] == heard


@pytest.mark.parametrize(
    ("scheduler", "ies", "pan", "cause"),
    [
        ("minimal", [Timeslot(1, TEN_MS)], 0xABCD, "slot_length"),
        ("minimal", [], 0x81A5, "pan"),
        ("minimal", [ChannelHopping(1, (1, 2))], 0xABCD, "hopping"),
        ("gt-tsch", [TWO_CHANNELS], 0xABCD, "hopping"),
        (
            "minimal",
            [SlotframeAndLink((SlotframeInfo(0, 5, ELEVEN.slotframes[0].links),))],
            0xABCD,
            "schedule",
        ),
        *(
            (name, [ELEVEN], 0xABCD, "schedule")
            for name in ("gt-tsch", "orchestra", "alice", "static")
        ),
    ],
)
def test_rfc8180_4_1_an_eb_that_cannot_be_followed_is_refused_with_a_reason(
    tsch_network, scheduler, ies, pan, cause
):
    net = hearing(tsch_network, scheduler, *ies, pan=pan)
    announce(net, *ies, pan=pan)
    assert net.events("synchronised", node=2) == []
    assert [(e["sender"], e["cause"]) for e in net.events("join_refused")] == [(9, cause)]
