"""A run's page."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, printable, warn
from orchestrator.explain.descriptions import hopping_note
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import Finding, findings
from orchestrator.explain.node import node_story
from orchestrator.explain.node_stats import succeeded
from orchestrator.folder import CAPTURE, SCENARIO
from orchestrator.report import air
from orchestrator.report.history import History
from orchestrator.report.render import write_page
from orchestrator.report.series import Series, delay_histogram
from orchestrator.results import Results
from orchestrator.results.faults import fault_text
from orchestrator.results.headline import (
    FRAME_NAMES,
    METRICS,
    caveats,
    counting_note,
    flows_table,
    headline,
    joined_text,
)
from orchestrator.results.metrics import metric_texts
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.keys import without_keys

MAX_SCENARIO_CHARACTERS = 20_000
MAX_FAULTS_TOLD = 200
_FAULT_KEYS = ("t", "action", "node", "to", "prr", "directed")


class RunReport:
    """Listens to `results` during a run, and writes its page at the end."""

    def __init__(self, results: Results, partial: str | None = None) -> None:
        """`partial` is the notice to show if the run was cut short."""
        self._results, self._partial = results, partial
        self._series, self._history = Series(results), History(results)
        self._evidence = Evidence(results)

    def write(self, folder: Path, summary: Mapping[str, Any]) -> Path:
        """Write the page. A run that was steered must have saved its scenario in `folder`."""
        results, scenario = self._results, self._saved(folder)
        found = self._findings(summary, scenario, folder / CAPTURE)
        overall = results.over_all_flows(summary)
        delays = itertools.chain(*(results.ledger.tallies[flow].delays for flow in results.flows))
        delay_ms = summary["all"]["delay_ms"]
        absent = {node.id for node in results.scenario.nodes if node.absent}
        data = {
            "end": scenario.end_s,
            "traffic": [scenario.warmup_s, scenario.warmup_s + scenario.duration_s],
            "offsets": len(scenario.tsch.hopping),
            "slot": scenario.tsch.slot_ms / 1000,
            "queue": scenario.tsch.queue,
            "nodes": [self._node(row, row["id"] in absent) for row in overall["per_node"]],
            "series": self._series.data(),
            "delay": delay_ms | delay_histogram(delays, delay_ms["p99"]),
            "dropped": overall["dropped"],
            "causes": [[each.title, each.lost] for each in found if each.lost],
            "frames": {
                FRAME_NAMES.get(kind, kind): count
                for kind, count in summary["frames"].items()
                if count and kind != "total"
            },
            "faults": self._faults(overall["faults"], absent),
            **self._replay(),
        }
        metrics = headline(summary, scenario.duration_s)
        settings = without_keys(scenario.files()[SCENARIO].decode())
        return write_page(
            folder,
            "run.html.j2",
            scenario=scenario,
            summary=overall,
            partial=self._partial,
            metrics=[(key, METRICS[key], value) for key, value in metrics.items()],
            figures=list(metric_texts(summary)),
            joined=joined_text(summary),
            caveats=caveats(summary),
            counting=counting_note(summary),
            flows=flows_table(summary),
            findings=found,
            hopping=hopping_note(self._evidence),
            settings=settings if len(settings) <= MAX_SCENARIO_CHARACTERS else None,
            data=data,
        )

    def _replay(self) -> dict[str, Any]:
        """All that the map and the schedule show of a time."""
        replay, (step_s, places) = self._history.data(), air.places(self._results)
        replay["steps"]["map"] = max(replay["steps"]["map"], step_s)
        periods, neighbours = air.neighbours(self._results)
        for node, tracks in replay["tracks"].items():
            tracks.update(place=places[node], hears=neighbours[node])
        return replay | {"linkPeriods": periods, "jammers": air.jammers(self._results)}

    def _faults(self, rows: Sequence[Mapping[str, Any]], absent: Set[int]) -> list[dict[str, Any]]:
        """Each fault's event. The first ones also have a line that tells what came of it."""
        faults: list[dict[str, Any]] = []
        awaited = set(absent)
        for event, row in zip(self._results.network.faults, rows, strict=True):
            fault = {key: event[key] for key in _FAULT_KEYS if key in event}
            if event["node"] in awaited:  # the log has its arrival as a reboot, after any move
                if event["action"] != "reboot":
                    continue
                awaited.remove(node := event["node"])
                fault["text"] = f"At {event['t']:,.0f} s, node {node} was added"
            elif len(faults) < MAX_FAULTS_TOLD:
                fault["text"] = fault_text(row)
            faults.append(fault)
        return faults

    def _saved(self, folder: Path) -> Scenario:
        """The scenario that repeats the run, with the events by which it was steered."""
        scenario, path = self._results.scenario, folder / SCENARIO
        with contextlib.suppress(OSError, InputError):
            if not self._partial and path.read_bytes() != scenario.files()[SCENARIO]:
                return load_scenario(path, load_code=False)
        return scenario

    def _findings(
        self, summary: Mapping[str, Any], saved: Scenario, capture: Path
    ) -> list[Finding]:
        try:
            return findings(self._evidence, summary, bool(self._partial), saved, capture)
        except Exception as error:  # a finished run must not fail for its findings
            text = f"The report has no findings, because of an internal error: {error!r}"
            warn(printable(text))
            return [Finding("error", "warning", "No findings", text)]

    def _node(self, row: Mapping[str, Any], absent: bool) -> dict[str, Any]:
        state = self._results.network.nodes[row["id"]]
        inferred = state.firmware or state.external
        attempts = self._evidence.stats[row["id"]].attempts
        shown = ("id", "root", "parent", "hops", "rank", "joined_s", "generated", "delivered")
        energy = ("duty_cycle_pct", "mean_current_ma", "battery_days", "died_s")
        return {
            **{key: row[key] for key in (*shown, *energy)},
            "lost": sum(row["dropped"].values()),
            "absent": absent,
            "inferred": inferred,
            "cells": None if inferred and not state.lengths else len(row["cells"]),
            "delay_ms": row["delay_ms"] and round(row["delay_ms"], 1),
            "acked": {peer: round(succeeded(n) / n.total(), 3) for peer, n in attempts.items()},
            "story": node_story(self._evidence, row),
        }
