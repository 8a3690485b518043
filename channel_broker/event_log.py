"""Puts the run's events in order, and passes them on in batches.

A slot is logged in one order: its frames, what the receivers logged, what each sender logged of
its outcome, and then the next slot's timers. The broker saves wakes by asking nodes in another
order, so some events come late and some early. And firmware's printed lines come up to a slot after
their time. This file undoes both.
"""

import itertools
from bisect import bisect_left
from collections.abc import Callable, Collection
from operator import itemgetter
from typing import Any, Final

import msgpack

from channel_broker.protocol import Event, Plan, Wake

BATCH_GROUPS: Final = 2000
BATCH_US = 10_000_000
_TIME: Final = itemgetter("t")


class EventLog:
    """The events since the last batch, as groups that can be filled in after they are placed."""

    __slots__ = (
        "_early_events", "_early_nodes", "_emit", "_flush_slot", "_groups", "_hold_slots",
        "_reserved", "_slot_us", "held",
    )  # fmt: skip

    def __init__(
        self, emit: Callable[[list[Event], float], None], slot_us: int, hold_slots: int = 0
    ) -> None:
        """`emit` takes each batch of events, in time order, and the virtual time reached.

        The events of the last `hold_slots` wait in `held`, so that late ones can be sorted in.
        """
        self._emit, self._slot_us, self._hold_slots = emit, slot_us, hold_slots
        self.held: list[Event] = []
        self._groups: list[list[Any]] = []  # see `unpacked`
        self._reserved: dict[int, list[Event]] = {}  # by sender
        self._early_nodes: Collection[int] = ()
        self._early_events: list[Event] = []
        self._flush_slot = 0

    def append(self, events: list[Event]) -> None:
        """Add the broker's own events at the end."""
        self._groups.append(events)

    def add_reply(self, node: int, wake: Wake, plan: Plan) -> None:
        """Put the events of a node's answer to `wake` where they belong."""
        if node in self._reserved:
            group = self._reserved.pop(node)
            if wake["type"] == "sent":
                group.extend(plan.get("events", ()))
                return
            group.extend(plan.get("earlier_events", ()))
        if "events" in plan:
            if node in self._early_nodes:
                self._early_events.extend(plan["events"])
            else:
                self._groups.append(plan["events"])

    def reserve(self, sender: int) -> None:
        """Keep this position for what `sender` logs when it learns its frame's outcome."""
        group = self._reserved[sender] = []
        self._groups.append(group)

    def defer(self, nodes: Collection[int]) -> None:
        """These nodes are woken early: keep their events aside until `append_deferred`."""
        self._early_nodes, self._early_events = nodes, []

    def append_deferred(self) -> None:
        """Add the events that were kept aside at the end."""
        if self._early_events:
            self._groups.append(self._early_events)
        self._early_nodes, self._early_events = (), []

    def batch_due(self, slot: int) -> bool:
        """Whether enough events or enough virtual time have gone by since the last batch."""
        return slot >= self._flush_slot or len(self._groups) >= BATCH_GROUPS

    def flush(self, slot: int, last: bool = False) -> None:
        """Emit the batch. Events that come later for a position reserved in it are lost."""
        events, self._groups = list(itertools.chain.from_iterable(self._groups)), []
        if self._hold_slots:
            events = sorted(self.held + unpacked(events), key=_TIME)
            until_s = (slot - self._hold_slots) * self._slot_us / 1e6
            settled = len(events) if last else bisect_left(events, until_s, key=_TIME)
            events, self.held = events[:settled], events[settled:]
        self._flush_slot = slot + BATCH_US // self._slot_us
        self._emit(events, slot * self._slot_us / 1e6)


def unpacked(batch: list[Any]) -> list[Event]:
    """The events of a batch. A node's process packs those of each plan into one item."""
    events: list[Event] = []
    for item in batch:
        events += msgpack.unpackb(item, strict_map_key=False) if isinstance(item, bytes) else [item]
    return events
