"""Slot timing. The broker jumps to the next slot in which something happens, and wakes only the
nodes that it concerns in a fixed order."""

from collections.abc import Callable, Container, Mapping, Sequence
from heapq import heappop, heappush
from typing import Any, BinaryIO, Final

from channel_broker.air import Air, OnAir
from channel_broker.broker import Broker, Setup
from channel_broker.protocol import MAX_NODE_ID, Event, Plan, Sent, Wake, timeslot_template
from channel_broker.sensing import CellWatch
from channel_broker.station import Station
from channel_broker.transport import Transport

# The agenda is a heap of plain integers: the slot, then timers before frames, then the node.
_TX: Final = MAX_NODE_ID + 1
_SLOT: Final = 2 * _TX
# The keys of a plan that `_set_radio` takes. Few plans have any.
_RADIO_KEYS: Final = frozenset(
    ("listen", "listen_next", "adjust_us", "trim_ppm", "tx_power_dbm", "watch_cells")
)


class SlotBroker(Broker):
    """Plays the nodes' plans, a slot at a time. `stations` are the radios, by id."""

    __slots__ = (
        "_agenda", "_air", "_log_hex", "_new_powers", "_pending_outcomes", "_rates", "_watch",
        "stations",
    )  # fmt: skip

    def __init__(
        self,
        setup: Setup,
        transport: Transport,
        capture: BinaryIO | None,
        emit: Callable[[list[Event], float], None],
        make_air: Callable[..., Air] = Air,
    ) -> None:
        slot_us, guard_us = setup["slot_us"], setup["guard_us"]
        self.stations = {
            node["id"]: Station(node["id"], node["drift_ppm"], slot_us, guard_us)
            for node in setup["nodes"]
        }
        for node in setup["nodes"]:
            self.stations[node["id"]].firmware = "firmware" in node["settings"]
        super().__init__(setup, transport, capture, emit, self.stations)
        self._log_hex = setup["log_hex"]
        self._air = make_air(
            self.stations, self.medium, self._addresses, self.capture, slot_us, guard_us
        )
        self._agenda: list[int] = []
        self._pending_outcomes: dict[int, Sent] = {}  # routine ones, for each sender's next wake
        self._rates: dict[int, list[tuple[float, float]]] = {}  # steered ones, for each reboot
        self._new_powers: dict[int, float] = {}  # they wait, since this slot's ACKs are yet to go
        self._watch: CellWatch | None = None

    def start(self) -> None:
        self._boot(list(self.stations))

    def set_rate(self, nodes: list[int], at_s: float, rate_ppm: float) -> None:
        """Tell these nodes of a rate that their settings lack, now and whenever they boot."""
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            self._rates.setdefault(node, []).append((at_s, rate_ppm))
            if (station := self.stations[node]).alive:
                wakes.append(
                    (node, {"type": "rate", "slot": self.slot, "at_s": at_s, "rate_ppm": rate_ppm})
                )
                # It plans anew in its turn, so the log is as if it had always known.
                station.timer_slot = self.slot
                heappush(self._agenda, self.slot * _SLOT + node)
        self._transport.exchange(wakes)

    def flush(self, last: bool = False) -> list[Event]:
        # The outcome of a broadcast has no place in the log, so it can wait.
        self._send_pending_outcomes([n for n, s in self._pending_outcomes.items() if s["ack"]])
        return super().flush(last)

    def wake(self, wakes: list[tuple[int, Wake]], plans: list[Plan] | None = None) -> list[Plan]:
        """Wake nodes, unless their `plans` are in, and take those as holding from `slot` on."""
        if plans is None:
            pending = self._pending_outcomes
            for node, message in wakes:
                if node in pending:
                    message["earlier"] = pending.pop(node)  # type: ignore[typeddict-unknown-key]
            plans = self._transport.exchange(wakes)
        self.wakes += len(wakes)
        agenda, log = self._agenda, self._log
        for index, plan in enumerate(plans):
            node, message = wakes[index]
            log.add_reply(node, message, plan)
            station = self.stations[node]
            station.tx = tx = plan.get("tx")
            tx_slot = tx["slot"] if tx else -1
            if tx_slot != station.tx_slot:
                station.tx_slot = tx_slot
                if tx:
                    heappush(agenda, tx_slot * _SLOT + _TX + node)
            timer_slot = plan.get("timer", -1)
            if timer_slot != station.timer_slot:
                station.timer_slot = timer_slot
                if timer_slot >= 0:
                    heappush(agenda, timer_slot * _SLOT + node)
            if not _RADIO_KEYS.isdisjoint(plan):
                self._set_radio(station, plan)
        return plans

    def closing_events(self) -> list[Event]:
        self._take_powers()
        return super().closing_events()

    def _set_radio(self, station: Station, plan: Plan) -> None:
        """Take a plan's changes to the listening, the clock and the power."""
        if "listen" in plan:
            station.listen(plan["listen"], self.slot)
        if "listen_next" in plan:
            station.listen_once(plan["listen_next"], self.slot)
        if "adjust_us" in plan:
            station.adjust(plan["adjust_us"])
        if "trim_ppm" in plan:
            station.trim(plan["trim_ppm"], self.slot)
        if "tx_power_dbm" in plan:
            self._new_powers[station.id] = plan["tx_power_dbm"]
        if plan.get("watch_cells"):
            self._watch_cells(station)

    def _take_powers(self) -> None:
        for node, dbm in self._new_powers.items():
            self._set_power(node, dbm)
        self._new_powers.clear()

    def _watch_cells(self, station: Station) -> None:
        if self._watch is None:
            offset_us = timeslot_template(self._slot_us).tx_offset
            self._watch = CellWatch(self._transport, self.medium, self._slot_us, offset_us)
            self._transport = self._watch
        self._watch.watch(station, self.slot)

    def _boot(self, nodes: Sequence[int]) -> None:
        self._transport.start(nodes)
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            self.stations[node].alive = True
            boot = self._switch_on(node, self.slot)
            if not self._shortcuts:
                boot["shortcuts"] = False
            if node in self._rates:
                boot["rates"] = self._rates[node]
            wakes.append((node, boot))
        self.wake(wakes)

    def _power_off(self, node: int) -> None:
        self._send_pending_outcomes([node])
        self._new_powers.pop(node, None)
        self.stations[node].power_off(self.slot)

    def _request(self, step: Mapping[str, Any]) -> Plan:
        self._send_pending_outcomes([step["node"]])
        return super()._request(step)

    def _next_due(self) -> int:
        return self._agenda[0] // _SLOT if self._agenda else -1

    def _play_until(self, end: int) -> None:
        agenda, limit = self._agenda, end * _SLOT
        while agenda and agenda[0] < limit:
            slot, sending = agenda[0] // _SLOT, agenda[0] & _TX != 0
            if not (due := self._take_due(slot, sending)):
                continue
            if sending:
                self._play_slot(slot, due, end)
            else:
                self.slot = slot
                wakes: list[tuple[int, Wake]] = []
                for station in due:
                    wakes.append((station.id, {"type": "timer", "slot": slot}))
                self.wake(wakes)
            if self._log.batch_due(slot):
                self.flush()
        self.slot = end

    def _take_due(self, slot: int, sending: bool) -> list[Station]:
        """Remove and return the stations that are due in this slot, the agenda's first."""
        agenda, base = self._agenda, slot * _SLOT + _TX if sending else slot * _SLOT
        limit = base + _TX
        due: list[Station] = []
        while agenda and agenda[0] < limit:
            station = self.stations[heappop(agenda) - base]
            planned = station.tx_slot if sending else station.timer_slot
            if planned == slot and (not due or due[-1] is not station):
                due.append(station)
        return due

    def _play_slot(self, slot: int, senders: list[Station], end: int) -> None:
        if slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(slot * self._slot_us)
        if self._new_powers:
            self._take_powers()
        air, events = self._air, []
        frames = air.send(slot, senders)
        for frame in frames:
            if self._log_hex:
                frame.event["hex"] = frame.data.hex()
            events.append(frame.event)
        self._log.append(events)
        self.slot = slot + 1
        early: Sequence[int] = ()
        receptions = air.receive(slot, frames)
        if self._watch is not None:
            channels = {frame.station.id: frame.channel for frame in frames}
            self._watch.note(slot, channels, {station.id for station, _, _ in receptions})
        if receptions:
            wakes: list[tuple[int, Wake]] = []
            for station, _, heard in receptions:
                wakes.append((station.id, heard))
            # An exchange is dear, so the next slot's timers share this one.
            timers_due = bool(self._agenda) and self._agenda[0] < self.slot * _SLOT + _TX
            if timers_due and self.slot < end and self._shortcuts:
                early = self._take_early_timers(dict(wakes))
                self._log.defer(early)
                for node in early:
                    wakes.append((node, {"type": "timer", "slot": self.slot}))
            acks = []
            for index, plan in enumerate(self.wake(wakes)):
                if "ack" in plan:
                    station, frame, _ = receptions[index]
                    acks.append((station, frame, plan["ack"]))
            if acks:
                air.acknowledge(slot, acks)
        self._send_outcomes(slot, frames)
        if early:
            self._log.append_deferred()

    def _take_early_timers(self, receivers: Container[int]) -> list[int]:
        """The nodes whose timer is due now, and which had no part in the slot before."""
        early = []
        for station in self._take_due(self.slot, sending=False):
            if station.tx_slot == self.slot - 1 or station.id in receivers:
                heappush(self._agenda, self.slot * _SLOT + station.id)
            else:
                early.append(station.id)
        return early

    def _send_outcomes(self, slot: int, frames: list[OnAir]) -> None:
        wakes: list[tuple[int, Wake]] = []
        for frame in frames:
            station, sent = frame.station, self._air.finish(slot, frame)
            routine = station.tx is not None and station.tx.get("routine") == (frame.ack or b"")
            if frame.ack or not routine:  # a sender logs nothing of a routine broadcast
                self._log.reserve(station.id)
            if routine:
                station.tx, station.tx_slot = None, -1
                self._pending_outcomes[station.id] = sent
            else:
                wakes.append((station.id, sent))
        if wakes:
            self.wake(wakes)

    def _send_pending_outcomes(self, nodes: Sequence[int]) -> None:
        """Tell these nodes any outcome that waits. No timer of theirs is due just after it."""
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            if sent := self._pending_outcomes.get(node):
                wakes.append((node, {"type": "timer", "slot": sent["slot"] + 1}))
        if wakes:
            self.wake(wakes)
