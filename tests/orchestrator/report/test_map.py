"""The map and the selected node, in Chromium, on made-up logs whose every fact is known."""

import itertools
import math

import pytest

from tests.orchestrator.report.pages import (
    adopts,
    column,
    hidden_by_scrolling,
    in_sight,
    printing,
    write_page_of,
)
from tests.support import line

pytestmark = pytest.mark.system
RANDOM = {"topology": {"kind": "random", "count": 100}}


def spots(page):
    """Each node's centre and radius, in the window's pixels."""
    page.locator("#map").evaluate("(map) => map.scrollIntoView()")
    return dict(
        page.eval_on_selector_all(
            "#map .mote",
            """(motes) => motes.map((mote) => {
              const { e, f } = mote.getScreenCTM(), shape = mote.querySelector("circle, rect");
              return [+mote.dataset.id, [e, f, shape.getBBox().width / 2]];
            })""",
        )
    )


def overlapping(page):
    pairs = itertools.combinations(spots(page).values(), 2)
    return sum(math.dist(a[:2], b[:2]) < a[2] + b[2] for a, b in pairs)


def ids_shown(page):
    return page.locator("#map .mote text:visible").count()


def on_map(page, node):
    x, y, radius = spots(page)[node]
    box = page.locator("#map").bounding_box()
    return all(
        radius <= at - box[start] <= box[size] - radius
        for at, start, size in ((x, "x", "width"), (y, "y", "height"))
    )


def fault(t, action, node, **more):
    return {"t": t, "node": node, "event": "scenario_event", "action": action, **more}


@pytest.mark.parametrize("width", [1280, 400])
def test_100_random_nodes_have_ids_and_a_click_takes_the_node_under_it(visit, tmp_path, width):
    page = visit(write_page_of(tmp_path, RANDOM), width=width)
    assert (ids_shown(page), overlapping(page)) == (100, 0)
    places = spots(page)
    pairs = sorted(itertools.combinations(places, 2), key=lambda p: math.dist(*map(places.get, p)))
    for node in dict.fromkeys(itertools.chain(*pairs[:4])):
        page.mouse.click(*places[node][:2])
        assert page.input_value("#selection") == str(node)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_nodes_on_one_spot_are_drawn_apart(visit, tmp_path):
    nodes = [{"id": id, "x": 5, "y": 5, "root": id == 1} for id in range(1, 61)]
    page = visit(write_page_of(tmp_path, {"topology": {"nodes": nodes}}), width=400)
    assert (ids_shown(page), overlapping(page)) == (60, 0)
    assert all(on_map(page, node) for node in (1, 30, 60))
    assert "drawn apart" in page.inner_text("#map-legend")


def test_moving_nodes_never_hide_each_other_and_take_a_click_in_a_replay(visit, tmp_path):
    scenario = {"topology": {"kind": "random", "count": 30}, "mobility": {"model": "waypoint"}}
    page = visit(write_page_of(tmp_path, scenario))
    for position in range(0, 1001, 250):
        page.fill("#time", str(position))
        assert overlapping(page) == 0
    page.click("#play")
    page.mouse.move(*spots(page)[1][:2])  # the root stands still
    page.mouse.down()
    page.wait_for_function("(was) => clock.textContent !== was", arg=page.inner_text("#clock"))
    page.mouse.up()
    assert (page.input_value("#selection"), page.inner_text("#play")) == ("1", "Pause")


def test_any_of_1024_nodes_can_be_found_and_seen(visit, tmp_path):
    grid = {"topology": {"kind": "grid", "rows": 32, "columns": 32}}
    page = visit(write_page_of(tmp_path, grid), width=400)
    assert ids_shown(page) == 0 and "Zoom in for the ids" in page.inner_text("#map-legend")
    page.mouse.click(*spots(page)[500][:2])
    assert page.text_content("#map .name") == "500"
    page.select_option("#selection", "1000")
    assert on_map(page, 1000) and not on_map(page, 1)
    assert page.is_visible('#map [data-id="1000"] text') and in_sight(page, "#nodes .selected")
    page.focus("#map")
    for key, node in ("ArrowUp", 968), ("ArrowRight", 969):  # the grid is numbered row by row
        page.keyboard.press(key)
        assert page.input_value("#selection") == str(node)
    page.keyboard.press("0")
    assert on_map(page, 1) and on_map(page, 1024)


def test_the_map_zooms_about_the_pointer_and_follows_a_drag(visit, tmp_path):
    page = visit(write_page_of(tmp_path, RANDOM))
    before = spots(page)
    x, y, _ = before[1]
    page.mouse.move(x, y)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_selector("#map.zoomed")
    after = spots(page)
    assert after[1][:2] == pytest.approx([x, y], abs=1)
    assert math.dist(after[1][:2], after[2][:2]) > 1.3 * math.dist(before[1][:2], before[2][:2])
    page.mouse.down()
    page.mouse.move(x + 40, y - 30, steps=2)
    page.mouse.up()
    assert spots(page)[1][:2] == pytest.approx([x + 40, y - 30], abs=1)
    assert page.input_value("#selection") == ""
    page.click("#zoom-fit")
    assert spots(page)[1] == pytest.approx(before[1], abs=1)


def test_the_keyboard_reaches_the_controls_without_losing_the_place(visit, tmp_path):
    page = visit(write_page_of(tmp_path, RANDOM), "#node=7", width=400)
    place = page.evaluate("() => { byId('node').scrollIntoView(); return scrollY; }")
    page.focus("#play")
    for _ in range(2):
        page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    assert page.input_value("#selection") == "8"
    assert page.locator("#node").bounding_box()["y"] < 300 < place


