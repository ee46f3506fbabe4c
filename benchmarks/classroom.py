"""A hundred visitors on one server, large uploads under a memory cap, and heavy work nearby."""

import random
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import psutil

import koopcore as kc
from benchmarks.browser import ROOT, Server, chromium, serve, visit
from benchmarks.client import Client
from benchmarks.sliders import ROUTES, response
from benchmarks.timing import Row, duration, require_agreement
from koopcore.notation import number

VISITORS, BUSY, SECONDS = 100, 5, 300
# How long a visitor looks at a chart before the next move.
PAUSE = (3, 9)
FILTER = urlencode({"additions": '["noise", "volatility"]', "steps": 250})
CAP_MEGABYTES, UPLOADERS, LARGE = 2000, 16, 1_500_000
HEAVY = {
    "simulates 5 million values": "?model=bounded&steps=5000000&dt=1/48",
    "runs a study of 2,000 data sets": "compare?model=double_well&draws=2000&draw_steps=8000",
}


def _file(k: int, values: np.ndarray) -> bytes:
    """Every visitor's file has the same name, and a header and a level of its own."""
    rows = (f"{t},{x:.6f}\n" for t, x in enumerate((values + 10 * (k + 1)).tolist()))
    return f"t,visitor{k:03}\n{''.join(rows)}".encode()


class _Student:
    """Moves the N slider."""

    def __init__(self, server: Server, k: int, route: str, query: str = "") -> None:
        self.client, self.k, self.rng = Client(server, route, query), k, random.Random(k)
        self.seconds: list[float] = []
        self.names: set[str] = set()
        self.client.run()

    def send(self, model: str = "ou", steps: int = 20_000) -> float:
        values = kc.simulate(model, dt=0.1, steps=steps, seed=self.rng.randrange(10**9)).values
        self.content = _file(self.k, values)
        return self.client.upload("record.csv", self.content)

    def act(self) -> float:
        now = int(self.client.setting("n", "5"))
        return self.client.slide("n", self.rng.choice([n for n in range(4, 17) if n != now]))

    def work(self, until: float) -> None:
        pause = self.rng.uniform(0, PAUSE[1])
        while time.monotonic() + pause < until:
            time.sleep(pause)
            self.seconds.append(self.act())
            self.names |= set(re.findall(r"visitor\d{3}", self.client.text()))
            pause = self.rng.uniform(*PAUSE)

    def expected(self) -> kc.FitResult:
        basis, n = self.client.setting("basis", "rbf"), self.client.setting("n", "5")
        sizes = {"n": int(n), "j": int(self.client.setting("j", n))}
        return kc.fit(kc.read(self.content), "ou", "frobenius", basis=basis, **sizes)

    def sees_own_data_alone(self) -> bool:
        self.client.go_to("")
        self.names |= set(re.findall(r"visitor\d{3}", self.client.text()))
        result = self.expected()
        own = (number(result.params[p], result.stderr[p]) for p in ("kappa", "mu", "sigma"))
        return self.names == {f"visitor{self.k:03}"} and all(map(self.client.shows, own))


class _Filterer(_Student):
    """Sends one new file after another, and waits for each one's filter."""

    def act(self) -> float:
        return self.send("ou+noise+volatility", 2000)

    def expected(self) -> kc.FitResult:
        return kc.fit(kc.read(self.content), "ou+noise+volatility")


class _Searcher(_Student):
    """Sends one new file after another, and searches for each one's model."""

    def act(self) -> float:
        self.send("ou+noise", 2000)
        seconds = self.client.press("Discover")
        if not self.client.shows("A score is"):
            self.client.errors.append("A search showed no result")
        return seconds


def _arrive(server: Server, k: int) -> _Student:
    if k < BUSY:
        return _Filterer(server, k, "", FILTER) if k % 2 else _Searcher(server, k, "discover")
    student = _Student(server, k, ROUTES[k % len(ROUTES)])
    student.send()
    return student


def _census(server: Server) -> tuple[float, int]:
    """The megabytes in the server's processes, and their number."""
    family = (server.process, *server.process.children(recursive=True))
    return sum(process.memory_info().rss for process in family) / 2**20, len(family)


