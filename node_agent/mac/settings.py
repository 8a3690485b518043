"""The `[tsch]` table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from channel_broker.protocol import CHANNELS, timeslot_template
from node_agent.base.settings import SettingError, within

MAX_ANNOUNCED_CHANNELS = 32  # so that an EB has room for them
MIN_BE, MAX_BE = 1, 5
LARGEST_BE = 8
LONGEST_KEEPALIVE_S, LONGEST_DESYNC_S = 3600, 86400
# The stack's fixed waits suit slots and slotframes up to these lengths.
USUAL_SLOT_MS, USUAL_SLOTFRAME_MS = 15, 1600


@dataclass(frozen=True)
class TschSettings:
    """The `[tsch]` table. A node that has joined has the `hopping` of the EB that it heard."""

    slot_ms: float = 15
    hopping: tuple[int, ...] = (17, 23, 15, 25, 19, 11, 13, 21)
    eb_period_s: float = 2
    max_retries: int = 4
    guard_us: int = 2200
    queue: int = 8
    burst: int = 0
    keepalive_s: float = 12
    desync_s: float = 120
    learn_drift: bool = True
    eb_content: Literal["ids", "full"] = "ids"
    min_be: int = MIN_BE
    max_be: int = MAX_BE
    ack_source: bool = False
    scan_dwell_s: float = 1

    def __post_init__(self) -> None:
        within(
            self,
            slot_ms=(10, 1000),
            eb_period_s=(0.1, 3600),
            max_retries=(0, 15),
            queue=(1, 1024),
            burst=(0, 1024),
            keepalive_s=(1, LONGEST_KEEPALIVE_S),
            desync_s=(2, LONGEST_DESYNC_S),
            max_be=(0, LARGEST_BE),
            scan_dwell_s=(0.01, 3600),
        )
        within(self, min_be=(0, self.max_be))
        # The window is centred on TxOffset and cannot open before the slot does.
        within(self, guard_us=(100, 2 * timeslot_template(self.slot_us).tx_offset))
        if not 1 <= len(self.hopping) <= 64 or any(c not in CHANNELS for c in self.hopping):
            raise SettingError("hopping", "must list 1 to 64 channels, each from 11 to 26")
        if self.eb_content == "full" and len(self.hopping) > MAX_ANNOUNCED_CHANNELS:
            raise SettingError(
                "hopping", f'has room for {MAX_ANNOUNCED_CHANNELS} channels in a "full" EB'
            )
        if self.desync_s <= self.keepalive_s:
            raise SettingError("desync_s", f"must be above keepalive_s, {self.keepalive_s:g}")

    @property
    def slot_us(self) -> int:
        """The slot's length in µs."""
        return round(self.slot_ms * 1000)

    def stretch(self, slotframes: Mapping[str, int]) -> float:
        """How many times slower than usual a schedule is, given its slotframes' lengths by name.

        The one called `eb` does not count, since nothing waits for an answer in it.
        """
        longest = max((slots for name, slots in slotframes.items() if name != "eb"), default=1)
        return max(1, self.slot_ms / USUAL_SLOT_MS, longest * self.slot_ms / USUAL_SLOTFRAME_MS)
