"""Unremarkable values for a model's state and parameters, where nobody has given any."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from koopcore.models.compiled import Compiled
from koopcore.models.state_space import Interval


def plain_value(bounds: Interval) -> float:
    """1, or an unremarkable number inside bounds that exclude it."""
    low, high = bounds
    if low < 1 < high:
        return 1.0
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    return 2 * low if math.isfinite(low) else high - 1


def resting_point(model: Compiled, theta: np.ndarray) -> float:
    """The stable zero of the drift nearest to 1, or failing that a plain point of the domain."""
    low, high = model.domains[0]
    plain = plain_value(model.domains[0])
    ladder = np.geomspace(1e-15, 1e15, 301)
    x = np.unique(np.concatenate([-ladder, ladder, low + ladder, high - ladder, [plain]]))
    x = x[(low < x) & (x < high)]
    drift = model.coefficients(x, theta)[0]
    crossings = np.flatnonzero((drift[:-1] > 0) & (drift[1:] <= 0))
    if not crossings.size:
        return plain
    k = crossings[np.argmin(np.abs(x[crossings] - 1))]
    root = brentq(
        lambda at: model.coefficients(np.array([at]), theta)[0, 0],
        x[k],
        x[k + 1],
        xtol=1e-300,
        disp=False,
    )
    noisy = model.coefficients(np.array([root]), theta)[1, 0] > 1e-200
    return float(f"{root:.14g}") if noisy else plain


def added_sizes(move: float, step: float, level: float) -> Mapping[str, float]:
    """Additions that show clearly beside moves of this size. A jump is measured against `level`."""
    return {
        "noise": move,
        "memory_size": move / step,
        "memory_time": 3 * step,
        "vol_size": 0.4,
        "vol_time": 50 * step,
        "jump_rate": 0.05 / step,
        "jump_mean": 0.0,
        "jump_size": min(5 * move / level, 0.5) if level else 5 * move,
        "season_cos1": move / step / 2,
        "season_b_cos1": 0.2,
    }
