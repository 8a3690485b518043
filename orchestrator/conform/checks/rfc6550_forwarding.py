"""RFC 6550, section 11, and RFC 6553: the RPL option on the data path."""

from dataclasses import replace
from typing import Any

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.messages import DEEP, SHALLOW, Packet, icmp, tunnel
from orchestrator.conform.setups import routing, synchronised
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require


def _option(packet: Packet[object] | None) -> wire.RplOption:
    """The RPL option of a datagram that the device must send, and with one."""
    sent = require(packet, "it did not forward the datagram")
    return require(sent.rpl_option, "it sent the datagram without an RPL option", sent.frame)


def _require_flags(packet: Packet[object] | None, **flags: bool) -> None:
    option = _option(packet)
    for name, due in flags.items():
        reason = f"the flag {name.replace('_', ' ').title()} is {'clear' if due else 'set'}"
        require(getattr(option, name) == due, reason, packet)


def _down(t: Tester, **option: Any) -> Packet[object] | None:
    return t.forwards(t.downward(t.child.address, **option), t.parent)


@check("RFC 6550, 11.1", "MUST", role="router")
def forwards_to_the_parent(t: Tester) -> None:
    """A datagram for which a router has no other route goes to its parent."""
    onward = require(t.forwards(t.upward()), "it did not forward the datagram")
    require(onward.frame.to == t.parent.id, "it went to another neighbour", onward)


@check("RFC 6550, 11.1", "MUST", role="router", setup=routing)
def split_horizon(t: Tester) -> None:
    """A datagram on its way up does not go back to the neighbour that it came from."""
    onward = t.forwards(t.datagram(t.parent.address, t.dio.dodag_id, t.option()), t.parent)
    require(not onward or onward.frame.to != t.parent.id, "it went back", onward)


@check("RFC 6550, 11.2", "MUST", role="router", setup=routing)
def flags_on_the_way_up(t: Tester) -> None:
    """A sound datagram goes up with the flags Down, Rank-Error and Forwarding-Error clear."""
    _require_flags(t.forwards(t.upward()), down=False, rank_error=False, forwarding_error=False)


@check("RFC 6550, 11.2", "MUST", role="router", setup=routing, mode="storing")
def flags_on_the_way_down(t: Tester) -> None:
    """A router sets the Down flag on a datagram that goes down, even if that came up."""
    _require_flags(_down(t), down=True, rank_error=False, forwarding_error=False)
    t.adopt(t.other)
    turning = t.datagram(t.other.address, t.child.address, t.option())
    _require_flags(t.forwards(turning, t.other), down=True, rank_error=False)


@check("RFC 6550, 11.2", "MUST", role="router", setup=routing)
def sender_rank_is_a_dag_rank(t: Tester) -> None:
    """A router sets SenderRank to its DAGRank, which is its rank over MinHopRankIncrease."""
    t.measure(t.parent)
    onward = t.forwards(t.upward())
    found, due = _option(onward).rank, t.current_dio().rank // t.config.min_hop_rank_increase
    require(abs(found - due) <= 1, f"it sets {found} at the DAGRank {due}", onward)


