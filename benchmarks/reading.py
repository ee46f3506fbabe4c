"""Reading a dated CSV, side by side with pandas, and how time and memory grow with its length."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Row, best_seconds, duration, require_agreement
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


def against_pandas(path: Path, form: str) -> Row:
    pattern, options = FORMS[form]
    # pandas is much quicker on ISO dates when left to recognise them itself.
    told = None if form == "ISO dates" else pattern

    def with_pandas() -> pd.DataFrame:
        return pd.read_csv(path, parse_dates=["date"], date_format=told, **options)

    job, data, frame = f"Read {ROWS:,} rows with {form}, against pandas", read(path), with_pandas()
    require_agreement(
        job, np.isclose(data.values, frame.x) & (data.stamps == frame.date.to_numpy())
    )
    ours, peer = best_seconds(lambda: read(path), with_pandas)
    return job, duration(ours), duration(peer), f"{ours / peer:.2f}× the time"


def growth(large: Path, small: Path) -> Iterator[Row]:
    """Four times the rows should cost four times as much."""
    seconds = best_seconds(lambda: read(large), lambda: read(small))
    megabytes = [
        float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, path]))
        for path in (large, small)
    ]
    against = f"to read {ROWS:,} rows, against four times that for a quarter of them"
    whole, part = seconds
    yield (
        f"Time {against}",
        duration(whole),
        duration(4 * part),
        f"{whole / 4 / part:.2f}× the time",
    )
    whole, part = megabytes
    yield (
        f"Memory {against}",
        f"{whole:.0f} MB",
        f"{4 * part:.0f} MB",
        f"{whole / 4 / part:.2f}× the memory",
    )


def run() -> Iterator[Row]:
    yield "Job", "koopcore", "Against", "Ratio"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [write(folder / f"{place}.csv", ROWS, form) for place, form in enumerate(FORMS)]
        yield from map(against_pandas, paths, FORMS)
        yield from growth(paths[0], write(folder / "small.csv", ROWS // 4, "ISO dates"))


TABLES = [run]
