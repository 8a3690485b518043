"""Chromium. A test that uses `visit` also fails on a console message or a request."""

import pytest
from playwright.sync_api import sync_playwright

from tests.support import program

OFFLINE = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)


@pytest.fixture
def visit(browser):
    faults, pages = [], []

    def open_page(folder, fragment="", width=1280, **options):
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        page.set_default_timeout(120_000)  # a busy machine is slow to open a large page
        address = (folder / "report.html").as_uri()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        own = folder.as_uri(), "data:"
        page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
        page.goto(address + fragment)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
