"""Maximum likelihood, from a closed-form transition law or from the generator on a grid."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.dynamics.density import GridLaw
from koopcore.dynamics.lamperti import UndefinedModel
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings, at_finite_rate
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Expansion, minimise
from koopcore.estimation.uncertainty.sandwich import Scores
from koopcore.likelihood.summed.ladder import by_quasi
from koopcore.models.laws import Law
from koopcore.operators.pairs import Pairs, select_pairs

_CHUNK = 1 << 18
# Derivatives are differences over this share of a standard error.
_DIFFERENCE = 0.02
LARGEST_SCORE = 8.0


def transition_law(space: ModelSpace, theta: np.ndarray, steps: np.ndarray) -> Law | GridLaw:
    model, quantiles = space.model, space.summary.extent.quantiles
    try:
        return model.law or GridLaw.fitted_to(model, theta, quantiles, steps)
    except UndefinedModel:
        raise InputError(
            "The model has no transition density on this data, because its diffusion vanishes "
            "or its formulas are undefined within the data's range. Use the quasi method."
        ) from None


def normal_scores(space: ModelSpace, theta: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Each pair through the transition law: independent N(0, 1) if the model is right."""
    law = transition_law(space, theta, pairs.step)
    scores = law.normal_score(pairs.x, pairs.y, pairs.step, theta)
    return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)


class Likelihood:
    """−mean ln p(y | x). Unlike the other objectives, it visits every pair."""

    approximates_hessian = False

    def __init__(self, space: ModelSpace, pairs: Pairs, law: Law | GridLaw) -> None:
        self.space, self.pairs, self.law = space, pairs, law
        self.overlap = space.summary.lag - 1
        self._h = max(_DIFFERENCE / np.sqrt(len(pairs)), 1e-4)

    def _terms(self, theta: np.ndarray) -> np.ndarray:
        parts = (self.pairs[k : k + _CHUNK] for k in range(0, len(self.pairs), _CHUNK))
        return -np.concatenate([self.law.log_density(p.x, p.y, p.step, theta) for p in parts])

    def value(self, theta: np.ndarray) -> float:
        return float(self._terms(theta).mean())

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        def at(change: np.ndarray) -> float:
            return self.value(self.space.moved(theta, self._h * change))

        centre = self.value(theta)
        up, down = (np.array([at(sign * column) for column in frame.T]) for sign in (1, -1))
        hessian = np.diag(up + down - 2 * centre)
        for i, k in combinations(range(len(up)), 2):
            hessian[i, k] = hessian[k, i] = at(frame[:, i] + frame[:, k]) - up[i] - up[k] + centre
        return Expansion(centre, (up - down) / (2 * self._h), hessian / self._h**2)

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        h = self._h / 100
        moved = [self._terms(self.space.moved(theta, h * d)) for d in frame.T]
        return Scores((moved - self._terms(theta)) / h, self.pairs.position)

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        scores = self.scores(theta, frame).values
        return scores @ scores.T / len(self.pairs)

    def refined(self) -> "Likelihood | None":
        """The same on a grid twice as fine, or None if the law is exact."""
        if not isinstance(self.law, GridLaw):
            return None
        return Likelihood(self.space, self.pairs, replace(self.law, size=2 * self.law.size))

    def _drowned(self, theta: np.ndarray) -> bool:
        """Whether rounding error swamps the differences, as seen over two lengths."""
        direction = self._h * self.space.frame(theta).sum(axis=1)
        values = [self.value(self.space.moved(theta, k * direction)) for k in (-2, -1, 0, 1, 2)]
        return bool(abs(np.diff(values, 4)[0]) > 0.1 * abs(np.diff(values, 2)[1]))

    def numerical_error(self, theta: np.ndarray) -> float:
        """How far a grid twice as fine would move the estimate, in standard errors."""
        if not self.space.at_bound(theta).any() and self._drowned(theta):
            return np.inf
        finer = self.refined()
        if finer is None:
            return 0.0
        points = [theta, *(self.space.moved(theta, self._h * d) for d in self.space.frame(theta).T)]
        gaps = np.array([finer.value(point) - self.value(point) for point in points])
        return float(np.linalg.norm(gaps[1:] - gaps[0]) / self._h * np.sqrt(len(self.pairs)))

    def total(self, theta: np.ndarray) -> float:
        """The log-likelihood, with the grid's error extrapolated away so that models compare."""
        finer = self.refined()
        mean = (
            self.value(theta) if finer is None else (4 * finer.value(theta) - self.value(theta)) / 3
        )
        return -mean * len(self.pairs)


class LikelihoodEstimate(Estimate):
    objective: Likelihood
    spare_refits = 3

    def log_likelihood(self, across_gaps: bool = True) -> float:
        return self.objective.total(self.theta)

    def doubts(self) -> Iterator[Caution]:
        if self.optimum.converged and not self.unsettled <= 0.5:
            yield Caution(
                f"The likelihood is not resolved: a finer grid or difference moves the estimate by "
                f"{self.moved()}. Compare with the quasi method.",
                "unresolved",
                Remedy("Use quasi", {"method": "quasi"}),
            )


def by_likelihood(
    data: Dataset, space: ModelSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    pairs, nearby = select_pairs(data, settings.lag), by_quasi(data, space, start, settings)
    start = nearby.theta if nearby.unsettled < 3 else start
    objective = Likelihood(space, pairs, transition_law(space, start, pairs.step))
    optimum = minimise(objective, start, tolerance=0.01)
    error = objective.numerical_error(optimum.theta)
    found = LikelihoodEstimate(objective, space, optimum, len(pairs), unsettled=error)
    return at_finite_rate(data, found, start)
