"""The settings that an external node is told at boot.

A released client may fail on a key that it does not know. So each version of the settings has a
fixed set of keys, and a new key needs a new version, which a client asks for in its `hello`.
"""

from collections.abc import Mapping
from typing import Any

_GAME = "slotframe broadcast game alpha beta gamma zeta period"
# Version 1, of release 0.1.0, by table. One that is not here, such as a plug-in's, goes whole.
_KEYS = {
    "": "id root parent seed tsch rpl traffic scheduler scheduler_settings",
    "tsch": "slot_ms hopping eb_period_s max_retries guard_us queue burst keepalive_s desync_s"
    " learn_drift",
    "rpl": "dio_min_s dio_doublings dio_redundancy",
    "traffic": "settings start_s stop_s changes",
    "settings": "rate_ppm payload_bytes pattern burst_size reply",
    "scheduler.gt-tsch": f"{_GAME} data_in_6p_cells",
    "scheduler.gt-tsch-plus": f"{_GAME} reserve_ppm",
    "scheduler.orchestra": "mode unicast common eb",
    "scheduler.alice": "unicast common eb",
    "scheduler.msf": "slotframe",
    "scheduler.minimal": "slotframe",
    "scheduler.static": "slotframe broadcast_slots cells",
    "cells": "from_ to slot channel shared",
    # These tables came with version 2.
    "network": "pan_id prefix",
    "security": "k1 k2",
    "flows": "name traffic destinations packets application application_settings peers reboots_s",
}
# The keys that version 2 adds, each with the value that a node assumes without it.
_SECOND: dict[str, dict[str, object]] = {
    "": dict.fromkeys(("eui64s", "roots", "repairs_s", "flows"), ())
    | {"discard": 0, "objective_settings": {}, "security": None}
    | {"network": {"pan_id": 0xABCD, "prefix": "fd00::/64"}},
    "tsch": {"eb_content": "ids", "min_be": 1, "max_be": 5},
    "rpl": {"mode": "storing", "objective": "mrhof", "instance": 0}
    | {"max_rank_increase": None, "dao_targets": 1},
    "settings": {"port": 61616, "source_port": 61617},
    "scheduler.orchestra": {"channel_offsets": "contiki-ng-4.8"},
    "scheduler.minimal": {"thin_broadcasts": True},
}
_THIRD: dict[str, dict[str, object]] = {
    "": {"join": None, "tunnels": False},
    "network": {"lorh": False},
    "security": {"join": "preconfigured"},
    "tsch": {"ack_source": False, "scan_dwell_s": 1},
}
_ADDED = {2: _SECOND, 3: _THIRD}


def in_version(settings: Mapping[str, Any], version: int) -> tuple[dict[str, Any], list[str]]:
    """A node's settings in a version's keys, and the keys that it needs and the version lacks."""
    lacking = []

    def keep(value: Any, table: str, version: int) -> Any:
        if table == "scheduler_settings":
            table = f"scheduler.{settings['scheduler']}"
        if table not in _KEYS:
            return tuple(value) if isinstance(value, list) else value
        if not isinstance(value, Mapping):
            return tuple(keep(each, table, version) for each in value)
        kept = {}
        for key, item in value.items():
            since = next((n for n, added in _ADDED.items() if key in added.get(table, ())), None)
            if key in _KEYS[table].split() or (since and since <= version):
                kept[key] = keep(item, key, version)
            elif since and keep(item, key, since) != _ADDED[since][table][key]:
                lacking.append(key)
        return kept

    told = keep(settings, "", version)
    if version == 1 and not (settings["root"] and len(settings["roots"]) > 1):
        lacking.remove("roots")  # only a root among others needs them
    return told, lacking
