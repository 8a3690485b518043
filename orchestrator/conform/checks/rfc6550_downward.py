"""RFC 6550, section 9: DAOs, and the routes that they make."""

from dataclasses import replace
from typing import Any

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.facts import NO_DOWNWARD_ROUTES
from orchestrator.conform.messages import (
    FOREVER,
    INFINITE_RANK,
    LINK_LOCAL,
    NO_PATH,
    Node,
    Packet,
    route,
    routes,
    text,
)
from orchestrator.conform.setups import joined, routing, synchronised
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_SHORT_UNIT_S = 10


def _next_dao(t: Tester, target: bytes, within_s: float | None = None) -> Packet[wire.Dao] | None:
    return t.next_packet(
        wire.Dao,
        lambda dao: dao.frame.acked and target in routes(dao.message),
        within_s or t.profile.dao_delay_s,
    )


def _own_dao(t: Tester) -> Packet[wire.Dao]:
    """The device's last DAO for its own address, or else its next."""
    sent = [dao for dao in t.packets(wire.Dao) if t.address in routes(dao.message)]
    return sent[-1] if sent else given(_next_dao(t, t.address), "it sent no DAO for its address")


def _at_rest(t: Tester) -> None:
    """The device has joined, and has no DAO left to send."""
    joined(t)
    _own_dao(t)
    t.run(t.profile.dao_delay_s)


def _with_route(t: Tester, **transit: Any) -> Node:
    """A node that the device reaches through the child."""
    far = t.node(20)
    t.register(far, t.child.address, **transit)
    given(t.next_hop(far) == t.child.id, "it did not take a route from a DAO")
    return far


def _require_route(t: Tester, node: Node, via: Node | None, otherwise: str) -> None:
    since = t.now
    found = t.next_hop(node)
    require(
        found == (via and via.id), otherwise, *t.frames(lambda f: f.udp or f.kind == "echo", since)
    )


def _raise_dtsn(t: Tester) -> int:
    """Have the parent raise its DTSN to one that is not the device's, and return the device's."""
    own = t.current_dio().dtsn
    t.advertise(dtsn=next(dtsn for dtsn in (t.dio.dtsn + 1, t.dio.dtsn + 2) if dtsn != own))
    return own


def _short_lifetimes(t: Tester) -> None:
    if t.role == "router":
        t.configure(lifetime_unit=_SHORT_UNIT_S)
    routing(t)


@check("RFC 6550, 6.4.1", "MUST", role="router", setup=joined)
def reserved_bits_of_a_dao_are_zero(t: Tester) -> None:
    """The unassigned flags and the Reserved field of a DAO are zero."""
    dao = _own_dao(t)
    require(not (dao.ip.payload[5] & 0x3F or dao.ip.payload[6]), "a reserved bit is set", dao)


@check("RFC 6550, 6.7.8", "MUST", setup=_short_lifetimes)
def route_lasts_its_lifetime(t: Tester) -> None:
    """A route lasts for its Path Lifetime, which counts in Lifetime Units."""
    needs(t.storing or t.role == "root", "it keeps no routes")
    unit_s = t.config.lifetime_unit
    needs(unit_s <= 120, "its Lifetime Unit is too long to wait for")
    since, far = t.now, _with_route(t, lifetime=2)
    t.run(max(0, since + 1.5 * unit_s - t.now))
    _require_route(t, far, t.child, f"a route for {2 * unit_s} s is gone after {1.5 * unit_s:g} s")
    t.run(since + 3 * unit_s + 60 - t.now)  # a stack may count in whole units, or in minutes
    _require_route(t, far, None, f"a route for {2 * unit_s} s is there after {3 * unit_s + 60} s")


@check("RFC 6550, 6.7.8", "MUST", role="router", setup=synchronised, mode="storing")
def infinite_lifetime(t: Tester) -> None:
    """A Path Lifetime of 0xff is infinite."""
    t.configure(lifetime_unit=1, default_lifetime=FOREVER)
    given(setups.joins(t), "it did not join")
    setups.adopt_child(t)
    far = _with_route(t, lifetime=FOREVER)
    t.run(0xFF + 20)
    _require_route(t, far, t.child, "the route is gone after 275 units")


@check("RFC 6550, 6.7.8", "MUST", setup=routing)
def no_path(t: Tester) -> None:
    """A Path Lifetime of 0 takes the route away."""
    needs(t.storing or t.role == "root", "it keeps no routes")
    far = _with_route(t)
    t.register(far, t.child.address, lifetime=NO_PATH)
    t.run(t.profile.no_path_delay_s)
    _require_route(t, far, None, f"the route is there {t.profile.no_path_delay_s:g} s later")


