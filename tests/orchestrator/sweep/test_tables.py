"""From `--vary` to the tables, with made-up results."""

import csv
import io
import math

import pytest

from orchestrator.sweep import tables
from orchestrator.sweep.means import estimate, student_t95
from orchestrator.sweep.measures import measure
from orchestrator.sweep.vary import combine, parse_varied
from tests.orchestrator.sweep.bench import group, made_up


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("30, 7.5,true,msf", [30, 7.5, True, "msf"]),
        ("[11,12],[[1],[2]]", [[11, 12], [[1], [2]]]),
        (r'''"a,b",'c,\',"d\",e"''', ["a,b", "c,\\", 'd",e']),
        ('{kind="line",count=3},["],"]', [{"kind": "line", "count": 3}, ["],"]]),
        ("it's,a[1,x=y", ["it's", "a[1", "x=y"]),
    ],
)
def test_values_split_at_the_commas_between_them(text, values):
    assert parse_varied([f"key={text}"]) == {"key": values}


def test_a_varied_table_does_not_undo_the_keys_set_inside_it():
    (point,) = combine({"radio": [{}]}, {"radio.prr": 0.5})
    assert list(point.overrides) == ["radio", "radio.prr"]


@pytest.mark.parametrize(
    ("freedom", "tabled"),
    [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (30, 2.042), (1000, 1.962)],
)
def test_students_t_matches_the_printed_tables(freedom, tabled):
    assert student_t95(freedom) == pytest.approx(tabled, abs=0.0005)


def test_an_interval_needs_two_values_and_skips_the_missing():
    assert estimate([1, 2, None, 3, 4, 5]) == pytest.approx((3, 2.776 * math.sqrt(0.5)), abs=1e-3)
    assert estimate([4, None]) == (4, None)
    assert estimate([None]) == (None, None)


def test_control_frames_and_join_time():
    frames = {"eb": 1, "sixp": 2, "keepalive": 4, "data": 8, "fragment": 16, "ack": 32, "total": 63}
    nodes = [{"root": n == 0, "joined_s": s} for n, s in enumerate([0, 10, 20, None])]
    row = measure(made_up(0, frames=frames, per_node=nodes))
    assert (row["control_frames"], row["join_s"]) == (7, 15)


@pytest.mark.parametrize("write", [tables.results_csv, tables.means_csv])
def test_text_stays_text_in_csv(write):
    values = ["=1+1", "+1", "-x", "@A1", " =1", "\t=1", 'a,"b"\n=1', -3, [1, 2], True]
    data = write(["key"], [group((value,), 1) for value in values])
    cells = [row["key"] for row in csv.DictReader(io.StringIO(data.decode()))]
    assert cells[:5] == ["'=1+1", "'+1", "'-x", "'@A1", "' =1"]
    assert cells[5:] == ["\\t=1", 'a,"b"\\n=1', "-3", "[1, 2]", "true"]


def test_the_terminal_table_has_no_control_characters():
    *_, line = tables.means_lines(["name"], [group(("[red]\x1b[2J",), 0.5, 0.5)])
    assert line.startswith("[red]\\x1b[2J") and "50.00 ± 0.00" in line


def test_the_terminal_marks_a_difference_whose_interval_leaves_out_zero():
    """With 2 degrees of freedom and a deviation of 1, the half-width is 4.303 / sqrt(3) = 2.48."""
    groups = [group(("far",), 2, 3, 4), group(("near",), 1, 2, 3), group(("alone",), 9)]
    *_, far, near, alone = tables.means_lines(["name"], groups, marked=True)
    assert ("3.0 ± 2.5*" in far, "*" in near, "*" in alone) == (True, False, False)
