"""The three kinds of device, and how each is started afresh for a check."""

import contextlib
import copy
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from channel_broker.broker import NodeFailure
from channel_broker.external.transport import ExternalTransport, ListenerSpec
from channel_broker.protocol import Plan, Wake
from node_agent.firmware import FirmwareError, built_for
from node_agent.firmware.settings import address_of
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import AnyMote
from orchestrator.conform.bench import NEIGHBORS, PARENT, Bench, Trace
from orchestrator.conform.facts import DEFAULT_HOPPING
from orchestrator.conform.isolation import Send, isolated
from orchestrator.conform.link import SLOTFRAME
from orchestrator.conform.profile import ROLES, Profile, Role
from orchestrator.conform.verdicts import needs
from orchestrator.errors import InputError, RunError, quoted, warn
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.listener import Listener
from orchestrator.launch.setup import broker_setup
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.document import merged, override
from orchestrator.scenario.firmware import read_images

T = TypeVar("T")

# What a device is told at boot: RFC 8180's timeslot and channels, and MSF so that it has 6P.
_SETTINGS: dict[str, Any] = {
    "tsch": {"slot_ms": 10, "hopping": list(DEFAULT_HOPPING)},
    "scheduler": {"name": "msf", "msf": {"slotframe": SLOTFRAME}},
    "traffic": {"rate_ppm": 0},
    "duration_s": 86_400,
}


class Lost(Exception):
    """No more checks can be made: the device does not come back, or its frames cannot be read."""


class Device:
    """Our own stack, and the base of the other kinds."""

    name = "gt-tsch's own stack"

    def __init__(self, profile: Profile, seed: int) -> None:
        self.profile, self.seed = profile, seed
        self.roles = tuple(role for role in ROLES if role in profile.roles)
        self._learned: dict[Role, dict[str, Any]] = {role: {} for role in ROLES}
        self._scenarios: dict[str, Scenario] = {}

    def node(self, role: Role) -> int:
        """Its id. Contiki-NG's examples take node 1 for the root."""
        return 1 if role == "root" else 2

    def learn(self, role: Role, settings: Mapping[str, Any]) -> None:
        """Fit the radio to these dotted scenario keys, which the device has shown to be its own."""
        self._learned[role] |= settings

    def scenario(self, role: Role, settings: Mapping[str, Any]) -> Scenario:
        """The network of a check that asks for these settings."""
        asked, learned = self._asked(settings), self._learned[role]
        if (key := repr((role, asked, learned))) not in self._scenarios:
            device = {"id": self.node(role), "x": 0, "y": 0, "root": role == "root"}
            neighbors = [
                {"id": n, "x": n, "y": 0, "external": True, "root": (n, role) == (PARENT, "router")}
                for n in NEIGHBORS
            ]
            values = copy.deepcopy(_SETTINGS)
            for dotted, value in asked.items():
                override(values, dotted, value)
            values = merged(values, self.profile.settings) | {"seed": self.seed}
            values["topology"] = {"nodes": [device | self._entry(role), *neighbors]}
            self._scenarios[key] = load_scenario(values, learned, firmware=self._files(role))
        return self._scenarios[key]

    @contextlib.contextmanager
    def boot(self, role: Role, scenario: Scenario, trace: Trace) -> Iterator[Bench]:
        """A fresh device at time 0. Its crash or hang is a `RunError`."""
        with Bench(scenario, self.node(role), self._mote(scenario), trace) as bench:
            yield bench

    def guard(self, job: Callable[[Send], T], receive: Send) -> T:
        """Call `job(receive)`, where nothing that the device does can end this process."""
        return job(receive)

    def close(self) -> None:
        """Let the device go, as the last check is over."""

    def _asked(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        return settings

    def _entry(self, role: Role) -> dict[str, Any]:
        return {}

    def _files(self, role: Role) -> dict[str, Path]:
        return {}

    def _mote(self, scenario: Scenario) -> AnyMote | None:
        return None


class Firmware(Device):
    """A Contiki-NG library for each role. Each check has a process of its own."""

    def __init__(
        self, profile: Profile, seed: int, files: Mapping[str, Path], timeout_s: float
    ) -> None:
        super().__init__(profile, seed)
        if wrong := [name for name in files if name not in ROLES]:
            raise InputError(f"--firmware takes root=FILE or router=FILE, not {quoted(wrong[0])}")
        self._paths, self._timeout_s = files, timeout_s
        self.roles = tuple(role for role in self.roles if role in files)
        if not self.roles:
            raise InputError("the profile's roles leave out the firmware's")
        self.name = " and ".join(dict.fromkeys(files[role].name for role in self.roles))
        self._images = read_images(files)
        for role in self.roles:
            self.learn(role, self._built_in(role))

    def guard(self, job: Callable[[Send], T], receive: Send) -> T:
        return isolated(job, receive, self._timeout_s)

    def _built_in(self, role: Role) -> dict[str, Any]:
        """The scenario keys that are compiled into a role's firmware."""
        image = self._images[role]
        if not image.has_tsch:
            raise InputError(f"firmware {role} cannot be tested: it has no TSCH")

        def boot(_: Send) -> dict[str, Any]:
            address = address_of(image, self.node(role)).hex(":")
            return {**built_for(image), "topology.nodes.0.eui64": address}

        try:
            return self.guard(boot, lambda _: None)
        except (FirmwareError, RunError) as error:
            raise InputError(f"firmware {role} does not start: {error}") from None

    def _asked(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        return {}

    def _entry(self, role: Role) -> dict[str, Any]:
        return {"firmware": role}

    def _files(self, role: Role) -> dict[str, Path]:
        return {role: self._paths[role]}


class External(Device):
    """A client of the broker protocol, which plays node 1 in both roles."""

    name = "an external node"

    def __init__(self, profile: Profile, seed: int, listener: Listener, timeout_s: float) -> None:
        super().__init__(profile, seed)
        self._learned = dict.fromkeys(ROLES, {})  # noqa: RUF024 - one program has both roles
        spec = ListenerSpec(
            descriptor=os.dup(listener.descriptor), keys=listener.keys, attach_s=listener.attach_s
        )
        setup, nobody = broker_setup(self.scenario(self.roles[0], {})), InlineTransport(Registry())
        self._transport = ExternalTransport(nobody, setup, spec, timeout_s, warn, lambda: None)

    def node(self, role: Role) -> int:
        return 1

    def close(self) -> None:
        self._transport.dismiss(1)
        self._transport.close("")

    def _entry(self, role: Role) -> dict[str, Any]:
        return {"external": True}

    def _mote(self, scenario: Scenario) -> AnyMote:
        setup = broker_setup(scenario)
        lacking = self._transport.cannot_tell(1, setup)
        needs(not lacking, f"its version of the settings lacks {lacking}")
        try:
            self._transport.restart(1, setup)
        except NodeFailure as failure:
            raise Lost(str(failure)) from None
        return _Client(self._transport)


class _Client:
    """An external node, as the fixture's transport holds a mote."""

    def __init__(self, transport: ExternalTransport) -> None:
        self._transport = transport

    def wake(self, message: Wake) -> Plan:
        try:
            return self._transport.exchange([(1, message)])[0]
        except NodeFailure as failure:
            self._transport.dismiss(1, reason := str(failure).partition("\n")[0])
            warn(f"{reason}. Start it again, and the checks go on")
            raise

    def describe_crash(self, message: Wake) -> str:
        return str(sys.exception()).removeprefix("external node 1 ")

    def power_off(self) -> None:
        """The next check restarts it."""
