"""The messages between a node and the broker, and the facts of the radio that both share.

Each message is one msgpack map. The broker wakes a node with `Boot`, `Timer`, `Received`, `Sent`
or `Report`, and the node answers each with one `Plan`.
`docs/reference/broker-protocol.md` is the reference.

Between the broker and a node that it has started, one shortcut is added. If a frame's outcome is
the `routine` one, its `Sent` travels with the node's next wake, as `earlier`, and what the node
logs of it comes back as `earlier_events`.

With `--tun`, the roots also take `FromHost`, and their plans carry `to_host`. They are never
external nodes then, so no client meets either. Nor does one meet `Request` or `Rate`, by
which a run is steered, or `Gauge`.

Any wake that is answered by a plan may also have `jammers`, a list of `SensedJammer` for firmware,
and `cells`, pairs of a slot and its state for a node that has set `watch_cells`.

Under microsecond timing all nodes are firmware, a slot is 1 µs, and `Tick` takes the place of
`Timer`, `Received` and `Sent`.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Final, Literal, NamedTuple, NotRequired, TypedDict

VERSION = 1
CHANNELS = range(11, 27)
MAX_FRAME = 127
PREAMBLE_US = 160  # with the SFD
TX_POWER_DBM = -50, 30  # its limits
MAX_NODE_ID: Final = 0xFFFF
ACK_WITHIN_US: Final = 10_000  # under microsecond timing, a later ACK counts as a frame of its own
EUI64_PREFIX = b"\x02\0\0\0\0\0"

Event = dict[str, Any]


def eui64(node: int) -> bytes:
    """The address of a node: 02:00:00:00:00:00, then its id in two bytes."""
    return EUI64_PREFIX + node.to_bytes(2, "big")


@cache
def air_time_us(length: int) -> int:
    """O-QPSK sends a byte in 32 µs, and puts 6 of preamble, SFD and length before the frame."""
    return 32 * (length + 6)


class TimeslotTemplate(NamedTuple):
    """The parts of the timeslot template that place a frame and its ACK, in µs."""

    tx_offset: int
    tx_ack_delay: int
    ack_wait: int


def timeslot_template(slot_us: int) -> TimeslotTemplate:
    """The standard's template, or the Z1's slower one where the slot has room for it."""
    return (
        TimeslotTemplate(4000, 4000, 800)
        if slot_us >= 15_000
        else TimeslotTemplate(2120, 1000, 400)
    )


class Hello(TypedDict):
    """A node's first message: the protocol's version, and which node it is."""

    type: Literal["hello"]
    version: int
    node: int
    settings_version: NotRequired[int]  # of the keys in `Boot.settings`, for an external node
    restarts: NotRequired[bool]  # whether an external node takes a second `boot` as a fresh start


class Failure(TypedDict):
    """Either side gives up, and says why."""

    type: Literal["error"]
    text: str


class Boot(TypedDict):
    """The node is switched on as `slot` begins."""

    type: Literal["boot"]
    slot: int
    settings: Mapping[str, Any]
    border_router: NotRequired[bool]  # a host is attached to this root
    serial_port: NotRequired[bool]  # a program is attached to this firmware's serial line
    shortcuts: NotRequired[bool]  # false has the node spare no wake and use no cache
    battery: NotRequired[Sequence[float]]  # as in `Gauge`, unless on mains power
    tx_power_dbm: NotRequired[float]  # unless it is 0
    rates: NotRequired[Sequence[Sequence[float]]]  # `at_s` and `rate_ppm` of each `Rate` so far


class Sent(TypedDict):
    """The planned frame went out in `slot`."""

    type: Literal["sent"]
    slot: int
    ack: bytes | None
    rssi: NotRequired[float]  # of the ACK, for firmware


class Timer(TypedDict):
    """`slot` is about to begin."""

    type: Literal["timer"]
    slot: int
    earlier: NotRequired[Sent]


class Received(TypedDict):
    """A frame arrived in `slot`, `offset_us` later than this node's clock expected it."""

    type: Literal["received"]
    slot: int
    data: bytes
    channel: int
    rssi: float | None
    offset_us: int
    earlier: NotRequired[Sent]


class Report(TypedDict):
    """The run is over: the last chance to log."""

    type: Literal["report"]
    slot: int
    earlier: NotRequired[Sent]


