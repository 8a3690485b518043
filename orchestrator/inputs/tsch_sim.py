"""TSCH-Sim's `config.json`, as the content of a scenario. Absent keys have TSCH-Sim's defaults."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from channel_broker.protocol import CHANNELS, MAX_NODE_ID
from node_agent.apps.traffic import MAX_PAYLOAD
from node_agent.mac.settings import LARGEST_BE
from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import DEFAULT_HOPPING, PLAIN_MINIMAL, Imported, check_roots
from orchestrator.inputs.json_document import Fields
from orchestrator.inputs.tsch_sim_network import NodeType, read_network

_ROOT = 1
_ITS_KEYS = re.compile(
    r"(NODE_TYPES|CONNECTIONS|POSITIONS|TRACE_FILE|(SCHEDULING|ROUTING)_ALGORITHM)$"
    r"|(SIMULATION|POSITIONING|MAC|APP|ORCHESTRA|RPL|WEB)_"
)
_NO_EFFECT = ("LOG_", "WEB_", "SAVE_RESULTS", "RESULTS_DIR")  # they are about its output
_OF_ONE_TYPE = re.compile(r"(NAME|START_ID|COUNT|CONNECTIONS|POSITIONS)$|APP_|MOBILITY_")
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


def read_tsch_sim(path: Path, config: Fields, roots: Sequence[int]) -> Imported:
    """With no `roots`, node 1 is the root, as it is in TSCH-Sim."""
    made = Imported()
    types = _node_types(config)
    ids = sorted(id for kind in types for id in kind.ids)
    check_roots(config.source, roots, set(ids))
    if not roots and _ROOT not in ids:
        made.notes.append(f"guessed the root: node {ids[0]}, as there is no node 1")
    roots = roots or ids[:1]
    made.values["seed"] = config.whole("SIMULATION_SEED", 0)
    traffic, rates = _traffic(config, types, roots, made)
    read_network(path, config, types, roots, made)
    made.values |= {
        "tsch": _tsch(config, made),
        "rpl": _rpl(config, made),
        "scheduler": _scheduler(config, made),
        "traffic": traffic,
    }
    if rates:
        made.values["node"] = [{"id": id, "rate_ppm": rate} for id, rate in rates.items()]
    if (runs := config.whole("SIMULATION_NUM_RUNS", 1)) > 1:
        made.lose(f"SIMULATION_NUM_RUNS; gt-tsch sweep --seeds {runs} repeats a scenario")
    made.lose_keys(key for key in config.unread() if not key.startswith(_NO_EFFECT))
    for kind in types:
        own = (key for key in kind.own.unread() if kind.own.values[key] != config.values.get(key))
        made.lose_keys(own, f" of the node type {quoted(kind.name)}")
    return made


def _node_types(config: Fields) -> list[NodeType]:
    types: list[NodeType] = []
    taken: set[int] = set()
    for own in config.objects("NODE_TYPES"):
        if not (count := own.whole("COUNT", None, 0, limits.NODES)):
            continue
        start = own.whole("START_ID", types[-1].ids.stop if types else 1, 1, MAX_NODE_ID)
        ids = range(start, start + count)
        if twice := taken.intersection(ids):
            raise own.error("START_ID", f"gives node {min(twice)} a second time")
        if len(taken := taken.union(ids)) > limits.NODES:
            raise config.error("NODE_TYPES", f"has more than the limit of {limits.NODES} nodes")
        types.append(NodeType(own.text("NAME"), ids, own, config))
        if len(types) > limits.NODE_TYPES:
            raise config.error(
                "NODE_TYPES", f"has more than the limit of {limits.NODE_TYPES} types"
            )
    count = config.whole("POSITIONING_NUM_NODES", 7, 1, limits.NODES)
    if not types:
        own = Fields(config.source, {"APP_PACKETS": {}})
        return [NodeType("node", range(1, count + 1), own, config)]
    # A type may overrule any setting. One on which all types agree is the network's.
    for key, value in types[0].own.values.items():
        if not _OF_ONE_TYPE.match(key) and all(t.own.values.get(key) == value for t in types):
            config.values[key] = value
    return types


def _traffic(
    config: Fields, types: Sequence[NodeType], roots: Sequence[int], made: Imported
) -> tuple[dict[str, Any], dict[int, float]]:
    """Sets the run's times and flows. Returns `[traffic]`, and each node's rate if it differs."""
    rates: dict[int, float] = {}
    flows: Counter[tuple[float, float, int, bool]] = Counter()
    periods: Counter[tuple[float, float]] = Counter()  # of the packets that go to other nodes
    for kind in types:
        senders = [id for id in kind.ids if id not in roots]
        rate = 0.0
        if "APP_PACKETS" in kind.own:
            app = kind.own.object("APP_PACKETS")
            targets = _targets(app, types)
            period_s = kind.holder("APP_PACKET_PERIOD_SEC", app).number(
                "APP_PACKET_PERIOD_SEC", 60, 0
            )
            others = sorted(targets - {_ROOT, *roots})
            if period_s and any(id != to for id in kind.ids for to in others):
                warmup_s, cooldown_s, size, reply = _flow(kind, app)
                periods[warmup_s, cooldown_s] += 1
                tables = made.values.setdefault("flow", [])
                tables.append(
                    {"name": f"packets-{len(tables) + 1}", "from": list(kind.ids), "to": others}
                    | {"rate_ppm": made.rate_ppm(period_s), "reply": reply}
                    | {"payload_bytes": made.nearest("payload_bytes", size, 4, MAX_PAYLOAD)}
                )
            if senders and not targets.isdisjoint({_ROOT, *roots}):
                rate = made.rate_ppm(period_s)
            if rate:
                flows[_flow(kind, app)] += len(senders)
        rates |= dict.fromkeys(senders, rate)
    for key in ("APP_PACKET_PERIOD_SEC", "APP_PACKET_SIZE"):
        config.number(key, 0)  # overruled by every type, if nothing has read it
    usual = _flow(NodeType("", range(0), config, config), config)
    warmup_s, cooldown_s, size, reply = max(flows, key=flows.__getitem__, default=usual)
    if periods and not flows:
        warmup_s, cooldown_s = max(periods, key=periods.__getitem__)
    if len(flows) > 1 or set(periods) - {(warmup_s, cooldown_s)}:
        made.lose("differences between the node types' packet sizes, warm-ups and queries")
    _times(config, warmup_s, cooldown_s, made)
    if (flows or periods) and not config.flag("APP_PACKETS_GENERATE_ALWAYS", False):
        made.lose("holding packets back until a node has joined; here they count as lost")
    if not flows:
        made.notes.append("no node sends packets to the root; set traffic.rate_ppm for some")
        return {"rate_ppm": 0}, {}
    ((common, _),) = Counter(rate for rate in rates.values() if rate).most_common(1)
    traffic = {"rate_ppm": common, "payload_bytes": made.payload_bytes(size), "reply": reply}
    return traffic, {id: rate for id, rate in rates.items() if rate != common}


def _targets(app: Fields, types: Sequence[NodeType]) -> set[int]:
    if "TO_TYPE" not in app:
        return {app.whole("TO_ID", _ROOT)}
    name = app.text("TO_TYPE")
    if not (targets := {id for kind in types if kind.name == name for id in kind.ids}):
        raise app.error("TO_TYPE", f"names no node type: {quoted(name)}")
    return targets


def _flow(kind: NodeType, app: Fields) -> tuple[float, float, int, bool]:
    """The warm-up, the cool-down, the packets' size, and whether they are answered."""
    warmup, cooldown, size = "APP_WARMUP_PERIOD_SEC", "APP_COOLDOWN_PERIOD_SEC", "APP_PACKET_SIZE"
    return (
        kind.holder(warmup, app).number(warmup, 100, 0),
        kind.holder(cooldown, app).number(cooldown, 0, 0),
        kind.holder(size, app).whole(size, 100, 0),
        app.flag("IS_QUERY", False),
    )


