"""What the tests of the pages share."""

from orchestrator import load_scenario
from orchestrator.report import RunReport
from orchestrator.results import Results

MARKUP = '</script><img src=x onerror="console.log(1)"><!--{{7*7}}'
SIX = "pdr,delay_ms,lost_per_min,duty_cycle_pct,queue_loss_per_node,throughput_ppm"
A4_PX = 718  # between margins of 1 cm


def write_page_of(folder, scenario, log=()):
    """The page of a made-up log, which is quicker than a run and says exactly what happened."""
    periods = {"warmup_s": 0, "duration_s": 100, "drain_s": 0}
    report = RunReport(results := Results(load_scenario(periods | scenario)))
    results.add(sorted(log, key=lambda event: event["t"]))
    report.write(folder, results.summary())
    return folder


def adopts(t, node, parent):
    fields = {"parent": parent, "old": None, "rank": 256, "root": 1}
    return {"t": t, "node": node, "event": "parent_changed", **fields}


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_text_contents()


def in_sight(page, selector):
    """Whether an element's left edge and whole height are inside the box that scrolls it."""
    return page.eval_on_selector(
        selector,
        """(element) => {
          const it = element.getBoundingClientRect();
          const box = element.closest(".scroll").getBoundingClientRect();
          const top = box.top + element.closest("table").tHead.offsetHeight;
          return it.top >= top - 1 && it.bottom <= box.bottom + 1 && it.left >= box.left - 1;
        }""",
    )


def printing(page):
    """Lay the page out as for paper."""
    page.set_viewport_size({"width": A4_PX, "height": 1000})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")


def hidden_by_scrolling(page):
    """The start of the text of each part of the page that is larger than its box."""
    return page.eval_on_selector_all(
        "html, .scroll, pre",
        """(boxes) => boxes.filter((box) => box.scrollWidth > box.clientWidth + 1 ||
             (box.tagName !== "HTML" && box.scrollHeight > box.clientHeight + 1))
           .map((box) => box.textContent.slice(0, 40))""",
    )
