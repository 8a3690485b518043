"""What is known of a device in one role before the checks begin."""

from dataclasses import dataclass

from orchestrator.conform.profile import SixpCommand

NO_DOWNWARD_ROUTES, NON_STORING, STORING = range(3)  # RFC 6550, 6.3.1
OF0, MRHOF = range(2)
SUBID_6TOP, DRAFT_SUBID = 1, 201
DEFAULT_HOPPING = 16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21


@dataclass(frozen=True)
class Facts:
    """Learned from its frames. A router's `modes` and `objectives` are those that it joins."""

    eui64: bytes
    pan_id: int
    slot_ms: float
    channels: tuple[int, ...] = ()
    slotframe: int | None = None
    advertises_cell: bool = True
    modes: tuple[int, ...] = ()
    objectives: tuple[int, ...] = ()
    sfid: int | None = None
    sixp_sub_id: int = SUBID_6TOP
    sixp_commands: tuple[SixpCommand, ...] = ()
