"""TSCH-Sim's `config.json`, as the content of a scenario. Absent keys have TSCH-Sim's defaults."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from channel_broker.protocol import CHANNELS, MAX_NODE_ID
from node_agent.mac.settings import LARGEST_BE
from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import DEFAULT_HOPPING, PLAIN_MINIMAL, Imported, check_roots
from orchestrator.inputs.json_document import Fields
from orchestrator.inputs.tsch_sim_network import IGNORED, NodeType, read_network
from orchestrator.inputs.tsch_sim_traffic import ROOT, read_traffic

_ITS_KEYS = re.compile(
    r"(NODE_TYPES|CONNECTIONS|POSITIONS|TRACE_FILE|(SCHEDULING|ROUTING)_ALGORITHM)$"
    r"|(SIMULATION|POSITIONING|MAC|APP|ORCHESTRA|RPL|WEB)_"
)
_NO_EFFECT = ("LOG_", "WEB_", "SAVE_RESULTS", "RESULTS_DIR")  # they are about its output
_OF_ONE_TYPE = re.compile(r"(NAME|START_ID|COUNT|CONNECTIONS|POSITIONS)$|APP_|MOBILITY_")
# TSCH-Sim never looks for these in a node type.
_OF_THE_NETWORK = re.compile(
    r"(SCHEDULING_ALGORITHM|MAC_SLOT_DURATION_US|LOGLOSS_PATH_LOSS_EXPONENT|TRACE_FILE"
    r"|MOBILITY_UPDATE_PERIOD_SEC|APP_PACKETS_GENERATE_ALWAYS|EMULATE_CONTIKI)$"
    r"|SIMULATION_|POSITIONING_|ORCHESTRA_(?!RULES$|UNICAST_SENDER_BASED$)"
)
_OF_EACH_MAC = (
    *("MAC_MAX_RETRIES", "MAC_QUEUE_SIZE", "MAC_MIN_BE", "MAC_MAX_BE", "MAC_EB_PERIOD_SEC"),
    *("MAC_MAX_EB_PERIOD_SEC", "MAC_KEEPALIVE_TIMEOUT_SEC", "MAC_DESYNC_THRESHOLD_SEC"),
)
_LARGER_TABLES = "tables are larger here, so fewer packets lack a route"
# Keys that have no equal here: the value at which that is no loss, and else what differs.
_EFFECTS: dict[str, tuple[Any, str]] = {
    "MAC_START_JOINED": (False, "nodes scan first, so they join later and lose early packets"),
    "MAC_JOIN_HOPPING_SEQUENCE": (None, "nodes scan all of tsch.hopping, and may join later"),
    "MAC_MAX_SUBSLOTS": (1, "a slot has one frame here, so more of them collide"),
    "ROUTING_IS_LEAF": (False, "all nodes forward and send EBs, so routes may be shorter"),
    "ROUTING_MAX_ROUTES": (0, _LARGER_TABLES),
    "NET_MAX_NEIGHBORS": (0, _LARGER_TABLES),
    "EMULATE_CONTIKI": (False, _LARGER_TABLES),
    "IP_FRAGMENTATION_ENABLED": (True, "long packets are not dropped, so more arrive"),
    "IP_REASSEMBLY_TIMEOUT_SEC": (60, "fragments wait 60 s, and a longer wait loses fewer"),
    "SIMULATION_WITH_PACKET_COLLISIONS": (True, "frames collide, so delay and loss are higher"),
    "SIMULATION_SCRIPT_FILE": ("", "nothing that the script does happens; see [[event]]"),
    "RPL_WITH_DAO_ACK": (False, "no DAO-ACK is sent, so there are a few frames fewer"),
    "RPL_WITH_PROBING": (True, "nodes probe their links, so they send more frames"),
}
_HOPPING = {
    "TSCH_HOPPING_SEQUENCE_16_16": DEFAULT_HOPPING,
    "TSCH_HOPPING_SEQUENCE_4_16": (20, 26, 25, 26, 15, 15, 25, 20, 26, 15, 26, 25, 20, 15, 20, 25),
    "TSCH_HOPPING_SEQUENCE_4_4": (15, 25, 26, 20),
    "TSCH_HOPPING_SEQUENCE_2_2": (20, 25),
    "TSCH_HOPPING_SEQUENCE_1_1": (20,),
}
_RULE = "orchestra_rule_"
_USUAL_RULES = {"eb_per_time_source", "unicast_per_neighbor_rpl_storing", "default_common"}
_LINK_BASED = "unicast_per_neighbor_link_based"


def is_tsch_sim(config: Fields) -> bool:
    return any(map(_ITS_KEYS.match, config.values))


def read_tsch_sim(path: Path, written: Fields, roots: Sequence[int]) -> Imported:
    """With no `roots`, node 1 is the root, as it is in TSCH-Sim."""
    made = Imported()
    config, types = _node_types(written, made)
    ids = sorted(id for kind in types for id in kind.ids)
    check_roots(config.source, roots, set(ids))
    if not roots and ROOT not in ids:
        made.notes.append(f"guessed the root: node {ids[0]}, as there is no node 1")
    roots = roots or ids[:1]
    made.values["seed"] = config.whole("SIMULATION_SEED", 0)
    own: dict[int, dict[str, Any]] = {}
    for id, rate in read_traffic(config, types, roots, made).items():
        own[id] = {"rate_ppm": rate}
    read_network(path, written, types, roots, made)
    tsch = _tsch(config, made)
    made.values |= {"tsch": tsch, "rpl": _rpl(config, made), "scheduler": _scheduler(config, made)}
    for kind in types:
        keys = {key: kind.own.get(key) for key in _OF_EACH_MAC if key in kind.own}
        its = _tsch(config.overruled(keys), made)
        if differs := {key: value for key, value in its.items() if value != tsch[key]}:
            own |= {id: own.get(id, {}) | {"tsch": differs} for id in kind.ids}
    if own:
        made.values["node"] = [{"id": id, **keys} for id, keys in sorted(own.items())]
    if (runs := config.whole("SIMULATION_NUM_RUNS", 1)) > 1:
        made.lose(f"SIMULATION_NUM_RUNS; gt-tsch sweep --seeds {runs} repeats a scenario")
    _name_the_rest(config, config.unread(), "", made)
    for kind in types:
        where = f" of the node type {quoted(kind.name)}"
        rest = [key for key in kind.own.unread() if kind.own.values[key] != config.values.get(key)]
        made.lose_keys(filter(_OF_THE_NETWORK.match, rest), where, IGNORED)
        _name_the_rest(kind.own, itertools.filterfalse(_OF_THE_NETWORK.match, rest), where, made)
    return made


def _name_the_rest(fields: Fields, keys: Iterable[str], where: str, made: Imported) -> None:
    others = []
    for key in keys:
        if key in _EFFECTS:
            harmless, effect = _EFFECTS[key]
            if fields.values[key] != harmless:
                made.lose_keys([key], where, effect)
        elif not key.startswith(_NO_EFFECT):
            others.append(key)
    made.lose_keys(others, where)


def _node_types(written: Fields, made: Imported) -> tuple[Fields, list[NodeType]]:
    """The network's settings, which include those on which all types agree, and the types."""
    found: list[tuple[range, Fields]] = []
    taken: set[int] = set()
    for own in written.objects("NODE_TYPES"):
        if not (count := own.whole("COUNT", 0, 0, limits.NODES)) or not own.text("NAME", ""):
            made.note("a node type with no NAME or COUNT is left out, as in TSCH-Sim")
            continue
        start = own.whole("START_ID", found[-1][0].stop if found else 1, 1, MAX_NODE_ID)
        ids = range(start, start + count)
        if twice := taken.intersection(ids):
            raise own.error("START_ID", f"gives node {min(twice)} a second time")
        if len(taken := taken.union(ids)) > limits.NODES:
            raise written.error("NODE_TYPES", f"has more than the limit of {limits.NODES} nodes")
        found.append((ids, own))
        if len(found) > limits.NODE_TYPES:
            raise written.error(
                "NODE_TYPES", f"has more than the limit of {limits.NODE_TYPES} types"
            )
    count = written.whole("POSITIONING_NUM_NODES", 7, 1, limits.NODES)
    if not found:
        own = Fields(written.source, {"APP_PACKETS": {}})
        return written, [NodeType("node", range(1, count + 1), own, written)]
    config = written.overruled(
        {
            key: value
            for key, value in found[0][1].values.items()
            if not (_OF_ONE_TYPE.match(key) or _OF_THE_NETWORK.match(key))
            and all(own.values.get(key) == value for _, own in found)
        }
    )
    return config, [NodeType(own.text("NAME"), ids, own, config) for ids, own in found]


