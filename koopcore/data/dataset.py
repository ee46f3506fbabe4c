"""Observed paths of one variable, and the clock they were sampled on."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from koopcore.data.arrays import rows_of
from koopcore.data.remarks import Remarks, counted
from koopcore.data.sampling import parse_step
from koopcore.data.timeline import (
    Timeline,
    in_row_order,
    in_time_order,
    path_numbers,
    step_text,
)
from koopcore.errors import InputError
from koopcore.memo import Memo


class Dataset:
    """One or more unbroken paths. The arrays are read-only copies, so summaries never go stale.

    `values` is an array, a Series, a DataFrame (a path per column) or a list of paths (a path per
    item). In a 2-D array time runs along the longer axis, and along each row of a square one. NaN
    breaks a path. `times`, or a pandas index, gives the time of each value: the values are sorted
    by it and broken at its gaps, and `dt`, if also given, rescales it to that step.

    Attributes:
        values: every finite observation, path after path, each in time order.
        offsets: path i is `values[offsets[i]:offsets[i + 1]]`.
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
    ) -> None:
        step = None if dt is None else parse_step(dt)
        remarks = Remarks(list(notes))
        rows = rows_of(values, times, remarks)
        if rows.stamps is None:
            line = in_row_order(rows.values, rows.offsets, step, time_unit, remarks)
        else:
            labels = path_numbers(rows.offsets)
            line = in_time_order(rows.values, rows.stamps, labels, step, time_unit, remarks)
        if name == "x" and isinstance(getattr(values, "name", None), str):
            name = values.name
        self._fill(line, remarks, name, unit, truth)

    @classmethod
    def from_timeline(
        cls,
        line: Timeline,
        remarks: Remarks,
        name: str,
        unit: str,
        truth: Mapping[str, float] | None = None,
    ) -> "Dataset":
        """Take over arrays that are already ordered, finite and cut into paths."""
        data = object.__new__(cls)
        data._fill(line, remarks, name, unit, truth)
        return data

    def _fill(
        self,
        line: Timeline,
        remarks: Remarks,
        name: str,
        unit: str,
        truth: Mapping[str, float] | None,
    ) -> None:
        self.values, self.offsets = line.values, line.offsets
        self.dt, self.dt_assumed, self.uneven = float(line.dt), line.dt_assumed, line.uneven
        self.times, self.stamps = line.times, line.stamps
        self.name, self.unit, self.time_unit = name, unit, line.time_unit
        self.notes, self.doubts = list(remarks.notes), list(remarks.doubts)
        self.truth = None if truth is None else dict(truth)
        self.memo = Memo(64)
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.values, self.offsets, self.times, self.stamps):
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

    def clock(self) -> np.ndarray:
        """The time of each value in `time_unit`. Without `times`, every path starts at 0."""
        return self.timeline().clock()

    def timeline(self) -> Timeline:
        """The arrays and the clock, as `from_timeline` takes them."""
        return Timeline(**{field.name: getattr(self, field.name) for field in fields(Timeline)})

    def head(self, count: int) -> "Dataset":
        """The first `count` values."""
        if len(self) <= count:
            return self
        line = self.timeline()
        arrays = {name: getattr(line, name) for name in ("values", "times", "stamps")}
        cut: dict[str, Any] = {name: a[:count] for name, a in arrays.items() if a is not None}
        line = replace(line, **cut, offsets=np.append(self.offsets[self.offsets < count], count))
        return Dataset.from_timeline(line, Remarks(), self.name, self.unit, self.truth)

    def with_values(self, values: np.ndarray) -> "Dataset":
        """The same paths, clock and labels, holding other values."""
        values = np.array(values, dtype=float)
        if values.shape != self.values.shape:
            raise InputError(f"Give {counted(len(self), 'value')}, one for each observation.")
        other = object.__new__(Dataset)
        other.__dict__.update(self.__dict__, values=values, memo=Memo(64), truth=None)
        other.notes, other.doubts = list(self.notes), list(self.doubts)
        other._freeze()
        return other


def size_text(data: Dataset) -> str:
    """'1,200 values in 3 paths'."""
    return f"{counted(len(data), 'value')} in {counted(len(data.offsets) - 1, 'path')}"
