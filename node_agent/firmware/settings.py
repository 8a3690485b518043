"""The settings that are compiled into firmware, and that a scenario must share."""

from collections.abc import Mapping
from typing import Any

from channel_broker.protocol import eui64
from node_agent.firmware.image import FirmwareError, Image
from node_agent.firmware.mote import HANG_S
from node_agent.firmware.tsch_mote import TschMote

_NAMES = {
    "tsch.slot_ms": "slot length",
    "tsch.hopping": "hopping sequence",
    "network.pan_id": "PAN",
}


def built_for(image: Image) -> dict[str, Any]:
    """Boots the firmware to learn its settings, by scenario key. Some may stay unknown."""
    if not image.has_tsch:
        return {}
    mote = TschMote(image, 1, HANG_S)
    with mote.running():
        pan_id = mote.boot(seed=1)
        if mote.trap.signal:
            raise FirmwareError(f"it got {mote.trap.signal.name} while it booted")
        return by_key(mote.timing.slot, mote.default_hopping(), pan_id)


def address_of(image: Image, node: int) -> bytes:
    """Boots TSCH firmware as that node, to learn its EUI-64."""
    mote = TschMote(image, node, HANG_S)
    with mote.running():
        mote.boot(seed=1)
        return mote.eui64


def by_key(slot_us: int, hopping: list[int] | None, pan_id: int | None) -> dict[str, Any]:
    """These values as a scenario has them, but for None and the slot of TSCH that has not begun."""
    values = zip(_NAMES, (slot_us / 1000 or None, hopping, pan_id), strict=True)
    return {key: value for key, value in values if value is not None}


def check(firmware: Mapping[str, Any], address: bytes, scenario: Mapping[str, Any]) -> None:
    """Compare the firmware's settings with `scenario`, which is what a node is told at boot.

    Raises `FirmwareError` with each key to set.
    """
    lines = []
    for key, its in firmware.items():
        table, name = key.split(".")
        ours = scenario[table][name]
        if _show(key, its) != _show(key, ours):
            change = f"set {key} = {_show(key, its)} (it is {_show(key, ours)})"
            lines.append(f"another {_NAMES[key]}: {change}")
    node = scenario["id"]
    if address.hex(":") != (ours := dict(scenario["eui64s"]).get(node, eui64(node).hex(":"))):
        lines.append(f'another address: set its eui64 = "{address.hex(":")}" (it is "{ours}")')
    if lines:
        raise FirmwareError("\n  ".join(["runs firmware that does not fit the scenario:", *lines]))


def _show(key: str, value: Any) -> str:
    if key == "tsch.hopping":
        return str(list(value))
    return f"{value:#06x}" if key == "network.pan_id" else f"{value:g}"
