"""RFC 6206: Trickle, as a device's multicast DIOs show it.

A DIO waits for its cell, so it may be seen some slotframes after its time, but never before.
"""

import itertools
from collections.abc import Sequence

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.messages import Packet
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, needs, require

_DOUBLINGS, _K = 3, 3
_TOLD = {"rpl.dio_doublings": _DOUBLINGS, "rpl.dio_redundancy": _K}
_PATIENCE_S = 300  # for one interval


def _settled(t: Tester) -> None:
    """The device has joined with a small Imax and k, and nothing else will reset its timer."""
    if t.role == "router":
        t.configure(interval_doublings=_DOUBLINGS, redundancy=_K)
    setups.joined(t)
    if t.role == "router":
        t.measure(t.parent)
    needs(t.config.interval_doublings, "its interval never doubles")
    needs(4 * t.imin_s <= _PATIENCE_S, "its Imin is too long to wait for")
    needs(t.imin_s > 2 * _slack_s(t), "its Imin is too short to be seen through its slotframe")


_check = check("RFC 6206, 4.2", "MUST", setup=_settled, settings=_TOLD)


def _slack_s(t: Tester) -> float:
    """How long a DIO may wait for a cell that an EB or another frame does not take."""
    return 4 * t.slotframe_s + 0.05


def _reset(t: Tester) -> float:
    """Reset the timer from above Imin, and return when."""
    t.run(t.imin_s + _slack_s(t))
    while t.multicast_dios(t.now - _slack_s(t)):  # one that waits could pass for the next
        t.run(_slack_s(t))
    return t.send(wire.Dis(), broadcast=True).t


def _by_interval(t: Tester, start: float, lengths: Sequence[int]) -> list[list[Packet[wire.Dio]]]:
    """Run through intervals of so many times Imin, and return the DIOs of each."""
    ends = [start + t.imin_s * n + _slack_s(t) for n in itertools.accumulate(lengths, initial=0)]
    t.run(max(0, ends[-1] - t.now))
    dios = t.multicast_dios(ends[0])
    return [[dio for dio in dios if a <= dio.frame.t < b] for a, b in itertools.pairwise(ends)]


def _require_one_in_each(t: Tester, start: float, lengths: Sequence[int]) -> None:
    groups = _by_interval(t, start, lengths)
    counts = [len(each) for each in groups]
    reason = f"in intervals of {list(lengths)} times Imin, it sent {counts} DIOs"
    require(set(counts) == {1}, reason, *(dio.frame for each in groups for dio in each))


def _dios_after_hearing(t: Tester, count: int) -> list[list[Packet[wire.Dio]]]:
    """Those of the second and third interval, with so many consistent DIOs early in the second."""
    start = _reset(t)
    t.run(start + t.imin_s + _slack_s(t) - t.now)
    for _ in range(count):
        t.advertise()
    given(t.now < start + 2 * t.imin_s, "k DIOs do not fit in half an interval")
    return _by_interval(t, start, (1, 2, 4))[1:]


@_check
def sends_in_the_second_half(t: Tester) -> None:
    """Rule 2: a node transmits in the second half of an interval."""
    for _ in range(3):
        start = _reset(t)
        for begins, dios in zip((0, 1), _by_interval(t, start, (1, 2)), strict=True):
            for dio in dios:
                share = ((dio.frame.t - start) / t.imin_s - begins) / (begins + 1)
                require(share > 0.48, f"it sent a DIO {share:.0%} into an interval", dio)


@_check
def doubles(t: Tester) -> None:
    """Rules 4 and 5: a node that hears nothing sends once in an interval, and then doubles it."""
    _require_one_in_each(t, _reset(t), [2 ** min(n, t.config.interval_doublings) for n in range(4)])


@_check
def stops_at_imax(t: Tester) -> None:
    """Rule 5: the interval grows no further than Imax."""
    doublings = t.config.interval_doublings
    needs(t.imin_s * 2**doublings <= _PATIENCE_S, "its Imax is too long to wait for")
    _require_one_in_each(t, _reset(t), [2 ** min(n, doublings) for n in range(doublings + 3)])


@check("RFC 6206, 4.2", "MUST", role="router", setup=_settled)
def suppresses_at_k(t: Tester) -> None:
    """Rules 2 to 4: k consistent transmissions silence a node, for that interval alone."""
    silent, following = _dios_after_hearing(t, _K)
    require(not silent, f"it sent a DIO after {_K} of its parent's", *(d.frame for d in silent))
    require(following, "it stayed silent in the next interval too")


@check("RFC 6206, 4.2", "MUST", role="router", setup=_settled)
def sends_below_k(t: Tester) -> None:
    """Rule 4: a node that has heard fewer than k consistent transmissions still sends."""
    require(_dios_after_hearing(t, _K - 1)[0], f"it sent no DIO after {_K - 1} of its parent's")


@_check
def resets_to_imin(t: Tester) -> None:
    """Rule 6: an inconsistency takes the interval back to Imin."""
    t.run(7 * t.imin_s)
    _require_one_in_each(t, _reset(t), (1, 2))


@_check
def no_reset_at_imin(t: Tester) -> None:
    """Rule 6: at Imin, an inconsistency changes nothing."""
    start = _reset(t)
    while t.now < start + 0.8 * t.imin_s - _slack_s(t):
        t.run(t.imin_s / 8)
        t.send(wire.Dis(), broadcast=True)
    _require_one_in_each(t, start, (1, 2))
