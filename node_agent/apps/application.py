"""An application of the user's own, which makes and takes the packets of a flow."""

import math
import operator
import random
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from node_agent.apps.flows import NUMBER_BYTES, Flow
from node_agent.apps.traffic import MAX_PAYLOAD, FlowPlan
from node_agent.base.clock import NEVER, SECOND, Clock, Timer
from node_agent.base.context import Context
from node_agent.base.hardware import Powered
from node_agent.base.settings import NoSettings, rebuild
from node_agent.wire import Udp

MAX_DATA = MAX_PAYLOAD - NUMBER_BYTES

S = TypeVar("S")


class Application(Generic[S]):
    """One node's part in a flow. Every node has one, from the end of the warm-up or its reboot."""

    name: ClassVar[str]
    Settings: ClassVar[type[Any]] = NoSettings  # a frozen dataclass: `[application.NAME]`

    def __init__(self, node: "Host", settings: S) -> None:
        self.node = node
        self.settings = settings

    def start(self) -> None:
        """The time for traffic has begun: send, or set timers."""
        raise NotImplementedError

    def on_receive(self, sender: int, data: bytes) -> None:
        """A packet of the flow has come from the node `sender`. It may come more than once."""


AnyApplication = Application[Any]


class Host(Powered):
    """An application's `self.node`: its `id`, `is_root`, its random stream `rng`, and more."""

    def __init__(self, flow: Flow, timers: Clock, rng: random.Random) -> None:
        self.id, self.is_root, self.rng = flow.context.id, flow.context.root, rng
        self._flow, self._clock, self._log = flow, timers, flow.context.log
        self._hardware = flow.context.hardware
        self._number = _first_number(flow.plan.reboots_s, timers)

    @property
    def now(self) -> int:
        """The time, in µs."""
        return self._clock.now

    @property
    def destinations(self) -> tuple[int, ...]:
        """The ids in the flow's `to`, if this node is in its `from`; else none."""
        return tuple(map(self._flow.resolve, self._flow.plan.destinations))

    def send(self, destination: int, data: bytes = b"") -> None:
        """Make a packet for any other node that runs our stack."""
        destination, data = operator.index(destination), bytes(memoryview(data))
        if destination == self.id or destination not in self._flow.plan.peers:
            raise ValueError(f"{destination} is not the id of another node that runs our stack")
        if len(data) > MAX_DATA:
            raise ValueError(f"a packet holds up to {MAX_DATA} bytes of data, not {len(data)}")
        self._flow.send(destination, self._number, data, self.now)
        self._number += 1

    def timer(self, action: Callable[[], object]) -> Timer:
        """A stopped timer that calls `action`. None fires after `duration_s`."""
        return self._clock.timer(action)


class ApplicationFlow(Flow):
    """Runs an application, on timers of its own: the stack's end with its synchronisation."""

    def __init__(
        self,
        context: Context,
        plan: FlowPlan,
        roots: Sequence[int],
        rng: random.Random,
        kind: type[AnyApplication],
    ) -> None:
        super().__init__(context, plan, roots)
        self._timers = Clock(context.clock.slot_us, context.clock.slot)
        self._host, self._kind = Host(self, self._timers, rng), kind
        self._start, self._stop = (
            round(at_s * SECOND) for at_s in (plan.traffic.start_s, plan.traffic.stop_s)
        )
        self._application: AnyApplication | None = None
        self.due = self._start

    def run(self) -> None:
        self._awake()
        self.due = self._timers.run_timers() if self._timers.now < self._stop else NEVER

    def on_command(self, now: int) -> Callable[[Any], object] | None:
        if now < self._start or not (hook := getattr(self._kind, "on_command", None)):
            return None
        return lambda value: hook(self._awake(), value)

    def _receive(self, udp: Udp, source: bytes, packet: str | None) -> None:
        super()._receive(udp, source, packet)
        if packet:
            sender = self.context.directory.name_of_ip(source)
            self._awake().on_receive(sender, udp.payload[NUMBER_BYTES:])

    def _awake(self) -> AnyApplication:
        """The application, with its clock at the node's time."""
        clock = self.context.clock
        self.due = max(self._start, clock.now)  # it may set timers, which `run` must then look at
        if clock.now >= self._stop:
            self._timers.cancel_all()
        self._timers.move_to(clock.slot)
        if self._application is None:
            settings = rebuild(self._kind.Settings, self.plan.application_settings)
            self._application = self._kind(self._host, settings)
            name = f"{self.plan.application}:{self.plan.name}"
            self.context.memory.hand_over(name, self._application)
            if clock.now < self._stop:
                self._application.start()
        return self._application


def _first_number(reboots_s: Sequence[float], booted: Clock) -> int:
    """The number of the first packet of a node's life: it remembers nothing over a reboot.

    Each life that the scenario plans has a range of numbers. A steered reboot goes on within its
    range, a number for each slot that has passed.
    """
    span: int = 10 ** int(math.log10((1 << 8 * NUMBER_BYTES) / (len(reboots_s) + 1)))
    boots = [0, *(booted.slot_at(round(at_s * SECOND)) for at_s in reboots_s)]
    past = [slot for slot in boots if slot <= booted.slot]
    return span * (len(past) - 1) + (booted.slot - past[-1]) % span
