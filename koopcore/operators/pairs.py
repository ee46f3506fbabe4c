"""The pairs (x, y) of a data set that lie `lag` steps apart on one path."""

from dataclasses import dataclass, replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks

_STRETCHES = 32


@dataclass(frozen=True)
class Pairs:
    """`position` is the index of x in the data's values, and `step` the time from x to y.

    With several variables, x and y are (d, n).
    """

    x: np.ndarray
    y: np.ndarray
    step: np.ndarray
    position: np.ndarray

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.x[..., which], self.y[..., which], self.step[which], self.position[which])

    def some(self, most: int) -> "Pairs":
        return self[scattered(len(self), most)]


def scattered(total: int, most: int) -> np.ndarray:
    """One index from each of up to `most` equal spans; at random, since a stride can meet a
    cycle."""
    edges = np.linspace(0, total, min(most, total) + 1).astype(np.intp)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def count_pairs(data: Dataset, lag: int) -> int:
    return int(np.maximum(np.diff(data.offsets) - lag, 0).sum())


def on_one_path(data: Dataset, position: np.ndarray, lag: int) -> np.ndarray:
    ends = data.offsets[np.searchsorted(data.offsets, position, side="right")]
    return position + lag < ends


def pairs_at(data: Dataset, position: np.ndarray, lag: int) -> Pairs:
    step = np.full(len(position), data.dt * lag)
    if data.uneven and data.times is not None:
        step = data.times[position + lag] - data.times[position]
    x, y = (data.values.take(at, axis=0).T for at in (position, position + lag))
    return Pairs(x, y, step, position)


def select_pairs(data: Dataset, lag: int, most: int | None = None, apart: bool = False) -> Pairs:
    """Every pair, or about `most` spread over the record: in unbroken stretches, or each
    `apart`."""
    counts = np.maximum(np.diff(data.offsets) - lag, 0)
    total = int(counts.sum())
    if most is None or total <= most:
        rank = np.arange(total)
    elif apart:
        rank = scattered(total, most)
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
    position = select_pairs(data, 1, most - _STRETCHES * (most > 20 * _STRETCHES)).position
    line = data.timeline().rows(np.union1d(position, position + 1))
    return Dataset.from_timeline(
        replace(line, series=None, labels=()), Remarks(), columns=data.columns
    )
