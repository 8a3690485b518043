"""A run's page, driven in Chromium, on real runs."""

import json

import pytest

from node_agent.base.packet_names import REPLY
from tests.orchestrator.explain.planted import PLANTED, SHORT
from tests.orchestrator.report.pages import (
    MARKUP,
    SIX,
    column,
    hidden_by_scrolling,
    in_sight,
    printing,
    write_page_of,
)
from tests.support import case, emulate, events, gt_tsch, line


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    emulate("paper", {"warmup_s": 150, "duration_s": 30, "traffic.rate_ppm": 165}, folder)
    return folder, json.loads((folder / "summary.json").read_text())


def value(text):
    return float(text.replace(",", ""))


@pytest.mark.system
def test_numbers_equal_the_summarys(visit, paper):
    folder, summary = paper
    page = visit(folder)
    expected = {key: summary[key] for key in SIX.split(",")}
    expected |= {"pdr": summary["pdr"] * 100, "delay_ms": summary["delay_ms"]["mean"]}
    for key, number in expected.items():
        assert value(page.inner_text(f"#{key} b")) == pytest.approx(number, abs=0.0501)
    for number, key in {1: "id", 3: "hops", 4: "rank", 6: "generated", 7: "delivered"}.items():
        shown = [value(text) for text in column(page, "nodes", number)]
        assert shown == [row[key] for row in summary["per_node"]]
    assert sum(map(value, column(page, "nodes", 9))) == sum(summary["dropped"].values())
    plotted = page.evaluate("[totals.generated, totals.delivered, run.delay.counts].map(sum)")
    assert plotted == [summary["generated"], summary["delivered"], summary["delivered"]]
    frames = page.inner_text("#plot-frames").split()
    shown = dict(zip(frames[::2], map(value, frames[1::2]), strict=True))
    assert (shown["6P"], shown["EB"]) == (summary["frames"]["sixp"], summary["frames"]["eb"])


@pytest.mark.system
def test_select_a_node(visit, paper):
    folder, summary = paper
    page = visit(folder)
    assert page.is_hidden("#node")
    page.click('#map [data-id="4"]')
    assert page.inner_text("#schedule-title") == "Schedule of node 4"
    assert page.locator("#schedule .cell").count() == len(summary["per_node"][3]["cells"])
    assert "took node 1 as its parent" in page.inner_text("#story")
    games = [game for game in events(folder, "gt_game") if game["node"] == 4]
    assert column(page, "decisions", 2) == [str(game["asked"]) for game in games]
    added = [game["asked"] - game["l_min"] for game in games]
    assert column(page, "decisions", 5) == [f"+{n}" if n > 0 else "0" for n in added]
    assert max(added) > 0
    assert f"Equation 1 in {sum(n > 0 for n in added)} of" in page.inner_text("#game-text")
    page.click("#decisions tbody tr")
    assert page.inner_text("#clock").startswith(f"{games[0]['t']:.1f} s")
    assert f"At {games[0]['t']:.1f} s" in page.inner_text("#game-text").replace(",", "")
    assert page.locator("#payoff .trace").count() == 1
    page.click('#nodes [data-id="12"]')
    assert page.input_value("#selection") == "12"
    page.select_option("#selection", "")
    assert page.is_hidden("#node")


@pytest.mark.system
def test_the_slider_replays_the_tree_and_the_schedule(visit, paper):
    page, cells = visit(paper[0]), []
    for position in (0, 150, 1000):
        page.fill("#time", str(position))
        now = 210 * position / 1000
        changes = [e for e in events(paper[0], "parent_changed") if e["t"] <= now]
        parents = {event["node"]: event["parent"] for event in changes}
        assert page.locator("#map .edge").count() == sum(map(bool, parents.values()))
        cells.append(page.locator("#schedule .cell").count())
    assert cells[0] == 7  # the broadcast cells of 32 slots
    assert cells[0] < cells[1] < cells[2]
    for colouring in ("delivery", "quality", "channel"):
        page.select_option("#colouring", colouring)
        assert page.locator("#map .mote").count() == 14
    page.click("#play")
    assert "warm-up" in page.inner_text("#clock")


