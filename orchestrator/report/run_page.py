"""A run's page."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.explain.descriptions import hopping_note
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import findings
from orchestrator.explain.node import node_story
from orchestrator.explain.root_cause import SUCCESS
from orchestrator.folder import SCENARIO
from orchestrator.report.history import History
from orchestrator.report.render import write_page
from orchestrator.report.series import Series, delay_histogram
from orchestrator.results import METRICS, Results, counting_note, headline
from orchestrator.results.flows import flows_table
from orchestrator.results.metrics import metric_texts
from orchestrator.scenario.keys import without_keys

MAX_NEIGHBOURS = 12  # on the map
MAX_SCENARIO_CHARACTERS = 20_000


class RunReport:
    def __init__(self, results: Results, partial: str | None = None) -> None:
        """`partial` is the notice to show if the run was cut short."""
        self._results, self._partial = results, partial
        self._series = Series(results.scenario)
        self._history = History(results.scenario)
        self._evidence = Evidence(results, self._series.arrived)
        results.listeners += self._series.add, self._history.add

    def write(self, folder: Path, summary: Mapping[str, Any]) -> Path:
        scenario = self._results.scenario
        found = findings(self._evidence, summary, bool(self._partial))
        data = {
            "end": scenario.end_s,
            "traffic": [scenario.warmup_s, scenario.warmup_s + scenario.duration_s],
            "offsets": len(scenario.tsch.hopping),
            "slot": scenario.tsch.slot_ms / 1000,
            "queue": scenario.tsch.queue,
            "nodes": [self._node(row) for row in summary["per_node"]],
            "series": self._series.data(),
            "delay": summary["delay_ms"]
            | delay_histogram(self._results.ledger.up.delays_s, summary["delay_ms"]["p99"]),
            "dropped": summary["dropped"],
            "causes": [[each.title, each.lost] for each in found if each.lost],
            "frames": {kind: n for kind, n in summary["frames"].items() if n and kind != "total"},
            "faults": [[f["at_s"], f["action"], f["node"]] for f in summary["faults"]],
            **self._history.data(),
        }
        settings = without_keys(scenario.files()[SCENARIO].decode())
        return write_page(
            folder,
            "run.html.j2",
            scenario=scenario,
            summary=summary,
            partial=self._partial,
            metrics=[(key, METRICS[key], value) for key, value in headline(summary).items()],
            figures=list(metric_texts(summary)),
            counting=counting_note(summary),
            flows=flows_table(summary),
            findings=found,
            hopping=hopping_note(self._evidence),
            settings=settings if len(settings) <= MAX_SCENARIO_CHARACTERS else None,
            data=data,
        )

    def _node(self, row: Mapping[str, Any]) -> dict[str, Any]:
        node_stats = self._evidence.stats[row["id"]]
        tried, acked = Counter[int](), Counter[int]()
        for (peer, outcome), number in node_stats.attempts.items():
            tried[peer] += number
            acked[peer] += number * (outcome in SUCCESS)
        shown = ("id", "root", "parent", "hops", "rank", "joined_s", "generated", "delivered")
        energy = ("duty_cycle_pct", "mean_current_ma", "battery_days")
        return {
            **{key: row[key] for key in (*shown, *energy)},
            "lost": sum(row["dropped"].values()),
            "cells": len(row["cells"]),
            "delay_ms": row["delay_ms"] and round(row["delay_ms"], 1),
            "hears": sorted(node_stats.links, key=lambda link: -link[1])[:MAX_NEIGHBOURS],
            "acked": {peer: round(acked[peer] / n, 3) for peer, n in tried.items()},
            "story": node_story(self._evidence, row),
        }
