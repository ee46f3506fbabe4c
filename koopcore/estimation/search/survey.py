"""Whether the objective bears the errors out: it must rise as they claim, with no second valley.

Errors come from the curvature at one point. That says nothing of a valley that flattens further
on, or of another as deep.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from koopcore.estimation.search.optimise import Optimum
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.estimation.uncertainty.sandwich import Influence, Uncertainty

# In standard errors. A point _FAR away must be as unlikely as the errors make one that is _FLAT
# away, which allows for the skew of any width or ratio. Another valley gets no such allowance.
_FAR, _FLAT = 4.0, 2.0
_TOLERANCE = 0.1


class Surveyed(Protocol):
    """What the survey needs of an estimate."""

    @property
    def space(self) -> ParameterSpace: ...
    @property
    def optimum(self) -> Optimum: ...
    @property
    def influence(self) -> Influence: ...
    @property
    def uncertainty(self) -> Uncertainty: ...
    @property
    def curved(self) -> np.ndarray: ...
    @property
    def spare_refits(self) -> int: ...

    def other_starts(self) -> list[np.ndarray]: ...
    def values(self, thetas: np.ndarray) -> np.ndarray: ...
    def refit(self, start: np.ndarray, space: Any, tolerance: float) -> Optimum: ...


class Rival(NamedTuple):
    """`apart` marks the parameters that lie far from the estimate, and `parameter` is the one to
    name. It is `better` if it fits clearly better than the estimate does."""

    theta: np.ndarray
    apart: np.ndarray
    parameter: int
    better: bool


def find_rival(found: Surveyed) -> Rival | None:
    """Spends at most `spare_refits` refits, and a value for each point that it considers."""
    space, theta, errors = found.space, found.optimum.theta, found.uncertainty.errors
    if not (errors[space.free] > 0).all() or space.at_bound(theta).any():
        return None
    inverse = found.influence.matrix @ found.influence.frame.T
    # What the objective should gain when one parameter moves by an error and the rest follow.
    units = errors**2 / (2 * inverse.diagonal())
    if not (units[found.curved] > 0).all():
        return None

    def judged(point: np.ndarray, value: float, k: int | None, limit: float) -> Rival | None:
        # Sizes are compared too, since a sign may be one that the formula cannot see.
        moved = space.free & (np.abs(np.abs(point) - np.abs(theta)) > errors)
        distance = np.where(moved, np.abs(point - theta) / errors, 0)
        k = int(np.argmax(np.where(found.curved, distance, 0))) if k is None else k
        apart, rise = distance > 0.99 * _FAR, (value - found.optimum.value) / units[k]
        rivals = apart[k] and rise < limit**2
        return Rival(point, apart, k, bool(rise < -(_FLAT**2))) if rivals else None

    for start, value, held in islice(_trials(found, inverse, units), found.spare_refits):
        if rival := judged(start, value, held, _FLAT):
            return rival
        with suppress(np.linalg.LinAlgError):
            other = found.refit(start, _holding(space, held, start), _TOLERANCE)
            if rival := judged(other.theta, other.value, held, _FAR if held is None else _FLAT):
                return rival
    return None


def _trials(
    found: Surveyed, inverse: np.ndarray, units: np.ndarray
) -> Iterator[tuple[np.ndarray, float, int | None]]:
    """Starts for refits, likeliest first, each with its value and any parameter to hold."""
    for start in found.other_starts()[: (found.spare_refits + 1) // 3]:
        yield start, found.values(start[None])[0], None
    space, theta, errors = found.space, found.optimum.theta, found.uncertainty.errors
    for k in sorted(np.flatnonzero(found.curved), key=lambda k: abs(theta[k]) / errors[k]):
        # Away from zero first: that is where a width or a threshold loses its effect.
        step = np.copysign(_FAR * errors[k], theta[k]) * inverse[k] / inverse[k, k]
        ends = np.array([space.moved(theta, step), space.moved(theta, -step)])
        inside = (space.low[k] < ends[:, k]) & (ends[:, k] < space.high[k])
        # Past zero there may be only the mirror image of this valley.
        ends = ends[inside & (ends[:, k] * theta[k] > 0)]
        ends = np.where((space.low < ends) & (ends < space.high), ends, theta)
        for end, value in zip(ends, found.values(ends), strict=True):
            if not np.isfinite(value):
                yield np.where(np.arange(len(end)) == k, end, theta), value, int(k)
            elif not 0.7 < (value - found.optimum.value) / (units[k] * _FAR**2) < 1.4:
                yield end, value, int(k)


def _holding(space: ParameterSpace, k: int | None, theta: np.ndarray) -> ParameterSpace:
    return space if k is None else space.holding({**space.fixed, space.names[k]: float(theta[k])})
