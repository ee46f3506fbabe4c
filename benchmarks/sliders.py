"""From a key press on the N slider, or from launch, to the charts, beside a bare Streamlit page."""

import sys
import time
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import median

from playwright.sync_api import Browser, Page

from benchmarks.browser import PROJECTOR, ROOT, chromium, serve, slider, visit
from benchmarks.timing import Row, duration

SETUP = "?model=bounded&steps=4096000&dt=1/4096&basis=chebyshev&n=16"
PLANAR = "?model=hopf&method=constrained"
SETUPS = {
    "One variable": SETUP,
    "Two variables": f"{PLANAR}&steps=256000&basis=chebyshev&n=16",
    "Two variables, RBFs, short": f"{PLANAR}&steps=16000&basis=rbf&n=24&largest=48",
    "Two variables, RBFs, long": f"{PLANAR}&steps=256000&basis=rbf&n=24&largest=48",
}
BARE = [sys.executable, "-m", "streamlit", "run", str(ROOT / "benchmarks/bare_page.py")]
ROUTES = ("", "basis", "landscape", "spectrum")
PRESSES = ["ArrowRight"] * 6 + ["ArrowLeft"] * 12
_AT_A_NEW_N = (*range(6), *range(12, 18))

# Times the next key press, until the run has ended and no chart has changed for a quarter second.
# Streamlit keeps the old chart, out of sight, until the run ends. That one does not count.
_WATCH = """() => { window.response = new Promise(resolve => {
  const main = document.querySelector('[data-testid=stMain]');
  const app = document.querySelector('[data-testid=stApp]');
  const inSight = node => node.closest?.('.js-plotly-plot')
    && node.isConnected && !node.closest('[data-retained]');
  let pressed, drawn;
  addEventListener('keydown', () => pressed = performance.now(), {once: true, capture: true});
  const observer = new MutationObserver(changes => {
    if (pressed && changes.some(change => inSight(change.target)))
      drawn = performance.now();
  });
  observer.observe(main, {subtree: true, childList: true, attributes: true});
  const timer = setInterval(() => {
    if (drawn && performance.now() - drawn > 250 && app.dataset.testScriptState === 'notRunning') {
      clearInterval(timer); observer.disconnect(); resolve((drawn - pressed) / 1000);
    }
  }, 40);
})}"""


def start_move(page: Page, key: str, setting: str = "n") -> None:
    slider(page, setting).focus()
    page.evaluate(_WATCH)
    page.keyboard.press(key)


def response(page: Page, key: str, setting: str = "n") -> float:
    start_move(page, key, setting)
    return page.evaluate("window.response")


def run() -> Iterator[Row]:
    yield "Data", "Page", "Charts", "koopcore", "Bare page", "Ratio"
    setups = product(SETUPS.items(), enumerate(ROUTES))
    with serve() as server, serve(BARE) as bare_server, chromium() as browser:
        for (title, setup), (k, route) in setups:
            # A new width keeps every fit out of the caches.
            page = visit(browser, f"{server.url}/{route}{setup}&width={1 + k / 100}")
            charts = page.get_by_test_id("stPlotlyChart").count()
            bare = visit(browser, f"{bare_server.url}/?charts={charts}")
            pairs = [(response(page, key), response(bare, key)) for key in PRESSES]
            page.context.close()
            bare.context.close()
            cells = _medians([pairs[press] for press in _AT_A_NEW_N])
            yield title, route.title() or "Fit", str(charts), *cells


def _medians(pairs: list[tuple[float, float]]) -> Row:
    ours, least = map(median, zip(*pairs, strict=True))
    return duration(ours), duration(least), f"{ours / least:.2f}"


def _to_first_chart(browser: Browser, command: Sequence[str] = (), query: str = "") -> float:
    with browser.new_context(viewport=PROJECTOR) as context:
        page, start = context.new_page(), time.perf_counter()
        with serve(command) as server:
            page.goto(server.url + query)
            page.wait_for_function("document.querySelector('.main-svg')", polling=20)
            return time.perf_counter() - start


def launch() -> Iterator[Row]:
    yield "Job", "koopcore", "Bare page", "Ratio"
    with chromium() as browser:
        pairs = [
            (_to_first_chart(browser), _to_first_chart(browser, BARE, "?charts=4"))
            for _ in range(7)
        ]
    yield "From the command to the first chart", *_medians(pairs)


TABLES = [run, launch]
