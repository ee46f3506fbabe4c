"""The optimiser and the sandwich on a problem that has nothing to do with an SDE."""

import numpy as np

from koopcore.estimation.search.optimise import Expansion, minimise
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.estimation.uncertainty.sandwich import Scores, influence, sandwich
from koopcore.numerics import small_matrices


class Regression(ParameterSpace):
    approximates_hessian, overlap = False, 0

    def __init__(self, x, y):
        super().__init__(dict.fromkeys("ab", (-np.inf, np.inf)), len(y), {}, {})
        self.space, self.x, self.y = self, x, y

    def effects(self, theta):
        return self.x / np.sqrt(self.count)

    def value(self, theta):
        return np.mean((self.y - theta @ self.x) ** 2) / 2

    def scores(self, theta, frame):
        return Scores(frame.T @ self.x * (theta @ self.x - self.y), np.arange(self.count))

    def score_covariance(self, theta, frame):
        return np.cov(self.scores(theta, frame).values, bias=True)

    def expand(self, theta, frame):
        rows = frame.T @ self.effects(theta)
        return Expansion(self.value(theta), self.scores(theta, frame).values.mean(1), rows @ rows.T)


@small_matrices()
def test_least_squares_with_whites_errors():
    rng = np.random.default_rng(0)
    x = np.array([np.ones(500), 1e6 * rng.random(500)])
    y = 2 + 3e-6 * x[1] + 1e-6 * x[1] * rng.standard_normal(500)
    problem = Regression(x, y)
    theta = minimise(problem, np.ones(2)).theta
    np.testing.assert_allclose(theta, np.linalg.lstsq(x.T, y)[0], rtol=1e-6)
    half = np.linalg.inv(x @ x.T) @ (x * (y - theta @ x))
    found = sandwich(problem, theta, influence(problem, theta, True), 500)
    np.testing.assert_allclose(found.covariance, half @ half.T, rtol=1e-6)
