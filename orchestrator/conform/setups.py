"""The states from which checks begin. Each includes the one before, and none can fail a check."""

from node_agent import wire
from orchestrator.conform.link import SLOTFRAME
from orchestrator.conform.messages import Node, Packet, icmp, in_line
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, needs

_RETRY_S = 4


def booted(t: Tester) -> None:
    """The device has just been switched on."""


def synchronises(t: Tester, schedule: wire.SlotframeAndLink | None = None) -> bool:
    """Send a router EBs until it acknowledges a frame, and say whether it did."""
    if schedule:
        t.slotframe = schedule.slotframes[0].size
    elif t.facts.advertises_cell:
        t.slotframe = SLOTFRAME
    end = t.now + t.profile.join_s
    while t.now < end:
        t.send_beacon(schedule)
        t.run(t.slotframe_s)
        if any(t.send_frame(t.frame(t.parent), t.parent).acked for _ in range(2)):
            return True
        t.run(_RETRY_S)
    return False


def synchronised(t: Tester) -> None:
    """A router keeps time with the parent, and has heard no DIO."""
    if t.role == "router":
        given(synchronises(t), "it did not synchronise to an EB")


def joins(t: Tester, within_s: float | None = None) -> Packet[wire.Dio] | None:
    """Announce `t.dio` to a router, and return its first DIO."""
    t.advertise()
    return t.next_dio(within_s)


def joined(t: Tester) -> None:
    """The device is in a DODAG, and has sent a DIO."""
    synchronised(t)
    if t.role == "router":
        given(joins(t), f"it sent no DIO within {t.profile.join_s:g} s of the parent's")
        return
    t.dio = given(t.next_dio(), f"it sent no DIO in {t.profile.join_s:g} s").message
    if not wire.find(t.dio.options, wire.DodagConfig):
        t.send(wire.Dis())
        if asked := t.next_packet(wire.Dio, lambda packet: packet.frame.to):
            t.dio = asked.message
    t.prefix = t.dio.dodag_id[:8]


def with_child(t: Tester) -> None:
    """The child has sent a DIO and a DAO, and the device answers its Echo Request."""
    joined(t)
    adopt_child(t)


def adopt_child(t: Tester) -> None:
    """Put the child below a device that has joined."""
    t.adopt(t.child)
    t.run(t.reply_s)
    given(t.replies(t.ping()), "it did not answer an Echo Request")


def routing(t: Tester) -> None:
    """A router forwards the child's datagram, and a root answers its global address."""
    with_child(t)
    if t.role == "router":
        given(t.forwards(t.upward()), "it did not forward a datagram to its parent")
    else:
        given(t.replies(global_ping(t)), "it did not answer the child's global address")


def global_ping(t: Tester, source: Node | None = None) -> wire.Datagram:
    """An Echo Request for the device's global address, as it comes up from the child."""
    return icmp((source or t.child).address, t.address, t.echo(), t.option())


def reporting(t: Tester) -> None:
    """As `with_child`, for a device that sends an ICMPv6 error for a closed port."""
    with_child(t)
    probe = in_line(t.datagram(t.child.link_local, t.device.link_local))
    needs(t.error(probe), "it reports no closed port")


def exercised(t: Tester) -> None:
    """The device has sent each usual kind of frame, for a check that looks at them all."""
    joined(t)
    exercise(t)


def exercise(t: Tester) -> None:
    """Prompt a device that has joined to send each usual kind of frame. None has to come."""
    t.adopt(t.child)
    t.register(t.child, ack_request=True)
    t.solicit()
    t.replies(t.ping())
    t.replies(t.ping(size=200))
    t.replies(global_ping(t))
    t.answer(t.upward())
    t.beacon()
