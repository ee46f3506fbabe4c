"""A parameter, and the scales of the data by which its likely size is judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Interval = tuple[float, float]

REAL_LINE = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
# A change by more than this share of a variable is no longer a likely one.
_LARGEST_SHARE = 0.5


@dataclass(frozen=True)
class Parameter:
    """Attributes:
    role: the part of the model that it belongs to: "drift", "diffusion", "correlation",
        "reading", "start", or the name of an addition.
    unit: the powers of its `variable`'s unit and of time; None if only the formulas can tell.
    relative: whether, on a positive domain, it is a share of the variable and so has no unit.
    idle: the value at which it does nothing. An addition is off once all of these are reached.
    power: a search moves it along a straight line in θ^power, or in log θ for a power of 0.
    example, limits: a size that shows clearly, and the range worth searching. Both count in
        typical moves and steps, according to the `unit`.
    origin: the model's own parameter that it is a copy of, if any.
    """

    name: str
    role: str = ""
    bounds: Interval = REAL_LINE
    unit: tuple[float, float] | None = (0, 0)
    variable: int = 0
    relative: bool = False
    idle: float | None = None
    power: float | None = None
    example: float = 0.0
    limits: Interval = REAL_LINE
    origin: str = ""

    @property
    def is_duration(self) -> bool:
        return self.unit == (0, 1) and self.bounds[0] == 0 and self.idle is None


class Scales(NamedTuple):
    """For each variable: its typical `move` over a `step`, its `level` if its domain is positive
    (otherwise 0), and the `jitter`, which is the part of a move that the next one undoes.

    The model's own parameters have likely `values`, and the `errors` that one step would leave.
    """

    step: float
    move: np.ndarray
    level: np.ndarray
    jitter: np.ndarray
    values: Mapping[str, float] = {}
    errors: Mapping[str, float] = {}

    def size(self, parameter: Parameter, count: float) -> float:
        """So many typical moves and steps, in the parameter's own unit."""
        of_value, of_time = parameter.unit or (0, 0)
        size = count * self.move[parameter.variable] ** of_value * self.step**of_time
        if parameter.relative and (level := self.level[parameter.variable]) and math.isfinite(size):
            return float(min(size / level, _LARGEST_SHARE))
        return float(size)
