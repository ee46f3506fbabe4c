"""The pairs (x, y) of a data set that lie `lag` steps apart on one path."""

from dataclasses import dataclass

import numpy as np

from koopcore.data.dataset import Dataset

_STRETCHES = 32


@dataclass(frozen=True)
class Pairs:
    """`position` is the index of x in the data's values, and `step` the time from x to y."""

    x: np.ndarray
    y: np.ndarray
    step: np.ndarray
    position: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.x[which], self.y[which], self.step[which], self.position[which])


def count_pairs(data: Dataset, lag: int) -> int:
    return int(np.maximum(np.diff(data.offsets) - lag, 0).sum())


def on_one_path(data: Dataset, position: np.ndarray, lag: int) -> np.ndarray:
    ends = data.offsets[np.searchsorted(data.offsets, position, side="right")]
    return position + lag < ends


def pairs_at(data: Dataset, position: np.ndarray, lag: int) -> Pairs:
    step = np.full(len(position), data.dt * lag)
    if data.uneven and data.times is not None:
        step = data.times[position + lag] - data.times[position]
    return Pairs(data.values[position], data.values[position + lag], step, position)


def select_pairs(data: Dataset, lag: int, most: int | None = None) -> Pairs:
    """Every pair, or about `most` of them in unbroken stretches spread over the record."""
    counts = np.maximum(np.diff(data.offsets) - lag, 0)
    total = int(counts.sum())
    if most is None or total <= most:
        rank = np.arange(total)
    else:
        stretches = max(1, min(_STRETCHES, most // (20 * lag)))
        length = most // stretches
        firsts = np.linspace(0, total - length, stretches).astype(np.intp)
        rank = (firsts[:, None] + np.arange(length)).ravel()
    before = np.cumsum(counts) - counts
    path = np.searchsorted(before, rank, side="right") - 1
    return pairs_at(data, rank - before[path] + data.offsets[path], lag)


def excerpt(data: Dataset, most: int) -> Dataset:
    """The data itself, or stretches of it that hold about `most` pairs."""
    if count_pairs(data, 1) <= most:
        return data
    position = select_pairs(data, 1, most).position
    runs = np.split(position, np.flatnonzero(np.diff(position) > 1) + 1)
    spans = [slice(run[0], run[-1] + 2) for run in runs]
    times = [data.times[span] for span in spans] if data.uneven and data.times is not None else None
    return Dataset([data.values[span] for span in spans], data.dt, times=times)
