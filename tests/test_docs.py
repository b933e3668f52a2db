"""The manual points only at things that exist."""

import importlib
import re

import pytest

from motetrack_hil import firmware
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BACKGROUND = ("design", "results.md", "papers.md")  # all else is a guide or a look-up page


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_code_names_only_pages_that_exist():
    named = {
        (file, anchor, str(path.relative_to(ROOT)))
        for tree in ("firmware", "boards", "hil", "host", "examples")
        for path in (ROOT / tree).rglob("*")
        if path.suffix in (".py", ".toml", ".html", ".js")
        for file, anchor in re.findall(r"([\w/]+\.md)\b#?([\w-]*)", path.read_text("utf-8"))
    }
    assert len(named) > 50
    for file, anchor, source in named:
        page = DOCS / file.removeprefix("docs/")
        assert page.exists() and (not anchor or anchor in anchors(page)), (source, file, anchor)


def test_the_guides_and_look_up_pages_are_under_12000_words():
    counted = [page for page in PAGES[1:] if page.relative_to(DOCS).parts[0] not in BACKGROUND]
    assert sum(len(page.read_text("utf-8").split()) for page in counted) < 12_000


def test_each_equation_names_real_functions_and_a_real_test():
    primer = (ROOT / "docs/design/overview.md").read_text()
    rows = re.findall(r"`(\w+)\.(\w+)` \| `(\w+)\.(\w+)` \| `(\w+)` \|", primer)
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(rows) >= 14
    for module, function, reference, twin, test in rows:
        assert hasattr(firmware.module(module), function)
        assert hasattr(importlib.import_module(f"motetrack.reference.{reference}"), twin)
        assert f"def {test}(" in tests