def _tsch(config: Fields, made: Imported) -> dict[str, Any]:
    slot_ms = config.number("MAC_SLOT_DURATION_US", 10_000, 1) / 1000
    eb_period_s = min(config.number(f"MAC_{most}EB_PERIOD_SEC", 16, 0) for most in ("", "MAX_"))
    max_be = made.nearest("tsch.max_be", config.whole("MAC_MAX_BE", 5), 0, LARGEST_BE)
    made.lose(
        "a queue per neighbour; MAC_QUEUE_SIZE is the node's whole tsch.queue, so a node that "
        "sends to several loses packets sooner"
    )
    payload_bytes = made.values["traffic"].get("payload_bytes", 4)
    return {
        "slot_ms": made.nearest("tsch.slot_ms", slot_ms, 10, 1000),
        "hopping": _hopping(config, made),
        "eb_period_s": made.nearest("tsch.eb_period_s", eb_period_s or math.inf, 0.1, 3600),
        "max_retries": made.nearest("tsch.max_retries", config.whole("MAC_MAX_RETRIES", 7), 0, 15),
        "min_be": made.nearest("tsch.min_be", config.whole("MAC_MIN_BE", 1), 0, max_be),
        "max_be": max_be,
        "queue": made.queue(config.whole("MAC_QUEUE_SIZE", 16), payload_bytes),
    } | made.keepalive(
        config.number("MAC_KEEPALIVE_TIMEOUT_SEC", 60, 0),
        config.number("MAC_DESYNC_THRESHOLD_SEC", 120, 0),
    )


