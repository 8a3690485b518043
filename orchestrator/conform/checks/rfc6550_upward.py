"""RFC 6550, upward routes: DIOs, DISs, ranks and versions, and which DODAGs a node joins."""

from dataclasses import replace
from typing import Any

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.messages import INFINITE_RANK, LINK_LOCAL, Packet, text, with_bytes
from orchestrator.conform.setups import booted, exercised, joined, routing, synchronised
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_RPL = 155
_OTHER_PREFIX = bytes.fromhex("20010db8000000000000000000000000")


def _joined_with(t: Tester, **fields: Any) -> Packet[wire.Dio]:
    t.dio = replace(t.dio, **fields)
    return given(setups.joins(t), "it did not join")


def _announcing(t: Tester, *options: wire.ControlOption) -> None:
    t.dio = replace(t.dio, options=(t.config, *options))


def _require_no_router(t: Tester, what: str) -> None:
    """Fail if the device joins as a router by `t.dio`."""
    forbid(setups.joins(t, within_s=8 * t.imin_s), f"it joined by {what}")


def _ranks(t: Tester, seconds: float) -> list[Packet[wire.Dio]]:
    """The DIOs that the device sends in this time, and when it is asked afterwards."""
    t.run(t.reply_s)
    since = t.now
    t.run(seconds)
    t.solicit()
    return t.packets(wire.Dio, since)


def _matching(t: Tester) -> wire.SolicitedInfo:
    return wire.SolicitedInfo(t.dio.instance, t.dio.dodag_id, t.dio.version, True, True, True)


def _mismatching(t: Tester) -> list[wire.SolicitedInfo]:
    return [
        wire.SolicitedInfo(t.dio.instance ^ 1, bytes(16), 0, match_instance=True),
        wire.SolicitedInfo(0, t.node(77).address, 0, match_dodag_id=True),
        wire.SolicitedInfo(0, bytes(16), t.dio.version ^ 4, match_version=True),
    ]


@check("RFC 6550, 6", "MUST", setup=joined)
def dio_addresses(t: Tester) -> None:
    """A multicast DIO goes from a link-local address to ff02::1a."""
    dio = t.multicast_dios()[0]
    require(dio.ip.src.startswith(LINK_LOCAL), f"it comes from {text(dio.ip.src)}", dio)
    require(dio.ip.dst == wire.ALL_RPL_NODES, f"it goes to {text(dio.ip.dst)}", dio)


@check("RFC 6550, 6", "MUST", setup=exercised)
def own_messages(t: Tester) -> None:
    """Control messages and their options have the formats of section 6."""
    for frame in t.frames(lambda frame: frame.error and frame.error.layer == "rpl"):
        forbid(frame, f"a message is malformed: {frame.error}")


@check("RFC 6550, 6", "MUST")
def unknown_code(t: Tester) -> None:
    """A control message with an unknown code is discarded, and gets no answer."""
    since = t.now
    t.require_silence(wire.UnknownIcmpv6(_RPL, 0x40, bytes(2)))
    answers = t.frames(since=since, kind="dio", to=t.child.id)
    require(not answers, "it took it for a DIS", *answers)


@check("RFC 6550, 6.2.1", "MUST")
def ignores_reserved_bits_of_a_dis(t: Tester) -> None:
    """The Flags and Reserved fields of a DIS are ignored."""
    given(t.solicit(), "it does not answer a unicast DIS")
    t.send(with_bytes(wire.Dis(), {0: 0x0F, 1: 0xFF}))
    require(t.next_frame(kind="dio", to=t.child.id), "it did not answer a DIS with them set")


@check("RFC 6550, 6.3.1", "MUST", setup=joined)
def reserved_bits_of_a_dio_are_zero(t: Tester) -> None:
    """The unassigned bit, the Flags and the Reserved field of a DIO are zero."""
    dio = t.own_dio()
    base = dio.ip.payload[4:]
    require(not (base[4] & 0x40 or base[6] or base[7]), "a reserved bit is set", dio)