def _times(config: Fields, warmup_s: float, cooldown_s: float, made: Imported) -> None:
    if not (total_s := config.number("SIMULATION_DURATION_SEC", 600, 0, limits.RUN_S)):
        made.lose("a run of no time, which only makes a layout; it lasts 600 s")
        total_s = 600
    if total_s - warmup_s - cooldown_s < 0.001:
        made.notes.append("the run ends before its first packet; lengthen duration_s")
        warmup_s, cooldown_s = max(total_s - 0.001, 0), 0
    duration_s = max(round(total_s - warmup_s - cooldown_s, 6), 0.001)
    made.values |= {"warmup_s": warmup_s, "duration_s": duration_s, "drain_s": cooldown_s}


def _tsch(config: Fields, made: Imported) -> dict[str, Any]:
    slot_ms = config.number("MAC_SLOT_DURATION_US", 10_000, 1) / 1000
    eb_period_s = min(config.number(f"MAC_{most}EB_PERIOD_SEC", 16, 0) for most in ("", "MAX_"))
    max_be = made.nearest("tsch.max_be", config.whole("MAC_MAX_BE", 5), 0, LARGEST_BE)
    made.lose("a queue per neighbour; MAC_QUEUE_SIZE is the node's whole tsch.queue")
    return {
        "slot_ms": made.nearest("tsch.slot_ms", slot_ms, 10, 1000),
        "hopping": _hopping(config, made),
        "eb_period_s": made.nearest("tsch.eb_period_s", eb_period_s or math.inf, 0.1, 3600),
        "max_retries": made.nearest("tsch.max_retries", config.whole("MAC_MAX_RETRIES", 7), 0, 15),
        "min_be": made.nearest("tsch.min_be", config.whole("MAC_MIN_BE", 1), 0, max_be),
        "max_be": max_be,
        "queue": made.nearest("tsch.queue", config.whole("MAC_QUEUE_SIZE", 16), 1, 1024),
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
        made.lose(f"the routing {quoted(routing)}; RPL stands in for it")
    objective = config.text("RPL_OBJECTIVE_FUNCTION", "MRHOF")
    if objective not in ("MRHOF", "OF0"):
        made.lose(f"the objective function {quoted(objective)}; MRHOF stands in for it")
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
            made.lose(f"the scheduler {quoted(name)}; minimal stands in for it")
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
        made.lose("Orchestra's link-based rule; alice, whose cells are also per link, stands in")
        return {"name": "alice", "alice": lengths}
    if rules != _USUAL_RULES:
        made.lose("ORCHESTRA_RULES; the rules are those for EBs, storing mode and the common cell")
    # The rule for non-storing mode is always receiver-based.
    sender &= "unicast_per_neighbor_rpl_ns" not in rules
    mode = "sender" if sender else "receiver"
    return {"name": "orchestra", "orchestra": {"mode": mode, **lengths}}
