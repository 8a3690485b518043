"""What to change in firmware, which no key of a scenario reaches. The macros are Contiki-NG's."""

from typing import NamedTuple


class InFirmware(NamedTuple):
    """The advice for firmware that runs TSCH, and for that with another MAC."""

    tsch: str = ""
    other: str = ""


_CELLS = "more cells, with Orchestra or a lower TSCH_SCHEDULE_CONF_DEFAULT_LENGTH"
_BACKOFF = "With CSMA, spread the retries further: raise CSMA_CONF_MIN_BE and CSMA_CONF_MAX_BE."
_BUFFERS = "Have the firmware send less, or build it with more buffers (QUEUEBUF_CONF_NUM)"

QUEUE = InFirmware(f"{_BUFFERS} or {_CELLS}.", f"{_BUFFERS}.")
CONTENTION = InFirmware(
    f"Have the firmware send less, or build it with {_CELLS}.",
    f"Have the firmware send less, and at random times. {_BACKOFF}",
)
JAMMED = InFirmware(
    "Build the firmware with only clear channels in TSCH_CONF_DEFAULT_HOPPING_SEQUENCE, "
    "and set tsch.hopping to match.",
    "Build the firmware for a clear channel (IEEE802154_CONF_DEFAULT_CHANNEL).",
)
LINK = InFirmware(
    "The firmware's retries are TSCH_CONF_MAC_MAX_FRAME_RETRIES.",
    "With CSMA, the firmware's retries are CSMA_CONF_MAX_FRAME_RETRIES.",
)
DRIFT = InFirmware(
    "Build the firmware with a shorter TSCH_CONF_KEEPALIVE_TIMEOUT, or a longer TSCH_CONF_RX_WAIT."
)
JOINING = InFirmware(
    "Firmware joins sooner with a shorter TSCH_CONF_EB_PERIOD and TSCH_CONF_MAX_EB_PERIOD."
)
_DIOS = "The DIOs come less densely with a higher RPL_CONF_DIO_INTERVAL_MIN in the root."
REPAIR = InFirmware(f"Build the firmware with {_CELLS}. {_DIOS}", _DIOS)
_LOG = "To see why, have the firmware log its IPv6 and MAC drops."
DISCARDING = InFirmware(*[f"This is inferred from frames. {_LOG}"] * 2)
UNSEEN = InFirmware(*[f"{_LOG} Its number of buffers is QUEUEBUF_CONF_NUM."] * 2)