def test_paper_gets_every_node(visit, tmp_path):
    page = visit(write_page_of(tmp_path, RANDOM))
    assert hidden_by_scrolling(page) != []
    printing(page)
    assert hidden_by_scrolling(page) == [] and len(column(page, "nodes", 1)) == 100


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """Four nodes 20 m apart, so each hears those within two places. Node 4 has to change parent."""
    jammer = {"channels": [15], "x": 60, "y": 0, "range_m": 10, "start_s": 10, "stop_s": 20}
    game = {"node": 4, "event": "gt_game", "alpha": 24, "beta": 1, "gamma": 2, "r": 0.5, "etx": 1}
    game |= {"q": 1, "q_max": 8, "cells": 1, "l_min": 6, "l_rx": 2}
    log = [
        *(adopts(1, 1, None), adopts(2, 2, 1), adopts(3, 3, 2), adopts(4, 4, 3)),
        *({**game, "t": 30, "asked": 4}, {**game, "t": 35, "asked": 6}),
        *(fault(40, "kill", 3), adopts(50, 4, 2)),
        fault(70, "link", 2, to=4, prr=0.5, **{"from": 2}),
        {"t": 100, "node": 4, "event": "final_links", "hears": [[2, 0.5], [3, 1]]},
    ]
    scenario = {"topology": {"kind": "line", "count": 4, "spacing_m": 20}}
    scenario["radio"] = {"jammer": [jammer]}
    return write_page_of(tmp_path_factory.mktemp("eventful"), scenario, log)


@pytest.mark.parametrize(
    ("time", "route", "hears"),
    [
        (0.5, "It is scanning", {2: 100, 3: 100}),
        (15, "3 hops from its root: 4 -> 3 -> 2 -> 1", {2: 88, 3: 88}),  # 1 of 8 channels is jammed
        (45, "no root: 4 -> 3, and node 3 is dead", {2: 100}),
        (60, "2 hops from its root: 4 -> 2 -> 1", {2: 100}),
        (80, "2 hops from its root: 4 -> 2 -> 1", {2: 50}),
        (100, "2 hops from its root: 4 -> 2 -> 1", {2: 50}),
    ],
)
def test_a_nodes_route_and_neighbours_are_those_of_the_time(visit, eventful, time, route, hears):
    page = visit(eventful, f"#node=4&time={time}")
    told = page.inner_text("#moment")
    assert route in told
    assert f"{', '.join(map(str, hears))} (PRR {hears[2]}%)." in told
    lines = page.eval_on_selector_all("#map .neighbour", "(all) => all.map((e) => +e.dataset.to)")
    assert lines == list(hears)
    assert ("its parent is dead" in page.inner_text("#map-legend")) == (time == 45)
    assert page.locator("#map .overruled").count() == (time >= 70)


def test_the_decision_shown_is_the_last_one_made_and_its_reason_is_true(visit, eventful):
    page, told = visit(eventful, "#node=4"), []
    for position in ("200", "320", "360"):
        page.fill("#time", position)
        told.append(page.inner_text("#game"))
    assert "had made no decision" in told[0]
    assert "asked for 4, as it had no more free slots" in told[1]
    assert ["named its need" in text for text in told] == [False, False, True]


def test_faults_and_jammers_are_shown_in_time_and_space(visit, eventful):
    page = visit(eventful, "#time=15")
    track = page.locator("#marks").bounding_box()

    def seconds(mark, share):
        box = mark.bounding_box()
        return round(100 * (box["x"] + share * box["width"] - track["x"]) / track["width"])

    assert [seconds(mark, 0.5) for mark in page.locator("#marks .fault").all()] == [40, 70]
    assert [seconds(page.locator("#marks .jammed"), share) for share in (0, 1)] == [10, 20]
    assert all(key in page.inner_text("#plot-queues") for key in ("fault", "jammer on"))
    places, disc = spots(page), page.locator("#map .jammed").bounding_box()
    assert disc["x"] + disc["width"] / 2 == pytest.approx(places[4][0], abs=1)
    assert disc["width"] == pytest.approx(places[4][0] - places[3][0], abs=1)  # both are 20 m
    page.locator("#marks .fault").first.click()
    assert page.inner_text("#clock") == "40.0 s, traffic"
    assert page.locator("#map .jammed").count() == 0
    assert page.get_attribute("#map .flag", "data-at") == "3"
    page.get_by_role("button", name="From 10 s to 20 s, a jammer").press("Enter")
    assert "1 jammer on" in page.inner_text("#map-legend")


def test_a_page_says_when_it_shows_an_earlier_sample(visit, tmp_path):
    scenario = {"topology": line(3), "mobility": {"model": "waypoint"}, "duration_s": 4000}
    page = visit(write_page_of(tmp_path, scenario), "#node=2&time=1020")
    assert "At 1,000.0 s it heard" in page.inner_text("#moment")  # 100 samples of the links
    assert "up to 10 s late" in page.inner_text("#map-legend")  # and 400 of the places


def test_no_loss_shows_before_the_fault_that_caused_it(visit, tmp_path):
    """A packet every 2 s, which is few enough to be pooled. All are lost from the fault on."""
    log = [fault(50, "link", 1, to=2, prr=0, **{"from": 1})]
    for t in range(0, 100, 2):
        packet = {"t": t, "node": 2, "packet": f"2:{t}"}
        fate = {"event": "packet_dropped", "reason": "retries"}
        log.append(packet | {"event": "packet_generated", "born": t})
        log.append(packet | (fate if t >= 50 else {"event": "packet_delivered", "node": 1}))
    page = visit(write_page_of(tmp_path, {"topology": line(2)}, log))
    for position, share in ("490", 100), ("510", 0):
        page.fill("#time", position)
        assert page.inner_text("#plot-delivery .legend span").endswith(f" s: {share}")