@check("RFC 6550, 11.2", "MUST", role="router", setup=routing)
def replaces_the_sender_rank(t: Tester) -> None:
    """A router puts its own SenderRank in the place of the one that came."""
    t.measure(t.parent)
    onward = t.forwards(t.upward())
    found, rank, hop = _option(onward).rank, t.current_dio().rank, t.config.min_hop_rank_increase
    own = abs(found - rank) < hop / 2 or abs(found - rank // hop) <= 1
    require(own, f"it sends {found} at the rank {rank}", onward)


@check("RFC 6550, 11.2", "MUST", role="router", setup=routing)
def takes_sender_rank_0_and_dag_ranks(t: Tester) -> None:
    """SenderRank is 0 from a source, and a DAGRank from a router. Neither is a rank error."""
    for rank in 0, t.current_dio().rank // t.config.min_hop_rank_increase + 4:
        _require_flags(t.forwards(t.upward(rank=rank)), rank_error=False)


@check("RFC 6550, 11.2.2.1", "MUST", role="router", setup=synchronised)
def keeps_the_instance(t: Tester) -> None:
    """A router leaves the RPLInstanceID as it is, and gives its own datagrams its instance."""
    t.dio = replace(t.dio, instance=30)
    given(setups.joins(t), "it did not join")
    setups.adopt_child(t)
    for packet in t.forwards(t.upward()), t.replies(setups.global_ping(t, t.node(20))):
        found = _option(given(packet, "it did not send the datagram")).instance
        require(found == 30, f"it sends instance {found} for 30", packet)


@check("RFC 6550, 11.2.2.1", "MUST", role="router", setup=routing)
def inserts_the_option(t: Tester) -> None:
    """A router adds RPL's information to a datagram that comes without it."""
    _option(t.forwards(replace(t.upward(), extensions=())))


@check("RFC 6550, 11.2.2.1", "SHOULD", role="router", setup=routing)
def unknown_instance(t: Tester) -> None:
    """A datagram of an instance that the router is not in is discarded, with an ICMPv6 error."""
    answer = require(t.answer(t.upward(instance=t.dio.instance ^ 1)), "no error came")
    require(answer.ip.src != t.child.address, "it forwarded the datagram", answer)


@check("RFC 6550, 11.2.2.2", "MUST", role="router", setup=routing)
def flags_an_inconsistency_upward(t: Tester) -> None:
    """A datagram that comes up from a lower rank goes on, with the Rank-Error flag."""
    _require_flags(t.forwards(t.upward(rank=SHALLOW)), rank_error=True)


@check("RFC 6550, 11.2.2.2", "MUST", role="router", setup=routing, mode="storing")
def flags_an_inconsistency_downward(t: Tester) -> None:
    """A datagram that comes down from a higher rank goes on, with the Rank-Error flag."""
    t.adopt(t.other)
    _require_flags(t.forwards(t.downward(t.child.address, rank=DEEP), t.other), rank_error=True)


@check("RFC 6550, 11.2.2.2", "MUST", role="router", setup=routing)
def keeps_the_rank_error(t: Tester) -> None:
    """A datagram with the Rank-Error flag goes on with it, if this hop is consistent."""
    _require_flags(t.forwards(t.upward(rank_error=True)), rank_error=True)


@check("RFC 6550, 11.2.2.2", "MUST", role="router", setup=routing)
def second_inconsistency(t: Tester) -> None:
    """At its second inconsistency a datagram is discarded, and the Trickle timer is reset."""
    t.calm()
    since = t.now
    t.require_dropped(t.upward(rank=SHALLOW, rank_error=True))
    require(t.multicast_dios(since) or t.sign_of_reset(), "it multicast no DIO within Imin")


@check("RFC 6550, 11.2.2.3", "MUST", role="router", setup=routing, mode="storing")
def no_way_down(t: Tester) -> None:
    """A datagram with no way down is dropped, or goes back with Forwarding-Error and Down set."""
    if back := t.forwards(t.downward(t.node(20).address), t.parent):
        require(back.frame.to == t.parent.id, "it went to a child", back)
        _require_flags(back, forwarding_error=True, down=True)


@check("RFC 6550, 11.2.2.3", "MUST", role="router", setup=routing, mode="storing")
def forwarding_error_removes_the_route(t: Tester) -> None:
    """A datagram that a child returns with the Forwarding-Error flag removes the route to it."""
    far = t.node(20)
    t.register(far)
    given(t.next_hop(far) == t.child.id, "it did not take a route from a DAO")
    since = t.now
    t.forwards(t.downward(far.address, rank=DEEP, forwarding_error=True))
    t.next_hop(far)
    again = t.frames(lambda frame: frame.udp, since, to=t.child.id)
    require(not again, "it still sends to that child", *again)


@check("RFC 6550, 11.2.2.3", "MUST", role="router", setup=routing, mode="storing")
def forwarding_error_takes_another_route(t: Tester) -> None:
    """A router clears the Forwarding-Error flag of a returned datagram, and tries another route."""
    t.adopt(t.other)
    returned = t.downward(t.other.address, rank=DEEP, forwarding_error=True)
    _require_flags(t.forwards(returned), forwarding_error=False, down=True)


@check("RFC 6550, 11.2.2.3", "SHOULD", role="router", setup=routing, mode="storing")
def forwarding_error_goes_on_up(t: Tester) -> None:
    """A router that returns datagrams also returns one that a child has, if no route is left."""
    far = t.node(20)
    needs(t.forwards(t.downward(far.address), t.parent), "it returns no datagram")
    t.register(far)
    back = t.forwards(t.downward(far.address, rank=DEEP, forwarding_error=True))
    _require_flags(back, forwarding_error=True, down=True)


@check("RFC 6553, 3", "MUST", role="router", setup=routing)
def option_format(t: Tester) -> None:
    """The RPL option has the type 0x63 and zero in its unassigned flags, in the first header."""
    sent = given(t.replies(setups.global_ping(t, t.node(20))), "it did not answer a distant node")
    given(sent.rpl_option, "its datagram has no RPL option")
    require(
        isinstance(sent.outer.extensions[0], wire.HopByHop), "another header is first", sent.frame
    )
    require(_option(sent).type == 0x63, f"its type is {_option(sent).type:#x}", sent)


@check("RFC 6553, 3", "MUST", role="router", setup=routing)
def skips_sub_tlvs(t: Tester) -> None:
    """Unknown sub-TLVs in the RPL option are skipped."""
    _option(t.forwards(t.upward(sub_tlvs=b"\x77\x06" + bytes(6))))


@check("RFC 6553, 3", "MUST", role="router", setup=routing)
def option_among_others(t: Tester) -> None:
    """The RPL option is one of a Hop-by-Hop header's options, wherever it stands among them."""
    other = wire.UnknownOption(0x1E, bytes(6))
    header = wire.HopByHop((other, *t.option().options))
    onward = t.forwards(replace(t.upward(), extensions=(header,)))
    require(_option(onward).rank != DEEP, "it left SenderRank as it came", onward)


@check("RFC 6553, 4", "MUST", setup=routing)
def own_datagram_has_the_option(t: Tester) -> None:
    """A datagram between RPL routers has the RPL option or a source route."""
    source = t.child if t.role == "root" else t.node(20)
    sent = given(t.replies(setups.global_ping(t, source)), "it did not answer a global address")
    require(sent.rpl_option or sent.source_route, "its Echo Reply has neither", sent)


@check("RFC 6553, 4", "MUST", role="router", setup=routing)
def ends_a_tunnel(t: Tester) -> None:
    """A router at which a tunnel ends takes off the outer header, and takes the datagram within."""
    inner = icmp(t.node(20).address, t.address, t.echo())
    sent = tunnel(t.dio.dodag_id, t.address, inner, t.option(down=True))
    require(t.replies(sent, t.parent), "it did not answer the Echo Request in the tunnel")


@check("RFC 6553, 4", "MUST", role="router", setup=routing)
def processes_the_option_of_a_tunnel(t: Tester) -> None:
    """The RPL option counts before a tunnel is opened, so one of an unknown instance ends there."""

    def sent(instance: int) -> Packet[object] | None:
        inner = replace(t.upward(), extensions=())
        t.send(tunnel(t.child.address, t.address, inner, t.option(instance=instance)))
        return t.next_packet(wire.Udp, lambda packet: packet.ip.payload == inner.payload)

    needs(sent(t.dio.instance), "it forwards nothing from a tunnel")
    forbid(sent(t.dio.instance ^ 1), "it forwarded the datagram within")


@check("RFC 6553, 4", "MUST", role="router", setup=routing, mode="non-storing")
def option_beside_a_source_route(t: Tester) -> None:
    """A datagram may have both the RPL option and a source route, and then both are processed."""
    sent = t.downward(t.child.address)
    headers = *sent.extensions, wire.SourceRoute(1, (t.child.address,), 8, 8)
    onward = t.forwards(replace(sent, dst=t.address, extensions=headers), t.parent)
    require(_option(onward).rank != SHALLOW, "it left SenderRank as it came", onward)