@check("RFC 6550, 6.3.1", "MUST", role="router", setup=synchronised)
def ignores_reserved_bits_of_a_dio(t: Tester) -> None:
    """The unassigned bit, the Flags and the Reserved field of a DIO are ignored."""
    needs(t.facts.modes, "it joins no DODAG")
    t.send(with_bytes(t.dio, {4: 0x40, 6: 0x0F, 7: 0xFF}), t.parent, broadcast=True)
    require(t.next_dio(), "it did not join by a DIO with them set")


@check("RFC 6550, 6.3.1", "MUST", role="root")
def dodag_id_is_the_roots(t: Tester) -> None:
    """The DODAGID is a routable address of the root."""
    dio = t.own_dio()
    require(dio.message.dodag_id[0] < 0xFE, f"it announces {text(dio.message.dodag_id)}", dio)
    reply = t.replies(setups.global_ping(t))
    require(reply, f"it does not answer at {text(dio.message.dodag_id)}", dio)


@check("RFC 6550, 6.7.1", "MUST", role="router", setup=synchronised)
def skips_unknown_options(t: Tester) -> None:
    """An unknown option is skipped, as Pad1 and PadN are, and those that follow still count."""
    needs(t.facts.modes, "it joins no DODAG")
    t.configure(default_lifetime=77)
    skipped = wire.UnknownOption(0x77, b"a"), wire.Padding(1), wire.Padding(2)
    t.advertise(options=(*skipped, *t.dio.options))
    require(t.next_dio(), "it did not join by a DIO with such options")
    config = wire.find(t.current_dio().options, wire.DodagConfig)
    taken = given(config, "its DIO has no configuration").default_lifetime == 77
    require(taken, "it did not take the configuration behind them", t.own_dio())


@check("RFC 6550, 6.7.6", "MUST", role="router", setup=synchronised)
def passes_the_configuration_on(t: Tester) -> None:
    """A router passes the DODAG Configuration on unchanged."""
    t.configure(interval_doublings=5, interval_min=11, redundancy=7, max_rank_increase=2000)
    t.configure(default_lifetime=44, lifetime_unit=55, min_hop_rank_increase=192)
    _joined_with(t, rank=384)
    config = given(wire.find(t.current_dio().options, wire.DodagConfig), "it announces none")
    require(config == t.config, f"it announces {config}", t.own_dio())


@check("RFC 6550, 6.7.6", "MUST", role="router", setup=synchronised)
def passes_the_path_control_size_on(t: Tester) -> None:
    """A router passes on the Path Control Size of the DODAG Configuration."""
    t.configure(flags=1)
    _joined_with(t)
    config = given(wire.find(t.current_dio().options, wire.DodagConfig), "it announces none")
    require(config.flags & 7 == 1, f"it announces {config.flags & 7} for 1", t.own_dio())


@check("RFC 6550, 6.7.10", "MUST", role="router", setup=synchronised)
def forms_an_address(t: Tester) -> None:
    """A prefix with the A flag gives a node its address."""
    _announcing(t, wire.PrefixInfo(_OTHER_PREFIX))
    t.prefix = _OTHER_PREFIX[:8]
    _joined_with(t, dodag_id=t.node(100).address)
    t.run(t.reply_s)
    request = replace(setups.global_ping(t, t.parent), extensions=())
    require(t.replies(request, t.parent), f"it does not answer at {text(t.address)}")


@check("RFC 6550, 6.7.10", "MUST", role="router", setup=synchronised)
def on_link_prefix_stays(t: Tester) -> None:
    """A router does not pass on a prefix with the L flag."""
    _announcing(t, wire.PrefixInfo(t.prefix + bytes(8), on_link=True))
    dio = _joined_with(t)
    option = wire.find(dio.message.options, wire.PrefixInfo)
    require(not (option and option.on_link), "it announces it with the L flag", dio)


@check("RFC 6550, 6.7.10", "MUST", role="router", setup=joined)
def router_address_is_its_own(t: Tester) -> None:
    """With the R flag, the Prefix field holds the address of the node that sends it."""
    dio = t.own_dio()
    option = needs(wire.find(dio.message.options, wire.PrefixInfo), "it announces no prefix")
    own = not option.router_address or option.prefix == t.address
    require(own, f"it announces {text(option.prefix)} as its own", dio)