@pytest.mark.system
def test_sort_the_table(visit, paper):
    page = visit(paper[0])
    order = sorted(row["joined_s"] for row in paper[1]["per_node"])
    for expected in (order, order[::-1]):
        page.click("#nodes th:nth-child(5)")
        assert list(map(value, column(page, "nodes", 5))) == pytest.approx(expected, abs=0.0501)


@pytest.mark.system
def test_a_failing_run_on_a_phone_in_the_dark(visit, tmp_path):
    emulate(PLANTED["hidden"], None, tmp_path)
    page = visit(tmp_path, width=360, color_scheme="dark")
    assert page.inner_text("#findings b") == "Hidden terminal"
    page.click('#findings [data-node="1"]')
    page.locator("#schedule .cell:has(.collided)").first.click()
    assert page.inner_text("#cell").startswith("Slot 1, offset 3: 1 listens")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(16, 20, 27)"


@pytest.mark.system
@pytest.mark.parametrize(
    "scenario",
    [
        {"topology": line(1)},
        {"topology": line(3), "traffic": {"rate_ppm": 0}, "scheduler": {"name": "msf"}},
        {"topology": line(3), "mobility": {"model": "waypoint"}, "scheduler": {"name": "alice"}},
        PLANTED["dead"],
        {**PLANTED["dead"], "scheduler": {"name": "gt-tsch-plus"}},
        {"topology": line(3), "scheduler": {"name": "minimal"}},
        {"topology": line(3), "scheduler": {"name": "static"}},
    ],
)
def test_odd_runs_can_be_replayed(visit, tmp_path, scenario):
    summary = emulate({**SHORT, **scenario}, None, tmp_path)
    page = visit(tmp_path)
    page.select_option("#selection", str(summary["nodes"]))
    for position in ("0", "900", "1000"):
        page.fill("#time", position)
    assert page.inner_text("#map-count") == f"{summary['joined']} of {summary['nodes']} joined"


