"""The air over time, for the map: where the nodes are, whom they hear, and the jammers.

The log holds none of this, so the radio's model is played again with the log's faults.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orchestrator.explain import radio
from orchestrator.results import Results

PLACES = 40_000  # samples of moving nodes, in all
MOST_PLACES = 400  # for one node
NEIGHBOURHOODS = 3_000  # samples of whom a node hears, in all
MOST_NEIGHBOURHOODS = 100
MAX_NEIGHBOURS = 12

Changes = list[tuple[float, list[Any]]]  # each time at which a value changed, and the new value


def places(results: Results) -> tuple[float, dict[int, Changes]]:
    """How far behind a moving node's place may be, in seconds, and each node's x and y."""
    scenario, faults = results.scenario, results.network.faults
    times = {fault["t"] for fault in faults if fault["action"] == "move"}
    step_s = 0.0
    if scenario.radio_spec()["mobility"]:
        times.update(
            grid := _spaced(scenario.end_s, min(MOST_PLACES, PLACES // len(scenario.nodes)))
        )
        step_s = grid[1]
    tracks = {node.id: [(0.0, [node.x, node.y])] for node in scenario.nodes}
    if ordered := sorted(time for time in times if time <= scenario.end_s):
        for now, medium in zip(ordered, radio.replay(scenario, ordered, faults), strict=True):
            for node, track in tracks.items():
                place = list(medium.position(node))
                if math.dist(place, track[-1][1]) > 0.1:
                    track.append((now, [round(value, 1) for value in place]))
    return step_s, tracks


def neighbours(results: Results) -> tuple[list[tuple[float, float | None]], dict[int, Changes]]:
    """The periods in which the links are known, and each node's best neighbours.

    A period that lasts to the end has no stop. A value holds how many nodes are in range, and
    then the id and the PRR in % of each of the best.
    """
    periods: list[tuple[float, float | None]] = []
    tracks: dict[int, Changes] = {node: [] for node in results.network.nodes}
    for start_s, stop_s, links in _links(results):
        periods.append((start_s, stop_s))
        for node, hears in links.items():
            best = sorted(hears.items(), key=lambda link: (-link[1], link[0]))[:MAX_NEIGHBOURS]
            value = [len(hears), *(n for peer, prr in best for n in (peer, round(100 * prr)))]
            if not tracks[node] or tracks[node][-1][1] != value:
                tracks[node].append((start_s, value))
    return periods, tracks


def jammers(results: Results) -> list[dict[str, Any]]:
    """Those that are on at some time of the run."""
    end_s = results.scenario.end_s
    return [
        {
            "start": spec["start_us"] / 1e6,
            "stop": None if spec["stop_us"] is None else spec["stop_us"] / 1e6,
            "channels": sorted(spec["channels"]),
            "duty": spec["duty"],
            "place": spec["place"],
        }
        for spec in results.scenario.radio_spec()["jammers"]
        if spec["start_us"] / 1e6 < end_s
    ]


def _links(
    results: Results,
) -> Iterator[tuple[float, float | None, Mapping[int, Mapping[int, float]]]]:
    """Samples of all links, each with the times from which and until which it holds."""
    scenario, network = results.scenario, results.network
    faults = [fault["t"] for fault in network.faults if fault["action"] in ("move", "link")]
    switches = (jammer[edge] or 0 for jammer in jammers(results) for edge in ("start", "stop"))
    most = min(MOST_NEIGHBOURHOODS, NEIGHBOURHOODS // len(network.nodes))
    changes = sorted(time for time in {*faults, *switches} if time <= scenario.end_s)
    times = sorted({*_thinned(changes, max(most, 4)), *_spaced(scenario.end_s, most)})
    stop_s = 0.0
    for now, medium in zip(times, radio.replay(scenario, times, network.faults), strict=True):
        if now < stop_s:
            continue
        stop_s = min([medium.next_change_us / 1e6, *(time for time in faults if time > now)])
        if stop_s > scenario.end_s:  # the log ends with these links
            yield now, None, {id: node.hears for id, node in network.nodes.items()}
            return
        yield now, stop_s, medium.links(network.nodes)


def _spaced(end_s: float, steps: int) -> list[float]:
    steps = max(steps, 2)
    return [end_s * step / steps for step in range(steps + 1)]


def _thinned(times: Sequence[float], most: int) -> Sequence[float]:
    return times[:: math.ceil(len(times) / most) or 1]
