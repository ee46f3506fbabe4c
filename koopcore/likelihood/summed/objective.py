"""Gaussian quasi-likelihood on a model's conditional moments."""

import numpy as np

from koopcore.estimation.search.optimise import Expansion
from koopcore.estimation.uncertainty.sandwich import Scores
from koopcore.likelihood.summed.polynomials import Predictor
from koopcore.operators.pairs import Pairs
from koopcore.operators.summary import Increments


class QuasiLikelihood:
    """mean (y − m)² / v + ln v, less a constant that removes the data's units."""

    approximates_hessian = True

    def __init__(self, predictor: Predictor, increments: Increments | None = None) -> None:
        self.space, self.predictor = predictor.space, predictor
        self.overlap = self.space.summary.lag - 1
        self.increments = increments or self.space.summary.increments
        self.predict = predictor.at(self.increments.x, self.increments.step)
        self._unit = self.increments.sums[2].sum()

    def _value(self, mean: np.ndarray, variance: np.ndarray) -> float:
        mass, first, second = self.increments.sums[:3]
        square = second - mean * (2 * first - mean * mass)
        return float(square @ (1 / variance) + mass @ np.log(variance / self._unit))

    def value(self, theta: np.ndarray) -> float:
        return self._value(*self.predict(theta)[0])

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        (mean, variance), by_mean, by_variance = _standardised(self.predict(theta, frame))
        mass, first, second = self.increments.sums[:3]
        square = (second - mean * (2 * first - mean * mass)) / variance
        error = (first - mean * mass) / np.sqrt(variance)
        return Expansion(
            self._value(mean, variance),
            by_variance @ (mass - square) - 2 * by_mean @ error,
            2 * by_mean * mass @ by_mean.T + by_variance * mass @ by_variance.T,
        )

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        (mean, variance), by_mean, by_variance = _standardised(self.predict(theta, frame))
        z0, z1, z2, z3, z4 = (
            self.increments.about(mean) / np.sqrt(variance) ** np.arange(5)[:, None]
        )
        cross = 2 * by_mean * (z3 - z1) @ by_variance.T
        spread = by_variance * (z0 - 2 * z2 + z4) @ by_variance.T
        return 4 * by_mean * z2 @ by_mean.T + cross + cross.T + spread

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        pairs = self.space.summary.sample
        moments = self.predictor.at(pairs.x, pairs.step)(theta, frame)
        (mean, variance), by_mean, by_variance = _standardised(moments)
        z = (pairs.y - pairs.x - mean) / np.sqrt(variance)
        return Scores(by_variance * (1 - z**2) - 2 * by_mean * z, pairs.position)

    def residuals(self, theta: np.ndarray, pairs: Pairs) -> np.ndarray:
        """(y − m) / √v."""
        mean, variance = self.predictor.at(pairs.x, pairs.step)(theta)[0]
        return (pairs.y - pairs.x - mean) / np.sqrt(variance)


def _standardised(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    variance = moments[0, 1]
    return moments[0], moments[1:, 0] / np.sqrt(variance), moments[1:, 1] / variance
