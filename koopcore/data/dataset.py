"""Observed paths of one variable or several, and the clock they were sampled on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from koopcore.data.arrays import own_name, rows_of
from koopcore.data.calendars import TIME_UNITS, units_per_year
from koopcore.data.inputs import Conditions
from koopcore.data.remarks import Remarks, counted, listed
from koopcore.data.sampling import parse_step
from koopcore.data.timeline import Timeline, in_row_order, in_time_order, step_text
from koopcore.data.variables import Variable, described, variable_names
from koopcore.errors import InputError
from koopcore.memo import Memo


class Dataset:
    """One or more unbroken paths. The arrays are read-only copies, so summaries never go stale.

    `values` is an array, a Series, a DataFrame (a path per column) or a list of paths (a path per
    item). In a 2-D array time runs along the longer axis, and along each row of a square one. NaN
    breaks a path. `times`, or a pandas index, gives the time of each value: the values are sorted
    by it and broken at its gaps, and `dt`, if also given, rescales it to that step.

    With `variables`, each path is instead a table: a (T, d) array or a DataFrame, with a column for
    each of those names. NaN then marks a variable that was not seen at that time. `wrap` is the
    range of an angle, by name if there are several.

    `inputs` maps names to measured series, with a value for each row of `values`; for several
    paths, to a list of such series or of numbers. `labels` names the paths.

    Attributes:
        values: every finite observation, path after path, each in time order; (n, d) with
            `variables`, which is otherwise empty.
        columns: a description of each variable, or of the only one.
        offsets: path i is `values[offsets[i]:offsets[i + 1]]`.
        series: the same for independent records, each of which gaps may have cut into paths.
        labels: the name of each of those series, or else its number.
        inputs: each input at each value. It also keeps the rows that have inputs and no reading.
        repeats: further readings at the same times, which only a model with noise counts; or None.
        dt: the step; with uneven sampling, the commonest step.
        uneven: whether steps within a path differ. If so, `times` gives them.
        times: the time of each value in `time_unit`, rising within a path; None for 0, dt, 2 dt...
        stamps: the time of each value as the source gave it (dates, ages), for display; or None.
        dt_assumed: whether a step of 1 was assumed for want of any other.
        name, unit, time_unit: labels; an unknown unit is "".
        notes: what was chosen, assumed or dropped, in plain sentences.
        doubts: those of the notes that the user should check.
        truth: the parameters that simulated the data, or None. No estimator reads it.
    """

    def __init__(
        self,
        values: Any,
        dt: float | str | None = None,
        *,
        times: Any = None,
        name: str = "x",
        unit: str = "",
        time_unit: str = "",
        notes: Iterable[str] = (),
        truth: Mapping[str, float] | None = None,
        variables: Iterable[str] | None = None,
        wrap: Any = None,
        inputs: Mapping[str, Any] | None = None,
        labels: Iterable[Any] | None = None,
    ) -> None:
        step = None if dt is None else parse_step(dt)
        remarks = Remarks(list(notes))
        names = variable_names(variables)
        rows = rows_of(values, times, remarks, names, inputs, labels)
        ordered = in_row_order if rows.stamps is None else in_time_order
        line = ordered(rows, step, time_unit, remarks)
        if name == "x":
            name = own_name(values) or name
        self._fill(line, remarks, described(names or (name,), wrap, unit), truth)

    @classmethod
    def from_timeline(
        cls,
        line: Timeline,
        remarks: Remarks,
        name: str = "x",
        unit: str = "",
        truth: Mapping[str, float] | None = None,
        columns: Sequence[Variable] = (),
    ) -> "Dataset":
        """Take over arrays that are already ordered, finite and cut into paths."""
        data = object.__new__(cls)
        data._fill(line, remarks, columns or [Variable(name, name, unit)], truth)
        return data

    def _fill(
        self,
        line: Timeline,
        remarks: Remarks,
        columns: Sequence[Variable],
        truth: Mapping[str, float] | None,
    ) -> None:
        self.values, self.offsets = line.values, line.offsets
        self.dt, self.dt_assumed, self.uneven = float(line.dt), line.dt_assumed, line.uneven
        self.times, self.stamps = line.times, line.stamps
        self.series = line.offsets if line.series is None else line.series
        self.labels = line.labels or tuple(map(str, range(1, len(self.series))))
        self.inputs, self.repeats = line.inputs, line.repeats
        self.columns, self.time_unit = tuple(columns), line.time_unit
        self.variables = tuple(column.name for column in columns if line.values.ndim > 1)
        self.name = ", ".join(column.title for column in columns)
        self.unit = columns[0].unit if len(columns) == 1 else ""
        self.notes, self.doubts = list(remarks.notes), list(remarks.doubts)
        self.truth = None if truth is None else dict(truth)
        self.memo = Memo(64)
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.values, self.offsets, self.series, self.times, self.stamps):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._freeze()

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        step = step_text(self.dt, self.time_unit) + (" (uneven)" if self.uneven else "")
        return f"<Dataset {self.name!r}: {size_text(self)}, dt = {step}>"

    @property
    def paths(self) -> list[np.ndarray]:
        return np.split(self.values, self.offsets[1:-1])

    @property
    def complete(self) -> bool:
        """Whether every row has every variable."""
        return self.memo.get("complete", lambda: not np.isnan(self.values.min()))

    def clock(self) -> np.ndarray:
        """The time of each value in `time_unit`. Without `times`, every path starts at 0."""
        return self.timeline().clock()

    def model_time(self, rows: np.ndarray) -> np.ndarray:
        """What `t` is at these rows. Dates count in calendar years, whole on 1 January; if the time
        unit is another, they count in that from the first 1 January."""
        stamps = self.stamps
        if self.times is None:
            return (rows - self.offsets[np.searchsorted(self.offsets, rows, "right") - 1]) * self.dt
        if stamps is None or stamps.dtype.kind != "M" or self.time_unit not in TIME_UNITS:
            return self.times[rows]
        origin, stamps = stamps.min().astype("M8[Y]").astype("M8[s]"), stamps[rows]
        years = stamps.astype("M8[Y]")
        start, end = (day.astype("M8[s]") for day in (years, years + 1))
        if self.time_unit != "years":
            return (
                (stamps - origin) / np.timedelta64(1, "D") * units_per_year(self.time_unit) / 365.25
            )
        return 1970 + years.astype(int) + (stamps - start) / (end - start)

    def conditions(self, rows: np.ndarray, inputs: Iterable[str]) -> Any:
        """What `t` is at these rows, along with these `inputs` if there are any."""
        time, measured = self.model_time(rows), self.inputs
        if not (places := measured.places(list(inputs))):
            return time
        return Conditions(time, measured.table[measured.rows[rows]].T[places])

    def seen_as(self, variables: Sequence[str]) -> dict[str, Variable]:
        """Each column by its name in a model of these `variables`. Unnamed, it is the first."""
        return dict(zip(self.variables or variables[:1], self.columns, strict=True))

    def columns_for(self, variables: Sequence[str]) -> np.ndarray:
        """(n, len(variables)), with NaN for any that the data lacks."""
        return self._columns_of(self.values, variables)

    def _columns_of(self, values: np.ndarray, variables: Sequence[str]) -> np.ndarray:
        names, table = tuple(self.seen_as(variables)), values.reshape(len(values), -1)
        if names == tuple(variables):
            return table
        lacking = np.full(len(values), np.nan)
        return np.column_stack(
            [table[:, names.index(v)] if v in names else lacking for v in variables]
        )

    def only(self, *variables: str, complete: bool = False, flat: bool = False) -> "Dataset":
        """These variables, at the times when any is known or, if `complete`, when all are.

        With `flat`, the one variable comes as data that has no `variables`.
        """

        def select() -> "Dataset":
            table = self.columns_for(variables)
            remarks = Remarks(list(self.notes), list(self.doubts))
            known = (np.all if complete else np.any)(np.isfinite(table), axis=1)
            if not known.any():
                raise InputError(
                    f"No row has values for {listed(variables)}. Choose other columns."
                )
            line = replace(self.timeline(), values=table[:, 0].copy() if flat else table)
            if repeats := self.repeats:
                again = self._columns_of(repeats.values, variables)
                line = replace(
                    line, repeats=repeats._replace(values=again[:, 0] if flat else again)
                )
            line = line if known.all() else line.rows(np.flatnonzero(known))
            names = self.variables or variables
            columns = [replace(self.columns[names.index(name)], name=name) for name in variables]
            return Dataset.from_timeline(line, remarks, truth=self.truth, columns=columns)

        if variables == self.variables and not flat and (self.complete or not complete):
            return self
        return self.memo.get(("only", variables, complete, flat), select)

    def timeline(self) -> Timeline:
        """The arrays and the clock, as `from_timeline` takes them."""
        return Timeline(**{field.name: getattr(self, field.name) for field in fields(Timeline)})

    def head(self, count: int) -> "Dataset":
        """The first `count` values."""
        return self if len(self) <= count else self.between(0, count)

    def between(self, first: int, end: int) -> "Dataset":
        """The values from `first` up to `end`, on the same clock. It costs only their number."""
        rows, end = slice(first, end), min(end, len(self))
        offsets, series = (
            np.r_[0, ends[ends.searchsorted(first, "right") : ends.searchsorted(end)] - first]
            for ends in (self.offsets, self.series)
        )
        skipped = self.series.searchsorted(first, "right") - 1
        times, inputs = self.times, self.inputs.at(np.arange(first, end))
        if times is not None:
            times = times[rows]
        if first != self.series[skipped]:
            times = self.model_time(np.arange(first, end)) if times is None else times
            inputs = inputs.starting_at(np.zeros(1, int))
        line = replace(
            self.timeline(),
            values=self.values[rows],
            offsets=np.append(offsets, end - first),
            series=np.append(series, end - first),
            times=times,
            stamps=None if self.stamps is None else self.stamps[rows],
            labels=self.labels[skipped : skipped + len(series)],
            inputs=inputs,
            repeats=self.repeats and self.repeats.at(np.arange(first, end)),
        )
        return Dataset.from_timeline(line, Remarks(), truth=self.truth, columns=self.columns)

    def with_values(self, values: np.ndarray) -> "Dataset":
        """The same paths, clock and labels, holding other values."""
        try:
            values = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.empty(0)
        if values.shape != self.values.shape:
            raise InputError(f"Give {counted(len(self), 'value')}, one for each observation.")
        other = object.__new__(Dataset)
        other.__dict__.update(self.__dict__, values=values, memo=Memo(64), truth=None)
        other.repeats = None
        other.notes, other.doubts = list(self.notes), list(self.doubts)
        other._freeze()
        return other


def size_text(data: Dataset) -> str:
    """'1,200 values in 3 paths'."""
    width = f" of {len(data.variables)} variables" * (len(data.variables) > 1)
    return f"{counted(len(data), 'value')}{width} in {counted(len(data.offsets) - 1, 'path')}"