def _busy_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def a_class(folder: Path = ROOT) -> Iterator[Row]:
    """`folder` may hold another release, to compare with."""
    with serve(folder=folder) as server, ThreadPoolExecutor(VISITORS) as threads:
        with ThreadPoolExecutor(4) as door:
            everyone = list(door.map(lambda k: _arrive(server, k), range(VISITORS)))
        heavy, students = everyone[:BUSY], everyone[BUSY:]
        alone = [student.act() for student in students[:20]]
        sides = server.process, psutil.Process()
        began, busy, census = time.monotonic(), [*map(_busy_seconds, sides)], [_census(server)]
        working = [threads.submit(each.work, began + SECONDS) for each in everyone]
        for tenth in range(1, 11):
            time.sleep(max(began + tenth * SECONDS / 10 - time.monotonic(), 0))
            census.append(_census(server))
        wait(working)
        spent = time.monotonic() - began
        cores = [(_busy_seconds(side) - b) / spent for side, b in zip(sides, busy, strict=True)]
        errors = [repr(each.exception()) for each in working if each.exception()]
        errors += [error for each in everyone for error in each.client.errors]
        errors += re.findall("Traceback", server.log.read_text())

        moves = [s for each in students for s in each.seconds]
        memory, processes = zip(*census, strict=True)
        yield f"{VISITORS} visitors for {SECONDS} s", "Measured", "One at a time"
        for title, level in (("Median response", 50), ("95th-percentile response", 95)):
            yield title, *(duration(np.percentile(each, level)) for each in (moves, alone))
        yield "Moves, and errors", f"{len(moves)}, and {len(errors)}", ""
        for title, kind in (("Searches", _Searcher), ("Filters", _Filterer)):
            took = [s for each in heavy if isinstance(each, kind) for s in each.seconds]
            yield (
                f"{title}, and their median time",
                f"{len(took)}, and {duration(np.median(took))}",
                "",
            )
        yield "Cores used by the server, and by the client", "{:.2f}, and {:.2f}".format(*cores), ""
        yield f"Memory every {SECONDS / 10:g} s, in MB", ", ".join(f"{m:.0f}" for m in memory), ""
        yield "Processes", ", ".join(map(str, processes)), ""
        strangers = [each.k for each in everyone if not each.sees_own_data_alone()]
        for each in everyone:
            each.client.close()

    yield "Pages that show their own file's fit alone", f"{VISITORS - len(strangers)}", ""
    require_agreement(f"the pages and files of visitors {strangers}", not strangers)
    if errors or memory[-1] > 1.05 * max(memory[:-3]) or processes[-1] > max(processes[:-3]):
        raise SystemExit(f"The server grew to the end, or there were errors: {set(errors)}")


def _capped(*settings: str) -> list[str]:
    """The allocators are told not to set aside address space that they will never fill."""
    frugal = ["MALLOC_ARENA_MAX=1", "ARROW_DEFAULT_MEMORY_POOL=system", "OPENBLAS_NUM_THREADS=1"]
    cap = ["prlimit", f"--as={CAP_MEGABYTES * 2**20}"]
    app = [sys.executable, "-m", "streamlit", "run", "app.py"]
    return ["env", *frugal, *settings, *cap, *app, "--server.disconnectedSessionTTL", "25"]


def _outcome(client: Client, content: bytes) -> str:
    try:
        client.upload("record.csv", content)
    except Exception:  # The server may be dead.
        return "failed"
    if client.errors:
        return "failed"
    return "refused" if client.shows("MB of memory") else "read"


def _rush(*settings: str) -> list[str]:
    content = _file(0, kc.simulate("ou", steps=LARGE).values)
    with serve(_capped(*settings)) as server, ThreadPoolExecutor(UPLOADERS) as threads:
        (bystander := _Student(server, 1, "")).send()
        clients = [Client(server) for _ in range(UPLOADERS)]
        for client in clients:
            client.run()
        outcomes = list(threads.map(lambda client: _outcome(client, content), clients))
        row = [str(outcomes.count(kind)) for kind in ("read", "refused", "failed")]
        if "failed" in outcomes or "refused" not in outcomes:
            return [*row, "", ""]
        bystander.act()
        carries_on = bystander.sees_own_data_alone() and not bystander.client.errors
        for client, outcome in zip(clients, outcomes, strict=True):
            if outcome == "read":
                client.close()
        time.sleep(20)
        again = _outcome(clients[outcomes.index("refused")], content)
        return [*row, "yes" if carries_on else "no", again]


def under_a_memory_cap() -> Iterator[Row]:
    """Linux only. Everyone uploads at the same moment."""
    title = f"{UPLOADERS} uploads of {LARGE:,} rows, in {CAP_MEGABYTES:,} MB"
    yield title, "Read", "Refused", "Failed", "A bystander carries on", "Retried once others left"
    yield "With the default budget", *(row := _rush())
    yield "With no budget", *_rush("KOOPCORE_MEMORY_MB=1000000")
    if row[2:] != ["0", "yes", "read"]:
        raise SystemExit("The budget did not protect the server.")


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


TABLES = [a_class, under_a_memory_cap, beside_heavy_work]
