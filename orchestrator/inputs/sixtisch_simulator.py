"""The 6TiSCH Simulator's `config.json`, as the content of a scenario.

A key that the file lacks has the value in the simulator's own `bin/config.json`.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import (
    DEFAULT_HOPPING,
    PLAIN_MINIMAL,
    Imported,
    check_roots,
    find_trace,
)
from orchestrator.inputs.json_document import Fields
from orchestrator.inputs.testbeds import eui64_key, parse_eui64

# The simulator's constants, which no configuration changes.
_RPL = {"dio_min_s": 2**14 / 1000, "dio_doublings": 9, "dio_redundancy": 3}
_BACKOFF = {"min_be": 1, "max_be": 7}
_WARMUP_S = 600.0
# Keys about its output, or about a model that is not the chosen one.
_NO_EFFECT = ("radio_stats_", "charge_log_", "conn_random_", "conn_trace", "app_")


def is_sixtisch_simulator(config: Fields) -> bool:
    return isinstance(config.values.get("settings"), dict)


def read_sixtisch_simulator(path: Path, config: Fields, roots: Sequence[int]) -> Imported:
    """`roots` are mote ids as the simulator has them, from 0."""
    made = Imported()
    settings = _first_combination(config, made)
    count = settings.whole("exec_numMotes", None, 1, limits.NODES)
    check_roots(config.source, roots, range(count))
    made.notes.append("every id is the mote's plus one, because ids start at 1 here")
    slot_s = settings.number("tsch_slotDuration", 0.01, 1e-6)
    slotframe = settings.whole("tsch_slotframeLength", 101, 1, 0xFFFF)
    _seed(settings, made)
    _times(settings, slot_s * slotframe, made)
    neighbours = _network(path, settings, count, made)
    made.values["topology"]["roots"] = [id + 1 for id in roots or [0]]
    _addresses(settings, count, made)
    made.values["tsch"] = _tsch(settings, slot_s, slotframe, neighbours, made)
    drift = settings.number("tsch_clock_max_drift_ppm", 30, 0)
    made.values["clock"] = {"drift_ppm": made.nearest("clock.drift_ppm", drift, 0, 1000)}
    if (objective := settings.text("rpl_of", "OF0")) != "OF0":
        made.lose(f"the objective function {quoted(objective)}; OF0 stands in for it")
    made.values["rpl"] = {"mode": "non-storing", "objective": "of0", **_RPL}
    made.values["scheduler"] = _scheduler(settings, slotframe, made)
    made.values["traffic"] = _traffic(settings, made)
    if settings.flag("secjoin_enabled", True):
        made.lose("the secure join")
    if not settings.flag("conn_simulate_ack_drop", False):
        made.lose("ACKs that are never lost; here they cross the link as frames do")
    made.lose_keys(
        key for key in settings.unread() if not key.startswith(_NO_EFFECT) and settings.values[key]
    )
    if (runs := config.object("execution").whole("numRuns", 1)) > 1:
        made.lose(f"numRuns; gt-tsch sweep --seeds {runs} repeats a scenario")
    return made


def _first_combination(config: Fields, made: Imported) -> Fields:
    """The simulator runs every combination of some lists of values. A scenario is one of them."""
    settings = config.object("settings")
    chosen = dict(settings.object("regular").values)
    combination = settings.object("combination")
    for key, values in combination.values.items():
        if not isinstance(values, list) or not values:
            raise combination.error(key, "must be a list of at least one value")
        chosen[key] = values[0]
        if others := printable(", ".join(map(json.dumps, values[1:]))):
            made.lose(f"the other values of {printable(key)}, {others}; see gt-tsch sweep --vary")
    return Fields(config.source, chosen)


def _seed(settings: Fields, made: Imported) -> None:
    seed = str(settings.get("exec_randomSeed", "random")).strip().lower()
    if seed.isalpha():  # "random", "context", or another rule of a fork
        made.lose("a new seed for each run; the seed is 1")
    elif re.fullmatch(r"[0-9]{16,40}", seed):  # its logs hold seeds too long for a float
        made.values["seed"] = int(seed) % 2**63
    else:
        made.values["seed"] = settings.whole("exec_randomSeed")


def _times(settings: Fields, slotframe_s: float, made: Imported) -> None:
    minutes = settings.number("exec_minutesPerRun", 0, 0)
    slotframes = settings.number("exec_numSlotframesPerRun", 0, 0)
    if minutes and slotframes:
        raise settings.error("exec_minutesPerRun", "and exec_numSlotframesPerRun are both given")
    total_s = round(minutes * 60 or (slotframes or 1000) * slotframe_s, 3)
    total_s = made.nearest("the run's seconds", total_s, 1, limits.RUN_S)
    warmup_s = min(_WARMUP_S, total_s // 2)
    made.values |= {"warmup_s": warmup_s, "duration_s": round(total_s - warmup_s, 3), "drain_s": 0}
    made.notes.append(
        f"guessed the warm-up: {warmup_s:g} s of the run's {total_s:g}; "
        "in the simulator each mote begins to send when it has joined"
    )


def _network(path: Path, settings: Fields, count: int, made: Imported) -> int:
    """Sets `[topology]` and `[radio]`, and returns about how many neighbours a mote has."""
    kind = settings.text("conn_class", "Linear")
    wanted = settings.whole("conn_random_init_min_neighbors", 3, 0)
    neighbours = min(wanted, count - 1)
    topology: dict[str, Any] = {"kind": "line", "count": count}
    if kind == "K7":
        topology = {}
        radio = find_trace(settings.source, path, settings.text("conn_trace"))
    elif kind == "Linear":
        topology["spacing_m"] = 40  # only the next mote hears, or is disturbed
        radio = {"model": "disk", "range_m": 50, "interference_m": 50}
        neighbours = min(2, count - 1)
    elif kind == "FullyMeshed":
        topology = {"kind": "random", "count": count, "width_m": 30, "height_m": 30}
        radio = {"model": "disk", "range_m": 50}
        neighbours = count - 1
    else:
        if kind != "Random":
            made.lose(f"the connectivity {quoted(kind)}; Random stands in for it")
        side_m = 1000 * settings.number("conn_random_square_side", 2, 0)
        side_m = made.nearest("topology.width_m", side_m, 0.01, 100_000)
        topology = {"kind": "random", "count": count, "width_m": side_m, "height_m": side_m}
        radio = {"model": "pister-hack"}
        made.lose(
            f"placing each mote within reach of {wanted} others; here one is enough, so the "
            "network may be sparser, and the root is at the centre"
        )
    made.values |= {"topology": topology, "radio": radio}
    return neighbours


def _addresses(settings: Fields, count: int, made: Imported) -> None:
    listed = settings.items("motes_eui64")
    for id in range(1, count + 1):
        if (place := f"[{id - 1}]") in listed:
            if (address := parse_eui64(listed.text(place))) is None:
                raise listed.error(place, "must be eight bytes in hex")
            made.values.setdefault("node", []).append({"id": id, **eui64_key(address)})


def _tsch(
    settings: Fields, slot_s: float, slotframe: int, neighbours: int, made: Imported
) -> dict[str, Any]:
    def bounded(key: str, theirs: str, default: int, low: int, high: int) -> int:
        if (value := settings.whole(theirs, default, -1)) == -1:
            made.lose(f"{theirs} without a limit; tsch.{key} is {high}")
            return high
        return made.nearest(f"tsch.{key}", value, low, high)

    # A mote sends an EB in a minimal cell with this chance, shared with its neighbours.
    chance = settings.number("tsch_probBcast_ebProb", 0.33, 1e-6, 1) / (1 + neighbours)
    eb_period_s = min(max(round(slot_s * slotframe / chance, 1), 0.1), 3600)
    made.notes.append(
        f"guessed tsch.eb_period_s from tsch_probBcast_ebProb, for {neighbours} neighbours"
    )
    tsch = {
        "slot_ms": made.nearest("tsch.slot_ms", round(slot_s * 1000, 3), 10, 1000),
        "hopping": list(DEFAULT_HOPPING[: settings.whole("phy_numChans", 16, 1, 16)]),
        "eb_period_s": eb_period_s,
        "max_retries": bounded("max_retries", "tsch_max_tx_retries", 5, 0, 15),
        "queue": bounded("queue", "tsch_tx_queue_size", 10, 1, 1024),
    }
    return tsch | _BACKOFF | made.keepalive(settings.number("tsch_keep_alive_interval", 10, 0), 120)


def _scheduler(settings: Fields, slotframe: int, made: Imported) -> dict[str, Any]:
    if (name := settings.text("sf_class", "SFNone")) == "SFNone":
        return {"name": "minimal", "minimal": {"slotframe": slotframe, **PLAIN_MINIMAL}}
    if name != "MSF":
        made.lose(f"the scheduling function {quoted(name)}; msf stands in for it")
    length = made.nearest("scheduler.msf.slotframe", slotframe, 3, 0xFFFF)
    return {"name": "msf", "msf": {"slotframe": length}}


def _traffic(settings: Fields, made: Imported) -> dict[str, Any]:
    if (app := settings.text("app", "AppPeriodic")) != "AppPeriodic":
        made.lose(f"the application {quoted(app)}; packets are periodic, by app_pkPeriod")
    if settings.number("app_pkPeriodVar", 0):
        made.lose("app_pkPeriodVar; a packet is made at a random instant of each period")
    return {
        "rate_ppm": made.rate_ppm(settings.number("app_pkPeriod", 60, 0)),
        "payload_bytes": made.payload_bytes(settings.whole("app_pkLength", 90, 0)),
    }
