"""RFC 8180: TSCH in the minimal configuration, and what that asks of RPL."""

import itertools
from dataclasses import replace

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.facts import DEFAULT_HOPPING, NON_STORING, OF0, STORING
from orchestrator.conform.link import ASN_OFFSET
from orchestrator.conform.messages import MINIMAL_OPTIONS, advertised, schedule_of, sub_ie
from orchestrator.conform.setups import booted, exercised, joined, routing, synchronised
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require
from orchestrator.testing.sniffed import Sniffed

_NO_CELL = "its EBs announce no cell"
_NO_SLOTFRAME = "it has a schedule of its own, with more than one slotframe"
_LATE_US, _TOLERANCE_US = 400, 100
_OF0_HOP = 256


def _asn(beacon: Sniffed) -> int:
    return given(sub_ie(beacon, wire.Synchronization), "its EB has no ASN").asn


def _attempts(t: Tester) -> list[Sniffed]:
    """The transmissions of an Echo Reply that gets no ACK."""
    t.acknowledge(t.child, False)
    first = given(t.replies(t.ping()), "it did not answer an Echo Request")
    tries = [first.frame]
    # With IEEE 802.15.4's largest exponent for TSCH, a backoff is under 128 shared cells.
    while len(tries) < 16 and (
        again := t.next_frame(None, 130 * t.slotframe_s, icmp=first.message)
    ):
        tries.append(again)
    return tries


@check(
    "RFC 8180, 4.1", "SHOULD", role="root", setup=booted, settings={"tsch.hopping": [15, 25, 26]}
)
def hopping_as_announced(t: Tester) -> None:
    """A node hops by IEEE 802.15.4's default sequence, unless its EBs announce another."""
    beacons = [t.next_beacon() for _ in range(4)]
    ie = sub_ie(beacons[0], wire.ChannelHopping) or wire.ChannelHopping()
    needs(ie.sequence or not ie.id, f"its EB only names the sequence {ie.id}")
    sequence, slotframe = ie.sequence or DEFAULT_HOPPING, advertised(beacons[0])
    offsets = [link.channel for link in slotframe.links] if slotframe else range(len(sequence))
    fits = any(
        all(each.channel == sequence[(_asn(each) + offset) % len(sequence)] for each in beacons)
        for offset in offsets
    )
    name = "the one that they announce" if ie.sequence else "the default, which they name"
    require(fits, f"its EBs hop by another sequence than {name}", *beacons)


@check("RFC 8180, 4.1", "SHOULD", role="root", setup=booted, settings={"tsch.slot_ms": 15})
def timeslot_as_announced(t: Tester) -> None:
    """A node has the default timeslot of 10 ms, unless its EBs announce another."""
    first, second = t.next_beacon(), t.next_beacon()
    ie = sub_ie(first, wire.Timeslot) or wire.Timeslot()
    needs(ie.timings or not ie.id, f"its EB only names the template {ie.id}")
    announced = ie.timings[-1] / 1000 if ie.timings else 10
    slots = given(_asn(second) - _asn(first), "the ASN of its EBs stands still")
    real = round(1000 * (second.t - first.t) / slots, 2)
    require(real == announced, f"its slots last {real:g} ms, not {announced:g}", first, second)


@check("RFC 8180, 4.1", "MUST", setup=joined)
def sends_ebs_in_the_announced_cell(t: Tester) -> None:
    """The EB gives the size of the slotframe, and the place of the cell in which EBs go."""
    for beacon in t.beacon(), t.next_beacon():
        slotframe = needs(advertised(beacon), _NO_CELL)
        slot = _asn(beacon) % require(slotframe.size, "its slotframe has no slots", beacon)
        announced = [link.slot for link in slotframe.links]
        require(slot in announced, f"an EB went in slot {slot}, not in {announced}", beacon)


@check("RFC 8180, 4.1", "MUST", role="router", setup=booted)
def follows_the_cell_of_an_eb(t: Tester) -> None:
    """A joining node learns the slotframe and the cell from the EB, wherever the cell is."""
    require(setups.synchronises(t, schedule_of(13, (5, 3))), "it did not synchronise to the EB")
    dio = given(setups.joins(t), "it sent no DIO").frame
    slot = (dio.asn + ASN_OFFSET) % 13
    require(slot == 5, f"it sent in slot {slot} of the 13, where the cell is in slot 5", dio)
    channel = t.hopping[(dio.asn + ASN_OFFSET + 3) % len(t.hopping)]
    if set(t.facts.channels) == set(t.hopping):  # otherwise it has a sequence of its own
        require(dio.channel == channel, f"it did not send on the cell's channel {channel}", dio)


@check("RFC 8180, 4.1", "MUST", setup=joined)
def acknowledges(t: Tester) -> None:
    """A unicast data frame gets an ACK."""
    require(any(t.send_frame(t.frame()).acked for _ in range(4)), "none of four got one")