class FromHost(TypedDict):
    """The host has sent `data`, unchecked. Unless this root is the `last`, others may be asked."""

    type: Literal["from_host"]
    slot: int
    data: bytes
    last: bool
    earlier: NotRequired[Sent]


class Request(TypedDict):
    """Something for a plug-in or for firmware, as `slot` begins.

    `value` is a command's, the name of a variable to read, or for a serial line either lines of
    text or raw bytes. The answer to `read` is no plan, and nor is one with `refused`.
    """

    type: Literal["command", "serial", "press", "read"]
    slot: int
    value: Any


class Rate(TypedDict):
    """The rate of `[traffic]` changes now. The answer is no plan: a `Timer` follows in `slot`."""

    type: Literal["rate"]
    slot: int
    at_s: float
    rate_ppm: float


class Gauge(TypedDict):
    """The battery's charge has moved, as `slot` begins."""

    type: Literal["gauge"]
    slot: int
    battery: Sequence[float]  # the charge left and the capacity, in mAh
    earlier: NotRequired[Sent]


class SensedJammer(TypedDict):
    """A jammer as one node senses it. `bursts` are the arguments of `noise.Bursts`."""

    channels: Sequence[int]
    dbm: int
    bursts: Sequence[Any]


class Tick(TypedDict):
    """Run the firmware once, with what has happened to its radio since the last time."""

    type: Literal["tick"]
    slot: int
    strength: int  # in dBm
    receiving: NotRequired[bool]
    began: NotRequired[int]  # when the reception did
    last_strength: NotRequired[int]  # what a tick that was spared would have noted of it
    frame: NotRequired[bytes]  # what a reception has ended with; none drops any unread frame
    sent: NotRequired[bool]  # its own frame has ended
    random: NotRequired[bytes]  # the state in which another mote has left `rand`


class Stop(TypedDict):
    """Exit without an answer."""

    type: Literal["stop"]


Wake = Boot | Timer | Received | Sent | Report | FromHost | Request | Rate | Gauge | Tick


class Transmission(TypedDict):
    """The next frame that a node will send; `data` ends with the FCS."""

    slot: int
    channel: int
    data: bytes
    label: NotRequired[Mapping[str, Any]]  # goes into the log; no receiver sees it
    routine: NotRequired[bytes]  # the ACK, or none if empty, after which this plan would stand


class Listening(TypedDict, total=False):
    """When the radio listens: in periodic cells, or always while `scan` is given."""

    slotframes: Sequence[tuple[int, Sequence[tuple[int, int]]]]  # length, (slot, channel offset)
    hopping: Sequence[int]
    asn_offset: int  # ASN minus the broker's slot number
    scan: Sequence[int]  # channels, each kept for `dwell` slots
    dwell: int
    promiscuous: bool


class Plan(TypedDict):
    """What the node does until its next wake. Its listening, trim and power carry over."""

    type: Literal["plan"]
    tx: NotRequired[Transmission]
    timer: NotRequired[int]
    listen: NotRequired[Listening]
    listen_next: NotRequired[int]  # a channel, for the coming slot alone
    ack: NotRequired[bytes]
    adjust_us: NotRequired[int]  # start every slot this much later
    trim_ppm: NotRequired[float]  # slow the clock by this much
    tx_power_dbm: NotRequired[float]  # for the frames of later slots
    watch_cells: NotRequired[bool]  # from now on, tell it of each slot in which it listens
    events: NotRequired[list[Event]]
    earlier_events: NotRequired[list[Event]]
    to_host: NotRequired[list[bytes]]  # IPv6 packets
    dropped: NotRequired[str]  # why, if the packet of a `FromHost` is
    answer: NotRequired[Any]  # to a `Request`
    refused: NotRequired[str]  # why, if nothing takes a `Request`
    serial: NotRequired[bytes]  # its output, for a `serial_port`
    # The answer to a `Tick` has `timer`, which may be -1, and `busy`. The others come when new.
    busy: NotRequired[bool]  # a tick before its timer may change something
    radio_on: NotRequired[bool]
    channel: NotRequired[int]
    frame: NotRequired[bytes]  # begins now
    address: NotRequired[bytes]
    random: NotRequired[bytes]
    crashed: NotRequired[str]  # worded to follow "node N"
