"""From a key press on the N slider to the redrawn charts, beside a bare Streamlit page."""

import sys
from collections.abc import Iterator
from statistics import median

from playwright.sync_api import Page

from benchmarks.browser import ROOT, chromium, serve, slider, visit
from benchmarks.timing import Row, duration

SETUP = "?model=bounded&steps=4096000&dt=1/4096&basis=chebyshev&n=16"
ROUTES = ("", "basis", "landscape", "spectrum")
PRESSES = ["ArrowRight"] * 6 + ["ArrowLeft"] * 12
_AT_A_NEW_N = (*range(6), *range(12, 18))

# Times the next key press, until the run has ended and no chart has changed for a quarter second.
_WATCH = """() => { window.response = new Promise(resolve => {
  const main = document.querySelector('[data-testid=stMain]');
  const app = document.querySelector('[data-testid=stApp]');
  let pressed, drawn;
  addEventListener('keydown', () => pressed = performance.now(), {once: true, capture: true});
  const observer = new MutationObserver(changes => {
    if (pressed && changes.some(change => change.target.closest?.('.js-plotly-plot')))
      drawn = performance.now();
  });
  observer.observe(main, {subtree: true, childList: true, attributes: true});
  const timer = setInterval(() => {
    if (drawn && performance.now() - drawn > 250 && app.dataset.testScriptState === 'notRunning') {
      clearInterval(timer); observer.disconnect(); resolve((drawn - pressed) / 1000);
    }
  }, 40);
})}"""


def start_move(page: Page, key: str) -> None:
    slider(page, "n").focus()
    page.evaluate(_WATCH)
    page.keyboard.press(key)


def response(page: Page, key: str) -> float:
    start_move(page, key)
    return page.evaluate("window.response")


def run() -> Iterator[Row]:
    yield "Page", "Charts", "koopcore", "Bare page", "Ratio"
    bare_command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "benchmarks/bare_page.py")]
    with serve() as server, serve(bare_command) as bare_server, chromium() as browser:
        for k, route in enumerate(ROUTES):
            # Polynomials have no width, but a new one keeps every fit out of the caches.
            page = visit(browser, f"{server.url}/{route}{SETUP}&width={k + 1}")
            charts = page.get_by_test_id("stPlotlyChart").count()
            bare = visit(browser, f"{bare_server.url}/?charts={charts}")
            pairs = [(response(page, key), response(bare, key)) for key in PRESSES]
            seconds, title = [pairs[press] for press in _AT_A_NEW_N], route.title() or "Fit"
            page.context.close()
            bare.context.close()
            ours, least = map(median, zip(*seconds, strict=True))
            yield title, str(charts), duration(ours), duration(least), f"{ours / least:.2f}"


TABLES = [run]
