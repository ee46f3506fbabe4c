"""Serve a Streamlit app on loopback and drive it in Chromium. The browser tests use this too."""

import os
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from playwright.sync_api import Browser, Locator, Page, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
PROJECTOR = {"width": 1366, "height": 768}
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
# A run has ended, and stays ended: a click takes a moment to start the next.
_SETTLED = """() => {
  const app = document.querySelector('[data-testid=stApp]');
  const busy = app?.dataset.testScriptState !== 'notRunning'
    || document.querySelector('[data-testid=stSkeleton], [data-stale=true]')
    || [...document.querySelectorAll('[data-testid=stPlotlyChart]')]
      .some(chart => !chart.querySelector('.main-svg'));
  if (busy) window.calmSince = performance.now();
  return performance.now() - window.calmSince > 400;
}"""


def chromium_path() -> str | None:
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("KOOPCORE_BROWSER") or next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path(), args=_OFFLINE)


@dataclass(frozen=True)
class Server:
    url: str
    process: psutil.Process
    log: Path


@contextmanager
def serve(command: Sequence[str] = (), folder: Path = ROOT) -> Iterator[Server]:
    """Run `command`, by default `streamlit run app.py`, on a free port."""
    port = free_port()
    command = command or [sys.executable, "-m", "streamlit", "run", "app.py"]
    flags = ["--server.port", str(port), "--server.headless", "true"]
    with tempfile.TemporaryDirectory() as scratch, (log := Path(scratch, "log")).open("w") as sink:
        process = psutil.Popen([*command, *flags], cwd=folder, stdout=sink, stderr=sink)
        try:
            deadline = time.monotonic() + 90
            while not answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"The server did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield Server(f"http://localhost:{port}", process, log)
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
            process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("localhost", port), 1):
        return True
    return False


def visit(browser: Browser, url: str, **context: object) -> Page:
    """Open `url` as a new visitor."""
    return opened(browser.new_context(**({"viewport": PROJECTOR} | context)).new_page(), url)


def opened(page: Page, url: str) -> Page:
    page.set_default_timeout(90_000)
    page.goto(url)
    page.locator("[data-testid=stMain] [data-testid=stElementContainer]").last.wait_for(
        state="attached"
    )
    return settle(page)


def settle(page: Page) -> Page:
    page.evaluate("window.calmSince = performance.now()")
    page.wait_for_function(_SETTLED, polling=50)
    return page


def wording(page: Page) -> str:
    """The text of the page, without the marks that keep it from turning into links or breaking."""
    return page.get_by_test_id("stMain").inner_text().replace("\u2060", "").replace("\xa0", " ")


def slider(page: Page, setting: str) -> Locator:
    return page.locator(f".st-key-{setting}").get_by_role("slider")


def press(page: Page, label: str) -> None:
    page.locator("button:visible").filter(has=page.get_by_text(label, exact=True)).first.click()
    settle(page)


def select(page: Page, setting: str, option: str) -> None:
    box = page.locator(f".st-key-{setting}").get_by_role("combobox")
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option, exact=True).click()
    settle(page)


def go_to(page: Page, title: str) -> None:
    page.get_by_test_id("stTopNavLink").filter(has_text=title).locator("visible=true").first.click()
    settle(page)


def upload(page: Page, path: Path) -> None:
    press(page, "Upload")
    page.get_by_test_id("stSidebar").locator("input[type=file]").set_input_files(path)
    page.get_by_text(path.name[:8]).first.wait_for()
    settle(page)
