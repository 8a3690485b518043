"""Tables, traces and mobility files read the same however they were saved, or say why not."""

import gzip
import re

import pytest

from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.k7 import read_trace
from orchestrator.inputs.moves import read_moves
from orchestrator.inputs.sheets import read_links, read_nodes
from orchestrator.scenario import load_scenario
from tests.orchestrator.inputs.samples import (
    ENCODED,
    HEADED,
    HEADER,
    MOVES,
    TABULAR,
    changes,
    source,
)

NODES = "id,x,y,root\n1,0,-2.5,true\n2,40.25,1200,false\n"
LINKS = "from,to,prr\n1,2,0.875\n2,1,1\n"
TRACE = HEADER + "2020-01-01T00:00:00,0,1,11,-80.5,0.5\n2020-01-01T00:02:00,0,1,11,-70,1\n"


@pytest.mark.parametrize("form", HEADED)
def test_tables_and_traces(form):
    save = HEADED[form]
    assert [row for _, row in read_nodes(source(save(NODES))).rows] == [
        {"id": 1, "x": 0, "y": -2.5, "root": True},
        {"id": 2, "x": 40.25, "y": 1200, "root": False},
    ]
    assert [row for _, row in read_links(source(save(LINKS))).rows] == [
        {"from": 1, "to": 2, "prr": 0.875},
        {"from": 2, "to": 1, "prr": 1},
    ]
    assert changes(save(TRACE)) == [(0, 1, 2, 11, 0.5, -80.5), (120_000_000, 1, 2, 11, 1, -70)]


@pytest.mark.parametrize("form", TABULAR)
def test_mobility_files(form):
    assert read_moves(source(TABULAR[form](MOVES))) == [(0, 0, 1.5, 2), (2.5, 1, 3, 4)]


@pytest.mark.parametrize("form", ENCODED)
def test_scenarios(tmp_path, form):
    text = 'description = "Café"\n[topology]\nkind = "line"\ncount = 3\n'
    (tmp_path / "s.toml").write_bytes(ENCODED[form](text))
    scenario = load_scenario(tmp_path / "s.toml", load_code=False)
    assert (scenario.description, len(scenario.nodes)) == ("Café", 3)


def test_free_text_in_a_guessed_code_page_is_a_warning(tmp_path):
    (tmp_path / "s.toml").write_bytes('name = "Дом"\ntopology.kind = "line"'.encode("cp1251"))
    [warning] = load_scenario(tmp_path / "s.toml", load_code=False).warnings
    assert "is not UTF-8" in warning


def test_other_headings_percentages_and_spare_columns():
    sheet = read_links(source('Source;Destination;PDR;Note\n1;2;87,5 %;"two\nlines"\n'))
    assert (sheet.rows[0][1], sheet.ignored) == ({"from": 1, "to": 2, "prr": 0.875}, ["Note"])
    assert read_nodes(source("Node ID,X (m),Y (m)\n7,1,2\n")).rows == [
        (2, {"id": 7, "x": 1, "y": 2})
    ]