@pytest.mark.system
def test_markup_stays_text_and_a_partial_run_says_so(visit, tmp_path):
    emulate({**PLANTED["range"], "name": MARKUP, "description": MARKUP}, None, tmp_path)
    log = tmp_path / "events.jsonl"
    text = log.read_text().replace('"kind":"broadcast"', f'"kind":{json.dumps(MARKUP)}')
    for kept in (text[: len(text) // 2], ""):
        log.write_text(kept)
        assert "partial" in gt_tsch("report", tmp_path).stderr
        page = visit(tmp_path)
        assert page.inner_text("h1") == MARKUP
        assert (MARKUP in page.inner_text("#schedule-legend")) == bool(kept)
        assert page.locator("img").count() == 0
        assert page.inner_text("#partial").startswith("This run is partial")


@pytest.mark.system
def test_a_flows_losses_are_in_the_row_of_the_node_that_lost_them(visit, tmp_path):
    emulate(case("flow-only.toml"), {"warmup_s": 100, "duration_s": 10}, tmp_path)
    drops = [e["node"] for e in events(tmp_path, "packet_dropped")]
    page = visit(tmp_path)
    ids, lost = (map(value, column(page, "nodes", number)) for number in (1, 9))
    assert drops and list(lost) == [drops.count(id) for id in ids]


@pytest.mark.system
def test_the_delay_over_time_leaves_out_replies_as_the_mean_delay_does(visit, tmp_path):
    """Every request takes 100 ms, and its reply 900 ms more."""
    log = []
    for t in range(100):
        for name, made, arrived, ends in ("", t, t + 0.1, (2, 1)), (REPLY, t + 0.1, t + 1, (1, 2)):
            packet = {"packet": f"2:{t}{name}", "born": made}
            log.append(packet | {"t": made, "node": ends[0], "event": "packet_generated"})
            log.append(packet | {"t": arrived, "node": ends[1], "event": "packet_delivered"})
    scenario = {"topology": line(2), "traffic": {"reply": True}}
    page = visit(write_page_of(tmp_path, scenario, log), "#time=50", width=400)
    assert page.inner_text("#packets") == "200 of 200 packets delivered"
    assert page.inner_text("#delay_ms b") == "100.0"
    legend = page.inner_text("#plot-delays .legend span")
    assert legend.startswith("all but replies") and legend.endswith(": 100")
    page.keyboard.press("Tab")  # the flows' table is wider than the window
    page.keyboard.press("ArrowRight")
    page.wait_for_function("() => document.querySelector('#flows .scroll').scrollLeft > 0")


@pytest.mark.system
def test_a_page_is_titled_by_what_the_nodes_run_and_plots_no_packets_that_were_not(visit, tmp_path):
    nodes = [{"id": 2, "scheduler": {"name": "minimal"}}, {"id": 3, "external": True}]
    scenario = {"topology": line(3), "scheduler": {"name": "msf"}, "node": nodes}
    page = visit(write_page_of(tmp_path, scenario))
    assert page.inner_text(".facts b") == "msf, minimal and external nodes"
    assert page.locator("#plot-delivery svg, #plot-delays svg").count() == 0
    assert page.inner_text("#plot-losses") == "No packet was seen."


@pytest.mark.system
def test_the_keyboard_reads_every_cell_and_decision(visit, paper):
    folder, summary = paper
    page = visit(folder)
    page.focus('#nodes [tabindex="0"]')
    for _ in range(3):
        page.keyboard.press("ArrowDown")
    assert page.input_value("#selection") == "4"
    cells = sorted((c["slot"], c["channel"] % 8) for c in summary["per_node"][3]["cells"])
    page.focus("#schedule")
    for slot, offset in cells:
        page.keyboard.press("ArrowDown")
        assert page.inner_text("#cell").startswith(f"Slot {slot}, offset {offset}: 4 ")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector("#cells li")
    assert page.locator("#cells li").count() == len(cells)
    times = [game["t"] for game in events(folder, "gt_game") if game["node"] == 4]
    page.focus('#decisions [tabindex="0"]')
    assert len(times) > 1
    for key, time in zip(["Home", *["ArrowDown"] * len(times)], times, strict=False):
        page.keyboard.press(key)
        assert page.inner_text("#game-text").startswith(f"At {time:.1f} s")
        assert in_sight(page, "#decisions .selected")


@pytest.mark.system
def test_back_and_a_link_restore_the_view(visit, paper):
    def shown():
        controls = [page.input_value(f"#{id}") for id in ("selection", "time", "colouring")]
        drawn = [page.inner_text(f"#{id}") for id in ("schedule-title", "clock")]
        return controls, drawn, "Attempts" in page.inner_text("#map-legend")

    wanted = ["4", "500", "quality"], ["Schedule of node 4", "105.0 s, warm-up"], True
    page = visit(paper[0])
    defaults = shown()
    page.select_option("#selection", "4")
    page.fill("#time", "500")
    page.select_option("#colouring", "quality")
    page.wait_for_url("**#node=4&time=105&colour=quality")
    link = page.url
    page.goto((paper[0] / "summary.json").as_uri())
    page.go_back()
    assert shown() == wanted
    page.goto(link.partition("#")[0] + "#node=99&time=soon&colour=constructor")
    page.wait_for_selector("#node", state="hidden")
    assert shown() == defaults
    page.goto(link)
    page.wait_for_selector("#node")
    assert shown() == wanted


@pytest.mark.system
def test_paper_gets_the_cells_and_the_decisions_in_light_colours(visit, paper):
    page = visit(paper[0], "#node=4", color_scheme="dark")
    printing(page)
    assert hidden_by_scrolling(page) == []
    assert page.locator("#cells li:visible").count() == len(paper[1]["per_node"][3]["cells"])
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(27, 34, 48)"
