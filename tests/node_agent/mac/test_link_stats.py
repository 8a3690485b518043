from hypothesis import given
from hypothesis import strategies as st

from node_agent.base.clock import SECOND, Clock
from node_agent.mac.link_stats import LinkStats
from node_agent.mac.routine import is_perfect
from tests.node_agent.wire.values import examples

# Seconds of silence; then a frame's attempts and outcome, so many times.
spells = st.tuples(st.integers(0, 2000), st.integers(1, 5), st.booleans(), st.integers(1, 60))


@examples(100)
@given(st.lists(spells, max_size=4), st.sampled_from([0, 3, 99]), st.integers(0, 1200))
def test_a_link_is_perfect_exactly_when_a_clean_ack_would_change_nothing(history, clean, silence_s):
    clock = Clock(SECOND)
    links = LinkStats(clock)
    links.heard(9, None)
    for wait_s, attempts, acked, times in *history, (0, 1, True, clean):
        clock.move_to(clock.slot + wait_s)
        for _ in range(times):
            links.sample(9, attempts, acked)
    perfect = is_perfect(links, 9, clock.now + silence_s * SECOND)
    clock.move_to(clock.slot + silence_s)
    assert perfect != links.sample(9, 1, True)


@examples(100)
@given(st.lists(spells, max_size=6), st.integers(0, 1200))
def test_a_link_is_fresh_after_four_attempts_that_halve_each_quarter_hour(history, silence_s):
    clock, count, last_s = Clock(SECOND), 0, 0
    links = LinkStats(clock)
    links.heard(9, None)
    for wait_s, attempts, acked, times in history:
        clock.move_to(clock.slot + wait_s)
        count, last_s = count >> (clock.slot // 900 - last_s // 900), clock.slot
        for _ in range(times):
            links.sample(9, attempts, acked)
            count = min(16, count + attempts)
    clock.move_to(last_s + silence_s)
    count >>= clock.slot // 900 - last_s // 900
    assert links.is_fresh(9) == (count >= 4 and silence_s < 600)
