"""The manual's links lead somewhere, its examples work, and it names what a run writes."""

import csv
import re
import shlex
import tomllib

import pytest

from orchestrator import load_scenario
from tests.end_to_end.scenarios import stormy
from tests.manual import PAGES, blocks, manual_page
from tests.support import PROJECT, emulate, events, gt_tsch


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [p for p in PAGES[1:] if f"({p.relative_to(PROJECT)})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("name", ["faults.md", "cooja.md"])
def test_the_example_scenario_loads_without_a_skipped_event(name):
    (text,) = blocks(manual_page(name), "toml")
    document = tomllib.loads(text)
    assert len(load_scenario(document).timeline()) == text.count("[[event]]")


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(manual_page("python.md"), "python")[0], {})
    assert (tmp_path / "my-run" / "report.html").exists()


def test_every_key_and_event_of_a_run_is_described(tmp_path):
    summary = emulate(stormy("gt-tsch"), out=tmp_path)
    names = {*summary, *summary["per_node"][0], *summary["faults"][0], *summary["dropped"]}
    for event in events(tmp_path):
        names |= {*event, event["event"], event.get("outcome", "t")}
    text = "".join(
        manual_page(name).read_text() for name in ("output.md", "faults.md", "gt-tsch.md")
    )
    assert {name for name in names if f"`{name}`" not in text} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:node_agent|channel_broker|orchestrator|tests)/[\w/.]*)`", prose(page))
    assert [path for path in named if not (PROJECT / path).exists()] == []


@pytest.mark.system
def test_the_tutorial_leads_to_the_files_that_it_names(tmp_path):
    page = manual_page("tutorial.md")
    (tmp_path / "nodes.csv").write_text(*blocks(page, "csv"))
    (tmp_path / "site.toml").write_text(*blocks(page, "toml"))
    for command in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        result = gt_tsch(*shlex.split(command)[1:], cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    for name in re.findall(r"`([\w/]+\.(?:html|pdf|pcap|csv))`", prose(page)):
        assert (tmp_path / name).exists() or (tmp_path / "compared" / name).exists(), name
    with (tmp_path / "compared" / "results.csv").open() as file:
        assert [row["joined"] for row in csv.DictReader(file)] == ["5"] * 12


@pytest.mark.system
def test_explain_prints_what_its_page_shows(tmp_path):
    """A line of three dots stands for lines that are left out."""
    for block in blocks(manual_page("explain.md"), "console"):
        for command, shown in re.findall(r"^\$ gt-tsch (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            printed = gt_tsch(*shlex.split(command), cwd=tmp_path, check=True).stdout
            for part in shown.split("...\n"):
                assert part in printed, command
