"""The manual's links lead somewhere, and so do the paths that it names."""

import re

import pytest

from scripts.cluster import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
# A page says under which of these its paths are.
ROOTS = [
    CHECKOUT / root for root in ("", "src/index", "src/aggregate", "crates/core/src", "crates/core/src/index")
]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    for path in re.findall(r"`([\w/]+\.rs)`", text):
        assert any((root / path).exists() for root in ROOTS), path