@check("RFC 6550, 9.1", "MUST", role="router", setup=joined, mode="storing")
def storing_dao_addresses(t: Tester) -> None:
    """In storing mode, a DAO goes to the parent, between link-local addresses."""
    dao = _own_dao(t)
    require(dao.ip.src.startswith(LINK_LOCAL), f"it comes from {text(dao.ip.src)}", dao)
    require(dao.ip.dst == t.parent.link_local, f"it goes to {text(dao.ip.dst)}", dao)


@check("RFC 6550, 9.1", "MUST", role="router", setup=joined, mode="non-storing")
def non_storing_dao_addresses(t: Tester) -> None:
    """In non-storing mode, a DAO goes to the root, between global addresses."""
    dao = _own_dao(t)
    require(dao.ip.src == t.address, f"it comes from {text(dao.ip.src)}", dao)
    require(dao.ip.dst == t.dio.dodag_id, f"it goes to {text(dao.ip.dst)}", dao)


@check("RFC 6550, 9.2", "MUST", role="router", setup=synchronised)
def no_dao_in_mode_0(t: Tester) -> None:
    """In a DODAG without downward routes, a node sends no DAO."""
    t.advertise(mop=NO_DOWNWARD_ROUTES)
    forbid(t.next_packet(wire.Dao, within_s=2 * t.profile.dao_delay_s), "it sent a DAO")


@check("RFC 6550, 9.2", "MUST", mode="storing")
def stores_routes(t: Tester) -> None:
    """In storing mode, a node keeps a route to each target, through the DAO's sender."""
    t.adopt(t.other)
    for number, via in (20, t.child), (21, t.other):
        t.register(t.node(number), by=via)
    _require_route(t, t.node(20), t.child, "it does not send to the DAO's sender")
    _require_route(t, t.node(21), t.other, "it does not send to the DAO's sender")


@check("RFC 6550, 9.2", "MUST", setup=routing, mode="storing")
def stores_a_route_to_a_prefix(t: Tester) -> None:
    """A target may be a prefix, and then the route serves every address in it."""
    far = replace(t.node(20), prefix=bytes.fromhex("20010db800000001"))
    _, transit = route(far.address)
    t.send(t.dao(wire.Target(far.prefix + bytes(8), 64), transit))
    _require_route(t, far, t.child, "it has no route into the prefix")


@check("RFC 6550, 9.2.1", "MUST", role="router", setup=synchronised)
def next_path_sequence(t: Tester) -> None:
    """A node that renews its route raises the Path Sequence."""
    t.configure(default_lifetime=3, lifetime_unit=60)
    given(setups.joins(t), "it did not join")
    t.run(t.profile.dao_delay_s)
    first = _own_dao(t)
    old, left_s = routes(first.message)[t.address], first.frame.t + 3 * 60 - t.now
    second = needs(_next_dao(t, t.address, left_s), "it does not renew its route in time")
    sequence = routes(second.message)[t.address].path_sequence
    reason = f"it has the Path Sequence {sequence} again"
    require(sequence != old.path_sequence, reason, first, second)


@check("RFC 6550, 9.3", "MUST", role="router", setup=_at_rest)
def next_dao_sequence(t: Tester) -> None:
    """A DAO with other information has a later DAOSequence."""
    first = _own_dao(t)
    t.advertise(t.other, rank=t.config.min_hop_rank_increase)
    t.advertise(rank=INFINITE_RANK)
    second = t.next_packet(wire.Dao, lambda dao: dao.frame.to == t.other.id, t.profile.join_s)
    frame, sequence = given(second, "it sent no DAO by a new parent").frame, first.message.sequence
    later = second and 0 < (second.message.sequence - sequence) % 128 <= 16
    require(later, f"it does not follow {sequence}", first.frame, frame)


@check("RFC 6550, 9.3", "MUST", role="router", setup=synchronised)
def dao_names_the_dodag(t: Tester) -> None:
    """A DAO has the RPLInstanceID, and any DODAGID, of the node's DODAG."""
    t.dio = replace(t.dio, instance=30)
    given(setups.joins(t), "it did not join")
    dao = _own_dao(t)
    require(dao.message.instance == 30, f"its instance is {dao.message.instance}", dao)
    require(dao.message.dodag_id in (None, t.dio.dodag_id), "it names another DODAG", dao)


@check("RFC 6550, 9.3", "SHOULD")
def dao_ack(t: Tester) -> None:
    """A DAO with the K flag gets a DAO-ACK, with its RPLInstanceID and DAOSequence."""
    needs(t.storing or t.role == "root", "it keeps no routes")
    dao = t.register(t.child, ack_request=True)
    ack = require(t.next_packet(wire.DaoAck, within_s=t.profile.dao_delay_s), "no DAO-ACK came")
    due, found = (dao.instance, dao.sequence), (ack.message.instance, ack.message.sequence)
    require(found == due, f"its DAO-ACK has {found}, not {due}", ack)


