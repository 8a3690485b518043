"""The 6TiSCH Simulator's `config.json`, as the content of a scenario.

A key that the file lacks has the value in the simulator's own `bin/config.json`.
"""

import functools
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from node_agent.mac.beacons import MIN_JITTER
from node_agent.mac.security import CONTIKI_KEYS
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
_BACKOFF = {"min_be": 0, "max_be": 7}  # its first exponent is 1; ours is raised before it is used
_DESYNC_SLOTS = 1750
_CAPTURE_DB = 11  # its PRR is a half at -93.6 dBm, which is about this far above its noise
_WARMUP_S = 600.0
# Keys about its output, and those of models that may not be the chosen ones.
_NO_EFFECT = {
    *("radio_stats_log_period_s", "charge_log_period_s", "app_burstTimestamp", "conn_trace"),
    *("app_burstNumPackets", "app_pkPeriod", "app_pkPeriodVar", "conn_random_square_side"),
    *("conn_random_init_min_pdr", "conn_random_init_min_neighbors"),
}
_OUTER_KEYS = {"version", "execution", "settings", "logging", "log_directory_name", "post", "gui"}
_FRAGMENT_KEYS = (
    *("sixlowpan_reassembly_buffers_num", "fragmentation_ff_vrb_table_size"),
    "fragmentation_ff_discard_vrb_entry_policy",
)
# Keys that have no equal here, and what differs.
_EFFECTS = {
    "rpl_daoPeriod": "a DAO is sent when a route changes or ages, so there is usually less load",
    "rpl_extensions": "a node that has no parent always asks for DIOs, which only speeds joining",
    "tsch_clock_frequency": "clocks count µs here, which changes no delivery or delay",
    **dict.fromkeys(_FRAGMENT_KEYS, "a node joins 8 packets at once, so fewer long ones are lost"),
}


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
    _network(path, settings, count, made)
    made.values["topology"]["roots"] = [id + 1 for id in roots or [0]]
    _addresses(settings, count, made)
    if settings.flag("secjoin_enabled", True):
        made.values["security"] = {**CONTIKI_KEYS, "join": "cojp"}
        made.note(
            "the secure join needs link-layer security here, so frames are 6 bytes longer and "
            "ACKs 14; the keys are Contiki-NG's defaults"
        )
    made.values["traffic"] = _traffic(settings, made)
    made.values["tsch"] = _tsch(settings, slot_s, slotframe, made)
    chance = settings.number("tsch_probBcast_ebProb", 0.33, 1e-6, 1)
    made.with_neighbors = functools.partial(_set_eb_period, slot_s * slotframe / chance, made)
    drift = settings.number("tsch_clock_max_drift_ppm", 30, 0)
    made.values["clock"] = {"drift_ppm": made.nearest("clock.drift_ppm", drift, 0, 1000)}
    if (objective := settings.text("rpl_of", "OF0")) != "OF0":
        made.stand_in(f"the objective function {quoted(objective)}", "OF0")
    made.values["rpl"] = {"mode": "non-storing", "objective": "of0", **_RPL}
    made.values["scheduler"] = _scheduler(settings, slotframe, made)
    made.lose(
        "waiting for several EBs and joining by the best; a node takes the first parent that it "
        "hears, so far nodes send sooner, routes may be longer, and delay is higher"
    )
    lossy = made.values["radio"]["model"] != "disk"
    if not settings.flag("conn_simulate_ack_drop", False) and lossy:
        made.lose(
            "ACKs that are never lost; here they cross the link as frames do, so a weak link "
            "takes more attempts, and delay and loss are higher"
        )
    _name_the_rest(config, settings, made)
    if (runs := config.object("execution").whole("numRuns", 1)) > 1:
        made.lose(f"numRuns; gt-tsch sweep --seeds {runs} repeats a scenario")
    return made


def _name_the_rest(config: Fields, settings: Fields, made: Imported) -> None:
    rest = set(settings.unread()) - _NO_EFFECT
    for effect in dict.fromkeys(_EFFECTS.values()):
        made.lose_keys((key for key in rest if _EFFECTS.get(key) == effect), effect=effect)
    made.lose_keys(
        (rest - _EFFECTS.keys())
        | (config.values.keys() - _OUTER_KEYS)
        | (config.object("settings").values.keys() - {"regular", "combination"})
        | (config.object("execution").values.keys() - {"numCPUs", "numRuns"})
    )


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
    made.note(
        f"guessed the warm-up: {warmup_s:g} s of the run's {total_s:g}; all nodes start sending at "
        "its end and not as they join, so at a high rate delay and loss are higher at first"
    )
    made.note_early_packets()