@check("RFC 6550, 6.7.10", "SHOULD", role="root", setup=joined, mode="non-storing")
def announces_its_address(t: Tester) -> None:
    """In non-storing mode a node announces its whole address as the prefix, with the R flag."""
    option = needs(wire.find(t.dio.options, wire.PrefixInfo), "it announces no prefix")
    require(option.router_address, "the R flag is clear", t.own_dio())


@check("RFC 6550, 7.2", "SHOULD", role="root", setup=joined)
def counters_begin_from_128(t: Tester) -> None:
    """A sequence counter, such as the version, begins at 128 or more."""
    require(t.dio.version >= 128, f"its first version is {t.dio.version}", t.own_dio())


@check("RFC 6550, 7.2", "MUST", role="router", setup=synchronised)
def version_wraps(t: Tester) -> None:
    """Sequence counters are lollipops: 0 is newer than 255, and later than 127 too."""
    _joined_with(t, version=255)
    for version in 0, *range(14, 127, 14), 127, 0:
        t.advertise(version=version)
        given(t.next_dio(), "it sent no DIO")
        found = t.current_dio().version
        require(found == version, f"it stays in {found} for {version}", t.own_dio())


@check("RFC 6550, 8.1", "MUST", role="router", setup=synchronised)
def repeats_the_dodag(t: Tester) -> None:
    """A router announces its parent's G, MOP, Prf, version, RPLInstanceID and DODAGID."""
    fields = {"instance": 30, "version": 5, "grounded": False, "preference": 3}
    dio = _joined_with(t, **fields, dodag_id=t.node(77).address)
    for name in *fields, "mop", "dodag_id":
        same = getattr(dio.message, name) == getattr(t.dio, name)
        require(same, f"it announces another {name.replace('_', ' ')}", dio)


@check("RFC 6550, 8.2.1", "MUST", role="root", setup=joined)
def root_takes_no_parent(t: Tester) -> None:
    """A root has no parent, even beside a better DODAG."""
    t.advertise(dodag_id=t.node(77).address, preference=7, grounded=True)
    for dio in _ranks(t, 2 * t.imin_s):
        kept = (dio.message.dodag_id, dio.message.rank) == (t.dio.dodag_id, t.dio.rank)
        require(kept, "it has left its DODAG or its rank", dio)


@check("RFC 6550, 8.2.1", "MUST", role="router", setup=routing)
def leaves_an_unreachable_parent(t: Tester) -> None:
    """A parent that no longer answers is given up for another."""
    t.offer_parent()
    given(t.way_up() == t.parent.id, "it has moved at once")
    t.acknowledge(t.parent, False)
    end = t.now + 3 * t.profile.join_s
    while t.now < end:
        t.offer_parent()
        if t.way_up() == t.other.id:
            return
        t.run(t.reply_s)
    require(False, f"after {3 * t.profile.join_s:g} s, it does not send through the other")


@check("RFC 6550, 8.2.2.1", "MUST", role="router", setup=joined)
def invents_no_version(t: Tester) -> None:
    """A router announces no version that it has not heard."""
    for dio in *t.packets(wire.Dio), *_ranks(t, 4 * t.imin_s):
        require(dio.message.version == t.dio.version, f"it announces {dio.message.version}", dio)


@check("RFC 6550, 8.2.2.1", "MUST", role="router", setup=joined)
def never_goes_back_a_version(t: Tester) -> None:
    """A node that has announced a version never joins an earlier one."""
    t.measure(t.other)
    for parent_rank in t.dio.rank, INFINITE_RANK:
        t.advertise(rank=parent_rank)
        for _ in range(4):
            t.advertise(t.other, version=t.dio.version - 1, rank=t.config.min_hop_rank_increase)
            for dio in _ranks(t, t.imin_s):
                require(dio.message.version == t.dio.version, "it has gone back", dio)


@check("RFC 6550, 8.2.2.2", "MUST", role="root", setup=joined)
def root_rank(t: Tester) -> None:
    """A root's rank is MinHopRankIncrease."""
    due = t.config.min_hop_rank_increase
    require(t.dio.rank == due, f"its rank is {t.dio.rank}, not {due}", t.own_dio())


