"""The packets of a TSCH-Sim configuration, and the times between which they are made."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import Imported
from orchestrator.inputs.json_document import Fields
from orchestrator.inputs.tsch_sim_network import IGNORED, NodeType

ROOT = 1
_BROADCAST = -1
_SIZE, _PERIOD = "APP_PACKET_SIZE", "APP_PACKET_PERIOD_SEC"


class _Source(NamedTuple):
    """The packets of one node type."""

    senders: range
    targets: set[int]
    rate_ppm: float
    packet: tuple[int, bool]  # its payload here, and whether it is answered
    times: tuple[float, float]  # the warm-up and the cool-down


def read_traffic(
    config: Fields, types: Sequence[NodeType], roots: Sequence[int], made: Imported
) -> dict[int, float]:
    """Sets the run's times, `[traffic]` and the flows. Returns each node's rate if it differs."""
    sources = list(_sources(types, made))
    for key in (_PERIOD, _SIZE, "MAC_MAX_PACKET_SIZE"):
        config.number(key, 0)  # overruled by every type, if nothing has read it
    sinks = {ROOT, *roots}
    times: Counter[tuple[float, float]] = Counter()
    upward: Counter[tuple[int, bool]] = Counter()
    for source in sources:
        times[source.times] += len(source.senders)
        if source.targets & sinks:
            upward[source.packet] += len(set(source.senders).difference(roots))
    usual = _times_of(NodeType("", range(0), config, config), config)
    _set_times(config, *max(times, key=times.__getitem__, default=usual), made)
    if len(times) > 1:
        made.lose(
            "the node types' different warm-ups and cool-downs; all send when most nodes do, so "
            "the others make more or fewer packets"
        )
    if not config.flag("APP_PACKETS_GENERATE_ALWAYS", False) and sources:
        made.note_early_packets()
    if sources:
        made.lose(
            "TSCH-Sim's late timers (as of 2023), by which it often makes a third fewer packets "
            "than their period says; here all are made, so load and delay are higher"
        )

    packet = max(+upward, key=upward.__getitem__, default=None)
    rates = {id: 0.0 for kind in types for id in kind.ids if id not in roots}
    for source in sources:
        others = source.targets - sinks
        if any(id != to for id in source.senders for to in others):
            _add_flow(source, list(source.senders), sorted(others), made)
        if source.targets & sinks and (senders := [id for id in source.senders if id in rates]):
            if source.packet == packet:
                rates |= dict.fromkeys(senders, source.rate_ppm)
            else:
                _add_flow(source, senders, "root", made)
    if packet is None:
        made.notes.append("no node sends packets to the root; set traffic.rate_ppm for some")
        made.values["traffic"] = {"rate_ppm": 0}
        return {}
    ((common, _),) = Counter(rate for rate in rates.values() if rate).most_common(1)
    made.values["traffic"] = {"rate_ppm": common, "payload_bytes": packet[0], "reply": packet[1]}
    return {id: rate for id, rate in rates.items() if rate != common}


def _sources(types: Sequence[NodeType], made: Imported) -> Iterator[_Source]:
    for kind in types:
        if "APP_PACKETS" not in kind.own:
            continue
        app, where = kind.own.object("APP_PACKETS"), f" in APP_PACKETS of {quoted(kind.name)}"
        targets, times = _targets(kind, app, types, made), _times_of(kind, app)
        period_s = kind.holder(_PERIOD, app).number(_PERIOD, 60, 0)
        size = kind.holder(_SIZE).whole(_SIZE, 100, 0)
        frame_bytes = kind.holder("MAC_MAX_PACKET_SIZE").whole("MAC_MAX_PACKET_SIZE", 105, 1)
        reply = app.flag("IS_QUERY", False)
        made.lose_keys(app.unread(), where, IGNORED)
        if period_s and any(id != to for id in kind.ids for to in targets):
            if size > frame_bytes:
                made.lose(
                    "a fragmented packet that grows by MAC_HEADER_SIZE or more on each hop; here "
                    "it keeps its number of frames, so over several hops delay is lower"
                )
            packet = made.payload_bytes(size, frame_bytes), reply
            yield _Source(kind.ids, targets, made.rate_ppm(period_s), packet, times)


def _targets(kind: NodeType, app: Fields, types: Sequence[NodeType], made: Imported) -> set[int]:
    if "TO_TYPE" in app:
        name = app.text("TO_TYPE")
        if not (targets := {id for each in types if each.name == name for id in each.ids}):
            raise app.error("TO_TYPE", f"names no node type: {quoted(name)}")
        return targets
    if (id := app.whole("TO_ID", ROOT)) == ROOT or any(id in each.ids for each in types):
        return {id}
    if id == _BROADCAST:
        made.lose(
            f"the packets of {quoted(kind.name)} with TO_ID -1, which TSCH-Sim broadcasts to the "
            "neighbours; none are made here, so the shared cell is less busy"
        )
    else:
        made.note(f"{quoted(kind.name)} sends nothing, as in TSCH-Sim: its TO_ID {id} is no node")
    return set()


def _times_of(kind: NodeType, app: Fields) -> tuple[float, float]:
    warmup, cooldown = "APP_WARMUP_PERIOD_SEC", "APP_COOLDOWN_PERIOD_SEC"
    # The first timer is set by the node's warm-up, so APP_PACKETS can only lengthen it.
    warmup_s = max(
        each.number(warmup, 100, 0) for each in (kind.holder(warmup, app), kind.holder(warmup))
    )
    return warmup_s, kind.holder(cooldown, app).number(cooldown, 0, 0)


def _add_flow(source: _Source, senders: list[int], to: list[int] | str, made: Imported) -> None:
    flows: list[dict[str, Any]] = made.values.setdefault("flow", [])
    flows.append(
        {"name": f"packets-{len(flows) + 1}", "from": senders, "to": to}
        | {"rate_ppm": source.rate_ppm, "payload_bytes": source.packet[0]}
        | {"reply": source.packet[1]}
    )


def _set_times(config: Fields, warmup_s: float, cooldown_s: float, made: Imported) -> None:
    if not (total_s := config.number("SIMULATION_DURATION_SEC", 600, 0, limits.RUN_S)):
        made.lose("a run of no time, which only makes a layout; it lasts 600 s")
        total_s = 600
    if total_s - warmup_s - cooldown_s < 0.001:
        made.notes.append("the run ends before its first packet; lengthen duration_s")
        warmup_s, cooldown_s = max(total_s - 0.001, 0), 0
    duration_s = max(round(total_s - warmup_s - cooldown_s, 6), 0.001)
    made.values |= {"warmup_s": warmup_s, "duration_s": duration_s, "drain_s": cooldown_s}
