"""Timers fire in their own slots, whether or not the node is woken for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent.base.clock import NEVER, Clock
from tests.node_agent.wire.values import examples

SLOT_US = 10_000


def test_a_quiet_timer_asks_for_no_wake_before_its_promise():
    clock, fired = Clock(SLOT_US), []
    quiet, loud = (clock.timer(lambda: fired.append(clock.slot)) for _ in range(2))
    quiet.start(0.015)
    quiet.stay_quiet(90_000)
    assert clock.run_timers() == 90_000
    loud.start(0.05)
    assert clock.run_timers() == 50_000
    clock.move_to(5)
    assert (clock.run_timers(), fired) == (NEVER, [2, 5])


def test_starting_again_withdraws_the_promise():
    clock = Clock(SLOT_US)
    timer = clock.timer(print)
    timer.start(1)
    timer.stay_quiet(9_000_000)
    timer.start(2)
    assert clock.run_timers() == 2_000_000


@pytest.mark.parametrize("until", [9_000_000, 9e6, np.int64(9_000_000)])
@pytest.mark.parametrize(("shortcuts", "alarm"), [(True, 9_000_000), (False, 1_000_000)])
def test_a_promise_may_be_any_number_and_counts_only_with_the_shortcuts(until, shortcuts, alarm):
    clock = Clock(SLOT_US, shortcuts=shortcuts)
    timer = clock.timer(print)
    timer.start(1)
    timer.stay_quiet(until)
    assert repr(clock.run_timers()) == repr(alarm)


@examples(100)
@given(st.lists(st.tuples(st.integers(1, 300), st.integers(0, 600), st.booleans()), max_size=8))
def test_live_timers_fire_once_in_order_each_in_its_slot(timers):
    clock, fired = Clock(SLOT_US), []
    for number, (delay_ms, quiet_ms, stopped) in enumerate(timers):
        timer = clock.timer(lambda number=number: fired.append((number, clock.slot, awake)))
        timer.start(delay_ms / 1000)
        timer.stay_quiet(quiet_ms * 1000)
        if stopped:
            timer.stop()
    while (alarm := clock.run_timers()) != NEVER:
        awake = clock.slot_at(alarm)
        clock.move_to(awake)
    live = sorted((ms, number) for number, (ms, _, stopped) in enumerate(timers) if not stopped)
    assert [each[:2] for each in fired] == [(number, -(-ms // 10)) for ms, number in live]
    assert all(woken <= -(-max(timers[number][:2]) // 10) for number, _, woken in fired)
