"""A sweep's page, driven in Chromium."""

import json
from urllib.parse import unquote

import pytest

from orchestrator.errors import InputError
from orchestrator.sweep.page import write_sweep_page
from tests.orchestrator.report.pages import (
    MARKUP,
    SIX,
    column,
    hidden_by_scrolling,
    in_sight,
    printing,
)
from tests.support import gt_tsch

PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"><rect/></svg>'


@pytest.fixture
def sweep(tmp_path):
    manifest = {"format": 1, "name": MARKUP, "varied": ["name"], "seeds": [1]}
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    rows = "'=1+1,1,0.5,1000,0,1,0,9{}\n<b>x,1,0.25,90,,1,0,10{}\n"
    (tmp_path / "results.csv").write_text(f"name,seed,{SIX}\n" + rows.format("", ""))
    (tmp_path / "means.csv").write_text(f"name,runs,{SIX},pdr_ci95\n" + rows.format(",0.01", ","))
    (tmp_path / "pdr.svg").write_text(PICTURE)
    return tmp_path


@pytest.mark.system
def test_a_sweeps_page(visit, sweep):
    assert gt_tsch("report", sweep).stdout == f"{sweep / 'report.html'}\n"
    page = visit(sweep)
    assert page.inner_text("h1") == MARKUP
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth)") == [40]
    assert column(page, "means", 1) == ["=1+1", "<b>x"]
    assert column(page, "means", 3) == ["50.00 ± 1.00", "25.00"]
    page.click("#runs th:nth-child(4)")
    assert column(page, "runs", 4) == ["90.0", "1,000.0"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("sweep.json", "[]", "does not describe a sweep"),
        ("means.csv", "name,runs\n", "no column 'pdr'"),
        ("results.csv", None, "cannot read .*results.csv"),
    ],
)
def test_a_damaged_sweep(sweep, name, content, words):
    (sweep / name).unlink()
    if content:
        (sweep / name).write_text(content)
    with pytest.raises(InputError, match=words):
        write_sweep_page(sweep)


@pytest.fixture
def compared(tmp_path):
    """Two keys, a baseline and 29 numbers. `delay_ms.pdf` is the user's own file."""
    varied, more = ["traffic.rate_ppm", "scheduler.name"], [f"metrics.m{n}" for n in range(20)]
    drawn = ["pdr.pdf", "differences-pdr.svg", "differences-pdr.pdf"]
    manifest = {"format": 1, "name": "compared", "varied": varied, "featured": more}
    manifest |= {"baseline": {"scheduler.name": "msf"}, "written": drawn}
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    for name in (*drawn, "pdr.svg", "delay_ms.svg", "delay_ms.pdf"):
        (tmp_path / name).write_text(PICTURE)
    rest = ",12345.678" * (5 + len(more))
    rows = f"30,orchestra,3,0.02,0.01{rest}\n75,orchestra,3,-0.02,0.03{rest}\n" * 10
    for name, last in ("results", "seed"), ("means", "runs"), ("differences", "runs"):
        header = ",".join([*varied, last, SIX.replace("pdr", "pdr,pdr_ci95"), *more])
        (tmp_path / f"{name}.csv").write_text(f"{header}\n{rows}")
    write_sweep_page(tmp_path)
    return tmp_path


@pytest.mark.system
def test_words_marks_and_links(visit, compared):
    page = visit(compared)
    headings = [page.text_content(f"#differences th:nth-child({n})") for n in (1, 2, 4)]
    assert headings == [
        "Traffic per nodepackets per minute",
        "Scheduler",
        "Δ Delivery ratiopercentage points",
    ]
    assert column(page, "differences", 4)[:2] == ["2.00* ± 1.00", "-2.00 ± 3.00"]
    assert column(page, "means", 4)[0] == "2.00 ± 1.00"
    links = page.eval_on_selector_all("a:not([href^='#'])", "(all) => all.map((a) => a.pathname)")
    assert {unquote(link).removeprefix(f"{compared}/") for link in links} == {
        *("pdr.pdf", "pdr.svg", "delay_ms.svg", "differences-pdr.pdf", "differences-pdr.svg"),
        *("means.csv", "differences.csv", "results.csv"),
    }
    page.get_by_label("Mean delay as SVG").press("Enter")
    page.wait_for_url("**/delay_ms.svg")
    page.go_back()
    assert page.inner_text("h1") == "compared"


@pytest.mark.system
def test_rows_keep_their_names_in_a_narrow_window_and_paper_gets_them_all(visit, compared):
    page = visit(compared, width=400)
    page.eval_on_selector("#runs", "(table) => table.parentElement.scrollLeft = 1e4")
    assert in_sight(page, "#runs td")
    rest = page.eval_on_selector("#runs td", "(cell) => getComputedStyle(cell, '::after').content")
    assert (page.inner_text("#runs td"), rest) == ("30", '", orchestra, 3"')
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    printing(page)
    assert hidden_by_scrolling(page) == []
    assert page.is_visible("#runs td:nth-child(2)")
