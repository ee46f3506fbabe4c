"""Measured inputs: columns that drive the system, and are not themselves modelled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koopcore.data.variables import Variable

INTERPOLATIONS = ("linear", "hold")


class Conditions(NamedTuple):
    """The time, and the value of each of a model's inputs then. It stands wherever `t` does."""

    time: Any
    inputs: Any


def sliced(t: Any, which: Any) -> Any:
    """Some of these times, or of these conditions."""
    if isinstance(t, Conditions):
        return Conditions(t.time[which], np.asarray(t.inputs)[:, which])
    return t[which] if np.ndim(t) else t


@dataclass(frozen=True, eq=False)
class Forcing:
    """Inputs as functions of time, through `values` (inputs, knots) at the rising `times`.

    Each is `held` from one knot to the next, or else linear. Past the ends they stay as they are.
    """

    times: np.ndarray
    values: np.ndarray
    held: Sequence[bool]

    def at(self, times: Any) -> Conditions:
        # A time that is a sum of steps can fall a rounding error short of its knot.
        slack = 1e-12 * np.abs(self.times[[0, -1]]).max()
        knot = self._place(np.asarray(times) + slack)[0]
        since = times - self.times[knot]
        return Conditions(times, self.values[:, knot] + self._slopes()[:, knot] * since.clip(0))

    def later(self, time: float) -> "Forcing":
        return replace(self, times=self.times + time)

    def means(self, edges: np.ndarray) -> np.ndarray:
        """Over each interval between these times, as (inputs, intervals)."""
        slopes, widths = self._slopes(), np.diff(self.times)
        areas = (self.values[:, :-1] + slopes[:, :-1] * widths / 2) * widths
        totals = np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))
        knot, since = self._place(edges)
        partial = (self.values[:, knot] + slopes[:, knot] * since.clip(0) / 2) * since
        # Apart, so that a short interval keeps its digits beside a long record's total.
        return (np.diff(totals[:, knot]) + np.diff(partial)) / np.diff(edges)

    def _place(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        knot = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        return knot, times - self.times[knot]

    def _slopes(self) -> np.ndarray:
        widths = np.diff(self.times)
        slopes = np.diff(self.values) / np.where(widths > 0, widths, np.inf)
        return np.pad(np.where(np.reshape(self.held, (-1, 1)), 0, slopes), ((0, 0), (0, 1)))


_NO_ROWS = partial(np.empty, 0, int)


@dataclass(frozen=True, eq=False)
class Inputs(Mapping[str, np.ndarray]):
    """Maps each input's name to its value at each of the data's values.

    The `table` (rows, inputs) also has the source's rows that hold no reading.

    Attributes:
        times, stamps: of the table's rows, on the data's clock and as the source gave them.
        numbers: the place of each row in the source, from 0.
        series: series i of the table is its rows from `series[i]` up to `series[i + 1]`.
        rows: the table's row for each of the data's values.
    """

    columns: tuple[Variable, ...] = ()
    table: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    times: np.ndarray = field(default_factory=_NO_ROWS)
    stamps: np.ndarray | None = None
    numbers: np.ndarray = field(default_factory=_NO_ROWS)
    series: np.ndarray = field(default_factory=_NO_ROWS)
    rows: np.ndarray = field(default_factory=_NO_ROWS)

    def __len__(self) -> int:
        return len(self.columns)

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[self.rows, {each: k for k, each in enumerate(self)}[name]]

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def places(self, names: Sequence[str]) -> list[int]:
        return list(map(list(self).index, names))

    def at(self, kept: np.ndarray) -> "Inputs":
        """For only these values of the data. The others' rows stay, as rows with no reading."""
        return replace(self, rows=self.rows[kept]) if self else self

    def extent(self, value: Any) -> tuple[Any, Any]:
        """The first row, and the end, of the table's series that holds this value of the data."""
        after = np.searchsorted(self.series, self.rows[value], "right")
        return self.series[after - 1], self.series[after]

    def needed(self, names: Sequence[str], series: np.ndarray, from_start: bool) -> np.ndarray:
        """The rows up to the last value of each of the data's `series`, from its first value or
        else `from_start`. A row with no reading and none of these inputs says nothing."""
        firsts, ends = self.rows[series[:-1]], self.rows[series[1:] - 1] + 1
        if from_start:
            firsts = np.maximum(self.extent(series[:-1])[0], np.r_[0, ends[:-1]])
        edges = np.bincount(firsts, minlength=len(self.table) + 1)
        inside = (edges - np.bincount(ends, minlength=len(edges))).cumsum()[:-1] > 0
        telling = np.isfinite(self.table[:, self.places(names)]).any(axis=1)
        telling[self.rows] = True
        return np.flatnonzero(inside & telling)

    def starting_at(self, values: np.ndarray) -> "Inputs":
        """Less the rows of each series that come before one of these `values` of the data."""
        if not self:
            return self
        kept = np.ones(len(self.table), bool)
        for first, row in zip(self.extent(values)[0], self.rows[values], strict=True):
            kept[first:row] = False
        before = np.r_[0, kept.cumsum()]
        return replace(self._taken(kept), series=before[self.series], rows=before[self.rows])

    def backwards(self) -> "Inputs":
        if not self:
            return self
        turned, count = self._taken(slice(None, None, -1)), len(self.table)
        series, rows = count - self.series[::-1], count - 1 - self.rows[::-1]
        return replace(turned, times=-turned.times, series=series, rows=rows)

    def filled(self, held: bool) -> "Inputs":
        """With each missing value found from its neighbours in the same series."""
        table = self.table.copy()
        for first, end in zip(self.series[:-1], self.series[1:], strict=True):
            times = self.times[first:end]
            for values in table[first:end].T:
                if (known := np.isfinite(values)).any() and not known.all():
                    forcing = Forcing(times[known], values[None, known], [held])
                    values[~known] = forcing.at(times[~known]).inputs[0]
        return replace(self, table=table)

    def forcing(self, kinds: Mapping[str, str], value: int, time: float) -> Forcing:
        """These inputs over the series that holds a `value` of the data, which comes at `time`."""
        rows = slice(*self.extent(value))
        table = self.table[rows][:, self.places(list(kinds))]
        known = np.isfinite(table).all(axis=1)
        times = time + (self.times[rows][known] - self.times[self.rows[value]])
        return Forcing(times, table[known].T, [kind == "hold" for kind in kinds.values()])

    def _taken(self, rows: Any) -> "Inputs":
        stamps = None if self.stamps is None else self.stamps[rows]
        times, numbers = self.times[rows], self.numbers[rows]
        return replace(self, table=self.table[rows], times=times, stamps=stamps, numbers=numbers)


def on_clock(ticks: np.ndarray, series: np.ndarray, rows: np.ndarray, times: np.ndarray) -> Any:
    """The time of every row, from its `ticks` on any even clock and the `times` of some `rows`."""
    belongs = np.searchsorted(series, rows, "right") - 1
    joined = np.diff(belongs) == 0
    spanned = np.diff(ticks[rows])[joined].sum()
    pace = np.diff(times)[joined].sum() / spanned if spanned else 1.0
    clock = np.zeros(len(ticks))
    ends = np.searchsorted(rows, series)
    for k in np.unique(belongs):
        known, part = slice(ends[k], ends[k + 1]), slice(series[k], series[k + 1])
        knots = ticks[rows[known]]
        beyond = ticks[part] - ticks[part].clip(knots[0], knots[-1])
        clock[part] = np.interp(ticks[part], knots, times[known]) + pace * beyond
    return clock