def _withdraw_with_an_older_dao(t: Tester, after_s: float) -> None:
    far = t.node(20)
    t.send(t.dao(*route(far.address, sequence=5), sequence=250))
    given(t.next_hop(far) == t.child.id, "it did not take a route from a DAO")
    t.run(after_s)
    t.send(t.dao(*route(far.address, lifetime=NO_PATH, sequence=6), sequence=249))
    t.run(t.profile.no_path_delay_s)
    _require_route(t, far, t.child, "an older DAO has removed the route")


@check("RFC 6550, 9.3", "SHOULD", role="root", setup=routing, mode="storing")
def ignores_an_older_dao(t: Tester) -> None:
    """A DAO whose DAOSequence is older than its sender's last is ignored."""
    _withdraw_with_an_older_dao(t, 0)


@check("RFC 6550, 9.3", "SHOULD", role="root", setup=routing, mode="storing")
def ignores_an_older_dao_later(t: Tester) -> None:
    """A DAO whose DAOSequence is older than its sender's last is ignored, even a minute later."""
    _withdraw_with_an_older_dao(t, 60)


@check("RFC 6550, 9.3", "MUST", setup=routing, mode="storing")
def dao_of_another_dodag(t: Tester) -> None:
    """A DAO belongs to the instance and DODAG that it names, and makes no route in another."""
    far = t.node(20)
    t.send(t.dao(*route(far.address), instance=t.dio.instance ^ 1))
    t.send(t.dao(*route(far.address), dodag_id=t.node(77).address))
    _require_route(t, far, None, "it has made a route")


@check("RFC 6550, 9.4", "MUST", role="router", setup=joined)
def announces_its_address(t: Tester) -> None:
    """A node's DAO has a Target with its address, and a Transit Information option after that."""
    t.run(t.profile.dao_delay_s)
    daos = require(t.packets(wire.Dao), "it sent no DAO")
    own = any(t.address in routes(dao.message) for dao in daos)
    require(own, f"none has {text(t.address)} with a Transit", *(dao.frame for dao in daos))


@check("RFC 6550, 9.4", "MUST", setup=routing, mode="storing")
def transit_covers_its_targets(t: Tester) -> None:
    """A Transit Information option applies to all the targets just before it."""
    nodes = t.node(20), t.node(21)
    t.send(t.dao(*route(*(node.address for node in nodes))))
    for node in nodes:
        _require_route(t, node, t.child, f"it has no route to {text(node.address)}")


@check("RFC 6550, 9.4", "MUST", setup=routing, mode="storing")
def target_without_transit(t: Tester) -> None:
    """A DAO is discarded if no Transit Information option follows its target."""
    far = t.node(20)
    target, transit = route(far.address)
    for options in (target,), (transit, target):
        t.send(t.dao(*options))
        _require_route(t, far, None, "it has made a route")


@check("RFC 6550, 9.4", "MUST", setup=routing)
def ignores_an_older_path_sequence(t: Tester) -> None:
    """A route moves for a later Path Sequence, and not for an earlier one."""
    needs(t.storing or t.role == "root", "it keeps no routes")
    t.adopt(t.other)
    far = _with_route(t, sequence=10)
    t.register(far, t.other.address, t.other, sequence=9)
    _require_route(t, far, t.child, "an earlier Path Sequence has moved the route")
    t.register(far, t.other.address, t.other, sequence=11)
    _require_route(t, far, t.other, "a later Path Sequence has not moved the route")


@check("RFC 6550, 9.4", "MUST", role="router", setup=synchronised, mode="non-storing")
def parent_address_from_the_prefix_option(t: Tester) -> None:
    """The parent's address in a DAO is the one that the parent has announced with the R flag."""
    address = t.node(0x999).address
    dio = replace(t.dio, options=(t.config, wire.PrefixInfo(address, router_address=True)))
    t.send(dio, t.parent, broadcast=True)
    dao = given(_next_dao(t, t.address, t.profile.join_s), "it sent no DAO")
    named = routes(dao.message)[t.address].parent or bytes(16)
    require(named == address, f"it names {text(named)}, not {text(address)}", dao)


@check("RFC 6550, 9.5", "SHOULD", role="router", setup=_at_rest, mode="storing")
def delays_a_childs_dao(t: Tester) -> None:
    """A router waits before it passes a target on, to gather others. The default is a second."""
    waits = []
    for number in range(20, 24):
        t.register(t.node(number))
        since = t.now
        dao = given(_next_dao(t, t.node(number).address), "it did not pass a target on")
        waits.append((dao.frame.t - since, dao.frame))
    longest_s, frame = max(waits, key=lambda wait: wait[0])
    require(longest_s > 0.5, f"it passed each of four on within {longest_s:.2f} s", frame)


