"""Observed paths of one variable, and the clock they were sampled on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from koopcore.errors import InputError
from koopcore.memo import Memo


class Dataset:
    """One or more unbroken paths. The arrays are read-only copies, so summaries never go stale.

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
        truth: the parameters that simulated the data, or None. No estimator reads it.
    """

    def __init__(
        self,
        values: Any,
        dt: float | None = None,
        *,
        times: Any = None,
        name: str = "x",
        unit: str = "",
        time_unit: str = "",
        notes: Iterable[str] = (),
        truth: Mapping[str, float] | None = None,
    ) -> None:
        many = np.ndim(values[0]) > 0
        paths = [np.asarray(path, float) for path in (values if many else [values])]
        self.values = np.concatenate(paths)
        self.values.flags.writeable = False
        self.offsets = np.cumsum([0, *map(len, paths)])
        if dt is not None and not dt > 0:
            raise InputError("The step dt must be positive.")
        self.dt = 1.0 if dt is None else float(dt)
        self.dt_assumed = dt is None
        self.times = None if times is None else np.hstack(times).astype(float)
        self.uneven = times is not None
        self.stamps: np.ndarray | None = None
        self.name, self.unit, self.time_unit = name, unit, time_unit
        self.notes = list(notes)
        self.truth = None if truth is None else dict(truth)
        self.memo = Memo(64)

    @property
    def paths(self) -> list[np.ndarray]:
        return np.split(self.values, self.offsets[1:-1])

    def with_values(self, values: np.ndarray) -> "Dataset":
        """The same paths, clock and labels, holding other values."""
        other = object.__new__(Dataset)
        other.__dict__.update(self.__dict__, values=np.array(values), memo=Memo(64), truth=None)
        other.values.flags.writeable = False
        return other
