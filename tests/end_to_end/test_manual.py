"""The manual's links lead somewhere, its examples work, and it names what a run writes."""

import csv
import itertools
import re
import shlex
import tomllib

import pytest

from orchestrator import load_scenario
from tests.end_to_end.scenarios import stormy
from tests.manual import INDEX, PAGES, blocks, manual_page
from tests.support import PACKAGES, PROJECT, emulate, events, gt_tsch

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """The anchors that GitHub makes of a page's headings. It numbers a repeated one."""
    made = set()
    for title in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", title.lower())).replace(" ", "-")
        numbered = (f"{name}-{number}" if number else name for number in itertools.count())
        made.add(next(each for each in numbered if each not in made))
    return made


def links(page):
    """The file and the anchor of each link or picture that points into the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def leads_somewhere(target, anchor):
    inside = target.is_relative_to(PROJECT) and target.exists()
    return inside and (not anchor or anchor in anchors(target))


@every_page
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_the_pages_that_the_source_names_exist():
    files = (file for package in PACKAGES for file in (PROJECT / package).rglob("*.py"))
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named and [name for name in named if not (PROJECT / name).exists()] == []


def test_the_readme_leads_to_the_index_and_that_to_every_page():
    readme, *pages = PAGES
    assert (INDEX, "") in links(readme)
    assert set(pages) - {target for target, _ in links(INDEX)} == {INDEX}


@pytest.mark.parametrize("name", ["drift.md", "energy.md"])
def test_the_example_command_runs(name, tmp_path):
    (command,) = blocks(manual_page(name), "sh")
    short = ("--set", "warmup_s=5", "--set", "duration_s=1", "--transport", "inline")
    result = gt_tsch(*shlex.split(command)[1:], *short, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")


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


@every_page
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