@pytest.mark.parametrize(
    ("text", "x"),
    [("id;x\n1;1,234\n", 1.234), ("id,x\n1,1.234\n", 1.234), ("id;x\n1;1.234\n2;0.5\n", 1.234)],
)
def test_three_decimals_where_the_file_leaves_no_doubt(text, x):
    assert read_nodes(source(text)).rows[0][1]["x"] == x


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (read_nodes, "id;x\n1;1.234\n", 'f, line 2: x "1.234" is ambiguous'),
        (read_nodes, 'id,x\n1,"1,234"\n', 'f, line 2: x "1,234" is ambiguous'),
        (read_nodes, "id;x\n1;2,5\n2;1.234\n", 'f, line 3: x "1.234" is ambiguous'),
        (read_nodes, "id;x\n1;2,5\n2;2.5\n", 'f, line 3: x "2.5" has the decimal mark'),
        (read_nodes, "id,x,y\n1,2,5,3,5\n", "f, line 2: 5 cells, but the header has 3"),
        (read_nodes, "id,x\n1.000,2\n", "f, line 2: id must be a whole number"),
        (read_nodes, "id,x\n\n1,nan\n", 'f, line 3: x must be a number, not "nan"'),
        (read_nodes, "id,x\n1,1e999\n", "f, line 2: x must be a number"),
        (read_nodes, "id,x\n1,\x1b[2J\n", 'not "\\x1b[2J"'),
        (read_nodes, "id,x\n,1\n", "f, line 2: id is empty"),
        (read_nodes, "id,root\n1,maybe\n", "f, line 2: root must be true or false"),
        (read_nodes, 'id,note\n1,"open\n2,b\n3,c\n', "f, line 2: a quote is never closed"),
        (read_nodes, "id,x,X\n", "f, line 1: two columns give x"),
        (read_nodes, "1,0,0\n", "f: no header row names id"),
        (read_nodes, "id,x\n", "f: there are no nodes"),
        (read_nodes, "id\n" + "1\n" * 10_001, "line 10002: more than the limit of 10000 nodes"),
        (read_nodes, "id\n" + "1" * 70_000, "f, line 2: longer than the limit"),
        (read_nodes, b"PK\x03\x04", "save it as CSV"),
        (read_nodes, "id\n".encode("utf-16")[:-1], "the UTF-16 text is damaged"),
        (read_links, "from,to\n1,2\n", "f, line 1: the header has no column prr"),
        (read_links, "from,to,prr\n1,2,90\n", "f, line 2: prr must be from 0 to 1"),
        (read_trace, gzip.compress(TRACE.encode())[:-9], "damaged or cut short"),
        (read_trace, gzip.compress(b"\n" * 2**21), "unpacks to more than the limit of 1 MB"),
        (
            read_trace,
            HEADER + "01/02/2020 10:00,0,1,11,-80,1",
            "line 2: datetime must be year first",
        ),
        (read_trace, HEADER + "2020-01-01,0,1,5,-80,1", "line 2: channel must be from 11 to 26"),
        (read_trace, HEADER + "2020-01-01,-1,1,11,-80,1", "line 2: src must be from 0"),
        (read_trace, HEADER + "2020-01-01,1,1,11,-80,1", "no rows between two nodes"),
        (read_trace, HEADER + "2020-01-01,0,1,11,80,1", "line 2: mean_rssi must be from"),
        (read_trace, "datetime,src,dst,chanel,pdr", "no column channel"),
        (read_moves, "0 0 0 0\n0 1 2\n", "f, line 2: 3 values"),
        (read_moves, "0 -1 0 0\n", "f, line 1: seconds must be from 0"),
        (read_moves, "O 1 0 0\n0 1 0 0\n", "f, line 1: index must be a number"),
        (read_moves, "# nothing\n", "f: there are no rows"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_refusals_name_the_file_the_line_and_the_cause(read, data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(source(data))


def test_a_bad_value_in_a_table_is_reported_at_its_line(tmp_path):
    (tmp_path / "n.csv").write_text("id,x,y,root\n1,0,0,1\n\n1,5,5,0\n")
    with pytest.raises(InputError, match=r"n.csv, line 4: duplicate id 1"):
        load_scenario({"topology": {"nodes": tmp_path / "n.csv"}})


ROUNDS = HEADER + "".join(
    f"2020-01-01T00:{time},0,{dst},{channel},-80,{pdr}\n"
    for time, dst, channel, pdr in [
        ("00:00", 1, 11, 0.1),
        ("00:09", 2, 11, 0.2),
        ("01:00", 1, 12, 0.3),
        ("02:00", 1, 11, 0.4),
    ]
)
FIRST = [(0, 1, 2, 11, 0.1, -80), (0, 1, 2, 12, 0.3, -80), (0, 1, 3, 11, 0.2, -80)]


def test_a_receiver_that_misses_a_whole_burst_has_lost_its_link():
    later = (120_000_000, 1, 2, 11, 0.4, -80)
    assert changes(ROUNDS) == [*FIRST, later, (120_000_000, 1, 3, 11, 0, None)]
    assert changes(ROUNDS, dead=False) == [*FIRST, later]
    assert changes(ROUNDS, dead=False, start_s=100)[-1] == (20_000_000, *later[1:])


def test_rows_of_one_instant_are_one_burst():
    rows = [(0, 2), (1, 1), (1, 2)]
    text = HEADER + "".join(f"2020-01-01T00:00:0{s},0,{dst},11,-80,1\n" for s, dst in rows)
    working = [change[:3] for change in changes(text) if change[4]]
    assert working == [(0, 1, 3), (10**6, 1, 2), (10**6, 1, 3)]


def test_an_early_trace_with_addresses_and_lists_of_channels():
    low, high = "05-43-32-ff-02-d5-25-53", "05-43-32-FF-03-D9-A5-68"
    text = HEADER.replace("channel", "channels") + f"2018-01-11 16:33:07,{high},{low},[11;12],-53,1"
    assert changes(text) == [(0, 2, 1, 11, 1, -53), (0, 2, 1, 12, 1, -53)]
    with pytest.raises(InputError, match="some nodes have numbers and others addresses"):
        changes(text.replace(low, "3"))


def test_a_traces_rows_may_come_in_any_order():
    header, *rows = ROUNDS.splitlines(keepends=True)
    assert changes(header + "".join(reversed(rows))) == changes(ROUNDS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("before", range(1, 6))
def test_a_character_or_a_line_ending_may_span_two_pieces_of_a_long_file(encoding, before):
    start = "x" * (limits.MB // (2 if encoding == "utf-16" else 1) - before)
    saved = source(f"{start}é\r\r\nb\r\n\x1a".encode(encoding), 4 * limits.MB)
    assert saved.text().removeprefix(start) == "é\nb\n"
