"""Learns from a device's frames what the checks need to know of it."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, get_args

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.devices import Device, Lost
from orchestrator.conform.facts import (
    DRAFT_SUBID,
    MRHOF,
    NON_STORING,
    OF0,
    STORING,
    SUBID_6TOP,
    Facts,
)
from orchestrator.conform.isolation import Send
from orchestrator.conform.messages import advertised, sub_ie
from orchestrator.conform.profile import Role, SixpCommand
from orchestrator.conform.sixp import Requester
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import Ended
from orchestrator.errors import RunError

T = TypeVar("T")

_SFIDS = 0, 0xF0, 0xF1, 1  # MSF; Contiki-NG's example and GT-TSCH; GT-TSCH+; MSF's drafts
_SOUNDINGS = 48
_STANDARD_SLOT_MS = 10


class Discovery:
    """Each question goes to a fresh device. What gets no answer keeps its default."""

    def __init__(self, device: Device, role: Role) -> None:
        self._device, self._role = device, role
        self._facts = self._told()

    def facts(self) -> Facts:
        """Ask all the questions."""
        if radio := self._ask(_radio):
            self._device.learn(self._role, radio)
            self._facts = self._told()
        if self._role == "router":
            self._learn_dodags()
        if joined := self._ask(_schedule):
            self._facts = joined
            self._learn_sixp()
        return self._facts

    def _told(self) -> Facts:
        scenario = self._device.scenario(self._role, {})
        (node,) = (each for each in scenario.nodes if each.id == self._device.node(self._role))
        return Facts(node.eui64, scenario.network.pan_id, scenario.tsch.slot_ms)

    def _learn_dodags(self) -> None:
        """A stack with a schedule of its own may not survive one from an EB."""
        for cell in True, False:
            joined = [
                (mode, objective)
                for mode in (NON_STORING, STORING)
                for objective in (OF0, MRHOF)
                if self._ask(_joins, modes=(mode,), objectives=(objective,), advertises_cell=cell)
            ]
            if joined:
                modes, objectives = (tuple(sorted(set(each))) for each in zip(*joined, strict=True))
                self._facts = replace(
                    self._facts, modes=modes, objectives=objectives, advertises_cell=cell
                )
                self._facts = replace(self._facts, advertises_cell=bool(self._ask(_has_cell)))
                return

    def _learn_sixp(self) -> None:
        profile = self._device.profile
        sfids = _SFIDS if profile.sfid is None else (profile.sfid,)
        for sfid, sub_id in ((s, i) for s in sfids for i in (DRAFT_SUBID, SUBID_6TOP)):
            if self._ask(_takes("ADD"), sfid=sfid, sixp_sub_id=sub_id):
                self._facts = replace(self._facts, sfid=sfid, sixp_sub_id=sub_id)
                break
        else:
            self._facts = replace(self._facts, sfid=profile.sfid)
        commands = profile.sixp_commands
        if commands is None and self._facts.sfid is not None:
            commands = tuple(each for each in get_args(SixpCommand) if self._ask(_takes(each)))
        self._facts = replace(self._facts, sixp_commands=commands or ())

    def _ask(self, question: Callable[[Tester], T], **assumed: Any) -> T | None:
        device, role = self._device, self._role
        scenario = device.scenario(role, {})

        def job(send: Send) -> T | None:
            with contextlib.suppress(Ended), device.boot(role, scenario, send) as bench:
                return question(
                    Tester(bench, role, device.profile, replace(self._facts, **assumed))
                )
            return None

        try:
            return device.guard(job, lambda _: None)
        except RunError:  # the checks will meet the same crash, and report it
            return None


def _radio(t: Tester) -> dict[str, Any]:
    """The scenario keys in which the device differs from what it was told."""
    if t.role == "root":
        frame = t.beacon()
        if frame.mac and frame.mac.security and (frame.error or not t.secured):
            raise Lost("it secures its frames: give its keys as settings.security in a profile")
    else:
        t.send_beacon()
        t.advertise()
        t.next_frame(lambda frame: frame.mac and frame.mac.src, t.profile.join_s)
        frame = t.heard[-1] if t.heard else t.beacon()
    found: dict[str, Any] = {}
    if (mac := frame.mac) and mac.src and len(mac.src) == 8 and mac.src != t.facts.eui64:
        found["topology.nodes.0.eui64"] = mac.src.hex(":")
    if mac and mac.dst_pan not in (None, 0xFFFF, t.facts.pan_id):
        found["network.pan_id"] = mac.dst_pan
    timeslot = sub_ie(frame, wire.Timeslot)
    if timeslot and timeslot.timings and _STANDARD_SLOT_MS <= timeslot.timings[-1] / 1000 <= 1000:
        found["tsch.slot_ms"] = timeslot.timings[-1] / 1000
    return found


def _joins(t: Tester) -> bool:
    setups.joined(t)
    sent = t.own_dio().message
    config = wire.find(sent.options, wire.DodagConfig)
    return sent.mop == t.dio.mop and (config is None or config.ocp == t.config.ocp)


def _has_cell(t: Tester) -> bool:
    setups.joined(t)
    return advertised(t.beacon()) is not None


def _schedule(t: Tester) -> Facts:
    """Its EB gives the slotframe. Failing that, the slots in which it listens may."""
    setups.joined(t)
    frames = [t.send_frame(t.frame()) for _ in range(_SOUNDINGS)]
    period = math.gcd(*(frame.asn - frames[0].asn for frame in frames))
    facts = replace(t.facts, channels=tuple(sorted({frame.channel for frame in frames})))
    facts = replace(facts, slotframe=period if period > 1 else None)
    if t.role == "root":
        config = wire.find(t.dio.options, wire.DodagConfig)
        facts = replace(facts, modes=(t.dio.mop,), objectives=(config.ocp,) if config else ())
    with contextlib.suppress(Ended):
        slotframe = advertised(t.beacon())
        length = slotframe.size if slotframe else facts.slotframe
        facts = replace(facts, slotframe=length, advertises_cell=slotframe is not None)
    return facts


def _takes(name: SixpCommand) -> Callable[[Tester], bool]:
    """Whether a plain request gets a response other than the general refusals."""
    refusals = wire.ReturnCode.ERR, wire.ReturnCode.ERR_SFID

    def question(t: Tester) -> bool:
        setups.joined(t)
        link, command = Requester(t), wire.Command[name]
        link.length = link.length or 7
        if name == "ADD":
            request = link.add()
        elif name == "RELOCATE":
            held = link.hold(1)
            request = link.request(command, *link.candidates(*held), relocate=tuple(held))
        else:
            held = link.hold(1)
            request = link.request(command, *held, max_cells=1)
        answer = link.ask(request)
        return answer is not None and answer.code not in refusals

    return question