def _hopping(config: Fields, made: Imported) -> list[int]:
    key, default = "MAC_HOPPING_SEQUENCE", "TSCH_HOPPING_SEQUENCE_4_4"
    if isinstance(config.get(key, default), list):
        items = config.items(key)
        channels = [items.whole(place) for place in items.values]
    else:
        channels = list(_HOPPING.get(config.text(key, default), ()))
    if 1 <= len(channels) <= 64 and all(channel in CHANNELS for channel in channels):
        return channels
    made.lose(f"{key}, which is not up to 64 of the channels 11 to 26; all 16 stand in for it")
    return list(DEFAULT_HOPPING)


def _rpl(config: Fields, made: Imported) -> dict[str, Any]:
    if (routing := config.text("ROUTING_ALGORITHM", "RPL")) != "RPL":
        made.stand_in(f"the routing {quoted(routing)}", "RPL", "its messages add load and delay")
    else:
        made.lose(
            "TSCH-Sim's own way to choose parents; where links lose half their frames, nodes "
            "change parents less often here, so delivery is higher and delay is lower"
        )
    objective = config.text("RPL_OBJECTIVE_FUNCTION", "MRHOF")
    if objective not in ("MRHOF", "OF0"):
        made.stand_in(f"the objective function {quoted(objective)}", "MRHOF")
    dio_min_s = 2 ** config.whole("RPL_DIO_INTERVAL_MIN", 12, 0, 255) / 1000
    doublings = config.whole("RPL_DIO_INTERVAL_DOUBLINGS", 8, 0, 255)
    return {
        "objective": "of0" if objective == "OF0" else "mrhof",
        "dio_min_s": made.nearest("rpl.dio_min_s", dio_min_s, 0.008, 3600),
        "dio_doublings": made.nearest("rpl.dio_doublings", doublings, 0, 20),
        "dio_redundancy": config.whole("RPL_DIO_REDUNDANCY", 0, 0, 255),
    }


def _scheduler(config: Fields, made: Imported) -> dict[str, Any]:
    def length(key: str, default: int) -> int:
        return made.nearest(key, config.whole(key, default), 1, 0xFFFF)

    if (name := config.text("SCHEDULING_ALGORITHM", "Orchestra")) != "Orchestra":
        if name != "6tischMin":
            made.stand_in(f"the scheduler {quoted(name)}", "minimal", "more frames collide")
        slotframe = length("TSCH_SCHEDULE_CONF_DEFAULT_LENGTH", 7)
        return {"name": "minimal", "minimal": {"slotframe": slotframe, **PLAIN_MINIMAL}}
    listed = config.items("ORCHESTRA_RULES")
    rules = {listed.text(place).removeprefix(_RULE) for place in listed.values} or _USUAL_RULES
    lengths = {
        "unicast": length("ORCHESTRA_UNICAST_PERIOD", 17),
        "common": length("ORCHESTRA_COMMON_SHARED_PERIOD", 31),
        "eb": length("ORCHESTRA_EBSF_PERIOD", 397),
    }
    sender = config.flag("ORCHESTRA_UNICAST_SENDER_BASED", False)
    if _LINK_BASED in rules:
        made.lose(
            "Orchestra's link-based rule; alice stands in, whose cells move in every "
            "slotframe, so a path gains nothing from their order and delay is often higher"
        )
        return {"name": "alice", "alice": lengths}
    if rules != _USUAL_RULES:
        made.lose(
            "ORCHESTRA_RULES; the rules are those for EBs, storing mode and the common cell, so "
            "a root with a rule of its own has fewer cells here, and delay is higher"
        )
    # The rule for non-storing mode is always receiver-based.
    sender &= "unicast_per_neighbor_rpl_ns" not in rules
    mode = "sender" if sender else "receiver"
    return {"name": "orchestra", "orchestra": {"mode": mode, **lengths}}
