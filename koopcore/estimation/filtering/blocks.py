"""A record cut into blocks that are filtered side by side.

A filter forgets, so a block that starts `warm` rows early soon predicts as one long pass would.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.likelihood.objective import Predictions
from koopcore.memo import cached_property
from koopcore.models.model import Model

# NumPy's overhead for one call is the cost of about this many elements.
_OVERHEAD = 2000
_BATCH = 48_000
_LONGEST_WARM_UP = 4096


class Rows(NamedTuple):
    """Some blocks, as (rows, blocks); `y` is (rows, variables, blocks), and NaN past a block's end.

    A row's `step` leads up to it from the time `t`. `own` rows are the block's to report, and
    `counted` leaves out of those the first of a series, on which the rest are conditioned.
    """

    y: np.ndarray
    step: np.ndarray
    t: np.ndarray
    position: np.ndarray
    inside: np.ndarray
    own: np.ndarray
    counted: np.ndarray


@dataclass(frozen=True, eq=False)
class Blocks(Predictions):
    """With `most`, only about that many values are used, in stretches spread over the record."""

    model: Model
    data: Dataset
    warm: int = 4
    most: int | None = None
    # For each block: its first row, its first own row, its end, and the end of its series.
    spans: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        starts, ends = self._stretches()
        work = self.warm * (ends - starts).sum() * (len(self.model.parameters) + 1) * self.width
        length = int(max(np.sqrt(work / _OVERHEAD), 2 * self.warm, 16))
        numbers = np.maximum(-(-(ends - starts - self.warm - 1) // length), 1)
        which = np.repeat(np.arange(len(numbers)), numbers)
        rank = np.arange(len(which)) - (np.cumsum(numbers) - numbers)[which]
        first = starts[which] + rank * length
        end = np.minimum(first + length + self.warm + 1, ends[which])
        spans = np.array([first, first + (rank > 0) * (self.warm + 1), end, ends[which]])
        spans = spans[:, end - first > 1]
        marks = np.zeros(len(self.data) + 1, np.int8)
        np.add.at(marks, np.maximum(spans[1], spans[0] + 1), 1)
        np.add.at(marks, spans[2], -1)
        position = np.flatnonzero(marks.cumsum(dtype=np.int8))
        vars(self).update(spans=spans, position=position, count=len(position))

    def _stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each series starts and ends, or each of its parts within the few that are used."""
        series, size = self.data.series, len(self.data)
        if not self.most or size <= self.most:
            return series[:-1], series[1:]
        length = max(self.most // 8, min(self.most, 1000))
        firsts = np.linspace(0, size - length, self.most // length).astype(int)
        cuts = np.union1d(series, [firsts, firsts + length])
        used = cuts[:-1] < firsts[np.searchsorted(firsts, cuts[:-1], "right") - 1] + length
        return cuts[:-1][used], cuts[1:][used]

    @property
    def width(self) -> float:
        """The cost of one value under one θ, against a scalar Kalman filter's."""
        return 1

    @property
    def tolerance(self) -> float:
        """In log-likelihood. The whole warm-up loses about its square."""
        return 0.01

    @cached_property
    def steps(self) -> np.ndarray:
        """The time from the row before to each row; the usual step, at the start of a series."""
        data = self.data
        steps = np.full(len(data), data.dt)
        if data.times is not None:
            rows = np.arange(1, len(data)) if data.uneven else data.offsets[1:-1]
            steps[rows] = data.times[rows] - data.times[rows - 1]
            steps[data.series[:-1]] = data.dt
        return steps

    def rows(self, thetas: int, ahead: int = 0) -> Iterator[Rows]:
        """As many blocks at a time as suit this many θ. Each runs `ahead` rows past its own."""
        spans = self.spans[:, np.argsort(self.spans[0] - self.spans[2], kind="stable")]
        batches = min(int(spans.shape[1] * thetas * self.width // _BATCH) + 1, spans.shape[1])
        batches = min(max(batches, self.count * thetas // 2_000_000), spans.shape[1])
        for first, own, end, limit in np.array_split(spans, batches, axis=1):
            yield self._rows(first, own, end, np.minimum(end + ahead, limit))

    def ending(self) -> Rows:
        """One block that ends with the data."""
        end = np.array([len(self.data)])
        first = np.maximum(end - 4 * self.warm - 2, self.data.series[-2])
        return self._rows(first, first, end, end)

    def _rows(self, first: np.ndarray, own: np.ndarray, end: np.ndarray, reach: np.ndarray) -> Rows:
        position = first + np.arange((reach - first).max())[:, None]
        inside, mine = position < reach, (own <= position) & (position < end)
        position = np.minimum(position, reach - 1)
        y = np.where(inside[:, None], self.data.values[position].swapaxes(1, 2), np.nan)
        step = np.where(inside, self.steps[position], self.data.dt)
        t = self.data.model_time(position) - step if self.model.terms.timed else step
        return Rows(y, step, t, position, inside, mine, mine & (position > first))

    def index(self, rows: Rows) -> np.ndarray:
        return np.searchsorted(self.position, rows.position[rows.counted])

    def warmed(self, theta: np.ndarray, loose: bool = False) -> Self:
        """With a warm-up whose first half could be dropped at almost no loss."""
        affordable = 128 if loose else 512 if self.width > 6 else _LONGEST_WARM_UP
        found, longest = self, min(affordable, np.diff(self.data.series).max() - 1)
        while found.warm < longest and found._loss(theta) > self.tolerance:
            found = replace(found, warm=2 * found.warm)
        return found

    def _loss(self, theta: np.ndarray) -> float:
        """Of log-likelihood in all blocks, judged on a few, if each began half a warm-up later."""
        late = self.spans[:, self.spans[1] > self.spans[0]]
        if not late.size:
            return 0.0
        some = late[:, :: late.shape[1] // 32 + 1].copy()
        some[2] = np.minimum(some[2], some[1] + self.warm + 4)
        # In two passes, so that uneven steps meet the same substeps, whose errors then cancel.
        totals = []
        for skipped in (0, self.warm // 2):
            trial = copy(self)
            vars(trial)["spans"] = some + np.array([[skipped], [0], [0], [0]])
            totals.append(
                np.hstack(
                    [chunk.log[0][np.argsort(chunk.at)] for chunk in trial.chunks(theta[None])]
                )
            )
        changes, scale = totals[0] - totals[1], late.shape[1] / some.shape[1]
        return float(np.sqrt(scale * changes @ changes))
