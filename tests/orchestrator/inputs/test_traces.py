"""K7 traces as testbeds and the format's own tools write them."""

import gzip
import itertools
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.protocol import CHANNELS
from channel_broker.radio import build_medium
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.k7 import read_trace
from orchestrator.scenario import load_scenario
from tests.orchestrator.inputs.samples import HEADER, changes, source
from tests.support import case, emulate

SHORT = {"warmup_s": 120, "duration_s": 30, "scheduler": {"name": "orchestra"}}


def traced(path, **keys):
    return {"radio": {"model": "trace", "trace": path, **keys}, **SHORT}


def air(values):
    return build_medium(load_scenario(values).radio_spec())


def text(rows):
    """Each row is minutes, src, dst, channel and PDR."""
    return HEADER + "".join(
        f"2020-01-01T{m // 60:02}:{m % 60:02}:00,{a},{b},{channel},-70,{pdr}\n"
        for m, a, b, channel, pdr in rows
    )


@pytest.mark.parametrize("missing_rows", ["auto", "dead", "unchanged"])
def test_opening_rows_for_dead_pairs_hold_no_other_link_back(missing_rows):
    medium = air(traced(case("zero-rows-first.k7"), missing_rows=missing_rows))
    for channel in CHANNELS:
        assert [medium.reach(node, channel) for node in (1, 2, 3)] == [(2,), (1, 3), (2,)]


def test_every_node_of_that_trace_joins():
    assert emulate(traced(case("zero-rows-first.k7")))["joined"] == 3


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 300), st.integers(1, 3), st.sampled_from([11, 12])),
        st.sampled_from([0, 0.5, 1]),
        min_size=1,
    ),
    st.integers(0, 300),
)
def test_each_link_and_channel_has_its_latest_reading_or_else_its_first(rows, minute):
    trace = text((m, 0, b, c, pdr) for (m, b, c), pdr in rows.items())
    first = min(rows)[0]
    expected = {}
    for (m, b, channel), pdr in sorted(rows.items()):
        if m - first <= minute or (b + 1, channel) not in expected:
            expected[b + 1, channel] = pdr
    state = dict.fromkeys(expected, 0)
    for at_us, _, receiver, channel, prr, _ in changes(trace, False, minute * 60, 10**6):
        if not at_us:
            state[receiver, channel] = prr
    assert state == expected


def test_a_channel_with_only_dead_rows_is_named(tmp_path):
    rows = [(0, 0, 2, "", 0), (0, 0, 1, 17, 1), (0, 1, 0, 17, 1)]
    (tmp_path / "a.k7").write_text(text(rows))
    scenario = load_scenario(traced(tmp_path / "a.k7"), {"tsch.hopping": [17, 23]})
    assert scenario.warnings == ("radio.trace has no link on these channels of tsch.hopping: 23",)


def test_a_trace_measured_one_way_warns_and_can_be_mirrored():
    (warning,) = load_scenario(traced(case("one-way.k7"))).warnings
    assert "one-way" in warning and "radio.mirror = true" in warning
    mirrored = traced(case("one-way.k7"), mirror=True)
    assert load_scenario(mirrored).warnings == ()
    assert (air(mirrored).prr(1, 2), air(mirrored).prr(2, 3)) == pytest.approx((0.97, 0.95))
    assert emulate(mirrored)["joined"] == 3


@pytest.mark.parametrize("model", ["links", "trace"])
def test_only_nodes_that_depend_on_one_way_links_are_named_and_no_row_is_overruled(tmp_path, model):
    links = {(1, 2): 1, (2, 1): 0.5, (2, 3): 1, (3, 2): 1, (3, 1): 0.25, (4, 3): 0.75}
    links |= {(5, 1): 1, (1, 5): 0}
    (tmp_path / "a.k7").write_text(text((0, a - 1, b - 1, "", p) for (a, b), p in links.items()))
    table = [{"from": a, "to": b, "prr": prr} for (a, b), prr in links.items()]
    values = {"radio": {"model": model, model: table if model == "links" else tmp_path / "a.k7"}}
    (warning,) = load_scenario(values | SHORT).warnings
    assert "only over such links: 4;" in warning
    values["radio"]["mirror"] = True
    medium = air(values)
    expected = {**links, (1, 3): 0.25, (3, 4): 0.75}
    assert {pair: medium.prr(*pair) for pair in expected} == expected