@check("RFC 6550, 9.6", "MUST", role="router", setup=_at_rest)
def new_dtsn_brings_a_dao(t: Tester) -> None:
    """A node sends a DAO when its parent raises the DTSN."""
    _raise_dtsn(t)
    require(_next_dao(t, t.address), f"it sent no DAO in {t.profile.dao_delay_s:g} s")


@check("RFC 6550, 9.6", "MUST", role="router", setup=_at_rest, mode="non-storing")
def passes_a_new_dtsn_down(t: Tester) -> None:
    """In non-storing mode, a node raises its own DTSN when its parent does."""
    before = _raise_dtsn(t)
    t.run(t.reply_s)
    require(t.current_dio().dtsn != before, f"its DTSN is still {before}", t.own_dio())


@check("RFC 6550, 9.7", "MUST", role="router", setup=joined, mode="non-storing")
def dao_names_the_parent(t: Tester) -> None:
    """In non-storing mode, the Transit Information holds the address of the node's parent."""
    dao = _own_dao(t)
    named = routes(dao.message)[t.address].parent or bytes(16)
    require(named == t.parent.address, f"it names {text(named)}", dao)


@check("RFC 6550, 9.7", "MUST", role="router", setup=routing, mode="non-storing")
def passes_a_dao_to_the_root(t: Tester) -> None:
    """In non-storing mode, a router forwards a child's DAO as it is."""
    dao = t.register(t.child)
    onward = t.next_frame(icmp=dao, to=t.parent.id)
    require(
        onward and onward.ip and onward.ip.src == t.child.address, "it did not forward it", onward
    )


@check("RFC 6550, 9.8", "MUST", role="router", setup=joined, mode="storing")
def storing_dao_names_no_parent(t: Tester) -> None:
    """In storing mode, the Transit Information holds no parent's address."""
    dao = _own_dao(t)
    require(routes(dao.message)[t.address].parent is None, "it names a parent", dao)


@check("RFC 6550, 9.8", "MUST", role="router", setup=_at_rest, mode="storing")
def passes_targets_up(t: Tester) -> None:
    """In storing mode, a router tells its parent of a new target, and of one that is withdrawn."""
    far = t.node(20)
    for lifetime, what in (10, "a new target"), (NO_PATH, "a No-Path"):
        t.register(far, lifetime=lifetime)
        dao = require(_next_dao(t, far.address), f"it did not pass on {what}")
        told = routes(dao.message)[far.address].lifetime
        require(bool(told) == bool(lifetime), f"it gives {what} the lifetime {told}", dao)


@check("RFC 6550, 7.1", "MUST", role="router", setup=_at_rest, mode="storing")
def path_sequence_stays(t: Tester) -> None:
    """Only a target's owner counts its Path Sequence, so a router passes that on unchanged."""
    t.register(t.node(20), sequence=17)
    dao = given(_next_dao(t, t.node(20).address), "it did not pass a target on")
    sequence = routes(dao.message)[t.node(20).address].path_sequence
    require(sequence == 17, f"it made {sequence} of 17", dao)


@check("RFC 6550, 9.8", "SHOULD", role="router", setup=_at_rest, mode="storing")
def no_path_to_a_former_parent(t: Tester) -> None:
    """A node that changes its parent sends the former one a No-Path DAO."""
    t.offer_parent()
    t.measure(t.other)
    since = t.now
    t.advertise(rank=t.dio.rank + 5 * t.config.min_hop_rank_increase)
    t.run(t.profile.dao_delay_s)
    given(t.frames(since=since, kind="dao", to=t.other.id), "it did not change its parent")
    told = [
        routes(d.message).get(t.address)
        for d in t.packets(wire.Dao, since)
        if d.frame.to == t.parent.id
    ]
    require(any(each and each.lifetime == NO_PATH for each in told), "it sent no No-Path")


@check("RFC 6550, 9.9", "MUST", role="router", setup=joined)
def path_control(t: Tester) -> None:
    """A DAO has an active bit of Path Control set. With a Path Control Size of 0, that is 0x80."""
    dao = _own_dao(t)
    value = routes(dao.message)[t.address].path_control
    require(value == 0x80, f"its Path Control is {value:#04x}", dao)


@check("RFC 6550, 9.10", "MUST", role="router", setup=_at_rest, mode="storing")
def multicast_dao_stays(t: Tester) -> None:
    """What a multicast DAO announces is not passed on."""
    t.send(t.dao(*route(t.child.address)), broadcast=True)
    forbid(_next_dao(t, t.child.address), "it told its parent of the target")
