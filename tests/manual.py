"""The manual's pages and their code blocks, for the tests that run them."""

import re

from tests.support import PROJECT

INDEX = PROJECT / "docs" / "README.md"
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]


def manual_page(name):
    """The path of a page, in whichever folder it is."""
    (path,) = (page for page in PAGES[1:] if page.name == name)
    return path


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
