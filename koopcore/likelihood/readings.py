"""The rows of data that a filter reads, and the step that leads up to each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.data.inputs import Conditions
from koopcore.memo import cached_property
from koopcore.models.state_space import StateSpace
from koopcore.operators.joint import Joint
from koopcore.operators.pairs import Pairs, scattered

# A part of a record is taken in stretches of about this many rows.
_STRETCH = 1000
# With more exact repeats than this share, the values have been rounded.
_TIED = 0.005


def counts_repeats(data: Dataset, space: StateSpace) -> bool:
    """Readings at one time can differ only by their errors. A mean over a step has no repeat."""
    return bool(data.repeats and space.noisy and not space.exposure)


def _counts_first(data: Dataset, space: StateSpace) -> bool:
    """Whether the model says enough about its start to predict a series' first reading."""
    read = space.observed or map(space.readable.index, data.variables)
    return space.noisy and not space.exposure and set(read) <= set(dict(space.initial))


@dataclass(frozen=True, eq=False)
class Readings:
    """`y` (variables, rows) is read at the data's rows `position`, a `step` after the last.

    A row that is `first` in its series is taken as given. Where nothing is hidden each row stands
    alone instead, and `x` is the state that it starts from. Those rows may be a sample that stands
    for `count` of them, by `weights` that add to 1 and reproduce the sums in `matched`.

    The model's `inputs` (inputs, rows) may have rows of their own, with no reading, a time `lead`
    before the next. Those, and repeats of a reading, are not the `main` row of their `position`.
    If `anchored`, the model says where each series starts, so none can be entered midway.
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
    inputs: np.ndarray | None = None
    held: tuple[bool, ...] = ()
    lead: np.ndarray | None = None
    main: np.ndarray | None = None
    anchored: bool = False

    @classmethod
    def in_turn(cls, data: Dataset, space: StateSpace | None = None) -> "Readings":
        """Every row, across gaps, with what else the `space` reads. A first row is given the usual
        step."""

        def build() -> "Readings":
            step, first = np.full(len(data), data.dt), np.zeros(len(data), bool)
            if data.times is not None:
                rows = np.arange(1, len(data)) if data.uneven else data.offsets[1:-1]
                step[rows] = data.times[rows] - data.times[rows - 1]
            step[data.series[:-1]], first[data.series[:-1]] = data.dt, True
            count = len(data) - len(data.series) + 1
            return cls(data, data.values.T, step, np.arange(len(data)), first, count)

        plain = data.memo.get("readings", build)
        if not (space and (space.inputs or space.initial or counts_repeats(data, space))):
            return plain
        key = space.inputs, space.held, bool(space.initial), counts_repeats(data, space)
        return data.memo.get((*key, _counts_first(data, space)), lambda: plain._extended(space))

    def _extended(self, space: StateSpace) -> "Readings":
        data, rows = self.data, len(self)
        readings = replace(self, main=np.ones(rows, bool), anchored=bool(space.initial))
        readings = replace(readings, lead=np.zeros(rows), inputs=np.empty((0, rows)))
        names = [str(u) for u in space.inputs]
        if names:
            readings = readings._with_inputs(names, space.held)
        assert readings.main is not None
        if data.repeats and counts_repeats(data, space):
            at = np.flatnonzero(readings.main)[data.repeats.rows]
            readings, added = readings._doubled(at)
            assert readings.inputs is not None
            readings.y[:, added] = data.repeats.values.T
            readings.inputs[:, added] = data.repeats.inputs[:, data.inputs.places(names)].T
        if _counts_first(data, space):  # The start gets a row of its own, with no reading.
            readings, added = readings._doubled(np.flatnonzero(readings.first & readings.main))
            assert readings.main is not None
            readings.y[:, added - 1] = np.nan
            readings.main[added - 1], readings.main[added] = False, True
        return replace(readings, count=int(np.count_nonzero(readings.counted)))

    def _with_inputs(self, names: list[str], held: tuple[bool, ...]) -> "Readings":
        data, inputs = self.data, self.data.inputs
        rows = inputs.needed(names, data.series, from_start=self.anchored)
        position = np.searchsorted(inputs.rows, rows)
        main = inputs.rows[position] == rows
        first = np.diff(np.searchsorted(data.series, position, "right"), prepend=0) > 0
        step = np.diff(inputs.times[rows], prepend=0)
        step[first | np.isclose(step, data.dt, rtol=1e-7, atol=0)] = data.dt
        return replace(
            self,
            y=np.where(main, self.y[:, position], np.nan),
            step=step,
            position=position,
            first=first,
            inputs=inputs.table[rows][:, inputs.places(names)].T,
            held=held,
            lead=inputs.times[inputs.rows[position]] - inputs.times[rows],
            main=main,
        )

    def _doubled(self, rows: np.ndarray) -> tuple["Readings", np.ndarray]:
        """With a copy of each of these rows after it, no time later; and where the copies are."""
        taken = np.sort(np.concatenate([np.arange(len(self)), rows]))
        doubled, added = self._taken(taken), np.flatnonzero(np.diff(taken) == 0) + 1
        assert doubled.main is not None
        doubled.step[added], doubled.first[added], doubled.main[added] = 0, False, False
        return doubled, added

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
        if self.anchored:
            return self._at(np.arange(most))
        length = max(most // 8, min(most, stretch))
        starts = np.linspace(0, len(self) - length, most // length).astype(int)
        return self._at((starts[:, None] + np.arange(length)).ravel())

    def last(self, most: int) -> "Readings":
        """The end of the last series."""
        start = np.flatnonzero(self.first)[-1]
        return self._at(
            np.arange(start if self.anchored else max(len(self) - most, start), len(self))
        )

    def _taken(self, rows: np.ndarray) -> "Readings":
        by_row = ("y", "step", "position", "first", "x", "inputs", "lead", "main")
        arrays = {name: getattr(self, name) for name in by_row}
        taken = {name: array[..., rows] for name, array in arrays.items() if array is not None}
        return replace(self, weights=None, matched=None, **taken)

    def _at(self, rows: np.ndarray) -> "Readings":
        taken = self._taken(rows)
        if self.x is None:
            taken.first[np.diff(rows, prepend=-2) != 1] = True
        return replace(taken, count=int(np.count_nonzero(taken.counted)))

    @cached_property
    def complete(self) -> bool:
        return self.data.complete if self.main is None else not np.isnan(self.y).any()

    @cached_property
    def counted(self) -> np.ndarray:
        """The rows whose density is part of the likelihood."""
        return ~self.first if self.complete else ~self.first & np.isfinite(self.y).any(axis=0)

    @cached_property
    def of_values(self) -> np.ndarray | slice:
        """For each of the data's values, the last row at its time."""
        if self.main is None:
            return slice(None)
        return np.flatnonzero(np.diff(self.position, append=-1))

    @cached_property
    def filled(self) -> np.ndarray:
        """`y`, with the latest value in place of a missing one."""
        return (
            self.y if self.complete else pd.DataFrame(self.y.T).ffill().bfill().fillna(0).values.T
        )

    @cached_property
    def start_times(self) -> np.ndarray:
        """What `t` is where each step begins."""
        early = self.step if self.lead is None else self.step + self.lead
        return self.data.model_time(self.position) - early

    def conditions(self, rows: Any = slice(None)) -> Conditions:
        """Those at these rows."""
        inputs = () if self.inputs is None else self.inputs[:, rows]
        return Conditions((self.start_times + self.step)[rows], inputs)

    @cached_property
    def forcing(self) -> np.ndarray:
        """(3 × inputs, rows): each one where the step begins, its slope, and where it ends."""
        assert self.inputs is not None
        before = np.where(self.first, self.inputs, np.roll(self.inputs, 1, axis=1))
        slopes = (self.inputs - before) / np.where(self.step > 0, self.step, np.inf)
        return np.vstack([before, np.where(np.reshape(self.held, (-1, 1)), 0, slopes), self.inputs])

    def exposures(self, share: float, rows: slice) -> np.ndarray:
        """How long each reading is a mean over. After a gap in even data it is as usual."""
        return share * np.minimum(self.step[rows], np.inf if self.data.uneven else self.data.dt)

    @cached_property
    def centre(self) -> np.ndarray:
        """Each variable's mean in the data."""
        return self.data.memo.get("centre", lambda: np.nanmean(self.data.values, axis=0))

    def on_own_scales(self, space: StateSpace) -> np.ndarray:
        """(variables, 2): the mean and the sd of each, on the scale of its law's location."""
        laws = [space.observations[space.readable.index(name)] for name in self.data.variables]

        def moments() -> np.ndarray:
            values = [law.on_own_scale(y) for law, y in zip(laws, self.data.values.T, strict=True)]
            return np.column_stack([np.nanmean(values, axis=1), np.nanstd(values, axis=1)])

        return self.data.memo.get(("scales", *(law.kind for law in laws)), moments)

    @cached_property
    def rounding(self) -> tuple[float, ...]:
        """The variance that rounding adds to each variable, if it makes many moves exactly 0."""

        def variance(values: np.ndarray) -> float:
            moves = np.abs(np.diff(values))
            tied = (moves == 0).mean() > _TIED and (moves > 0).any()
            return float(np.quantile(moves[moves > 0], 0.01) ** 2 / 12) if tied else 0.0

        return self.data.memo.get("rounding", lambda: tuple(map(variance, self.data.values.T)))