@check("RFC 8180, 4.1", "MUST", setup=exercised)
def asks_for_acks(t: Tester) -> None:
    """A unicast data frame asks for an ACK, and an ACK repeats any sequence number."""
    for frame in t.heard:
        if frame.answers and frame.mac and frame.answers.mac:
            asked = frame.answers.mac.seq
            require(
                frame.mac.seq in (None, asked), f"it answered {asked} as {frame.mac.seq}", frame
            )
        elif frame.mac and frame.to is not None:
            require(frame.mac.ack_request, "a unicast frame asks for no ACK", frame)


@check("RFC 8180, 4.1", "MUST", setup=exercised)
def broadcast_is_not_acknowledged(t: Tester) -> None:
    """A broadcast frame, such as an EB, asks for no ACK and gets none."""
    for frame in t.heard:
        if frame.answers:
            require(frame.answers.to is not None, "it acknowledged a broadcast", frame)
        elif frame.mac and frame.mac.dst == wire.BROADCAST:
            require(not frame.mac.ack_request, "a broadcast asks for an ACK", frame)


@check("RFC 8180, 4.2", "SHOULD", setup=joined)
def cell_options(t: Tester) -> None:
    """The minimal cell has the options TX, RX, shared and timekeeping, and no other."""
    beacon = t.beacon()
    options = needs(advertised(beacon), _NO_CELL).links[0].options
    require(options == MINIMAL_OPTIONS, f"its options are {options:#04x}, not 0x0f", beacon)


@check("RFC 8180, 4.2", "MUST", role="root")
def backs_off(t: Tester) -> None:
    """In the shared cell, a node that gets no ACK lets some cells pass before it tries again."""
    needs(t.slotframe, _NO_SLOTFRAME)
    tries: list[Sniffed] = []
    for _ in range(8):
        tries = _attempts(t)
        given(len(tries) > 1, "it did not repeat a frame")
        # One cell may go to an EB, and one to a DIO.
        if any(b.t - a.t > 3.5 * t.slotframe_s for a, b in itertools.pairwise(tries)):
            return
    require(False, "it tried again at once each time, for eight frames", *tries)


@check("RFC 8180, 4.3", "SHOULD", role="root")
def retransmits(t: Tester) -> None:
    """A frame that gets no ACK is sent again."""
    tries = _attempts(t)
    require(len(tries) > 1, "it sent the frame only once", *tries)


@check("RFC 8180, 4.3", "SHOULD", role="root")
def at_most_three_retransmissions(t: Tester) -> None:
    """A frame is given up after four attempts."""
    tries = _attempts(t)
    require(len(tries) <= 4, f"it made {len(tries)} attempts", *tries)


@check("RFC 8180, 4.3", "MUST", role="root")
def no_retransmission_after_an_ack(t: Tester) -> None:
    """A frame that has its ACK is not sent again."""
    reply = given(t.replies(t.ping()), "it did not answer an Echo Request")
    again = t.next_frame(icmp=reply.message)
    require(not again, "it sent the frame again", reply.frame, again)


@check("RFC 8180, 4.5.1", "MUST", setup=exercised)
def frame_version(t: Tester) -> None:
    """Every frame is a sound one of IEEE 802.15.4-2015: its Frame Version is 2."""
    for frame in t.heard:
        fault = frame.error if frame.error and frame.error.layer in ("mac", "ie") else None
        mac = require(None if fault else frame.mac, f"a frame is malformed: {fault}", frame)
        require(mac.version == 2, f"a frame has version {mac.version}", frame)


@check("RFC 8180, 4.5.1", "MUST", setup=joined)
def eb_addresses(t: Tester) -> None:
    """An EB goes to the short broadcast address, and names its sender."""
    beacon = t.beacon()
    mac = given(beacon.mac, "its EB is malformed")
    require(mac.dst == wire.BROADCAST, "its EB is not addressed to 0xffff", beacon)
    require(mac.src, "its EB has no source address", beacon)


@check("RFC 8180, 4.5.1", "SHOULD", setup=exercised)
def destination_pan_only(t: Tester) -> None:
    """A frame has the Destination PAN ID, and no Source PAN ID."""
    for frame in t.frames(lambda frame: frame.kind != "ack"):
        mac = given(frame.mac, "a frame is malformed")
        require(mac.dst_pan is not None, "a frame has no Destination PAN ID", frame)
        require(mac.src_pan is None, "a frame has a Source PAN ID", frame)


@check("RFC 8180, 4.5.1", "MUST")
def rejects_another_pan(t: Tester) -> None:
    """By IEEE 802.15.4's rules of reception, a frame for another PAN is rejected."""
    (payload,) = t.fragments(t.ping(), 0)
    t.send_frame(t.frame(payload=payload, dst_pan=t.facts.pan_id ^ 0x0100))
    forbid(t.next_frame(kind="echo"), "it answered an Echo Request in another PAN")


