"""The built manual, opened as files in a browser with no network."""

import pytest

from tests.references import ROOT

pytest_plugins = ["tests.browser"]

SITE = ROOT / "site"


@pytest.mark.skipif(not SITE.is_dir(), reason="run `mkdocs build` first, as .ci/run does")
def test_formulas_docstrings_and_search_need_no_network(page):
    page.context.set_offline(True)
    for name, selector in (
        ("method", "math[display=block]"),
        ("term-list", "td math"),
        ("api", "text=Discard earlier work"),
    ):
        page.goto((SITE / f"{name}.html").as_uri())
        assert page.locator(selector).first.is_visible()
        assert not page.locator(".arithmatex").count()
    page.get_by_placeholder("Search").press_sequentially("sweep")
    page.locator(".md-search-result__link[href*='glossary.html']").first.wait_for(timeout=30_000)
    assert not page.errors
    assert all(url.startswith(("file:", "data:")) for url in page.requested)