def test_rows_about_many_links_are_passed_over():
    medium = air(traced(case("summary-row.k7"), missing_rows="dead"))
    medium.advance(10**8)
    assert (medium.prr(1, 2), medium.prr(2, 1)) == pytest.approx((1, 0.97))
    summaries = [(0, 0, "", 11, 0.5), (0, "", 1, 11, 0.5), (0, "None", "None", "", 0.5)]
    assert changes(text([*summaries, (1, 0, 1, 11, 1)])) == [(0, 1, 2, 11, 1, -70)]
    with pytest.raises(InputError, match="no rows with a src and a dst"):
        read_trace(source(text(summaries)))


def test_a_row_from_a_node_to_itself_is_passed_over_with_a_warning():
    (warning,) = load_scenario(traced(case("self-row.k7"))).warnings
    assert warning.endswith("self-row.k7: skipping line 7, a row from a node to itself")
    medium = air(traced(case("self-row.k7")))
    assert [medium.reach(node, 11) for node in (1, 2, 3)] == [(2,), (1, 3), (2,)]


def test_so_is_the_diagonal_of_a_table_of_links(tmp_path):
    (tmp_path / "a.csv").write_text("from,to,prr\n1,1,1\n1,2,0.5\n2,1,1\n2,2,1\n")
    values = {"radio": {"model": "links", "links": tmp_path / "a.csv"}, **SHORT}
    (warning,) = load_scenario(values).warnings
    assert warning.endswith("skipping line 2, a row from a node to itself, and 1 more like it")
    assert air(values).prr(1, 2) == 0.5


def by_channel(medium, *channels):
    links = (medium.model.link(1, 2, channel) for channel in channels)
    return [link.prr if link else 0 for link in links]


def test_a_row_for_all_channels_leaves_a_channels_own_row_of_that_instant():
    assert by_channel(air(traced(case("mean-row.k7"))), 15, 20, 26) == [1, 0.2, 0.6]


@pytest.mark.parametrize("missing_rows", ["dead", "unchanged"])
def test_the_row_about_fewest_channels_holds_in_any_order(tmp_path, missing_rows):
    instant = [(1, 0, 1, 11, 0), (1, 0, 1, "[11;12]", 0.25), (1, 0, 1, "", 0.5)]
    for rows in itertools.permutations(instant):
        (tmp_path / "a.k7").write_text(text([(0, 0, 1, "", 1), *rows, (2, 0, 1, "", 0.75)]))
        medium, seen = air(traced(tmp_path / "a.k7", missing_rows=missing_rows)), []
        for minute in range(3):
            medium.advance(minute * 60_000_000)
            seen.append(by_channel(medium, 11, 12, 13))
        assert seen == [[1, 1, 1], [0, 0.25, 0.5], [0.75, 0.75, 0.75]]


def test_a_run_keeps_only_its_own_part_of_a_trace_and_a_row_for_all_channels_once():
    rows = [(minute, 0, 1, "", (minute + 1) / 1000) for minute in range(1000)]
    kept = [(change[0], change[4]) for change in changes(text(rows), True, 30_030, 30_150)]
    assert kept == [(0, 0.501), (30_000_000, 0.502), (90_000_000, 0.503)]


def test_the_limit_on_readings_counts_those_that_the_run_plays(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TRACE_READINGS", 6)
    rows = [(minute, a, 1 - a, "", 1) for minute in range(100) for a in (0, 1)]
    (tmp_path / "a.k7").write_text(text(rows))
    load_scenario(traced(tmp_path / "a.k7"), {"drain_s": 0})  # the minutes 0, 1 and 2
    with pytest.raises(InputError, match=r"has 8 readings .* limit of 6; shorten the run"):
        load_scenario(traced(tmp_path / "a.k7"), {"drain_s": 30})


def test_too_many_lines_are_refused_before_any_row_is_read():
    data = gzip.compress((HEADER + "no row\n" + "\n" * limits.TRACE_LINES).encode(), 1)
    with pytest.raises(InputError, match="more than the limit of 4000000 lines"):
        read_trace(source(data, limits.TRACE_BYTES))


@pytest.mark.system
def test_a_long_trace_takes_less_memory_than_its_text(tmp_path):
    pairs = list(itertools.permutations(range(20), 2))
    rows = text((minute, a, b, "", 0.9) for minute in range(150) for a, b in pairs)
    (tmp_path / "a.k7").write_bytes(gzip.compress(rows.replace("\n", " " * 300 + "\n").encode(), 1))
    tracemalloc.start()
    try:
        scenario = load_scenario(traced(tmp_path / "a.k7"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(scenario.nodes) == 20 and peak < len(rows) + 300 * rows.count("\n")
