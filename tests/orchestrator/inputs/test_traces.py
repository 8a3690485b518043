"""K7 traces as testbeds and the format's own tools write them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.protocol import CHANNELS
from channel_broker.radio import build_medium
from orchestrator.errors import InputError
from orchestrator.inputs.k7 import read_trace
from orchestrator.scenario import load_scenario
from tests.orchestrator.inputs.samples import HEADER, source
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
    trace = read_trace(source(text((m, 0, b, c, pdr) for (m, b, c), pdr in rows.items())))
    first = min(rows)[0]
    expected = {}
    for (m, b, channel), pdr in sorted(rows.items()):
        if m - first <= minute or (b + 1, channel) not in expected:
            expected[b + 1, channel] = pdr
    state = dict.fromkeys(expected, 0)
    for at_us, _, receiver, channel, prr, _ in trace.changes(minute * 60, 10**6, False):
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
    trace = read_trace(source(text([*summaries, (1, 0, 1, 11, 1)])))
    assert trace.changes(0, 100, True) == [(0, 1, 2, 11, 1, -70)]
    with pytest.raises(InputError, match="no rows with a src and a dst"):
        read_trace(source(text(summaries)))
