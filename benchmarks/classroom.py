"""Twenty visitors on one server, and one visitor's heavy work beside another's sliders."""

import heapq
import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page

import koopcore as kc
from benchmarks.browser import Server, chromium, serve, settle, slider, upload, visit, wording
from benchmarks.sliders import ROUTES, response, start_move
from benchmarks.timing import Row, duration, require_agreement
from koopcore.export.tables import with_interval

VISITORS, SECONDS = 20, 120
# How long a visitor looks at a chart before the next move.
PAUSE = (3, 9)
HEAVY = {
    "simulates 5 million values": "?model=bounded&steps=5000000&dt=1/48",
    "runs a study of 2,000 data sets": "compare?model=double_well&draws=2000&draw_steps=8000",
}


def _arrive(browser: Browser, server: Server, k: int, folder: Path) -> tuple[Page, kc.Dataset]:
    """Every visitor's file has the same name and length, and a level of its own."""
    params = {"kappa": 1, "mu": 10 * (k + 1), "sigma": 1}
    values = kc.simulate("ou", params, 0.1, 20_000, seed=k).values
    np.savetxt(path := folder / "record.txt", np.column_stack([np.arange(len(values)), values]))
    page = visit(browser, f"{server.url}/{ROUTES[k % len(ROUTES)]}?n=8")
    upload(page, path)
    return page, kc.read(path)


def _megabytes(server: Server) -> float:
    family = (server.process, *server.process.children(recursive=True))
    return sum(process.memory_info().rss for process in family) / 1e6


def _busy_seconds(server: Server) -> float:
    return sum(server.process.cpu_times()[:2])


def _move_sliders(pages: list[Page], server: Server) -> tuple[list[float], list[float]]:
    """The time of each response, and the server's memory every half minute."""
    rng, began = random.Random(0), time.monotonic()
    due = sorted((began + rng.uniform(0, PAUSE[1]), k) for k in range(len(pages)))
    seconds, memory, waiting = [], [], set()
    while due:
        when, k = heapq.heappop(due)
        time.sleep(max(when - time.monotonic(), 0))
        if time.monotonic() >= began + 30 * len(memory):
            memory.append(_megabytes(server))
        if k in waiting:
            seconds.append(pages[k].evaluate("window.response"))
        if time.monotonic() < began + SECONDS:
            n = int(slider(pages[k], "n").input_value())
            start_move(pages[k], "ArrowRight" if rng.uniform(4, 16) > n else "ArrowLeft")
            waiting.add(k)
            heapq.heappush(due, (time.monotonic() + rng.uniform(*PAUSE), k))
    return seconds, memory


def twenty_visitors() -> Iterator[Row]:
    with serve() as server, chromium() as browser, tempfile.TemporaryDirectory() as folder:
        visitors = [_arrive(browser, server, k, Path(folder)) for k in range(VISITORS)]
        pages = [page for page, _ in visitors]
        alone = [response(page, "ArrowRight") for page in pages]
        busy = _busy_seconds(server)
        seconds, memory = _move_sliders(pages, server)
        busy = _busy_seconds(server) - busy
        for page, data in visitors:
            n = int(slider(settle(page), "n").input_value())
            own = with_interval(kc.fit(data, "ou", "frobenius", n=n), "mu")
            require_agreement("a visitor's page and that visitor's file", own in wording(page))
        errors = server.log.read_text().count("Traceback")
        errors += sum(page.get_by_test_id("stAlertContentError").count() for page in pages)

    yield f"{VISITORS} visitors for {SECONDS} s", "Measured", "Against one at a time"
    for title, level in (("Median response", 50), ("95th-percentile response", 95)):
        together, apart = (np.percentile(each, level) for each in (seconds, alone))
        yield title, duration(together), f"{together / apart:.1f}×"
    yield "Moves, and errors", f"{len(seconds)}, and {errors}", ""
    yield "The server's processor time for each move", duration(busy / len(seconds)), ""
    yield "The server's memory every 30 s", ", ".join(f"{size:.0f}" for size in memory) + " MB", ""


def beside_heavy_work() -> Iterator[Row]:
    yield "While another visitor", "Median response", "With the server idle", "Ratio"
    keys = ["ArrowRight", "ArrowLeft"] * 4
    for work, address in HEAVY.items():
        with serve() as server, chromium() as browser:
            page, heavy = visit(browser, server.url), visit(browser, server.url)
            idle = np.median([response(page, key) for key in keys])
            heavy.goto(f"{server.url}/{address}")
            (bar := heavy.get_by_test_id("stProgress")).wait_for()
            timed = [(response(page, key), bar.count()) for key in keys]
            during = [seconds for seconds, working in timed if working]
            if len(during) < 3:
                raise SystemExit(f"Too quick to measure: a visitor {work}")
            loaded = np.median(during)
        yield work, duration(loaded), duration(idle), f"{loaded / idle:.1f}"


TABLES = [twenty_visitors, beside_heavy_work]