@check("RFC 6550, 8.2.2.4", "MUST", role="router", setup=synchronised)
def rank_is_above_the_parents(t: Tester) -> None:
    """A node's DAGRank is greater than its parent's, whatever MinHopRankIncrease is."""
    t.configure(min_hop_rank_increase=512, max_rank_increase=8192)
    _joined_with(t, rank=1024)
    t.measure(t.parent)
    for rank in 1024, 2048:
        t.advertise(rank=rank)
        t.run(t.reply_s)
        own = t.current_dio().rank
        require(
            own // 512 > rank // 512, f"its rank is {own} under a parent with {rank}", t.own_dio()
        )


@check("RFC 6550, 8.2.2.4", "MUST", role="router", setup=joined)
def max_rank_increase(t: Tester) -> None:
    """A node announces no finite rank more than MaxRankIncrease above its lowest so far."""
    t.measure(t.parent)
    t.current_dio()
    limit = min(dio.message.rank for dio in t.packets(wire.Dio)) + t.config.max_rank_increase
    for _ in range(4):  # a node that has left may come back by the next
        t.advertise(rank=limit)
        for dio in _ranks(t, t.imin_s):
            rank = dio.message.rank
            within = rank <= limit or rank == INFINITE_RANK
            require(within, f"its rank is {rank}, over {limit}", dio)


@check("RFC 6550, 8.2.2.5", "MUST", role="router", setup=synchronised)
def infinite_rank_is_no_parent(t: Tester) -> None:
    """A neighbour with an infinite rank does not become a parent."""
    t.dio = replace(t.dio, rank=INFINITE_RANK)
    _require_no_router(t, "a DIO with an infinite rank")
    require(not t.frames(kind="dao"), "it sent that neighbour a DAO", *t.frames(kind="dao"))


@check("RFC 6550, 8.2.2.5", "MUST", role="router", setup=routing)
def leaves_a_poisoned_parent(t: Tester) -> None:
    """A parent that announces an infinite rank is a parent no more."""
    t.advertise(rank=INFINITE_RANK)
    t.run(t.reply_s)
    onward = t.forwards(t.upward())
    kept = onward and onward.frame.to == t.parent.id
    require(not kept, "it still sends through that parent", onward)


@check("RFC 6550, 8.2.2.7", "SHOULD", role="router", setup=routing)
def moves_to_another_parent(t: Tester) -> None:
    """A node whose parent leaves stays in the DODAG through another, if it has one."""
    t.offer_parent()
    t.measure(t.other)
    t.advertise(rank=INFINITE_RANK)
    for _ in range(3):
        t.offer_parent()
        t.run(t.profile.dao_delay_s / 3)
    require(t.way_up() == t.other.id, "it does not send through the other")


@check("RFC 6550, 8.2.3", "MUST", role="router", setup=synchronised)
def processes_a_dio(t: Tester) -> None:
    """A sound DIO is processed, so a router joins by one of a mode and objective that it has."""
    require(setups.joins(t), "it joined in neither mode, with neither OF0 nor MRHOF")


@check("RFC 6550, 8.2.3", "MUST", role="router", setup=synchronised)
def malformed_dio(t: Tester) -> None:
    """A malformed DIO is discarded."""
    whole = with_bytes(t.dio, {})
    t.send(replace(whole, body=whole.body[:-3]), t.parent, broadcast=True)
    forbid(t.next_dio(8 * t.imin_s), "it joined by a DIO whose last option is cut short")


@check("RFC 6550, 8.3", "MUST", role="root", setup=booted)
def root_sends_dios(t: Tester) -> None:
    """A root multicasts DIOs, by its Trickle timer."""
    require(t.next_dio(), f"it sent no DIO in {t.profile.join_s:g} s")


@check("RFC 6550, 8.3", "MUST")
def unicast_dis(t: Tester) -> None:
    """A unicast DIS gets a unicast DIO, with the DODAG Configuration."""
    dio = require(t.solicit(), "no unicast DIO came")
    require(wire.find(dio.message.options, wire.DodagConfig), "it has no configuration", dio)


