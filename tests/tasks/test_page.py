"""A report's page in a browser."""

import re

import polars as pl
import pytest

from obligor.models.exhibits import Notice, Table
from obligor.tasks.report.document import Part, Report, winners_first
from obligor.tasks.report.page import write_page
from tests.browser import CHROMIUM, open_page

pytestmark = pytest.mark.server

MARKUP = '"><i>x</i>'


def table(title, rows, **settings):
    frame = pl.DataFrame({f"column_{n}": [MARKUP] * rows for n in range(8)})
    return Table(title, frame, MARKUP, **settings)


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_folded_parts_are_reached_by_links_and_printed_and_names_stay_text(tmp_path):
    from playwright.sync_api import expect

    other = Part("Other", [table("Long", 150), table("Inner", 2, folded=True)], folded=True)
    parts = winners_first([other, Part("Winner", [table(MARKUP, 2)])], [Part(MARKUP, [])])
    report = Report(MARKUP, False, [Notice(MARKUP)], parts, {MARKUP * 9: "0" * 64})
    html = write_page(report, tmp_path / "report.html").read_text(encoding="utf-8")
    with open_page() as page:
        page.set_content(html)
        assert page.locator("section h2").all_inner_texts() == ["Winner", MARKUP, "Other"]
        assert page.locator("i").count() == 0
        inner = page.locator("table[data-title=Inner]")
        assert not inner.is_visible()
        assert len(re.findall(rb"/Type /Page\b", page.pdf())) > 2

        page.locator("nav summary", has_text="Other").click(position={"x": 4, "y": 12})
        page.locator("nav").get_by_text("Inner", exact=True).click()
        expect(inner).to_be_in_viewport()
        expect(page.locator("nav").get_by_text("Verdict")).to_be_in_viewport()

        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        expect(page.locator("nav")).to_be_in_viewport()
