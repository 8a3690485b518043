"""Fits changes to a scenario: to its nodes' own keys, to other stacks, and to a command line."""

from collections.abc import Iterable, Mapping, Set
from functools import reduce
from typing import Any, NamedTuple

from node_agent.schedulers.gt_tsch.scheduler import MIN_CHANNELS
from orchestrator.explain.cell_changes import PLUS
from orchestrator.explain.change import Change
from orchestrator.explain.phrases import count
from orchestrator.scenario import Scenario

MAX_CHANGES = 4  # of one finding
MAX_FLAGS = 280  # characters, which a person may still read and type
_AROUND_THE_NODES = ("radio.", "warmup_s", "drain_s", "event", "node.", "topology.")
_OUR_TRAFFIC = ("traffic.", "flow.")
_WITHIN_A_NODE = ("tsch.queue", "tsch.max_retries", "tsch.keepalive_s", "tsch.learn_drift")
_ONLY_RAISED = ("tsch.queue", "tsch.max_retries")


class Remedy(NamedTuple):
    """What to try. `advice` is what no setting can do, or what the changes leave unsaid."""

    advice: str = ""
    changes: tuple[Change, ...] = ()


def _value(table: Mapping[str, Any], key: str) -> Any:
    """What a dotted key holds, or None."""
    first, _, rest = key.partition(".")
    return _value(table[first], rest) if rest and first in table else table.get(key)


class Fitter:
    """Makes changes fit. `document` is the scenario, fully resolved."""

    def __init__(self, scenario: Scenario, document: Mapping[str, Any]) -> None:
        self._scenario, self._document = scenario, document
        self._firmware = {node.id for node in scenario.nodes if node.firmware}
        self._foreign = self._firmware | {node.id for node in scenario.nodes if node.external}

    def fit(self, remedy: Remedy, nodes: Set[int], in_firmware: str) -> Remedy:
        """The remedy for a cause at these nodes. `in_firmware` is what to change there."""
        changes: dict[str, Change] = {}
        unfit = []
        for change in filter(self._has_channels, remedy.changes):
            parts = [part for part in change.parts if self._suits_other_stacks(part, nodes)]
            unfit += [part for part in change.parts if part not in parts]
            if parts:
                fitted = self._with_own_keys(reduce(Change.combined, parts), nodes)
                changes.setdefault(fitted.flags, fitted)
        notes = [remedy.advice]
        if self._firmware & nodes or (self._firmware and unfit):
            notes.append(in_firmware)
        elif unfit:
            purpose = unfit[0].purpose[0].lower() + unfit[0].purpose[1:]
            notes.append(f"The other stack keeps its own settings, so change it there: {purpose}.")
        offered = list(changes.values())[:MAX_CHANGES]
        notes += [_in_words(each) for each in offered if len(each.flags) > MAX_FLAGS][:1]
        short = tuple(each for each in offered if len(each.flags) <= MAX_FLAGS)
        return Remedy(" ".join(filter(None, notes)), short)

    def at_nodes(self, settings: Iterable[tuple[int, str, Any]]) -> dict[str, Any]:
        """The dotted keys that give each node a key of its own, with new entries where needed."""
        places = {entry["id"]: n for n, entry in enumerate(self._document.get("node", ()))}
        keys: dict[str, Any] = {}
        for node, key, value in settings:
            if node not in places:
                places[node] = len(places)
                keys[f"node.{places[node]}.id"] = node
            keys[f"node.{places[node]}.{key}"] = value
        return keys

    def written_at(self, node: int, key: str) -> list[str]:
        """The dotted keys at which the scenario gives a node this key."""
        listed = self._document["topology"].get("nodes")
        tables = {"node": self._document.get("node", ()), "topology.nodes": listed}
        return [
            f"{name}.{number}.{key}"
            for name, entries in tables.items()
            for number, entry in enumerate(entries if isinstance(entries, list) else ())
            if entry["id"] == node and key in entry
        ]

    def _with_own_keys(self, change: Change, nodes: Set[int]) -> Change:
        """Also change the keys of those nodes that would not take them from the network."""
        settings, own = dict(change.settings), []
        for key, value in change.settings.items():
            everyone = key == "scheduler.name"  # or the rest could not follow their EBs
            values = {
                node.id: _value(node.own, key)
                for node in self._scenario.nodes
                if node.own and (everyone or node.id in nodes)
            }
            values = {node: now for node, now in values.items() if now is not None}
            changed = [node for node, now in values.items() if _differs(key, now, value)]
            own += [(node, key, value) for node in changed]
            spared = nodes <= values.keys() and not everyone
            if changed and (spared or not _differs(key, _value(self._document, key), value)):
                del settings[key]
        return Change(change.purpose, settings | self.at_nodes(own))

    def _has_channels(self, change: Change) -> bool:
        if self._foreign and "scheduler.name" not in change.settings:
            return True  # the default scheduler may run on no node
        scheduler = change.settings.get("scheduler.name", self._scenario.scheduler)
        hopping = change.settings.get("tsch.hopping", self._scenario.tsch.hopping)
        return scheduler not in ("gt-tsch", PLUS) or len(hopping) >= MIN_CHANNELS

    def _suits_other_stacks(self, change: Change, nodes: Set[int]) -> bool:
        """Whether it has an effect on our nodes alone, or on the world around all of them."""
        ours = _WITHIN_A_NODE if nodes - self._foreign else ()
        settable = (*_AROUND_THE_NODES, *_OUR_TRAFFIC, *ours)
        return not self._foreign or all(key.startswith(settable) for key in change.settings)


def _differs(key: str, now: Any, wanted: Any) -> bool:
    return bool(now < wanted if key in _ONLY_RAISED else now != wanted)


def _in_words(change: Change) -> str:
    """A change that is too long for a command line, by its first setting."""
    key, value = next(iter(change.settings.items()))
    text = f"{change.purpose}, in the scenario's file"
    if len(first := Change("", {key: value}).flags) > MAX_FLAGS // 4:
        return f"{text}."
    more = count(len(change.settings) - 1, "more setting")
    return f"{text}: it takes {first.removeprefix('--set ')} and {more}."
