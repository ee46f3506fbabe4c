"""Gaussian quasi-likelihood on a model's conditional moments."""

import numpy as np

from koopcore.estimation.search.euler import GaussianMisfit, standardised
from koopcore.estimation.uncertainty.long_run import Scores
from koopcore.likelihood.summed.polynomials import Transition


class QuasiLikelihood(GaussianMisfit):
    """On the summary's increments, with their moments from a `transition`."""

    kind = "quasi"

    def __init__(self, transition: Transition) -> None:
        summary, self.transition = transition.space.summary, transition
        self.increments, self.overlap = summary.increments, summary.lag - 1
        predict = transition.at(self.increments.x, self.increments.step)
        super().__init__(transition.space, self.increments.sums, predict)

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        (mean, variance), by_mean, by_variance = standardised(self.predict(theta, frame))
        z0, z1, z2, z3, z4 = (
            self.increments.about(mean) / np.sqrt(variance) ** np.arange(5)[:, None]
        )
        cross = 2 * by_mean * (z3 - z1) @ by_variance.T
        spread = by_variance * (z0 - 2 * z2 + z4) @ by_variance.T
        return 4 * by_mean * z2 @ by_mean.T + cross + cross.T + spread

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        pairs = self.space.summary.sample
        moments = self.transition.at(pairs.x, pairs.step)(theta, frame)
        (mean, variance), by_mean, by_variance = standardised(moments)
        z = (pairs.y - pairs.x - mean) / np.sqrt(variance)
        return Scores(by_variance * (1 - z**2) - 2 * by_mean * z, pairs.position)