@check("RFC 8180, 4.5.1", "MUST")
def takes_a_frame_without_sequence_number(t: Tester) -> None:
    """A sender may elide the Sequence Number, so such a frame is taken."""
    (payload,) = t.fragments(t.ping(), 0)
    t.send_frame(t.frame(payload=payload, seq=None))
    require(t.next_frame(kind="echo"), "it did not answer the Echo Request in it")


@check("RFC 8180, 4.5.2", "SHOULD", setup=joined)
def eb_ies(t: Tester) -> None:
    """An EB has the Synchronization, Timeslot, Channel Hopping, and Slotframe and Link IEs."""
    beacon = t.beacon()
    require(sub_ie(beacon, wire.Synchronization), "it has no Synchronization IE", beacon)
    require(sub_ie(beacon, wire.Timeslot), "it has no Timeslot IE", beacon)
    require(sub_ie(beacon, wire.ChannelHopping), "it has no Channel Hopping IE", beacon)
    require(advertised(beacon), "it announces no cell", beacon)


@check("RFC 8180, 4.5.2", "MUST", setup=joined)
def eb_has_the_asn(t: Tester) -> None:
    """An EB holds the ASN of the slot in which it goes out."""
    offset = t.asn_offset()
    for beacon in t.beacon(), t.next_beacon():
        due = beacon.asn + offset
        require(_asn(beacon) == due, f"it gives the ASN {_asn(beacon)} in slot {due}", beacon)


@check("RFC 8180, 4.5.2", "SHOULD", role="router", setup=booted)
def repeats_the_schedule(t: Tester) -> None:
    """A router's EBs announce the slotframe and the cell of the EB by which it joined."""
    needs(t.facts.advertises_cell, _NO_CELL)
    schedule = schedule_of(13, (5, 3))
    given(setups.synchronises(t, schedule) and setups.joins(t), "it did not join")
    beacon = t.beacon()
    require(advertised(beacon) == schedule.slotframes[0], "it announces another schedule", beacon)


@check("RFC 8180, 4.5.2", "SHOULD", role="router", setup=joined)
def ignores_a_later_schedule(t: Tester) -> None:
    """A node that has joined ignores an EB that would change its schedule."""
    length = needs(t.slotframe, _NO_SLOTFRAME)
    slot = t.beacon().asn % length
    t.send_beacon(schedule_of(13, (5, 3)))
    for beacon in t.next_beacon(), t.next_beacon():
        require(beacon.asn % length == slot, "it has left the cell by which it joined", beacon)


@check("RFC 8180, 4.5.3", "MUST", setup=joined)
def ack_corrects_the_time(t: Tester) -> None:
    """Each ACK has a Time Correction IE, which says how much earlier the frame was expected."""
    for late_us in 0, _LATE_US, -_LATE_US:
        sent = t.send_frame(t.frame(), late_us=late_us)
        (ack,) = given(t.frames(answers=sent), f"it did not acknowledge {late_us} µs off its time")
        ie = wire.find(ack.mac.header_ies, wire.TimeCorrection) if ack.mac else None
        value = require(ie, "its ACK has no Time Correction IE", ack).microseconds
        close = abs(value + late_us) <= _TOLERANCE_US
        require(close, f"its correction is {value} µs, where {-late_us} was due", ack)


@check("RFC 8180, 5.1", "MUST", role="router", setup=synchronised)
def implements_of0(t: Tester) -> None:
    """A node implements OF0, and so can route in a DODAG that has it."""
    t.use_objective(OF0)
    dio = require(setups.joins(t), "it did not join a DODAG with OF0")
    config = wire.find(dio.message.options, wire.DodagConfig)
    require(not config or config.ocp == OF0, "it announces another objective", dio)


@check("RFC 8180, 5.1.1", "MUST", role="root", setup=joined, settings={"rpl.objective": "of0"})
def of0_min_hop_rank_increase(t: Tester) -> None:
    """Under OF0, MinHopRankIncrease is 256."""
    needs(t.config.ocp == OF0, "its DODAG does not have OF0")
    value = t.config.min_hop_rank_increase
    require(value == _OF0_HOP, f"it announces {value}", t.own_dio())


@check("RFC 8180, 5.1.1", "SHOULD", role="router", setup=synchronised)
def of0_step_of_rank(t: Tester) -> None:
    """Under OF0 a hop adds 256 × (3 × ETX − 2) to the rank, so a link with no loss adds 256."""  # noqa: RUF002
    needs(OF0 in t.facts.objectives, "it does not have OF0")
    t.use_objective(OF0)
    given(setups.joins(t), "it did not join")
    t.measure(t.parent)
    added = t.current_dio().rank - t.dio.rank
    require(_OF0_HOP <= added < 2 * _OF0_HOP, f"it adds {added}", t.own_dio())


