"""How charts are drawn in a real browser."""

import pytest

from benchmarks import browser
from benchmarks.browser import settle, slider

# Plotly stores a chart's `calcdata` each time that it works the chart out afresh.
COUNT_DRAWINGS = """() => Object.defineProperty(HTMLDivElement.prototype, 'calcdata', {
  get() { return this.stored },
  set(value) { this.stored = value; this.drawings = (this.drawings ?? 0) + Boolean(value) },
})"""
BRIGHTNESS = "text => parseInt(getComputedStyle(text).fill.match(/\\d+/)[0])"


@pytest.mark.parametrize("route", ["/landscape", "/?model=hopf"])
def test_a_slider_draws_each_chart_once(visit, route):
    page = visit(route)
    page.evaluate(COUNT_DRAWINGS)
    before = page.url
    slider(page, "n").press("ArrowRight")
    page.wait_for_url(lambda url: url != before)
    drawings = (
        settle(page).locator(".js-plotly-plot").evaluate_all("all => all.map(c => c.drawings)")
    )
    assert set(drawings) - {None} == {1}


def test_a_charts_text_follows_the_theme(window, server):
    for scheme, shade in (("light", range(70)), ("dark", range(200, 256))):
        (page := window.new_page()).emulate_media(color_scheme=scheme)
        browser.opened(page, server.url)
        for part in (".xtick text", ".legendtext", "text.ytitle"):
            assert page.locator(part).first.evaluate(BRIGHTNESS) in shade
        page.close()