@check("RFC 6550, 8.3", "MUST")
def unicast_dis_with_predicates(t: Tester) -> None:
    """A unicast DIS gets a DIO if the node matches each predicate whose flag is set."""
    given(t.solicit(), "it does not answer a unicast DIS")
    require(t.solicit(_matching(t)), "it did not answer one that names its DODAG")
    require(t.solicit(wire.SolicitedInfo(0, bytes(16), 0)), "it did not answer one with no flag")


@check("RFC 6550, 6.7.9", "MUST")
def checks_predicates(t: Tester) -> None:
    """A node checks each predicate that a DIS sets, and is not solicited if one is false."""
    given(t.solicit(), "it does not answer a unicast DIS")
    for option in _mismatching(t):
        forbid(t.solicit(option), "it answered a DIS for another DODAG or version")
    t.calm()
    for option in _mismatching(t):
        t.send(wire.Dis((option,)), broadcast=True)
    forbid(t.sign_of_reset(), "a multicast DIS for another DODAG or version reset its timer")


@check("RFC 6550, 8.3", "SHOULD")
def unicast_dis_resets_nothing(t: Tester) -> None:
    """A unicast DIS does not reset the Trickle timer."""
    t.calm()
    t.send(wire.Dis())
    forbid(t.sign_of_reset(), "it multicast a DIO within Imin")


@check("RFC 6550, 8.3", "MUST")
def multicast_dis(t: Tester) -> None:
    """A multicast DIS resets the Trickle timer, if the node matches any predicates in it."""
    for options in (), (_matching(t),):
        t.calm()
        t.send(wire.Dis(options), broadcast=True)
        require(t.sign_of_reset(), "it multicast no DIO within Imin")


@check("RFC 6550, 8.3", "MUST", role="router")
def new_version_resets_trickle(t: Tester) -> None:
    """A node that joins a new version resets its Trickle timer."""
    t.calm()
    t.advertise(version=t.dio.version + 1)
    dio = t.next_dio(t.imin_s + t.profile.dao_delay_s)
    require(dio, "it multicast no DIO soon after")
    given(dio and dio.message.version == t.dio.version + 1, "it did not join the new version")


@check("RFC 6550, 8.3.1", "MUST", role="router", setup=synchronised)
def learns_imin(t: Tester) -> None:
    """A router's Imin is 2 to the power of DIOIntervalMin, in milliseconds."""
    t.configure(interval_min=13, interval_doublings=1)
    _joined_with(t)
    t.measure(t.parent)
    since = t.now
    t.run(8 * t.imin_s)
    dios = [dio.frame for dio in t.multicast_dios(since)]
    require(3 <= len(dios) <= 6, f"it sent {len(dios)} DIOs in four times Imax", *dios)


@check("RFC 6550, 8.3.1", "MUST", role="router", setup=synchronised)
def redundancy_0_never_suppresses(t: Tester) -> None:
    """A DIORedundancyConstant of 0 stands for infinity."""
    t.configure(redundancy=0, interval_doublings=1)
    require(setups.joins(t) or not t.facts.modes, "it sends no DIO")
    t.measure(t.parent)
    since = t.now
    while t.now < since + 6 * t.imin_s:
        t.advertise()
        t.run(t.slotframe_s)
    require(t.multicast_dios(since + 2 * t.imin_s), "its parent's DIOs have silenced it")


@check("RFC 6550, 8.3.1", "MUST", role="router", setup=synchronised)
def no_doublings(t: Tester) -> None:
    """With DIOIntervalDoublings 0, Trickle runs with one length of interval."""
    needs(t.facts.modes, "it joins no DODAG")
    t.configure(interval_doublings=0)
    require(setups.joins(t), "it sends no DIO")


@check("RFC 6550, 8.5", "MUST", role="router", setup=synchronised)
def unknown_objective(t: Tester) -> None:
    """A node that lacks the DODAG's objective function joins as a leaf at most."""
    t.configure(ocp=0x7777)
    _require_no_router(t, "a DIO with the objective 0x7777")


@check("RFC 6550, 9.2", "MUST", role="router", setup=synchronised)
def unknown_mode(t: Tester) -> None:
    """A node that lacks the DODAG's mode of operation joins as a leaf at most."""
    t.dio = replace(t.dio, mop=6)
    _require_no_router(t, "a DIO with the unassigned mode 6")
