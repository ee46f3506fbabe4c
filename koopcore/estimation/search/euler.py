"""The Gaussian misfit of summed moves, and Euler's mean and variance for them."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Expansion


class Moves(NamedTuple):
    """Each variable's moves from x, (d, n): their sum `first` and sum of squares `second`, with
    weights `mass` that add to 1 over all the `pairs`."""

    x: np.ndarray
    t: Any
    step: np.ndarray
    mass: np.ndarray
    first: np.ndarray
    second: np.ndarray
    pairs: int


class MoveMoments(Protocol):
    def __call__(self, theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
        """(E[y] − x, Var y), then its derivative along each column of `frame`: (1 + r, 2, n)."""


class GaussianMisfit:
    """mean (y − m)² / v + ln v, less a constant that removes the data's units.

    `sums` has each point's mass, and its summed moves and squared moves.
    """

    approximates_hessian = True

    def __init__(self, space: ModelSpace, sums: np.ndarray, predict: MoveMoments) -> None:
        self.space, self.predict = space, predict
        self._mass, self._first, self._second = sums[:3]
        self._unit = self._second.sum()

    def _squares(self, mean: np.ndarray) -> np.ndarray:
        return self._second - mean * (2 * self._first - mean * self._mass)

    def _value(self, mean: np.ndarray, variance: np.ndarray) -> float:
        return float(
            self._squares(mean) @ (1 / variance) + self._mass @ np.log(variance / self._unit)
        )

    def value(self, theta: np.ndarray) -> float:
        return self._value(*self.predict(theta)[0])

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        (mean, variance), by_mean, by_variance = standardised(self.predict(theta, frame))
        mass, error = self._mass, (self._first - mean * self._mass) / np.sqrt(variance)
        return Expansion(
            self._value(mean, variance),
            by_variance @ (mass - self._squares(mean) / variance) - 2 * by_mean @ error,
            2 * by_mean * mass @ by_mean.T + by_variance * mass @ by_variance.T,
        )


def standardised(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The moments; the mean's derivatives in sds; and the variance's as a share of itself."""
    variance = moments[0, 1]
    return moments[0], moments[1:, 0] / np.sqrt(variance), moments[1:, 1] / variance


def euler_misfit(space: ModelSpace, moves: Moves) -> GaussianMisfit:
    """With mean a t and variance b² t. A variable that has no noise gets least squares."""
    model, size = space.model, len(moves.first)
    noiseless = np.logical_not(model.driven)
    typical = moves.second.sum(axis=1, keepdims=True)[noiseless]

    def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
        fields = space.fields(moves.x, theta, frame, moves.t) * moves.step
        moments = fields[:, [range(size), model.variance_rows]]
        moments[0, 1, noiseless] = typical
        return moments.reshape(len(moments), 2, -1)

    sums = np.array([np.tile(moves.mass, size), moves.first.ravel(), moves.second.ravel()])
    return GaussianMisfit(space, sums, predict)
