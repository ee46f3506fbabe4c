"""The rows of data that a filter reads, and the step that leads up to each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.memo import cached_property
from koopcore.operators.joint import Joint
from koopcore.operators.pairs import Pairs, scattered

# A part of a record is taken in stretches of about this many rows.
_STRETCH = 1000
# With more exact repeats than this share, the values have been rounded.
_TIED = 0.005


@dataclass(frozen=True, eq=False)
class Readings:
    """`y` (variables, rows) is read at the data's rows `position`, a `step` after the last.

    A row that is `first` in its series is taken as given. Where nothing is hidden each row stands
    alone instead, and `x` is the state that it starts from. Those rows may be a sample that stands
    for `count` of them, by `weights` that add to 1 and reproduce the sums in `matched`.
    """

    data: Dataset
    y: np.ndarray
    step: np.ndarray
    position: np.ndarray
    first: np.ndarray
    count: int
    x: np.ndarray | None = None
    weights: np.ndarray | None = None
    matched: np.ndarray | None = None

    @classmethod
    def in_turn(cls, data: Dataset) -> "Readings":
        """Every row, across gaps. A first row is given the usual step."""

        def build() -> "Readings":
            step, first = np.full(len(data), data.dt), np.zeros(len(data), bool)
            if data.times is not None:
                rows = np.arange(1, len(data)) if data.uneven else data.offsets[1:-1]
                step[rows] = data.times[rows] - data.times[rows - 1]
            step[data.series[:-1]], first[data.series[:-1]] = data.dt, True
            count = len(data) - len(data.series) + 1
            return cls(data, data.values.T, step, np.arange(len(data)), first, count)

        return data.memo.get("readings", build)

    @classmethod
    def of_pairs(cls, data: Dataset, pairs: Pairs, lag: int) -> "Readings":
        x, y, first = np.atleast_2d(pairs.x), np.atleast_2d(pairs.y), np.zeros(len(pairs), bool)
        return cls(data, y, pairs.step, pairs.position + lag, first, len(pairs), x)

    @classmethod
    def of_sample(cls, summary: Joint) -> "Readings":
        """Stretches of pairs in time order."""
        return cls.of_pairs(summary.data, summary.sample, summary.lag)

    @classmethod
    def of_summary(cls, summary: Joint) -> "Readings":
        """Every pair, or a sample that is weighted to stand for all."""
        readings = cls.of_pairs(summary.data, summary.scattered, summary.lag)
        if readings.count == summary.count:
            return readings
        weights, matched = summary.weighted
        return replace(readings, count=summary.count, weights=weights, matched=matched)

    def __len__(self) -> int:
        return len(self.position)

    def before(self, rows: np.ndarray) -> np.ndarray:
        """The reading from which each of these rows' steps starts."""
        return self.y[:, rows - 1] if self.x is None else self.x[:, rows]

    def part(self, most: int, stretch: int = _STRETCH) -> "Readings":
        """About `most` rows from all over the record, in stretches if their order matters."""
        if len(self) <= most:
            return self
        if self.x is not None:
            return self._at(scattered(len(self), most))
        length = max(most // 8, min(most, stretch))
        starts = np.linspace(0, len(self) - length, most // length).astype(int)
        return self._at((starts[:, None] + np.arange(length)).ravel())

    def last(self, most: int) -> "Readings":
        """The end of the last series."""
        return self._at(np.arange(max(len(self) - most, self.data.series[-2]), len(self)))

    def _at(self, rows: np.ndarray) -> "Readings":
        first, x = self.first[rows], None if self.x is None else self.x[:, rows]
        if x is None:
            first |= np.diff(rows, prepend=-2) != 1
        taken = self.y[:, rows], self.step[rows], self.position[rows]
        return Readings(self.data, *taken, first, int(np.count_nonzero(~first)), x)

    @cached_property
    def complete(self) -> bool:
        return self.data.complete

    @cached_property
    def filled(self) -> np.ndarray:
        """`y`, with the latest value in place of a missing one."""
        return (
            self.y if self.complete else pd.DataFrame(self.y.T).ffill().bfill().fillna(0).values.T
        )

    @cached_property
    def start_times(self) -> np.ndarray:
        """What `t` is where each step begins."""
        return self.data.model_time(self.position) - self.step

    def exposures(self, share: float, rows: slice) -> np.ndarray:
        """How long each reading is a mean over. After a gap in even data it is as usual."""
        return share * np.minimum(self.step[rows], np.inf if self.data.uneven else self.data.dt)

    @cached_property
    def centre(self) -> np.ndarray:
        """Each variable's mean in the data."""
        return self.data.memo.get("centre", lambda: np.nanmean(self.data.values, axis=0))

    @cached_property
    def rounding(self) -> tuple[float, ...]:
        """The variance that rounding adds to each variable, if it makes many moves exactly 0."""

        def variance(values: np.ndarray) -> float:
            moves = np.abs(np.diff(values))
            tied = (moves == 0).mean() > _TIED and (moves > 0).any()
            return float(np.quantile(moves[moves > 0], 0.01) ** 2 / 12) if tied else 0.0

        return self.data.memo.get("rounding", lambda: tuple(map(variance, self.data.values.T)))
