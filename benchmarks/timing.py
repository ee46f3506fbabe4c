"""Timing that is fair to both sides, and the rows that every benchmark reports."""

import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np

Row = Sequence[str]


def best_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each job. They take turns, so that a busy machine slows them alike."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, job in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[job]()
        seconds[repeat, job] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def faster(job: str, ours: float, peer: float) -> Row:
    return job, duration(ours), duration(peer), f"{peer / ours:.1f}× faster"


def require_agreement(job: str, agree: object) -> None:
    if not np.all(agree):
        raise SystemExit(f"The answers disagree in: {job}")


def print_table(rows: Iterable[Row]) -> None:
    """As Markdown, a row at a time. The first row is the header."""
    for k, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if k == 0:
            print("|" + "---|" * len(row))
    print()
