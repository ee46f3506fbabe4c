"""The free parameters of a fit, and local coordinates in which they are all alike."""

from collections.abc import Collection, Mapping
from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import lapack

from koopcore.memo import Memo


class ParameterSpace:
    """Measures a change of θ by its effect on one of the `count` observations of a problem.

    The measure has no units, and ignores how the problem is parametrised, so neither does anything
    that is built on it. `powers` names the scales: each moves in a straight line in θ^power, or in
    log θ for a power of 0. `linear` names those that are best judged together near a bound.
    """

    rank_tolerance = 1e-10
    # In standard errors.
    near_bound = 0.01

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        count: int,
        fixed: Mapping[str, float],
        powers: Mapping[str, float],
        linear: Collection[str] = (),
    ) -> None:
        self.names, self.count, self.fixed = tuple(bounds), count, dict(fixed)
        self.low, self.high = np.reshape(list(bounds.values()), (-1, 2)).T
        self.free = ~self.among(fixed)
        self.scales = self.among(powers)
        self._linear = self.among(linear)
        self._powers = np.array([powers.get(name, 1.0) for name in self.names])
        self.logarithmic = self._powers == 0
        # The start and the end of a search are asked about again and again.
        self._recent = Memo(16)

    def among(self, names: Collection[str]) -> np.ndarray:
        return np.array([name in names for name in self.names], bool)

    def holding(self, fixed: Mapping[str, float]) -> Self:
        """The same space, with these parameters fixed in place of its own."""
        other = copy(self)
        other.fixed, other.free = dict(fixed), ~self.among(fixed)
        return other

    def coordinates(self) -> "ParameterSpace":
        """Only how its parameters move, with nothing of the problem that it measures."""
        bounds = dict(zip(self.names, zip(self.low, self.high, strict=True), strict=True))
        powers = {self.names[k]: self._powers[k] for k in np.flatnonzero(self.scales)}
        return ParameterSpace(bounds, self.count, self.fixed, powers)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        """A row for each parameter, whose products are about one observation's information."""
        raise NotImplementedError

    def straightened(self, theta: np.ndarray, trial: np.ndarray, held: np.ndarray) -> np.ndarray:
        """`trial`, moved back into the valley that a straight step from θ was meant to follow."""
        return trial

    def vanished(self, theta: np.ndarray) -> np.ndarray | bool:
        """Which scales have shrunk to nothing."""
        return False

    def frame(self, theta: np.ndarray) -> np.ndarray:
        """Directions in θ, as columns, whose effects are orthonormal.

        There are fewer than there are free parameters if some have the same effect as others.
        """
        key = theta.tobytes(), self.free.tobytes()
        return self._recent.get(key, lambda: self._frame(theta))

    def _frame(self, theta: np.ndarray) -> np.ndarray:
        rows = self.effects(theta)
        sizes = np.sqrt((rows**2).sum(axis=1))
        active = np.flatnonzero(self.free & (sizes > 0) & np.isfinite(sizes))
        if not active.size:
            return np.zeros((len(theta), 0))
        factor, pivots = lapack.dgeqp3(rows[active].T / sizes[active])[:2]
        rank = np.count_nonzero(np.abs(factor.diagonal()) > self.rank_tolerance)
        moving = active[pivots[:rank] - 1]
        frame = np.zeros((len(theta), rank))
        frame[moving] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0]) / sizes[moving, None]
        return frame

    def redundant(self, theta: np.ndarray) -> np.ndarray:
        """Which free parameters have an effect that the others can cancel."""
        rows = self.effects(theta)[self.free]
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        directions, strengths, _ = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1), False)
        redundant = np.zeros(len(theta), bool)
        null = directions[:, strengths < 10 * self.rank_tolerance]
        redundant[self.free] = (np.abs(null) > 1e-4).any(axis=1)
        return redundant

    def moved(self, theta: np.ndarray, change: np.ndarray) -> np.ndarray:
        """θ + change, to first order."""
        share = change / theta
        factor = np.where(
            self.logarithmic, np.exp(share), (1 + self._powers * share) ** (1 / self._powers)
        )
        return np.where(self.scales & (theta != 0), theta * factor, theta + change)

    def change_to(self, theta: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The change by which θ is `moved` to the `other`."""
        ratio = other / theta
        share = np.where(self.logarithmic, np.log(ratio), (ratio**self._powers - 1) / self._powers)
        return np.where(self.scales & (theta != 0), theta * share, other - theta)

    def carried(self, frame: np.ndarray, theta: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """The directions of `frame` at θ, as they stand after a move."""
        stretch = np.where(self.scales & (theta != 0), (moved / theta) ** (1 - self._powers), 1)
        return frame * stretch[:, None]

    def room(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """The least and greatest change that one step may make to each parameter.

        A step stops short of a bound: on it, as at κ = 0, other parameters can lose their effect.
        """
        gaps = np.array([theta - self.low, self.high - theta])
        keep_off = np.where(self._linear, self.near_bound / 10 * self.nominal_errors(frame), 0)
        room = np.maximum(np.minimum(0.99 * gaps, gaps - keep_off), 0) * [[-1], [1]]
        ratio = np.log1p(room / theta).clip(-30, 30)
        bent = np.where(self.logarithmic, ratio, np.expm1(self._powers * ratio) / self._powers)
        return np.where(self.scales & (theta != 0), theta * bent, room)

    def nominal_errors(self, frame: np.ndarray) -> np.ndarray:
        """The standard errors that the best estimator would have if the step were small."""
        return np.sqrt((frame**2).sum(axis=1) / self.count)

    def at_bound(self, theta: np.ndarray) -> np.ndarray:
        gap = np.minimum(theta - self.low, self.high - theta)
        if np.isinf(gap[self.free]).all():
            return np.zeros(len(theta), bool)
        alone = 1 / (np.linalg.norm(self.effects(theta), axis=1) * np.sqrt(self.count))
        margin = np.where(
            self._linear, self.nominal_errors(self.frame(theta)), np.nan_to_num(alone, posinf=0)
        )
        return self.free & ((gap <= self.near_bound * margin) | self.vanished(theta))

    def onto_bounds(self, theta: np.ndarray) -> np.ndarray:
        nearest = np.where(theta - self.low < self.high - theta, self.low, self.high)
        return np.where(self.at_bound(theta) & ~(self.scales & (nearest == 0)), nearest, theta)