def _joins_in_mode(t: Tester, mode: int) -> None:
    t.dio = replace(t.dio, mop=mode)
    dio = require(setups.joins(t), "it did not join such a DODAG as a router")
    require(dio.message.mop == mode, f"it announces mode {dio.message.mop}", dio)


@check("RFC 8180, 5.2", "MUST", role="router", setup=synchronised)
def implements_non_storing(t: Tester) -> None:
    """A node implements RPL's non-storing mode."""
    _joins_in_mode(t, NON_STORING)


@check("RFC 8180, 5.2", "SHOULD", role="router", setup=synchronised)
def implements_storing(t: Tester) -> None:
    """A node that has the resources implements RPL's storing mode."""
    _joins_in_mode(t, STORING)


@check("RFC 8180, 5.3", "MUST", role="root", setup=joined)
def default_trickle(t: Tester) -> None:
    """Trickle has RPL's defaults: DIOIntervalMin 3, 20 doublings and a redundancy of 10."""
    found = t.config.interval_min, t.config.interval_doublings, t.config.redundancy
    require(found == (3, 20, 10), "it announces {}, {} and {}".format(*found), t.own_dio())


@check("RFC 8180, 5.4", "MUST", setup=routing)
def compresses_rpl_headers(t: Tester) -> None:
    """RPL's option and source routes are compressed as in RFC 8138."""
    request = setups.global_ping(t, t.child if t.role == "root" else t.node(20))
    reply = given(t.replies(request), "it did not answer a global address")
    given(reply.outer.lorh or reply.outer.extensions, "its datagram has no header of RPL's")
    require(reply.outer.lorh, "it sends them in RFC 6282's form", reply)


@check("RFC 8180, 6.1", "MUST", setup=joined)
def join_metric(t: Tester) -> None:
    """An EB's Join Metric is the sender's DAGRank less one."""
    hop = t.config.min_hop_rank_increase
    if t.role == "router":
        t.measure(t.parent)
        t.send(wire.Dis(), broadcast=True)
        given(t.next_dio(), "it sent no DIO")
    before, beacon, after = t.current_dio().rank, t.next_beacon(), t.current_dio().rank
    given(before // hop == after // hop, "its rank did not settle")
    metric = given(sub_ie(beacon, wire.Synchronization), "its EB has no Join Metric").join_metric
    reason = f"its Join Metric is {metric} at the DAGRank {after // hop}"
    require(metric == after // hop - 1, reason, beacon, t.own_dio())


@check("RFC 8180, 6.2", "MUST", role="router", setup=synchronised)
def time_source_is_a_parent(t: Tester) -> None:
    """The time source is an RPL parent, even if the first EB came from another neighbour."""
    t.advertise(t.other)
    given(t.next_dio(), "it did not join through a neighbour that had sent no EB")
    for neighbor, due in (t.parent, 0), (t.other, _LATE_US):
        before = t.late_us
        sent = t.send_frame(t.frame(neighbor), neighbor, late_us=_LATE_US)
        given(sent.acked, f"it did not acknowledge {_LATE_US} µs off its time")
        t.run(2 * t.slot_s)
        reason = (
            "it does not follow its parent's clock" if due else "it still follows the EB's sender"
        )
        require(abs(t.late_us - before - due) <= _TOLERANCE_US, reason, *t.frames(answers=sent))


@check("RFC 8180, 6.3", "MUST", role="router", setup=synchronised)
def no_eb_without_a_rank(t: Tester) -> None:
    """A node sends no EB before it has a rank."""
    t.run(60)
    require(not t.frames(kind="eb"), "it sent one before any DIO came", *t.frames(kind="eb"))


@check("RFC 8180, 6.3", "SHOULD", setup=joined)
def ebs_with_a_rank(t: Tester) -> None:
    """A node that has a rank sends EBs."""
    within_s = t.profile.join_s
    require(t.next_frame(None, within_s, kind="eb"), f"it sent no EB in {within_s:g} s")


@check("RFC 8180, 6.4", "SHOULD", role="router", setup=routing)
def hysteresis(t: Tester) -> None:
    """A node keeps its parent when another neighbour is only slightly better."""
    t.measure(t.parent)
    t.advertise(t.other, rank=t.dio.rank + 2 * t.config.min_hop_rank_increase)
    t.measure(t.other)
    t.advertise(t.other, rank=t.dio.rank - t.config.min_hop_rank_increase // 4)
    t.run(t.reply_s)
    onward = given(t.forwards(t.upward()), "it did not forward a datagram").frame
    require(onward.to == t.parent.id, "it moved for a quarter of a hop", onward)
