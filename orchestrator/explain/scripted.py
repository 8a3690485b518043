"""The faults in the log, arranged for looking up: cut links, and moved or rebooted nodes."""

from typing import NamedTuple

from channel_broker.protocol import Event


class LinkOutage(NamedTuple):
    """A link whose PRR an event set to 0, in one direction or both."""

    ends: tuple[int, int]  # the event's `from` and `to`
    down_s: float
    up_s: float | None  # None if it stays down


class ScriptedFaults:
    """Looks up faults. `outages` has each spell in which a link was down."""

    def __init__(self, faults: list[Event]) -> None:
        self._faults = faults
        self.outages: list[LinkOutage] = []
        down: dict[tuple[int, int], int] = {}  # each direction's place in `outages`
        for step in (step for step in faults if step["action"] == "link"):
            ends = step["from"], step["to"]
            ways = [ends] if step.get("directed") else [ends, ends[::-1]]
            if step["prr"] > 0:
                for index in {down.pop(way) for way in ways if way in down} - {*down.values()}:
                    self.outages[index] = self.outages[index]._replace(up_s=step["t"])
            elif fresh := [way for way in ways if way not in down]:
                down |= dict.fromkeys(fresh, len(self.outages))
                self.outages.append(LinkOutage(ends, step["t"], None))

    def outages_between(self, node: int, peer: int) -> list[LinkOutage]:
        """The outages of one link, in time order."""
        return [outage for outage in self.outages if {node, peer} == set(outage.ends)]

    def last(self, action: str, *nodes: int) -> Event | None:
        """The last event of this kind that names just these nodes."""
        for step in reversed(self._faults):
            named = {step[key] for key in ("node", "from", "to") if key in step}
            if step["action"] == action and named == set(nodes):
                return step
        return None
