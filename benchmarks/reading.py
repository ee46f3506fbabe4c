"""Reading a dated CSV, side by side with pandas, and how time and memory grow with its length."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from koopcore.io import read

ROWS = 1_000_000
# For each job: the date format, and the options that both write the file and tell pandas its form.
FORMS: dict[str, tuple[str, dict[str, str]]] = {
    "ISO dates": ("%Y-%m-%d %H:%M:%S", {}),
    "day-first dates, decimal commas": ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
}
# In a fresh process, so that the peak is that of this one read.
PEAK_MEMORY = """
import sys, threading, time, psutil
from koopcore.io import read
memory = psutil.Process().memory_info
read(b"date,x\\n2020-01-01,1\\n2020-01-02,2\\n")
before = peak = memory().rss
reader = threading.Thread(target=read, args=sys.argv[1:])
reader.start()
while reader.is_alive():
    peak = max(peak, memory().rss)
    time.sleep(0.001)
print((peak - before) / 2**20)
"""


def write(path: Path, rows: int, form: str) -> Path:
    pattern, options = FORMS[form]
    values = 100 + np.cumsum(np.random.default_rng(0).normal(0, 0.01, rows))
    dates = pd.date_range("2015-01-01", periods=rows, freq="min")
    frame = pd.DataFrame({"date": dates, "x": values.round(4)})
    frame.to_csv(path, index=False, date_format=pattern, **options)
    return path


def best_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The jobs take turns, so that a busy machine slows them alike."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, job in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[job]()
        seconds[repeat, job] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def against_pandas(path: Path, form: str) -> str:
    pattern, options = FORMS[form]
    # pandas is much quicker on ISO dates when left to recognise them itself.
    told = None if form == "ISO dates" else pattern
    ours, peer = best_seconds(
        lambda: read(path),
        lambda: pd.read_csv(path, parse_dates=["date"], date_format=told, **options),
    )
    job = f"Read {ROWS:,} rows, {form}"
    return f"| {job} | {ours:.2f} s | pandas.read_csv {peer:.2f} s | {ours / peer:.2f} |"


def growth(large: Path, small: Path) -> list[str]:
    """Four times the rows should cost four times as much."""
    seconds = best_seconds(lambda: read(large), lambda: read(small))
    megabytes = [
        float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, path]))
        for path in (large, small)
    ]
    return [
        f"| {what} to read {ROWS:,} rows | {whole:.{digits}f} {unit} "
        f"| 4 × a quarter of them {4 * part:.{digits}f} {unit} | {whole / (4 * part):.2f} |"
        for what, (whole, part), unit, digits in (
            ("Time", seconds, "s", 2),
            ("Memory", megabytes, "MB", 0),
        )
    ]


def run() -> list[str]:
    """Markdown rows: job, ours, peer, and ours over peer."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [write(folder / f"{place}.csv", ROWS, form) for place, form in enumerate(FORMS)]
        rows = [against_pandas(path, form) for path, form in zip(paths, FORMS, strict=True)]
        return rows + growth(paths[0], write(folder / "small.csv", ROWS // 4, "ISO dates"))


if __name__ == "__main__":
    print("| job | ours | peer | ratio |", "|---|---|---|---|", *run(), sep="\n")