def _network(path: Path, settings: Fields, count: int, made: Imported) -> None:
    """Sets `[topology]` and `[radio]`."""
    kind = settings.text("conn_class", "Linear")
    topology: dict[str, Any] = {"kind": "line", "count": count}
    if kind == "K7":
        topology = {}
        radio = find_trace(settings.source, path, settings.text("conn_trace"))
        radio["capture_db"] = _CAPTURE_DB
    elif kind == "Linear":
        topology["spacing_m"] = 40  # only the next mote hears, or is disturbed
        radio = {"model": "disk", "range_m": 50, "interference_m": 50}
    elif kind == "FullyMeshed":
        topology = {"kind": "random", "count": count, "width_m": 30, "height_m": 30}
        radio = {"model": "disk", "range_m": 50}
    else:
        if kind != "Random":
            made.stand_in(f"the connectivity {quoted(kind)}", "Random")
        side_m = 1000 * settings.number("conn_random_square_side", 2, 0)
        side_m = made.nearest("topology.width_m", side_m, 0.01, 100_000)
        topology = {"kind": "random", "count": count, "width_m": side_m, "height_m": side_m}
        least = settings.number("conn_random_init_min_pdr", 0.5, 0, 1)
        wanted = settings.whole("conn_random_init_min_neighbors", 3, 0, limits.NODES)
        topology |= {"min_neighbors": wanted, "min_prr": least}
        radio = {"model": "pister-hack", "draw": "place", "capture_db": _CAPTURE_DB}
        made.notes.append("the motes are placed by the simulator's rule, but with other draws")
    made.values |= {"topology": topology, "radio": radio}


def _addresses(settings: Fields, count: int, made: Imported) -> None:
    listed = settings.items("motes_eui64")
    for id in range(1, count + 1):
        if (place := f"[{id - 1}]") in listed:
            if (address := parse_eui64(listed.text(place))) is None:
                raise listed.error(place, "must be eight bytes in hex")
            made.values.setdefault("node", []).append({"id": id, **eui64_key(address)})


def _tsch(settings: Fields, slot_s: float, slotframe: int, made: Imported) -> dict[str, Any]:
    def bounded(key: str, theirs: str, default: int, low: int, high: int) -> int:
        if (value := settings.whole(theirs, default, -1)) == -1:
            made.lose(f"{theirs} without a limit; tsch.{key} is {high}, so loss may be higher")
            return high
        return made.nearest(f"tsch.{key}", value, low, high)

    tsch = {
        "slot_ms": made.nearest("tsch.slot_ms", round(slot_s * 1000, 3), 10, 1000),
        "hopping": list(DEFAULT_HOPPING[: settings.whole("phy_numChans", 16, 1, 16)]),
        "max_retries": bounded("max_retries", "tsch_max_tx_retries", 5, 0, 15),
    }
    queue = bounded("queue", "tsch_tx_queue_size", 10, 1, 1024)
    tsch["queue"] = made.queue(queue, made.values["traffic"]["payload_bytes"])
    # With no keep-alives, a mote never leaves.
    keepalive_s = settings.number("tsch_keep_alive_interval", 10, 0)
    desync_s = round(_DESYNC_SLOTS * slot_s, 3) if keepalive_s else 0
    return tsch | _BACKOFF | made.keepalive(keepalive_s, desync_s)


def _set_eb_period(gap_s: float, made: Imported, neighbors: float) -> None:
    """A mote and its neighbours together send an EB every `gap_s`, on average."""
    mean_s = gap_s * (1 + neighbors)
    longest_s = mean_s * 2 / (1 + MIN_JITTER)
    made.values["tsch"]["eb_period_s"] = min(max(round(longest_s, 1), 0.1), 3600)
    made.note(f"set tsch.eb_period_s by tsch_probBcast_ebProb, for {neighbors:.1f} neighbours")


def _scheduler(settings: Fields, slotframe: int, made: Imported) -> dict[str, Any]:
    if (name := settings.text("sf_class", "SFNone")) == "SFNone":
        made.lose(
            "EBs that wait for an empty queue; here they go first, and RPL's probes and DAO-ACKs "
            "share the one cell too, so delay is higher and more nodes lose synchronisation"
        )
        return {"name": "minimal", "minimal": {"slotframe": slotframe, **PLAIN_MINIMAL}}
    if name != "MSF":
        made.stand_in(f"the scheduling function {quoted(name)}", "msf")
    length = made.nearest("scheduler.msf.slotframe", slotframe, 3, 0xFFFF)
    return {"name": "msf", "msf": {"slotframe": length}}


def _traffic(settings: Fields, made: Imported) -> dict[str, Any]:
    size = settings.whole("app_pkLength", 90, 0)
    frame_bytes = settings.whole("tsch_max_payload_len", 90, 1)
    traffic: dict[str, Any] = {"payload_bytes": made.payload_bytes(size, frame_bytes)}
    forwards = settings.text("fragmentation", "FragmentForwarding") != "PerHopReassembly"
    if size <= frame_bytes:
        for key in _FRAGMENT_KEYS:
            settings.get(key, 0)  # they do nothing there either
    elif forwards:
        made.lose("fragment forwarding; each hop waits for the whole packet, so delay is higher")
    if (app := settings.text("app", "AppPeriodic")) == "AppBurst":
        packets = settings.whole("app_burstNumPackets", 0, 0)
        packets = made.nearest("traffic.burst_size", packets, 0, 1000)
        made.lose(
            "app_burstTimestamp; each node has its one burst at a random time of the run, so "
            "bursts overlap less, and delay and loss are lower"
        )
        rate_ppm = made.rate_ppm(made.values["duration_s"] / packets if packets else 0)
        return traffic | {"rate_ppm": rate_ppm, "pattern": "burst", "burst_size": packets or 1}
    if app != "AppPeriodic":
        made.stand_in(f"the application {quoted(app)}", "AppPeriodic")
    made.lose(
        "the even gaps of app_pkPeriodVar; a packet is made at a random instant of each period, "
        "so at a high rate more of them queue, and delay is higher"
    )
    return traffic | {"rate_ppm": made.rate_ppm(settings.number("app_pkPeriod", 60, 0))}
