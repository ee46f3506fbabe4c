"""Unremarkable values for a model's state and parameters, where nobody has given any."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from koopcore.models.compiled import evaluated
from koopcore.models.parameter import Interval
from koopcore.models.state_space import StateSpace


def plain_value(bounds: Interval) -> float:
    """1, or an unremarkable number inside bounds that exclude it."""
    low, high = bounds
    if low < 1 < high:
        return 1.0
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    return 2 * low if math.isfinite(low) else high - 1


def resting_point(space: StateSpace, theta: np.ndarray, t: Any = 0.0) -> float:
    """The stable zero of the drift nearest to 1, or failing that a plain point of the domain."""

    def fields(x: np.ndarray) -> np.ndarray:
        return evaluated(space, space.fields, x, theta, t)

    low, high = space.domains[0]
    plain = plain_value(space.domains[0])
    ladder = np.geomspace(1e-15, 1e15, 301)
    x = np.unique(np.concatenate([-ladder, ladder, low + ladder, high - ladder, [plain]]))
    x = x[(low < x) & (x < high)]
    drift = fields(x)[0]
    crossings = np.flatnonzero((drift[:-1] > 0) & (drift[1:] <= 0))
    if not crossings.size:
        return plain
    k = crossings[np.argmin(np.abs(x[crossings] - 1))]
    root = brentq(
        lambda at: fields(np.array([at]))[0, 0],
        x[k],
        x[k + 1],
        xtol=1e-300,
        disp=False,
    )
    noisy = fields(np.array([root]))[1, 0] > 1e-200
    return float(f"{root:.14g}") if noisy else plain
