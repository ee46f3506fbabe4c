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
from koopcore.estimation.uncertainty.profile import Profile
from koopcore.estimation.uncertainty.sandwich import Influence, Uncertainty

# In standard errors. A profile is followed until it is as unlikely as a point _FAR away should be,
# and must at least get as unlikely as one that is _CLOSED away. Another valley must be _FAR.
_FAR, _CLOSED, _BETTER = 4.0, 2.5, 2.0
# A rise within this factor of what the errors claim bears them out, on a straight step that is
# under this share of the parameter. A longer one may rise only because the valley bends.
_AS_CLAIMED, _SHORT = 1.4, 0.25
_STRIDES = 3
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


class Survey(NamedTuple):
    """The `profiles` are those that had to be followed. Intervals are widened to them."""

    rival: Rival | None = None
    profiles: tuple[Profile, ...] = ()


def survey(estimate: Surveyed) -> Survey:
    """Follows at most `spare_refits` leads, and spends a value on each point that it considers."""
    space, theta, errors = estimate.space, estimate.optimum.theta, estimate.uncertainty.errors
    if not (errors[space.free] > 0).all() or space.at_bound(theta).any():
        return Survey()
    ground = _Ground(estimate)
    if not (ground.units[estimate.curved] > 0).all():
        return Survey()

    starts = estimate.other_starts()[: (estimate.spare_refits + 1) // 3]
    for start in starts:
        if rival := ground.other_valley(start):
            return Survey(rival)
    profiles: list[Profile] = []
    for k, end in islice(ground.leads(), estimate.spare_refits - len(starts)):
        profile, rival = ground.followed(k, end)
        profiles += [profile] * bool(len(profile.roots))
        if rival:
            return Survey(rival, tuple(profiles))
    return Survey(None, tuple(profiles))


class _Ground:
    """The objective around an estimate, as a χ² of one parameter."""

    def __init__(self, estimate: Surveyed) -> None:
        self.found, self.space = estimate, estimate.space
        self.theta, self.errors = estimate.optimum.theta, estimate.uncertainty.errors
        self.inverse = estimate.influence.matrix @ estimate.influence.frame.T
        # What the objective should gain when one parameter moves by an error and the rest follow.
        self.units = self.errors**2 / (2 * self.inverse.diagonal())

    def rise(self, value: float, k: int) -> float:
        return float((value - self.found.optimum.value) / self.units[k])

    def distances(self, point: np.ndarray) -> np.ndarray:
        # Sizes are compared too, since a sign may be one that the formula cannot see.
        moved = self.space.free & (np.abs(np.abs(point) - np.abs(self.theta)) > self.errors)
        return np.where(moved, np.abs(point - self.theta) / self.errors, 0)

    def rival(self, point: np.ndarray, rise: float, k: int) -> Rival:
        return Rival(point, self.distances(point) > 0.99 * _FAR, k, rise < -(_BETTER**2))

    def floor(self, start: np.ndarray, held: int | None) -> tuple[np.ndarray, float]:
        with suppress(np.linalg.LinAlgError):
            other = self.found.refit(start, _holding(self.space, held, start), _TOLERANCE)
            return other.theta, other.value
        return start, np.nan

    def other_valley(self, start: np.ndarray) -> Rival | None:
        def judged(point: np.ndarray, value: float, limit: float) -> Rival | None:
            k = int(np.argmax(np.where(self.found.curved, self.distances(point), 0)))
            rival = self.rival(point, rise := self.rise(value, k), k)
            return rival if rival.apart[k] and rise < limit**2 else None

        at_once = judged(start, self.found.values(start[None])[0], _BETTER)
        return at_once or judged(*self.floor(start, None), _FAR)

    def allows(self, k: int, value: float) -> bool:
        """Past zero there may be only the mirror image of this valley."""
        return bool(self.space.low[k] < value < self.space.high[k] and value * self.theta[k] > 0)

    def leads(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each parameter and point _FAR along it that may belie the errors, likeliest first."""
        space, theta, errors = self.space, self.theta, self.errors
        curved = np.flatnonzero(self.found.curved).tolist()
        for k in sorted(curved, key=lambda k: abs(theta[k]) / errors[k]):
            # Away from zero first: that is where a width or a threshold loses its effect.
            step = np.copysign(_FAR * errors[k], theta[k]) * self.inverse[k] / self.inverse[k, k]
            for end in (space.moved(theta, step), space.moved(theta, -step)):
                if not self.allows(k, end[k]):
                    continue
                end = np.where((space.low < end) & (end < space.high), end, theta)
                share = self.rise(self.found.values(end[None])[0], k) / _FAR**2
                if not np.isfinite(share):
                    yield k, np.where(np.arange(len(end)) == k, end, theta)
                elif step[k] / theta[k] > _SHORT or not 1 / _AS_CLAIMED < share < _AS_CLAIMED:
                    yield k, end

    def followed(self, k: int, start: np.ndarray) -> tuple[Profile, Rival | None]:
        """The profile of parameter k through `start` and on, and a rival if it never closes."""
        points, blocked = [self.theta], False
        rises: list[float] = []

        def profile() -> Profile:
            return Profile(k, np.array(points), np.sqrt(np.maximum(rises, 1e-6)), self.errors)

        for _ in range(_STRIDES):
            point, value = self.floor(start, k)
            if not np.isfinite(rise := self.rise(value, k)):
                break
            points.append(point)
            rises.append(rise)
            if rise > _FAR**2 or np.isinf(profile().reach(_BETTER)):
                break
            stride = np.clip(_FAR**2 * _AS_CLAIMED / max(rise, 1), 2, 6)
            target = self.theta[k] + stride * (point[k] - self.theta[k])
            if blocked := not self.allows(k, target):
                break
            start = self.ahead(points[-2], point, k, target)
        # Zero or a bound closes a profile too, unless it is quite flat on the way there.
        if not rises or rises[-1] > (_BETTER if blocked else _CLOSED) ** 2:
            return profile(), None
        lowest = int(np.argmin(rises))
        return profile(), self.rival(points[1 + lowest], rises[lowest], k)

    def ahead(self, before: np.ndarray, last: np.ndarray, k: int, target: float) -> np.ndarray:
        """The valley through two points, at k's `target`: straight, or by powers as in a ∝ K²."""
        straight = last + (last - before) * (target - last[k]) / (last[k] - before[k])
        bent = last * (last / before) ** (np.log(target / last[k]) / np.log(last[k] / before[k]))
        options = np.array([straight, np.where(last * before > 0, bent, straight), last])
        options = np.where((self.space.low < options) & (options < self.space.high), options, last)
        options[:, k] = target
        return options[np.argmin(np.nan_to_num(self.found.values(options), nan=np.inf))]


def _holding(space: ParameterSpace, k: int | None, theta: np.ndarray) -> ParameterSpace:
    return space if k is None else space.holding({**space.fixed, space.names[k]: float(theta[k])})
